"""An office's own allocation: the units to draw from each stratum."""

from collections.abc import Mapping
from functools import partial

import polars as pl

from census_rla.base.findings import Finding
from census_rla.base.names import fold
from census_rla.tables.extract.extracts import Extracts


def read_sizes(extracts: Extracts, listed: Mapping[str, int]) -> dict[str, int]:
    """Return the sizes of --sizes for the strata that have so many units ``listed``."""
    table = extracts.tables["sizes"]
    names = {fold(name): name for name in listed}
    rows: pl.DataFrame = table.rows.pl()
    own = pl.Series([names.get(fold(name)) for name in rows["stratum"]], dtype=pl.String)
    rows = rows.with_columns(stratum=own)
    known = rows.drop_nulls("stratum")
    most = pl.col("stratum").replace_strict(listed, return_dtype=pl.Int64)
    refuse = partial(extracts.problems.add_rows, table, "position")
    refuse(rows.filter(own.is_null()), "stratum-not-in-frame", strata=list(listed))
    refuse(known.filter(pl.col("stratum").is_duplicated()), "stratum-repeated")
    refuse(known.filter(pl.col("size") > most), "size-above-stratum")
    sizes = dict(known["stratum", "size"].rows())
    if lacking := [name for name in listed if name not in sizes]:
        extracts.problems.add(
            "sizes", Finding("sizes-lack-strata", file=table.label, strata=lacking)
        )
    elif not any(sizes.values()):
        extracts.problems.add("sizes", Finding("sizes-all-zero", file=table.label))
    extracts.stop_on_problems()
    return {name: int(sizes[name]) for name in listed}


def thin_strata(sizes: Mapping[str, int], listed: Mapping[str, int]) -> list[str]:
    """Return the strata that get under two units, and could have more."""
    return [name for name, count in listed.items() if sizes.get(name, 0) < min(count, 2)]
