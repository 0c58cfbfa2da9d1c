"""A table with a row per person, turned into one with a row per household."""

import polars as pl
from duckdb import ConstantExpression, Expression
from duckdb.sqltypes import DOUBLE, VARCHAR

from census_rla.base.names import fold
from census_rla.tables.extract.engine import Database, Relation
from census_rla.tables.extract.problems import Problems
from census_rla.tables.extract.table import Table

_NUMBERS = ("round", "weight", "matched", "erroneous")
# The households of more people than this would compete with their grouping for memory.
_MOST_HELD = 50_000_000


def check_persons(table: Table, matched: Expression, problems: Problems) -> bool:
    """Refuse more than one match for a person. Returns whether the rows state household sizes.

    ``matched`` is that column as the table's summary has it.
    """
    if table.has("matched"):
        several = table.summary["matched"].filter(table.summary["matched"] > 1)
        remedy = "A row is one person: write 1, 0, or the chance of a match."
        problems.add_rows(table, matched, several, "where matched is above 1", remedy)
    return table.has("residents") and bool(table.summary["residents"].is_finite().any())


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
    table.columns["residents"], table.unit = "residents", "household"


def _with_all_columns(rows: Relation) -> Relation:
    kinds = dict.fromkeys(["stratum", "unreadable"], VARCHAR) | dict.fromkeys(_NUMBERS, DOUBLE)
    absent = (name for name in kinds if name not in rows.columns)
    return rows.project(
        *rows.columns, *(ConstantExpression(None).cast(kinds[name]).alias(name) for name in absent)
    )


def refuse_contradicted(db: Database, table: Table, problems: Problems) -> None:
    """Refuse households that have another number of rows than their stated size."""
    problems.add_rows(
        table,
        "contradicted",
        db.of(pl.DataFrame({"row_key": [True]})),
        "whose rows, counted as people under --rows persons, contradict residents",
        "If a row is a household, remove the repeated ones; `check` without --rows persons "
        "finds them. If a row is a person, correct the rows or drop the residents column.",
    )
