"""Keeping small counts out of the tables of census size against PES size."""

import polars as pl


def suppress(sizes: pl.DataFrame, min_cell: int) -> pl.DataFrame:
    """Drop the cells below ``min_cell``, and as many more as it takes to hide them.

    A report shows three totals for a district: its agreeing, disagreeing and non-responding
    households. Within each, at least two cells go, and at least ``min_cell`` households where
    there are that many. A dropped cell is not marked, so it looks like an empty one.
    """
    kind = (pl.col("census") == pl.col("pes")).cast(pl.Int8).fill_null(2)
    group = ["district", "kind"]
    count = pl.col("households")
    ranked = sizes.with_row_index().with_columns(kind=kind).sort("households", "index")
    hidden_before = (count.cum_sum() - count).over(group)
    exposed = (hidden_before < min_cell) | (pl.int_range(pl.len()).over(group) < 2)
    hidden = (count < min_cell) | ((count.min().over(group) < min_cell) & exposed)
    return ranked.filter(~hidden).sort("index").select(sizes.columns)
