"""Fingerprints of what was read, where a file's own fingerprint covers only its bytes.

An audit sees census and frame through the districts' figures, the histogram of households, the
area totals, and the drawn units. Whatever changes one of them changes its fingerprint. These
are a stored format: docs/draws.md gives the recipe, and every release must keep it.
"""

import numpy as np
import polars as pl

from census_rla.base.names import fold
from census_rla.base.settings import FIELDWORK
from census_rla.core.sampling.draws import sha256
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.frames import AREA_FACTS
from census_rla.tables.population import Population


def _digest(rows: pl.DataFrame, key: str = "") -> str:
    """Hash the rows as sorted lines of tab-separated text."""
    cells = pl.all().cast(pl.String).fill_null("")
    lines = rows.select(pl.concat_str(cells, separator="\t")).to_series().sort()
    return sha256(key + lines.str.join("\n").item())


def as_read(
    extracts: Extracts, population: Population, drawn: pl.DataFrame, seed: str, *, census: bool
) -> dict[str, str]:
    """Fingerprint tables and ``DRAWN`` units. Without ``census``, what the frame alone decides."""
    districts = population.districts
    tables = extracts.tables
    names = pl.Series([fold(name) for name in districts.names], dtype=pl.String)

    def named(rows: pl.DataFrame) -> pl.DataFrame:
        strata = {name: fold(name) for name in rows["stratum"].unique()}
        return rows.with_columns(
            pl.col("stratum").cast(pl.String).replace(strata),
            district=names.gather(rows["district"]),
        )

    cells = named(population.cells)
    keys = ["district", "stratum", "size", "in_census", "in_frame"]
    if not census:
        cells = cells.filter("in_frame")
        keys = ["district"]
    read = {"households": _digest(cells.group_by(keys).agg(pl.col("households").sum()))}
    if population.areas is not None:
        keys = ["area", "district", "stratum", "households", "residents", "in_frame"]
        # A number's 64 bits are the same everywhere, where its decimal text may not be.
        facts = (
            pl.Series(name, population.areas[name].fill_null(-1).to_numpy().view(np.int64))
            for name in AREA_FACTS
            if population.areas[name].count()
        )
        read["areas"] = _digest(named(population.areas).select(*keys, *facts))
    if "districts" in tables:
        figures = {
            "district": names,
            "constant": [str(constant) for constant in districts.constant],
            "fixed_seats": [str(districts.fixed_seats.get(s, "")) for s in range(len(names))],
        }
        read["districts"] = _digest(pl.DataFrame(figures))
    if districts.minimums or districts.maximums or districts.in_quota is not None:
        each = range(len(names))
        figures = {
            "district": names,
            "min_seats": [str(districts.minimums.get(s, "")) for s in each],
            "max_seats": [str(districts.maximums.get(s, "")) for s in each],
            "in_quota": [str(int(s in (districts.in_quota or ()))) for s in each],
        }
        read["bounds"] = _digest(pl.DataFrame(figures))
    sheets = [
        (name, fold(part.sheet))
        for name, table in tables.items()
        for part in table.parts
        if part.sheet and name not in FIELDWORK and (census or name != "census")
    ]
    if sheets:
        read["sheets"] = _digest(pl.DataFrame(sheets, schema=["table", "sheet"], orient="row"))
    units = drawn.select(
        "round", pl.coalesce("household_id", "area"), *(["size"] if census else [])
    )
    for number in drawn["round"].unique().sort():
        # The secret seed keeps this from giving the units away.
        read[f"units of round {number}"] = _digest(
            units.filter(round=number).drop("round"), f"{seed}\n"
        )
    return read
