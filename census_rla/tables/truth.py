"""A second count of every unit, which is read as a PES of the whole frame."""

from dataclasses import replace

import polars as pl

from census_rla.base.findings import refusal
from census_rla.tables.frames import CELLS, declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population


def refuse_gaps(linker: Linker, lacking: int, unknown: int, unit: str) -> None:
    """Refuse a second count that is not of the frame's units."""
    label = linker.tables["pes"].label
    if lacking:
        raise refusal("truth-lacks-units", file=label, count=lacking, unit=unit)
    if unknown:
        raise refusal("truth-has-unknown-units", file=label, count=unknown, unit=unit)


def with_truth(linker: Linker, population: Population) -> Population:
    """Split the cells by their second count, which they gain as the column ``truth``."""
    linker.db.bind(pes=linker.tables["pes"].rows)
    cells = linker.db.fetch("truth_cells")
    lacking = cells.filter("in_frame", ~pl.col("in_truth"))["households"].sum()
    unknown = cells.filter(pl.col("in_frame").is_null())["households"].sum()
    refuse_gaps(linker, int(lacking), int(unknown), "household")
    cells = linker.placed(cells, "frame", "census").with_columns(pl.col("truth").cast(pl.Int64))
    cells = declared(cells, {**CELLS, "truth": pl.Int64}, "probability", "expected")
    return replace(population, cells=cells.sort(pl.all()))
