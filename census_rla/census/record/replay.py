"""``verify`` on an evidence folder: the audit again, from its summaries alone."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, InputError
from census_rla.base.resources import resource
from census_rla.base.settings import Settings
from census_rla.base.version import __version__
from census_rla.census.audit import tables as report_tables
from census_rla.census.audit.audited import Tested
from census_rla.census.audit.claims import check_pairs, own_claims
from census_rla.census.audit.recheck import recheck
from census_rla.census.audit.summaries import (
    NO_TEST,
    OUTCOMES,
    column_fingerprints,
    fingerprint,
    summaries,
)
from census_rla.census.record.evidence_folder import (
    FINGERPRINTS,
    REPORT,
    SCRIPT,
    SUMMARIES,
    claim_tables,
    read_table,
)
from census_rla.census.record.verify import TOLERANCE, Verification, compare
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Ledger, LeftOut, Observed
from census_rla.formats.stored import read_json
from census_rla.results import plain
from census_rla.tables.districts import Districts
from census_rla.tables.frames import AREA_FACTS, AREAS, CELLS, SURVEY, declared
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

Tables = Mapping[str, pl.DataFrame]
# What tables that no audit wrote may raise, once their fingerprints have been made to fit.
_UNFIT = (pl.exceptions.PolarsError, LookupError, ValueError, TypeError)


def verify_folder(folder: Path, settings_of: Callable[[dict[str, Any]], Settings]) -> Verification:
    """Hold the tables to their fingerprints, test them again, and compare with the report."""
    stored = read_json(folder / REPORT, "report", "settings", "evidence_sha256", "assertions")
    listed = read_table(folder, FINGERPRINTS)
    names = [name for name in SUMMARIES if f"{name}.csv" in listed["file"]]
    tables = {name: read_table(folder, f"{name}.csv") for name in names}
    differences = list(_altered(listed, column_fingerprints(tables)))
    if fingerprint(listed) != stored["evidence_sha256"]:
        differences.append(Finding("evidence-not-the-reports"))
    script = (
        one.read_text("utf-8", "replace")
        for one in (folder / SCRIPT, resource("reviewer", SCRIPT))
        if one.is_file()
    )
    if stored.get("version") == __version__ and len(set(script)) > 1:
        differences.append(Finding("script-altered"))
    try:
        tested = _tested(tables, settings_of(stored["settings"]))
        differences += _against_the_folder(folder, tables, tested)
        differences += _against_the_report(stored, tested)
        differences += recheck(tested.observed, tested.tested)
    except InputError as error:
        differences.append(Finding("settings-now-refused", error=str(error)))
    except _UNFIT:
        differences.append(Finding("evidence-unfit"))
    said = {name: stored.get(name) for name in ("outcome", "risk")}
    code = "report-not-verified" if differences else "evidence-verified"
    findings = [
        Finding(code, file=folder, count=len(differences), **said),
        Finding("evidence-fingerprint", sha256=fingerprint(column_fingerprints(tables))),
        Finding("evidence-cannot-show"),
        *[Finding("synthetic-report")] * bool(stored.get("synthetic")),
    ]
    return Verification(
        synthetic=bool(stored.get("synthetic")),
        findings=findings,
        verified=not differences,
        differences=tuple(map(str, differences)),
        corrections=(),
    )


def _altered(listed: pl.DataFrame, found: pl.DataFrame) -> Iterator[Finding]:
    for file, column in dict.fromkeys(
        row[:2] for row in sorted(set(listed.rows()) ^ set(found.rows()), key=str)
    ):
        yield Finding("column-altered", file=file, column=column)


def _against_the_folder(folder: Path, tables: Tables, tested: Tested) -> Iterator[Finding]:
    """Make every table anew, and name the first cell of each column that differs."""
    for name, fresh in (summaries(tested) | claim_tables(tested)).items():
        file = f"{name}.csv"
        stored = tables[name] if name in tables else read_table(folder, file)
        if name == "settings":  # a later release may have more
            fresh = fresh.filter(pl.col("name").is_in(stored["name"].implode()))
        if (stored.columns, len(stored)) != (fresh.columns, len(fresh)):
            yield Finding("length-differs", where=file, stored=len(stored), fresh=len(fresh))
            continue
        for old, new in zip(stored, fresh):
            same = old.eq_missing(new)
            if old.dtype.is_float():  # a small risk has its digits in its logarithm
                digits = new.abs().log().abs().clip(1, 800) if old.name == "risk" else 1
                same |= ((old - new).abs() <= TOLERANCE * digits * new.abs()).fill_null(False)
            for row in (~same).arg_true()[:1]:
                named = fresh["name"][row] if "name" in fresh.columns else f"row {row + 1}"
                where = f"{file}, {old.name} of {named}"
                yield Finding(
                    "figure-differs", where=where, stored=old[row], fresh=new[row], secret=False
                )


def _against_the_report(stored: dict[str, Any], tested: Tested) -> Iterator[Finding]:
    own = own_claims(tested.census, tested.tested.claims, tested.tested.order)
    fresh = tested.overall | {
        "districts": report_tables.guaranteed_figures(tested, own),
        "assertions": check_pairs(tested.observed, tested.tested).table,
        "sides": report_tables.side_table(tested),
    }
    for key, value in plain(fresh).items():
        kept = stored.get(key)
        if isinstance(fresh[key], pl.DataFrame):
            kept = [{name: row.get(name) for name in fresh[key].columns} for row in kept or ()]
        yield from compare(kept, value, key, set())


def _tested(tables: Tables, settings: Settings) -> Tested:
    """Rebuild census and sample, and test them as ``report`` did."""
    design = design_for(settings)
    frame = tables["areas" if design.unit == "area" else "households"]
    population, places = _population(tables)
    census = design.census(population)
    chances = frame.get_column("probability_1", default=frame["count"] * 0.0).to_numpy()[places]
    if design.unit == "area":
        measure = frame["measure"].to_numpy()[places] if frame["measure"].count() else None
        census = census.with_measure(measure, chances)
    states = {name: state for state, name in OUTCOMES.items()}
    rows = _numbered(tables["drawn"], census.names).with_columns(
        census.stratum_number(),
        pl.col("high", "refuting_high").fill_null(np.inf),
        state=pl.col("outcome").replace_strict(states, default=None, return_dtype=pl.Int64),
        seen="figure",
    )
    if design.unit == "area":  # each drawn area is the next of its kind
        kinds, first = np.unique(places, return_index=True)
        start = pl.col("kind").replace_strict(kinds + 1, first, return_dtype=pl.Int64)
        rows = rows.with_columns(row=start + pl.int_range(pl.len()).over("kind"))
    nobody = pl.DataFrame(schema=dict(SURVEY))
    ledger = Ledger(
        census,
        population,
        Survey(nobody),
        design.selection,
        design.unit,
        rows,
        nobody,
        LeftOut(None, 0),
        [],
    )
    if NO_TEST in tables["settings"]["value"] or _has_no_risk(design):
        return Tested(design, Observed(ledger, design.test, rows["probability"]))
    return Tested(design, design.tested(ledger, rows["probability"], chances))


def _has_no_risk(design: Design) -> bool:
    """The folder's figures allow for any subsample already."""
    return bool(design_for(replace(design.settings, subsampled=False)).obstacles())


def _numbered(table: pl.DataFrame, names: tuple[str, ...]) -> pl.DataFrame:
    numbers = {name: number for number, name in enumerate(names)}
    return table.with_columns(pl.col("district").replace_strict(numbers, return_dtype=pl.Int64))


def _population(tables: Tables) -> tuple[Population, np.ndarray]:
    """Return the population, and the row of its table that each of the census' units is from."""
    listed = tables["districts"]
    names = tuple(listed["district"])

    def stated(column: str) -> dict[int, int]:
        return {s: value for s, value in enumerate(listed[column]) if value is not None}

    districts = Districts(
        names,
        tuple(listed["population"]),
        tuple(Fraction(repr(value)) for value in listed["constant"]),
        tuple(listed["seats"]),
        stated("fixed_seats"),
        (None,) * len(names),
        "districts.csv",
        stated("min_seats"),
        stated("max_seats"),
        frozenset(listed["in_quota"].arg_true()) if listed["in_quota"].count() else None,
    )
    cells = _numbered(tables["households"], names).with_columns(size="census", households="count")
    cells = declared(cells, CELLS, "probability", "expected")
    if "areas" not in tables:
        return Population(districts, cells), np.arange(len(cells))
    kinds = _numbered(tables["areas"], names).with_row_index("kind")
    kinds = kinds.sort("lead", nulls_last=True, maintain_order=True).with_columns(
        residents="census"
    )
    areas = kinds[np.repeat(np.arange(len(kinds)), kinds["count"].to_numpy())]
    unknown = [name for name in ("area", "excess", *AREA_FACTS) if name != "measure"]
    return Population(districts, cells, declared(areas, AREAS, *unknown)), areas["kind"].to_numpy()
