"""A sample, before and after its design has looked at it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.designs.ledger import Ledger
from census_rla.census.designs.selections import Selection
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import Census
from census_rla.core.arrays import Floats
from census_rla.tables.frames import Columns
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

# The sampled units of the estimate. ``weighted`` is census minus PES, times the unit's weight.
ESTIMATED: Columns = {
    **dict.fromkeys(["district", "stratum"], pl.Int64),
    **dict.fromkeys(["probability", "weighted"], pl.Float64),
    "differs": pl.Boolean,
}
# The same for the coverage: uncapped, and adjusted for non-response. A dual-system survey
# has its ``COMPONENTS`` too, all weighted: P is ``people``, and ``cases`` is of both its samples.
COMPONENTS = ("erroneous", "people", "matches", "cases", "unresolved")
ADJUSTED: Columns = {**ESTIMATED, **dict.fromkeys(COMPONENTS, pl.Float64)}


@dataclass(frozen=True)
class Sampled:
    """A sample. ``households`` is those of the rounds in use, as ``sampled_households``.

    ``drawn`` is the ledger's rows with whatever else the design keeps of its units.
    """

    census: Census
    population: Population
    survey: Survey
    selection: Selection
    ledger: Ledger
    drawn: pl.DataFrame
    households: pl.DataFrame
    findings: list[Finding]


@dataclass(frozen=True)
class Observed:
    """A sample as the audit uses it.

    Attributes
    ----------
    units, adjusted
        The columns of ``ESTIMATED`` and of ``ADJUSTED``.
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
    left_out
        By district, the census' people whom the coverage leaves out. Without it, the units
        outside the frame count as empty there too.
    """

    sample: Sampled
    units: pl.DataFrame
    adjusted: pl.DataFrame
    evidence: Evidence | None = None
    obstacle: Finding | None = None
    draws: pl.DataFrame | None = None
    seed: str | None = None
    lost: int = 0
    capped: tuple[int, float] | None = None
    left_out: Floats | None = None
    against: Rounds | None = None
    complete: bool = False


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


@dataclass(frozen=True)
class Size:
    """The households or areas of the sample, and of the frame."""

    unit: str
    surveyed: int
    frame: int
