"""The account of each table that was read, in words and as a sheet."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from census_rla.base.phrases import listing, plural

Entry = dict[str, Any]
_WHY = {
    "title": "above the header",
    "blank": "blank",
    "comment": "marked as comments",
    "repeated_header": "repeating the header",
    "not_counted": "not yet counted",
    "replacement": "of replacement areas",
    "ignored": "of ignored parties",
}
_MOST_NAMES = 30


def _parts(entry: Entry) -> dict[str, str]:
    return {
        "skipped": listing(f"{count:,} {_WHY[why]}" for why, count in entry["skipped"].items()),
        "unread_sheets": listing(entry["unread_sheets"], _MOST_NAMES),
        "unread_columns": listing(entry["unread_columns"], _MOST_NAMES),
        "labels": listing(entry["labels"], _MOST_NAMES),
        "blanks": listing((f"{n:,} in {name}" for name, n in entry["blanks"].items()), _MOST_NAMES),
    }


def details(entry: Entry) -> str:
    """Say what became of all that is not a plain row of data."""
    titles = {
        "skipped": "Rows skipped",
        "unread_sheets": "Sheets or tables not read",
        "unread_columns": "Columns not read",
        "labels": "Read by their labels",
        "blanks": "Empty cells",
    }
    found = [f"{titles[key]}: {text}." for key, text in _parts(entry).items() if text]
    return " ".join(found) or "Nothing was skipped, and no cell is empty."


def account(entry: Entry) -> str:
    """Return a table's whole account."""
    return f"{entry['table']}: {plural(entry['rows'], 'row')} read. {details(entry)}"


def reading_sheet(reading: Sequence[Entry]) -> pl.DataFrame:
    """Return a row for each table."""
    rows = [
        {key: one[key] for key in ("table", "rows", "skipped_rows")} | _parts(one)
        for one in reading
    ]
    return pl.DataFrame(rows)
