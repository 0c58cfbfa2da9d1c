"""The census audit: from checked tables to a report."""

from dataclasses import asdict, dataclass, field
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, of_kind
from census_rla.base.progress import announce
from census_rla.census.audit import groups, tables, verdict
from census_rla.census.audit.audited import Audited, Tested
from census_rla.census.audit.claims import check_pairs
from census_rla.census.audit.disclosure import (
    suppress,
    with_small_statuses_hidden,
    without_small_groups,
)
from census_rla.census.audit.further import Further, further_round
from census_rla.census.audit.loading import Loaded, ReportRequest
from census_rla.census.audit.ranges import house_range
from census_rla.census.audit.recheck import recheck
from census_rla.census.audit.sensitivity import NO_CAPS, sensitivity
from census_rla.census.audit.summaries import column_fingerprints, fingerprint, summaries
from census_rla.census.coverage.official import official_figures
from census_rla.census.coverage.undercount import Coverage
from census_rla.census.published import ties
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Observed
from census_rla.core.seats.rule import Allocation
from census_rla.formats.geojson import Shapes
from census_rla.results import IF_ASKED, NOT_STORED, Result

_CURVES = 5


@dataclass(frozen=True)
class Context:
    """What the views and ``verify`` need of an audit besides its stored figures.

    Attributes
    ----------
    estimated
        The seats that the estimate gives.
    by_areas
        The coverage that is not pooled within post-strata.
    settling
        For each unproven district, the sample that would settle it.
    in_pairs
        Whether every assertion is that one district's seat outranks another's.
    codes
        Those of all that was found on the way, which a report without a risk does not all show.
    against_formula
        Where the literal formulas were asked, and gave other figures.
    """

    design: Design
    estimated: Allocation | None
    in_pairs: bool
    shows_nonresponse: bool
    titles: tuple[str | None, str | None]
    codes: frozenset[str]
    against_formula: tuple[Finding, ...]
    by_areas: Coverage
    settling: dict[str, Finding]
    shapes: Shapes | None = None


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
        If asked for, the outcome and the districts confirmed under other area caps and centres.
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
    level
        Under the median centre: the sample's ``best`` level of undercount, and all ``open`` ones.
    coverage
        The approximate net undercount of all districts together.
    domains
        With post-strata, the coverage of the nation, of each district and of each group.
    evidence_sha256
        The fingerprint of the summaries that the test read, which ``evidence`` writes.
    house
        Where its size follows from the populations: its ``seats``, their range from ``low`` to
        ``high``, and whether that holds for all districts ``together``.
    sides
        Under the joint test, the claims that decide: each district keeps a seat, and gains none.
    commitment
        If the audit was committed to: by round, the ``units`` drawn and the ``date``.
    seals
        If an area survey was committed to: the date on which each census was sealed.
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
    level: dict[str, Any] | None
    seals: list[str | None] | None
    evidence_sha256: str
    domains: pl.DataFrame = field(metadata=IF_ASKED)
    _context: Context = field(metadata=NOT_STORED)


def audit(request: ReportRequest, loaded: Loaded) -> tuple[Report, Tested, dict[str, pl.DataFrame]]:
    """Run the audit. Returns the report, and the confidential test with its summaries."""
    announce("Comparing the sample with the census")
    design = design_for(request.settings)
    census = design.census(loaded.population)
    observed = design.observe(
        census, loaded.population, loaded.survey, request.seed, loaded.findings
    )
    audited = Audited(design, observed, loaded.groups)
    pairs = check_pairs(observed, audited.tested)
    districts = groups.grouped(tables.district_table(audited), audited)
    if census.districts.official:
        official = official_figures(census.districts, census.allocation).rename(
            {"estimate_seats": "seats"}
        )
        districts = districts.with_columns(official=official.to_struct())
    house = house_range(census, districts, confirmed=audited.confirmed)
    more = None if audited.confirmed else further_round(audited)
    by_cap = sensitivity(design, loaded, request.seed) if request.sensitivity else NO_CAPS

    settling = groups.settling(districts, audited)
    findings = _outcome(audited, districts, settling, house, more)
    findings += _small_print(request, loaded, audited)
    findings += [Finding("no-cap-gives-a-risk")] * (request.sensitivity and by_cap.is_empty())
    summary = summaries(audited)
    report = Report(
        synthetic=loaded.synthetic,
        findings=[Finding("synthetic-data")] * loaded.synthetic + findings,
        reading=loaded.reading,
        **audited.overall,
        evidence_sha256=fingerprint(column_fingerprints(summary)),
        sensitivity=by_cap,
        further_households=more.confirming.households if more else None,
        next_round=more.to_dict() if more else None,
        settings=_settings(request, observed),
        inputs=loaded.inputs,
        households=tables.household_counts(observed),
        districts=with_small_statuses_hidden(districts, request.min_cell),
        domains=without_small_groups(audited.domains, request.min_cell),
        assertions=tables.assertion_table(audited, pairs),
        sides=tables.side_table(audited),
        sizes=tables.with_names(census, suppress(tables.size_table(observed), request.min_cell)),
        curves=tables.curve_table(observed.evidence, pairs.claims[pairs.order[:_CURVES]]),
        coverage=audited.coverage.overall,
        house=house,
        commitment=loaded.commitment,
        seals=loaded.seals,
        _context=Context(
            design,
            estimated=audited.estimated,
            by_areas=audited.by_areas,
            settling=settling,
            in_pairs=census.allocation.rule.in_pairs,
            shows_nonresponse=not (design.unit == "area" and loaded.survey.persons),
            titles=(request.title, request.subtitle),
            codes=frozenset(finding.code for finding in (*loaded.findings, *findings)),
            against_formula=tuple(recheck(observed, audited.tested) if request.recheck else ()),
        ),
        _protected=request.inputs.protected,
    )
    return report, audited, summary


def _outcome(
    audited: Audited,
    districts: pl.DataFrame,
    settling: dict[str, Finding],
    house: dict[str, Any] | None,
    more: Further | None,
) -> list[Finding]:
    """Say what was found, what that means, and what a further round would take."""
    found = verdict.headline(audited) + verdict.reconciled(audited.tested)
    found += groups.outline(districts, audited, settling)
    found += verdict.scope(audited) + verdict.meaning(audited, districts)
    found += verdict.better_centre(audited) + verdict.rival_estimates(audited)
    if audited.risk is not None and house:
        found.append(Finding("house-in-range", **house))
    if audited.risk is not None and not audited.confirmed:
        found += verdict.further(audited, more)
    return found


def _small_print(request: ReportRequest, loaded: Loaded, audited: Audited) -> list[Finding]:
    """List the assumptions, and the warnings."""
    chosen = bool(request.commitment or (request.seed and audited.observed.draws is not None))
    found = verdict.assumptions(audited) + [Finding("seed-random")] * chosen
    found += of_kind(loaded.findings, "note", "assumption", "warning")
    found += ties(audited.census.allocation, audited.census.districts)
    return found + verdict.warnings(
        audited.design, audited.ledger, request.seed if chosen else None
    )


def _settings(request: ReportRequest, observed: Observed) -> dict[str, Any]:
    seed = request.seed or observed.seed
    source = "commitment" if request.commitment else "given" if request.seed else "sample"
    own = {"min_cell": request.min_cell, "seed": seed, "seed_source": seed and source}
    own |= {"sensitivity": request.sensitivity, "example": False}
    return asdict(request.settings) | asdict(request.inputs.reading) | own
