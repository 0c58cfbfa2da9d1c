"""The ``check`` command: every problem at once, and a profile of what was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, InputError, of_kind, refusal
from census_rla.base.settings import Inputs, PathLike, Settings
from census_rla.census.audit.proposal import proposal
from census_rla.census.audit.scope import scope_of
from census_rla.census.coverage.post_strata import domains
from census_rla.census.published import require_population
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import absent_households
from census_rla.formats.outputs import writing
from census_rla.results import NOT_STORED, Result
from census_rla.tables.by_area.groups import Groups, count_groups
from census_rla.tables.extract.extracts import Extracts, open_extracts
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

_PROBLEMS = pl.Schema(
    {
        "table": pl.String(),
        "message": pl.String(),
        "rows": pl.Int64(),
        "first_rows": pl.List(pl.Int64),
        "code": pl.String(),
    }
)


@dataclass(frozen=True, kw_only=True)
class CheckRequest:
    """What ``check`` is asked. ``lacking`` names what an audit would need besides.

    ``stated`` is the settings that were given, and ``configured`` whether an audit.toml was.
    """

    inputs: Inputs
    settings: Settings
    lacking: tuple[str, ...]
    stated: Mapping[str, Any]
    configured: bool
    problems: PathLike | None = None

    def as_area_survey(self, *, matched: bool) -> "CheckRequest":
        """Let the cluster design, and if ``matched`` the dual-system estimate, stand in."""
        likely = {"design": "cluster"} | ({"yardstick": "dual-system"} if matched else {})
        own: dict[str, Any] = {
            key: value for key, value in likely.items() if key not in self.stated
        }
        if self.stated.get("design", "cluster") != "cluster":
            return self
        return replace(self, settings=replace(self.settings, **own), lacking=(*self.lacking, *own))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check(Result):
    """The problems found, each table's size, and a profile by district.

    ``obstacles`` is what keeps sound tables from a risk under the declared design. ``proposal``
    is an audit.toml for a P sample, an E sample or a sample list, with the open choices marked.
    """

    ok: bool
    obstacles: tuple[str, ...]
    problems: pl.DataFrame
    tables: pl.DataFrame
    districts: pl.DataFrame
    proposal: str | None
    _shows_proposal: bool = field(metadata=NOT_STORED)


def check(request: CheckRequest) -> Check:
    """Validate whichever tables were given, as far as the settings that were given allow."""
    design = design_for(request.settings)
    lacking = request.lacking
    with (
        open_extracts(request.inputs, tolerant=True) as extracts,
        writing(request.inputs.protected) as outputs,
    ):
        writers = {".csv": outputs.csv, ".parquet": outputs.parquet}
        target = outputs.check(request.problems) if request.problems else None
        if target and target.suffix.lower() not in writers:
            raise refusal("problems-format", file=target)
        linker = design.read(extracts, survey=True, check_gmax="gmax" not in lacking)
        hinted = any(p.finding.values.get("statuses") for p in extracts.problems.found)
        if hinted and not {"design"} & {*request.stated, *lacking}:
            return check(request.as_area_survey(matched=True))
        population = survey = None
        obstacles: list[Finding] = []
        with extracts.collecting("all"):
            population, survey, obstacles = _link(design, linker, lacking)
        if target:
            writers[target.suffix.lower()](target, extracts.problems.offending_rows(), private=True)
        problems = list({(p.table, p.message): p for p in extracts.problems.found}.values())
        findings = [Finding("synthetic-tables")] if extracts.synthetic else []
        findings.append(Finding("problems-found", count=len(problems)))
        findings += [Finding("audit-also-needs", names=lacking)] if lacking else []
        findings += [Finding("risk-not-calculable", obstacle=one) for one in obstacles[:1]]
        text, choices = None, list[str]()
        if any(table.layout.statuses or name == "sampled" for name, table in linker.tables.items()):
            text, choices = proposal(request.stated, linker, population, survey)
            findings += [Finding("choices-left", count=len(choices))] if choices else []
        rows = [(p.table, p.message, p.rows, p.first_rows, p.finding.code) for p in problems]
        return Check(
            findings=findings
            + obstacles[1:]
            + of_kind(extracts.findings, "verdict", "note", "warning"),
            obstacles=tuple(map(str, obstacles)),
            synthetic=extracts.synthetic,
            reading=extracts.reading,
            ok=not problems,
            problems=pl.DataFrame(rows, schema=_PROBLEMS, orient="row"),
            tables=_table_sizes(extracts),
            districts=_profile(linker, survey, design),
            proposal=text,
            _shows_proposal=bool(text and (choices or not request.configured)),
        )


def _link(
    design: Design, linker: Linker, lacking: Sequence[str]
) -> tuple[Population | None, Survey | None, list[Finding]]:
    """Run the checks between tables that an audit would. Returns also what stops a risk."""
    extracts = linker.extracts
    unread = {problem.table for problem in linker.problems.found} - set(linker.tables)
    if "census" not in linker.tables or unread & {"frame", "areas"}:
        return None, None, list(filter(None, [design.obstacle()]))
    population = design.population(linker)
    extracts.findings += scope_of(design).outside_frame(population)
    survey = design.link(linker, population, None) if "pes" in linker.tables else None
    groups = None
    if survey and not linker.problems.found:
        with extracts.collecting("all"):
            groups = count_groups(linker, population, design.settings)
    obstacles = [design.obstacle(population)]
    if linker.sound and not set(lacking) - {"pes"}:
        with extracts.collecting("all"):
            design.census(population)
    elif linker.sound and population.districts.names:
        with extracts.collecting("all"):
            require_population(
                population.districts, _profile(linker, None, design)["residents"].to_list()
            )
    if survey and linker.sound and not lacking:
        with extracts.collecting("all"):
            obstacles = _obstacles(design, population, survey, groups, extracts.findings)
    elif survey and design.unit == "household":
        extracts.findings += absent_households(survey)
    return population, survey, list(filter(None, obstacles))


def _obstacles(
    design: Design,
    population: Population,
    survey: Survey,
    groups: Groups | None,
    findings: list[Finding],
) -> list[Finding | None]:
    """Say what stops a risk now, and what would still stop it once the flags named are added."""
    unknown = (None,) * len(population.districts.names)
    districts = replace(population.districts, seats=unknown, population=unknown)
    population = replace(population, districts=districts)

    def obstacle(one: Design) -> Finding | None:
        observed = one.observe(one.census(population), population, survey, "check", findings)
        if groups and one is design:
            domains(groups, observed, findings)
        return observed.obstacle

    found = [obstacle(design)]
    flags = {k: v for one in design.obstacles(population) for k, v in one.settings.items()}
    if flags:
        try:
            obstacle(design_for(replace(design.settings, **flags)))
        except InputError as error:
            found.append(Finding("refusal-to-come", names=list(flags), causes=list(error.findings)))
    return found


def _table_sizes(extracts: Extracts) -> pl.DataFrame:
    rows = []
    for name, table in extracts.tables.items():
        households = (
            table.distinct if table.has("household_id") and not table.layout.statuses else None
        )
        unit = "persons" if table.layout.persons or table.layout.statuses else None
        rows.append((name, len(table.parts), table.row_count, households, unit))
    counts = dict.fromkeys(["files", "rows", "households"], pl.Int64)
    return pl.DataFrame(rows, {"table": pl.String, **counts, "row_unit": pl.String}, orient="row")


def _profile(linker: Linker, survey: Survey | None, design: Design) -> pl.DataFrame:
    names = pl.Series(linker.index.districts.names, dtype=pl.String)
    size = pl.col("residents")
    count = pl.col("row_count")
    rows = {
        name: table.summary.with_columns(linker.index.number("district", name))
        for name, table in linker.tables.items()
        if table.has("district")
    }
    by_household = {name: rows[name] for name in rows if linker.lists_households(name)}
    if survey and "pes" in by_household and not linker.problems.found:
        # This has the households that are absent from the file too.
        by_household["pes"] = survey.households.with_columns(residents="pes", row_count=1)
    if survey and design.unit == "household":
        by_household["linked"] = survey.households

    def total(
        table: str, value: pl.Expr, rows: dict[str, pl.DataFrame] = by_household
    ) -> pl.Series:
        if table not in rows:
            return pl.Series([None] * len(names), dtype=pl.Int64)
        sums = dict(rows[table].group_by("district").agg(value.sum()).rows())
        return pl.Series([int(sums.get(s, 0)) for s in range(len(names))], dtype=pl.Int64)

    people = (size * count).filter(size.is_between(0, 1e9), size % 1 == 0)
    table = names.to_frame("district").with_columns(
        households=total("census", count),
        residents=total("census", people, rows),
        surveyed=total("pes", count),
        nonresponse=total("pes", count.filter(size.is_null())),
    )
    return table.with_columns(
        share=pl.when(pl.col("households") > 0).then(pl.col("surveyed") / pl.col("households")),
        disagreements=total("linked", pl.col("pes") != pl.col("census")),
    )
