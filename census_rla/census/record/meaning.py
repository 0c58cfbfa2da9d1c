"""Fingerprints of what was read, where a file's own fingerprint covers only its bytes.

An audit sees census and frame through the districts' figures, the histogram of households, the
area totals, and the drawn units. Whatever changes one of them changes its fingerprint. These
are a stored format: docs/draws.md gives the recipe, and every release must keep it.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from census_rla.base.names import fold
from census_rla.base.settings import FIELDWORK
from census_rla.core.sampling.draws import sha256
from census_rla.tables.districts import Districts
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.frames import AREA_FACTS
from census_rla.tables.population import Population


def _digest(rows: pl.DataFrame, key: str = "") -> str:
    """Hash the rows as sorted lines of tab-separated text."""
    cells = pl.all().cast(pl.String).fill_null("")
    lines = rows.select(pl.concat_str(cells, separator="\t")).to_series().sort()
    return sha256(key + lines.str.join("\n").item())


def as_read(
    extracts: Extracts,
    population: Population,
    frame: pl.DataFrame | None,
    drawn: pl.DataFrame,
    seed: str,
    *,
    census: bool,
) -> dict[str, str]:
    """Fingerprint tables and ``DRAWN`` units. Without ``census``, what the frame alone decides.

    ``frame`` is the areas that can be drawn. Its fingerprints hold under any census.
    """
    read = _of_districts(population.districts) if "districts" in extracts.tables else {}
    if frame is not None:
        areas = _named(frame, population).select("area", "district", "stratum", *_facts(frame))
        read |= {"frame": _digest(areas)} | _by_round(drawn.select("round", "area"), "areas", seed)
    if frame is not None and not census:
        return read
    cells = _named(population.cells, population)
    keys = ["district", "stratum", "size", "in_census", "in_frame"]
    if not census:
        cells = cells.filter("in_frame")
        keys = ["district"]
    read["households"] = _digest(cells.group_by(keys).agg(pl.col("households").sum()))
    if population.areas is not None:
        keys = ["area", "district", "stratum", "households", "residents", "in_frame"]
        areas = _named(population.areas, population)
        read["areas"] = _digest(areas.select(*keys, *_facts(areas)))
    sheets = [
        (name, fold(part.sheet))
        for name, table in extracts.tables.items()
        for part in table.parts
        if part.sheet and name not in (*FIELDWORK, "sizes") and (census or name != "census")
    ]
    if sheets:
        read["sheets"] = _digest(pl.DataFrame(sheets, schema=["table", "sheet"], orient="row"))
    units = drawn.select("round", pl.coalesce("household_id", "area"), *["size"] * census)
    return read | _by_round(units, "units", seed)


def of_the_frame(read: Mapping[str, str]) -> dict[str, str]:
    """Return those fingerprints that no census changes."""
    return {name: value for name, value in read.items() if name.startswith(("frame", "areas of"))}


def _named(rows: pl.DataFrame, population: Population) -> pl.DataFrame:
    names = pl.Series([fold(name) for name in population.districts.names], dtype=pl.String)
    strata = {name: fold(name) for name in rows["stratum"].unique()}
    return rows.with_columns(
        pl.col("stratum").cast(pl.String).replace(strata), district=names.gather(rows["district"])
    )


def _facts(areas: pl.DataFrame) -> list[pl.Series]:
    """A number's 64 bits are the same everywhere, where its decimal text may not be."""
    given = (areas[name] for name in AREA_FACTS if areas[name].count())
    return [pl.Series(one.name, one.fill_null(-1).to_numpy().view(np.int64)) for one in given]


def _of_districts(districts: Districts) -> dict[str, str]:
    names = pl.Series([fold(name) for name in districts.names], dtype=pl.String)
    each = range(len(names))
    figures = {
        "district": names,
        "constant": [str(constant) for constant in districts.constant],
        "fixed_seats": [str(districts.fixed_seats.get(s, "")) for s in each],
    }
    read = {"districts": _digest(pl.DataFrame(figures))}
    if districts.minimums or districts.maximums or districts.in_quota is not None:
        figures = {
            "district": names,
            "min_seats": [str(districts.minimums.get(s, "")) for s in each],
            "max_seats": [str(districts.maximums.get(s, "")) for s in each],
            "in_quota": [str(int(s in (districts.in_quota or ()))) for s in each],
        }
        read["bounds"] = _digest(pl.DataFrame(figures))
    return read


def _by_round(units: pl.DataFrame, what: str, seed: str) -> dict[str, str]:
    """The secret seed keeps these from giving the units away."""
    return {
        f"{what} of round {n}": _digest(units.filter(round=n).drop("round"), f"{seed}\n")
        for n in units["round"].unique().sort()
    }
