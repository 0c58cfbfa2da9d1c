"""Hold every row of a table to its pandera schema.

A large table is checked through a summary: each distinct combination of values once, with an id
reduced to whether it is there. Uniqueness, which that loses, is checked on the ids themselves.
"""

import copy
from typing import Any

import polars as pl
from duckdb import ColumnExpression, Expression, FunctionExpression

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import fold
from census_rla.formats.failures import explained
from census_rla.formats.text.numbers import kind_of
from census_rla.tables.extract.columns import OFFICIAL
from census_rla.tables.extract.duplicates import Ids
from census_rla.tables.extract.engine import Database, Relation
from census_rla.tables.extract.grouped import add_up_groups, own_traits
from census_rla.tables.extract.persons import (
    check_persons,
    group_persons,
    in_several_files,
    refuse_contradicted,
    refuse_repeated_people,
)
from census_rla.tables.extract.problems import Problems
from census_rla.tables.extract.reading import blanks_of, require_balance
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


# A table of statuses is only ever counted by area, so its summary keeps all that is needed of it.
_KEPT_WITH_STATUSES = ("area", "weight")


def _summarised(table: Table, column: str) -> Expression:
    value = ColumnExpression(column)
    if column not in _SUMMARISED_BY or (table.layout.statuses and column in _KEPT_WITH_STATUSES):
        return value
    return FunctionExpression(_SUMMARISED_BY[column], value)


def validate(db: Database, table: Table, problems: Problems, findings: list[Finding]) -> None:
    """Record every breach of the schema. Person rows are replaced by households on the way."""
    with explained(table.label):
        by_group = table.name == "census" and table.layout.totals and own_traits(table)
        by_person = table.layout.persons and not table.has("residents")
        ids = {} if by_person or by_group else _ids(db, table)
        if ids and table.layout.persons:
            # A table with counts and no repeated id has a row per household after all.
            table.layout.persons = ids["household_id"].any_repeats()
        _summarise(db, table, ids)
        table.row_count = table.distinct = int(table.summary["row_count"].sum())
        require_balance(table)
        table.blanks = blanks_of(table)
        if not _refuse_total_district(table, problems):
            _check_values(table, problems)
        if table.layout.statuses:
            refuse_repeated_people(db, table, problems)
        if table.layout.persons:
            sized = check_persons(table, _summarised(table, "matched"), problems)
            refuse_repeated_people(db, table, problems)
            findings += in_several_files(db, table)
            group_persons(db, table)
            ids = _summarised_again(db, table)
            if sized:
                refuse_contradicted(db, table, problems)
        if by_group:
            add_up_groups(db, table, problems)
            ids = _summarised_again(db, table)
        _check_unique(table, ids, problems)


def _summarised_again(db: Database, table: Table) -> dict[str, Ids]:
    """Summarise the rows that have taken the place of those that were read. Returns their ids."""
    ids = _ids(db, table)
    _summarise(db, table, ids)
    table.distinct = int(table.summary["row_count"].sum())
    return ids


def _refuse_total_district(table: Table, problems: Problems) -> bool:
    """Refuse a total among the districts, before its sums are blamed on their columns."""
    if table.name != "districts":
        return False
    return problems.add_totals(table, "district", table.summary["district"].drop_nulls())


def _ids(db: Database, table: Table) -> dict[str, Ids]:
    """Pass once over each column that must be unique."""
    step = f"Looking for repeated ids in the {table.name} table"
    unique = [role for role, column in table.layout.schema.columns.items() if column.unique]
    if table.shortcut and table.shortcut.keys is not None and unique == ["household_id"]:
        keys = Ids(db, table.shortcut.keys, "key", step)
        if keys.complete and keys.all_differ:
            table.found_clean({"household_id"})
            return {"household_id": keys}
    return {role: Ids(db, table.rows, role, step) for role in unique}


def _summary(db: Database, table: Table, rows: Relation, columns: list[str]) -> pl.DataFrame:
    subject = rows.project(*(_summarised(table, name).alias(name) for name in columns))
    if table.layout.has_votes:  # DuckDB would take gigabytes to group by hundreds of columns
        votes: pl.DataFrame = subject.pl()
        return votes.group_by(columns).agg(row_count=pl.len().cast(pl.Int64))
    db.bind(subject=subject)
    return db.fetch("summary", most=_MOST_COMBINATIONS + 1)


def _summary_if_clean(db: Database, table: Table, columns: list[str]) -> pl.DataFrame | None:
    """Summarise the text as it is stored, which is much quicker. None if any needs cleaning."""
    shortcut = table.shortcut
    if not shortcut or not (roles := shortcut.texts.intersection(columns) - shortcut.clean):
        return None
    rows = _with_clean_only(shortcut.rows(shortcut.clean | roles), roles & set(IDS))
    summary = _summary(db, table, rows, columns)
    texts: pl.DataFrame = _with_clean_only(db.of(summary.select(*roles).unique()), roles).pl()
    if any(column.has_nulls() for column in texts):
        return None
    table.found_clean(roles)
    return summary


def _with_clean_only(rows: Relation, roles: set[str]) -> Relation:
    """Empty the values of these roles that need cleaning."""
    return rows.project(
        *(
            FunctionExpression("if_clean", ColumnExpression(name)).alias(name)
            if name in roles
            else name
            for name in rows.columns
        )
    )


def _summarise(db: Database, table: Table, ids: dict[str, Ids]) -> None:
    db.announce(f"Checking the {table.name} table")

    def is_whole(column: str) -> bool:
        if column in ids:
            return ids[column].complete
        # Parquet's statistics show at once that integers are all there.
        empty = table.rows.filter(ColumnExpression(column).isnull())
        return table.is_integer(column) and not empty.limit(1).fetchall()

    # Ids that are all there need not be read again.
    droppable = () if table.layout.statuses or len(table.columns) == 1 else IDS
    whole = [column for column in droppable if table.has(column) and is_whole(column)]
    columns = [column for column in table.columns.values() if column not in whole]
    summary = _summary_if_clean(db, table, columns)
    if summary is None:
        summary = _summary(db, table, table.rows, columns)
    table.summary = summary.with_columns(pl.lit("present").alias(column) for column in whole)
    if table.layout.statuses:
        table.summary = table.summary.cast({"area": pl.String})
    if table.has("district"):
        names = table.summary["district"].drop_nulls().unique()
        most = table.layout.most_districts
        if len(names) > most and (len(names) > 20 * most or len(set(map(fold, names))) > most):
            raise refusal("table-names-too-many-districts", file=table.label, most=most)
    if len(table.summary) > _MOST_COMBINATIONS:
        raise refusal("table-too-varied", file=table.label, most=_MOST_COMBINATIONS)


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
        own = failures.filter(pl.col("column") == column)
        if column in unfit:  # the 1 that stood in for such a value is no second fault
            own = own.filter(~unfit[column].gather(own["index"]).fill_null(False))
        failed = own.partition_by("check", as_dict=True)
        faults = {
            str(check): summary[column].gather(rows["index"]) for (check,), rows in failed.items()
        }
        if column in unfit and unfit[column].any():
            faults["dtype"] = summary[column].filter(unfit[column])
        for check, values in sorted(faults.items()):
            code, said = _fault(table, role, check, values)
            name = role.removeprefix("votes:")
            problems.add_rows(table, _summarised(table, column), values, code, column=name, **said)


def _found_instead(table: Table, column: str) -> list[str]:
    rows = table.rows.filter(FunctionExpression("isnan", ColumnExpression(column)))
    texts = rows.project("unreadable").limit(_MOST_TEXTS).fetchall()
    return sorted({str(kind_of(text)) for (text,) in set(texts) if text})


def _fault(table: Table, role: str, check: str, values: pl.Series) -> tuple[str, dict[str, Any]]:
    """Return the code for the ``values`` that failed a check, and what its entry needs."""
    kind = table.layout.role(role).kind
    if check == "not_nullable":
        return "text-empty" if kind == "text" else "number-empty", {}
    found = _found_instead(table, table.columns[role]) if check == "dtype" else []
    said: dict[str, Any] = {"found": found, "whole": kind == "count", "hint": None}
    if (table.name, role) == ("pes", "residents"):
        said["hint"] = Finding("value-may-be-missing-code")
    elif role.startswith("votes:"):
        said["hint"] = Finding("value-may-be-no-vote")
    if kind == "flag":
        return "value-not-yes-or-no", said
    if check == "dtype":
        if (values.is_finite() & (values.abs() >= 2**53)).any():
            return "value-too-large", said
        return "value-not-whole-number" if kind == "count" else "value-not-number", said
    if role == "subsample":
        return "subsample-out-of-range", {}
    if role in OFFICIAL and (role == "undercount" or check.startswith("less")):
        return "share-is-percentage", {}
    said["limit"] = float(check.partition("(")[2].rstrip(")"))
    return "value-below-range" if check.startswith("greater") else "value-above-range", said


def _check_unique(table: Table, ids: dict[str, Ids], problems: Problems) -> None:
    for role, found in ids.items():
        repeated = found.repeated()
        if repeated is None:
            continue
        extra = repeated.aggregate("sum(row_count - 1)").fetchall()[0][0]
        table.distinct -= extra or 0
        code = "id-repeated" if role in IDS else "name-repeated"
        if table.layout.totals:
            code = "area-total-repeated"
        elif table.layout.persons:
            code = "id-shared-by-households"
        within = "district+area" if role == "household_id" and table.has("area") else "district"
        problems.add_rows(
            table, role, repeated.project("row_key"), code, column=role, within=within
        )
