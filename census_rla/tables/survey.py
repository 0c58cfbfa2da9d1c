"""The PES, linked to the census and held against the list of what was drawn."""

import itertools
from dataclasses import dataclass, field, replace

import polars as pl

from census_rla.base.errors import FIXED_BEFOREHAND, plural
from census_rla.tables.areas import area_totals
from census_rla.tables.extract.table import recast
from census_rla.tables.frames import SURVEY, declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import COMPOSITE_KEY

OTHER_ROUND = "in another round than it was drawn in"
NOT_DRAWN = "The PES must be the sample that was drawn, with no substitutes. Remove the rows."


@dataclass(frozen=True)
class Survey:
    """The sampled households, non-respondents included, in no particular order.

    Attributes
    ----------
    households
        The columns of ``SURVEY``.
    sampled_areas
        Under the cluster design, the areas of the rounds in use, with or without PES rows.
    area_sizes
        Under the other designs, the ``AREA_TOTALS``, if the census has areas.
    listed
        Whether a commitment or a ``sampled`` column says what was drawn.
    persons
        Whether the PES came with a row per person.
    totals
        The ``SURVEY_TOTALS`` of a PES that comes as area totals, and so has no households.
    committed
        The ``DRAWN`` units of a commitment.
    """

    households: pl.DataFrame
    sampled_areas: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
    area_sizes: pl.DataFrame | None = None
    listed: bool = False
    persons: bool = False
    totals: pl.DataFrame | None = None
    committed: pl.DataFrame | None = None

    def up_to(self, last_round: int) -> "Survey":
        """Return the survey without any later round."""
        used = pl.col("round") <= last_round
        totals = None if self.totals is None else self.totals.filter(used)
        return replace(self, households=self.households.filter(used), totals=totals)


def fetch_sample(linker: Linker, committed: pl.DataFrame | None, *, link: bool) -> pl.DataFrame:
    """Return the rows of sql/linked_sample.sql. ``link`` looks them up in the census."""
    linker.db.announce("Linking the PES to the census")
    db = linker.db
    nothing = pl.DataFrame(schema={"household_id": pl.String, "round": pl.Int64})
    drawn = db.of(nothing if committed is None else committed.select(nothing.columns))
    db.bind(pes=linker.tables["pes"].rows, committed=recast(drawn, "household_id", linker.id_type))
    db.bind(surveyed=db.keep(db.relation("sample")))
    rows = db.fetch("linked_sample", link=link).drop_nulls("household_id")
    rows = rows.cast(dict.fromkeys(["household_id", "area", "pes_area"], pl.String))
    return linker.placed(rows, "frame", "census").with_columns(
        linker.index.number("pes_district", "pes")
    )


def _refuse(linker: Linker, table: str, rows: pl.DataFrame, cause: str, remedy: str) -> None:
    linker.problems.add_rows(
        linker.tables[table], "household_id", rows["household_id"], cause, remedy
    )


def link_households(linker: Linker, committed: pl.DataFrame | None, *, nonresponse: str) -> Survey:
    """Link each sampled household to its census count.

    ``committed`` lists the household_id and round of every household that was drawn.
    """
    census, pes, frame = linker.tables["census"], linker.tables["pes"], linker.tables.get("frame")
    rows = fetch_sample(linker, committed, link=True)
    in_pes = pl.col("in_pes")
    _refuse_padded_twins(linker)
    _refuse(
        linker,
        "pes",
        rows.filter(in_pes, ~pl.col("in_frame" if frame else "in_census")),
        f"with a household that is not in the {'frame' if frame else 'census'}",
        "Leaving them out would hide omissions. Give the --frame that the sample was drawn from, "
        "or use --design cluster. Ids must match as text, leading zeros included. Households that "
        f"the PES found may not be added to the frame. {FIXED_BEFOREHAND}",
    )
    moved = rows.filter(pl.col("district") != pl.col("pes_district"))
    _refuse(linker, "pes", moved, "in another district than in the census or frame", COMPOSITE_KEY)

    if committed is not None:
        extra = rows.filter(in_pes, ~pl.col("is_committed"))
        _refuse(
            linker, "pes", extra, "with a household that the commitment did not draw", NOT_DRAWN
        )
        extra = rows.filter("is_marked", ~pl.col("is_committed"))
        if frame:
            _refuse(
                linker, "frame", extra, "marked as sampled, but not drawn", "Correct the column."
            )
    elif frame and frame.has("sampled"):
        extra = rows.filter(in_pes, "in_frame", ~pl.col("is_marked"))
        _refuse(
            linker, "pes", extra, "with a household that the frame marks as not sampled", NOT_DRAWN
        )
    elif pes.layout.persons:
        _ask_for_flags(linker)
    if frame and frame.has("responded"):
        rows = _apply_responses(linker, rows)
    elif pes.layout.persons and committed is None and frame and frame.has("sampled"):
        _ask_for_flags(linker)
    elif pes.layout.persons and nonresponse == "census" and not rows["in_pes"].all():
        linker.problems.add(
            "pes",
            f"{pes.label} has a row per person, so a vacant household looks like one that did not "
            "respond, and --nonresponse census would take it to agree. Give the PES with a row "
            "per household: residents is 0 where it was vacant, and empty for no response.",
        )

    other_round = rows.filter(pl.col("pes_round") != pl.col("drawn_round"))
    _refuse(linker, "pes", other_round, OTHER_ROUND, "Correct the round.")
    rows = rows.with_columns(round=pl.coalesce("drawn_round", "pes_round"))
    if frame and (rows["round"] > 1).any():
        unplaced = rows.filter(pl.col("round").is_null(), ~in_pes)
        cause = "sampled in an unknown round and absent from the PES"
        _refuse(linker, "frame", unplaced, cause, "Give the frame a round column.")
    if absent := len(rows.filter(~in_pes, pl.col("responded").is_null())):
        linker.extracts.warnings.append(
            f"{plural(absent, 'drawn household')} absent from {pes.label}, and counted as "
            "non-response."
        )
    area = pl.col("area" if census.has("area") else "pes_area").alias("area")
    households = declared(rows.with_columns(area, pl.col("round").fill_null(1)), SURVEY)
    if not pes.row_count:  # whatever was drawn, a survey that returned nothing shows nothing
        households = households.clear()
    sizes = area_totals(linker) if census.has("area") else None
    return Survey(
        households.drop_nulls("district"),
        area_sizes=sizes,
        listed=committed is not None or bool(frame and frame.has("sampled")),
        persons=pes.layout.persons,
        committed=committed if pes.row_count else None,
    )


def _ask_for_flags(linker: Linker) -> None:
    linker.problems.add(
        "pes",
        f"{linker.tables['pes'].label} has a row per person, so it cannot show sampled households "
        "that were vacant or did not respond. Give a --frame with the columns sampled and "
        "responded, or use --design cluster if whole areas were drawn.",
    )


def _apply_responses(linker: Linker, rows: pl.DataFrame) -> pl.DataFrame:
    """Tell vacant households from non-respondents by the frame's ``responded`` column."""
    responded, counted = pl.col("responded"), pl.col("pes").is_not_null()
    remedy = "Correct the frame or the PES."
    denied = rows.filter(responded == 0, counted)
    _refuse(linker, "frame", denied, "marked as not responding, but counted by the PES", remedy)
    if linker.tables["pes"].layout.persons:
        unknown = rows.filter("in_frame", responded.is_null(), ~counted)
        _refuse(linker, "frame", unknown, "sampled, but with responded empty", "Fill it in.")
        return rows.with_columns(pl.col("pes").fill_null(pl.when(responded == 1).then(0)))
    uncounted = rows.filter(responded == 1, ~counted)
    _refuse(linker, "frame", uncounted, "marked as responding, but without a PES count", remedy)
    return rows


def _refuse_padded_twins(linker: Linker) -> None:
    """Refuse an integer id 1 where another table has "01": it may have lost its zeros."""
    tables = [linker.tables[name] for name in ("census", "frame", "pes") if name in linker.tables]
    for numeric, textual in itertools.permutations(tables, 2):
        if numeric.ids_are("integer", "unsigned", "double", "float", "decimal") and textual.ids_are(
            "text"
        ):
            linker.db.bind(subject=numeric.rows, other=textual.rows)
            linker.problems.add_rows(
                numeric,
                "household_id",
                linker.db.keep(linker.db.relation("padded_twins")),
                f"whose id is stored as a number, while {textual.label} has it with leading zeros",
                "Store the ids as text, spelled alike in both tables.",
            )
