"""Rows of text cells, from CSV or a worksheet: where the header is, and which rows are data."""

import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import is_total
from census_rla.base.settings import Reading

HEADER_WITHIN = 60
ROW = "\x00row"


@dataclass(frozen=True)
class Role:
    """A column of a schema. ``kind`` is "text", "count", "flag" or "number".

    A ``total`` is a count that may run to thousands. A column that takes ``yes_or_no`` may hold
    those words, or true and false, for 1 and 0.
    """

    name: str
    kind: str
    required: bool
    total: bool = False
    yes_or_no: bool = False
    nullable: bool = False


class Wanted(Protocol):
    """What a reader needs to know of a table to find its header."""

    table: str
    reading: Reading
    roles: dict[str, Role]
    header: list[str]
    has_votes: bool

    def find(self, header: Sequence[str]) -> dict[str, list[int]]:
        """Return the positions of the columns of each role that the header has."""

    def complete(self, header: Sequence[str]) -> bool:
        """Whether the header has every required role."""


@dataclass
class Opened:
    """A file that is ready to stream.

    ``batches`` yields frames with the wanted columns, named by their position in ``header``,
    and each row's number in the column ``ROW``.
    """

    header: list[str]
    batches: "Stream"
    separator: str = ","
    typed: bool = True
    labels: dict[int, dict[str, str]] = field(default_factory=dict)
    sheet: str | None = None


class Stream(ABC):
    """A source of frames, for the columns asked of it."""

    @abstractmethod
    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        """Yield the columns at the given positions."""


def header_score(layout: Wanted, row: Sequence[str]) -> tuple[bool, int]:
    """Rank a row as a header: by having every required role, then by the roles it has."""
    return layout.complete(row), len(layout.find(row))


def find_header(layout: Wanted, rows: Sequence[Sequence[str]]) -> int:
    """Return the index of the header among a file's first rows."""
    best = max(range(len(rows)), key=lambda i: header_score(layout, rows[i]))
    if header_score(layout, rows[best])[1]:
        return best
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    return next(i for i, count in enumerate(filled) if count >= min(2, max(filled)))


def _looks_like_data(row: Sequence[str], header: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in row if cell.strip()]
    wide = len(filled) >= max(2, sum(bool(name.strip()) for name in header) / 2)
    return wide and any(re.fullmatch(r"[+-]?\d[\d\s.,]*", cell) for cell in filled)


def check_header(
    file: str, layout: Wanted, rows: Sequence[Sequence[str]], index: int, findings: list[Finding]
) -> None:
    """Make sure that ``rows[index]`` is the whole header, and that no data lie above it."""
    header, below = rows[index], [*rows[index + 1 :], []][0]
    _refuse_headless(file, layout, [header, below])
    data = [i for i in range(index) if _looks_like_data(rows[i], header)]
    # Totals above a table are its summary, even under a header of their own.
    last = max((i for i in data if not any(map(is_total, rows[i]))), default=0)
    if any(layout.complete(row) and len(layout.find(row)) > 1 for row in rows[:last]):
        raise refusal("two-tables-in-file", file=file)
    if data:
        findings.append(Finding("rows-above-header", file=file, count=len(data), row=data[0] + 1))
    filled = {(bool(a.strip()), bool(b.strip())) for a, b in zip(header, below)}
    if {(True, False), (False, True)} <= filled and not re.search(r"\d", "".join(below)):
        needed = [
            at[0]
            for name, at in layout.find(header).items()
            if layout.roles[name].required and layout.roles[name].kind == "text"
        ]
        if not needed or not all(i < len(below) and below[i].strip() for i in needed):
            raise refusal("header-of-two-rows", file=file)
        findings.append(Finding("row-may-be-header", file=file, row=index + 2))


def _refuse_headless(file: str, layout: Wanted, rows: Sequence[Sequence[str]]) -> None:
    """Refuse a first row that is data, before a message can list it as the file's columns."""
    first, second = [*rows, [], []][:2]

    def shape(cell: str) -> str:
        return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell.strip()))

    numbers = any(re.search(r"^[\d\s.,+-]+$|\d{5}|[{}<>]", cell) for cell in first if cell.strip())
    alike = any(
        a.strip() and (a == b or "0" in shape(a) == shape(b)) for a, b in zip(first, second)
    )
    if (
        len(first) == len(second) == 1
        and len(first[0]) == len(second[0]) > 5
        and re.search(r"\d", first[0])
        and not layout.find(first)
    ):
        raise refusal("fixed-width-text", file=file)
    if (numbers or alike) and not layout.find(first):
        raise refusal("header-missing", file=file, table=layout.table)


def cell_frame(numbers: Iterable[int], rows: list[list[str]]) -> pl.DataFrame:
    """Return rows of cells as a frame of row numbers and lists."""
    import pyarrow as pa

    cells = pl.Series("cells", pa.array(rows, type=pa.list_(pa.string())))
    return pl.DataFrame([pl.Series(ROW, list(numbers), dtype=pl.Int64), cells])


class Block(ABC):
    """Rows that need not be split into lists of cells, if nothing about them is unusual."""

    @abstractmethod
    def cells(self) -> pl.DataFrame:
        """Return them as ``cell_frame`` does."""

    @abstractmethod
    def regular(self, header: list[str], columns: list[int]) -> pl.DataFrame | None:
        """Return these columns, or None unless every row is data with the header's fields."""


class CellStream(Stream):
    """The rows below a header. Blank rows and comment lines go; a misshapen row is refused."""

    def __init__(
        self,
        file: str,
        layout: Wanted,
        header: list[str],
        blocks: Iterable[pl.DataFrame | Block],
        *,
        padded: bool,
    ) -> None:
        self._file, self._header, self._blocks, self._padded = file, header, blocks, padded
        self._layout = layout

    def _starts_another_table(self, row: list[str], width: int) -> bool:
        """Whether a repeated header has more columns. In a sheet, only roles and parties count."""
        if self._layout.has_votes or not self._padded:
            return row != self._header[: len(row)] and any(map(str.strip, row[width:]))
        return any(i >= width for at in self._layout.find(row).values() for i in at)

    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        width = max(i + 1 for i, name in enumerate(self._header) if name.strip())
        cells, count = pl.col("cells"), pl.col("cells").list.len()
        empty = cell_frame([], [])
        misshapen, first = 0, list[int]()
        for block in itertools.chain([empty], self._blocks):
            if isinstance(block, Block):
                if (batch := block.regular(self._header, columns)) is not None:
                    yield batch
                    continue
                block = block.cells()
            comment = (count == 1) & (width > 1) & cells.list.first().str.starts_with("#")
            block = block.filter(cells.list.join("").str.contains(r"[^\s\x1a]") & ~comment)
            spills = cells.list.slice(width).list.join("").str.contains(r"\S")
            long = spills | (count > len(self._header) + 1)
            bad = block.filter(long | (count < width)) if not self._padded else empty
            misshapen, first = misshapen + len(bad), (first + bad[ROW].head(5).to_list())[:5]
            picked = {str(i): cells.list.get(i, null_on_oob=True) for i in columns}
            batch = block.select(ROW, **picked)
            repeats = (pl.col(str(i)) == self._header[i] for i in columns)
            again = batch.select(pl.all_horizontal(repeats).fill_null(False)).to_series()
            headers = block["cells"].filter(again).to_list()
            if any(self._starts_another_table(row, width) for row in headers):
                raise refusal("two-tables-in-file", file=self._file)
            yield batch.filter(~again)
        if misshapen:
            raise refusal(
                "rows-misshapen", file=self._file, count=misshapen, width=width, rows=first
            )
