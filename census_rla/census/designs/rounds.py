"""From the ledger of a stratified or cluster sample to the one-shot test, round by round."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from census_rla.census.designs.observed import Sampled
from census_rla.census.evidence.evidence import Evidence, Voided
from census_rla.census.evidence.expected import Expectation
from census_rla.census.evidence.one_shot import Earlier, OneShotSample, Sampling
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import Bounds
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.risk.fast.tallies import Differences


@dataclass(frozen=True)
class Tested:
    """One round's units as the test takes them.

    ``cut`` is the people that capping took off each one's fall and off its rise, and ``broken``
    how many break their bound.
    """

    differences: Differences
    cut: Bounds
    broken: int = 0

    def weighted_cut(self, districts: int) -> Bounds:
        """Return the sums of cut / π by district."""
        seen = self.differences
        return Bounds(
            *(totals(seen.district, cut / seen.probability, districts) for cut in self.cut)
        )


class Readings(NamedTuple):
    """A sample as it speaks for the seats and ``against`` them, and the people ``cut`` by unit."""

    evidence: Evidence
    against: Rounds | None
    cut: Floats


# Takes a round's ledger rows with their probability in it, and which were left to chance.
# Returns them as they speak for the seats, and against them.
Reader = Callable[[pl.DataFrame, Bools], tuple[Tested, Tested]]


def one_shot_evidence(
    sample: Sampled,
    rows: Ints,
    first: tuple[pl.Series, Floats],
    expected: Expectation,
    read: Reader,
    complete: bool,
) -> Readings:
    """Return the evidence of all rounds.

    ``rows`` is each ledger row's place among the census' units. ``first`` is the probabilities of
    the ledger's units and of all, if there is a single round. In a ``complete`` count nothing is
    left to chance, whatever the rounds and their probabilities were.
    """
    census = sample.census
    ledger = sample.ledger.rows
    numbers = ledger["round"].to_numpy()
    own = first[0].to_numpy()
    probability = first[1]
    if complete:
        numbers = np.ones(len(ledger), dtype=np.int64)
        own = np.ones(len(own))
        probability = np.ones(len(probability))
    rounds = np.unique(numbers).tolist() or [1]
    for_seats = _Reading(Earlier.nothing(census))
    against = _Reading(Earlier.unknown(census))
    for number in rounds:
        now = numbers == number
        left = for_seats.earlier.left
        if len(rounds) > 1:
            sizes = np.bincount(census.units.stratum[rows[now]], minlength=len(census.strata))
            probability = census.probabilities(sizes, left)
            own = probability[rows]
        # A unit that only a later round makes certain was left to chance by the first.
        by_chance = (own[now] < 1) | (number > rounds[0])
        sampling = Sampling(census, probability, expected, left)
        drawn = ledger.with_columns(probability=own)
        drawn = drawn.filter(now) if len(rounds) > 1 else drawn
        for reading, tested in zip((for_seats, against), read(drawn, by_chance)):
            reading.add(sampling, tested, rows[now])
    cut = np.concatenate([np.maximum(*part.cut) for part in for_seats.parts])
    broken = sum(part.broken for part in for_seats.parts)
    if broken:
        return Readings(Voided(census, broken), None, cut)
    by_round = rows[np.argsort(numbers, kind="stable")]
    return Readings(for_seats.rounds(by_round), against.rounds(by_round), cut)


class _Reading:
    """The rounds so far, under one way of counting silence."""

    def __init__(self, earlier: Earlier) -> None:
        self.earlier = earlier
        self.parts: list[Tested] = []
        self._samples: list[OneShotSample] = []

    def add(self, sampling: Sampling, tested: Tested, rows: Ints) -> None:
        size = sampling.census.size
        earlier = self.earlier
        seen = tested.differences
        self._samples.append(sampling.observe(seen, tested.weighted_cut(size), earlier))
        self.parts.append(tested)
        # From here on they are known, each at whichever of its two figures is worse for a claim.
        self.earlier = Earlier(
            earlier.left - np.bincount(rows, minlength=len(earlier.left)),
            earlier.largest + totals(seen.district, seen.largest + tested.cut.fall, size),
            earlier.smallest + totals(seen.district, seen.smallest - tested.cut.rise, size),
        )

    def rounds(self, rows: Ints) -> Rounds:
        seen = self.parts[0].differences
        if len(self.parts) > 1:
            columns = zip(*(vars(part.differences).values() for part in self.parts))
            seen = Differences(*map(np.concatenate, columns))
        return Rounds(self._samples[0].census, tuple(self._samples), self.earlier, seen, rows)
