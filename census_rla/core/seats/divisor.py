"""Divisor rules: the cell of a district's i-th seat is P / d(i)."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from census_rla.base.findings import refusal
from census_rla.core.arrays import Floats
from census_rla.core.assertions import Assertions
from census_rla.core.seats.cells import Cell, HighestCells, fewest
from census_rla.core.seats.law import UNLIMITED
from census_rla.core.seats.rule import Allocation, Distance, SeatClaims

# Squares keep Huntington-Hill rational, and order the other rules' cells as the divisors do.
_SQUARED_DIVISORS: dict[str, Callable[[int], Fraction | int]] = {
    "dhondt": lambda i: i**2,
    "sainte-lague": lambda i: (2 * i - 1) ** 2,
    "modified-sainte-lague": lambda i: Fraction(7, 5) ** 2 if i == 1 else (2 * i - 1) ** 2,
    "huntington-hill": lambda i: i * (i - 1),
    "adams": lambda i: (i - 1) ** 2,
    "dean": lambda i: Fraction(2 * i * (i - 1), 2 * i - 1) ** 2,
    "danish": lambda i: (3 * i - 2) ** 2,
}


class DivisorRule(HighestCells):
    """A named rule, or a list of divisors. A divisor of 0 gives that seat outright."""

    @cached_property
    def outright(self) -> int:
        """1 if the first divisor is 0, and otherwise 0."""
        return int(self.squared_divisor(1) == 0)

    def least(self, district: int) -> int:
        return max(super().least(district), min(self.outright, self.most(district)))

    def squared_divisor(self, seat: int) -> Fraction | int:
        """Return d(seat)². Past the end of a list, its last divisor stands in as a lower bound."""
        if self.law.method in _SQUARED_DIVISORS:
            return _SQUARED_DIVISORS[self.law.method](seat)
        return Fraction(self.law.method.split(",", seat)[:seat][-1]) ** 2

    def _squared_cell(self, population: Fraction, seat: int) -> Fraction:
        return population**2 / self.squared_divisor(seat)

    def cells(self, contested: int, people: Mapping[int, Fraction]) -> tuple[Cell, Collection[int]]:
        return self._squared_cell, ()

    @property
    def listed(self) -> int:
        """How many divisors there are."""
        return UNLIMITED if self.law.method in _SQUARED_DIVISORS else self.law.method.count(",") + 1

    def require_cell(self, seat: int) -> None:
        if seat > self.listed:
            raise refusal("too-few-divisors", needed=seat)

    def reciprocals(self, last: int) -> Floats:
        """Return w(i) = 1/d(i) for i from 0 to ``last``, with 0 where there is no such figure."""
        found = np.zeros(last + 1)
        for seat in range(self.outright + 1, last + 1):
            found[seat] = 1 / math.sqrt(self.squared_divisor(seat))
        return found

    def assertions(self, claims: SeatClaims) -> Assertions:
        """The weights are 1/d(i) on the donor and −1/d(j) on the recipient."""
        last = max(claims.donor_seat.max(initial=0), claims.recipient_seat.max(initial=0))
        reciprocal = self.reciprocals(int(last))
        weights = [reciprocal[claims.donor_seat], -reciprocal[claims.recipient_seat]]
        pairs = np.column_stack([claims.donor, claims.recipient])
        return Assertions(pairs, np.column_stack(weights), np.zeros(len(claims)))

    def to_gain(self, allocation: Allocation) -> list[Distance | None]:
        """A district's next cell must pass the lowest cell that another could lose."""
        people = allocation.populations
        won = allocation.won
        cell = self._squared_cell
        held = sorted((cell(people[s], won[s]), s) for s in won if won[s] > self.least(s))

        def distance(s: int) -> Distance | None:
            for lowest, rival in held:
                if rival != s and allocation.below_most[s]:
                    count = fewest(lambda n: cell(people[s] + n, won[s] + 1) > lowest)  # noqa: B023
                    return Distance(count, rival) if count else None
            return None

        return list(map(distance, range(len(people))))

    def to_lose(self, allocation: Allocation, limits: Sequence[int]) -> list[Distance | None]:
        """A district's last cell must fall below the highest next cell of another."""
        people = allocation.populations
        won = allocation.won
        cell = self._squared_cell
        waiting = sorted((-cell(people[s], won[s] + 1), s) for s in won if won[s] < self.most(s))
        room = self.room_to_move(allocation).lose

        def distance(s: int) -> Distance | None:
            if not room[s]:
                return None
            highest, rival = next(entry for entry in waiting if entry[1] != s)
            count = fewest(lambda n: cell(people[s] - n, won[s]) < -highest, limits[s])
            return Distance(count, rival) if count else None

        return list(map(distance, range(len(people))))
