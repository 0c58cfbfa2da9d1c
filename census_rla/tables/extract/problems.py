"""Problems found in the tables: counted and located, and never quoted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl
from duckdb import ColumnExpression, Expression, StarExpression
from duckdb.sqltypes import VARCHAR

from census_rla.base.findings import Finding, refusal_of
from census_rla.base.names import is_total
from census_rla.tables.extract.engine import Database, Relation
from census_rla.tables.extract.table import FILE_STRIDE, IDS, Table, recast

Keys = pl.Series | pl.DataFrame | Relation
# The warnings that may explain a problem.
_HINTS = ("encoding-guessed", "district-names-garbled", "column-resembles-role")


@dataclass(frozen=True)
class Problem:
    """One kind of fault in one table. ``rows`` is 0 where it is not about single rows."""

    table: str
    finding: Finding
    rows: int = 0
    first_rows: tuple[int, ...] = ()

    @property
    def message(self) -> str:
        """The cause and the remedy in words."""
        return self.finding.text


class Problems:
    """The problems so far, and the means to write out the rows behind them."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self.found: list[Problem] = []
        self._evidence: list[tuple[Table, str, Relation]] = []

    def add(self, table: str, finding: Finding) -> None:
        """Record a problem with a table as a whole."""
        self.found.append(Problem(table, finding))

    def add_totals(self, table: Table, column: str, names: Iterable[str]) -> bool:
        """Record the rows whose name, among these, is that of a total. Returns whether any is."""
        totals = pl.Series(list(filter(is_total, names)), dtype=pl.String)
        self.add_rows(table, column, totals, "row-named-total")
        return len(totals) > 0

    def add_rows(
        self, table: Table, key: str | Expression, keys: Keys, code: str, /, **values: Any
    ) -> None:
        """Record the rows whose ``key`` is one of ``keys``, if there are any.

        A frame of ``keys`` has them in the column ``key``. ``code`` is an entry of [rows].
        """
        if isinstance(keys, pl.DataFrame):
            keys = keys[str(key)]
        if isinstance(keys, pl.Series) and keys.is_empty():
            return
        expression = ColumnExpression(key) if isinstance(key, str) else key
        known = isinstance(keys, pl.Series)
        if isinstance(keys, pl.Series):
            keys = self._db.of(keys.unique().to_frame("row_key"))
        if isinstance(key, str) and key in IDS:
            expression, keys = expression.cast(VARCHAR), recast(keys, "row_key", VARCHAR)
        self._db.bind(
            subject=table.rows.project(StarExpression(), expression.alias("row_key")), wanted=keys
        )
        offending = self._db.keep(self._db.relation("offending_rows"))
        self._db.bind(offending=offending)
        count, positions = self._db.fetch("first_positions").row(0)
        values |= {"table": table.name, "file": table.label, "count": count, "unit": table.unit}
        if count:
            where = table.where(positions)
            finding = Finding(code, **values, where=where, more=count - len(positions))
            rows = tuple(position % FILE_STRIDE for position in positions)
            self.found.append(Problem(table.name, finding, count, rows))
            self._evidence.append((table, finding.cause, offending))
        elif known:  # a fault that was seen is refused even if its rows cannot be found again
            self.add(table.name, Finding(code, **values))

    def refuse(self, findings: list[Finding]) -> None:
        """Raise every problem found so far, with any warning that may explain them."""
        if self.found:
            hints = {one.text: one for one in findings if one.code in _HINTS}
            raise refusal_of([*(problem.finding for problem in self.found), *hints.values()])

    def offending_rows(self) -> Iterator[pl.DataFrame]:
        """Yield the confidential rows behind the problems, as text with one set of columns."""
        roles = list(dict.fromkeys(role for t, _, _ in self._evidence for role in t.columns))
        names = [role.removeprefix("votes:") for role in roles]
        header = ["table", "file", "row", "problem", *names, "unreadable"]
        yield pl.DataFrame(schema=dict.fromkeys(header, pl.String))
        for table, cause, rows in self._evidence:
            files = dict(enumerate(part.file for part in table.parts))
            values = [
                pl.col(table.columns[role]) if table.has(role) else pl.lit(None) for role in roles
            ]
            values = [
                value.cast(pl.String)
                if table.layout.role(role).kind == "text"
                else value.cast(pl.Float64).fill_nan(None).cast(pl.String).str.strip_suffix(".0")
                for role, value in zip(roles, values)
            ]
            columns = [
                pl.lit(table.name),
                (pl.col("position") // FILE_STRIDE).replace_strict(files, return_dtype=pl.String),
                (pl.col("position") % FILE_STRIDE).cast(pl.String),
                pl.lit(cause),
                *values,
                pl.col("unreadable"),
            ]
            for batch in rows.order("position").to_arrow_reader(200_000):
                yield pl.DataFrame(batch).select(**dict(zip(header, columns)))
