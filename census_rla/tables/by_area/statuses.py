"""What the values of a status column mean. A numeric code is never guessed."""

import polars as pl

from census_rla.base.codes import MEANINGS, STATUS_COLUMNS, by_value, code_key, in_english
from census_rla.base.findings import Finding
from census_rla.tables.extract.table import Table
from census_rla.tables.linker import Linker

# More values than this suggest a wrong column, whose values may be confidential.
_MOST_SHOWN = 25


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


def refuse_meaningless(linker: Linker, table: Table, group: str, rows: pl.DataFrame) -> None:
    """Refuse these rows of the table's summary, whose status has no meaning."""
    counts = _people_by_value(group, rows)
    if not counts:
        return
    labels = _labels(table, group)
    shown = [(value, labels.get(value), count) for value, count in counts.items()]
    linker.problems.add(
        table.name,
        Finding(
            "status-without-meaning",
            file=table.label,
            group=group,
            column=STATUS_COLUMNS[group],
            values=shown if len(shown) <= _MOST_SHOWN else [],
            count=sum(counts.values()),
            meanings=list(MEANINGS[group]),
        ),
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
