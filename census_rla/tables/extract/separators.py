"""Ids that a spreadsheet wrote with thousands separators, in one table and not in another."""

import itertools
import re
from collections.abc import Iterable, Iterator

from duckdb import ColumnExpression, ConstantExpression
from duckdb.sqltypes import VARCHAR

from census_rla.base.findings import Finding
from census_rla.tables.extract.table import IDS, Table

_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’\s]\d{3})+")
_LOOKED_AT = 50


def _has(table: Table, role: str, values: Iterable[str]) -> bool:
    ids = ColumnExpression(role).cast(VARCHAR)
    return bool(table.rows.filter(ids.isin(*map(ConstantExpression, values))).limit(1).fetchall())


def grouped_ids(tables: Iterable[Table]) -> Iterator[tuple[str, Finding]]:
    """Yield each table whose ids another table has only without their separators."""
    tables = list(tables)
    for table, role in itertools.product(tables, IDS):
        if not table.has(role) or table.is_integer(role):
            continue
        first = table.rows.project(role).limit(_LOOKED_AT).fetchall()
        grouped = {value for (value,) in first if value and _GROUPED.fullmatch(value)}
        plain = {re.sub(r"\D", "", value) for value in grouped}
        for other in tables if grouped else ():
            if other.has(role) and _has(other, role, plain) and not _has(other, role, grouped):
                said = {"file": table.label, "column": role, "other": other.label}
                yield table.name, Finding("ids-have-separators", **said)
                break
