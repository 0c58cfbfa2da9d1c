"""Hamilton's rule where districts under their minimum are set aside, and the quota is redone.

With S set aside, Q_S is the other districts' people over the seats that are left to them.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from census_rla.base.findings import Finding
from census_rla.core.arrays import Bools, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.seats.hamilton import Divider, Hamilton, in_whole_numbers
from census_rla.core.seats.rule import EVERYONE, NOBODY, Allocation, Official, SeatClaims

_MOST_LOOSE = 3
# Each claim has a weight for every district.
_MOST_DISTRICTS = 200


class Placing(NamedTuple):
    """Which districts the census sets ``aside``, and those that may lie on either side.

    In case c, the ``loose`` districts whose bit of c is set lie on the other side.
    """

    aside: Bools
    loose: Ints

    def in_case(self, case: int) -> Bools:
        """Return S."""
        aside = self.aside.copy()
        aside[self.loose] ^= (case >> np.arange(len(self.loose))) % 2 == 1
        return aside


class Repeated(Hamilton):
    """Claims that fix S, and pairs under its quota. Proof: "A minimum under Hamilton's rule"."""

    in_pairs = False
    # The most that the law adds to a quota.
    rounding = 0

    def allocate(self, counts: Sequence[Fraction | int], official: Official = None) -> Allocation:
        self.require_few(len(counts), _MOST_DISTRICTS)
        return super().allocate(counts, official)

    def divider(self, people: np.ndarray, person: int, least: Ints, contested: int) -> Divider:
        aside = np.zeros(len(people), dtype=bool)
        while True:
            total = int(people[~aside].sum())
            seats = contested - int(least[aside].sum())
            if self.rounding:
                total = (total // (seats * person) + 1) * person
                seats = 1
            under = ~aside & (people * seats < least.astype(people.dtype) * total)
            # Only a rounded quota among a few people could put them all under it.
            if not under.any() or (under | aside).all():
                return Divider(total, seats, aside)
            aside = aside | under

    def _lines(self, allocation: Allocation, placing: Placing) -> SeatClaims:
        """Return the claims that districts stay under the line of their minimum, or over it."""
        least = allocation.cells_won - allocation.above_least
        bound = (least > 0) & ~np.isin(np.arange(len(least)), placing.loose)
        under = np.flatnonzero(bound & placing.aside)
        over = np.flatnonzero(bound & ~placing.aside)
        claims = SeatClaims.join(
            [
                SeatClaims.does_not_gain(allocation, under, least[under]),
                SeatClaims.keeps(allocation, over, least[over]),
            ]
        )
        return self._in_each_case(replace(claims, subject=np.full(len(claims), EVERYONE)), placing)

    def _pairs(self, claims: SeatClaims, placing: Placing) -> SeatClaims:
        """Keep the pairs whose recipient may take part, in each case that they need."""
        may_take_part = ~placing.aside[claims.recipient] | np.isin(claims.recipient, placing.loose)
        return self._in_each_case(claims[may_take_part], placing)

    def _in_each_case(self, claims: SeatClaims, placing: Placing) -> SeatClaims:
        """Repeat the claims that another placing's quota could harm.

        Unrounded, the true quota is the highest of all cases. Rounded, it may be that of any.
        """
        times = claims.donor_seat - claims.recipient_seat
        harmed = claims[times != 0 if self.rounding else times > 0]
        cases = range(1, 2 ** len(placing.loose))
        return SeatClaims.join(
            [claims, *(replace(harmed, case=np.full(len(harmed), c)) for c in cases)]
        )

    def placing(self, allocation: Allocation) -> Placing:
        """Return S, and as loose those at their minimum whose line is narrower than every pair."""
        members = allocation.members
        whole, person = in_whole_numbers(allocation.populations[s] for s in members)
        least = (allocation.cells_won - allocation.above_least)[members]
        aside = np.zeros(len(allocation.populations), dtype=bool)
        aside[members] = self.divider(whole, person, least, sum(allocation.won.values())).aside
        strict = Placing(aside, np.zeros(0, dtype=np.int64))
        people = np.array(allocation.populations, dtype=float)
        lines = self._lines(allocation, strict)
        pairs = self._pairs(super().at_least(allocation, 0, True), strict)
        of_lines = self._weights(lines, strict).margins_in_people(people)
        narrowest = self._weights(pairs, strict).margins_in_people(people).min(initial=np.inf)
        district = np.maximum(lines.donor, lines.recipient)
        rows = np.flatnonzero((of_lines < narrowest) & (allocation.above_least[district] == 0))
        rows = rows[np.argsort(of_lines[rows], kind="stable")][:_MOST_LOOSE]
        return Placing(aside, district[rows])

    def common_claims(self, allocation: Allocation) -> SeatClaims:
        if not self.room_to_move(allocation).lose.any():
            return super().common_claims(allocation)
        return self._lines(allocation, _placing(self, allocation))

    def exact_claims(self, allocation: Allocation) -> SeatClaims:
        return SeatClaims.join([self.at_least(allocation, 0, True), self.common_claims(allocation)])

    def necessary_claims(self, allocation: Allocation) -> None:
        """Another S could give the same seats."""

    def at_least(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        claims = super().at_least(allocation, k, subjects)
        return self._pairs(claims, _placing(self, allocation)) if claims else claims

    def at_most(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        claims = super().at_most(allocation, k, subjects)
        return self._pairs(claims, _placing(self, allocation)) if claims else claims

    def assertions(self, claims: SeatClaims) -> Assertions:
        if not claims:
            return Assertions.from_matrix(np.zeros((0, len(claims.allocation.populations))))
        return self._weights(claims, _placing(self, claims.allocation))

    def _weights(self, claims: SeatClaims, placing: Placing) -> Assertions:
        """Return P_donor − P_recipient − (a − b)·Q_S > 0, with a seat of 0 for NOBODY."""
        allocation = claims.allocation
        districts = np.arange(len(allocation.populations))
        least = allocation.cells_won - allocation.above_least
        cases = np.array([placing.in_case(case) for case in range(2 ** len(placing.loose))])
        left = allocation.cells_won.sum() - cases @ least
        shares = (~cases & np.isin(districts, allocation.members))[claims.cases]
        seats = left[claims.cases, None]
        times = claims.donor_seat - claims.recipient_seat
        own = 1 * (districts == claims.donor[:, None]) - (districts == claims.recipient[:, None])
        weights = (seats * own - times[:, None] * shares) / seats
        return Assertions.from_matrix(weights, -1.0 * self.rounding * times.clip(0))

    def name(self, claims: SeatClaims, row: int, names: Sequence[str], pair: str) -> Finding:
        placing = _placing(self, claims.allocation)
        aside = placing.in_case(int(claims.cases[row]))
        moved = np.flatnonzero(aside != placing.aside).tolist()
        said: str | Finding = pair
        if claims.subject[row] == EVERYONE:
            district = names[int(max(claims.donor[row], claims.recipient[row]))]
            said = Finding("claim-of-line", district=district, under=claims.donor[row] == NOBODY)
        return Finding("claim-in-case", claim=said, moved=[(names[s], aside[s]) for s in moved])


class Swiss(Repeated):
    """The repeated rule, with each quota raised to the next whole number above it."""

    rounding = 1


_placing = lru_cache(maxsize=4)(Repeated.placing)
