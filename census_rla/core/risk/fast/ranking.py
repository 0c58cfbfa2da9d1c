"""``joint.counted_cells`` for many sides, from one ranking of all cells."""

import heapq
from typing import NamedTuple

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.joint import QS, House


class Sides(NamedTuple):
    """``joint.Side`` with a row for each claim."""

    a: Ints
    i: Ints
    gaining: Bools

    def rows(self, rows: Ints | Bools | slice) -> "Sides":
        """Return some of the sides."""
        return Sides(self.a[rows], self.i[rows], self.gaining[rows])


class Ranking:
    """The owners of the highest cells in order: enough of them with any one district left out."""

    def __init__(self, house: House, P: Floats, *, gaining: bool) -> None:
        self._house = house
        enough = house.R + max(QS)
        most = np.minimum(house.most, min(house.listed, enough) if gaining else enough).tolist()
        count = np.minimum(house.least, most).tolist()
        owners = np.repeat(np.arange(len(P)), count).tolist()
        heights = [np.inf] * len(owners)
        people = P.tolist()
        w = house.w.tolist()
        queue = [(-p * w[count[b] + 1], b) for b, p in enumerate(people) if count[b] < most[b]]
        heapq.heapify(queue)
        largest = max(count)
        while queue and len(owners) - largest < enough:
            height, b = heapq.heappop(queue)
            owners.append(b)
            heights.append(-height)
            count[b] += 1
            largest = max(largest, count[b])
            if count[b] < most[b]:
                heapq.heappush(queue, (-people[b] * w[count[b] + 1], b))
        self.owners: Ints = np.array(owners, dtype=np.int64)
        self.heights: Floats = np.array(heights)

    def counted(self, a: int, count: int) -> Ints | None:
        """Return by district the top ``count`` cells but a's, or None where that does not fit."""
        others = self.owners[self.owners != a]
        if not np.isinf(self.heights[self.owners != a]).sum() <= count <= len(others):
            return None
        return np.bincount(others[:count], minlength=len(self._house.least))


class Crossings(NamedTuple):
    """By side, rival b and t: the ``cell`` of each crossing, and whether it ``exists``.

    ``fits`` says by side whether the q does.
    """

    cell: Ints
    exists: Bools
    fits: Bools


def crossings(house: House, sides: Sides, rankings: tuple[Ranking, Ranking], q: int) -> Crossings:
    """Return the crossings for one q. ``rankings`` are those for keeping, and for gaining."""
    size = len(house.least)
    n = np.zeros((len(sides.a), size), dtype=np.int64)
    fits = np.zeros(len(n), dtype=bool)
    for row, (a, i, gaining) in enumerate(zip(*(column.tolist() for column in sides))):
        found = rankings[gaining].counted(a, house.R - i + (q if gaining else 1 - q))
        if found is not None:
            n[row] = found
            fits[row] = True
    t = np.arange(1, q + 1)
    cell = n[:, :, None] + np.where(sides.gaining[:, None, None], 1 - t, t)
    exists = (house.least[:, None] < cell) & (cell <= house.most[:, None])
    exists &= (fits[:, None] & (np.arange(size) != sides.a[:, None]))[:, :, None]
    return Crossings(cell * exists, exists, fits)
