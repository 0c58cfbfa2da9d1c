"""A row of tags or labels below the header, which must not be taken for a person or a district."""

import re
from collections.abc import Collection, Sequence

from census_rla.base.names import NULL_WORDS

Rows = Sequence[Sequence[str]]
# So many figures must follow to show what a column holds, and they must be this share of it.
_FEWEST_BELOW, _MOSTLY = 3, 0.75
_FIGURE = re.compile(r"[+-]?\d[\d\s.,]*([eE][+-]?\d+)?")


def shape(cell: str) -> str:
    """Return a cell with a for each run of letters, and 0 for each run of digits."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell.strip()))


def _columns(rows: Rows) -> dict[int, tuple[str, list[str]]]:
    """Return by place each of the first row's cells that has a value, with the values below it."""
    first, *others = ([cell.strip() for cell in row] for row in rows)
    return {
        i: (cell, [row[i] for row in others if i < len(row) and row[i] not in ("", *NULL_WORDS)])
        for i, cell in enumerate(first)
        if cell not in ("", *NULL_WORDS)
    }


def stands_apart(rows: Rows) -> bool:
    """Whether the first row has no figure, and no value or code like those below it."""
    return len(rows) > 1 and not any(
        _FIGURE.fullmatch(cell)
        or cell in below
        or (re.search(r"\d", cell) and shape(cell) in map(shape, below))
        for cell, below in _columns(rows).values()
    )


def is_tag_row(rows: Rows) -> bool:
    """Whether the first row has tags such as #adm1, or numbers the columns, as in (1), (2), (3)."""
    columns = list(_columns(rows).values())
    if len(columns) < 2 or len(rows) < 2:
        return False
    if all(re.match(r"#[A-Za-z]", cell) for cell, _ in columns):
        return not any(below[0].startswith("#") for _, below in columns if below)
    pattern = columns[0][0]
    numbered = all(cell == pattern.replace("1", str(n)) for n, (cell, _) in enumerate(columns, 1))
    # Household 1 of district 2 may have 3 residents, but not where the districts have names.
    named = any(
        len(below) >= _FEWEST_BELOW and not re.search(r"\d", "".join(below)) for _, below in columns
    )
    return numbered and "1" in pattern and (named or stands_apart(rows))


def words_above_figures(rows: Rows, ids: Collection[int], names: Collection[int]) -> set[int]:
    """Return the columns in which a first row that stands apart has words, and the rest figures.

    A word among the codes of a column of ``names`` may be one more code, and so may a word with a
    digit among ``ids``.
    """
    if not stands_apart(rows) or len(_columns(rows)) < 2:
        return set()
    return {
        i
        for i, (cell, below) in _columns(rows).items()
        if re.search(r"[^\W\d]{2}", cell)
        and (i not in names or (i in ids and not re.search(r"\d", cell)))
        and len(list(filter(_FIGURE.fullmatch, below))) >= max(_FEWEST_BELOW, _MOSTLY * len(below))
    }
