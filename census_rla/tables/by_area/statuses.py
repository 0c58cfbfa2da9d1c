"""What the values of a status column mean. A numeric code is never guessed."""

import re
from typing import Any

import polars as pl

from census_rla.base.codes import BLANK, MEANINGS, STATUS_COLUMNS, by_value, code_key, in_english
from census_rla.base.findings import Finding
from census_rla.base.names import may_be_private
from census_rla.tables.extract.table import Table
from census_rla.tables.linker import Linker

# More values than this suggest a wrong column.
_MOST_SHOWN, _MOST_RARE = 25, 3


def _labels(table: Table, group: str) -> dict[str, str]:
    """Return the value labels of a Stata or SPSS file."""
    return {code_key(code): label for code, label in table.labels(STATUS_COLUMNS[group]).items()}


def meanings(linker: Linker, table: Table, group: str, rows: pl.DataFrame) -> pl.Series:
    """Return the meaning of each of a table's ``rows``, which is empty where it has none."""
    codes = by_value(table.layout.reading.codes, group)
    labels = _labels(table, group)
    for part in table.parts if labels else ():
        part.account.labels.add(STATUS_COLUMNS[group])
    values = rows[STATUS_COLUMNS[group]].cast(pl.String).fill_null("")
    found = {}
    # As numbers, 1.1 and 1.10 are one code.
    fractions = [
        v for v in values.str.strip_chars().unique() if re.fullmatch(r"[1-9]\d?\.\d*[1-9]0*", v)
    ]
    if len(set(map(code_key, fractions))) < len(fractions):
        said: dict[str, Any] = {"file": table.label, "column": STATUS_COLUMNS[group]}
        linker.problems.add(table.name, Finding("codes-are-one-number", **said))
    for value in values.unique():
        key = code_key(value)
        label = labels.get(key, value)
        stated = codes.get(key) or codes.get(code_key(label))
        english = in_english(group, label)
        if stated and english and stated != english:
            said = {"file": table.label, "group": group, "value": key, "label": label}
            linker.problems.add(
                table.name, Finding("code-contradicts-label", **said, meaning=stated)
            )
        found[value] = stated or english
    return values.replace_strict(found, default=None, return_dtype=pl.String).alias(group)


def _people_by_value(group: str, rows: pl.DataFrame) -> dict[str, int]:
    """Count some rows of a summary by their value, the commonest first."""
    counts: dict[str, int] = {}
    for value, count in rows.group_by(STATUS_COLUMNS[group]).agg(pl.sum("row_count")).rows():
        counts[code_key(value)] = counts.get(code_key(value), 0) + count
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0])))


def _safe_to_show(table: Table, group: str, rows: pl.DataFrame) -> set[str]:
    """Return the values that cannot be an id or a note: those recur in several areas."""
    areas: dict[str, set[str]] = {}
    for value, area in rows.select(STATUS_COLUMNS[group], "area").unique().rows():
        areas.setdefault(code_key(value), set()).add(area)
    if len(areas) > _MOST_SHOWN:
        return set()
    recurring = {value for value in areas if len(areas[value]) > 1 and not may_be_private(value)}
    # So is a code of a letter or two in one area, unless there are many, or it may be an area's.
    rare = {value for value in areas.keys() - recurring if len(value) <= 2}
    listed = table.rows.project("area").distinct().pl()["area"]
    strays = {value for value, count in _people_by_value(group, rows).items() if count == 1}
    rare -= set(map(code_key, listed.drop_nulls())) & strays
    rare = {value for value in rare if value not in map(code_key, areas[value])}
    known = {BLANK, *_labels(table, group)}
    return recurring | (rare if len(rare) <= _MOST_RARE else set()) | (known & areas.keys())


def refuse_meaningless(linker: Linker, table: Table, group: str, rows: pl.DataFrame) -> None:
    """Refuse these rows of the table's summary, whose status has no meaning."""
    counts, column = _people_by_value(group, rows), STATUS_COLUMNS[group]
    if not counts:
        return
    labels, safe = _labels(table, group), _safe_to_show(table, group, rows)
    shown = [(value, labels.get(value), n) for value, n in counts.items() if value in safe]
    if shown or len(counts) > _MOST_SHOWN:
        count = sum(n for *_, n in shown) or sum(counts.values())
        said = {"file": table.label, "group": group, "column": column, "count": count}
        finding = Finding(
            "status-without-meaning", **said, values=shown, meanings=list(MEANINGS[group])
        )
        linker.problems.add(table.name, finding)
    others = [value for value in rows[column].drop_nulls().unique() if code_key(value) not in safe]
    linker.problems.add_rows(
        table,
        column,
        pl.Series(others, dtype=pl.String),
        "status-not-shown",
        column=column,
    )


def people_with_codes(table: Table, group: str, codes: set[str]) -> int:
    """Return how many of a table's people have a status that one of these codes gives a meaning."""
    if not table.has(STATUS_COLUMNS[group]):
        return 0
    labels = _labels(table, group)
    return sum(
        count
        for value, count in _people_by_value(group, table.summary).items()
        if {value, code_key(labels.get(value, value))} & codes
    )
