"""The smallest sample that confirms often enough, found by simulation."""

from dataclasses import dataclass

import numpy as np

from census_rla.census.evidence import within_limit
from census_rla.census.strata import spread_over_strata
from census_rla.census.worlds import Worlds
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions, SeatClaims
from census_rla.core.progress import announce

# A search stops short of samples with more discrepancies than this.
_MOST_DISCREPANCIES = 200_000


@dataclass(frozen=True)
class Trial:
    """Units by stratum, and which claims each simulated run confirmed."""

    sizes: Ints
    confirmed: Bools

    @property
    def power(self) -> float:
        """The share of runs that confirmed every claim."""
        return float(self.confirmed.all(axis=1).mean())


class Search:
    """Trials of samples that are spread over the strata by ``weights``."""

    def __init__(
        self, worlds: Worlds, claims: SeatClaims, weights: Floats | Ints, rng: np.random.Generator
    ) -> None:
        self.worlds, self._weights, self._rng = worlds, weights, rng
        self._claims = claims.assertions(worlds.census.allocation)
        census = worlds.census
        affordable = _MOST_DISCREPANCIES / max(worlds.discrepancy_rate * census.total, 1)
        if census.settings.design == "stratified":  # simulated as counts, at any size
            affordable = 1
        self.limit = int(worlds.listed.sum() * min(affordable, 1))

    def trial(self, total: int, runs: int, claims: Assertions | None = None) -> Trial:
        """Audit fresh surveys of ``total`` units."""
        worlds, claims = self.worlds, self._claims if claims is None else claims
        announce(f"Simulating {worlds.census.settings.design} samples of {total:,}")
        sizes = spread_over_strata(worlds.listed, self._weights, total)
        design = worlds.design(sizes)
        results = (
            worlds.run(self._rng, sizes, design) for _ in range(runs if worlds.random else 1)
        )
        return Trial(sizes, np.array([result.evidence.confirms(claims) for result in results]))

    def _doubtful(self, total: int) -> Assertions:
        """Return the weakest claims of a pilot, and all that it does not confirm with ease."""
        worlds = self.worlds
        if len(self._claims) <= 50:
            return self._claims
        sizes = spread_over_strata(worlds.listed, self._weights, total)
        design = worlds.design(sizes)
        pilot = [
            worlds.run(self._rng, sizes, design).evidence.log_evidence(self._claims)
            for _ in range(8)
        ]
        least = np.min(pilot, axis=0)
        return self._claims[~within_limit(least / 3, worlds.census) | (least <= np.sort(least)[20])]

    def estimate(self, start: int, power: float, runs: int) -> int | None:
        """Bisect for the smallest total that has the power; None if none within the limit does."""
        low, high = 0, min(max(start, 1), self.limit)
        claims = self._doubtful(high)
        if self.trial(0, 1).power == 1:
            return 0
        while self.trial(high, max(runs // 8, 1), claims).power < power - 0.2 * self.worlds.random:
            if high >= self.limit:
                return None
            low, high = high, min(2 * high, self.limit)
        while self.trial(high, max(runs // 2, 1), claims).power < power:
            if high >= self.limit:
                return None
            low, high = high, min(high + high // 3 + 1, self.limit)
        while high - low > max(1, 0.02 * high * self.worlds.random):
            middle = (low + high) // 2
            enough = self.trial(middle, max(runs // 2, 1), claims).power >= power
            low, high = (low, middle) if enough else (middle, high)
        return high

    def settle(self, total: int, power: float, runs: int) -> Trial | None:
        """Check a total on fresh runs with every claim, and raise it until it has the power."""
        step = 0.01
        while (trial := self.trial(total, runs)).power < power:
            if total >= self.limit:
                return None
            total = min(self.limit, total + 1 + int(total * max(step, (power - trial.power) / 2)))
            step *= 1.5
        return trial
