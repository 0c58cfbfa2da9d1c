"""Rows of a table that are the sum of their neighbours."""

import math
from dataclasses import dataclass, replace

import numpy as np

from census_rla.core.arrays import Floats

# Rounding is allowed for in a single column, where it is at most this share of the sum.
_MOST_ROUNDING = 1e-3


@dataclass(frozen=True)
class Subtotal:
    """A ``row`` that adds up those in ``parts``. ``luck`` is its rough chance by accident.

    ``luck_if_made_up`` is that chance among round figures, or rows that all have the same shares.
    """

    row: int
    parts: range
    luck: float
    luck_if_made_up: float


def subtotals(counts: Floats) -> list[Subtotal]:
    """Find the rows that equal a run of two or more unlike rows, just below or just above them."""
    counts = np.nan_to_num(counts, posinf=0, neginf=0).clip(0)
    last, found = len(counts) - 1, {one.row: one for one in _of_rows_below(counts)}
    for one in _of_rows_below(counts[::-1]):
        parts = range(last + 1 - one.parts.stop, last + 1 - one.parts.start)
        found.setdefault(last - one.row, replace(one, row=last - one.row, parts=parts))
    return [found[row] for row in sorted(found)]


def _of_rows_below(counts: Floats) -> list[Subtotal]:
    sizes, sums, single = counts.sum(axis=1), counts.cumsum(axis=0), counts.shape[1] == 1
    unit = next(step for step in (1000, 100, 10, 1) if step == 1 or not (counts % step).any())
    running, found = sizes.cumsum(), []
    grain = math.gcd(*map(int, sizes))
    after = np.searchsorted(running, running + sizes).clip(max=len(sizes) - 1)
    for ends in (after, (after - 1).clip(0)):
        length = ends - np.arange(len(sizes))
        slack = unit * (length + 1) // 2 * single
        slack = slack * (slack <= _MOST_ROUNDING * sizes)
        fits = (np.abs(sums[ends] - sums - counts) <= slack[:, None]).all(axis=1) & (length > 1)
        for row in map(int, np.flatnonzero(fits)):
            parts = range(row + 1, int(ends[row]) + 1)
            if len(np.unique(counts[parts][sizes[parts] > 0], axis=0)) > 1:
                # Each column after the first must also land on one value among about its root.
                spreads = np.sort(np.sqrt(counts[row] / unit))[:-1].clip(1)
                luck = (
                    (2 * slack[row] + unit) * len(parts) / sizes[row] / math.prod(spreads.tolist())
                )
                scaled = np.outer(sizes[parts], counts[row] / sizes[row])
                same_shares = (np.abs(counts[parts] - scaled) <= 1).all()
                made_up = max(luck, grain * len(parts) / sizes[row]) if same_shares else luck
                found.append(Subtotal(row, parts, float(luck), float(made_up)))
    return found
