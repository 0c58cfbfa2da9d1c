"""What a sample says about any claim, under each design.

Log evidence is 0 for none, and infinite for a claim that is certain. Reports, simulations and
plans all test their samples through these classes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from census_rla.census.model import Census
from census_rla.core import oneshot
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions, SeatClaims
from census_rla.core.oneshot import Differences, OneShotTest, Wager
from census_rla.core.sequential import comparison_evidence

_CHUNK = 12_000


class Evidence(ABC):
    """A sample, ready to test claims."""

    census: Census

    @abstractmethod
    def log_evidence(self, claims: Assertions) -> Floats:
        """Return the log of the reciprocal of each claim's risk."""

    def confirms(self, claims: Assertions) -> Bools:
        """Return whether each claim's risk is within the limit."""
        return within_limit(self.log_evidence(claims), self.census)

    def of_seats(self, claims: SeatClaims) -> Floats:
        """Return the log evidence for claims about seats."""
        blocks = claims.blocks(self.census.allocation)
        return np.concatenate([np.zeros(0), *(self.log_evidence(block) for _, block in blocks)])


def within_limit(log_evidence: Floats, census: Census) -> Bools:
    """Return whether this much evidence confirms a claim."""
    return np.exp(-np.maximum(log_evidence, 0)) <= census.settings.risk_limit


@dataclass(frozen=True)
class Voided(Evidence):
    """A sample that broke an assumption, and so confirms nothing."""

    census: Census

    def log_evidence(self, claims: Assertions) -> Floats:
        return np.zeros(len(claims))


@dataclass(frozen=True)
class Draws(Evidence):
    """A simple random sample in the order drawn, of which only the discrepancies are kept.

    ``largest`` and ``smallest`` are census minus PES; they differ for a non-respondent under the
    policy ``worst``. ``position`` counts from 1. ``round_ends`` is the draws after which earlier
    rounds ended: stopping there too repeats their arithmetic, so no rounding can raise a risk.
    """

    census: Census
    drawn: int
    position: Ints
    district: Ints
    largest: Floats
    smallest: Floats
    round_ends: tuple[int, ...] = ()

    def log_evidence(self, claims: Assertions) -> Floats:
        return self.at(claims, np.array([*self.round_ends, self.drawn]))[:, -1]

    def confirms(self, claims: Assertions) -> Bools:
        # The risk never rises with more draws, so a wide margin is settled by the first few.
        confirmed = np.zeros(len(claims), dtype=bool)
        many = len(self.position) * len(claims) > 1_000_000
        for stop in (self.drawn // 64, self.drawn // 8, self.drawn) if many else (self.drawn,):
            rows = np.flatnonzero(~confirmed)
            confirmed[rows] = within_limit(
                self.at(claims[rows], np.array([stop]))[:, 0], self.census
            )
        return confirmed

    def at(self, claims: Assertions, stops: Ints) -> Floats:
        """Return the log evidence by claim, after each of the increasing numbers of draws."""
        census = self.census
        margins = claims.worst(census.populations, census.populations)
        fall, rise = (census.by_district(census.units, bound) for bound in census.bounds)
        certain = claims.worst(census.less(fall), census.less(-rise)) > 0
        evidence = np.zeros((len(claims), len(stops)))
        evidence[certain] = np.inf
        scale = census.settings.gmax * np.abs(claims.weights).max(axis=1, initial=0)
        open_rows = np.flatnonzero(~certain & (margins > 0))
        if stops[-1] == census.total:
            low, high = (
                totals(self.district, d, census.size) for d in (self.largest, self.smallest)
            )
            holds = claims.worst(census.less(low), census.less(high)) > 0
            evidence[holds & (margins > 0), int(np.searchsorted(stops, census.total)) :] = np.inf
            stops = stops[stops < census.total]
        # One more event, past every stop, pads the shorter rows.
        position, district = np.append(self.position, census.total + 1), np.append(self.district, 0)
        largest, smallest = np.append(self.largest, 0), np.append(self.smallest, 0)
        for rows, events in self._chunks(claims, open_rows, stops) if len(stops) else ():
            some, where = claims[rows], district[events]
            if claims.members.shape[1] == 2:
                weights = (where == some.members[:, :1]) * some.weights[:, :1]
                weights += (where == some.members[:, 1:]) * some.weights[:, 1:]
            else:
                weights = some.matrix(census.size)[:, where[0]]
            errors = weights * np.where(weights > 0, largest[events], smallest[events])
            evidence[rows, : len(stops)] = comparison_evidence(
                census.total,
                margins[rows] / scale[rows],
                position[events],
                errors / scale[rows, None],
                stops,
                census.settings.delta,
            )
        return evidence

    def _chunks(self, claims: Assertions, rows: Ints, stops: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Yield a few claims at a time, with the discrepancies that they can feel.

        A claim about two districts gets its own row of them; claims about all share one row.
        """
        used = int(np.searchsorted(self.position, stops[-1], side="right"))
        if claims.members.shape[1] != 2:
            step = max(1, _CHUNK // (used + len(stops)))
            for start in range(0, len(rows), step):
                yield rows[start : start + step], np.arange(used)[None, :]
            return
        grouped = np.append(np.argsort(self.district[:used], kind="stable"), len(self.position))
        counts = np.bincount(self.district[:used], minlength=self.census.size)
        firsts = np.cumsum(counts) - counts
        lengths = counts[claims.members[rows]].sum(axis=1)
        order = np.argsort(-lengths, kind="stable")
        start = 0
        while start < len(rows):
            slot = np.arange(lengths[order[start]])
            some = rows[order[start : start + max(1, _CHUNK // (len(slot) + len(stops)))]]
            a, b = claims.members[some].T[:, :, None]
            index = np.where(slot < counts[a], firsts[a], firsts[b] - counts[a]) + slot
            index[slot >= counts[a] + counts[b]] = used
            yield some, np.sort(grouped[index], axis=1)
            start += len(some)

    def without_errors(self, drawn: int | None = None) -> "Draws":
        """Return a sample of this or another size in which every household agrees."""
        none = self.position[:0]
        size = self.drawn if drawn is None else drawn
        return Draws(self.census, size, none, none, self.largest[:0], self.largest[:0])


class UnequalDesign:
    """A stratified or cluster design: the inclusion probability of each of the census' units."""

    def __init__(self, census: Census, probability: Floats) -> None:
        self.census = census
        self.probability = probability
        units = census.units
        self._random = random = units.in_frame & (probability < 1)
        fall, rise = census.bounds
        self._reach = (
            census.by_district(units, fall * random),
            census.by_district(units, rise * random),
        )
        self._cached: tuple[Assertions, Floats, Wager] | None = None

    @classmethod
    def simple_within_strata(cls, census: Census, sizes: Ints) -> "UnequalDesign":
        """Return the design that takes ``sizes`` units from the strata."""
        return cls(census, (sizes / np.maximum(census.listed, 1))[census.units.stratum])

    @cached_property
    def test(self) -> OneShotTest:
        """The one-shot test on the units that are left to chance."""
        units, random = self.census.units, self._random
        fall, rise = self.census.bounds
        bounded = oneshot.Units(
            units.district[random],
            self.probability[random],
            units.count[random].astype(float),
            fall[random],
            rise[random],
        )
        return OneShotTest(self.census.size, bounded, self._expected())

    def _expected(self) -> Differences:
        """Return the differences that a sample would hold on average, from the census alone."""
        census, units = self.census, self.census.units
        rows = np.flatnonzero(self._random & (self.probability > 0))
        rate = census.settings.expected_disagreement
        sizes, shares = size_shares(census)
        # Units of about the same probability and size are pooled, which moves the bets very little.
        pooled = np.round(16 * np.log2(self.probability[rows])).astype(np.int64)
        extent = units.residents[rows]
        if census.settings.design == "cluster":
            extent = np.round(4 * np.log2(units.households[rows] + 1)).astype(np.int64)
        keys = (units.district[rows] * 2**16 - pooled) * 2**16 + extent
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        sampled = totals(group, units.count[rows] * self.probability[rows], len(first))
        rows = rows[first]
        district = units.district[rows]
        if census.settings.design == "cluster":
            variance = (shares * sizes**2).sum(axis=1) - (shares * sizes).sum(axis=1) ** 2
            spread = np.sqrt(2 * rate * np.maximum(variance[district], 0) * units.households[rows])
            nodes, chances = np.polynomial.hermite_e.hermegauss(6)
            fall, rise = (bound[rows, None] for bound in census.bounds)
            change = np.clip(spread[:, None] * nodes, -rise, fall)
            mass = sampled[:, None] * chances / chances.sum()
        else:
            change = (units.residents[rows, None] - sizes).astype(float)
            mass = sampled[:, None] * rate * shares[district]
        width, values = change.shape[1], change.ravel()
        probability = np.repeat(self.probability[rows], width)
        return Differences(np.repeat(district, width), probability, mass.ravel(), values, values)

    def wager(self, claims: Assertions, margins: Floats) -> Wager:
        """Return the bets on these claims, which a simulation can use for run after run."""
        cached = self._cached
        if not (cached and cached[0] is claims and np.array_equal(cached[1], margins)):
            self._cached = cached = claims, margins, self.test.mixture(claims, margins)
        return cached[2]

    def observe(self, sample: Differences) -> "UnequalSample":
        """Set aside what is known for certain, and keep the rest for the test."""
        census, sure = self.census, sample.probability >= 1
        largest, smallest = (
            census.outside + totals(sample.district, sample.count * values * sure, census.size)
            for values in (sample.largest, sample.smallest)
        )
        differs = ~sure & ((sample.largest != 0) | (sample.smallest != 0))
        return UnequalSample(
            census,
            self,
            Differences(*(column[differs] for column in vars(sample).values())),
            (census.less(largest), census.less(smallest)),
            (census.less(largest + self._reach[0]), census.less(smallest - self._reach[1])),
            empty=not sample.count.sum(),
        )


@dataclass(frozen=True)
class UnequalSample(Evidence):
    """A stratified or cluster sample.

    ``known`` is the lowest and highest populations if the units left to chance are right, and
    ``possible`` if they are as wrong as they can be.
    """

    census: Census
    design: UnequalDesign
    differences: Differences
    known: tuple[Floats, Floats]
    possible: tuple[Floats, Floats]
    empty: bool

    def log_evidence(self, claims: Assertions) -> Floats:
        margins = claims.worst(*self.known)
        evidence = np.zeros(len(claims))
        if not self.empty and len(claims):
            tested = self.design.wager(claims, margins).log_evidence(self.differences)
            evidence = np.where(margins > 0, np.maximum(tested, 0), 0.0)
        evidence[claims.worst(*self.possible) > 0] = np.inf
        evidence[claims.worst(self.census.populations, self.census.populations) <= 0] = 0.0
        return evidence

    def growth_needed(self, claims: Assertions) -> Floats:
        """Return the factor on every sampling rate that would confirm each claim without errors."""
        margins = claims.worst(*(self.census.less(self.census.outside),) * 2)
        # With all rates multiplied by a factor, so are the best bet and each log E(λ).
        start = self.design.test.mixture(claims, margins).start
        factors = np.geomspace(1e-3, 1e7, 2400)
        mixed = oneshot.mixed(factors[:, None, None] * start)
        enough = mixed >= -math.log(self.census.settings.risk_limit)
        return np.where(enough.any(axis=0), factors[enough.argmax(axis=0)], np.inf)


def size_shares(census: Census) -> tuple[Ints, Floats]:
    """Return the household sizes that occur, and each one's share of each district's census."""
    cells = census.cells
    sizes, column = np.unique(cells.residents, return_inverse=True)
    counts = np.zeros((census.size, len(sizes)))
    np.add.at(counts, (cells.district, column), cells.count * cells.in_census)
    counts[counts.sum(axis=1) == 0] = counts.sum(axis=0)
    return sizes, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
