"""CSV and TSV files, streamed as text so that no type is ever guessed."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.formats.account import Account
from census_rla.formats.text.encodings import detect_encoding, open_bytes
from census_rla.formats.text.grid import (
    HEADER_WITHIN,
    Block,
    CellStream,
    Opened,
    Wanted,
    cell_frame,
    check_header,
    find_header,
    header_score,
    unescaped,
)
from census_rla.formats.text.keys import NullIds
from census_rla.formats.text.lines import Lines

_SEPARATORS = ",;\t|"
_BLOCK = 1 << 23
_LONGEST_FIELD = 1 << 26


class _Candidate(NamedTuple):
    """The first rows under one separator. The header ends ``skip`` lines in."""

    score: tuple[bool, int]
    separator: str
    rows: list[list[str]]
    header_at: int
    skip: int


def open_delimited(path: Path, layout: Wanted, account: Account) -> Opened:
    """Find a text file's encoding, separator and header."""
    file = account.file
    findings = account.findings
    encoding = detect_encoding(path, file, layout.reading.encoding, findings)
    with _open(path, encoding) as stream:
        try:
            lines = [line.lstrip("\ufeff") for line in itertools.islice(stream, HEADER_WITHIN)]
        except UnicodeError:
            raise refusal("encoding-does-not-fit", file=file, encoding=encoding) from None
    if lines and re.fullmatch(r'"?sep=.?"?\s*', lines[0]):
        lines[0] = "\n"
    if not "".join(lines).strip():
        raise refusal("file-without-content", file=file)

    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_FIELD))

    def candidate(separator: str) -> _Candidate:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows, ends = zip(*((row, reader.line_num) for row in reader))
        index = find_header(layout, rows)
        return _Candidate(
            header_score(layout, rows[index]), separator, list(rows), index, ends[index]
        )

    found = max(
        map(candidate, _SEPARATORS), key=lambda one: (one.score, len(one.rows[one.header_at]))
    )
    if not found.score[1] and (spaced := candidate(" ")).score > (True, 1):
        found = spaced
        if any("  " in re.sub('"[^"]*"', "x", line) for line in lines[found.skip - 1 :]):
            raise refusal("fixed-width-text", file=file)
    check_header(file, layout, found.rows, found.header_at, findings)
    header, below = (
        found.rows[found.header_at],
        [row for row in found.rows[found.header_at + 1 :] if row],
    )
    # R's write.table gives its quoted row names no header.
    quoted = all(line.startswith('"') for line in lines[found.skip - 1 :] if line.strip())
    if (
        below
        and quoted
        and all(len(row) == len(header) + 1 and row[-1] and row[0].isdigit() for row in below)
    ):
        header = ["", *header]
    account.skip_title(found.header_at)
    blocks = _blocks(path, encoding, found.separator, found.skip, account)
    cells = _ReadAhead(account, layout, header, blocks, padded=False)
    batches = NullIds(file, cells, layout, findings)
    return Opened(unescaped(header), batches, found.separator, typed=False)


class _ReadAhead(CellStream):
    """Splits the next block on a second core, while the last is being stored."""

    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        batches = super().read(columns)
        with ThreadPoolExecutor(1) as pool:
            coming = pool.submit(next, batches, None)
            while (batch := coming.result()) is not None:
                coming = pool.submit(next, batches, None)
                yield batch


def _open(path: Path, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(open_bytes(path), encoding=encoding)


def _blocks(
    path: Path, encoding: str, separator: str, skip: int, account: Account
) -> Iterator[pl.DataFrame | Block]:
    file = account.file
    # Quotes around a field that holds nothing special can simply be dropped.
    field = f'("[^"{separator}]*"|[^"{separator}]*)'
    plain = f"^({field}[{separator}])*{field}$"
    with _open(path, encoding) as stream:
        done = sum(1 for _ in itertools.islice(stream, skip))
        try:
            while text := stream.read(_BLOCK) + stream.readline():
                block: pl.DataFrame | Block
                if '"' in text and not _all_lines_match(text, plain):
                    block, done = _quoted(file, text, stream, separator, done)
                    count = len(block)
                else:
                    count = text.count("\n") + (not text.endswith("\n"))
                    bare = text.replace('"', "") if '"' in text else text
                    block, done = Lines(bare, separator, done + 1, count), done + count
                account.held += count
                if text.endswith(separator):
                    account.findings.append(Finding("file-ends-abruptly", file=file))
                yield block
        except UnicodeError:
            raise refusal("encoding-does-not-fit", file=file, encoding=encoding) from None


def _all_lines_match(text: str, pattern: str) -> bool:
    return (
        pl.Series([text.removesuffix("\n")]).str.split("\n").explode().str.contains(pattern).all()
    )


def _other_dialects(line: str, separator: str) -> list[str] | None:
    """Split a line with Spark's backslash escapes, or of a tab file that quotes nothing."""
    if '\\"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, escapechar="\\", strict=True))
    cells = line.rstrip("\n").split(separator)
    if separator == "\t" and not any(
        cell.count('"') % 2 or re.fullmatch('"[^"]*"', cell) for cell in cells
    ):
        return cells
    return None


def _quoted(
    file: str, text: str, rest: Iterator[str], separator: str, done: int
) -> tuple[pl.DataFrame, int]:
    """Parse a block that has quotes, reading on from ``rest`` if it ends inside a field."""
    # A strict reader would refuse padding between a closing quote and the separator.
    lines = io.StringIO(re.sub(rf'" +(?=[{separator}\n])', '"', text)).readlines()
    reader = csv.reader(
        itertools.chain(lines, rest), delimiter=separator, skipinitialspace=True, strict=True
    )
    numbers, rows = [], []
    while reader.line_num < len(lines):
        start = reader.line_num
        numbers.append(done + start + 1)
        try:
            rows.append(next(reader))
            # Two stray quotes would swallow the rows between them.
            swallowed = reader.line_num > start + 1 and any(
                "\n" in cell
                and cell.count(separator) >= max(len(rows[-1]) - 1, 1) * cell.count("\n")
                for cell in rows[-1]
            )
        except csv.Error:
            alone = reader.line_num == start + 1
            cells = _other_dialects(lines[start], separator) if alone else None
            rows.append(cells or [])
            swallowed = cells is None
        if swallowed:
            raise refusal("quote-not-closed", file=file, row=numbers[-1])
    return cell_frame(numbers, rows), done + reader.line_num
