"""The least sample that confirms every claim if it has no errors, spread as ``plan`` would."""

from bisect import bisect_left

import numpy as np

from census_rla.census.evidence.expected import Expectation
from census_rla.census.evidence.forecast import Forecast, Prospect
from census_rla.census.evidence.next_shot import POWER
from census_rla.census.evidence.one_shot import Sampling
from census_rla.census.evidence.spread import least_for, weakest
from census_rla.census.model import Census, Interval
from census_rla.core.arrays import Ints
from census_rla.core.risk.fast.tallies import Differences
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.core.seats.claims import SeatClaims

# A size is found to within this share of itself.
_CLOSE = 0.01


def least_sample(census: Census, claims: SeatClaims, expected: Expectation) -> Ints | None:
    """Return its units by stratum, or None if there is none short of a full count."""
    units = census.units
    assertions = weakest(census, claims).assertions()
    cost = units.households.clip(1) * 1.0 if census.has_households else np.ones(len(units.count))
    truth = Interval(census.in_frame, census.in_frame)
    forecast = Forecast(census, Prospect(units.count, 0 * cost, cost, truth), assertions)
    spread = least_for(forecast, POWER, rough=True) if forecast.true.all() else None
    if spread is None:
        return None
    weights = forecast.by_stratum(spread)
    # One unit that agrees stands for the whole sample.
    agreeing = Differences(
        np.zeros(1, dtype=np.int64), np.full(1, 0.5), np.ones(1), *np.zeros((2, 1))
    )

    def sizes(total: int) -> Ints:
        return spread_over_strata(census.frame_units, weights, total)

    def confirms(total: int) -> bool:
        sampling = Sampling(census, census.probabilities(sizes(total)), expected)
        return bool(sampling.observe(agreeing).confirms(assertions).all())

    start = int(weights.sum())
    last = min(4 * start, int(census.frame_units.sum()))
    totals = range(start // 2, last, max(int(_CLOSE * start), 1))
    found = bisect_left(totals, True, key=confirms)
    return sizes(totals[found]) if found < len(totals) else None
