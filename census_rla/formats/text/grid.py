"""Rows of text cells, from CSV or a worksheet: where the header is, and which rows are data."""

import itertools
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import is_total
from census_rla.base.settings import Reading
from census_rla.formats.account import Account
from census_rla.formats.text.label_row import is_tag_row, shape, words_above_figures

HEADER_WITHIN = 60
ROW = "\x00row"
FIGURE = r"[+-]?\d[\d\s.,]*(E[+-]\d+)?"
# A hash and a word begin a comment, where a hash and a number may be a name.
_COMMENT = r"^#+\s+\p{L}"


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
    and each row's number in the column ``ROW``. ``tables`` is all those of a database.
    """

    header: list[str]
    batches: "Stream"
    separator: str = ","
    typed: bool = True
    labels: dict[int, dict[str, str]] = field(default_factory=dict)
    sheet: str | None = None
    tables: Sequence[str] = ()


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
    # Data can hold a role's name, as a party called invalid does.
    candidates = [
        i for i, row in enumerate(rows) if layout.complete(row) or not _like_a_neighbour(rows, i)
    ]
    best = max(candidates, key=lambda i: header_score(layout, rows[i]), default=None)
    if best is not None and header_score(layout, rows[best])[1]:
        return best
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    return next(i for i, count in enumerate(filled) if count >= min(2, max(filled)))


def _figures_at(row: Sequence[str]) -> list[int]:
    return [i for i, cell in enumerate(row) if re.fullmatch(FIGURE, cell.strip())]


def _like_a_neighbour(rows: Sequence[Sequence[str]], index: int) -> bool:
    """Whether a row has figures, and the one before it has them in the same columns."""
    own = _figures_at(rows[index])
    return bool(own and index) and own == _figures_at(rows[index - 1])


def looks_like_data(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row has a figure, and at least half as many cells as the header."""
    filled = sum(bool(cell.strip()) for cell in row)
    wide = filled >= max(2, sum(bool(name.strip()) for name in header) / 2)
    return wide and bool(_figures_at(row))


def unescaped(header: Sequence[str]) -> list[str]:
    """Take off the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return [re.sub("^'(?=[=+@-])", "", name) for name in header]


def check_header(
    file: str, layout: Wanted, rows: Sequence[Sequence[str]], index: int, findings: list[Finding]
) -> None:
    """Make sure that ``rows[index]`` is the whole header, and that no data lie above it."""
    header, below = rows[index], [*rows[index + 1 :], []][0]
    _refuse_headless(file, layout, [header, below])
    data = [i for i in range(index) if looks_like_data(rows[i], header)]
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
            raise refusal("header-of-two-rows", file=file, row=None)
        findings.append(Finding("row-may-be-header", file=file, row=index + 2))
    below_at = [i for i in range(index + 1, len(rows)) if not _is_no_data(rows[i], header)]
    if below_at:
        top = [rows[i] for i in below_at]
        findings += check_label_row(file, layout, header, top, below_at[0] + 1)


def _is_no_data(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a row will be skipped: as blank, as a comment, or as the header again."""
    comment = bool(row) and (re.match(r"#+\s", row[0]) or (row[0][:1] == "#" and len(row) == 1))
    return bool(comment) or not any(map(str.strip, row)) or list(row) == list(header)


def check_label_row(
    file: str, layout: Wanted, header: Sequence[str], rows: Sequence[Sequence[str]], number: int
) -> list[Finding]:
    """Refuse a first row, of this ``number``, that goes on with the header, or warn that it may."""
    rows = [row for row in rows if any(map(str.strip, row))] or [[]]
    found = layout.find(header)
    names = [i for role, at in found.items() if layout.roles[role].kind == "text" for i in at]
    words = words_above_figures(rows, found.get("household_id", ()), names)
    # No name recurs in a list of names, so a word in a column that is not read shows less there.
    unread = words.isdisjoint(i for at in found.values() for i in at)
    if is_tag_row(rows) or (words and not (unread and layout.table in ("districts", "parties"))):
        raise refusal("header-of-two-rows", file=file, row=number)
    return [Finding("row-may-be-header", file=file, row=number)] * bool(words)


def _refuse_headless(file: str, layout: Wanted, rows: Sequence[Sequence[str]]) -> None:
    """Refuse a first row that is data, before a message can list it as the file's columns."""
    first, second = [*rows, [], []][:2]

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
    """The rows below a header. What is no data is counted, and a misshapen row is refused.

    Rows of a sheet are ``padded``: any length will do.
    """

    def __init__(
        self,
        account: Account,
        layout: Wanted,
        header: list[str],
        blocks: Iterable[pl.DataFrame | Block],
        *,
        padded: bool,
    ) -> None:
        self._account = account
        self._layout = layout
        self._header = header
        self._blocks = blocks
        self._padded = padded
        self._width = max(i + 1 for i, name in enumerate(header) if name.strip())
        self._plain_rows = False  # whether some row does not begin with a hash
        self._rows = self._long = 0  # of a text file: all rows, and those with too many fields
        self._noted: dict[str, list[int]] = defaultdict(list)

    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        for block in itertools.chain([cell_frame([], [])], self._blocks):
            if isinstance(block, Block):
                if (batch := block.regular(self._header, columns)) is not None:
                    self._plain_rows = True
                    self._rows += len(batch)
                    yield batch
                    continue
                block = block.cells()
            block = self._without_comments(self._without(block, ~_has_text(_CELLS), "blank"))
            self._note_misshapen(block)
            block = self._without_headers(block, columns)
            yield block.select(ROW, **{str(i): _cell(i) for i in columns})
        for code, rows in self._noted.items():
            said = {"file": self._account.file, "count": len(rows), "rows": rows[:5]}
            if rows and code == "rows-misshapen" and self._long == self._rows > 1:
                raise refusal("rows-longer-than-header", file=self._account.file, width=self._width)
            if rows and code == "rows-misshapen":
                raise refusal(code, **said, width=self._width)
            self._account.findings += [Finding(code, **said)] if rows else []

    def _without(self, block: pl.DataFrame, rows: pl.Expr, why: str) -> pl.DataFrame:
        kept = block.filter(~rows)
        self._account.skipped[why] += len(block) - len(kept)
        return kept

    def _without_comments(self, block: pl.DataFrame) -> pl.DataFrame:
        hashed = _cell(0).str.starts_with("#")
        self._plain_rows = self._plain_rows or not block.select(hashed.all()).item()
        alone = hashed & (_CELLS.list.len() == 1) & (self._width > 1)
        worded = _cell(0).str.contains(_COMMENT) & self._plain_rows
        with_figures = block.filter(worded, _has_figure(_CELLS.list.slice(1)))
        self._noted["comments-hold-figures"] += with_figures[ROW].to_list()
        return self._without(block, alone | worded, "comment")

    def _note_misshapen(self, block: pl.DataFrame) -> None:
        count = _CELLS.list.len()
        if self._padded:
            beside = block.filter(_has_figure(_CELLS.list.slice(len(self._header))))
            self._noted["figures-beside-table"] += beside[ROW].to_list()
        else:
            long = _has_text(_CELLS.list.slice(self._width)) | (count > len(self._header) + 1)
            misshapen = block.filter(long | (count < self._width))
            self._noted["rows-misshapen"] += misshapen[ROW].to_list()
            self._rows += len(block)
            self._long += len(block.filter(long))

    def _without_headers(self, block: pl.DataFrame, columns: list[int]) -> pl.DataFrame:
        read = [i for i in columns if i not in self._account.aside]
        again = pl.all_horizontal(_cell(i) == self._header[i] for i in read).fill_null(False)
        if any(map(self._starts_another_table, block.filter(again)["cells"].to_list())):
            raise refusal("two-tables-in-file", file=self._account.file)
        return self._without(block, again, "repeated_header")

    def _starts_another_table(self, row: list[str]) -> bool:
        """Whether a repeated header has more columns. In a sheet, only roles and parties count."""
        if self._layout.has_votes or not self._padded:
            return row != self._header[: len(row)] and any(map(str.strip, row[self._width :]))
        return any(i >= self._width for at in self._layout.find(row).values() for i in at)


_CELLS = pl.col("cells")


def _cell(column: int) -> pl.Expr:
    return _CELLS.list.get(column, null_on_oob=True)


def _has_text(cells: pl.Expr) -> pl.Expr:
    return cells.list.join("").str.contains(r"[^\s\x1a]")


def _has_figure(cells: pl.Expr) -> pl.Expr:
    return cells.list.join("|").str.contains(rf"(^|\|)\s*{FIGURE}(\||$)")
