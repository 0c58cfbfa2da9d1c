"""A census with a row for each group of people in an area, turned into one of area totals."""

from functools import reduce

import polars as pl
from duckdb import CoalesceOperator, ColumnExpression, ConstantExpression
from duckdb import FunctionExpression as call
from duckdb.sqltypes import VARCHAR

from census_rla.tables.extract.duplicates import Ids
from census_rla.tables.extract.engine import Database
from census_rla.tables.extract.problems import Problems
from census_rla.tables.extract.table import Table


def own_traits(table: Table) -> list[str]:
    """Return the columns of ``people`` that group them, and play no other role."""
    return [column for column in table.traits.values() if column not in table.columns.values()]


def add_up_groups(db: Database, table: Table, problems: Problems) -> None:
    """Replace the rows with their areas. A repeated group or a subtotal would count twice."""
    table.rows = table.people
    traits = own_traits(table)
    texts = (ColumnExpression(column).cast(VARCHAR) for column in ("area", *traits))
    parts = [call("key_part", CoalesceOperator(text, ConstantExpression(""))) for text in texts]
    key = reduce(lambda x, y: call("join_parts", x, y), parts)
    step = "Looking for repeated groups in the census"
    repeated = Ids(db, table.rows.project(key.alias("group")), "group", step).repeated()
    if repeated is not None:
        problems.add_rows(table, key, repeated.project("row_key"), "group-repeated")
    for column in traits:
        values = table.rows.project(column).distinct().pl()[column].drop_nulls()
        problems.add_totals(table, column, values)
    if table.has("imputed") and (table.summary["imputed"] > table.summary["residents"]).any():
        above = ColumnExpression("imputed") > ColumnExpression("residents")
        problems.add_rows(table, above, pl.Series([True]), "imputed-above-count")
    db.bind(subject=table.rows)
    table.rows = db.keep(db.relation("areas_from_groups"))
    table.shortcut, table.unit = None, "area"
