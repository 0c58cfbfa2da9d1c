"""What a sample says about any claim, whatever its design.

Log evidence is 0 for none, and infinite for a claim that is certain. Reports, simulations and
plans all test their samples through this class.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats
from census_rla.core.assertions import Assertions, SeatClaims
from census_rla.core.cushion import Lowered, largest_passing


class Evidence(ABC):
    """A sample, ready to test claims."""

    census: Census

    def log_evidence(self, claims: Assertions) -> Floats:
        """Return the log of the reciprocal of each claim's risk."""
        return self.lowered(claims)(np.arange(len(claims)), np.zeros(len(claims)))

    @abstractmethod
    def lowered(self, claims: Assertions) -> Lowered:
        """Return the log evidence as a function of the people taken off the margins."""

    def cushions(self, claims: Assertions, log_evidence: Floats) -> Floats:
        """Return the people that each claim has to spare, at the risk limit; NaN if unconfirmed."""
        limit = claims.spare(self.census.populations)
        return largest_passing(
            self.lowered(claims), log_evidence, limit, self.census.settings.risk_limit
        )

    def confirms(self, claims: Assertions) -> Bools:
        """Return whether each claim's risk is within the limit."""
        return within_limit(self.log_evidence(claims), self.census)

    def of_seats(self, claims: SeatClaims) -> Floats:
        """Return the log evidence for claims about seats."""
        blocks = claims.blocks(self.census.allocation)
        return np.concatenate([np.zeros(0), *(self.log_evidence(block) for _, block in blocks)])


def within_limit(log_evidence: Floats, census: Census) -> Bools:
    """Return whether this much evidence confirms a claim."""
    return np.exp(-np.maximum(log_evidence, 0)) <= census.settings.risk_limit


@dataclass(frozen=True)
class Voided(Evidence):
    """A sample in which ``broken`` units break an assumption, and which so confirms nothing."""

    census: Census
    broken: int

    def lowered(self, claims: Assertions) -> Lowered:
        return lambda rows, people: np.zeros(len(rows))
