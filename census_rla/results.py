"""What every command's result can do: turn into JSON, and show itself in a notebook."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from typing import Any

import polars as pl

from census_rla.base.bidi import Isolator, isolator
from census_rla.base.findings import IN_SUMMARY, Finding, sentences
from census_rla.base.version import FORMAT, __version__
from census_rla.base.wording import figure, risk_text

# Marks a field that stays out of the JSON.
NOT_STORED = {"stored": False}
# A table that is left out of workbooks and CSV folders while it is empty.
IF_ASKED = {"optional": True}
_NOTEBOOK_ROWS = 60
_NAMING = ("district", "stratum", "party", "batch")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A frozen result whose tables are polars frames. Its fields are its JSON keys.

    Attributes
    ----------
    findings
        What the run found, each with a ``code``, a ``level`` and a ``text``.
    summary, warnings
        Their sentences, most important first. The wording may change between releases.
    synthetic
        Whether the data is synthetic.
    reading
        For each table: the rows read and skipped, what was not read, its labels and its blanks.
    """

    format: int = FORMAT
    version: str = __version__
    synthetic: bool = False
    summary: tuple[str, ...] = field(init=False)
    warnings: tuple[str, ...] = field(init=False)
    findings: Sequence[Finding]
    reading: Sequence[dict[str, Any]] = ()
    _protected: tuple[str, ...] = field(default=(), metadata=NOT_STORED)

    def __post_init__(self) -> None:
        findings = tuple({(one.code, one.text): one for one in self.findings}.values())
        own = vars(self)  # the result is frozen to everyone else
        own["findings"] = findings
        own["summary"] = sentences(findings, *IN_SUMMARY)
        own["warnings"] = sentences(findings, "warning")
        if hasattr(self, "assumptions"):
            own["assumptions"] = sentences(findings, "assumption")

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        stored = (f.name for f in fields(self) if f.metadata.get("stored", True))
        return {name: plain(getattr(self, name)) for name in stored}

    def to_json(self) -> str:
        """Return that object as JSON text."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_tables(self) -> dict[str, pl.DataFrame]:
        """Return each table without nested columns, as ``write_csv`` and pandas need them.

        The columns are those of the workbook and the CSV files.
        """
        values = {
            f.name: getattr(self, f.name)
            for f in fields(self)
            if not f.metadata.get("optional") or len(getattr(self, f.name))
        }
        return {name: _flat(v) for name, v in values.items() if isinstance(v, pl.DataFrame)}

    def _isolator(self) -> Isolator:
        """Return what keeps this result's names apart in a text."""
        tables = (table for table in vars(self).values() if isinstance(table, pl.DataFrame))
        columns = (table[name] for table in tables for name in _NAMING if name in table.columns)
        return isolator(str(name) for column in columns for name in column.drop_nulls().unique())

    def __repr__(self) -> str:
        lines = [*self.summary, f"Tables: {', '.join(self.to_tables()) or 'none'}"]
        return self._isolator()("\n".join(lines))

    def _repr_html_(self) -> str:
        isolated = self._isolator()

        def text(words: str) -> str:
            return escape(isolated(words))

        parts = [f"<p>{text(line)}</p>" for line in self.summary]
        parts += [f"<p><b>Warning:</b> {text(line)}</p>" for line in self.warnings]
        for name, table in self.to_tables().items():
            if name == "assertions" and "risk" in table.columns:
                table = table.sort("risk", descending=True, maintain_order=True)
            if len(table) and name != "curves":
                cut = f": {_NOTEBOOK_ROWS} of {len(table):,}" if len(table) > _NOTEBOOK_ROWS else ""
                shown = table.select(column for column in table if column.count())
                parts.append(f"<h4>{name}{cut}</h4>{_html(shown.head(_NOTEBOOK_ROWS), text)}")
        # The classes keep a notebook from typesetting a name such as $x$.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _flat(table: pl.DataFrame) -> pl.DataFrame:
    """Spread nested columns out, as ``coverage_low`` and so on, and join lists."""
    for name, dtype in table.schema.items():
        if dtype == pl.Struct:
            table = table.with_columns(pl.col(name).name.prefix_fields(f"{name}_")).unnest(name)
    # Without the nesting, only its name can say that an estimate is approximate.
    table = table.rename(lambda name: re.sub("^estimate_(approximate_)?", "approximate_", name))
    return table.with_columns(
        pl.col(pl.List(pl.Int64)).cast(pl.List(pl.String)).list.join(" "),
        pl.col(pl.List(pl.String)).list.join("; "),
    )


def _html(table: pl.DataFrame, text: Callable[[str], str]) -> str:
    def cell(column: str, value: Any) -> str:
        if isinstance(value, float):
            value = risk_text(value) if column.endswith("risk") else figure(value)
        return f"<td>{'' if value is None else text(str(value))}</td>"

    head = "".join(f"<th>{text(name)}</th>" for name in table.columns)
    rows = ("".join(map(cell, table.columns, row)) for row in table.iter_rows())
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def plain(value: Any) -> Any:
    """Return a value as JSON has it."""
    if isinstance(value, Finding):
        return {"code": value.code, "level": value.level, "text": value.text}
    if isinstance(value, pl.DataFrame):
        value = value.to_dicts()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
