"""A next round for a sample that points to other seats: how many units would refute them."""

import math
from functools import partial
from typing import cast

import numpy as np
from scipy.special import ndtr

from census_rla.census.evidence.one_shot import Sampling
from census_rla.census.evidence.refutation import Refutation, estimated
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.sizing.confirming import SoFar, squared_errors
from census_rla.census.sizing.search import POWER, least_size
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.sampling.shares import spread_over_strata

# A sample points to other seats where a claim is below 0 at this level.
_LEVEL = 0.05
_SIZES = 64


def next_refuting(
    refutation: Refutation, budget: float, size: int | None
) -> tuple[int, dict[str, int]] | None:
    """Return the claim to refute and the units by stratum, if an affordable round would do."""
    rounds = cast(Rounds, refutation.against.leading)
    census = rounds.census
    claims = refutation.claims.assertions().reversed().deflated(census.scale)
    margins, errors = np.array([estimated(one, claims) for one in rounds.samples]).swapaxes(0, 1)
    error = 1 / np.sqrt((errors**-2).sum(axis=0))
    margin = (margins / errors**2).sum(axis=0) * error**2
    row = int((margin / error).argmax())
    # Among many close claims, some are below 0 by chance.
    close = min(int((margin > -error).sum()), census.size)
    if ndtr(-margin[row] / error[row]) * max(close, 1) > _LEVEL:
        return None

    # Each of the claim's districts gets units in proportion to its part in the claim.
    units = census.units
    so_far = SoFar.of(rounds)
    left = so_far.next.left * units.in_frame
    drawable = left if census.measure is None else left * (census.measure > 0)
    listed = totals(units.stratum, drawable, len(census.strata)).astype(np.int64)
    part = np.abs(claims[row : row + 1].matrix(census.size)[0]) * census.populations
    per_unit = (part / np.maximum(census.frame_by_district, 1))[units.district]
    weights = totals(units.stratum, drawable * per_unit, len(listed))
    room = listed * (weights > 0)
    # The estimate was picked for being high, so half a standard error is taken off it.
    chance = partial(_chance, rounds, so_far, refutation, row, margin[row] - error[row] / 2)
    if size is None:
        tried = np.unique(np.geomspace(1, max(min(budget, room.sum()), 1), _SIZES).astype(np.int64))
        size = least_size(tried, lambda n: chance(spread_over_strata(room, weights, n)) >= POWER)
    if size is None:
        return None
    sizes = spread_over_strata(room if size <= room.sum() else listed, weights, size)
    named = {name: int(n) for name, n in zip(census.strata, sizes) if n}
    return (row, named) if named else None


def _chance(
    rounds: Rounds, so_far: SoFar, refutation: Refutation, row: int, margin: float, sizes: Ints
) -> float:
    """Return about how likely a round is to refute one claim, whose reverse has this margin."""
    census = rounds.census
    left = so_far.next.left
    claim = refutation.claims[row : row + 1].assertions().reversed().deflated(census.scale)
    pi = census.probabilities(sizes, left)
    sampling = Sampling(census, pi, rounds.samples[0].sampling.expected, left)
    lambdas = sampling.refuting_bets(claim, refutation.supposed[row : row + 1])
    bets = sampling.test.place(claim, np.array([margin]), lambdas)
    odds: Floats = (1 - pi) / np.where(pi > 0, pi, np.inf) * left * census.units.in_frame
    by_district = totals(census.units.district, odds * squared_errors(so_far), census.size)
    noise = bets.lambdas[0] ** 2 * claim.variance(by_district)
    earned = math.log(refutation.v[row] / len(noise)) + refutation.factors_of(rounds)[:, row].sum()
    spare = earned + bets.without_errors[0] - noise / 2 + math.log(census.settings.risk_limit)
    return float(ndtr(spare / np.sqrt(noise + 1e-9)).max())
