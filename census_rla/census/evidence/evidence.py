"""What every test of risk can do.

Log evidence is log(1/risk): 0 for none, and infinite for a claim that is certain. Reports,
simulations and plans all test their samples through this class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from census_rla.base.findings import Finding
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.cushion import AtReducedMargins, cushions
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import Allocation, SeatClaims

# The name of the one stratum of a design that has no others.
WHOLE_FRAME = "all"


class Evidence(ABC):
    """A subclass is a test of risk, and an instance is that test on one sample.

    Attributes
    ----------
    name, method
        What the methods annex calls the test, and what it says that the test does.
    proofs, source
        Its sections of docs/proofs.md, and the work that they rest on.
    seeded
        Whether it takes the units in an order that follows from a seed.
    slow
        Whether a claim takes far longer to test than one linear assertion does.
    broken
        The sampled units that break an assumption.
    """

    name: ClassVar[str]
    method: ClassVar[str]
    proofs: ClassVar[tuple[str, ...]]
    source: ClassVar[str]
    seeded: ClassVar[bool] = False
    slow = False
    census: Census
    broken = 0

    @classmethod
    def require_fit(cls, law: SeatLaw) -> None:
        """Refuse a seat law that this test has no claims for."""
        return

    @classmethod
    def deciding(cls, allocation: Allocation) -> Allocation:
        """Return the same seats with this test's claims, which are usually the rule's own."""
        return allocation

    @classmethod
    def assumptions(cls) -> list[Finding]:
        """List what a reader must know of this test."""
        return []

    @classmethod
    def sides(cls, claims: SeatClaims) -> dict[str, Any] | None:
        """Return each claim's ``crossings`` and ``rivals``, if it stands against many at once."""
        return None

    def log_evidence(self, claims: Assertions) -> Floats:
        """Return the log evidence for each claim."""
        return self.at_reduced_margins(claims)(np.arange(len(claims)), np.zeros(len(claims)))

    @abstractmethod
    def at_reduced_margins(self, claims: Assertions) -> AtReducedMargins:
        """Return the log evidence as a function of the people taken off the margins."""

    @abstractmethod
    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        """Return one claim's log evidence by the literal formula, ``people`` off its margin."""

    @property
    def leading(self) -> "Evidence":
        """The test that stands for this one in figures: itself, unless it wraps others."""
        return self

    @property
    def hardest(self) -> "list[Evidence]":
        """The tests that a larger sample is sized for: itself, unless it wraps others."""
        return [self]

    def combined(self, log_evidence: Callable[[Any], Floats]) -> Floats:
        """Return some ``log_evidence`` of this test, or the least over those that it wraps."""
        return log_evidence(self)

    def bets(self, claims: Assertions) -> Floats:
        """Return each claim's λ₀ by round, if it has one."""
        return np.full((1, len(claims)), np.nan)

    def by_pairs(self) -> "Evidence":
        """Return what tests the seat rule's own claims on this sample."""
        return self

    def cushions(self, claims: Assertions, log_evidence: Floats) -> Floats:
        """Return the people that each claim has to spare, at the risk limit; NaN if unconfirmed."""
        people = claims.margins_in_people(self.census.populations)
        alpha = self.census.settings.risk_limit
        return cushions(self.at_reduced_margins(claims), log_evidence, people, alpha)

    def confirms(self, claims: Assertions) -> Bools:
        """Return whether each claim's risk is within the limit."""
        return self.census.within_limit(self.log_evidence(claims))

    def confirms_wide(self, claims: Assertions) -> Bools:
        """Return what ``confirms`` does, for claims that mostly have wide margins."""
        return self.confirms(claims)

    def of_seats(self, claims: SeatClaims) -> Floats:
        """Return the log evidence for claims about seats."""
        return np.concatenate([[], *(self.log_evidence(block) for _, block in claims.blocks())])

    def curves(self, claims: Assertions) -> tuple[Ints, Floats]:
        """Return some numbers of draws, and each claim's log evidence after each, if it has any."""
        return np.zeros(0, dtype=np.int64), np.zeros((len(claims), 0))


@dataclass(frozen=True)
class Voided(Evidence):
    """A sample in which some units break an assumption, and which so confirms nothing."""

    census: Census
    broken: int

    def at_reduced_margins(self, claims: Assertions) -> AtReducedMargins:
        return lambda rows, people: np.zeros(len(rows))

    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        return 0.0
