"""Keeping small counts out of a report: household sizes, statuses, and groups of people."""

import polars as pl


def _hidden(count: pl.Expr, group: list[str], min_cell: int) -> pl.Expr:
    """Mark the counts below ``min_cell``, and as many more as it takes to hide them from a total.

    Within each ``group``, at least two go, and at least ``min_cell`` where there are that many.
    The rows must rise by their count.
    """
    hidden_before = (count.cum_sum() - count).over(group)
    exposed = (hidden_before < min_cell) | (pl.int_range(pl.len()).over(group) < 2)
    return (count < min_cell) | ((count.min().over(group) < min_cell) & exposed)


def _without(rows: pl.DataFrame, count: str, group: list[str], min_cell: int) -> pl.DataFrame:
    ranked = rows.with_row_index().sort(count, "index")
    return ranked.filter(~_hidden(pl.col(count), group, min_cell)).sort("index").drop("index")


def suppress(sizes: pl.DataFrame, min_cell: int) -> pl.DataFrame:
    """Drop the small cells of the size table. A dropped cell looks like an empty one.

    A report shows three totals for a district: its agreeing, disagreeing and non-responding
    households.
    """
    kind = (pl.col("census") == pl.col("pes")).cast(pl.Int8).fill_null(2)
    return _without(
        sizes.with_columns(kind=kind), "households", ["district", "kind"], min_cell
    ).drop("kind")


def without_small_groups(domains: pl.DataFrame, min_cell: int) -> pl.DataFrame:
    """Drop the groups of few people. A district's population is public, so its row stays."""
    public = pl.col("by").is_in(["all", "district"])
    shown = pl.concat(
        [domains.filter(public), _without(domains.filter(~public), "census", ["by"], min_cell)]
    )
    return shown.with_columns(_emptied(shown["imputed"], min_cell, shown["by"]))


def _emptied(counts: pl.Series, min_cell: int, group: pl.Series | None = None) -> pl.Series:
    """Empty the small counts. A count of 0 tells of nobody, and stays."""
    if min_cell <= 1:
        return counts
    rows = (
        counts.to_frame("count")
        .with_columns(group=0 if group is None else group)
        .with_row_index("row")
    )
    positive = rows.filter(pl.col("count") > 0)
    kept = _without(positive, "count", ["group"], min_cell)
    return counts.clone().scatter(positive.join(kept, on="row", how="anti")["row"], None)


def with_small_statuses_hidden(districts: pl.DataFrame, min_cell: int) -> pl.DataFrame:
    """Empty the small counts of each status."""
    counts = districts["statuses"].struct.unnest()
    return districts.with_columns(
        statuses=counts.select(_emptied(one, min_cell) for one in counts).to_struct()
    )
