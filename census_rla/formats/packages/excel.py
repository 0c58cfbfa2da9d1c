"""The table in an Excel workbook: which sheet holds it, and what the other sheets hold."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import find, fold
from census_rla.formats.account import Account
from census_rla.formats.packages.worksheets import DOUBTFUL_ZERO, UNCALCULATED, Sheet, worksheets
from census_rla.formats.text.grid import (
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
    looks_like_data,
    unescaped,
)
from census_rla.formats.text.keys import NullIds

# A merged cell of these holds for each of its rows, as a name does. A count would be shared.
_FOR_EACH_ROW = {"subsample", "probability", "weight", "sampled", "responded", "round"}
_FOR_EACH_ROW |= {"min_seats", "max_seats", "in_quota"}


def open_excel(
    path: Path, wanted: str | None, layout: Wanted, stack: ExitStack, account: Account
) -> Opened:
    """Find the sheet that holds the table, and its header."""
    file = account.file
    sheets = worksheets(path, file, stack)
    tops = {name: list(itertools.islice(one.rows(), HEADER_WITHIN)) for name, one in sheets.items()}
    names = list(sheets)
    if wanted is not None:
        names = [names[find(wanted, names, Finding("sheets-of-file", file=file))]]
    tops = {name: rows for name, rows in tops.items() if any(map(any, rows))}
    headers = {name: rows[find_header(layout, rows)] for name, rows in tops.items()}
    name = _choose(file, layout, {n: headers[n] for n in names if n in headers}, sheets)
    if wanted is None and sheets[name].hidden:
        account.findings.append(Finding("sheet-hidden", file=file, sheet=name))
    top = tops.pop(name)
    index = find_header(layout, top)
    check_header(file, layout, top, index, account.findings)
    for other, rows in tops.items():
        figures = any(looks_like_data(row, top[index]) for row in rows)
        alike = layout.complete(headers[other]) or looks_like_data(headers[other], top[index])
        account.sheets[other] = figures and (alike or wanted is None)
    account.skip_title(index)
    # Cells to the right of the last name are columns too.
    header = top[index] + [""] * (max(map(len, top[index:])) - len(top[index]))
    below = _unmerged(sheets[name], header, index + 1, layout, account)
    cells = CellStream(account, layout, header, _blocks(below, index + 1, account), padded=True)
    batches = NullIds(file, _Calculated(cells, account), layout, account.findings)
    return Opened(unescaped(header), batches, typed=False, sheet=name)


def _choose(
    file: str, layout: Wanted, headers: dict[str, list[str]], sheets: dict[str, Sheet]
) -> str:
    """Return the sheet with the table's columns: a visible one first, then one of its name."""
    if not headers:
        raise refusal("file-without-content", file=file)
    fitting = [name for name, header in headers.items() if layout.complete(header)]
    fitting = [name for name in fitting if not sheets[name].hidden] or fitting
    fitting = [name for name in fitting if fold(name) == layout.table] or fitting
    if len(fitting) > 1:
        raise refusal("sheet-unclear", file=file, sheets=fitting, table=layout.table)
    return max(fitting or headers, key=lambda name: header_score(layout, headers[name]))


def _unmerged(
    sheet: Sheet, header: list[str], skip: int, layout: Wanted, account: Account
) -> Iterator[list[str]]:
    """Yield the rows below the header, with a merged name or share in each row that it spans."""
    roles = {i: layout.roles[name] for name, at in layout.find(header).items() for i in at}
    copied: dict[int, list[int]] = {}
    shared = []
    for first, last, column in sheet.merged:
        role = roles.get(column)
        if first < skip or (role is None and not (layout.has_votes and column < len(header))):
            continue
        if role and (role.kind == "text" or role.name in _FOR_EACH_ROW):
            for row in range(first + 1, last + 1):
                copied.setdefault(row, []).append(column)
        else:
            shared.append((first, column))
    above: list[str] = []
    counts = []
    tops = dict(shared)
    for number, cells in itertools.islice(enumerate(sheet.rows()), skip, None):
        filled = any(cells)
        cells = cells + [""] * (len(header) - len(cells)) * (number in copied or number in tops)
        for column in copied.get(number, ()):
            cells[column] = cells[column] or [*above, *[""] * len(header)][column]
        if number in tops and cells[tops[number]][:1].isdigit():
            counts.append(number + 1)
        above = cells
        yield cells if filled else []
    if copied:
        account.findings.append(Finding("cells-merged", file=account.file))
    if counts:
        said = {"file": account.file, "count": len(counts), "rows": counts[:5]}
        account.findings.append(Finding("counts-merged", **said))


def _blocks(rows: Iterator[list[str]], done: int, account: Account) -> Iterator[pl.DataFrame]:
    while block := list(itertools.islice(rows, 100_000)):
        account.held += len(block)
        yield cell_frame(range(done + 1, done + 1 + len(block)), block)
        done += len(block)


class _Calculated(Stream):
    """Refuses formulas without a value, and warns of those whose 0 may stand for none."""

    def __init__(self, rows: Stream, account: Account) -> None:
        self._rows = rows
        self._account = account

    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        file = self._account.file
        cells = pl.exclude(ROW, *map(str, self._account.aside))
        zeros: list[int] = []
        for batch in self._rows.read(columns):
            if len(unsaved := batch.filter(pl.any_horizontal(cells == UNCALCULATED))):
                raise refusal("formulas-not-calculated", file=file, row=unsaved[ROW][0])
            zeros += batch.filter(pl.any_horizontal(cells == DOUBTFUL_ZERO))[ROW].to_list()
            yield batch.with_columns(cells.replace(DOUBTFUL_ZERO, "0"))
        if zeros:
            self._account.findings.append(
                Finding("formulas-saved-as-zero", file=file, count=len(zeros), row=zeros[0])
            )
