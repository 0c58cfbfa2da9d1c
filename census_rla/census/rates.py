"""The sampling rates by stratum that confirm the seats with the fewest units.

The rates come from a smooth stand-in for the one-shot test, with its errors taken as normal. Only
their proportions are kept: ``plan`` finds the size by running the real test.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from census_rla.census.worlds import Worlds
from census_rla.core.arrays import Floats
from census_rla.core.assertions import Assertions
from census_rla.core.oneshot import GAMMA

_SMOOTHING = 0.003
_MOST_VARIABLES = 600


def best_rates(worlds: Worlds, claims: Assertions, power: float) -> Floats | None:
    """Return a rate for each stratum, or None where there are too many to optimise."""
    from scipy.optimize import minimize

    census, units = worlds.census, worlds.census.units
    fall, rise = census.bounds
    rows = pl.DataFrame(
        {
            "stratum": units.stratum,
            "district": units.district,
            "count": units.count * 1.0,
            "fall": fall,
            "rise": rise,
            "households": units.households * 1.0,
        }
    ).filter(units.in_frame)
    # Strata that lie in the same districts are alike to every claim, and share a rate.
    places = rows.group_by("stratum").agg(
        pl.col("district").unique().sort().cast(pl.String).str.join(",")
    )
    places = places.sort("stratum").select(
        "stratum", group=pl.col("district").rank("dense").cast(pl.Int64) - 1
    )
    groups = places["group"].n_unique()
    if not len(claims) or not groups or groups + len(claims) > _MOST_VARIABLES:
        return None
    coarse = [
        (4 * (pl.col(name) + 1).log(2)).round().alias(f"{name}_class") for name in ("fall", "rise")
    ]
    means = (
        (pl.col(name) * pl.col("count")).sum() / pl.col("count").sum()
        for name in ("fall", "rise", "households")
    )
    cells = (
        rows.join(places, on="stratum")
        .group_by("group", "district", *coarse)
        .agg(pl.col("count").sum(), *means)
        .sort(pl.all())
    )
    group, district, count, households = (
        cells[name].to_numpy() for name in ("group", "district", "count", "households")
    )
    member = np.eye(groups)[group]

    weights = claims.matrix(census.size)[:, district]
    mean, square = (moment[district] * households * count for moment in worlds.moments())
    margins = claims.margins(census.less(census.outside)) - weights @ mean
    keep = margins > 0
    if not keep.any():
        return None
    claims, weights, margins = claims[keep], weights[keep], margins[keep]
    bounds = np.abs(weights) * np.where(
        weights > 0, cells["fall"].to_numpy(), cells["rise"].to_numpy()
    )
    noise = (weights**2 * square) @ member
    cost = (count * households) @ member
    goal = -math.log(census.settings.risk_limit * 0.9)
    # Several claims must pass at once, so each gets a little more than the overall power.
    quantile = max(NormalDist().inv_cdf(1 - (1 - power) / 3), 0.0)

    def terms(point: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each claim's evidence over the goal, and its slopes in log rate and log bet."""
        rate, bet = np.exp(point[:groups]), np.exp(point[groups:])
        stake = bet[:, None] * bounds
        excess = (stake / rate[group] - GAMMA) / _SMOOTHING
        written_off = count * rate[group] * _SMOOTHING * np.logaddexp(0, excess)
        steep = count * expit(excess) * stake
        parts = bet[:, None] ** 2 * noise / rate
        variance = parts.sum(axis=1)
        spread = np.sqrt(variance + 1e-12)
        value = bet * margins - written_off.sum(axis=1) - variance / 2 - quantile * spread
        by_rate = (steep - written_off) @ member + parts * (1 + quantile / spread)[:, None] / 2
        by_bet = bet * margins - steep.sum(axis=1) - variance - quantile * variance / spread
        # Far from the optimum, evidence is measured on a logarithmic scale.
        scale = np.hypot(goal, value)
        return np.arcsinh(value / goal) - np.arcsinh(1), by_rate / scale[:, None], by_bet / scale

    def slopes(point: Floats) -> Floats:
        _, by_rate, by_bet = terms(point)
        return np.column_stack([by_rate, np.diag(by_bet)])

    def size(point: Floats) -> tuple[float, Floats]:
        parts = (cost + 1) * np.exp(point[:groups])
        return math.log(parts.sum()), np.concatenate([parts / parts.sum(), np.zeros(len(margins))])

    # Start where every bet is small enough to write nothing off. A rate may exceed 1 here.
    bets = 2 * goal / margins
    start = (
        np.maximum(((bets[:, None] * bounds).max(axis=0)[:, None] * member).max(axis=0), 1e-9) * 1.2
    )
    first = np.log(np.concatenate([start, bets]))
    enough: Any = {"type": "ineq", "fun": lambda point: terms(point)[0], "jac": slopes}
    found = minimize(
        size,
        first,
        jac=True,
        method="SLSQP",
        bounds=[(x - 4, x + 4) for x in first],
        constraints=enough,
        options={"maxiter": 150, "ftol": 1e-6},
    )
    usable = np.isfinite(found.x).all() and terms(found.x)[0].min() > -0.05
    rates = np.zeros(len(census.strata))
    rates[places["stratum"].to_numpy()] = (np.exp(found.x[:groups]) if usable else start)[
        places["group"].to_numpy()
    ]
    return rates
