"""How many more units would probably settle the open claims, and where."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from census_rla.base.progress import announce
from census_rla.census.audit.claims import Checked
from census_rla.census.designs.design import WHOLE_FRAME
from census_rla.census.designs.observed import Observed
from census_rla.census.evidence.expected import error_scale
from census_rla.census.evidence.forecast import AFFORDABLE, Forecast, Prospect
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sample_size import further_each, further_households
from census_rla.census.evidence.sequential import Draws
from census_rla.census.evidence.spread import even_samples, least_for
from census_rla.core.arrays import Ints, totals
from census_rla.core.assertions import SeatClaims
from census_rla.core.sampling.shares import spread_over_strata

# The chance that a round settles the claims that it is drawn for.
_POWER = 0.8
# A round is affordable too up to this many times the sample so far.
_TIMES_THE_SAMPLE = 2
# The sequential test's projection holds half the time, and this many times as much mostly does.
_ALLOWANCE = 1.5
# A district's estimated error is planned for where it exceeds this many standard errors.
_CLEAR = 2
# Only this many claims, the weakest, are planned for.
_MOST_CLAIMS = 400


@dataclass(frozen=True)
class NextRound:
    """The units to add by stratum, and the open claims that no affordable round will settle.

    ``households`` is about how many that is; under the sequential test, how many would settle
    every claim if the discrepancies went on just as so far.
    """

    sizes: dict[str, int]
    hopeless: Ints
    households: int | None


def next_round(observed: Observed, tested: Checked, size: int | None = None) -> NextRound | None:
    """Plan a round of ``size`` units, or of as many as it takes. None if there can be none."""
    announce("Sizing a next round")
    census, evidence, drawn = (
        observed.sample.census,
        observed.evidence,
        len(observed.sample.ledger.rows),
    )
    open_ = tested.order[tested.risks[tested.order] > census.settings.risk_limit]
    budget = max(AFFORDABLE * census.frame_units.sum(), _TIMES_THE_SAMPLE * drawn)
    if isinstance(evidence, Draws):
        return _next_draws(evidence, tested, open_[: _MOST_CLAIMS // 2], drawn, budget, size)
    if not isinstance(evidence, Rounds) or observed.sample.survey.committed is None:
        return None
    sizes, settled = _next_shot(evidence, tested.claims, open_[:_MOST_CLAIMS], budget, size)
    households = None
    if census.has_households and sizes.any():
        chances = (
            census.probabilities(sizes, evidence.next.left)
            * evidence.next.left
            * census.units.in_frame
        )
        households = round(float(chances @ census.units.households))
    named = {name: int(n) for name, n in zip(census.strata, sizes) if n}
    return NextRound(named, open_[~np.isin(open_, settled)], households)


def _next_draws(
    draws: Draws, tested: Checked, open_: Ints, drawn: int, budget: float, size: int | None
) -> NextRound:
    census = draws.census
    claims = tested.claims[open_].assertions(census.allocation)
    more, each = None, np.full(len(claims), np.inf)
    if len(open_) and drawn < census.frame:
        more = None if census.allocation.tied else further_households(draws, claims)
        each = further_each(draws, claims, budget)
    affordable = each <= budget
    if size is None:
        size = min(math.ceil(_ALLOWANCE * each[affordable].max(initial=0)), census.frame - drawn)
    return NextRound({WHOLE_FRAME: size} if size else {}, open_[~affordable], more)


def _forecaster(rounds: Rounds, claims: SeatClaims) -> Callable[[Ints], Forecast]:
    """Return what forecasts any of these claims."""
    census, seen, left = rounds.census, rounds.seen, rounds.next.left
    scale = error_scale(census)
    squares = np.maximum(seen.largest**2, seen.smallest**2)
    square = scale * squares.sum() / max(scale[rounds.rows].sum(), 1)
    # The units left are taken to be off as the sampled ones are, where that is beyond chance.
    units, size = census.units, np.sqrt(scale)
    sampled = np.maximum(totals(seen.district, size[rounds.rows], census.size), 1)
    growth = totals(units.district, left * size * units.in_frame, census.size) / sampled
    noise = _CLEAR * np.sqrt(totals(seen.district, square[rounds.rows], census.size))
    ends = []
    for known, values in (
        (rounds.next.largest, seen.largest),
        (rounds.next.smallest, seen.smallest),
    ):
        total = totals(seen.district, values, census.size)
        ends.append(census.less(known + growth * np.sign(total) * (np.abs(total) - noise).clip(0)))
    prospect = Prospect(left, square, np.ones(len(left)))

    def forecast(rows: Ints) -> Forecast:
        weights = claims[rows].assertions(census.allocation)
        return Forecast(census, prospect, weights, (ends[0], ends[1]), rounds.running(weights))

    return forecast


def _next_shot(
    rounds: Rounds, claims: SeatClaims, open_: Ints, budget: float, size: int | None
) -> tuple[Ints, Ints]:
    """Return the sizes by stratum, and the open claims that they are likely to settle."""
    forecast_of, nothing = (
        _forecaster(rounds, claims),
        np.zeros(len(rounds.census.strata), dtype=np.int64),
    )
    if not (rounds.next.left * rounds.census.units.in_frame).sum():
        return nothing, open_[:0]
    forecast = forecast_of(open_)
    alone = np.full(len(open_), np.inf)
    for sizes in even_samples(forecast):
        cost = totals(
            np.concatenate(forecast.rows),
            np.repeat(sizes, list(map(len, forecast.rows))),
            len(open_),
        )
        likely = forecast.log_chances(*forecast.sums(sizes)) >= math.log(_POWER)
        alone = np.where(likely & forecast.true, np.minimum(alone, cost), alone)
    wanted = open_[np.argsort(alone, kind="stable")][: int((alone <= budget).sum())]
    sizes = nothing
    while len(wanted):
        forecast = forecast_of(wanted)
        forecast.leave_out_unclaimed()
        found = least_for(forecast, _POWER)
        if found is not None and (found.sum() <= budget or len(wanted) == 1):
            sizes = forecast.by_stratum(found)
            break
        wanted = wanted[: len(wanted) * 2 // 3]
    if size is None:
        return sizes, wanted
    needed = sizes if len(wanted) else forecast.listed
    listed = forecast.listed * (needed > 0)
    return spread_over_strata(
        listed if listed.sum() >= size else forecast.listed, needed, size
    ), wanted
