"""A district's seats are P ÷ Q, rounded. Q is fixed, or follows from a pool of districts."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import MAX_SEATS
from census_rla.core.arrays import Bools, Floats
from census_rla.core.assertions import Assertions
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import NOBODY, Allocation, Distance, Official, Room, SeatClaims
from census_rla.core.seats.single import EachAlone

# x: the n-th seat is won from (n − x)·Q people on.
_X = {"nearest": Fraction(1, 2), "up": Fraction(1), "down": Fraction(0)}
# Under a pool, each claim has a weight for every district.
_MOST_POOLED = 500
# A gain has no limit, so ranges take each k only up to about 40, as they would with so many claims.
_LEAST_PER_STEP = 375


class Quota(EachAlone):
    """The mark of the n-th seat is (n − x)·Q."""

    own_settings = ("quota", "quota_seats", "rounding")

    def __init__(self, law: SeatLaw) -> None:
        if (law.quota is None) == (law.quota_seats is None):
            raise refusal("one-quota-needed", both=law.quota is not None)
        super().__init__(law)
        self._rounding = law.rounding or "nearest"
        self._x = _X[self._rounding]

    def _pool(self, districts: int) -> Bools:
        """Mark the districts whose people make the quota."""
        marked = range(districts) if self.law.in_quota is None else sorted(self.law.in_quota)
        return np.isin(np.arange(districts), marked) & (self.law.quota is None)

    def _quota(self, people: Sequence[Fraction]) -> Fraction:
        if self.law.quota_seats is None:
            return Fraction(str(self.law.quota))
        pooled = (p for p, counts in zip(people, self._pool(len(people))) if counts)
        return sum(pooled, Fraction(0)) / self.law.quota_seats

    def describe(self) -> Finding:
        law = self.law
        pool = None if law.in_quota is None else len(law.in_quota)
        said = {"quota": law.quota, "seats": law.quota_seats, "rounding": self._rounding}
        return Finding("house-from-quota", **said, pool=pool)

    def allocate(self, counts: Sequence[Fraction | int], official: Official = None) -> Allocation:
        """Exactly a half is rounded up, unless ``official`` has it otherwise."""
        people = tuple(map(Fraction, counts))
        if self.law.quota is None:
            self.require_few(len(people), _MOST_POOLED)
        quota = self._quota(people)
        if not quota:
            raise refusal("quota-pool-empty")
        won = {}
        winners: list[int] = []
        losers: list[int] = []
        for s in self.law.members(len(people)):
            reach = people[s] / quota + self._x
            seats = math.floor(reach)
            if reach == seats:
                wanted = official[s] if official else None
                fewer = wanted == seats - 1 + self.law.base_seats
                down = self._rounding == "up" or (self._rounding == "nearest" and fewer)
                if self.least(s) < seats <= self.most(s) and not self._is_pool(s, len(people)):
                    (losers if down else winners).append(s)
                seats -= down
            won[s] = min(max(seats, self.least(s)), self.law.maximum(s))
        if max(won.values(), default=0) > MAX_SEATS:
            raise refusal("quota-too-small", most=MAX_SEATS)
        return Allocation(self, people, won, tuple(winners), tuple(losers))

    def _is_pool(self, district: int, districts: int) -> bool:
        """Whether a district makes the quota alone, so that it always has the same seats."""
        return np.flatnonzero(self._pool(districts)).tolist() == [district]

    def most(self, district: int) -> int:
        """A district of the pool cannot have more than the whole pool's seats."""
        law = self.law
        if law.quota_seats is None or (law.in_quota is not None and district not in law.in_quota):
            return law.maximum(district)
        return min(law.maximum(district), max(law.quota_seats, self.least(district)))

    def room_to_move(self, allocation: Allocation) -> Room:
        pool = self._pool(len(allocation.populations))
        may_move = ~pool | (pool.sum() > 1)
        return Room(allocation.above_least * may_move, allocation.below_most * may_move)

    def claims_per_step(self, allocation: Allocation) -> int:
        return max(len(allocation.won), _LEAST_PER_STEP)

    def at_least(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        return self.keeping(allocation, k, subjects)

    def at_most(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        return self.not_gaining(allocation, k, subjects)

    def marks(self, claims: SeatClaims) -> Floats:
        """Under a pool they are in quotas, and not in people."""
        seat = claims.donor_seat + claims.recipient_seat
        return np.asarray((seat - float(self._x)) * (self.law.quota or 1))

    def assertions(self, claims: SeatClaims) -> Assertions:
        if self.law.quota_seats is None:
            return super().assertions(claims)
        seats = self.law.quota_seats
        pool = self._pool(len(claims.allocation.populations))
        own = np.arange(len(pool)) == claims.subject[:, None]
        weights = (seats * own - self.marks(claims)[:, None] * pool) / seats
        return Assertions.from_matrix(np.where(claims.donor == NOBODY, -1, 1)[:, None] * weights)

    def to_gain(self, allocation: Allocation) -> list[Distance | None]:
        return self._distances(allocation, 1, [2**62] * len(allocation.populations))

    def to_lose(self, allocation: Allocation, limits: Sequence[int]) -> list[Distance | None]:
        return self._distances(allocation, -1, limits)

    def _distances(
        self, allocation: Allocation, sign: int, limits: Sequence[int]
    ) -> list[Distance | None]:
        """Return the people to add (``sign`` 1) or take (−1). In the pool, they move Q too."""
        people = allocation.populations
        quota = self._quota(people)
        pool = self._pool(len(people))
        room = self.room_to_move(allocation)
        # A law that rounds up or down says on which side its boundary belongs.
        boundary_moves = self._rounding == ("down" if sign > 0 else "up")
        found: list[Distance | None] = [None] * len(people)
        for s in map(int, np.flatnonzero(room.gain if sign > 0 else room.lose)):
            quotas = allocation.won[s] + (sign > 0) - self._x
            gap = sign * (quotas * quota - people[s])
            each = 1 - quotas * int(pool[s]) / (self.law.quota_seats or 1)
            if each > 0:
                count = max(math.ceil(gap / each) if boundary_moves else gap // each + 1, 1)
                found[s] = Distance(count, None) if count <= limits[s] else None
        return found
