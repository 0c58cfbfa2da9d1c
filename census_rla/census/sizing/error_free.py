"""The least sample that confirms every claim if it has no errors, spread as ``plan`` would."""

import copy
from dataclasses import replace

import numpy as np

from census_rla.census.evidence.expected import Expectation
from census_rla.census.evidence.one_shot import Sampling
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.model import Census, Interval
from census_rla.census.sizing.forecast import Forecast, Prospect
from census_rla.census.sizing.search import POWER, least_size
from census_rla.census.sizing.spread import least_for, weakest
from census_rla.core.arrays import Ints
from census_rla.core.risk.fast.tallies import Differences
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.core.seats.rule import SeatClaims

# A size is found to within this share of itself.
_CLOSE = 0.01
# With more districts or areas than this, a report leaves the spreading of a sample to ``plan``.
_MOST_DISTRICTS = 60
_MOST_UNITS = 100_000


def least_sample(census: Census, claims: SeatClaims, expected: Expectation) -> int | None:
    """Return its units, or None if there is none short of a full count, or it is not sought."""
    units = census.units
    linear = claims.allocation is census.allocation
    if not linear or census.size > _MOST_DISTRICTS or len(units.count) > _MOST_UNITS:
        return None
    census = copy.copy(census)
    census.settings = replace(census.settings, expected_disagreement=0.0)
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
        return bool(Pairwise(census, (sampling.observe(agreeing),)).confirms(assertions).all())

    start = int(weights.sum())
    last = min(4 * start, int(census.frame_units.sum()))
    found = least_size(np.arange(start // 2, last, max(int(_CLOSE * start), 1)), confirms)
    return None if found is None else int(sizes(found).sum())
