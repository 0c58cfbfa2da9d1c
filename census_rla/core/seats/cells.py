"""Rules that give a house of fixed size to the highest cells, and their claims about pairs."""

import heapq
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.core.arrays import Bools, Ints
from census_rla.core.seats.rule import Allocation, Official, Room, SeatClaims, SeatRule

# The cell of a district's i-th seat, from its population and i.
Cell = Callable[[Fraction, int], Fraction]


class HighestCells(SeatRule):
    """Each district has a cell for its i-th seat, and the R highest win. Proof: "Assertions"."""

    @abstractmethod
    def cells(self, contested: int, people: Mapping[int, Fraction]) -> tuple[Cell, Collection[int]]:
        """Return what orders the cells, and the districts that are held at their minimum.

        ``contested`` is R, and ``people`` has the districts that take part.
        """

    def require_cell(self, seat: int) -> None:
        """Refuse a rule that has no cell for this seat."""

    def describe(self) -> Finding:
        return Finding("house-of-fixed-size", seats=self.law.seats)

    def allocate(self, counts: Sequence[Fraction | int], official: Official = None) -> Allocation:
        """A tie goes to the districts that ``official`` favours, and otherwise to the earliest."""
        law = self.law
        people = tuple(map(Fraction, counts))
        members = law.members(len(people))
        house = law.seats or 0
        contested = house - sum(law.fixed_seats.values()) - law.base_seats * len(members)
        won = {s: self.least(s) for s in members}
        open_seats = contested - sum(won.values())
        spare = sum(map(self.most, members)) - contested
        if open_seats < 0:
            raise refusal("too-few-seats", seats=house, needed=house - open_seats)
        if open_seats and not members:
            raise refusal("seats-left-over", seats=open_seats)
        if spare < 0:
            raise refusal("maximums-too-low", seats=house, most=house + spare)
        if members and not any(people[s] for s in members):
            raise refusal("no-population")
        if not open_seats:
            return Allocation(self, people, won)
        cell, aside = self.cells(contested, {s: people[s] for s in members})

        def may_gain(s: int) -> bool:
            return won[s] < self.most(s) and s not in aside

        def next_in_line(s: int) -> tuple[Fraction, bool, int]:
            if won[s] < contested:
                self.require_cell(won[s] + 1)
            wanted = official[s] if official else None
            satisfied = wanted is not None and won[s] + law.base_seats >= wanted
            return -cell(people[s], won[s] + 1), satisfied, s

        queue = sorted(map(next_in_line, filter(may_gain, members)))
        for _ in range(open_seats):
            winner = heapq.heappop(queue)[2]
            won[winner] += 1
            if may_gain(winner):
                heapq.heappush(queue, next_in_line(winner))
        last = cell(people[winner], won[winner])
        losers = tuple(sorted(s for height, _, s in queue if s != winner and -height == last))
        winners = (s for s in won if won[s] > self.least(s) and cell(people[s], won[s]) == last)
        return Allocation(self, people, won, tuple(winners) if losers else (), losers)

    def room_to_move(self, allocation: Allocation) -> Room:
        """What one district loses, the others must have room for, and the other way round."""
        lose = allocation.above_least
        gain = allocation.below_most
        return Room(np.minimum(lose, gain.sum() - gain), np.minimum(gain, lose.sum() - lose))

    def exact_claims(self, allocation: Allocation) -> SeatClaims:
        """The house is fixed, so the seats are right if no district has lost one."""
        return self.at_least(allocation, 0, True)

    def necessary_claims(self, allocation: Allocation) -> SeatClaims | None:
        return self.exact_claims(allocation)

    def at_least(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """A subject's cell r − k outranks every next cell that is within a maximum."""
        members = allocation.members
        won = allocation.cells_won
        may_lose = (self.room_to_move(allocation).lose > k) & subjects
        may_gain = allocation.below_most > 0
        donor, recipient = _pairs(members[may_lose[members]], members[may_gain[members]])
        return SeatClaims(allocation, donor, won[donor] - k, recipient, won[recipient] + 1, donor)

    def at_most(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        """Every other last cell above a minimum outranks a subject's cell r + k + 1."""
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
