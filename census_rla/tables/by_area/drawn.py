"""The sample list and the E sample, held against the frame and against what was drawn."""

from collections import Counter
from functools import partial

import polars as pl
from duckdb.sqltypes import VARCHAR

from census_rla.base.codes import BLANK, code_key
from census_rla.base.findings import Finding
from census_rla.tables.by_area.matching import e_sample_totals
from census_rla.tables.by_area.statuses import meanings, refuse_meaningless
from census_rla.tables.extract.table import Table, recast
from census_rla.tables.frames import LISTED, declared
from census_rla.tables.linker import Linker

REPLACEMENT = pl.col("outcome").eq_missing("replacement")
# Two programs may round one share to other digits.
_SAME_SHARE = 1e-3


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
    """Return the ``LISTED`` areas of --sampled, replacements included."""
    table = linker.tables.get("sampled")
    if table is None:
        return None
    rows = recast(table.rows, "area", VARCHAR).pl()
    rows = rows.with_columns(linker.index.number("district", "sampled"), _outcomes(linker, rows))
    rows = _in_frame(linker, table, rows, areas, "district")
    drawn = rows.filter(~REPLACEMENT)
    listed = linker.tables.get("areas")
    refuse = partial(linker.problems.add_rows, table, "area")
    if committed is not None:
        refuse(drawn.join(committed, on="area", how="anti"), "area-not-drawn")
        first = rows.join(committed.filter(round=1), on="area", how="semi")
        refuse(first.filter(REPLACEMENT), "replacement-was-drawn")
    elif listed and listed.has("sampled"):
        marked = pl.col("sampled") == 1
        differ = areas.filter(marked != pl.col("area").is_in(drawn["area"].implode()))
        linker.problems.add_rows(
            listed, "area", differ, "sampled-mark-differs", sampled=table.label
        )
    if listed and listed.has("subsample") and table.has("subsample"):
        both = rows.join(areas.select("area", framed="subsample"), on="area")
        differ = both.filter((pl.col("subsample") / pl.col("framed") - 1).abs() > _SAME_SHARE)
        refuse(differ, "subsample-differs", areas=listed.label)
    return declared(rows, LISTED)


def _outcomes(linker: Linker, rows: pl.DataFrame) -> pl.Series:
    """Return what each row's outcome means. A blank one is not yet known."""
    table = linker.tables["sampled"]
    if not table.has("outcome"):
        return rows["outcome"]
    found = meanings(linker, table, "outcome", rows)
    written = pl.Series([code_key(value) != BLANK for value in rows["outcome"]], dtype=pl.Boolean)
    unknown = rows.filter(written & found.is_null()).with_columns(row_count=1)
    refuse_meaningless(linker, table, "outcome", unknown)
    return found


def with_shares(areas: pl.DataFrame, stated: pl.DataFrame | None) -> pl.DataFrame:
    """Add the sample list's ``subsample`` to that of the frame."""
    if stated is None or not stated["subsample"].count():
        return areas
    return areas.update(stated.select("area", "subsample"), on="area")


def refuse_unlisted(linker: Linker, stated: pl.DataFrame | None, rows: pl.DataFrame) -> None:
    """Refuse a list of shares that has a round, but not all of its areas that have PES ``rows``."""
    if stated is None or not stated["subsample"].count():
        return
    listed, drawn = (
        pl.col("pes_area").is_in(one["area"].implode())
        for one in (stated, stated.filter(~REPLACEMENT))
    )
    count = rows.filter(~listed, drawn.any().over("round"))["pes_area"].n_unique()
    if count:
        file = linker.tables["sampled"].label
        linker.problems.add("sampled", Finding("list-lacks-areas", file=file, count=count))


def with_outcome(stated: pl.DataFrame | None, outcome: str) -> pl.Series:
    """Return the areas for which this outcome is written."""
    return pl.Series(dtype=pl.String) if stated is None else stated.filter(outcome=outcome)["area"]


def skip_replacements(linker: Linker, skipped: pl.Series) -> None:
    """Take these areas' people out of the P sample and the E sample."""
    own = pl.col("area").is_in(skipped.implode()).fill_null(False)
    for table in linker.tables.values():
        if table.layout.statuses and len(skipped):
            table.left_out += Counter(replacement=int(table.summary.filter(own)["row_count"].sum()))
            table.summary = table.summary.filter(~own)


def refuse_contradicted_outcomes(
    linker: Linker, stated: pl.DataFrame | None, rows: pl.DataFrame
) -> None:
    """Refuse people in an empty area, and fieldwork in an unreached one. ``rows`` is the PES's."""
    if stated is None or not stated["outcome"].count():
        return
    tables = (table for table in linker.tables.values() if table.layout.statuses)
    counted = rows.filter(pl.col("pes").is_not_null())["pes_area"]
    visited = pl.concat([counted, *(table.summary["area"] for table in tables)])
    peopled = rows.filter(pl.col("pes") > 0)["pes_area"]
    for outcome, seen, code in (
        ("unreached", visited, "unreached-has-rows"),
        ("empty", peopled, "empty-has-rows"),
    ):
        own = with_outcome(stated, outcome)
        wrong = own.filter(own.is_in(seen.implode()))
        linker.problems.add_rows(linker.tables["sampled"], "area", wrong, code)


def e_sample_rows(
    linker: Linker, areas: pl.DataFrame, drawn: pl.Series, *, imputed: bool
) -> pl.DataFrame:
    """Return ``e_sample_totals``, and refuse records of areas that were not ``drawn``."""
    table = linker.tables["e_sample"]
    rows = _in_frame(linker, table, e_sample_totals(linker, imputed=imputed), areas, "e_district")
    extra = rows.filter(~pl.col("area").is_in(drawn.implode()))
    linker.problems.add_rows(table, "area", extra, "area-not-drawn")
    return rows
