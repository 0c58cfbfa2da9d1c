"""A next round for a sample that points to other seats: how many units would refute them."""

import math
from functools import partial
from typing import cast

import numpy as np
from scipy.special import ndtr, ndtri

from census_rla.census.evidence.one_shot import Sampling
from census_rla.census.evidence.refutation import Refutation, estimated
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import UNBOUNDED
from census_rla.census.sizing.confirming import SoFar, squared_errors
from census_rla.census.sizing.search import POWER, Limits, least_size
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.sampling.shares import spread_over_strata

_SIZES = 64


def next_refuting(refutation: Refutation, limits: Limits) -> tuple[int, dict[str, int]] | None:
    """Return the claim to refute and the units by stratum, if an affordable round would do."""
    leading = cast(Rounds, refutation.against.leading)
    census = leading.census
    claims = refutation.claims.assertions().reversed().deflated(census.scale)
    margin, error = _pooled(leading, claims)
    within = ~_involve(claims, ~limits.districts)
    row = int(np.where(within, margin / error, -np.inf).argmax())
    # The estimate was picked for being the highest of the close ones. So about what the highest
    # of so many owes to chance is taken off it.
    close = int(np.clip((margin > -error).sum(), 1, census.size))
    expected = margin[row] - error[row] * max(float(ndtri((close - 0.375) / (close + 0.25))), 0.5)

    # Each of the claim's districts gets units in proportion to its part in the claim.
    units = census.units
    left = SoFar.of(leading).next.left * units.in_frame
    drawable = left if census.measure is None else left * (census.measure > 0)
    listed = totals(units.stratum, drawable, len(census.strata)).astype(np.int64)
    listed *= limits.strata(census)
    part = np.abs(claims[row : row + 1].matrix(census.size)[0]) if within[row] else 1.0
    per_unit = (part * census.populations / np.maximum(census.frame_by_district, 1))[units.district]
    weights = totals(units.stratum, drawable * per_unit, len(listed)) * (listed > 0)
    room = listed * (weights > 0)
    size = limits.size
    if size is None and within[row] and expected > 0:
        tests = cast(list[Rounds], refutation.against.hardest)
        chances = [
            partial(_chance, test, SoFar.of(test), refutation, row, expected) for test in tests
        ]

        def enough(total: int) -> bool:
            sizes = spread_over_strata(room, weights, total)
            return all(chance(sizes) >= POWER for chance in chances)

        most = max(min(limits.budget, room.sum()), 1)
        size = least_size(np.unique(np.geomspace(1, most, _SIZES).astype(np.int64)), enough)
    if size is None:
        return None
    sizes = spread_over_strata(room if size <= room.sum() else listed, weights, size)
    named = {name: int(n) for name, n in zip(census.strata, sizes) if n}
    return (row, named) if named else None


def _involve(claims: Assertions, districts: Bools) -> Bools:
    return claims.variance(districts.astype(np.float64)) > 0


def _pooled(rounds: Rounds, claims: Assertions) -> tuple[Floats, Floats]:
    """Return all rounds' estimate of each margin, and its standard error.

    A round has no say on a claim in whose districts it did not draw.
    """
    size = rounds.census.size
    margins, errors = np.array([estimated(one, claims) for one in rounds.samples]).swapaxes(0, 1)
    unseen = [_involve(claims, ~np.isin(range(size), one.drawn.district)) for one in rounds.samples]
    errors = np.where(unseen, errors + UNBOUNDED, errors)
    error = 1 / np.sqrt((errors**-2).sum(axis=0))
    return (margins / errors**2).sum(axis=0) * error**2, error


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

    def squares(errors: Floats) -> Floats:
        by_district = totals(census.units.district, odds * errors, census.size)
        return np.asarray(bets.lambdas[0] ** 2 * claim.variance(by_district))

    # Every error costs the bet, but what a district's units have in common is no noise.
    means = bets.without_errors[0] - squares(squared_errors(so_far)) / 2
    noise = squares(squared_errors(so_far, about_mean=True))[means.argmax()]
    earned = math.log(refutation.v[row] / len(means)) + refutation.factors_of(rounds)[:, row].sum()
    spare = earned + np.logaddexp.reduce(means) + math.log(census.settings.risk_limit)
    return float(ndtr(spare / math.sqrt(noise + 1e-9)))
