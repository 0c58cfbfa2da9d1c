"""The sample list and the E sample, held against the frame and against what was drawn."""

import polars as pl
from duckdb.sqltypes import VARCHAR

from census_rla.tables.by_area.matching import e_sample_totals
from census_rla.tables.extract.table import Table, recast
from census_rla.tables.linker import Linker


def _in_frame(
    linker: Linker, table: Table, rows: pl.DataFrame, areas: pl.DataFrame, own: str
) -> pl.DataFrame:
    """Refuse areas outside the frame, or in another district than the column ``own`` says."""
    listed = linker.tables.get("areas")
    frame = areas.filter("in_frame", pl.col("area").is_in(rows["area"].implode()))
    rows = rows.drop_nulls("area").join(
        frame.select("area", frame_district="district"), on="area", how="left"
    )
    unknown = rows.filter(pl.col("frame_district").is_null())
    linker.problems.add_rows(
        table, "area", unknown, "area-not-in-frame", listed=listed and listed.label
    )
    moved = rows.filter(pl.col("frame_district") != pl.col(own))
    linker.problems.add_rows(table, "area", moved, "district-differs-from-area")
    return rows.drop_nulls("frame_district")


def sample_list(
    linker: Linker, areas: pl.DataFrame, committed: pl.DataFrame | None
) -> pl.DataFrame | None:
    """Return each ``area`` of --sampled, with any ``probability`` and ``weight`` that it states."""
    table = linker.tables.get("sampled")
    if table is None:
        return None
    rows = (
        recast(table.rows, "area", VARCHAR)
        .pl()
        .with_columns(linker.index.number("district", "sampled"))
    )
    rows = _in_frame(linker, table, rows, areas, "district")
    listed = linker.tables.get("areas")
    if committed is not None:
        extra = rows.filter(~pl.col("area").is_in(committed["area"].implode()))
        linker.problems.add_rows(table, "area", extra, "area-not-drawn")
    elif listed and listed.has("sampled"):
        marked = pl.col("sampled") == 1
        differ = areas.filter(marked != pl.col("area").is_in(rows["area"].implode()))
        linker.problems.add_rows(
            listed, "area", differ, "sampled-mark-differs", sampled=table.label
        )
    return rows.select("area", "probability", "weight")


def e_sample_rows(linker: Linker, areas: pl.DataFrame, drawn: pl.Series) -> pl.DataFrame:
    """Return ``e_sample_totals``, and refuse records of areas that were not ``drawn``."""
    table = linker.tables["e_sample"]
    rows = _in_frame(linker, table, e_sample_totals(linker), areas, "e_district")
    extra = rows.filter(~pl.col("area").is_in(drawn.implode()))
    linker.problems.add_rows(table, "area", extra, "area-not-drawn")
    return rows
