"""Rules that give a house of fixed size to the highest cells, and their claims about pairs."""

import heapq
from abc import abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.core.arrays import Bools, Ints
from census_rla.core.seats.rule import Allocation, Official, Room, SeatClaims, SeatRule

# The cell of a district's i-th seat, from its population and i.
Cell = Callable[[Fraction, int], Fraction]


class HighestCells(SeatRule):
    """Each district has a cell for its i-th seat, and the R highest win. Proof: "Assertions"."""

    outright = 0  # the cells that a district wins whatever its population

    @abstractmethod
    def cells(self, contested: int, total: Fraction) -> Cell:
        """Return what orders the cells, given R and the people of the districts that take part."""

    def require_cell(self, seat: int) -> None:
        """Refuse a rule that has no cell for this seat."""

    def describe(self) -> Finding:
        return Finding("house-of-fixed-size", seats=self.law.seats)

    def allocate(self, counts: Sequence[Fraction | int], official: Official = None) -> Allocation:
        """A tie goes to the districts that ``official`` favours, and otherwise to the earliest."""
        law = self.law
        people = tuple(map(Fraction, counts))
        members = [s for s in range(len(people)) if s not in law.fixed_seats]
        contested = law.seats - sum(law.fixed_seats.values()) - law.base_seats * len(members)
        open_seats = contested - self.outright * len(members)
        total = sum((people[s] for s in members), Fraction(0))
        if open_seats < 0:
            raise refusal("too-few-seats", seats=law.seats, needed=law.seats - open_seats)
        if open_seats and not members:
            raise refusal("seats-left-over", seats=open_seats)
        if members and total == 0:
            raise refusal("no-population")
        won = dict.fromkeys(members, self.outright)
        if not open_seats:
            return Allocation(self, people, won)
        cell = self.cells(contested, total)

        def next_in_line(s: int) -> tuple[Fraction, bool, int]:
            wanted = official[s] if official else None
            satisfied = wanted is not None and won[s] + law.base_seats >= wanted
            return -cell(people[s], won[s] + 1), satisfied, s

        self.require_cell(self.outright + 1)
        queue = sorted(map(next_in_line, members))
        for left in reversed(range(open_seats)):
            winner = queue[0][2]
            won[winner] += 1
            if left or won[winner] < contested:
                self.require_cell(won[winner] + 1)
            heapq.heapreplace(queue, next_in_line(winner))
        last = cell(people[winner], won[winner])
        losers = tuple(s for s in members if s != winner and cell(people[s], won[s] + 1) == last)
        winners = (s for s in members if won[s] > self.outright and cell(people[s], won[s]) == last)
        return Allocation(self, people, won, tuple(winners) if losers else (), losers)

    def room_to_move(self, allocation: Allocation) -> Room:
        takes_part = np.isin(np.arange(len(allocation.populations)), allocation.members)
        lose = (allocation.cells_won - self.outright) * takes_part
        return Room(lose * (len(allocation.won) > 1), (lose.sum() - lose) * takes_part)

    def exact_claims(self, allocation: Allocation) -> SeatClaims:
        """The house is fixed, so the seats are right if no district has lost one."""
        return self.at_least(allocation, 0, True)

    def necessary_claims(self, allocation: Allocation) -> SeatClaims:
        return self.exact_claims(allocation)

    def at_least(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """A subject's cell r − k outranks every other district's next cell."""
        members = allocation.members
        won = allocation.cells_won
        may_lose = (self.room_to_move(allocation).lose > k) & subjects
        donor, recipient = _pairs(members[may_lose[members]], members)
        return SeatClaims(allocation, donor, won[donor] - k, recipient, won[recipient] + 1, donor)

    def at_most(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """Every other district's last cell outranks a subject's cell r + k + 1."""
        return self.ahead_of(allocation, k, (self.room_to_move(allocation).gain > k) & subjects)

    def ahead_of(self, allocation: Allocation, k: int, subjects: Bools) -> SeatClaims:
        """Return the claims of ``at_most``, even for subjects whom the house's size would bound."""
        members = allocation.members
        won = allocation.cells_won
        may_lose = self.room_to_move(allocation).lose > 0
        donor, subject = _pairs(members[may_lose[members]], members[subjects[members]])
        return SeatClaims(allocation, donor, won[donor], subject, won[subject] + k + 1, subject)


def _pairs(donors: Ints, recipients: Ints) -> tuple[Ints, Ints]:
    donor = np.repeat(donors, len(recipients))
    recipient = np.tile(recipients, len(donors))
    return donor[donor != recipient], recipient[donor != recipient]


def fewest(changes: Callable[[int], bool], limit: int = 2**62) -> int | None:
    """Return the least positive whole number up to ``limit`` for which a monotone test holds."""
    low = 0
    high = 1
    while not changes(min(high, limit)):
        if high >= limit:
            return None
        low = high
        high *= 8
    high = min(high, limit)
    while high - low > 1:
        middle = (low + high) // 2
        if changes(middle):
            high = middle
        else:
            low = middle
    return high or None
