"""The least sample that any valid test would need."""

import math
from bisect import bisect_left

import numpy as np

from census_rla.census.model import Census
from census_rla.core.arrays import Floats
from census_rla.core.seats.rule import SeatClaims


def fewest_to_overturn(census: Census, claims: SeatClaims) -> Floats:
    """Return a lower bound on the units whose bounds add up to each margin, exact for the least."""
    units = census.units
    fall, rise = census.bounds
    fewest = np.full(len(claims), np.inf)
    widest = np.zeros((2, census.size))
    for most, bound in zip(widest, census.bounds):
        np.maximum.at(most, units.district, bound)
    for rows, block in claims.blocks():
        margins = block.least_margins(census.in_frame)
        each = np.maximum(block.largest_harm(*widest), 1e-300 + 1e-30 * np.abs(margins))
        least = np.maximum(margins, 0) / each
        for row in np.argsort(least):
            if least[row] > fewest.min():
                break
            weight = block[row : row + 1].matrix(census.size)[0, units.district]
            bound = np.abs(weight) * np.where(weight > 0, fall, rise) * units.in_frame
            order = np.argsort(-bound)
            hidden = np.cumsum((bound * units.count)[order])
            cut = int(np.searchsorted(hidden, margins[row]))
            if margins[row] <= 0:
                least[row] = 0
            elif cut == len(order):
                least[row] = np.inf
            else:
                spare = math.floor((hidden[cut] - margins[row]) / bound[order[cut]])
                least[row] = units.count[order[: cut + 1]].sum() - spare
            fewest[rows.start + row] = least[row]
        fewest[rows] = least
    return fewest


def floor_share(census: Census, claims: SeatClaims) -> float:
    """Return the least share at which a simple sample misses k units with a chance of α or less.

    A smaller sample that agrees with the census may have missed all k that overturn a claim.
    """
    k = float(fewest_to_overturn(census, claims).min(initial=np.inf))
    total = int(census.frame_units.sum())
    if not 0 < k <= total:
        return float(k == 0)
    left = np.arange(total, total - int(k), -1, dtype=float)
    # Rounding must not lift the floor above a sample that meets α exactly.
    limit = math.log(census.settings.risk_limit) + 1e-9

    def enough(size: int) -> bool:
        return size > total - k or bool(np.log1p(-size / left).sum() <= limit)

    return bisect_left(range(total + 1), True, key=enough) / total
