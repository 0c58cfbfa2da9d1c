"""A divisor rule's seats as two claims for each district: it keeps a seat, and it gains none."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from census_rla.base.findings import Finding
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.ranking import Ranking, Sides, crossings
from census_rla.core.risk.joint import QS, House
from census_rla.core.seats.divisor import DivisorRule
from census_rla.core.seats.rule import NOBODY, Allocation, SeatClaims

_MOST_DISTRICTS = 500
# The crossings that are tested at a time.
_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class JointAssertions(Assertions):
    """Claims for the joint test. Their weights are those of the crossing that would move a seat
    first, which serve for margins and estimates, and never for a risk."""

    house: House = field(kw_only=True)
    sides: Sides = field(kw_only=True)

    def __getitem__(self, rows: Ints | Bools | slice) -> "JointAssertions":
        linear = super().__getitem__(rows)
        return JointAssertions(**vars(linear), house=self.house, sides=self.sides.rows(rows))

    def in_blocks(self) -> list[Ints]:
        """Split the rows into parts whose crossings fit in memory together."""
        size = _sides_at_once(len(self.house.least))
        return np.split(np.arange(len(self)), range(size, len(self), size))

    def are_false(self, truth: Floats) -> Bools:
        return nearest(self.house, self.sides, truth).least_margins(truth) <= 0


def _sides_at_once(districts: int) -> int:
    return _AT_ONCE // (sum(QS) * districts)


def _first_crossings(house: House, sides: Sides, P: Floats) -> tuple[Ints, Bools]:
    """Return by side and rival the cell for q = 1, and whether there is one."""
    rankings = Ranking(house, P, gaining=False), Ranking(house, P, gaining=True)
    cell, exists, _ = crossings(house, sides, rankings, 1)
    return cell[:, :, 0], exists[:, :, 0]


def nearest(house: House, sides: Sides, P: Floats) -> Assertions:
    """Return each side's crossing for q = 1 that has the fewest people to spare."""
    cell, exists = _first_crossings(house, sides, P)
    sign = np.where(sides.gaining, -1, 1)[:, None]
    w_a = house.w[sides.i, None]
    w_b = house.w[cell]
    people = sign * (w_a * P[sides.a, None] - w_b * P) / np.maximum(w_a, w_b)
    b = np.where(exists, people, np.inf).argmin(axis=1)
    weights = sign * np.column_stack([w_a, -w_b[np.arange(len(b)), b]])
    return Assertions(np.column_stack([sides.a, b]), weights, np.zeros(len(b)))


class Jointly(DivisorRule):
    """The joint test's claims about a divisor rule's seats."""

    in_pairs = False

    def of(self, allocation: Allocation) -> Allocation:
        """Return the same seats under this rule."""
        self.require_few(len(allocation.populations), _MOST_DISTRICTS)
        return replace(allocation, rule=self)

    def house(self, allocation: Allocation) -> House:
        """Return the cells as the test takes them."""
        won = allocation.cells_won
        R = int(won.sum())
        bounds = won - allocation.above_least, won + allocation.below_most
        return House(R, self.reciprocals(R + 2 * max(QS)), *bounds, self.listed)

    def block_size(self, allocation: Allocation) -> int:
        return _sides_at_once(len(allocation.populations))

    def exact_claims(self, allocation: Allocation) -> SeatClaims:
        return SeatClaims.join(
            [side(allocation, 0, True) for side in (self.at_least, self.at_most)]
        )

    def at_least(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        return self.keeping(allocation, k, subjects)

    def at_most(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        return self.not_gaining(allocation, k, subjects)

    def assertions(self, claims: SeatClaims) -> JointAssertions:
        house = self.house(claims.allocation)
        sides = _sides(claims)
        linear = nearest(house, sides, np.array(claims.allocation.populations, dtype=float))
        return JointAssertions(**vars(linear), house=house, sides=sides)

    def name(self, claims: SeatClaims, row: int, names: Sequence[str], pair: str) -> Finding:
        return self.name_alone(claims, row, names)

    def as_pairs(self, claims: SeatClaims, seats: Allocation) -> tuple[SeatClaims, Ints]:
        """Return each side's crossings for q = 1, one for each rival."""
        sides = _sides(claims)
        P = np.array(seats.populations, dtype=float)
        cells, exists = _first_crossings(self.house(seats), sides, P)
        row, b = np.nonzero(exists)
        a, i, gaining = sides.rows(row)
        own = np.array([a, i])
        rival = np.array([b, cells[row, b]])
        donor, donor_seat = np.where(gaining, rival, own)
        recipient, recipient_seat = np.where(gaining, own, rival)
        return SeatClaims(seats, donor, donor_seat, recipient, recipient_seat, a), row

    def rivals(self, claims: SeatClaims) -> dict[str, list[Any]]:
        """Return by side the ``crossings`` that would fail it, and the closest ``rivals``."""
        house = self.house(claims.allocation)
        P = np.array(claims.allocation.populations, dtype=float)
        ranking = Ranking(house, P, gaining=False)
        found: dict[str, list[Any]] = {"crossings": [], "rivals": []}
        for a, i, gaining in zip(*_sides(claims)):
            others = ranking.owners != a
            ahead = ranking.heights[others] > P[a] * house.w[i]
            owners = ranking.owners[others]
            needed = int(ahead.sum() - house.R + i if gaining else house.R - i + 1 - ahead.sum())
            contested = np.isfinite(ranking.heights[others])
            line = owners[ahead & contested][::-1] if gaining else owners[~ahead]
            needed = max(needed, 1)
            found["crossings"].append(needed)
            found["rivals"].append(list(dict.fromkeys(line[: needed + 2].tolist())))
        return found


def _sides(claims: SeatClaims) -> Sides:
    return Sides(claims.subject, claims.donor_seat + claims.recipient_seat, claims.donor == NOBODY)
