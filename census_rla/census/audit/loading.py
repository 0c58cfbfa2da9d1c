"""From a request's tables to the population and the survey."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from census_rla.base.findings import Finding
from census_rla.base.settings import Inputs, PathLike, Settings
from census_rla.census.audit.scope import scope_of
from census_rla.census.sample.designs import design_for
from census_rla.tables.by_area.groups import Groups, count_groups
from census_rla.tables.extract.extracts import open_extracts
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey


@dataclass(frozen=True, kw_only=True)
class ReportRequest:
    """What ``report`` is asked. ``stored_missing`` is the missing codes of audit.toml alone.

    With ``recheck``, the deciding claims are tested by their literal formula too.
    """

    inputs: Inputs
    settings: Settings
    seed: str | None = None
    commitment: PathLike | None = None
    stored_missing: tuple[str, ...] = ()
    recheck: bool = False
    sensitivity: bool = False
    min_cell: int = 0
    title: str | None = None
    subtitle: str | None = None


@dataclass(frozen=True)
class Loaded:
    """What an audit keeps of its files."""

    population: Population
    survey: Survey
    inputs: dict[str, dict[str, Any]]
    synthetic: bool
    findings: list[Finding]
    reading: tuple[dict[str, Any], ...]
    groups: Groups | None = None
    commitment: list[dict[str, Any]] | None = None
    seals: list[str | None] | None = None


def load(
    request: ReportRequest, draw: Callable[[Linker, Population], pl.DataFrame] | None = None
) -> Loaded:
    """Read an audit's tables. ``draw`` gives the ``DRAWN`` units of a commitment."""
    design = design_for(request.settings)
    with open_extracts(request.inputs) as extracts:
        extracts.will_describe = True
        linker = design.read(extracts, survey=True)
        population = design.population(linker)
        extracts.findings += scope_of(design).outside_frame(population)
        drawn = draw(linker, population) if draw else None
        extracts.stop_on_problems()
        survey = design.link(linker, population, drawn)
        extracts.stop_on_problems()
        groups = count_groups(linker, population, request.settings)
        extracts.stop_on_problems()
        return Loaded(
            population,
            survey,
            extracts.described,
            extracts.synthetic,
            extracts.findings,
            extracts.reading,
            groups,
        )
