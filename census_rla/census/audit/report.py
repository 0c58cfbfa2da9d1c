"""The census audit: from checked tables to a report."""

from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from census_rla.base.progress import announce
from census_rla.census.audit import verdict
from census_rla.census.audit.claims import check_claims
from census_rla.census.audit.coverage import coverage
from census_rla.census.audit.disclosure import suppress
from census_rla.census.audit.loading import Loaded, ReportRequest
from census_rla.census.audit.next_round import next_round
from census_rla.census.audit.tables import (
    curve_table,
    district_table,
    draw_table,
    size_table,
    with_names,
)
from census_rla.census.designs import design_for
from census_rla.census.designs.design import Design
from census_rla.census.designs.ledger import ABSENT
from census_rla.census.designs.observed import Observed
from census_rla.census.evidence.sequential import Draws
from census_rla.census.published import tie_warnings
from census_rla.results import NOT_STORED, Result

_CURVES = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(Result):
    """The result of a census audit. docs/report.md explains every field.

    Attributes
    ----------
    risk
        The overall risk, or None where it cannot be calculated.
    districts, assertions
        A row for each, with its risk and its approximate ``estimate``.
    sizes
        Sampled households by district, census size and PES size (empty: no response).
    curves
        Risk against draws for the weakest assertions of a simple random sample.
    next_round
        What ``sample(next_round=True)`` would draw, and the assertions that it cannot help.
    cushion
        How many more people could be miscounted with the seats still confirmed, if they are.
    capped
        Under ``cap_areas``, the sampled ``areas`` that were cut, and by how many ``people``.
    coverage
        The approximate net undercount of all districts together.
    """

    risk: float | None
    confirmed: bool
    further_households: int | None
    assumptions: tuple[str, ...]
    settings: dict[str, Any]
    inputs: dict[str, dict[str, Any]]
    households: dict[str, int | None]
    districts: pl.DataFrame
    assertions: pl.DataFrame
    sizes: pl.DataFrame
    curves: pl.DataFrame
    next_round: dict[str, Any] | None
    cushion: int | None
    capped: dict[str, float] | None
    coverage: dict[str, float | None]
    _design: Design = field(metadata=NOT_STORED)
    # How many sentences of the summary stand above the first table.
    _lead: int = field(metadata=NOT_STORED)
    # Whether the PES can show that a household did not respond.
    _shows_nonresponse: bool = field(metadata=NOT_STORED)
    _codes: frozenset[str] = field(metadata=NOT_STORED)
    _titles: tuple[str | None, str | None] = field(metadata=NOT_STORED)


def audit(request: ReportRequest, loaded: Loaded) -> tuple[Report, pl.DataFrame]:
    """Run the audit. Returns the report, and the confidential draws."""
    settings, warnings = request.settings, loaded.warnings
    design = design_for(settings)
    census = design.census(loaded.population)
    announce("Testing the assertions")
    observed = design.observe(
        census, loaded.population, loaded.survey, request.seed, warnings, loaded.findings
    )
    evidence, tested = observed.evidence, check_claims(design, observed)
    risk = float(tested.risks.max(initial=0)) if evidence else None
    by_district, overall = coverage(observed)
    districts = district_table(design, observed, tested, by_district)
    cushions = tested.table["cushion"]
    cushion = None if cushions.has_nulls() else min(cushions, default=None)

    seed = request.seed or observed.seed
    source = "commitment" if request.commitment else "given" if request.seed else "sample"
    chosen_seed = bool(request.commitment or (request.seed and isinstance(evidence, Draws)))
    lead = verdict.headline(design, observed, risk, cushion)
    if loaded.synthetic:
        lead.insert(0, "These results are from synthetic data.")
    summary = lead + verdict.meaning(design, observed, risk, districts)
    more = next_round(observed, tested) if risk is not None and risk > settings.risk_limit else None
    hopeless = tested.table["name"].gather(more.hopeless if more else []).to_list()
    if risk is not None and risk > settings.risk_limit:
        summary += verdict.further(design, observed, more, hopeless)
    warnings += tie_warnings(census.allocation, census.names, census.districts.seats)
    warnings += verdict.warnings(design, observed.sample, seed if chosen_seed else None)
    own = {
        "min_cell": request.min_cell,
        "seed": seed,
        "seed_source": seed and source,
        "example": False,
    }
    report = Report(
        synthetic=loaded.synthetic,
        summary=tuple(summary),
        warnings=tuple(dict.fromkeys(warnings)),
        risk=risk,
        confirmed=risk is not None and risk <= settings.risk_limit,
        further_households=more.households if more else None,
        next_round={
            "units": sum(more.sizes.values()),
            "strata": more.sizes,
            "out_of_reach": hopeless,
        }
        if more
        else None,
        assumptions=tuple(verdict.assumptions(design, observed, chosen_seed=chosen_seed)),
        settings=asdict(settings) | asdict(request.inputs.reading) | own,
        inputs=loaded.inputs,
        households=_household_counts(observed),
        districts=districts,
        assertions=tested.table,
        sizes=with_names(census, suppress(size_table(design, observed), request.min_cell)),
        curves=curve_table(evidence, tested.claims[tested.order[:_CURVES]]),
        cushion=cushion,
        capped=dict(zip(("areas", "people"), observed.capped)) if observed.capped else None,
        coverage=overall,
        _design=design,
        _lead=len(lead),
        _codes=frozenset(getattr(finding, "code", "") for finding in loaded.findings),
        _shows_nonresponse=not (design.by_area and loaded.survey.persons),
        _titles=(request.title, request.subtitle),
        _protected=request.inputs.protected,
    )
    return report, draw_table(design, observed)


def _household_counts(observed: Observed) -> dict[str, int | None]:
    """Count the households, which are unknown in a table of area totals."""
    census, households = observed.sample.census, observed.sample.households
    cells = census.cells
    counts: dict[str, int | None] = {
        "census": int(cells.count[cells.in_census].sum()),
        "frame": census.frame,
        "total": census.total,
        "surveyed": len(households),
        "nonresponse": households["pes"].null_count(),
        "absent": observed.sample.ledger.count(ABSENT),
        "outside_frame": census.total - census.frame,
        "frame_only": int(cells.count[~cells.in_census].sum()),
        "drawn": len(households if observed.draws is None else observed.draws),
    }
    if not census.has_households:
        counts |= dict.fromkeys(["census", "frame", "total", "outside_frame", "frame_only"])
    if observed.sample.survey.totals is not None:
        counts |= dict.fromkeys(["surveyed", "nonresponse", "drawn"])
    return counts
