"""Several rounds of a stratified or cluster sample: the product of their e-values."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from census_rla.census.evidence.evidence import Evidence, Grown, NextRound
from census_rla.census.evidence.next_shot import next_shot
from census_rla.census.evidence.one_shot import Earlier, OneShotSample
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk import one_shot
from census_rla.core.risk.fast.cushion import Lowered
from census_rla.core.risk.fast.tallies import Differences
from census_rla.core.seats.claims import SeatClaims


@dataclass(frozen=True)
class Rounds(Evidence):
    """The rounds so far, and what they leave to the ``next``.

    ``seen`` is every sampled unit's differences, and ``rows`` its place among the census' units.
    """

    census: Census
    samples: tuple[OneShotSample, ...]
    next: Earlier
    seen: Differences
    rows: Ints

    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        factors = [
            sample.factor_by_formula(claim, people, first=number == 0)
            for number, sample in enumerate(self.samples)
        ]
        return one_shot.log_evidence(factors)

    def _products(self, claims: Assertions) -> Callable[[Ints, Floats], Floats]:
        factors = [one.factor(claims, first=n == 0) for n, one in enumerate(self.samples)]
        return lambda rows, people: np.cumsum([factor(rows, people) for factor in factors], axis=0)

    def lowered(self, claims: Assertions) -> Lowered:
        products = self._products(claims)
        return lambda rows, people: products(rows, people).max(axis=0, initial=0)

    def confirms_wide(self, claims: Assertions) -> Bools:
        """Later rounds never raise a risk, so a bound on the first settles most wide margins."""
        return self.confirms_by_bound(claims, self.samples[0].lower_bound)

    def log_product(self, claims: Assertions) -> Floats:
        """Return the log of the product so far, which a next round would multiply."""
        return np.asarray(self._products(claims)(np.arange(len(claims)), np.zeros(len(claims)))[-1])

    def error_free_size(self, claims: Assertions, surveyed: int, frame: int) -> Floats:
        """It is one round, spread as the first was."""
        first = self.samples[0]
        growth = self._growth_needed(first.without_errors(claims), len(claims))
        if len(self.samples) > 1:
            units = self.census.units
            size = float((first.sampling.probability * units.count * units.in_frame).sum())
            growth = growth * (size / max(len(self.rows), 1))
        needed = np.minimum(np.ceil(surveyed * np.nan_to_num(growth, posinf=0)), frame)
        return np.where(np.isfinite(growth), needed, np.inf)

    def size_as_seen(self, claims: Assertions, most: float) -> Floats:
        rounds = [sample.as_seen(claims) for sample in self.samples if not sample.empty]

        def product(rows: Ints, growth: Floats) -> Floats:
            return sum((one(rows, growth) for one in rounds), np.zeros(len(rows)))

        needed = np.ceil(max(len(self.rows), 1) * self._growth_needed(product, len(claims)))
        return np.where(needed <= most, needed, np.inf)

    def _growth_needed(self, evidence: Grown, count: int) -> Floats:
        """Return the factor on every sampling rate that would confirm each of so many claims."""
        factors = np.append(np.geomspace(1e-3, 1e7, 2400), np.inf)
        goal = -math.log(self.census.settings.risk_limit)
        # The mixture is convex in the factor and starts from 0, so it passes the goal only once.
        low = np.full(count, -1)
        high = np.full(count, len(factors) - 1)
        while (high - low > 1).any():
            rows = np.flatnonzero(high - low > 1)
            middle = (low[rows] + high[rows]) // 2
            enough = evidence(rows, factors[middle]) >= goal
            high[rows[enough]] = middle[enough]
            low[rows[~enough]] = middle[~enough]
        return np.asarray(factors[high])

    def next_round(
        self, claims: SeatClaims, open_: Ints, budget: float, size: int | None
    ) -> NextRound:
        return next_shot(self, claims, open_, budget, size)
