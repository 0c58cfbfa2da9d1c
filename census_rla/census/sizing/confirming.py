"""What a stratified or cluster sample would need to confirm its open claims, and where."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from census_rla.census.evidence.expected import error_scale
from census_rla.census.evidence.one_shot import Earlier, SampleRound
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import UNBOUNDED, Bounds, Census, Interval
from census_rla.census.sizing.forecast import Forecast, Prospect
from census_rla.census.sizing.search import POWER, Limits, NextRound, least_sizes
from census_rla.census.sizing.spread import even_samples, least_for, weakest_rows
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.tallies import Differences
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.core.seats.rule import SeatClaims

# A district's estimated error is planned for where it exceeds this many standard errors.
_CLEAR = 2
_MANY_CUT = 0.1
# Only this many claims, the weakest, are planned for.
_MOST_CLAIMS = 400
# The factors on all sampling rates that are tried, and how many of them at a time.
_GROWTHS = np.geomspace(1e-3, 1e7, 2400)
_AT_ONCE = 7


class SoFar(NamedTuple):
    """All rounds' units: their ``rows`` among the census', what was ``seen``, and what is next."""

    census: Census
    rows: Ints
    seen: Differences
    cut_off: Bounds
    next: Earlier

    @classmethod
    def of(cls, rounds: Rounds) -> "SoFar":
        """Join the rounds."""
        columns = zip(*(vars(sample.drawn).values() for sample in rounds.samples))
        seen = Differences(*map(np.concatenate, columns))
        following = rounds.samples[-1].leaves(rounds.rows[-1])
        cut_off = Bounds(*np.concatenate([sample.cut_off for sample in rounds.samples], axis=1))
        return cls(rounds.census, np.concatenate(rounds.rows), seen, cut_off, following)


def _growth_needed(rounds: Rounds, samples: list[SampleRound], claims: Assertions) -> Floats:
    """Return the factor on every sampling rate with which these samples would confirm a claim."""
    grown = [rounds.at_higher_rates(sample, claims) for sample in samples]

    def enough(rows: Ints, places: Ints) -> Bools:
        # The mixture is convex in the factor and starts from 0, so it passes the goal only once.
        each, growth = np.repeat(rows, len(places)), np.tile(_GROWTHS[places], len(rows))
        found = sum((one(each, growth) for one in grown), np.zeros(len(each)))
        return rounds.census.within_limit(found).reshape(len(rows), -1)

    return least_sizes(_GROWTHS, enough, len(claims), _AT_ONCE)


def error_free_size(rounds: Rounds, claims: Assertions, surveyed: int, frame: int) -> Floats:
    """Return the error-free size of a single round with round 1's allocation."""
    first = rounds.samples[0]
    growth = _growth_needed(rounds, [first.without_errors()], claims)
    if len(rounds.samples) > 1:
        units = rounds.census.units
        size = float((first.sampling.probability * units.count * units.in_frame).sum())
        growth = growth * (size / max(sum(map(len, rounds.rows)), 1))
    needed = np.minimum(np.ceil(surveyed * np.nan_to_num(growth, posinf=0)), frame)
    return np.where(np.isfinite(growth), needed, np.inf)


def size_as_seen(rounds: Rounds, claims: Assertions, most: float) -> Floats:
    """Return the units, up to ``most``, that would confirm each claim if the errors recur."""
    growth = _growth_needed(rounds, [one for one in rounds.samples if not one.empty], claims)
    needed = np.ceil(max(sum(map(len, rounds.rows)), 1) * growth)
    return np.where(needed <= most, needed, np.inf)


def next_round(rounds: Rounds, claims: SeatClaims, open_: Ints, limits: Limits) -> NextRound:
    """Size a round for those open claims that the budget is likely to settle."""
    census = rounds.census
    so_far = SoFar.of(rounds)
    left = so_far.next.left * census.units.in_frame
    if not left.sum():
        return NextRound({}, open_, None)

    def earned_by(some: Assertions) -> Floats:
        return np.asarray(rounds.log_products(some)(np.arange(len(some)), np.zeros(len(some)))[-1])

    strata = limits.strata(census)
    forecaster = _forecaster(so_far, claims, lambda _, weights: earned_by(weights))
    sizes, settled = _sizes(forecaster, open_[:_MOST_CLAIMS], limits, strata)
    pairs, side = claims.allocation.rule.as_pairs(claims[settled], census.allocation)
    if len(pairs) > len(settled):
        # That was for each claim's nearest rival, but the round must hold all of them off.
        earned = earned_by(claims[settled].assertions())[side]
        forecaster = _forecaster(so_far, pairs, lambda rows, _: earned[rows])
        rows = weakest_rows(census, pairs)
        sizes, held_off = _sizes(forecaster, rows, limits, strata)
        settled = np.delete(settled, side[np.setdiff1d(rows, held_off)])
    households = None
    if census.has_households and sizes.any():
        expected = census.probabilities(sizes, so_far.next.left) * left
        households = round(float(expected @ census.units.households))
    named = {name: int(n) for name, n in zip(census.strata, sizes) if n}
    return NextRound(named, open_[~np.isin(open_, settled)], households)


def squared_errors(so_far: SoFar, *, about_mean: bool = False) -> Floats:
    """Return the mean square of each unit's error, if it is like those of the sample.

    ``about_mean`` leaves out what the units of a district have in common.
    """
    seen, scale = so_far.seen, error_scale(so_far.census)
    errors = np.where(np.abs(seen.largest) > np.abs(seen.smallest), seen.largest, seen.smallest)
    errors = errors * (seen.smallest > -UNBOUNDED / 2)
    if about_mean:
        size = np.sqrt(scale[so_far.rows])
        sums, sizes = (totals(seen.district, one, so_far.census.size) for one in (errors, size))
        errors = errors - size * (sums / sizes.clip(1e-9))[seen.district]
    return np.asarray(scale * (errors**2).sum() / max(scale[so_far.rows].sum(), 1))


def _forecaster(
    so_far: SoFar, claims: SeatClaims, earned: Callable[[Ints, Assertions], Floats]
) -> Callable[[Ints], Forecast]:
    """Return what forecasts any rows of these claims, given the log evidence that they have."""
    census = so_far.census
    units = census.units
    seen = so_far.seen
    left = so_far.next.left
    square = squared_errors(so_far)
    # The units left are taken to be off as the sampled ones are, where that is beyond chance.
    size = np.sqrt(error_scale(census))
    sampled = np.maximum(totals(seen.district, size[so_far.rows], census.size), 1)
    growth = totals(units.district, left * size * units.in_frame, census.size) / sampled
    noise = _CLEAR * np.sqrt(totals(seen.district, square[so_far.rows], census.size))

    def populations(known: Floats, differences: Floats) -> Floats:
        total = totals(seen.district, differences, census.size)
        return census.less(known + growth * np.sign(total) * (np.abs(total) - noise).clip(0))

    # A cap that has cut many areas will go on cutting.
    fall, rise = (
        growth * totals(seen.district, cut, census.size) * (np.mean(cut > 0) > _MANY_CUT)
        for cut in so_far.cut_off
    )
    low = populations(so_far.next.largest + fall, seen.largest)
    high = populations(so_far.next.smallest - rise, seen.smallest)
    prospect = Prospect(left, square, np.ones(len(left)), Interval(low, high))

    def forecast(rows: Ints) -> Forecast:
        assertions = claims[rows].assertions()
        return Forecast(census, prospect, assertions, earned(rows, assertions))

    return forecast


def _sizes(
    forecast_of: Callable[[Ints], Forecast], open_: Ints, limits: Limits, strata: Bools
) -> tuple[Ints, Ints]:
    """Return the sizes by stratum, and the open claims that they are likely to settle."""
    budget, size = limits.budget, limits.size
    forecast = forecast_of(open_)
    forecast.keep_to(strata)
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
        forecast.keep_to(strata)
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
