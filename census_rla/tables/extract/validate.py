"""Hold every row of a table to its pandera schema.

A large table is checked through a summary: each distinct combination of values once, with an id
reduced to whether it is there. Uniqueness, which that loses, is checked on the ids themselves.
"""

import copy
from typing import Any

import polars as pl
from duckdb import ColumnExpression, Expression, FunctionExpression

from census_rla.base.errors import InputError, listing
from census_rla.base.findings import Finding
from census_rla.base.names import fold
from census_rla.base.settings import MAX_DISTRICTS
from census_rla.formats.failures import explained
from census_rla.formats.numbers import kind_of
from census_rla.tables.extract.duplicates import Ids
from census_rla.tables.extract.engine import Database
from census_rla.tables.extract.persons import (
    check_persons,
    group_persons,
    in_several_files,
    refuse_contradicted,
    refuse_repeated_people,
)
from census_rla.tables.extract.problems import Problems
from census_rla.tables.extract.table import IDS, Table

_MOST_COMBINATIONS, _MOST_TEXTS = 5_000_000, 10_000
_SUMMARISED_BY = {
    "household_id": "if_present",
    "area": "if_present",
    "person_id": "if_present",
    "probability": "rounded_outward",
    **dict.fromkeys(["weight", "subsample", "matched", "erroneous"], "rounded_outward"),
    "measure": "sign_only",
}


def _summarised(column: str) -> Expression:
    value = ColumnExpression(column)
    return FunctionExpression(_SUMMARISED_BY[column], value) if column in _SUMMARISED_BY else value


def validate(db: Database, table: Table, problems: Problems, findings: list[Finding]) -> None:
    """Record every breach of the schema. Person rows are replaced by households on the way."""
    with explained(table.label):
        ids = {} if table.layout.persons and not table.has("residents") else _ids(db, table)
        if ids and table.layout.persons:
            # A table with counts and no repeated id has a row per household after all.
            table.layout.persons = ids["household_id"].any_repeats()
        _summarise(db, table, ids)
        table.row_count = table.distinct = int(table.summary["row_count"].sum())
        _check_values(table, problems)
        if table.layout.persons:
            sized = check_persons(table, _summarised("matched"), problems)
            refuse_repeated_people(db, table, problems)
            findings += in_several_files(db, table)
            group_persons(db, table)
            ids = _ids(db, table)
            _summarise(db, table, ids)
            table.distinct = int(table.summary["row_count"].sum())
            if sized:
                refuse_contradicted(db, table, problems)
        _check_unique(table, ids, problems)


def _ids(db: Database, table: Table) -> dict[str, Ids]:
    """Pass once over each column that must be unique."""
    step = f"Looking for repeated ids in the {table.name} table"
    unique = (role for role, column in table.layout.schema.columns.items() if column.unique)
    return {role: Ids(db, table.rows, role, step) for role in unique}


def _summarise(db: Database, table: Table, ids: dict[str, Ids]) -> None:
    db.announce(f"Checking the {table.name} table")

    def is_whole(column: str) -> bool:
        if column in ids:
            return ids[column].complete
        # Parquet's statistics show at once that integers are all there.
        empty = table.rows.filter(ColumnExpression(column).isnull())
        return table.is_integer(column) and not empty.limit(1).fetchall()

    # Ids that are all there need not be read again.
    whole = [column for column in IDS if table.has(column) and is_whole(column)]
    columns = [_summarised(c).alias(c) for c in table.columns.values() if c not in whole]
    db.bind(subject=table.rows.project(*columns))
    summary = db.fetch("summary", most=_MOST_COMBINATIONS + 1)
    table.summary = summary.with_columns(pl.lit("present").alias(column) for column in whole)
    if table.has("district"):
        names = table.summary["district"].drop_nulls().unique()
        if len(names) > MAX_DISTRICTS and (
            len(names) > 20 * MAX_DISTRICTS or len(set(map(fold, names))) > MAX_DISTRICTS
        ):
            raise InputError(
                f"{table.label} names more than {MAX_DISTRICTS:,} districts, which is the limit. "
                "Check that --column district names the right column."
            )
    if len(table.summary) > _MOST_COMBINATIONS:
        raise InputError(
            f"{table.label} has over {_MOST_COMBINATIONS:,} combinations of district, stratum and "
            "size. Check that --column names the right columns."
        )


def _check_values(table: Table, problems: Problems) -> None:
    from pandera.config import ValidationDepth, config_context
    from pandera.errors import SchemaErrors
    from pandera.polars import DataFrameSchema

    summary, layout = table.summary, table.layout
    rules: dict[str, Any] = {}
    typed, unfit = {}, {}
    for role, column in table.columns.items():
        if role == "residents" and layout.persons:
            continue
        rules[column] = copy.deepcopy(layout.schema.columns[role.partition(":")[0]])
        rules[column].unique = False
        values, kind = summary[column], layout.role(role).kind
        if kind != "text":
            # pandera's own coercion would round 2.7 to 2, so only exact values are converted.
            fit = values.is_finite() & (values.abs() < 2**53)
            fit = fit if kind == "number" else fit & (values % 1 == 0)
            unfit[column] = ~fit.fill_null(True)
            values = values.set(unfit[column], 1.0).cast(
                pl.Float64 if kind == "number" else pl.Int64
            )
        typed[column] = values

    failures = pl.DataFrame(schema={"column": pl.String, "check": pl.String, "index": pl.Int32})
    try:
        with config_context(
            validation_enabled=True, validation_depth=ValidationDepth.SCHEMA_AND_DATA
        ):
            DataFrameSchema(rules).validate(pl.DataFrame(typed), lazy=True)
    except SchemaErrors as errors:
        failures = errors.failure_cases
    for role, column in table.columns.items():
        failed = failures.filter(pl.col("column") == column).partition_by("check", as_dict=True)
        faults = {
            str(check): summary[column].gather(rows["index"]) for (check,), rows in failed.items()
        }
        if column in unfit and unfit[column].any():
            faults["dtype"] = summary[column].filter(unfit[column])
        for check, values in sorted(faults.items()):
            huge = check == "dtype" and (values.is_finite() & (values.abs() >= 2**53)).any()
            cause, remedy = _explain(table, role, check, huge=bool(huge))
            if check == "dtype":
                cause += _found_instead(table, column)
            problems.add_rows(table, _summarised(column), values, cause, remedy)


def _found_instead(table: Table, column: str) -> str:
    rows = table.rows.filter(FunctionExpression("isnan", ColumnExpression(column)))
    texts = rows.project("unreadable").limit(_MOST_TEXTS).fetchall()
    kinds = sorted({kind_of(text) for (text,) in texts if text})
    return f", but {listing(kinds)}" if kinds else ""


def _explain(table: Table, role: str, check: str, *, huge: bool) -> tuple[str, str]:
    """Put a failed check into words: its cause, and its remedy."""
    name, kind = role.removeprefix("votes:"), table.layout.role(role).kind
    codes = (
        " If it is a code for no response, name it with --missing."
        if (table.name, role) == ("pes", "residents")
        else " If the column is no party, leave it out with --ignore." * role.startswith("votes:")
    )
    if check == "not_nullable" and kind == "text":
        return (
            f"where {name} is empty or a word such as NA, or is a number with a fraction or too "
            "many digits to be exact",
            "Fill it in, storing long ids as text, or remove the row if it is a note or a total.",
        )
    if check == "not_nullable":
        return (
            f"where {name} is empty or missing",
            "Fill it in (0 for none), or remove the row if it is a note.",
        )
    if kind == "flag":
        return f"where {name} is neither yes nor no", "Write 1 or 0, true or false, or yes or no."
    if check == "dtype":
        wanted = "a whole number" if kind == "count" else "a number"
        wanted += " small enough to be exact" if huge else ""
        return f"where {name} is not {wanted}", f"Correct it: nothing is rounded or guessed.{codes}"
    if name == "subsample":
        return (
            "where subsample is not above 0 and at most 1",
            "Write the share visited: a quarter is 0.25.",
        )
    side = "below" if check.startswith("greater") else "above"
    return f"where {name} is {side} {check.partition('(')[2].rstrip(')')}", f"Correct it.{codes}"


def _check_unique(table: Table, ids: dict[str, Ids], problems: Problems) -> None:
    for role, found in ids.items():
        repeated = found.repeated()
        if repeated is None:
            continue
        extra = repeated.aggregate("sum(row_count - 1)").fetchall()[0][0]
        table.distinct -= extra or 0
        remedy = "Keep one row for each."
        if role in ("household_id", "area"):
            within = "district+area" if role == "household_id" and table.has("area") else "district"
            remedy = (
                f"If ids restart in each place, use a composite key, as in --column "
                f"{role}={within}+ID. Otherwise correct or remove the rows."
            )
        if table.layout.totals:
            remedy = (
                "Without household_id, a row is an area's total. If a row is a household, name "
                "its id with --column household_id=NAME. If codes restart in each district, use "
                "--column area=district+AREA. Otherwise keep one row for each area."
            )
        cause = f"with a repeated {role}"
        if table.layout.persons:
            cause = "under shared ids: an id's people are in different districts, areas or rounds"
        problems.add_rows(table, role, repeated.project("row_key"), cause, remedy)
