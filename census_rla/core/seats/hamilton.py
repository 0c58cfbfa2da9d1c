"""Hamilton's rule, or largest remainders: the cell of the i-th seat is R·P / ΣP − (i − 1)."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from census_rla.base.findings import refusal
from census_rla.core.assertions import Assertions, SharedWeight
from census_rla.core.seats.cells import Cell, HighestCells, fewest
from census_rla.core.seats.rule import Allocation, Distance, SeatClaims, SeatLaw

# Claims about more districts than this share one weight among all but two. That rounds
# differently, which can move a one-shot bet in its fourth digit, so fewer keep a weight each.
FEW_MEMBERS = 100
# Below this, sums of three terms fit NumPy's own integers, which are much quicker.
_FITS = 2**61


class Hamilton(HighestCells):
    """Every cell depends on the people of all districts together."""

    def __init__(self, law: SeatLaw) -> None:
        if law.min_seats:
            raise refusal("hamilton-with-minimum")
        super().__init__(law)

    def cells(self, contested: int, total: Fraction) -> Cell:
        return lambda population, seat: contested * population / total - (seat - 1)

    def assertions(self, claims: SeatClaims) -> Assertions:
        """The weights are R·[donor] − R·[recipient] − (i − j), on the districts that take part."""
        allocation = claims.allocation
        members = allocation.members
        common = 1.0 * (claims.recipient_seat - claims.donor_seat)
        own = common[:, None] + sum(allocation.won.values()) * np.array([1, -1])
        shared = SharedWeight(np.isin(np.arange(len(allocation.populations)), members), common)
        pairs = np.column_stack([claims.donor, claims.recipient])
        found = Assertions(pairs, own, np.zeros(len(claims)), shared)
        if len(members) > FEW_MEMBERS:
            return found
        dense = found.weights_on(members[None, :])
        return Assertions(np.broadcast_to(members, dense.shape), dense, found.constant)

    def to_gain(self, allocation: Allocation) -> list[Distance | None]:
        return _distances(allocation, 1, [2**62] * len(allocation.populations))

    def to_lose(self, allocation: Allocation, limits: Sequence[int]) -> list[Distance | None]:
        return _distances(allocation, -1, limits)


def _distances(allocation: Allocation, sign: int, limits: Sequence[int]) -> list[Distance | None]:
    """Return the people to add (``sign`` 1) or take (−1), with all cells scaled to integers."""
    members = list(allocation.won)
    house = sum(allocation.won.values())
    person = math.lcm(*(people.denominator for people in allocation.populations))
    people = np.array([int(allocation.populations[s] * person) for s in members], dtype=object)
    before = int(people.sum())
    first_cells = people * house
    machine = np.minimum(first_cells, _FITS).astype(np.int64)

    def distance(own: int) -> Distance | None:
        seat = allocation.won[members[own]] + (sign > 0)
        if len(members) < 2 or not 1 <= seat <= house:
            return None
        exact = np.delete(first_cells, own)
        quick = np.delete(machine, own)

        def heights(n: int) -> tuple[np.ndarray, int]:
            """Return how far the others' first cells stand above this seat's, and a cell's step."""
            change = sign * n * person
            total = before + change
            others = quick if house * max(total, before) < _FITS else exact
            return others - (house * (people[own] + change) - (seat - 1) * total), total

        def moves(n: int) -> bool:
            height, step = heights(n)
            if step == 0:
                return False
            if sign > 0:
                return bool(np.maximum(height // step + 1, 0).sum() <= house - seat)
            return bool(np.maximum((height - 1) // step + 1, 0).sum() > house - seat)

        count = fewest(moves, limits[members[own]])
        if not count:
            return None
        height, step = heights(count)
        if sign > 0:  # the highest cell below this seat's
            rival = int(np.argmax(np.where(height < 0, height, height % step - step)))
        else:  # the lowest cell above it
            rival = int(np.argmin(np.where(height > 0, (height - 1) % step, step)))
        return Distance(count, members[rival + (rival >= own)])

    found = {s: distance(own) for own, s in enumerate(members)}
    return [found.get(s) for s in range(len(allocation.populations))]
