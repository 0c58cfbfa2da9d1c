"""What every seat rule gives: its seats, and linear claims that imply them.

A rule, its allocation and the claims about it are each defined by the other two.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import MAX_DISTRICTS
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.seats.law import SeatLaw

# The donor or the recipient that a claim about one district lacks.
NOBODY = -1
# The subject of a claim on which the seats of all districts rest.
EVERYONE = -1
# The claims to test for one end of the ranges, and how many of them at a time.
_CLAIM_BUDGET = 30_000
_AT_ONCE = 100_000

Official = Sequence[int | None] | None


def steps_to_test(room: int, claims_per_step: int, tolerance: int) -> list[int]:
    """Return the k of "within k seats": all where that is cheap, else the small ones and a few."""
    if room * claims_per_step <= _CLAIM_BUDGET:
        return list(range(room))
    close = max(3, _CLAIM_BUDGET // (2 * claims_per_step))
    steps = {*range(close), tolerance, tolerance + 1, *(close * 3**power for power in range(12))}
    return sorted(step for step in steps if step < room)


class Room(NamedTuple):
    """The most seats that each district could lose, and could gain."""

    lose: Ints
    gain: Ints


class Distance(NamedTuple):
    """The fewest whole people that move a seat outright (a tie is not a move), and any rival."""

    people: int
    rival: int | None


class SeatRule(ABC):
    """How populations, or votes, become seats. docs/proofs.md, "Assertions", has the claims.

    Attributes
    ----------
    fixed_house
        Whether the house has its size whatever the populations are.
    in_pairs
        Whether every claim is that a donor's seat outranks a recipient's, and no more.
    own_settings
        The settings that no other kind of rule takes.
    """

    fixed_house = True
    in_pairs = True
    own_settings: tuple[str, ...] = ()
    most_districts = MAX_DISTRICTS

    def __init__(self, law: SeatLaw) -> None:
        if law.max_seats is not None and law.min_seats > law.max_seats:
            raise refusal(
                "minimum-above-maximum", least=law.min_seats, most=law.max_seats, names=[]
            )
        self.law = law

    def least(self, district: int) -> int:
        """Return the cells that a district wins whatever its population."""
        return self.law.minimum(district)

    def most(self, district: int) -> int:
        """Return the most cells that a district can win."""
        return self.law.maximum(district)

    def require_few(self, districts: int, most: int) -> None:
        """Refuse more districts than this rule's claims can be tested for."""
        if districts > most:
            raise refusal("too-many-for-rule", count=districts, most=most)

    @abstractmethod
    def allocate(self, counts: Sequence[Fraction | int], official: Official = None) -> Allocation:
        """Give the seats, in exact arithmetic. ``official`` seats settle a tie."""

    @abstractmethod
    def describe(self) -> Finding:
        """Say what the audit takes the rule to be."""

    @abstractmethod
    def room_to_move(self, allocation: Allocation) -> Room:
        """Return how far any other populations could move each district's seats."""

    @abstractmethod
    def exact_claims(self, allocation: Allocation) -> SeatClaims:
        """Return claims that together imply the seats."""

    @abstractmethod
    def necessary_claims(self, allocation: Allocation) -> SeatClaims | None:
        """Return claims of which each follows from the seats, if the rule has such."""

    @abstractmethod
    def at_least(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """Return claims that give each of the ``subjects`` at least its seats less ``k``."""

    @abstractmethod
    def at_most(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """Return claims that give each of the ``subjects`` at most its seats plus ``k``."""

    def keeping(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """Return ``at_least`` as one claim for each subject that could lose more than ``k``."""
        districts = np.flatnonzero((self.room_to_move(allocation).lose > k) & subjects)
        return SeatClaims.keeps(allocation, districts, allocation.cells_won[districts] - k)

    def not_gaining(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """Return ``at_most`` likewise."""
        districts = np.flatnonzero((self.room_to_move(allocation).gain > k) & subjects)
        seats = allocation.cells_won[districts] + k + 1
        return SeatClaims.does_not_gain(allocation, districts, seats)

    def name_alone(self, claims: SeatClaims, row: int, names: Sequence[str]) -> Finding:
        """Name such a claim."""
        seat = claims.donor_seat[row] + claims.recipient_seat[row] + self.law.base_seats
        keeps = claims.donor[row] != NOBODY
        return Finding("claim-of-seat", district=names[claims.subject[row]], seat=seat, keeps=keeps)

    def block_size(self, allocation: Allocation) -> int:
        """Return how many claims can be tested at a time."""
        return _AT_ONCE

    def common_claims(self, allocation: Allocation) -> SeatClaims:
        """Return the claims that ``at_least`` and ``at_most`` take for granted."""
        return SeatClaims.keeps(allocation, *np.zeros((2, 0), dtype=np.int64))

    def claims_per_step(self, allocation: Allocation) -> int:
        """Return about how many claims one k of ``at_least`` or ``at_most`` takes."""
        donors = np.count_nonzero(self.room_to_move(allocation).lose)
        return max(int(donors) * (len(allocation.won) - 1), 1)

    def range_claims(
        self, allocation: Allocation, tolerance: int, moved: Ints, *, gains: bool
    ) -> Iterator[tuple[SeatClaims, Ints]]:
        """Yield claims for one end of the ranges, with the move that each allows if it stays open.

        The widest come first. Those at the ``tolerance`` are left out, and so are those that
        could not raise a district's ``moved``, which the caller keeps up to date.
        """
        room = self.room_to_move(allocation)
        most = int((room.gain if gains else room.lose).max())
        claims_of = self.at_most if gains else self.at_least
        per_step = self.claims_per_step(allocation)
        together = max(1, _AT_ONCE // per_step)
        ks = steps_to_test(most, per_step, tolerance)
        # A failure allows all up to the next step, so the highest failure settles a district.
        steps = [step for step in zip(ks, [*ks[1:], most]) if step[0] != tolerance]
        for end in range(len(steps), 0, -together):
            batch = steps[max(end - together, 0) : end]
            parts = [claims_of(allocation, k, moved < following) for k, following in batch]
            if_open = np.repeat([following for _, following in batch], list(map(len, parts)))
            yield SeatClaims.join(parts), if_open

    def as_pairs(self, claims: SeatClaims, seats: Allocation) -> tuple[SeatClaims, Ints]:
        """Return linear claims about the ``seats`` to size a sample by, and each one's own row."""
        return claims, np.arange(len(claims))

    def following(self, allocation: Allocation) -> Ints:
        """Return the cells that each district would have after its least gain."""
        return allocation.cells_won + 1

    def name(self, claims: SeatClaims, row: int, names: Sequence[str], pair: str) -> str | Finding:
        """Name a claim of a rule that is not ``in_pairs``. ``pair`` is its name if it has two."""
        return pair

    @abstractmethod
    def assertions(self, claims: SeatClaims) -> Assertions:
        """Return the weights and the constant of each claim."""

    @abstractmethod
    def to_gain(self, allocation: Allocation) -> list[Distance | None]:
        """Return the people who, added to one district alone, would gain it a seat."""

    @abstractmethod
    def to_lose(self, allocation: Allocation, limits: Sequence[int]) -> list[Distance | None]:
        """Return the people, up to each district's limit, without whom it would lose a seat."""


@dataclass(frozen=True, eq=False)
class Allocation:
    """The seats that a rule gives.

    Attributes
    ----------
    won
        Cells won, by the index of each district that takes part: no base or fixed seats.
    tied_winners, tied_losers
        The districts whose cells tie for the last seats, or that lie exactly on a boundary, by
        whether they got the seat.
    scale
        What the claims' constants are multiplied by, for populations that are deflated.
    """

    rule: SeatRule
    populations: tuple[Fraction, ...]
    won: Mapping[int, int]
    tied_winners: tuple[int, ...] = ()
    tied_losers: tuple[int, ...] = ()
    scale: float = 1.0

    @property
    def seats(self) -> list[int]:
        """Whole seats of every district."""
        law = self.rule.law
        return [
            self.won[s] + law.base_seats if s in self.won else law.fixed_seats[s]
            for s in range(len(self.populations))
        ]

    @cached_property
    def members(self) -> Ints:
        """The districts that take part."""
        return np.array(list(self.won), dtype=np.int64)

    @cached_property
    def cells_won(self) -> Ints:
        """r: the cells of every district, and 0 where its seats are fixed."""
        return np.array([self.won.get(s, 0) for s in range(len(self.populations))])

    @cached_property
    def above_least(self) -> Ints:
        """r − lo, and 0 where the seats are fixed."""
        won = self.won
        districts = range(len(self.populations))
        return np.array([won[s] - self.rule.least(s) if s in won else 0 for s in districts])

    @cached_property
    def below_most(self) -> Ints:
        """hi − r, and 0 where the seats are fixed."""
        won = self.won
        districts = range(len(self.populations))
        return np.array([self.rule.most(s) - won[s] if s in won else 0 for s in districts])

    @property
    def tied(self) -> list[int]:
        """Every district in the tie for the last seat."""
        return sorted((*self.tied_winners, *self.tied_losers))

    def claims(self, tolerance: int = 0) -> SeatClaims:
        """Return claims that together put every district within ``tolerance`` seats."""
        if tolerance == 0:
            return self.rule.exact_claims(self)
        sides = (self.rule.at_least, self.rule.at_most)
        own = [side(self, tolerance, True) for side in sides]
        return SeatClaims.join([*own, self.rule.common_claims(self)])


@dataclass(frozen=True)
class SeatClaims:
    """Claims that a donor's seat outranks a recipient's, or that one of them passes a mark.

    ``subject`` is the district whose seats a claim of ``at_least`` or ``at_most`` bounds. A rule
    that makes a claim once for each of several cases numbers them in ``case``.
    """

    allocation: Allocation
    donor: Ints
    donor_seat: Ints
    recipient: Ints
    recipient_seat: Ints
    subject: Ints
    case: Ints | None = None

    @classmethod
    def keeps(cls, allocation: Allocation, districts: Ints, seats: Ints) -> SeatClaims:
        """Return the claims that these districts each keep a seat, whoever else would get it."""
        nobody = np.full(len(districts), NOBODY)
        return cls(allocation, districts, seats, nobody, 0 * nobody, districts)

    @classmethod
    def does_not_gain(cls, allocation: Allocation, districts: Ints, seats: Ints) -> SeatClaims:
        """Return the claims that these districts each fall short of a seat."""
        nobody = np.full(len(districts), NOBODY)
        return cls(allocation, nobody, 0 * nobody, districts, seats, districts)

    @property
    def cases(self) -> Ints:
        """Each claim's case. 0 is the census' own."""
        return np.zeros(len(self), dtype=np.int64) if self.case is None else self.case

    def _columns(self) -> list[Ints]:
        return [self.donor, self.donor_seat, self.recipient, self.recipient_seat, self.subject]

    def __len__(self) -> int:
        return len(self.donor)

    def __getitem__(self, rows: Ints | Bools | slice) -> SeatClaims:
        donor, i, recipient, j, subject = (column[rows] for column in self._columns())
        case = None if self.case is None else self.case[rows]
        return SeatClaims(self.allocation, donor, i, recipient, j, subject, case)

    @classmethod
    def join(cls, parts: list[SeatClaims]) -> SeatClaims:
        """Put lists of claims about one allocation one after another."""
        columns = zip(*(part._columns() for part in parts))
        donor, i, recipient, j, subject = map(np.concatenate, columns)
        case = None
        if any(part.case is not None for part in parts):
            case = np.concatenate([part.cases for part in parts])
        return cls(parts[0].allocation, donor, i, recipient, j, subject, case)

    def covered(self, tolerance: int) -> tuple[Ints, Ints]:
        """Return each row, in order, with each district whose risk it is a part of."""
        roles = [self.subject] if tolerance else [self.donor, self.recipient]
        rows = np.repeat(np.arange(len(self)), len(roles))
        districts = np.column_stack(roles).ravel()
        common = np.flatnonzero(self.subject == EVERYONE)
        wider = np.zeros(len(self), dtype=bool) if tolerance else self.wider()
        if not (len(common) or (districts == NOBODY).any() or wider.any()):
            return rows, districts
        own = (districts != NOBODY) & (self.subject[rows] != EVERYONE)
        own &= ~wider[rows] | (districts == self.subject[rows])
        members = self.allocation.members
        rows = np.append(rows[own], np.repeat(common, len(members)))
        districts = np.append(districts[own], np.tile(members, len(common)))
        order = np.argsort(rows, kind="stable")
        return rows[order], districts[order]

    def wider(self) -> Bools:
        """Mark the claims that leave their subject room to move, unlike the exact seats' own."""
        allocation = self.allocation
        following = allocation.rule.following(allocation)
        fewer = (self.donor != NOBODY) & (self.donor_seat < allocation.cells_won[self.donor])
        more = (self.recipient != NOBODY) & (self.recipient_seat > following[self.recipient])
        return np.asarray((fewer | more) & (self.subject != EVERYONE))

    def assertions(self) -> Assertions:
        """Return these claims as weights and constants."""
        return self.allocation.rule.assertions(self).deflated(self.allocation.scale)

    def deflated(self, scale: float) -> SeatClaims:
        """Return the same claims about populations that are all multiplied by ``scale``."""
        return (
            self if scale == 1 else replace(self, allocation=replace(self.allocation, scale=scale))
        )

    def blocks(self) -> Iterator[tuple[slice, Assertions]]:
        """Yield the assertions in blocks of bounded size."""
        size = self.allocation.rule.block_size(self.allocation)
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            yield rows, self[rows].assertions()

    def in_parts(self, rows: Ints) -> list[Ints]:
        """Split rows into parts of bounded size."""
        size = self.allocation.rule.block_size(self.allocation)
        return np.split(rows, range(size, len(rows), size))

    def margins(self, populations: Floats) -> Floats:
        """Return each claim's margin on these populations."""
        return np.concatenate([[], *(one.margins(populations) for _, one in self.blocks())])

    def margins_in_people(self, populations: Floats) -> Floats:
        """Return each claim's margin over max|w|."""
        parts = (one.margins_in_people(populations) for _, one in self.blocks())
        return np.concatenate([[], *parts])

    def tied(self) -> Bools:
        """Mark the claims that the census meets exactly: those about the seats of a tie."""
        allocation = self.allocation
        won = allocation.cells_won
        last = np.isin(self.donor, allocation.tied_winners) & (self.donor_seat == won[self.donor])
        following = allocation.rule.following(allocation)[self.recipient]
        next_ = np.isin(self.recipient, allocation.tied_losers) & (self.recipient_seat == following)
        both = (last | (self.donor == NOBODY)) & (next_ | (self.recipient == NOBODY))
        return np.asarray(both & (self.subject != EVERYONE))
