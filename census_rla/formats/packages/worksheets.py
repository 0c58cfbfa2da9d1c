"""A workbook's sheets as text, cell by cell, so that an error is never taken for an empty cell."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from census_rla.base.findings import refusal
from census_rla.formats.text.encodings import require_known_packing

_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):\1(\d+)""")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_STRIDE = 64
# These stand for a formula whose value was never saved, and for one whose 0 may be its value.
UNCALCULATED, DOUBTFUL_ZERO = "\x00formula", "\x00zero"


@dataclass(frozen=True)
class Sheet:
    """``merged`` has the first row, last row and column of each cell that spans rows, from 0."""

    rows: Callable[[], Iterator[list[str]]]
    hidden: bool
    merged: list[tuple[int, int, int]]


def worksheets(path: Path, file: str, stack: ExitStack) -> dict[str, Sheet]:
    """Return the sheets of an .xlsx or .xls file by name."""
    with path.open("rb") as stream:
        legacy = stream.read(2) != b"PK"
    return _legacy_sheets(path, file) if legacy else _sheets(path, file, stack)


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


def _trimmed(row: Any, filler: Any = None) -> Any:
    """Leave out the empty cells at a row's end. Formatting may reach to column 16,384."""
    end = len(row)
    while end and getattr(row[end - 1], "value", row[end - 1]) is None:
        end -= _STRIDE if end > _STRIDE and row[end - _STRIDE : end] == (filler,) * _STRIDE else 1
    return row[:end]


def _sheets(path: Path, file: str, stack: ExitStack) -> dict[str, Sheet]:
    from openpyxl import load_workbook
    from openpyxl.cell.read_only import EMPTY_CELL
    from openpyxl.utils import column_index_from_string

    has_formulas = False
    merged = {}
    with zipfile.ZipFile(path) as archive:
        require_known_packing(archive, file)
        names = archive.namelist()
        settings = b"".join(archive.read(name) for name in names if name.endswith("/workbook.xml"))
        for name in (name for name in names if "/worksheets/" in name):
            xml = archive.read(name)
            has_formulas = has_formulas or bool(_FORMULA.search(xml))
            merged[name] = [
                (int(first) - 1, int(last) - 1, column_index_from_string(column.decode()) - 1)
                for column, first, last in _MERGED.findall(xml)
            ]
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
        sources = (_trimmed(row, EMPTY_CELL) for row in formulas[name].iter_rows())
        return map(zip, values[name].iter_rows(), sources)

    @cache
    def has_results(name: str) -> bool:
        cells = itertools.chain.from_iterable(pairs(name))
        return any(source.data_type == "f" and cell.value for cell, source in cells)

    def saved(name: str, cell: Any, source: Any) -> str:
        if source.data_type == "f" and cell.data_type == "n" and cell.value in placeholders:
            return DOUBTFUL_ZERO if cell.value == 0 and has_results(name) else UNCALCULATED
        return _text(cell.value)

    def rows(name: str) -> Iterator[list[str]]:
        if formulas is None:
            return (
                list(map(_text, _trimmed(row))) for row in values[name].iter_rows(values_only=True)
            )
        return ([saved(name, *pair) for pair in row] for row in pairs(name))

    return {
        sheet.title: Sheet(
            partial(rows, sheet.title),
            sheet.sheet_state != "visible",
            merged.get(sheet._worksheet_path, []),
        )
        for sheet in values.worksheets
    }


def _legacy_sheets(path: Path, file: str) -> dict[str, Sheet]:
    import xlrd

    def rows(sheet: Any) -> Iterator[list[str]]:
        unusable = (xlrd.XL_CELL_ERROR, xlrd.XL_CELL_DATE)
        for row in sheet.get_rows():
            yield ["#VALUE!" if cell.ctype in unusable else _text(cell.value) for cell in row]

    try:
        book = xlrd.open_workbook(path, logfile=io.StringIO(), formatting_info=True)
    except xlrd.XLRDError as error:
        if "encrypted" in str(error) or "EncryptedPackage".encode("utf-16-le") in path.read_bytes():
            raise refusal("workbook-has-password", file=file) from None
        raise
    return {
        sheet.name: Sheet(
            partial(rows, sheet),
            bool(sheet.visibility),
            [(a, b - 1, c) for a, b, c, d in sheet.merged_cells if d == c + 1],
        )
        for sheet in book.sheets()
    }
