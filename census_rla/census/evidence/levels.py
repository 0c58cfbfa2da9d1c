"""A test that wraps another: the same test at each level of undercount that the sample allows."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from census_rla.census.evidence.evidence import Evidence
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk import levels
from census_rla.core.risk.fast.cushion import AtReducedMargins

# A level whose own risk is at most this is not tested, and counts with that figure.
_NEGLIGIBLE = 1e-6


class AtEachLevel(Evidence):
    """The test ``at`` a level has every figure that the PES measures deflated by it.

    Attributes
    ----------
    best
        The sample's own level.
    open
        The levels that the sample does not rule out, at the risk limit.
    tested
        Those whose risk may be more than negligible.
    """

    def __init__(
        self, census: Census, log_F: dict[int, float], best: int, at: Callable[[int], Evidence]
    ) -> None:
        self.census = census
        self.best = best
        self._log_F = log_F
        self.at = cache(at)
        # What each level counts for without any test, the likeliest first.
        floors = {u: float(levels.log_evidence_at(np.zeros(()), log_F[u])) for u in log_F}
        self._floors = dict(sorted(floors.items(), key=lambda one: (one[1], abs(one[0] - best))))
        limit = census.settings.risk_limit
        self.open = [u for u in log_F if math.exp(-floors[u]) > limit]
        self.tested = {u for u in log_F if math.exp(-floors[u]) > _NEGLIGIBLE or u in self.open}
        self.slow = self.leading.slow

    @property
    def leading(self) -> Evidence:
        return self.at(self.best)

    @property
    def hardest(self) -> list[Evidence]:
        """The open levels at either end. No later round closes a level."""
        return [self.at(u) for u in sorted({self.open[0], self.open[-1]})]

    def combined(self, log_evidence: Callable[[Any], Floats]) -> Floats:
        """Return the least over the levels. One that could not lower it needs no test."""
        least = np.full((), np.inf)
        for u, floor in self._floors.items():
            if least.size and (least > floor).any():
                own = log_evidence(self.at(u)) if u in self.tested else np.zeros(())
                least = np.minimum(least, levels.log_evidence_at(own, self._log_F[u]))
        return least

    def _borne_out(self, claims: Assertions) -> Bools:
        """Mark the claims that hold on the census as it is. Each level's test asks it deflated."""
        return claims.least_margins(self.census.populations) > 0

    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        def at(u: int) -> Floats:
            own = 0.0
            if u in self.tested:
                scale = self.at(u).census.scale
                own = self.at(u).by_formula(claim.deflated(scale), people * scale)
            return levels.log_evidence_at(np.array(own), self._log_F[u])

        return float(np.min([at(u) for u in self._log_F])) if self._borne_out(claim)[0] else 0.0

    def at_reduced_margins(self, claims: Assertions) -> AtReducedMargins:
        def found(rows: Ints, people: Floats) -> Floats:
            def at_level(test: Evidence) -> Floats:
                scale = test.census.scale
                return test.at_reduced_margins(claims.deflated(scale))(rows, people * scale)

            return np.where(self._borne_out(claims)[rows], self.combined(at_level), 0.0)

        return found

    def cushions(self, claims: Assertions, log_evidence: Floats) -> Floats:
        """Return the least over the open levels, in people who are not deflated."""
        found = np.where(self.census.within_limit(log_evidence), np.inf, np.nan)
        rows = np.flatnonzero(np.isinf(found))
        for test in map(self.at, self.open) if len(rows) else ():
            own = claims[rows].deflated(test.census.scale)
            people = test.cushions(own, test.log_evidence(own))
            found[rows] = np.minimum(found[rows], np.floor(people / test.census.scale + 1e-9))
        return found

    def confirms(self, claims: Assertions) -> Bools:
        tests = map(self.at, self.open)
        found = [test.confirms(claims.deflated(test.census.scale)) for test in tests]
        return np.asarray(np.all([self._borne_out(claims), *found], axis=0))

    def confirms_wide(self, claims: Assertions) -> Bools:
        found = self._borne_out(claims)
        for test in map(self.at, self.open):
            if found.any():
                found[found] = test.confirms_wide(claims[found].deflated(test.census.scale))
        return found

    def bets(self, claims: Assertions) -> Floats:
        """Return those at the sample's own level."""
        return self.leading.bets(claims.deflated(self.leading.census.scale))

    def by_pairs(self) -> Evidence:
        return AtEachLevel(self.census, self._log_F, self.best, lambda u: self.at(u).by_pairs())
