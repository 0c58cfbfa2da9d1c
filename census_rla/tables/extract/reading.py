"""The account of each table, as results give it, and the checks that it must pass."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.long_paths import real
from census_rla.base.names import fold
from census_rla.tables.extract.columns import TABLES, header_key
from census_rla.tables.extract.table import Table

# Counts of people or dwellings that need not be whole, so that 1.234 can be either number.
_MAY_BE_THOUSANDS = ("constant", "measure", "erroneous")


def require_balance(table: Table) -> None:
    """Refuse a table that has other rows than its files' accounts come to."""
    expected = sum(part.account.rows for part in table.parts)
    if table.row_count != expected:
        raise refusal("rows-unaccounted", file=table.label, read=table.row_count, held=expected)


def blanks_of(table: Table) -> dict[str, int]:
    """Count the empty cells of each column that is read, from the table's first summary."""
    counts = table.summary.select(
        pl.col("row_count").filter(pl.col(column).is_null()).sum().alias(column)
        for column in table.columns.values()
    )
    by_role = zip(table.columns, counts.row(0))
    return {role.removeprefix("votes:"): int(count) for role, count in by_role if count}


def doubts(tables: Mapping[str, Table]) -> Iterator[Finding]:
    """Name the sheets with figures that no table reads, and the decimal marks that are a guess."""
    files = [pair for table in tables.values() for pair in zip(table.files, table.parts)]
    read = {(real(file.path), part.sheet) for file, part in files if part.sheet}
    for table in tables.values():
        for file, part in zip(table.files, table.parts):
            others = set(TABLES) - {table.name}
            unread = [
                name
                for name, alike in part.account.sheets.items()
                if alike and (real(file.path), name) not in read
                if header_key(name) not in others
            ]
            if unread:
                said = {"file": str(file.path), "table": table.name, "sheet": part.sheet}
                yield Finding("sheets-unread", **said, sheets=unread)
        for part in table.parts:
            doubtful = part.account.doubtful
            for role in (r for r in _MAY_BE_THOUSANDS if r in doubtful and table.name != "pes"):
                yield Finding(
                    "decimal-mark-assumed", file=part.file, column=role, row=doubtful[role]
                )


def reading_of(table: Table) -> dict[str, Any]:
    """Return a table's entry of ``reading``. docs/tables.md explains its keys."""
    accounts = [part.account for part in table.parts]
    skipped = sum((account.skipped for account in accounts), Counter[str]()) + table.left_out
    own = {fold(part.sheet) for part in table.parts if part.sheet}
    sheets = [name for account in accounts for name in account.sheets if fold(name) not in own]
    columns = [name for account in accounts for name in account.unread_columns]
    return {
        "table": table.name,
        "rows": table.row_count - table.left_out.total(),
        "skipped_rows": skipped.total(),
        "skipped": dict(sorted(skipped.items())),
        "unread_sheets": list(dict.fromkeys(sheets)),
        "unread_columns": list(dict.fromkeys(columns)),
        "labels": sorted({role.removeprefix("votes:") for one in accounts for role in one.labels}),
        "blanks": table.blanks,
    }
