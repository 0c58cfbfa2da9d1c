"""What a sample says about any claim, whatever its design.

Log evidence is log(1/risk): 0 for none, and infinite for a claim that is certain. Reports,
simulations and plans all test their samples through this class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.cushion import Lowered, cushions
from census_rla.core.seats.claims import SeatClaims
from census_rla.core.seats.jointly import JointAssertions

# The name of the one stratum of a design that has no others.
WHOLE_FRAME = "all"
_WORTH_BOUNDING = 20_000
# The log evidence for some rows of claims, if all sampling rates grew by a factor for each.
Grown = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class NextRound:
    """The units to add by stratum, and the open claims that no affordable round will settle.

    ``households`` is about how many that is. If it is ``projected``, it is how many would settle
    every claim if the discrepancies went on just as so far. Where the sizes are for ``refuting``
    a claim instead, that is its name, and ``households`` is still what confirming would take.
    """

    sizes: dict[str, int]
    hopeless: Ints
    households: int | None
    projected: bool = False
    refuting: str | None = None


class Evidence(ABC):
    """A sample, ready to test claims."""

    census: Census
    broken = 0  # the sampled units that break an assumption

    def log_evidence(self, claims: Assertions) -> Floats:
        """Return the log evidence for each claim."""
        return self.lowered(claims)(np.arange(len(claims)), np.zeros(len(claims)))

    @abstractmethod
    def lowered(self, claims: Assertions) -> Lowered:
        """Return the log evidence as a function of the people taken off the margins."""

    @abstractmethod
    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        """Return the same for a single claim, by the literal formula of ``core.risk``."""

    def cushions(self, claims: Assertions, log_evidence: Floats) -> Floats:
        """Return the people that each claim has to spare, at the risk limit; NaN if unconfirmed."""
        people = claims.margins_in_people(self.census.populations)
        return cushions(self.lowered(claims), log_evidence, people, self.census.settings.risk_limit)

    def confirms(self, claims: Assertions) -> Bools:
        """Return whether each claim's risk is within the limit."""
        return self.census.within_limit(self.log_evidence(claims))

    def confirms_wide(self, claims: Assertions) -> Bools:
        """Return the same for claims that are tested once, and mostly have wide margins."""
        return self.confirms(claims)

    def confirms_by_bound(self, claims: Assertions, bound: Callable[[Assertions], Floats]) -> Bools:
        """Return the same, having tried a lower bound first where that pays."""
        if len(claims) < _WORTH_BOUNDING and not isinstance(claims, JointAssertions):
            return self.confirms(claims)
        confirmed = self.census.within_limit(bound(claims))
        confirmed[~confirmed] = self.confirms(claims[~confirmed])
        return confirmed

    def of_seats(self, claims: SeatClaims) -> Floats:
        """Return the log evidence for claims about seats."""
        return np.concatenate([[], *(self.log_evidence(block) for _, block in claims.blocks())])

    def curves(self, claims: Assertions) -> tuple[Ints, Floats]:
        """Return some numbers of draws, and each claim's log evidence after each, if it has any."""
        return np.zeros(0, dtype=np.int64), np.zeros((len(claims), 0))

    def error_free_size(self, claims: Assertions, surveyed: int, frame: int) -> Floats:
        """Return about what sample would confirm each claim, if all of it agreed with the census.

        It is in the units of ``surveyed`` and ``frame``, and infinite where no sample of this
        design would do. Households outside the frame are still empty.
        """
        return np.full(len(claims), np.inf)

    def size_as_seen(self, claims: Assertions, most: float) -> Floats:
        """Return about how many units in all would confirm each claim, if the errors seen recur.

        It is infinite where ``most`` would not do.
        """
        return np.full(len(claims), np.inf)

    def next_round(
        self, claims: SeatClaims, open_: Ints, budget: float, size: int | None
    ) -> NextRound | None:
        """Plan a round for the ``open_`` claims, weakest first: of ``size`` units, or enough."""
        return None


@dataclass(frozen=True)
class Voided(Evidence):
    """A sample in which some units break an assumption, and which so confirms nothing."""

    census: Census
    broken: int

    def lowered(self, claims: Assertions) -> Lowered:
        return lambda rows, people: np.zeros(len(rows))

    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        return 0.0
