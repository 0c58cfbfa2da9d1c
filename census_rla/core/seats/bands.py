"""Seats by population band, as many laws give them to a council."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import Allocation, Distance, Official, SeatClaims
from census_rla.core.seats.single import EachAlone


class Bands(EachAlone):
    """The mark of a seat is half a person below the first band that has it."""

    own_settings = ("bands",)

    def __init__(self, law: SeatLaw) -> None:
        if not law.bands:
            raise refusal("settings-missing", reason="--method bands", names=["bands"])
        super().__init__(law)
        bands = np.array([band.split(":") for band in law.bands.split(",")], dtype=np.int64)
        self._starts: Ints = bands[:, 0]
        self._seats: Ints = bands[:, 1]

    def _held(self, district: int, seats: int) -> int:
        return min(max(seats, self.law.minimum(district)), self.law.maximum(district))

    def least(self, district: int) -> int:
        return self._held(district, int(self._seats[0]))

    def most(self, district: int) -> int:
        return self._held(district, int(self._seats[-1]))

    def describe(self) -> Finding:
        return Finding("house-from-bands", bands=list(zip(self._starts, self._seats)))

    def allocate(self, counts: Sequence[Fraction | int], official: Official = None) -> Allocation:
        """A population exactly on an edge, which only a constant can give, is in the upper band."""
        people = tuple(map(Fraction, counts))
        starts = self._starts.tolist()
        seats = self._seats.tolist()
        won = {}
        tied = []
        for s in self.law.members(len(people)):
            whole, rest = divmod(
                2 * people[s].numerator + people[s].denominator, 2 * people[s].denominator
            )
            band = bisect_right(starts, whole) - 1  # that of P + ½
            won[s] = self._held(s, seats[band])
            if (whole, rest) == (starts[band], 0) and self._held(s, seats[band - 1]) < won[s]:
                tied.append(s)
        return Allocation(self, people, won, tuple(tied))

    def _band_with(self, seats: Ints) -> Ints:
        """Return the first band that has at least so many seats."""
        return np.searchsorted(self._seats, seats)

    def _reached(self, allocation: Allocation, districts: Ints, band: Ints) -> Ints:
        """Return the seats of districts in a band, within their bounds."""
        won = allocation.cells_won[districts]
        least = won - allocation.above_least[districts]
        return np.clip(self._seats[band], least, won + allocation.below_most[districts])

    def following(self, allocation: Allocation) -> Ints:
        won = allocation.cells_won
        band = np.minimum(self._band_with(won + 1), len(self._seats) - 1)
        return self._reached(allocation, np.arange(len(won)), band)

    def at_least(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        districts = np.flatnonzero((allocation.above_least > k) & subjects)
        band = self._band_with(allocation.cells_won[districts] - k)
        return SeatClaims.keeps(allocation, districts, self._reached(allocation, districts, band))

    def at_most(self, allocation: Allocation, k: int, subjects: Bools | bool) -> SeatClaims:
        districts = np.flatnonzero((allocation.below_most > k) & subjects)
        band = self._band_with(allocation.cells_won[districts] + k + 1)
        seats = self._reached(allocation, districts, band)
        return SeatClaims.does_not_gain(allocation, districts, seats)

    def range_claims(
        self, allocation: Allocation, tolerance: int, moved: Ints, *, gains: bool
    ) -> Iterator[tuple[SeatClaims, Ints]]:
        """Take each edge once."""
        members = allocation.members
        won = allocation.cells_won[members]
        parts = []
        moves = []
        for band in range(1, len(self._seats)):
            below, above = (
                self._reached(allocation, members, 0 * won + b) for b in (band - 1, band)
            )
            move = above - won if gains else won - below
            rows = (below < above) & (move > moved[members])
            make = SeatClaims.does_not_gain if gains else SeatClaims.keeps
            parts.append(make(allocation, members[rows], above[rows]))
            moves.append(move[rows])
        if parts:
            yield SeatClaims.join(parts), np.concatenate(moves)

    def marks(self, claims: SeatClaims) -> Floats:
        band = self._band_with(claims.donor_seat + claims.recipient_seat)
        return np.asarray(self._starts[band] - 0.5)

    def name(self, claims: SeatClaims, row: int, names: Sequence[str], pair: str) -> Finding:
        said = super().name(claims, row, names, pair).values
        return Finding("claim-of-band", **said)

    def to_gain(self, allocation: Allocation) -> list[Distance | None]:
        claims = self.at_most(allocation, 0, True)
        return self._distances(claims, [2**62] * len(allocation.populations))

    def to_lose(self, allocation: Allocation, limits: Sequence[int]) -> list[Distance | None]:
        return self._distances(self.at_least(allocation, 0, True), limits)

    def _distances(self, claims: SeatClaims, limits: Sequence[int]) -> list[Distance | None]:
        people = claims.allocation.populations
        found: list[Distance | None] = [None] * len(people)
        for s, mark in zip(claims.subject.tolist(), self.marks(claims).tolist()):
            count = abs(2 * people[s] - round(2 * mark)) // 2 + 1
            found[s] = Distance(count, None) if count <= limits[s] else None
        return found
