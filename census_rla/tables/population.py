"""The census and the frame, reduced to a histogram of households and to area totals."""

from dataclasses import dataclass

import polars as pl
from duckdb.sqltypes import BIGINT, VARCHAR

from census_rla.core.errors import FIXED_BEFOREHAND
from census_rla.core.names import fold, tidy
from census_rla.core.progress import announce
from census_rla.tables.districts import DistrictIndex, Districts
from census_rla.tables.extracts import Extracts
from census_rla.tables.table import Table, recast

CELL_KEYS = ("district", "stratum", "size", "in_census", "in_frame", "probability")
COMPOSITE_KEY = (
    "If ids restart in each district, use a composite key, as in --column "
    "household_id=district+ID. Otherwise correct the district."
)


@dataclass(frozen=True)
class Population:
    """All that an audit needs of the census and the frame.

    Attributes
    ----------
    cells
        ``households`` by ``CELL_KEYS``, in a fixed order, with the sum of their probabilities in
        ``expected``. A district is an index into ``districts``; ``size`` is not cut to gmax.
    areas
        Under the cluster design: area, district, stratum, households, residents (cut to gmax),
        in_frame, sampled and probability.
    """

    districts: Districts
    cells: pl.DataFrame
    areas: pl.DataFrame | None = None


def wanted_tables(design: str, *, survey: bool) -> dict[str, tuple[list[str], list[str]]]:
    """Return the tables that a design reads, with the roles it needs and those it ignores."""
    tables: dict[str, tuple[list[str], list[str]]]
    if design == "cluster":
        tables = {"census": (["area"], []), "pes": (["area"], []), "areas": ([], [])}
    else:
        tables = {"census": ([], []), "pes": ([], []), "frame": ([], [])}
    wanted: dict[str, tuple[list[str], list[str]]] = {**tables, "districts": ([], [])}
    if not survey:
        del wanted["pes"]
    return wanted


class Linker:
    """Joins the checked tables, and records what does not fit between them."""

    def __init__(self, extracts: Extracts, gmax: int | None, *, cap: bool) -> None:
        self.extracts, self.db, self.problems = extracts, extracts.db, extracts.problems
        self.tables = extracts.tables
        self.gmax = gmax
        self.index = DistrictIndex(extracts)
        self.strata = self._strata()
        # DuckDB would join text to integers by casting, so that "007" matched 7.
        linked = [table for table in self.tables.values() if table.has("household_id")]
        self.id_type = BIGINT if all(t.is_integer("household_id") for t in linked) else VARCHAR
        for table in linked:
            table.rows = recast(table.rows, "household_id", self.id_type)
        nobody = recast(self.db.relation("no_households"), "household_id", self.id_type)
        for name in ("census", "frame"):
            self.db.bind(**{name: self.tables[name].rows if name in self.tables else nobody})
        joined = "households_of_both" if "frame" in self.tables else "households_of_census"
        self.db.bind(households=self.db.relation(joined))
        for name in ("census", "pes"):
            if name in self.tables and gmax is not None and not cap:
                self._refuse_large(self.tables[name], gmax)

    def _strata(self) -> dict[str, str]:
        """Return one name for all spellings of a stratum."""
        spellings = {
            spelling
            for table in self.tables.values()
            if table.has("stratum")
            for spelling in table.summary["stratum"].drop_nulls().unique()
        }
        names = {fold(spelling): tidy(spelling) for spelling in sorted(spellings, reverse=True)}
        return {spelling: names[fold(spelling)] for spelling in spellings}

    def placed(self, rows: pl.DataFrame, *tables: str) -> pl.DataFrame:
        """Give rows their district's number and their stratum's name, by default the district's."""
        rows = rows.with_columns(self.index.number("district", *tables))
        names = pl.Series(self.index.districts.names, dtype=pl.String)
        named = pl.col("stratum").replace(self.strata) if self.strata else pl.col("stratum")
        return rows.with_columns(stratum=named.fill_null(names.gather(rows["district"])))

    def _refuse_large(self, table: Table, gmax: int) -> None:
        sizes = table.summary["residents"]
        large = sizes.filter((sizes > gmax) & (sizes % 1 == 0))
        codes = " If it is a code for no response, add --missing." if table.name == "pes" else ""
        self.problems.add_rows(
            table,
            "residents",
            large,
            f"above --gmax {gmax}, the largest with {max(large, default=0):.0f} residents",
            f"Use --over-gmax cap, or a higher --gmax. {FIXED_BEFOREHAND}{codes}",
        )

    def population(self, design: str) -> Population:
        """Count the households by district, stratum and size."""
        announce("Counting households")
        cells = self.db.fetch("cells") if "frame" in self.tables else self._census_cells()
        if "frame" in self.tables and "census" in self.tables:
            self._check_frame(cells, design)
        cells = (
            self.placed(cells, "frame", "census")
            .drop_nulls(["district", "size"])
            .sort(pl.all())
            .group_by(CELL_KEYS, maintain_order=True)
            .agg(pl.col("households", "expected").sum())
            .sort(CELL_KEYS)
        )
        areas = self._areas() if design == "cluster" else None
        return Population(self.index.districts, cells, areas)

    def _census_cells(self) -> pl.DataFrame:
        """Return what sql/cells.sql would, from the summary that validation has already made."""
        census, size = self.tables["census"], pl.col("residents")
        return census.summary.select(
            "district",
            stratum="stratum" if census.has("stratum") else pl.lit(None, dtype=pl.String),
            size=pl.when(size.is_between(0, 1e16), size % 1 == 0).then(size).cast(pl.Int64),
            in_census=True,
            in_frame=True,
            probability=pl.lit(None, dtype=pl.Float64),
            expected=pl.lit(None, dtype=pl.Float64),
            households="row_count",
        )

    def _check_frame(self, cells: pl.DataFrame, design: str) -> None:
        census, frame = self.tables["census"], self.tables["frame"]
        both = cells.filter("in_census", "in_frame")
        differ = self.index.number("district", "census") != self.index.number(
            "frame_district", "frame"
        )
        if len(moved := both.filter(differ).select("district", "frame_district").unique()):
            self.db.bind(wanted=moved)
            ids = self.db.keep(self.db.relation("moved_households"))
            cause = f"in another district than in {census.label}"
            self.problems.add_rows(frame, "household_id", ids, cause, COMPOSITE_KEY)
        before = len(self.problems.found)
        if not cells["in_census"].all() and not cells["in_frame"].all():
            self.problems.add_rows(
                frame,
                "household_id",
                self.db.keep(self.db.relation("loose_matches")),
                f"whose id matches one in {census.label} only without leading zeros or case",
                "Store the ids as text, spelled alike in both tables.",
            )
        if both.is_empty() and len(self.problems.found) == before:
            self.problems.add(
                "frame",
                f"{frame.label} shares no household_id with {census.label}. Use the same ids in "
                "both, or --design cluster, which needs no link.",
            )
        unplaced = (
            census.has("stratum") and not frame.has("stratum") and not cells["in_census"].all()
        )
        if design == "stratified" and unplaced:
            self.problems.add(
                "frame",
                f"{frame.label} has households that the census missed, but no stratum column, so "
                "their strata are unknown. Add the column to the frame.",
            )

    def area_totals(self) -> pl.DataFrame:
        """Return the frame's census households and residents by area, district and stratum."""
        announce("Adding up areas")
        rows = self.placed(self.db.fetch("area_totals", gmax=self.gmax or 2**40), "census")
        keys = ["area", "district", "stratum"]
        return rows.drop_nulls(keys).group_by(keys).agg(pl.col("households", "residents").sum())

    def _areas(self) -> pl.DataFrame:
        census, listed = self.tables["census"], self.tables.get("areas")
        totals = self.area_totals()
        if listed and listed.has("stratum") and census.has("stratum"):
            keys = [pl.col("households", "residents").sum(), pl.col("stratum").min()]
            totals = totals.group_by("area", "district").agg(keys)
        self.problems.add_rows(
            census,
            "area",
            totals["area"].filter(totals["area"].is_duplicated()),
            "in an area that lies in several districts or strata",
            "If area codes restart in each district, use a composite key, as in --column "
            "area=district+AREA. Otherwise correct the rows.",
        )
        if listed is None:
            unknown = pl.lit(None, dtype=pl.Float64)
            return totals.with_columns(in_frame=True, sampled=unknown, probability=unknown).sort(
                "area"
            )
        rows = (
            recast(listed.rows, "area", VARCHAR)
            .pl()
            .with_columns(own_stratum=pl.col("stratum").is_not_null())
        )
        rows = self.placed(rows, "areas").join(totals, on="area", how="full", coalesce=True)
        self.problems.add_rows(
            listed,
            "area",
            rows.filter(pl.col("district") != pl.col("district_right"))["area"],
            f"in another district than in {census.label}",
            "Correct the district, or use a composite key, as in --column area=district+AREA.",
        )
        empty = rows.filter(pl.col("households").is_null())["area"]
        unlisted = rows.filter(pl.col("position").is_null())["area"]
        self.problems.add_rows(
            listed,
            "area",
            empty.filter(_loose(empty).is_in(_loose(unlisted).implode())),
            f"whose area matches one in {census.label} only without leading zeros or case",
            "Store the codes as text, spelled alike in both tables.",
        )
        if len(empty) == listed.distinct:
            message = (
                f"{listed.label} shares no area with {census.label}. Use the same codes in both."
            )
            self.problems.add("areas", message)
        elif len(empty) and census.has("stratum") and not listed.has("stratum"):
            self.problems.add(
                "areas",
                f"{listed.label} has areas without census households, but no stratum column, so "
                "their strata are unknown. Add the column.",
            )
        return rows.select(
            "area",
            pl.coalesce("district", "district_right"),
            pl.coalesce(pl.when("own_stratum").then("stratum"), "stratum_right", "stratum"),
            pl.col("households", "residents").fill_null(0),
            "sampled",
            "probability",
            in_frame=pl.col("position").is_not_null(),
        ).sort("area")


def _loose(codes: pl.Series) -> pl.Series:
    return codes.str.to_lowercase().str.replace_all(r"(^|\+)0+([0-9])", "$1$2")
