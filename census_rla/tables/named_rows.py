"""Checks on tables of named rows: totals, and names that repeat."""

import math
from collections import Counter

import polars as pl

from census_rla.base.findings import Finding
from census_rla.base.names import fold, is_total
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.extract.table import Table
from census_rla.tables.subtotals import subtotals

_BEYOND_CHANCE, _UNLIKELY, _MOST_ROWS = 1e-3, 0.2, 0.8
_MOST_LISTED = 30


def refuse_totals(
    extracts: Extracts, table: Table, rows: pl.DataFrame, key: str, counts: list[str]
) -> None:
    """Refuse a row that is the total of the others, by its name or by its figures."""
    named = pl.Series([is_total(name or "") for name in rows[key]], dtype=pl.Boolean)
    extracts.problems.add_rows(table, "position", rows.filter(named), "row-named-total")
    if not counts or named.any():
        return
    sizes = rows.select(pl.sum_horizontal(counts)).to_series()
    if not sizes.is_finite().all():  # the schema refuses these
        return
    halves = pl.all_horizontal(2 * pl.col(c) == pl.col(c).sum() for c in counts)
    exact = rows.select(halves).to_series().arg_true().to_list() if (sizes > 0).sum() > 2 else []
    refuse_subtotals(extracts, table, rows, counts, exact)
    for index in exact:
        # Made-up figures such as 500, 300, 150 and 50 add up this way too.
        telling = len(counts) > 2 or (
            len(rows) > 3 and (index == len(rows) - 1 or bool((sizes % 10 != 0).any()))
        )
        if telling and (len(counts) > 2 or index in (0, len(rows) - 1)):
            said = {"column": key, "may_be_real": len(counts) <= 2}
            extracts.problems.add_rows(table, "position", rows[index], "row-is-total", **said)
        else:
            where = table.where([rows["position"][index]])
            extracts.findings.append(Finding("row-may-be-total", file=table.label, where=where))


def refuse_subtotals(
    extracts: Extracts, table: Table, rows: pl.DataFrame, counts: list[str], known: list[int]
) -> None:
    """Refuse sums of neighbouring rows that are beyond chance, and warn of the unlikely ones."""
    figures = rows.select(counts).to_numpy().astype(float)
    found = [one for one in subtotals(figures) if one.row not in known]
    covered = {row for one in found for row in (one.row, *one.parts)}

    def beyond_chance(lucks: dict[int, float]) -> list[int]:
        # Sums that take in most of the table are its layout. So is one of all the other rows.
        layout = (
            len(covered) >= _MOST_ROWS * len(rows)
            and len(rows) > 3
            and math.prod(lucks.values()) < _BEYOND_CHANCE
        )
        return [
            row
            for row, luck in lucks.items()
            if layout or (len(counts) > 2 and luck * len(rows) < _BEYOND_CHANCE)
        ]

    unlikely = [one.row for one in found if one.luck * len(rows) < _UNLIKELY]
    likely = sorted({*unlikely, *beyond_chance({one.row: one.luck for one in found})})
    if sure := beyond_chance({one.row: one.luck_if_made_up for one in found}):
        extracts.problems.add_rows(table, "position", rows[sure], "row-is-subtotal")
    elif likely:
        where = table.where(rows["position"].gather(likely[:_MOST_LISTED]).to_list())
        more = len(likely[_MOST_LISTED:])
        extracts.findings.append(
            Finding("row-may-be-subtotal", file=table.label, where=where, more=more)
        )


def refuse_respelled(extracts: Extracts, table: Table, rows: pl.DataFrame, key: str) -> None:
    """Refuse names that repeat once case and spacing are ignored."""
    names = rows[key].drop_nulls().unique().to_list()
    times = Counter(map(fold, names))
    repeated = pl.Series([name for name in names if times[fold(name)] > 1], dtype=pl.String)
    extracts.problems.add_rows(table, key, repeated, "name-respelled", column=key)


def warn_of_names(extracts: Extracts, table: Table, rows: pl.DataFrame, key: str) -> None:
    """Point out names that differ only in case, spacing or leading zeros, and any like comments."""
    name = pl.col(key).cast(pl.String)
    tokens = name.str.to_lowercase().str.extract_all(r"\d+|\p{L}+").list.join(" ")
    loose = tokens.str.replace_all(r"\b0+(\d)", "$1")
    hashed = name.str.starts_with("#")
    suspects = {
        "names-alike": loose.is_duplicated() & name.is_unique() & (loose != ""),
        "names-like-comments": hashed & ~hashed.all(),
    }
    for code, odd in suspects.items():
        positions = rows.filter(odd)["position"].sort().to_list()
        if positions:
            said = {"column": key, "count": len(positions), "where": table.where(positions[:6])}
            extracts.findings.append(Finding(code, file=table.label, **said))
