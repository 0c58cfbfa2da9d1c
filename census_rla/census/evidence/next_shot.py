"""A next round of a stratified or cluster sample: how many units, and where."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from census_rla.census.evidence.evidence import NextRound
from census_rla.census.evidence.expected import error_scale
from census_rla.census.evidence.forecast import Forecast, Prospect
from census_rla.census.evidence.spread import even_samples, least_for, weakest_rows
from census_rla.census.model import UNBOUNDED, Interval
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.core.seats.claims import SeatClaims
from census_rla.core.seats.jointly import Jointly

if TYPE_CHECKING:
    from census_rla.census.evidence.rounds import Rounds

# The chance that a round settles the claims that it is drawn for.
POWER = 0.8
# A district's estimated error is planned for where it exceeds this many standard errors.
_CLEAR = 2
# Only this many claims, the weakest, are planned for.
_MOST_CLAIMS = 400


def next_shot(
    rounds: "Rounds", claims: SeatClaims, open_: Ints, budget: float, size: int | None
) -> NextRound:
    """Size a round for those open claims that the budget is likely to settle."""
    census = rounds.census
    left = rounds.next.left * census.units.in_frame
    if not left.sum():
        return NextRound({}, open_, None)
    forecaster = _forecaster(rounds, claims, lambda _, weights: rounds.log_product(weights))
    sizes, settled = _sizes(forecaster, open_[:_MOST_CLAIMS], budget, size)
    rule = claims.allocation.rule
    if isinstance(rule, Jointly) and len(settled):
        # That was for each side's nearest rival, but the round must hold all of them off.
        pairs, side = rule.as_pairs(claims[settled], census.allocation)
        earned = rounds.log_product(claims[settled].assertions())[side]
        forecaster = _forecaster(rounds, pairs, lambda rows, _: earned[rows])
        rows = weakest_rows(census, pairs)
        sizes, held_off = _sizes(forecaster, rows, budget, size)
        settled = np.delete(settled, side[np.setdiff1d(rows, held_off)])
    households = None
    if census.has_households and sizes.any():
        expected = census.probabilities(sizes, rounds.next.left) * left
        households = round(float(expected @ census.units.households))
    named = {name: int(n) for name, n in zip(census.strata, sizes) if n}
    return NextRound(named, open_[~np.isin(open_, settled)], households)


def squared_errors(rounds: "Rounds") -> Floats:
    """Return the mean square of each unit's error, if it is like those of the sample."""
    scale = error_scale(rounds.census)
    bounded = rounds.seen.smallest > -UNBOUNDED / 2
    squares = np.maximum(rounds.seen.largest**2, rounds.seen.smallest**2) * bounded
    return np.asarray(scale * squares.sum() / max(scale[rounds.rows].sum(), 1))


def _forecaster(
    rounds: "Rounds", claims: SeatClaims, earned: Callable[[Ints, Assertions], Floats]
) -> Callable[[Ints], Forecast]:
    """Return what forecasts any rows of these claims, given the log evidence that they have."""
    census = rounds.census
    units = census.units
    seen = rounds.seen
    left = rounds.next.left
    square = squared_errors(rounds)
    # The units left are taken to be off as the sampled ones are, where that is beyond chance.
    size = np.sqrt(error_scale(census))
    sampled = np.maximum(totals(seen.district, size[rounds.rows], census.size), 1)
    growth = totals(units.district, left * size * units.in_frame, census.size) / sampled
    noise = _CLEAR * np.sqrt(totals(seen.district, square[rounds.rows], census.size))

    def populations(known: Floats, differences: Floats) -> Floats:
        total = totals(seen.district, differences, census.size)
        return census.less(known + growth * np.sign(total) * (np.abs(total) - noise).clip(0))

    low = populations(rounds.next.largest, seen.largest)
    high = populations(rounds.next.smallest, seen.smallest)
    prospect = Prospect(left, square, np.ones(len(left)), Interval(low, high))

    def forecast(rows: Ints) -> Forecast:
        assertions = claims[rows].assertions()
        return Forecast(census, prospect, assertions, earned(rows, assertions))

    return forecast


def _sizes(
    forecast_of: Callable[[Ints], Forecast], open_: Ints, budget: float, size: int | None
) -> tuple[Ints, Ints]:
    """Return the sizes by stratum, and the open claims that they are likely to settle."""
    forecast = forecast_of(open_)
    alone = np.full(len(open_), np.inf)  # the units that each claim would take on its own
    for sizes in even_samples(forecast):
        of_groups = np.repeat(sizes, list(map(len, forecast.rows)))
        cost = totals(np.concatenate(forecast.rows), of_groups, len(open_))
        likely = forecast.log_chances(*forecast.sums(sizes)) >= math.log(POWER)
        alone = np.where(likely & forecast.true, np.minimum(alone, cost), alone)
    wanted = open_[np.argsort(alone, kind="stable")][: int((alone <= budget).sum())]
    sizes = 0 * forecast.listed
    while len(wanted):
        forecast = forecast_of(wanted)
        forecast.leave_out_unclaimed()
        found = least_for(forecast, POWER)
        if found is not None and (found.sum() <= budget or len(wanted) == 1):
            sizes = forecast.by_stratum(found)
            break
        wanted = wanted[: len(wanted) * 2 // 3]
    if size is None:
        return sizes, wanted
    needed = sizes if len(wanted) else forecast.listed
    listed = forecast.listed * (needed > 0)
    room = listed if listed.sum() >= size else forecast.listed
    return spread_over_strata(room, needed, size), wanted
