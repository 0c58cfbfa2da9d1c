"""Excel workbooks, read cell by cell so that an error cell is never taken for an empty one."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cache, partial
from pathlib import Path
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import find, fold
from census_rla.formats.grid import (
    HEADER_WITHIN,
    ROW,
    CellStream,
    Opened,
    Stream,
    Wanted,
    cell_frame,
    check_header,
    find_header,
    header_score,
)
from census_rla.formats.keys import NullIds

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# These stand for a formula whose value was never saved, and for one whose 0 may be its value.
_UNCALCULATED, _DOUBTFUL_ZERO = "\x00formula", "\x00zero"
Sheet = Callable[[], Iterator[list[str]]]


def open_excel(
    path: Path,
    file: str,
    wanted: str | None,
    layout: Wanted,
    stack: ExitStack,
    findings: list[Finding],
) -> Opened:
    """Find the sheet that holds the table, and its header."""
    with path.open("rb") as stream:
        legacy = stream.read(2) != b"PK"
    sheets = _legacy_sheets(path, file) if legacy else _sheets(path, file, stack)
    if wanted is not None:
        name = list(sheets)[find(wanted, list(sheets), Finding("sheets-of-file", file=file))]
        sheets = {name: sheets[name]}
    headers = {}
    for name, sheet in sheets.items():
        rows = list(itertools.islice(sheet(), HEADER_WITHIN))
        if any(map(any, rows)):
            index = find_header(layout, rows)
            headers[name] = index, rows[index]
    if not headers:
        raise refusal("file-without-content", file=file)
    fitting = [name for name, (_, header) in headers.items() if layout.complete(header)]
    fitting = [name for name in fitting if fold(name) == layout.table] or fitting
    if len(fitting) > 1:
        raise refusal("sheet-unclear", file=file, sheets=fitting, table=layout.table)
    name = max(fitting or headers, key=lambda name: header_score(layout, headers[name][1]))
    index, header = headers[name]
    check_header(file, layout, list(itertools.islice(sheets[name](), index + 2)), index, findings)
    cells = CellStream(file, layout, header, _blocks(sheets[name], index + 1), padded=True)
    batches = NullIds(file, _Calculated(file, cells, findings), layout, findings)
    return Opened(header, batches, typed=False, sheet=name)


class _Calculated(Stream):
    """Refuses formulas without a value, and warns of those whose 0 may stand for none."""

    def __init__(self, file: str, rows: Stream, findings: list[Finding]) -> None:
        self._file = file
        self._rows = rows
        self._findings = findings

    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        cells, zeros = pl.exclude(ROW), list[int]()
        for batch in self._rows.read(columns):
            if len(unsaved := batch.filter(pl.any_horizontal(cells == _UNCALCULATED))):
                raise refusal("formulas-not-calculated", file=self._file, row=unsaved[ROW][0])
            zeros += batch.filter(pl.any_horizontal(cells == _DOUBTFUL_ZERO))[ROW].to_list()
            yield batch.with_columns(cells.replace(_DOUBTFUL_ZERO, "0"))
        if zeros:
            self._findings.append(
                Finding("formulas-saved-as-zero", file=self._file, count=len(zeros), row=zeros[0])
            )


def _blocks(sheet: Sheet, skip: int) -> Iterator[pl.DataFrame]:
    rows = itertools.islice(sheet(), skip, None)
    while block := list(itertools.islice(rows, 100_000)):
        yield cell_frame(range(skip + 1, skip + 1 + len(block)), block)
        skip += len(block)


def _text(value: Any) -> str:
    """Write a cell so that a number cannot be mistaken for text with a thousands separator."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        # Excel keeps 15 digits, so a longer whole number has been rounded.
        return str(int(value)) if abs(value) < 1e15 and value == int(value) else f"{value:.16E}"
    if isinstance(value, list):  # rich text, in which a raised digit is a footnote mark
        raised = (
            getattr(getattr(run, "font", None), "vertAlign", None) == "superscript" for run in value
        )
        value = "".join(
            str(run).translate(_RAISED) if up else str(run) for run, up in zip(value, raised)
        )
    return re.sub(
        "_x(00[01][0-9A-F])_",
        lambda code: chr(int(code[1], 16)),
        "" if value is None else str(value),
    )


def _sheets(path: Path, file: str, stack: ExitStack) -> dict[str, Sheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        settings = b"".join(archive.read(name) for name in names if name.endswith("/workbook.xml"))
        has_formulas = any(
            _FORMULA.search(archive.read(name)) for name in names if "/worksheets/" in name
        )
    if b"purl.oclc.org/ooxml" in settings and b"/spreadsheetml/2006/main" not in settings:
        raise refusal("workbook-is-strict", file=file)
    # Programs that write formulas without working them out store 0, and ask for a recalculation.
    placeholders = (None, 0) if re.search(b'fullCalcOnLoad="(1|true)"', settings) else (None,)
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")

    def load(**options: bool) -> Any:
        stream = stack.enter_context(path.open("rb"))
        book = stack.enter_context(closing(load_workbook(stream, read_only=True, **options)))
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too few rows
        return book

    values = load(data_only=True, rich_text=True)
    formulas: Any = load() if has_formulas else None

    def pairs(name: str) -> Iterator[Iterator[tuple[Any, Any]]]:
        return map(zip, values[name].iter_rows(), formulas[name].iter_rows())

    @cache
    def has_results(name: str) -> bool:
        cells = itertools.chain.from_iterable(pairs(name))
        return any(source.data_type == "f" and cell.value for cell, source in cells)

    def saved(name: str, cell: Any, source: Any) -> str:
        if source.data_type == "f" and cell.data_type == "n" and cell.value in placeholders:
            return _DOUBTFUL_ZERO if cell.value == 0 and has_results(name) else _UNCALCULATED
        return _text(cell.value)

    def rows(name: str) -> Iterator[list[str]]:
        if formulas is None:
            return (list(map(_text, row)) for row in values[name].iter_rows(values_only=True))
        return ([saved(name, *pair) for pair in row] for row in pairs(name))

    return {sheet.title: partial(rows, sheet.title) for sheet in values.worksheets}


def _legacy_sheets(path: Path, file: str) -> dict[str, Sheet]:
    import xlrd

    def rows(sheet: Any) -> Iterator[list[str]]:
        unusable = (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_DATE)
        for row in sheet.get_rows():
            yield ["#VALUE!" if cell.ctype in unusable else _text(cell.value) for cell in row]

    try:
        book = xlrd.open_workbook(path, logfile=io.StringIO())
    except xlrd.XLRDError as error:
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in path.read_bytes():
            raise refusal("workbook-has-password", file=file) from None
        raise
    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
