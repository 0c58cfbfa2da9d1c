"""The columns of every frame that leaves this folder. A district is an index."""

from collections.abc import Mapping

import polars as pl

Columns = Mapping[str, type[pl.DataType] | pl.DataType]
_PLACE: Columns = {"district": pl.Int64, "stratum": pl.String}

# Groups of alike households. ``size`` is not cut to gmax; ``expected`` sums their probabilities.
CELLS: Columns = {
    **_PLACE,
    "size": pl.Int64,
    **dict.fromkeys(["in_census", "in_frame"], pl.Boolean),
    "probability": pl.Float64,
    "households": pl.Int64,
    "expected": pl.Float64,
}
# The census in an area's part of one district and stratum. ``excess`` is the people above gmax,
# whom ``residents`` leaves out. ``households`` is 0 where the census comes as totals.
AREA_TOTALS: Columns = {
    "area": pl.String,
    **_PLACE,
    **dict.fromkeys(["households", "residents", "excess"], pl.Int64),
}
# An area, with what --areas says of it. There may be millions, so ``stratum`` may be an Enum.
AREA_FACTS = ("sampled", "probability", "measure", "subsample", "erroneous")
AREAS: Columns = {**AREA_TOTALS, **dict.fromkeys(AREA_FACTS, pl.Float64), "in_frame": pl.Boolean}
# Sampled households, not cut to gmax. ``pes`` is empty where there is no count.
SURVEY: Columns = {
    **dict.fromkeys(["household_id", "area"], pl.String),
    **_PLACE,
    **dict.fromkeys(["census", "pes", "round"], pl.Int64),
    **dict.fromkeys(["weight", "probability", "responded", "matched", "erroneous"], pl.Float64),
    **dict.fromkeys(["in_census", "in_pes"], pl.Boolean),
}
# Sampled areas, where the PES comes as totals.
SURVEY_TOTALS: Columns = {
    "area": pl.String,
    "round": pl.Int64,
    **dict.fromkeys(["pes", "weight", "matched", "erroneous"], pl.Float64),
}
# A drawn area's P sample: the people whose matches the procedure uses, and those of each status.
P_COUNTS = ("p_sample", "unresolved_matches", "in_movers", "out_movers", "out_of_scope")
# Its E sample. ``correct_rate`` is among the ``rated`` records, and empty without any.
E_COUNTS = ("e_sample", "unresolved_records")
ENUMERATIONS: Columns = {
    "area": pl.String,
    **dict.fromkeys(["imputed", "correct_rate", "rated"], pl.Float64),
}
# The sample list. ``outcome`` is a meaning, or empty.
LISTED: Columns = {
    **dict.fromkeys(["area", "outcome"], pl.String),
    **dict.fromkeys(["probability", "weight", "subsample"], pl.Float64),
}
# The units that a seed draws, with their census count. An area has no household_id.
# ``probability`` is the chance in the unit's own round, where that is not sampled / listed.
DRAWN: Columns = {
    **dict.fromkeys(["household_id", "area"], pl.String),
    **_PLACE,
    **dict.fromkeys(["size", "round"], pl.Int64),
    "probability": pl.Float64,
}


def declared(rows: pl.DataFrame, columns: Columns, *absent: str) -> pl.DataFrame:
    """Return just these columns, in their types. Those named as ``absent`` come out empty."""
    rows = rows.with_columns(pl.repeat(None, pl.len()).alias(name) for name in absent)
    return rows.select(pl.col(name).cast(kind) for name, kind in columns.items())
