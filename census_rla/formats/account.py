"""The account of one file: what became of each of its rows, sheets and columns."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from census_rla.base.findings import Finding

# Of a column that is only looked at, this many rows are enough to judge it.
_MOST_ASIDE = 200_000


@dataclass
class Account:
    """Filled in while a file is read. Its rows must come to those read plus those skipped.

    Attributes
    ----------
    held
        The file's rows, apart from its header, as the file itself counts them.
    skipped
        Those that are no data, by the reason: title, blank, comment or repeated_header.
    sheets
        The other sheets or tables of the file, each with whether it may hold more of this table.
    labels
        The roles that were read by their value labels.
    aside
        By position, the columns that play no role but are looked at: ``row`` and ``value``.
    doubtful
        The roles whose decimal mark is only the usual one, each with its first row like 1.234.
    """

    file: str
    findings: list[Finding]
    held: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    sheets: dict[str, bool] = field(default_factory=dict)
    unread_columns: list[str] = field(default_factory=list)
    labels: set[str] = field(default_factory=set)
    aside: dict[int, pl.DataFrame] = field(default_factory=dict)
    doubtful: dict[str, int] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        """The rows that must reach the table."""
        return self.held - self.skipped.total()

    def skip_title(self, rows: int) -> None:
        """Count the rows above the header."""
        self.held += rows
        self.skipped["title"] += rows

    def watch(self, column: int) -> None:
        """Have a column looked at."""
        self.aside[column] = pl.DataFrame(schema={"row": pl.Int64, "value": pl.String})

    def set_aside(self, column: int, rows: pl.Series, values: pl.Series) -> None:
        """Keep a watched column's cells that are not empty, as text."""
        readable = not (values.dtype.is_nested() or values.dtype in (pl.Object, pl.Binary))
        if readable and len(self.aside[column]) < _MOST_ASIDE:
            text = values.cast(pl.String).str.strip_chars()
            cells = pl.DataFrame({"row": rows.cast(pl.Int64), "value": text})
            self.aside[column] = self.aside[column].vstack(cells.filter(pl.col("value") != ""))
