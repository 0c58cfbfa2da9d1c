"""A sample once its design has looked at it: the evidence, or what stands in the way of any."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.sample.ledger import Ledger


@dataclass(frozen=True)
class Observed:
    """A sample as the audit uses it.

    Attributes
    ----------
    test
        The test that the design calls for.
    chance
        Each of the ledger's units' inclusion probability, with all rounds taken as one.
    evidence
        None where the design carries no guarantee.
    against
        The sample as a refutation reads it. None where the guarantee is void too.
    obstacle
        Why there is no guarantee, or why it is void, and what would give one.
    draws, seed
        The ledger's rows in the order that a sequential test takes them, and the seed of that.
    lost
        How many more units the weights or probabilities show to have been drawn.
    capped
        Under a cap, the sampled areas that were cut, and by how many people.
    complete
        Whether every unit of the frame has a figure, so that nothing was left to chance.
    shares_unknown
        Whether only a part of each area was visited, and nothing says how much.
    """

    ledger: Ledger
    test: type[Evidence]
    chance: pl.Series
    evidence: Evidence | None = None
    obstacle: Finding | None = None
    draws: pl.DataFrame | None = None
    seed: str | None = None
    lost: int = 0
    capped: tuple[int, float] | None = None
    against: Rounds | None = None
    complete: bool = False
    shares_unknown: bool = False


@dataclass(frozen=True)
class Obstacle:
    """Why there is no risk, and the ``remedy``: a flag with the ``settings`` that it makes."""

    reason: Finding
    remedy: Finding | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def together(obstacles: "list[Obstacle]") -> Finding | None:
        """Give every reason, and the remedies if each has one."""
        reasons = [one.reason for one in obstacles]
        remedies = [one.remedy for one in obstacles if one.remedy]
        if len(remedies) < len(reasons):
            return Finding("risk-never-calculable", reasons=reasons)
        return (
            Finding("risk-needs-setting", reasons=reasons, remedies=remedies) if reasons else None
        )
