"""The smallest sample that confirms often enough, found by simulation."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from census_rla.base.progress import announce
from census_rla.census.evidence.refutation import Refuter
from census_rla.census.planning.simulators.simulator import Run, Simulator
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.core.seats.rule import SeatClaims

# With more claims than this, a pilot sets aside those that have several times the evidence needed.
_FEW_CLAIMS = 50
_PILOT_RUNS = 8
_EASE = 3
_WEAKEST = 20
# With random errors, a quick trial may miss the power by this much, and sizes this close are alike.
_QUICK_SLACK = 0.2
_CLOSE = 0.02
# A size must beat the power by this much, so that fresh runs mostly bear it out.
_STANDARD_ERRORS = 2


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
        self,
        simulator: Simulator,
        claims: SeatClaims,
        weights: Floats | Ints,
        rng: np.random.Generator,
    ) -> None:
        self.simulator = simulator
        self._weights = weights
        self._rng = rng
        self._claims = claims.assertions()
        self.limit = simulator.largest_sample

    def _sizes(self, total: int) -> Ints:
        return spread_over_strata(self.simulator.census.frame_units, self._weights, total)

    def _runs(self, sizes: Ints, runs: int) -> Iterator[Run]:
        return itertools.islice(self.simulator.runs(self._rng, sizes), runs)

    def trial(self, total: int, runs: int, claims: Assertions | None = None) -> Trial:
        """Audit fresh surveys of ``total`` units."""
        return self.of_sizes(self._sizes(total), runs, claims)

    def of_sizes(self, sizes: Ints, runs: int, claims: Assertions | None = None) -> Trial:
        """Audit fresh surveys of so many units in each stratum."""
        announce(f"Simulating {self.simulator.census.settings.design} samples of {sizes.sum():,}")
        claims = self._claims if claims is None else claims
        return Trial(sizes, self._successes(sizes, runs if self.simulator.random else 1, claims))

    def _successes(self, sizes: Ints, runs: int, claims: Assertions) -> Bools:
        return self.simulator.confirmations(self._rng, sizes, runs, claims)

    def _doubtful(self, total: int) -> Assertions:
        """Return the weakest claims of a pilot, and all that it does not confirm with ease."""
        if len(self._claims) <= _FEW_CLAIMS:
            return self._claims
        pilot = self._runs(self._sizes(total), _PILOT_RUNS)
        least = np.min([run.evidence.log_evidence(self._claims) for run in pilot], axis=0)
        easy = self.simulator.census.within_limit(least / _EASE)
        return self._claims[~easy | (least <= np.sort(least)[_WEAKEST])]

    def estimate(self, start: int, power: float, runs: int) -> int | None:
        """Bisect for the smallest total that has the power; None if none within the limit does."""
        low = 0
        high = min(max(start, 1), self.limit)
        claims = self._doubtful(high)
        if self.trial(0, 1).power == 1:
            return 0
        quick_power = power - _QUICK_SLACK * self.simulator.random
        while self.trial(high, max(runs // 8, 1), claims).power < quick_power:
            if high >= self.limit:
                return None
            low = high
            high = min(2 * high, self.limit)
        while self.trial(high, max(runs // 2, 1), claims).power < power:
            if high >= self.limit:
                return None
            low = high
            high = min(high + high // 3 + 1, self.limit)
        while high - low > max(1, _CLOSE * high * self.simulator.random):
            middle = (low + high) // 2
            if self.trial(middle, max(runs // 2, 1), claims).power >= power:
                high = middle
            else:
                low = middle
        return high

    def settle(self, total: int, power: float, runs: int) -> Trial | None:
        """Check a total on every claim, and raise it until it has the power beyond chance."""
        step = 0.01
        spare = _STANDARD_ERRORS * math.sqrt(power * (1 - power) / runs)
        wanted = min(power + spare, (1 + power) / 2)
        trial = self.trial(total, runs)
        while trial.power < wanted:
            if total >= self.limit:
                return trial if trial.power >= power else None
            total = min(self.limit, total + 1 + int(total * max(step, (wanted - trial.power) / 2)))
            step *= 1.5
            trial = self.trial(total, runs)
        return trial


class RefutingSearch(Search):
    """Trials in which a run succeeds if it refutes the exact seats."""

    @cached_property
    def _refuter(self) -> Refuter | None:
        return Refuter.of(self.simulator.census)

    def _successes(self, sizes: Ints, runs: int, claims: Assertions) -> Bools:
        return np.array([[run.refutes(self._refuter)] for run in self._runs(sizes, runs)])

    def _doubtful(self, total: int) -> Assertions:
        return self._claims
