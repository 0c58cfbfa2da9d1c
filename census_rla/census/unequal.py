"""Evidence from a stratified or cluster sample, by the one-shot test."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from census_rla.census.evidence import Evidence
from census_rla.census.model import Census, size_shares
from census_rla.core import oneshot
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.oneshot import Differences, OneShotTest, Wager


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
        return cls(census, census.rates(sizes)[census.units.stratum])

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
