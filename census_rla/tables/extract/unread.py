"""The columns and sheets that no table reads, and which of them may matter."""

from collections.abc import Sequence

import polars as pl

from census_rla.base.findings import Finding
from census_rla.formats.account import Account
from census_rla.formats.text.grid import FIGURE
from census_rla.tables.extract.columns import Layout, column_name, is_nameless


def note_unread(
    account: Account, header: Sequence[str], found: dict[str, list[int]], layout: Layout
) -> None:
    """List the columns without a role, and have those looked at that could change the reading.

    They are the nameless ones, and in the long form of an election all.
    """
    used = {i for positions in found.values() for i in positions}
    for i in (i for i in range(len(header)) if i not in used):
        if header[i].strip():
            account.unread_columns.append(column_name(header, i))
        if is_nameless(header[i]) or (
            {"party", "votes"} <= found.keys() and header.count(header[i]) == 1
        ):
            account.watch(i)


def figures_aside(account: Account, column: int) -> pl.DataFrame:
    """Return the ``row`` and ``value`` of a watched column's figures. Only whole ones are exact."""
    cells = account.aside[column].filter(pl.col("value").str.contains(f"^{FIGURE}$"))
    plain = pl.col("value").str.replace_all(r"[\s.,](\d{3})\b", "$1").str.replace(",", ".")
    return cells.with_columns(plain.cast(pl.Float64, strict=False))


def warn_of_nameless(account: Account, header: Sequence[str], layout: Layout) -> None:
    """List each nameless column that holds anything, and warn if that is figures."""
    for i, cells in account.aside.items():
        if not (is_nameless(header[i]) and len(cells)):
            continue
        name = column_name(header, i)
        if name not in account.unread_columns:
            account.unread_columns.append(name)
        figures = figures_aside(account, i)["value"]
        index = header[i].startswith("__") or (i == 0 and bool((figures.diff() > 0).all()))
        if len(figures) and not index and not layout.ignores(name):
            said = {"file": account.file, "column": name, "count": len(figures)}
            account.findings.append(Finding("nameless-column-unread", **said))
