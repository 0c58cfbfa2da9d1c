"""A table with a row per person, turned into one with a row per household."""

from functools import reduce

import polars as pl
from duckdb import ColumnExpression, ConstantExpression, Expression
from duckdb import FunctionExpression as call
from duckdb.sqltypes import DOUBLE, VARCHAR

from census_rla.base.findings import Finding
from census_rla.base.names import fold
from census_rla.tables.extract.duplicates import Ids
from census_rla.tables.extract.engine import Database, Relation
from census_rla.tables.extract.problems import Problems
from census_rla.tables.extract.table import FILE_STRIDE, Table

_NUMBERS = ("round", "weight", "matched", "erroneous", "imputed")
# The households of more people than this would compete with their grouping for memory.
_MOST_HELD = 50_000_000
# Numbers within a household stay below this.
_LINE_NUMBERS = 100


def check_persons(table: Table, matched: Expression, problems: Problems) -> bool:
    """Refuse match results that a person cannot have. Returns whether the rows state sizes.

    ``matched`` is that column as the table's summary has it.
    """
    if table.has("matched"):
        several = table.summary["matched"].filter(table.summary["matched"] > 1)
        problems.add_rows(table, matched, several, "matched-above-one")
    if table.has("erroneous") and table.summary["erroneous"].count():
        blank = table.summary["erroneous"].filter(table.summary["erroneous"].is_null())
        problems.add_rows(table, "erroneous", blank, "erroneous-empty")
    return table.has("residents") and bool(table.summary["residents"].is_finite().any())


def refuse_repeated_people(db: Database, table: Table, problems: Problems) -> None:
    """Refuse a person_id that repeats in a household.

    Where a PES's ids are clearly no numbers within households, they may not repeat in a place.
    Numbers within households show nothing in a P or E sample that has no household_id.
    """
    if not table.has("person_id"):
        return
    within = ["household_id"]
    if table.layout.statuses:
        within = ["area", *within * table.has("household_id")]
        if not table.has("household_id") and _distinct(table, "person_id") <= _LINE_NUMBERS:
            return
        # Such a table is small enough to count its keys' hashes, which is much the quickest.
        if _distinct(table, f"hash({', '.join(within)}, person_id)") == table.row_count:
            return
    elif table.name == "pes" and _distinct(table, "person_id") > max(
        table.row_count / 2, _LINE_NUMBERS
    ):
        within = ["district", "area"] if table.has("area") else ["district"]
    parts = [call("key_part", ColumnExpression(c).cast(VARCHAR)) for c in (*within, "person_id")]
    key = reduce(lambda x, y: call("join_parts", x, y), parts)
    step = f"Looking for repeated people in the {table.name} table"
    repeated = Ids(db, table.rows.project(key.alias("person")), "person", step).repeated()
    if repeated is not None:
        problems.add_rows(table, key, repeated.project("row_key"), "person-repeated")


def _distinct(table: Table, expression: str) -> int:
    return int(table.rows.aggregate(f"count(DISTINCT {expression})").fetchall()[0][0])


def in_several_files(db: Database, table: Table) -> list[Finding]:
    """Count the PES households whose people come in more than one file."""
    if table.name != "pes" or len(table.parts) < 2:
        return []
    db.bind(subject=table.rows)
    count = db.fetch("split_households", stride=FILE_STRIDE).item()
    return [Finding("households-in-several-files", count=count)] if count else []


def group_persons(db: Database, table: Table) -> None:
    """Replace the table's rows with their households."""
    db.announce(f"Putting the people of the {table.name} table into households")
    names = [table.summary[role] for role in ("district", "stratum") if table.has(role)]
    spellings = pl.concat(names).drop_nulls().unique().to_list()
    folded = [fold(name) for name in spellings]
    db.bind(
        subject=_with_all_columns(table.rows),
        spellings=pl.DataFrame(
            {"spelling": spellings, "folded": folded},
            schema={"spelling": pl.String, "folded": pl.String},
        ),
    )
    plain = len(set(folded)) == len(folded) and not any(map(table.has, ("residents", *_NUMBERS)))
    query = "households_by_count" if plain else "households_from_persons"
    store = db.hold if table.row_count <= _MOST_HELD else db.keep
    table.rows = _with_all_columns(store(db.relation(query)))
    table.shortcut = None
    table.columns.pop("person_id", None)
    table.columns["residents"], table.unit = "residents", "household"


def _with_all_columns(rows: Relation) -> Relation:
    kinds = dict.fromkeys(["stratum", "unreadable"], VARCHAR) | dict.fromkeys(_NUMBERS, DOUBLE)
    absent = (name for name in kinds if name not in rows.columns)
    return rows.project(
        *rows.columns, *(ConstantExpression(None).cast(kinds[name]).alias(name) for name in absent)
    )


def refuse_contradicted(db: Database, table: Table, problems: Problems) -> None:
    """Refuse households that have another number of rows than their stated size."""
    keys = db.of(pl.DataFrame({"row_key": [True]}))
    problems.add_rows(table, "contradicted", keys, "persons-contradict-residents")
