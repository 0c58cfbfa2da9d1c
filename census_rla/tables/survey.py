"""The PES, linked to the census and held against the list of what was drawn."""

import itertools
from dataclasses import dataclass, field, replace
from functools import partial

import polars as pl

from census_rla.base.findings import Finding
from census_rla.tables.by_area.frame import area_totals
from census_rla.tables.extract.table import recast
from census_rla.tables.frames import SURVEY, declared
from census_rla.tables.linker import Linker

# The PES has some row of this household's round.
_COME_IN = pl.col("in_pes").any().over("round")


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
    statuses
        By ``area`` and ``district``, the ``P_COUNTS`` and ``E_COUNTS`` of a P or an E sample.
    enumerations
        With an E sample, the ``ENUMERATIONS`` of the areas that have records or imputed people.
    stated
        The ``LISTED`` areas of a sample list.
    adopted
        Whether the commitment took round 1 over from an office that had drawn it.
    """

    households: pl.DataFrame
    sampled_areas: pl.Series = field(default_factory=lambda: pl.Series(dtype=pl.String))
    area_sizes: pl.DataFrame | None = None
    listed: bool = False
    persons: bool = False
    totals: pl.DataFrame | None = None
    committed: pl.DataFrame | None = None
    statuses: pl.DataFrame | None = None
    enumerations: pl.DataFrame | None = None
    stated: pl.DataFrame | None = None
    adopted: bool = False

    def up_to(self, last_round: int) -> "Survey":
        """Return the survey without any later round."""
        used = pl.col("round") <= last_round
        totals = None if self.totals is None else self.totals.filter(used)
        committed = None if self.committed is None else self.committed.filter(used)
        areas = self.sampled_areas if last_round else self.sampled_areas.clear()
        if committed is not None and len(areas):
            areas = committed["area"]
        households = self.households.filter(used)
        return replace(
            self, households=households, totals=totals, committed=committed, sampled_areas=areas
        )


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


def link_households(linker: Linker, committed: pl.DataFrame | None, *, nonresponse: str) -> Survey:
    """Link each sampled household to its census count.

    ``committed`` lists the household_id and round of every household that was drawn.
    """
    census, pes, frame = linker.tables["census"], linker.tables["pes"], linker.tables.get("frame")
    rows = fetch_sample(linker, committed, link=True)
    in_pes = pl.col("in_pes")
    _refuse_padded_twins(linker)
    refuse = partial(linker.problems.add_rows, pes, "household_id")
    unknown = rows.filter(in_pes, ~pl.col("in_frame" if frame else "in_census"))
    refuse(unknown, "household-not-in-frame", frame=(frame or census).name)
    refuse(rows.filter(pl.col("district") != pl.col("pes_district")), "pes-district-differs")

    if committed is not None:
        refuse(rows.filter(in_pes, ~pl.col("is_committed")), "household-not-drawn")
        extra = rows.filter("is_marked", ~pl.col("is_committed"))
        if frame:
            linker.problems.add_rows(frame, "household_id", extra, "sampled-mark-not-drawn")
    elif frame and frame.has("sampled"):
        refuse(
            rows.filter(in_pes, "in_frame", ~pl.col("is_marked")), "household-not-marked-sampled"
        )
    elif pes.layout.persons:
        linker.problems.add("pes", Finding("person-rows-need-frame", file=pes.label))
    refuse(rows.filter(pl.col("pes_round") != pl.col("drawn_round")), "round-not-as-drawn")
    rows = rows.with_columns(round=pl.coalesce("drawn_round", "pes_round"))
    if frame and (rows["round"] > 1).any():
        unplaced = rows.filter(pl.col("round").is_null(), ~in_pes)
        linker.problems.add_rows(frame, "household_id", unplaced, "household-round-unknown")
    rows = rows.with_columns(pl.col("round").fill_null(1))

    if frame and frame.has("responded"):
        rows = _apply_responses(linker, rows)
    elif pes.layout.persons and committed is None and frame and frame.has("sampled"):
        linker.problems.add("pes", Finding("person-rows-need-frame", file=pes.label))
    elif pes.layout.persons and nonresponse == "census" and len(rows.filter(_COME_IN, ~in_pes)):
        linker.problems.add("pes", Finding("person-rows-hide-vacancy", file=pes.label))
    area = pl.col("area" if census.has("area") else "pes_area").alias("area")
    households = declared(rows.with_columns(area), SURVEY)
    sizes = area_totals(linker) if census.has("area") else None
    return Survey(
        households.drop_nulls("district"),
        area_sizes=sizes,
        listed=committed is not None or bool(frame and frame.has("sampled")),
        persons=pes.layout.persons,
        committed=committed,
    )


def _apply_responses(linker: Linker, rows: pl.DataFrame) -> pl.DataFrame:
    """Tell vacant households from non-respondents by the frame's ``responded`` column."""
    responded, counted = pl.col("responded"), pl.col("pes").is_not_null()
    refuse = partial(linker.problems.add_rows, linker.tables["frame"], "household_id")
    refuse(rows.filter(responded == 0, counted), "nonrespondent-has-count")
    if linker.tables["pes"].layout.persons:
        refuse(rows.filter(_COME_IN, "in_frame", responded.is_null(), ~counted), "responded-empty")
        return rows.with_columns(pl.col("pes").fill_null(pl.when(responded == 1).then(0)))
    refuse(rows.filter(_COME_IN, responded == 1, ~counted), "respondent-lacks-count")
    return rows


def _refuse_padded_twins(linker: Linker) -> None:
    """Refuse an integer id 1 where another table has "01": it may have lost its zeros."""
    tables = [linker.tables[name] for name in ("census", "frame", "pes") if name in linker.tables]
    for numeric, textual in itertools.permutations(tables, 2):
        if numeric.ids_are("integer", "unsigned", "double", "float", "decimal") and textual.ids_are(
            "text"
        ):
            linker.db.bind(subject=numeric.rows, other=textual.rows)
            ids = linker.db.keep(linker.db.relation("padded_twins"))
            linker.problems.add_rows(
                numeric, "household_id", ids, "id-lost-zeros", other=textual.label
            )
