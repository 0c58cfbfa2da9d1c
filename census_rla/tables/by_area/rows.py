"""Checks on the tables that have a row for each area, like those on the districts table."""

import math

import polars as pl
from duckdb import ColumnExpression, ConstantExpression
from duckdb import FunctionExpression as call

from census_rla.base.findings import Finding
from census_rla.tables.extract.table import FILE_STRIDE, Table
from census_rla.tables.linker import Linker
from census_rla.tables.named_rows import refuse_subtotals, warn_of_names

# A larger table is no published one, and gets only the checks that need no look at each row.
_MOST_ROWS = 100_000
_BEYOND_CHANCE, _UNLIKELY = 1e-5, 0.01


def check_area_rows(linker: Linker) -> None:
    """Look for totals, subtotals and slips among the area totals and the list of areas."""
    for table in linker.tables.values():
        if table.name in ("areas", "sampled") and table.has("subsample"):
            _refuse_lone_share(linker, table)
        if table.name == "sampled" and table.has("subsample"):
            _refuse_shares_given_once(linker, table, _placed(linker, table))
        if not (table.layout.totals or table.name == "areas"):
            continue
        figure = "residents" if table.layout.totals else "measure"
        before = len(linker.problems.found)
        districts = table.summary["district"].drop_nulls().unique()
        _refuse_named(linker, table, "district", districts)
        small = table.row_count <= _MOST_ROWS
        if small:
            rows: pl.DataFrame = table.rows.order("position").pl()
            warn_of_names(linker.extracts, table, rows, "area")
            _refuse_named(linker, table, "area", rows["area"].cast(pl.String))
        elif not table.is_integer("area"):
            digits = call("regexp_matches", ColumnExpression("area"), ConstantExpression("[0-9]"))
            worded = table.rows.filter(~digits).project("area").pl()
            _refuse_named(linker, table, "area", worded["area"])
        if table.has(figure) and linker.sound and len(linker.problems.found) == before:
            known = _refuse_sums(linker, table, figure)
            if small and not known and rows[figure].min():
                refuse_subtotals(linker.extracts, table, rows, [figure], [])
        if small and table.has("subsample"):
            _refuse_shares_given_once(linker, table, rows)


def _refuse_named(linker: Linker, table: Table, column: str, names: pl.Series) -> None:
    linker.problems.add_totals(table, column, names.filter(~names.str.contains("[0-9]")))


def _refuse_sums(linker: Linker, table: Table, figure: str) -> bool:
    """Look for an area that adds up the rest of its district, or of the table, wherever it stands.

    Returns whether there is any.
    """
    figures = ColumnExpression(figure).alias("figure")
    linker.db.bind(subject=table.rows.project("district", "position", figures))
    districts = linker.db.fetch("largest_by_district")
    several = districts.filter(pl.col("areas") > 2)
    sums = several.filter(2 * pl.col("largest") == pl.col("total"))
    whole = districts.filter(
        2 * pl.col("largest") == pl.col("total").sum(), pl.col("areas").sum() > 3
    )
    # By chance, a sum falls on one of about as many values as it has steps.
    grain = math.gcd(*map(int, [*districts["largest"], *districts["total"]]))
    luck = (sums["areas"] * max(grain, 1) / sums["largest"]).clip(upper_bound=1)
    if len(sums) > 1 and 2 * len(sums) > len(several) and luck.product() < _BEYOND_CHANCE:
        linker.problems.add_rows(table, "position", sums, "row-is-district-total")
        return True
    positions = [*sums.filter(luck < _UNLIKELY)["position"], *whole["position"]]
    if positions:
        where = table.where(sorted(set(positions))[:6])
        linker.extracts.findings.append(Finding("area-may-be-total", file=table.label, where=where))
    return bool(positions)


def _refuse_lone_share(linker: Linker, table: Table) -> None:
    """Refuse a share that stands only on a table's first row, where it may be meant for all."""
    given = table.rows.filter(ColumnExpression("subsample").isnotnull()).limit(2).pl()
    if len(given) != 1 or given["subsample"][0] >= 1 or table.row_count == 1:
        return
    if given["position"][0] != table.rows.aggregate("min(position)").fetchall()[0][0]:
        return
    # In a small frame, the one area that was split may well come first.
    if table.name == "areas" and table.row_count * _UNLIKELY <= 1:
        linker.extracts.findings.append(Finding("subsample-may-be-for-all", file=table.label))
    else:
        linker.problems.add_rows(table, "position", given, "subsample-on-first-row")


def _placed(linker: Linker, listed: Table) -> pl.DataFrame:
    """Return the sample list in its own order, with the frame's districts and strata."""
    rows: pl.DataFrame = listed.rows.project("area", "position", "subsample").order("position").pl()
    rows = rows.cast({"area": pl.String})
    frame = linker.tables.get("areas") or linker.tables.get("census")
    if not (frame and frame.has("area") and rows["subsample"].has_nulls()):
        return rows
    places = frame.rows.project("area", *filter(frame.has, ("district", "stratum"))).distinct()
    own = places.pl().cast({"area": pl.String}).unique("area")
    return rows.join(own, on="area", how="left", maintain_order="left")


def _refuse_shares_given_once(linker: Linker, table: Table, rows: pl.DataFrame) -> None:
    """Refuse shares that stand only on the first row of each group, as merged cells leave them."""
    given = pl.col("subsample").is_not_null()
    for group in ("district", "stratum"):
        if group not in rows.columns or not rows[group].count():
            continue
        run = pl.struct(group, file=pl.col("position") // FILE_STRIDE).rle_id()
        runs = rows.with_columns(run=run).filter(given.any().over("run"))
        sizes = runs.group_by("run").agg(pl.len(), first=given.first() & (given.sum() == 1))
        if sizes["first"].all() and (1 / sizes["len"]).product() < _UNLIKELY:
            blank = runs.filter(~given, (pl.col("subsample") < 1).any().over("run"))
            linker.problems.add_rows(table, "position", blank, "subsample-given-once", group=group)
            return
