"""Ids and names as they were before R or a spreadsheet wrote them out."""

from collections.abc import Iterator

import polars as pl

from census_rla.base.codes import STATUS_COLUMNS
from census_rla.base.findings import Finding
from census_rla.base.names import NULL_WORDS
from census_rla.formats.text.grid import ROW, Stream, Wanted

_SCIENTIFIC = r"^[0-9]([.,][0-9]+)?[Ee][+-][0-9]+$"
# How the workbook reader writes a number that is not whole.
_FULL_PRECISION = r"^[0-9]\.[0-9]{16}E[+-][0-9]+$"
_IDS = ("household_id", "area", "batch")
# NA is a code among names, and among codes such as N9.
_LIKE_A_WORD = r"^(\D+|\d\p{L}|\p{L}\d)$"


def may_have_fraction(role: str) -> bool:
    """Whether 3.1 can be a value of this role. In an id, it shows that digits were lost."""
    return role.startswith(("batch", "trait:")) or role in STATUS_COLUMNS.values()


def key_text(values: pl.Series, role: str) -> pl.Series:
    """Read 7.0 as 7, '=x as =x and R's 1e+05 as 100000. A rounded number is empty."""
    joined = values.str.join().item()  # one long text is searched much faster than many
    if not any(mark in joined for mark in ".,'+"):
        return values
    value = pl.col(values.name)
    bare = value.str.strip_chars()
    text = value.str.replace(r"^\s*([0-9]+)[.,]0{1,2}\s*$", "$1").str.replace(r"^'([=+@-])", "$1")
    scientific = values.str.strip_chars().str.contains(_SCIENTIFIC)
    if scientific.any():
        others = values.filter(~scientific & ~values.is_in(["", *NULL_WORDS]))
        numeric = others.str.contains(r"^\s*[0-9]+([.,][0-9]+)?\s*$").all()
        number = bare.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        digits = number.cast(pl.Int64, strict=False).cast(pl.String)
        # R keeps 15 digits, and writes an exponent only where that is shorter. Excel writes E.
        exact = (
            bare.str.contains("e+", literal=True)
            & (number < 1e15)
            & (bare.str.len_bytes() < digits.str.len_bytes())
        )
        has_fraction = bare.str.contains("[.,]")
        text = (
            pl.when(~bare.str.contains(_SCIENTIFIC))
            .then(text)
            .when(bare.str.contains(_FULL_PRECISION) & (number < 1e15) & may_have_fraction(role))
            .then(number.cast(pl.String))
            .when(exact & numeric & (~has_fraction | (len(others) > 0)))
            .then(digits)
            .when(~has_fraction & (bare.str.contains("-", literal=True) | (not numeric)))
            .then(text)
        )
    return values.to_frame().select(text).to_series()


class NullIds(Stream):
    """Empties ids such as NA, unless the word may be meant. Then it stays, with a warning.

    It may be meant among names, in one of several parts of a key, or where the id is not needed.
    """

    def __init__(self, file: str, rows: Stream, layout: Wanted, findings: list[Finding]) -> None:
        self._file = file
        self._rows = rows
        self._layout = layout
        self._findings = findings

    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        found = self._layout.find(self._layout.header)
        district = found.get("district", ())
        own = {name: [i for i in found.get(name, ()) if i not in district] for name in _IDS}
        ids = {str(i): name for name in _IDS for i in own[name] if i in columns}
        kept: dict[str, list[pl.Series]] = {}
        for batch in self._rows.read(columns):
            for column, name in ids.items():
                values, role = batch[column].str.strip_chars(), self._layout.roles[name]
                if not (null := values.is_in(NULL_WORDS).fill_null(False)).any():
                    continue
                unused = not (role.required or role.nullable)
                if unused or len(own[name]) > 1 or _are_codes(values, null):
                    kept.setdefault(name, []).append(batch[ROW].filter(null))
                else:
                    batch = batch.with_columns(batch[column].set(null, None))
            yield batch
        for name, parts in kept.items():
            rows = pl.concat(parts).unique().sort()
            self._findings.append(
                Finding(
                    "null-word-read-as-code",
                    file=self._file,
                    count=len(rows),
                    role=name,
                    rows=rows[:5].to_list(),
                )
            )


def _are_codes(values: pl.Series, null: pl.Series) -> bool:
    """Whether the words for no value are plain letters, as other ids of the column are."""
    return bool(
        values.filter(null).str.contains("^[A-Za-z]+$").all()
        and values.filter(~null).str.contains(_LIKE_A_WORD).any()
    )
