"""What every seat rule gives: its seats, and linear claims that imply them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from census_rla.base.findings import Finding
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions

_BLOCK = 100_000
_TILE = 256

Official = Sequence[int | None] | None


@dataclass(frozen=True)
class SeatLaw:
    """The settings of a seat rule.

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


class Room(NamedTuple):
    """The most seats that each district could lose, and could gain."""

    lose: Ints
    gain: Ints


class Distance(NamedTuple):
    """The fewest whole people that move a seat outright (a tie is not a move), and the rival."""

    people: int
    rival: int


class SeatRule(ABC):
    """How populations, or votes, become seats. docs/proofs.md, "Assertions", has the claims."""

    def __init__(self, law: SeatLaw) -> None:
        self.law = law

    @abstractmethod
    def allocate(self, counts: Sequence[Fraction | int], official: Official = None) -> "Allocation":
        """Give the seats, in exact arithmetic. ``official`` seats settle a tie."""

    @abstractmethod
    def describe(self) -> Finding:
        """Say what the audit takes the rule to be."""

    @abstractmethod
    def room_to_move(self, allocation: "Allocation") -> Room:
        """Return how far any other populations could move each district's seats."""

    @abstractmethod
    def exact_claims(self, allocation: "Allocation") -> "SeatClaims":
        """Return claims that together imply the seats."""

    @abstractmethod
    def necessary_claims(self, allocation: "Allocation") -> "SeatClaims | None":
        """Return claims of which each follows from the seats, if the rule has such."""

    @abstractmethod
    def at_least(self, allocation: "Allocation", k: int, subjects: Bools | bool) -> "SeatClaims":
        """Return claims that give each of the ``subjects`` at least its seats less ``k``."""

    @abstractmethod
    def at_most(self, allocation: "Allocation", k: int, subjects: Bools | bool) -> "SeatClaims":
        """Return claims that give each of the ``subjects`` at most its seats plus ``k``."""

    @abstractmethod
    def assertions(self, claims: "SeatClaims") -> Assertions:
        """Return the weights and the constant of each claim."""

    @abstractmethod
    def to_gain(self, allocation: "Allocation") -> list[Distance | None]:
        """Return the people who, added to one district alone, would gain it a seat."""

    @abstractmethod
    def to_lose(self, allocation: "Allocation", limits: Sequence[int]) -> list[Distance | None]:
        """Return the people, up to each district's limit, without whom it would lose a seat."""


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
        law = self.rule.law
        return [
            self.won[s] + law.base_seats if s in self.won else law.fixed_seats[s]
            for s in range(len(self.populations))
        ]

    @property
    def members(self) -> Ints:
        """The districts that take part."""
        return np.array(list(self.won), dtype=np.int64)

    @property
    def cells_won(self) -> Ints:
        """r: the cells of every district, and 0 where its seats are fixed."""
        return np.array([self.won.get(s, 0) for s in range(len(self.populations))])

    @property
    def tied(self) -> list[int]:
        """Every district in the tie for the last seat."""
        return sorted((*self.tied_winners, *self.tied_losers))

    def claims(self, tolerance: int = 0) -> "SeatClaims":
        """Return claims that together put every district within ``tolerance`` seats."""
        if tolerance == 0:
            return self.rule.exact_claims(self)
        sides = (self.rule.at_least, self.rule.at_most)
        return SeatClaims.join([side(self, tolerance, True) for side in sides])


@dataclass(frozen=True)
class SeatClaims:
    """Claims that a donor's seat outranks a recipient's, one to a row.

    ``subject`` is the district whose seats a claim of ``at_least`` or ``at_most`` bounds.
    """

    allocation: Allocation
    donor: Ints
    donor_seat: Ints
    recipient: Ints
    recipient_seat: Ints
    subject: Ints

    def _columns(self) -> list[Ints]:
        return [self.donor, self.donor_seat, self.recipient, self.recipient_seat, self.subject]

    def __len__(self) -> int:
        return len(self.donor)

    def __getitem__(self, rows: Ints | Bools | slice) -> "SeatClaims":
        return SeatClaims(self.allocation, *(column[rows] for column in self._columns()))

    @classmethod
    def join(cls, parts: "list[SeatClaims]") -> "SeatClaims":
        """Put lists of claims about one allocation one after another."""
        columns = zip(*(part._columns() for part in parts))
        return cls(parts[0].allocation, *map(np.concatenate, columns))

    def assertions(self) -> Assertions:
        """Return these claims as weights and constants."""
        return self.allocation.rule.assertions(self)

    def blocks(self) -> Iterator[tuple[slice, Assertions]]:
        """Yield the assertions in blocks of bounded size."""
        for start in range(0, len(self), _BLOCK):
            rows = slice(start, start + _BLOCK)
            yield rows, self[rows].assertions()

    def tiles(self, rows: Ints) -> list[Ints]:
        """Split rows into parts of bounded size. Each names few districts, which is quicker."""
        if len(rows) <= _BLOCK:
            return [rows]
        across = self.recipient.max() // _TILE + 1
        tile = self.donor[rows] // _TILE * across + self.recipient[rows] // _TILE
        order = np.argsort(tile.astype(np.uint16), kind="stable")
        return np.split(rows[order], np.flatnonzero(np.diff(tile[order])) + 1)

    def margins(self, populations: Floats) -> Floats:
        """Return each claim's margin on these populations."""
        return np.concatenate([[], *(one.margins(populations) for _, one in self.blocks())])

    def margins_in_people(self, populations: Floats) -> Floats:
        """Return those margins over max|w|."""
        parts = (one.margins_in_people(populations) for _, one in self.blocks())
        return np.concatenate([[], *parts])

    def tied(self) -> Bools:
        """Mark the claims between two cells of the tie for the last seat."""
        won = self.allocation.cells_won
        return np.asarray(
            np.isin(self.donor, self.allocation.tied_winners)
            & np.isin(self.recipient, self.allocation.tied_losers)
            & (self.donor_seat == won[self.donor])
            & (self.recipient_seat == won[self.recipient] + 1)
        )
