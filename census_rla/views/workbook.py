"""A result as a workbook: a sheet to read and print, and the sheets of data that scripts read.

Text is always written as text, and never as a formula or a link.
"""

import io
import math
import re
import textwrap
from functools import cache
from typing import Any

import polars as pl

from census_rla.base.bidi import RIGHT_TO_LEFT
from census_rla.base.findings import of_kind
from census_rla.census.audit.report import Report
from census_rla.results import Result
from census_rla.views.blocks import Block, Grid, Heading, Paragraph, published
from census_rla.views.columns import REPORT_COLUMNS, SHEETS, titles_of
from census_rla.views.report import opening, overview
from census_rla.views.sheets import sheets_of
from census_rla.views.tables import blocks_of

_EXCEL_ROWS, _A4 = 1_048_575, 9
# The most columns of data that print upright, and that print at all.
_UPRIGHT, _PRINTED = 5, 12
# Column widths in characters, and the height of a line in points.
_FIRST, _OTHERS, _LINE = 30, 13, 15
_HEADER_LETTERS = 170
# The letters that fit in the width of a digit.
_LETTERS = 1.1
_FIGURE = re.compile(r"(?P<sign>[+-]?)(?P<digits>[\d,]+(?:\.(?P<decimals>\d+))?)(?P<percent>%?)")
_SENTENCES = ("text", "diagnosis", "message")
_RISKS = ("bet", "risk", "refutation_risk", "approximate_p", "mean", "median", "low", "high")
_SMALL = "[=0]0;[<0.0001]0.00E+00;0.000000"
_FRACTIONS = re.compile(
    "(coverage_|official_)?(undercount|standard_error|low|high|match_rate|unresolved)"
    "|share(_same|_fewer|_more)?|confirmed|wrong"
)
_TONES: dict[str, dict[str, Any]] = {
    "good": {"bold": True, "font_color": "#14663F"},
    "bad": {"bold": True, "font_color": "#A84600"},
    "note": {"italic": True, "font_color": "#55616E"},
}
_HEAD = {"bold": True, "bottom": 1, "bg_color": "#EEF1F4", "text_wrap": True, "valign": "bottom"}


def workbook(result: Result) -> bytes:
    """Return the file. A new sheet goes last, since scripts may count them."""
    from xlsxwriter import Workbook

    buffer, data = io.BytesIO(), sheets_of(result)
    account = data.pop("reading", None)
    with Workbook(buffer, {"in_memory": True}) as book:
        writer = _Writer(book, result)
        for name, frame in data.items():
            for number, table in enumerate(list(frame.iter_slices(_EXCEL_ROWS)) or [frame]):
                writer.data(name, table, f" {number + 1}" if number else "")
        writer.reading("Report", *titles_of(result), _blocks(result)).activate()
        if isinstance(result, Report):
            writer.notes()
        if account is not None:
            writer.data("reading", account, "")
    return buffer.getvalue()


def _blocks(result: Result) -> list[Block]:
    if isinstance(result, Report):
        blocks, parts = overview(result, details=True), opening(result)
        first = len(parts.outcome + parts.groups + parts.scope)
    else:
        blocks, first = blocks_of(result, everything=True), len(result.summary)
    warnings = of_kind(result.findings, "warning")
    blocks[first:first] = [Paragraph(f"Warning: {finding.statement}") for finding in warnings]
    return published(blocks)


def _print_header(title: str) -> str:
    """Escape a title, and cut it to the 255 characters that Excel allows with its mark."""
    while len(text := title.replace("&", "&&")) > _HEADER_LETTERS:
        title = title[:-1]
    # XlsxWriter takes &G for a picture even after an escape, so an unseen letter parts them.
    return re.sub(r"&(?=G|\[)", "&\u200b", text)


class _Writer:
    def __init__(self, book: Any, result: Result) -> None:
        self._book, self._result, self._isolated = book, result, result._isolator()
        tables = result.to_tables() if isinstance(result, Report) else {}
        self._meanings = {
            name: {column: text for column, text in one.items() if column in tables[name].columns}
            for name, one in REPORT_COLUMNS.items()
            if name in tables
        }
        self._style = cache(lambda **properties: book.add_format({"valign": "top"} | properties))

    def _sheet(self, name: str, title: str) -> Any:
        sheet = self._book.add_worksheet(name)
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 0)
        mark = " (synthetic data)" if self._result.synthetic else ""
        sheet.set_header(f"&L{_print_header(self._isolated(title[:100]))}{mark}")
        sheet.set_footer(f"&Lcensus_rla {self._result.version}&RPage &P of &N")
        return sheet

    def data(self, name: str, table: pl.DataFrame, suffix: str) -> None:
        """Write a frame with its columns' names in the first row, and its values as they are."""
        sheet = self._sheet(name.capitalize() + suffix, SHEETS.get(name, name.capitalize()))
        if table.width > _UPRIGHT:
            sheet.set_landscape()
            sheet.print_area(0, 0, len(table), min(table.width, _PRINTED) - 1)
        if name == "curves":  # the points of a chart, which would print on a dozen pages
            sheet.hide()
        sheet.repeat_rows(0)
        sheet.freeze_panes(1, 1)
        sheet.set_row(0, 2 * _LINE if table.width > _UPRIGHT else _LINE)
        for x, column in enumerate(table):
            is_text = column.dtype == pl.String
            longest = max(column.str.len_chars().drop_nulls(), default=0) if is_text else 11
            width = min(max(longest, math.ceil(len(column.name) / 2) + 4) + 3, 90)
            sheet.set_column(x, x, width, None, {"hidden": _misleads(column)})
            align = _alignment(x, is_text)
            sheet.write_string(0, x, column.name, self._style(**_HEAD, **align))
            if meaning := self._meanings.get(name, {}).get(column.name):
                sheet.write_comment(0, x, meaning, {"x_scale": 2})
            if column.name in _SENTENCES:
                column = pl.Series(column.name, list(map(self._isolated, column)), pl.String)
            write = sheet.write_string if is_text else sheet.write_number
            write = sheet.write_boolean if column.dtype == pl.Boolean else write
            style = self._style(
                text_wrap=column.name == "text", num_format=_number_format(column, name), **align
            )
            for y, value in enumerate(column, start=1):
                if value is not None:
                    write(y, x, value, style)
                if column.name == "text":
                    sheet.set_row(y, _LINE * _lines(value, width))

    def notes(self) -> None:
        """Explain the columns of the sheets of data."""
        blocks: list[Block] = [
            Paragraph(
                "The sheets before Report hold the data, unrounded, with the names that scripts "
                "use. A column is hidden if it is empty, or if right-to-left names would turn its "
                "arrows round. The sheet Curves is hidden too."
            )
        ]
        for name, meanings in self._meanings.items():
            table = Grid(("Column", "Holds"), list(meanings.items()), (0, 1))
            blocks += [Heading(f"{name.capitalize()}: {SHEETS[name].lower()}"), table]
        self.reading("Notes", "Notes on the data", "", blocks, others=75)

    def reading(
        self, name: str, title: str, subtitle: str, blocks: list[Block], others: int = _OTHERS
    ) -> Any:
        """Write blocks down one sheet, which is a page wide."""
        sheet, grids = self._sheet(name, title), [b for b in blocks if isinstance(b, Grid)]
        last = max(math.ceil(65 / others), *(len(grid.header) - 1 for grid in grids), 1)
        # A column that holds words in any table is wider.
        wordy = {x for grid in grids for x in grid.words}
        widths = [_FIRST, *(max(others, 24 * (x in wordy)) for x in range(1, last + 1))]
        sheet.hide_gridlines(2)
        for x, width in enumerate(widths):
            sheet.set_column(x, x, width)
        y = 0

        def line(text: str, size: int = 11, **properties: Any) -> None:
            nonlocal y
            style = self._style(text_wrap=True, font_size=size, **properties)
            sheet.merge_range(y, 0, y, last, "", style)
            sheet.write_string(y, 0, self._isolated(text), style)
            sheet.set_row(y, _LINE * size / 11 * _lines(text, sum(widths) * 11 / size) + 2)
            y += 1

        line(title, 16, bold=True)
        if subtitle:
            line(subtitle, 12, font_color="#55616E")
        for block in blocks:
            if isinstance(block, Heading):
                y += 1
                line(block.text, 13, bold=True)
            elif isinstance(block, Paragraph):
                line(f"{'• ' * (block.tone == 'item')}{block.text}", **_TONES.get(block.tone, {}))
            else:
                y = self._grid(sheet, y, block, widths)
        sheet.print_area(0, 0, y - 1, last)
        return sheet

    def _grid(self, sheet: Any, y: int, grid: Grid, widths: list[int]) -> int:
        """Write a table with its figures as numbers, rounded as shown. Returns the next row."""
        for row, cells in enumerate([grid.header, *grid.rows], start=y):
            sheet.set_row(row, _LINE * max(map(_lines, cells, widths)) + 6 * (row == y))
        for x, title in enumerate(grid.header):
            align = _alignment(x, x in grid.words)
            sheet.write_string(y, x, title, self._style(**_HEAD, **align))
            for row, cells in enumerate(grid.rows, start=y + 1):
                found = None if x in grid.words else _FIGURE.fullmatch(cells[x])
                if found:
                    value, shape = _number(found)
                    sheet.write_number(row, x, value, self._style(num_format=shape))
                elif cells[x]:
                    style = self._style(text_wrap=x in grid.words, **align)
                    sheet.write_string(row, x, self._isolated(cells[x]), style)
        return y + len(grid.rows) + 1


def _alignment(x: int, is_text: bool) -> dict[str, Any]:
    return {"align": "left", "indent": min(x, 1)} if is_text else {"align": "right"}


def _lines(text: str, width: float) -> int:
    """Return the lines that a text takes. Spreadsheets do not fit a written row to its text."""
    lines = (textwrap.wrap(line, int(width * _LETTERS)) for line in text.split("\n"))
    return max(sum(map(len, lines)), 1)


def _number(found: re.Match[str]) -> tuple[float, str]:
    """Return a written figure's value, and the format that writes it the same way."""
    exponent = "e-2" if found["percent"] else ""
    value = float(found["sign"] + found["digits"].replace(",", "") + exponent)
    shape = (
        f"#,##0{'.' + '0' * len(found['decimals']) if found['decimals'] else ''}{found['percent']}"
    )
    return value, f"+{shape};-{shape}" if found["sign"] else shape


def _number_format(column: pl.Series, table: str) -> str:
    if column.dtype.is_integer():
        return "#,##0"
    if not column.dtype.is_float():
        return "General"
    if table != "domains" and column.name in _RISKS:
        return _SMALL
    return "0.00%" if _FRACTIONS.fullmatch(column.name) else "#,##0.00"


def _misleads(column: pl.Series) -> bool:
    """Whether a column is empty, or has arrows that a spreadsheet would show turned round."""
    names = column.dtype == pl.String and column.name not in _SENTENCES
    turned = names and column.str.contains(f"{RIGHT_TO_LEFT}.*→.*{RIGHT_TO_LEFT}").any()
    return turned or (len(column) > 0 and not column.count())
