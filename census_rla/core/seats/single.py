"""Rules under which each district's seats follow from its own population, and no seat is taken
from another. The house then has whatever size they add up to."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from census_rla.base.findings import Finding
from census_rla.core.arrays import Floats
from census_rla.core.assertions import Assertions
from census_rla.core.seats.rule import NOBODY, Allocation, Room, SeatClaims, SeatRule

MOST_SINGLE = 20_000


class EachAlone(SeatRule):
    """A claim says that one district lies above a mark, or below one. Proof: "Quotas and bands"."""

    fixed_house = False
    in_pairs = False
    most_districts = MOST_SINGLE

    def room_to_move(self, allocation: Allocation) -> Room:
        return Room(allocation.above_least, allocation.below_most)

    def exact_claims(self, allocation: Allocation) -> SeatClaims:
        return SeatClaims.join(
            [side(allocation, 0, True) for side in (self.at_least, self.at_most)]
        )

    def necessary_claims(self, allocation: Allocation) -> SeatClaims:
        return self.exact_claims(allocation)

    @abstractmethod
    def marks(self, claims: SeatClaims) -> Floats:
        """Return the population from which on a district has the seat that each claim names."""

    def assertions(self, claims: SeatClaims) -> Assertions:
        """Return P − mark > 0 for a seat that is kept, and the opposite for one not gained."""
        sign = np.where(claims.donor == NOBODY, -1.0, 1.0)
        districts = len(claims.allocation.populations)
        # The tests are quickest on pairs, so any second district joins with a weight of 0.
        members = np.column_stack([claims.subject, (claims.subject + 1) % districts])
        weights = np.column_stack([sign, 0 * sign])
        return Assertions(
            members[:, :districts], weights[:, :districts], -sign * self.marks(claims)
        )

    def name(self, claims: SeatClaims, row: int, names: Sequence[str], pair: str) -> Finding:
        return self.name_alone(claims, row, names)
