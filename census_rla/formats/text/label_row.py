"""A row of tags or labels below the header, which must not be taken for a person or a district."""

import re
from collections.abc import Sequence

from census_rla.base.names import NULL_WORDS

# So many rows must follow to show what a column holds.
_FEWEST_BELOW = 3
_FIGURE = re.compile(r"[+-]?\d[\d\s.,]*([eE][+-]?\d+)?")


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell))


def _columns(rows: Sequence[Sequence[str]]) -> list[tuple[str, list[str]]]:
    """Return each of the first row's cells that has a value, with the values below it."""
    first, *others = ([cell.strip() for cell in row] for row in rows)
    return [
        (cell, [row[i] for row in others if i < len(row) and row[i] not in ("", *NULL_WORDS)])
        for i, cell in enumerate(first)
        if cell not in ("", *NULL_WORDS)
    ]


def stands_apart(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row has no figure, and no value or code like those below it."""
    return len(rows) > 1 and not any(
        _FIGURE.fullmatch(cell)
        or cell in below
        or (re.search(r"\d", cell) and _shape(cell) in map(_shape, below))
        for cell, below in _columns(rows)
    )


def is_label_row(rows: Sequence[Sequence[str]], names: Sequence[int]) -> bool:
    """Whether the first row is all tags, or has words where the rows below have numbers.

    A word among the codes of a column of ``names`` may be one more code.
    """
    rows = [row for row in rows if any(map(str.strip, row))]
    if not stands_apart(rows) or len(_columns(rows)) < 2:
        return False
    if all(re.match(r"#[A-Za-z]", cell) for cell, _ in _columns(rows)):
        return not any(below[0].startswith("#") for _, below in _columns(rows) if below)
    others = [["" if i in names else cell for i, cell in enumerate(row)] for row in rows]
    return any(
        re.search(r"[^\W\d]{2}", cell)
        and len(below) >= _FEWEST_BELOW
        and all(map(_FIGURE.fullmatch, below))
        for cell, below in _columns(others)
    )
