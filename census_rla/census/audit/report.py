"""The census audit: from checked tables to a report."""

from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, of_kind
from census_rla.base.progress import announce
from census_rla.census.audit import groups, tables, verdict
from census_rla.census.audit.claims import check, check_claims, next_round, refuted_claims
from census_rla.census.audit.coverage import coverage
from census_rla.census.audit.decision import UNDECIDED
from census_rla.census.audit.disclosure import suppress
from census_rla.census.audit.loading import Loaded, ReportRequest
from census_rla.census.audit.ranges import house_range
from census_rla.census.audit.recheck import recheck
from census_rla.census.audit.sensitivity import SENSITIVITY, sensitivity
from census_rla.census.designs import design_for
from census_rla.census.designs.ledger import UNSEEN
from census_rla.census.designs.observed import Observed
from census_rla.census.published import ties
from census_rla.core.seats.rule import Allocation
from census_rla.formats.geojson import Shapes
from census_rla.results import IF_ASKED, NOT_STORED, Result

_CURVES = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(Result):
    """The result of a census audit. docs/report.md explains every field.

    Attributes
    ----------
    risk
        The overall risk, or None where it cannot be calculated.
    outcome
        "confirmed", "refuted" or "undecided".
    refutation
        The ``risk`` of saying that the exact seats are wrong, and the ``claims`` refuted singly.
    sensitivity
        If asked for, the outcome and the districts confirmed under other area caps.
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
        Under a cap, the sampled ``areas`` that were cut, and by how many ``people``.
    coverage
        The approximate net undercount of all districts together.
    house
        Where its size follows from the populations: its ``seats``, their range from ``low`` to
        ``high``, and whether that holds for all districts ``together``.
    sides
        Under the joint test, the claims that decide: each district keeps a seat, and gains none.
    commitment
        If the audit was committed to: by round, the ``units`` drawn and the ``date``.
    """

    risk: float | None
    confirmed: bool
    further_households: int | None
    assumptions: tuple[str, ...] = ()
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
    outcome: str
    refutation: dict[str, Any] | None
    sensitivity: pl.DataFrame = field(metadata=IF_ASKED)
    house: dict[str, Any] | None
    sides: pl.DataFrame = field(metadata=IF_ASKED)
    commitment: list[dict[str, Any]] | None
    # The seats that the estimate gives, and the districts' boundaries if a map was given.
    _estimated: Allocation | None = field(metadata=NOT_STORED)
    _shapes: Shapes | None = field(default=None, metadata=NOT_STORED)
    _in_pairs: bool = field(metadata=NOT_STORED)
    _unit: str = field(metadata=NOT_STORED)
    # Whether the PES can show that a household did not respond, and whether the test needs a seed.
    _shows_nonresponse: bool = field(metadata=NOT_STORED)
    _seeded: bool = field(metadata=NOT_STORED)
    # The codes of all that was found on the way, which a report without a risk does not all show.
    _codes: frozenset[str] = field(metadata=NOT_STORED)
    _titles: tuple[str | None, str | None] = field(metadata=NOT_STORED)
    # Where the literal formulas were asked, and gave other figures.
    _against_formula: tuple[Finding, ...] = field(metadata=NOT_STORED)


def audit(request: ReportRequest, loaded: Loaded) -> tuple[Report, pl.DataFrame]:
    """Run the audit. Returns the report, and the confidential draws."""
    announce("Comparing the sample with the census")
    settings = request.settings
    design = design_for(settings)
    census = design.census(loaded.population)
    observed = design.observe(
        census, loaded.population, loaded.survey, request.seed, loaded.findings
    )
    evidence = observed.evidence
    tested = check_claims(observed)
    pairs = check(observed, census.allocation, deciding=False) if settings.joint else tested
    risk = tested.risk if evidence else None
    confirmed = risk is not None and risk <= settings.risk_limit
    named = refuted_claims(census, tested.refutation)
    against = tested.refutation.risk() if tested.refutation else None
    refuted = against is not None and against <= settings.risk_limit
    by_district, overall, adjusted = coverage(observed, tested.approximate)
    estimated = tested.approximate.allocation if evidence else adjusted
    districts = tables.district_table(design, observed, tested, by_district, named)
    districts = groups.grouped(districts, observed, tested, estimated, named)
    cushions = tested.table["cushion"]
    cushion = None if cushions.has_nulls() else min(cushions, default=None)
    seed = request.seed or observed.seed
    source = "commitment" if request.commitment else "given" if request.seed else "sample"
    chosen_seed = bool(request.commitment or (request.seed and observed.draws is not None))

    findings = [Finding("synthetic-data")] if loaded.synthetic else []
    findings += verdict.headline(observed, risk, against, named)
    findings += verdict.reconciled(tested)
    findings += groups.outline(districts, observed, tested, estimated, overall)
    findings += verdict.scope(design, observed, cushion)
    findings += verdict.meaning(design, observed, risk, refuted, districts)
    house = house_range(census, districts, confirmed=confirmed)
    findings += [Finding("house-in-range", **house)] if house and risk is not None else []
    more = advice = None
    if risk is not None and risk > settings.risk_limit:
        more = next_round(design, observed, tested)
        hopeless = tested.table["name"].gather(more.hopeless if more else []).to_list()
        findings += verdict.further(observed, more, hopeless)
        if more:
            units = sum(more.sizes.values())
            advice = {"units": units, "strata": more.sizes, "out_of_reach": hopeless}
            advice["aim"] = "refute" if more.refuting else "confirm"
    findings += design.assumptions(observed.sample)
    findings += [Finding("districts-tested-jointly")] * settings.joint
    findings += design.assumed_for_refutation() if tested.refutation else []
    findings += [Finding("seed-random")] if chosen_seed else []
    findings += of_kind(loaded.findings, "assumption", "warning")
    findings += ties(census.allocation, census.districts)
    findings += verdict.warnings(design, observed.sample, seed if chosen_seed else None)

    own = {"min_cell": request.min_cell, "seed": seed, "seed_source": seed and source}
    own["sensitivity"] = request.sensitivity
    by_cap = pl.DataFrame(schema=SENSITIVITY)
    if request.sensitivity:
        by_cap = sensitivity(design, loaded, request.seed)
        findings += [Finding("no-cap-gives-a-risk")] if by_cap.is_empty() else []
    sizes = suppress(tables.size_table(design, observed), request.min_cell)
    unlinked = design.linked(observed.sample.households) is None
    report = Report(
        synthetic=loaded.synthetic,
        findings=findings,
        reading=loaded.reading,
        risk=risk,
        confirmed=confirmed,
        outcome=tested.decision.outcome if tested.decision else UNDECIDED,
        refutation=None if against is None else {"risk": against, "claims": named.to_dicts()},
        sensitivity=by_cap,
        further_households=more.households if more else None,
        next_round=advice,
        settings=asdict(settings) | asdict(request.inputs.reading) | own | {"example": False},
        inputs=loaded.inputs,
        households=_household_counts(observed),
        districts=districts,
        assertions=pairs.table,
        sides=tables.side_table(census, tested),
        sizes=tables.with_names(census, sizes),
        curves=tables.curve_table(evidence, pairs.claims[pairs.order[:_CURVES]]),
        cushion=cushion,
        capped=dict(zip(("areas", "people"), observed.capped)) if observed.capped else None,
        coverage=overall,
        house=house,
        commitment=loaded.commitment,
        _estimated=estimated,
        _in_pairs=census.allocation.rule.in_pairs,
        _unit=design.unit,
        _shows_nonresponse=not (unlinked and loaded.survey.persons),
        _seeded=observed.seed is not None,
        _codes=frozenset(finding.code for finding in (*loaded.findings, *findings)),
        _titles=(request.title, request.subtitle),
        _against_formula=tuple(recheck(observed, tested) if request.recheck else ()),
        _protected=request.inputs.protected,
    )
    return report, tables.draw_table(design, observed)


def _household_counts(observed: Observed) -> dict[str, int | None]:
    """Count the households, which are unknown in a table of area totals."""
    census = observed.sample.census
    households = observed.sample.households
    counts: dict[str, int | None] = {
        "census": census.households,
        "frame": census.frame,
        "total": census.total,
        "surveyed": len(households),
        "nonresponse": households["pes"].null_count(),
        "absent": len(observed.sample.drawn.filter(pl.col("pes").is_null(), UNSEEN)),
        "outside_frame": census.total - census.frame,
        "frame_only": census.total - census.households,
        "drawn": len(households if observed.draws is None else observed.draws),
    }
    if not census.has_households:
        counts |= dict.fromkeys(["census", "frame", "total", "outside_frame", "frame_only"])
    if observed.sample.survey.totals is not None:
        counts |= dict.fromkeys(["surveyed", "nonresponse", "drawn"])
    return counts
