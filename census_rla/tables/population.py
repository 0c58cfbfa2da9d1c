"""The census and the frame, reduced to a histogram of households."""

from dataclasses import dataclass

import polars as pl

from census_rla.base.findings import Finding
from census_rla.tables.districts import Districts
from census_rla.tables.extract.engine import Relation
from census_rla.tables.extract.table import Table
from census_rla.tables.frames import CELLS, declared
from census_rla.tables.linker import Linker


@dataclass(frozen=True)
class Population:
    """All that an audit needs of census and frame: ``CELLS``, and for an area survey ``AREAS``.

    A census that comes as area totals has no cells, unless a simulation has ``guessed`` some.
    """

    districts: Districts
    cells: pl.DataFrame
    areas: pl.DataFrame | None = None
    guessed: bool = False

    @property
    def has_households(self) -> bool:
        """Whether the cells are the census' own."""
        return not (self.cells.is_empty() or self.guessed)

    @property
    def area_rows(self) -> pl.DataFrame:
        """The areas, for code that serves area surveys only."""
        if self.areas is None:
            raise ValueError("this population has no areas")
        return self.areas


def count_households(linker: Linker, *, need_strata: bool = False) -> Population:
    """Count the households by district, stratum and size, in a fixed order."""
    linker.db.announce("Counting households")
    tables, keys = linker.tables, [name for name in CELLS if name not in ("households", "expected")]
    if "frame" not in tables and not linker.lists_households("census"):
        return Population(linker.index.districts, pl.DataFrame(schema=dict(CELLS)))
    cells = linker.db.fetch("cells") if "frame" in tables else _census_cells(tables["census"])
    if "frame" in tables and "census" in tables:
        _check_frame(linker, cells, need_strata=need_strata)
    cells = (
        linker.placed(cells, "frame", "census")
        .drop_nulls(["district", "size"])
        .sort(pl.all())
        .group_by(keys, maintain_order=True)
        .agg(pl.col("households", "expected").sum())
    )
    return Population(linker.index.districts, declared(cells.sort(keys), CELLS))


def _census_cells(census: Table) -> pl.DataFrame:
    """Return what sql/cells.sql would, from the summary that validation has already made."""
    size = pl.col("residents")
    cells = census.summary.with_columns(
        size=pl.when(size.is_between(0, 1e16), size % 1 == 0).then(size),
        in_census=True,
        in_frame=True,
        households="row_count",
    )
    absent = [] if census.has("stratum") else ["stratum"]
    return declared(cells, {**CELLS, "district": pl.String}, "probability", "expected", *absent)


def refuse_loose_matches(linker: Linker, table: Table, key: str, unmatched: Relation) -> None:
    """Refuse ids that the census has too, but only without leading zeros or case."""
    linker.db.bind(subject=unmatched)
    keys = linker.db.keep(linker.db.relation("loose_matches"))
    census = linker.tables["census"].label
    linker.problems.add_rows(table, key, keys, "id-matches-loosely", column=key, census=census)


def _check_frame(linker: Linker, cells: pl.DataFrame, *, need_strata: bool) -> None:
    census, frame = linker.tables["census"], linker.tables["frame"]
    db, problems, number = linker.db, linker.problems, linker.index.number
    both, missed = cells.filter("in_census", "in_frame"), not cells["in_census"].all()
    differ = number("district", "census") != number("frame_district", "frame")
    if len(moved := both.filter(differ).select("district", "frame_district").unique()):
        db.bind(wanted=moved)
        ids = db.keep(db.relation("moved_households"))
        problems.add_rows(frame, "household_id", ids, "frame-district-differs", census=census.label)
    before = len(problems.found)
    if missed and not cells["in_frame"].all():
        refuse_loose_matches(linker, frame, "household_id", db.relation("unmatched_households"))
    if both.is_empty() and len(problems.found) == before:
        problems.add("frame", Finding("frame-shares-no-id", file=frame.label, census=census.label))
    if need_strata and missed and census.has("stratum") and not frame.has("stratum"):
        problems.add("frame", Finding("frame-lacks-strata", file=frame.label))
