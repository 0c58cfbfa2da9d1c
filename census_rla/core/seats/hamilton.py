"""Hamilton's rule, or largest remainders: the cell of the i-th seat is R·P / ΣP − (i − 1)."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.core.arrays import Bools, Ints
from census_rla.core.assertions import Assertions, SharedWeight
from census_rla.core.seats.cells import Cell, HighestCells, fewest
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import Allocation, Distance, SeatClaims

# Claims about more districts than this share one weight among all but two. That rounds
# differently, which can move a one-shot bet in its fourth digit, so fewer keep a weight each.
FEW_MEMBERS = 100
# Below this, sums of three terms fit NumPy's own integers, which are much quicker.
_FITS = 2**61


class Divider(NamedTuple):
    """The quota, as so many ``people`` to so many ``seats``, and the districts set ``aside``."""

    people: int
    seats: int
    aside: Bools


class Hamilton(HighestCells):
    """Every cell depends on the people of all districts together.

    With a minimum this is the rule ``once``: the quota stays, and the lowest cells give way.
    """

    own_settings = ("minimum_rule",)

    def __init__(self, law: SeatLaw) -> None:
        if law.max_seats is not None or law.maximums:
            raise refusal("hamilton-with-maximum")
        if (law.min_seats or any(law.minimums.values())) and not law.minimum_rule:
            raise refusal("hamilton-with-minimum")
        super().__init__(law)

    def describe(self) -> Finding:
        if not self.law.minimum_rule:
            return super().describe()
        return Finding("house-with-minimum", seats=self.law.seats, rule=self.law.minimum_rule)

    def divider(self, people: np.ndarray, person: int, least: Ints, contested: int) -> Divider:
        """Return the quota for these whole numbers of people, of which ``person`` make one."""
        return Divider(int(people.sum()), contested, np.zeros(len(people), dtype=bool))

    def cells(self, contested: int, people: Mapping[int, Fraction]) -> tuple[Cell, Collection[int]]:
        whole, person = in_whole_numbers(people.values())
        found = self.divider(whole, person, np.array(list(map(self.least, people))), contested)
        quota = Fraction(found.people, found.seats * person)
        aside = set(itertools.compress(people, found.aside))
        return lambda population, seat: population / quota - (seat - 1), aside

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
        return Assertions(np.broadcast_to(members, dense.shape), dense, found.constant, short=found)

    def to_gain(self, allocation: Allocation) -> list[Distance | None]:
        return self._distances(allocation, 1, [2**62] * len(allocation.populations))

    def to_lose(self, allocation: Allocation, limits: Sequence[int]) -> list[Distance | None]:
        return self._distances(allocation, -1, limits)

    def _distances(
        self, allocation: Allocation, sign: int, limits: Sequence[int]
    ) -> list[Distance | None]:
        """Return the people to add (``sign`` 1) or take (−1), with all cells scaled to integers."""
        members = list(allocation.won)
        house = sum(allocation.won.values())
        least = np.array(list(map(self.least, members)), dtype=np.int64)
        exact, person = in_whole_numbers(allocation.populations[s] for s in members)
        before = int(exact.sum())
        quick = np.minimum(exact, _FITS).astype(np.int64)
        cells_won = allocation.cells_won[allocation.members]
        room = self.room_to_move(allocation)

        def rival(own: int, change: int) -> int | None:
            """Return who gives or takes a seat, if so many more people move one."""
            seat = allocation.won[members[own]] + (sign > 0)
            fits = (house + 1) * (before + abs(change) * person + house * person) < _FITS
            people = (quick if fits else exact).copy()
            people[own] += change * person
            if not people.any():
                return None
            step, scale, aside = self.divider(people, person, least, house)
            # How far each first cell stands above this seat's, and how many cells are ahead of it.
            height = scale * (people - people[own]) + (seat - 1) * step
            ahead = np.where(aside, least, np.maximum((height - (sign < 0)) // step + 1, least))
            others = np.arange(len(people)) != own
            wins = ahead[others].sum() <= house - seat and not aside[own]
            if wins != (sign > 0):
                return None
            if sign > 0:  # the highest cell below this seat's
                rivals = np.flatnonzero(others & (~aside | (cells_won > least)))
                return int(rivals[np.argmax((height - step * ahead)[rivals])])
            rivals = np.flatnonzero(others & (ahead > least))  # the lowest cell above it
            return int(rivals[np.argmin((height - step * (ahead - 1))[rivals])])

        def distance(own: int) -> Distance | None:
            if not (room.gain if sign > 0 else room.lose)[members[own]]:
                return None
            count = fewest(lambda n: rival(own, sign * n) is not None, limits[members[own]])
            return Distance(count, members[rival(own, sign * count) or 0]) if count else None

        found = {s: distance(own) for own, s in enumerate(members)}
        return [found.get(s) for s in range(len(allocation.populations))]


def in_whole_numbers(people: Iterable[Fraction]) -> tuple[np.ndarray, int]:
    """Return populations as exact integers, and how many of those make a person."""
    counts = list(people)
    person = math.lcm(*(count.denominator for count in counts))
    return np.array([int(count * person) for count in counts], dtype=object), person
