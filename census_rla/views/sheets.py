"""A result as sheets, for a workbook or a folder of CSV files."""

import json
from typing import Any

import polars as pl

from census_rla.census.audit.report import Report
from census_rla.core.sampling.draws import sha256
from census_rla.results import Result
from census_rla.views.reading import reading_sheet


def public_settings(settings: dict[str, Any]) -> dict[str, str]:
    """Return settings as text, with a committed seed replaced by its hash."""
    shown = dict(settings)
    if shown.get("seed_source") == "commitment":
        shown["seed_sha256"] = sha256(shown.pop("seed"))
    return {
        name: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for name, value in shown.items()
        if value not in (None, (), [], {})
    }


def sheets_of(result: Result) -> dict[str, pl.DataFrame]:
    """Return the summary, each table, the settings, the inputs and their account."""
    lines = [("summary", line) for line in result.summary]
    lines += [("assumption", line) for line in getattr(result, "assumptions", ())]
    lines += [("warning", line) for line in result.warnings]
    sheets = {"summary": pl.DataFrame(lines, schema=["kind", "text"], orient="row")}
    sheets |= result.to_tables()
    figures: dict[str, Any] = {
        name: value
        for name, value in vars(result).items()
        if isinstance(value, int | float) and name[0] != "_"
    }
    for group in ("households", "capped", "coverage", "house"):
        if isinstance(counts := getattr(result, group, None), dict):
            figures |= {f"{group}_{name}": count for name, count in counts.items()}
    if isinstance(result, Report):
        figures |= {
            "outcome": result.outcome,
            "refutation_risk": (result.refutation or {}).get("risk"),
        }
    settings = public_settings(
        {"version": result.version} | figures | getattr(result, "settings", {})
    )
    sheets["settings"] = pl.DataFrame(
        list(settings.items()), schema=["name", "value"], orient="row"
    )
    if inputs := getattr(result, "inputs", None):
        rows = [(name, entry["rows"], entry["sha256"]) for name, entry in inputs.items()]
        sheets["inputs"] = pl.DataFrame(rows, schema=["table", "rows", "sha256"], orient="row")
    if result.reading:
        sheets["reading"] = reading_sheet(result.reading)
    return sheets
