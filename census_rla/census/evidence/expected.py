"""The differences that a sample would hold on average, from the census alone.

They steer the bets, so a poor guess costs power and never validity.
"""

from collections.abc import Callable

import numpy as np

from census_rla.census.model import Census, size_shares
from census_rla.core.arrays import Floats, Ints, packed, totals
from census_rla.core.risk.fast.tallies import Differences

# Takes every unit's probability, and the rows left to chance with the units that each stands for.
Expectation = Callable[[Census, Floats, Ints, Floats], Differences]
# Units are pooled in steps of 4% in probability, and areas in steps of 19% in size.
_PROBABILITY_STEPS = 16
_SIZE_STEPS = 4


def _pooled(
    census: Census, probability: Floats, rows: Ints, count: Floats, size: Ints
) -> tuple[Ints, Floats]:
    """Return one unit of each pool of alike ones, and how many of the pool a sample has."""
    step = np.round(_PROBABILITY_STEPS * np.log2(probability[rows])).astype(np.int64)
    keys = packed(census.units.district[rows], -step, size)
    _, first, pool = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], totals(pool, count * probability[rows], len(first))


def _differences(district: Ints, probability: Floats, change: Floats, mass: Floats) -> Differences:
    width = change.shape[1]
    values = change.ravel()
    return Differences(
        np.repeat(district, width), np.repeat(probability, width), mass.ravel(), values, values
    )


def redrawn_households(
    census: Census, probability: Floats, rows: Ints, count: Floats
) -> Differences:
    """Expect a share of households to get a new size from their district's distribution."""
    units = census.units
    sizes, shares = size_shares(census)
    rows, sampled = _pooled(census, probability, rows, count, units.residents[rows])
    change = (units.residents[rows, None] - sizes).astype(float)
    mass = sampled[:, None] * census.settings.expected_disagreement * shares[units.district[rows]]
    return _differences(units.district[rows], probability[rows], change, mass)


def pooled_areas(
    census: Census, probability: Floats, rows: Ints, count: Floats, size: Ints
) -> tuple[Ints, Floats]:
    """Return the first area of each pool of like ``size``, and how many of it a sample has."""
    step = np.round(_SIZE_STEPS * np.log2(size[rows] + 1)).astype(np.int64)
    return _pooled(census, probability, rows, count, step)


def normal_areas(
    census: Census, probability: Floats, rows: Ints, count: Floats, size: Ints, spread: Floats
) -> Differences:
    """Expect each area to be off by a normal error with its ``spread``, within its bounds."""
    rows, sampled = pooled_areas(census, probability, rows, count, size)
    nodes, chances = np.polynomial.hermite_e.hermegauss(6)
    fall, rise = (bound[rows, None] for bound in census.bounds)
    change = np.clip(spread[rows, None] * nodes, -rise, fall)
    mass = sampled[:, None] * chances / chances.sum()
    return _differences(census.units.district[rows], probability[rows], change, mass)


def redrawn_in_areas(census: Census, probability: Floats, rows: Ints, count: Floats) -> Differences:
    """Expect in each area the sum of what ``redrawn_households`` expects."""
    units = census.units
    sizes, shares = size_shares(census)
    variance = np.maximum((shares * sizes**2).sum(axis=1) - (shares * sizes).sum(axis=1) ** 2, 0)
    rate = census.settings.expected_disagreement
    spread = np.sqrt(2 * rate * variance[units.district] * units.households)
    return normal_areas(census, probability, rows, count, units.households, spread)


def relative_area_errors(
    census: Census, probability: Floats, rows: Ints, count: Floats
) -> Differences:
    """Expect each area to be off by a share of its census count."""
    residents = census.units.residents
    spread = census.settings.expected_area_error * residents.astype(float)
    return normal_areas(census, probability, rows, count, residents, spread)


def error_scale(census: Census) -> Floats:
    """Return what a unit's squared error is in proportion to: 1, or an area's size squared."""
    if census.units is census.cells:
        return np.ones(len(census.units.count))
    return np.asarray(np.maximum(census.units.residents, census.settings.gmax) ** 2.0)
