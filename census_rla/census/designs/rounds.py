"""From the ledger of a stratified or cluster sample to the one-shot test, round by round."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.census.designs.observed import Sampled
from census_rla.census.evidence.evidence import Evidence, Voided
from census_rla.census.evidence.expected import Expectation
from census_rla.census.evidence.one_shot import Earlier, Sampling
from census_rla.census.evidence.rounds import Rounds
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.risk.fast.tallies import Differences


@dataclass(frozen=True)
class Tested:
    """One round's units as the test takes them.

    ``cut`` is the people that capping took off each, and ``broken`` how many break their bound.
    """

    differences: Differences
    cut: Floats
    broken: int = 0


# Takes a round's ledger rows with their probability in it, and which were left to chance.
Reader = Callable[[pl.DataFrame, Bools], Tested]


def one_shot_evidence(
    sample: Sampled,
    rows: Ints,
    first: tuple[pl.Series, Floats],
    expected: Expectation,
    read: Reader,
    complete: bool,
) -> tuple[Evidence, Floats]:
    """Return the evidence of all rounds, and the people that capping cut from each unit.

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
    last = int(numbers.max(initial=1))
    earlier = Earlier.nothing(census)
    samples = []
    parts = []
    for number in range(1, last + 1):
        now = numbers == number
        if last > 1:
            sizes = np.bincount(census.units.stratum[rows[now]], minlength=len(census.strata))
            probability = census.probabilities(sizes, earlier.left)
            own = probability[rows]
        # A unit that only a later round makes certain was left to chance by the first.
        by_chance = (own[now] < 1) | (number > 1)
        tested = read(ledger.with_columns(probability=own).filter(now), by_chance)
        seen = tested.differences
        weighted_cut = totals(seen.district, tested.cut / seen.probability, census.size)
        samples.append(Sampling(census, probability, expected, earlier).observe(seen, weighted_cut))
        parts.append(tested)
        # From here on they are known, each at whichever of its two figures is worse for a claim.
        earlier = Earlier(
            earlier.left - np.bincount(rows[now], minlength=len(earlier.left)),
            earlier.largest + totals(seen.district, seen.largest, census.size),
            earlier.smallest + totals(seen.district, seen.smallest - tested.cut, census.size),
        )
    cut = np.concatenate([part.cut for part in parts])
    broken = sum(part.broken for part in parts)
    if broken:
        return Voided(census, broken), cut
    columns = zip(*(vars(part.differences).values() for part in parts))
    seen = Differences(*map(np.concatenate, columns))
    by_round = rows[np.argsort(numbers, kind="stable")]
    return Rounds(census, tuple(samples), earlier, seen, by_round), cut
