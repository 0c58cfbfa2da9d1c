"""Seat rules, in exact arithmetic."""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from census_rla.base.errors import SeatError, plural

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


@dataclass(frozen=True)
class SeatRule:
    """How populations, or votes, become seats.

    Attributes
    ----------
    method
        A rule's name, or divisors separated by commas.
    seats
        The whole house.
    min_seats
        Cells that every district wins outright under a divisor rule.
    base_seats
        Seats handed to every district before the rule runs.
    fixed_seats
        Seats, by index, of the districts that take no part in the rule.
    """

    method: str
    seats: int
    min_seats: int = 0
    base_seats: int = 0
    fixed_seats: Mapping[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.is_quota and self.min_seats:
            raise SeatError("quota with minimum")

    @property
    def is_quota(self) -> bool:
        """Whether this is Hamilton's rule, whose cells depend on every district."""
        return self.method == "hamilton"

    @cached_property
    def outright(self) -> int:
        """The cells that a district wins whatever its population."""
        return 0 if self.is_quota else max(self.min_seats, int(self.squared_divisor(1) == 0))

    def squared_divisor(self, seat: int) -> Fraction | int:
        """Return d(seat)². Past the end of a list, its last divisor stands in as a lower bound."""
        if self.method in _SQUARED_DIVISORS:
            return _SQUARED_DIVISORS[self.method](seat)
        return Fraction(self.method.split(",", seat)[:seat][-1]) ** 2

    def cell(self, population: Fraction, seat: int) -> Fraction:
        """Return the square of a divisor rule's cell."""
        return population**2 / self.squared_divisor(seat)


@dataclass(frozen=True)
class Allocation:
    """The seats that a rule gives.

    Attributes
    ----------
    won
        Cells won, by the index of each district that takes part: no base or fixed seats.
    tied_winners, tied_losers
        The districts whose cells tie for the last seats, by whether they got one.
    """

    rule: SeatRule
    populations: tuple[Fraction, ...]
    won: Mapping[int, int]
    tied_winners: tuple[int, ...] = ()
    tied_losers: tuple[int, ...] = ()

    @property
    def seats(self) -> list[int]:
        """Whole seats of every district."""
        return [
            self.won[s] + self.rule.base_seats if s in self.won else self.rule.fixed_seats[s]
            for s in range(len(self.populations))
        ]

    @property
    def contested(self) -> int:
        """R: the seats that the rule hands out."""
        return sum(self.won.values())

    @property
    def tied(self) -> list[int]:
        """Every district in the tie for the last seat."""
        return sorted((*self.tied_winners, *self.tied_losers))

    def can_lose(self, district: int) -> int:
        """Return how many seats a district could lose."""
        return self.won[district] - self.rule.outright if district in self.won else 0


def allocate(
    rule: SeatRule,
    populations: Sequence[Fraction | int],
    official: Sequence[int | None] | None = None,
) -> Allocation:
    """Give the highest cells their seats.

    A tie for the last seat goes to the districts that ``official`` favours, and otherwise to
    the earliest. Either way the result names it.

    Examples
    --------
    >>> allocate(SeatRule("dhondt", 5), [180, 80]).seats
    [4, 1]
    """
    people = tuple(Fraction(population) for population in populations)
    members = [s for s in range(len(people)) if s not in rule.fixed_seats]
    contested = rule.seats - sum(rule.fixed_seats.values()) - rule.base_seats * len(members)
    open_seats = contested - rule.outright * len(members)
    total = sum(people[s] for s in members)
    if open_seats < 0:
        raise SeatError("too few seats", rule.seats, rule.seats - open_seats)
    if open_seats and not members:
        raise SeatError("seats left over", plural(open_seats, "seat"))
    if members and total == 0:
        raise SeatError("nobody")

    def cell(s: int, seat: int) -> Fraction:
        if rule.is_quota:
            return contested * people[s] / total - (seat - 1)
        return rule.cell(people[s], seat)

    won = dict.fromkeys(members, rule.outright)
    if not open_seats:
        return Allocation(rule, people, won)

    def entry(s: int) -> tuple[Fraction, bool, int]:
        wanted = official[s] if official else None
        satisfied = wanted is not None and won[s] + rule.base_seats >= wanted
        return -cell(s, won[s] + 1), satisfied, s

    _require_divisors(rule, rule.outright + 1)
    heap = sorted(entry(s) for s in members)
    for left in reversed(range(open_seats)):
        last, _, s = heap[0]
        won[s] += 1
        if left or won[s] < contested:
            _require_divisors(rule, won[s] + 1)
        heapq.heapreplace(heap, entry(s))

    losers = tuple(t for t in members if t != s and cell(t, won[t] + 1) == -last)
    winners = (t for t in members if won[t] > rule.outright and cell(t, won[t]) == -last)
    return Allocation(rule, people, won, tuple(winners) if losers else (), losers)


def _require_divisors(rule: SeatRule, needed: int) -> None:
    if rule.method not in (*_SQUARED_DIVISORS, "hamilton") and needed > rule.method.count(",") + 1:
        raise SeatError("too few divisors", needed)


def reciprocal_divisors(rule: SeatRule, last_seat: int) -> list[float]:
    """Return 1/d(i) for i = 0 … ``last_seat``, with 0 for the cells won outright."""
    return [
        1 / math.sqrt(rule.squared_divisor(i) or math.inf) if i > rule.outright else 0.0
        for i in range(last_seat + 1)
    ]
