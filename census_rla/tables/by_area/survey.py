"""The PES of an area survey, as households, totals or people, held against the list of areas."""

from collections import Counter
from typing import Any

import polars as pl
from duckdb.sqltypes import VARCHAR

from census_rla.base.findings import Finding
from census_rla.base.settings import Settings
from census_rla.tables.by_area.drawn import (
    REPLACEMENT,
    e_sample_rows,
    refuse_contradicted_outcomes,
    refuse_unlisted,
    sample_list,
    skip_replacements,
    with_outcome,
    with_shares,
)
from census_rla.tables.by_area.frame import refuse_sample_list
from census_rla.tables.by_area.matching import imputed_by_area, p_sample_totals
from census_rla.tables.extract.table import Table, recast
from census_rla.tables.frames import (
    E_COUNTS,
    ENUMERATIONS,
    P_COUNTS,
    SURVEY,
    SURVEY_TOTALS,
    declared,
)
from census_rla.tables.linker import Linker
from census_rla.tables.survey import Survey, fetch_sample

# A PES with less than this share of its areas' households may have visited only part of each.
WHOLE_AREAS = 0.8
# A census count of this many times a PES figure is nearer to it with the point left out.
_THOUSANDS = 200


def _refuse(linker: Linker, rows: pl.DataFrame, code: str, **values: Any) -> None:
    pes = linker.tables["pes"]
    key = "household_id" if linker.lists_households("pes") else "area"
    linker.problems.add_rows(pes, key, rows, code, **values)


def _pes_rows(linker: Linker, areas: pl.DataFrame, *, link: bool) -> pl.DataFrame:
    """Return the PES's rows, with the columns of sql/linked_sample.sql that they can have."""
    pes = linker.tables["pes"]
    if pes.layout.totals:
        rows: pl.DataFrame = recast(pes.rows, "area", VARCHAR).pl().drop_nulls("area")
        return rows.with_columns(
            pes_district=linker.index.number("district", "pes"),
            pes_area="area",
            pes="residents",
            pes_round=pl.col("round").cast(pl.Int64, strict=False),
        )
    rows = fetch_sample(linker, None, link=link)
    if not link and pes.has("weight"):
        visited = areas.filter(pl.col("area").is_in(rows["pes_area"].unique().implode()))
        if len(rows) < WHOLE_AREAS * int(visited["households"].sum()):
            rows = fetch_sample(
                linker, None, link=True
            )  # a link lets a subsample be estimated well
    in_census = pl.col("area").eq_missing(pl.col("pes_area")) & pl.col("in_census")
    return rows.with_columns(in_census=in_census, census=pl.col("census") * in_census)


def _p_sample_rows(
    linker: Linker,
    areas: pl.DataFrame,
    imputed: pl.DataFrame,
    settings: Settings,
    *,
    matching: bool,
) -> pl.DataFrame:
    """Return a P sample as area totals."""
    found = areas.filter(
        pl.col("area").is_in(linker.tables["pes"].summary["area"].unique().implode())
    )
    found = found.join(imputed, on="area", how="left")
    empty = found.filter(pl.col("residents") <= pl.col("imputed").fill_null(0))["area"]
    rows = p_sample_totals(linker, settings, empty, matching=matching).drop_nulls("area")
    # A person's weight allows for the subsample, and an area's must not.
    return rows.join(found.select("area", "subsample"), on="area", how="left").with_columns(
        pl.col("weight") * pl.col("subsample").fill_null(1), pes_area="area", erroneous=None
    )


def _without(pes: Table, rows: pl.DataFrame, replacements: pl.Series) -> pl.DataFrame:
    """Skip the households or totals of these areas, and put that in the table's account."""
    skipped = pl.col("pes_area").is_in(replacements.implode()).fill_null(False)
    own = rows.filter(skipped)
    pes.left_out += Counter(replacement=int(own["pes"].sum()) if pes.layout.persons else len(own))
    return rows.filter(~skipped)


def link_areas(
    linker: Linker,
    areas: pl.DataFrame,
    committed: pl.DataFrame | None,
    settings: Settings,
    policy: str | None,
) -> Survey:
    """Place each PES row in its area.

    ``committed`` is the ``DRAWN`` areas of a commitment. ``policy`` is that for non-response, or
    None where the yardstick is the dual-system estimate and needs none.
    """
    pes, listed = linker.tables["pes"], linker.tables.get("areas")
    by_area = not linker.lists_households("pes")
    imputed = imputed_by_area(linker)
    stated = sample_list(linker, areas, committed)
    areas = with_shares(areas, stated)
    # A replacement stays in the frame, and its rows count once a later round has drawn it.
    replacements = skipped = with_outcome(stated, "replacement")
    if committed is not None:
        skipped = replacements.filter(~replacements.is_in(committed["area"].implode()))
    skip_replacements(linker, skipped)
    if pes.layout.statuses:
        rows = _p_sample_rows(linker, areas, imputed, settings, matching=policy is None)
    else:
        rows = _pes_rows(linker, areas, link=settings.subsampled or policy == "census")
        rows = _without(pes, rows, skipped)
    refuse_contradicted_outcomes(linker, stated, rows)
    replaced = pl.col("pes_area").is_in(replacements.implode())
    rows = rows.with_columns(pl.when(~replaced).then("pes_round"))
    found = areas.filter("in_frame", pl.col("area").is_in(rows["pes_area"].unique().implode()))
    known = found.select(pes_area="area", area_district="district", area_stratum="stratum")
    rows = rows.join(known, on="pes_area", how="left").with_columns(
        round=pl.col("pes_round").fill_null(1)
    )
    if committed is not None:
        rows = _in_committed_rounds(linker, rows, committed)
        refuse_unlisted(linker, stated, rows.filter(pl.col("drawn").is_not_null()))
    _check_places(linker, rows)
    _check_decimal_mark(linker, rows, found)
    sampled, marked = _sampled_areas(linker, areas, rows, committed, stated)
    if not (listed and listed.has("sampled")):
        refuse_sample_list(linker, areas, len(sampled))
    if policy is None:
        reached = sampled.filter(~sampled.is_in(with_outcome(stated, "unreached").implode()))
        _check_matches(linker, rows, areas.filter(pl.col("area").is_in(reached.implode())))
    elif not pes.layout.totals:
        _check_policy(linker, rows, policy)
    findings = linker.extracts.findings
    if not listed:
        findings.append(Finding("every-area-listed"))
    if not (listed and marked):
        findings.append(Finding("area-list-assumed", listed=bool(listed), marked=marked))
    rows = rows.with_columns(
        district="area_district", stratum="area_stratum", area="pes_area"
    ).drop_nulls("district")
    statuses = rows.select("area", *P_COUNTS) if pes.layout.statuses else None
    enumerations = None
    if "e_sample" in linker.tables:
        drawn = pl.concat([sampled, rows["area"]])
        records = e_sample_rows(linker, areas, drawn, imputed=settings.unresolved == "probability")
        enumerations = declared(
            records.join(imputed, on="area", how="full", coalesce=True), ENUMERATIONS
        )
        counts = records.select("area", *E_COUNTS)
        statuses = (
            counts
            if statuses is None
            else statuses.join(counts, on="area", how="full", coalesce=True)
        )
    return Survey(
        pl.DataFrame(schema=dict(SURVEY)) if by_area else declared(rows, SURVEY),
        sampled_areas=sampled,
        listed=marked,
        persons=pes.layout.persons or pes.layout.statuses,
        committed=committed,
        totals=declared(rows, SURVEY_TOTALS) if by_area else None,
        statuses=statuses,
        enumerations=enumerations,
        stated=stated,
    )


def _check_places(linker: Linker, rows: pl.DataFrame) -> None:
    listed = linker.tables.get("areas")
    unknown = rows.filter(pl.col("area_district").is_null())
    _refuse(linker, unknown, "area-not-in-frame", listed=listed and listed.label)
    moved = rows.filter(pl.col("area_district") != pl.col("pes_district"))
    _refuse(linker, moved, "district-differs-from-area")
    later = rows.filter(pl.col("round") > pl.col("round").min().over("pes_area"))
    _refuse(linker, later, "area-in-several-rounds")


def _check_decimal_mark(linker: Linker, rows: pl.DataFrame, areas: pl.DataFrame) -> None:
    """Refuse area totals such as 1.234, where the census has about a thousand times as many."""
    pes = linker.tables["pes"]
    doubtful = [part for part in pes.parts if "residents" in part.account.doubtful]
    if doubtful and pes.layout.totals:
        counts = rows.join(areas.select(pes_area="area", counted="residents"), on="pes_area")
        fractions = counts.filter(pl.col("pes") % 1 != 0, pl.col("pes") < 1000)
        few = counts.filter(pl.col("pes") >= 1) if fractions.is_empty() else fractions
        if (few["counted"] > _THOUSANDS * few["pes"]).any():
            said = {"column": "residents", "row": doubtful[0].account.doubtful["residents"]}
            linker.problems.add(
                "pes", Finding("decimal-mark-unclear", file=doubtful[0].file, **said)
            )


def _in_committed_rounds(
    linker: Linker, rows: pl.DataFrame, committed: pl.DataFrame
) -> pl.DataFrame:
    """Give each row its area's round. A later round that nobody committed to comes after all."""
    rows = rows.join(committed.select(pes_area="area", drawn="round"), on="pes_area", how="left")
    _refuse(linker, rows.filter(pl.col("pes_round") != pl.col("drawn")), "round-not-as-drawn")
    after = pl.when(pl.col("round") > 1).then(max(committed["round"], default=1) + 1)
    return rows.with_columns(round=pl.coalesce("drawn", after, "round"))


def _sampled_areas(
    linker: Linker,
    areas: pl.DataFrame,
    rows: pl.DataFrame,
    committed: pl.DataFrame | None,
    stated: pl.DataFrame | None,
) -> tuple[pl.Series, bool]:
    """Return the areas of the rounds in use, and whether anything but the PES lists them."""
    first, listed = pl.col("round") == 1, linker.tables.get("areas")
    if committed is not None:
        drawn = sampled = committed["area"]
    elif stated is not None or (listed and listed.has("sampled")):
        marked = (
            areas.filter("in_frame", sampled=1) if stated is None else stated.filter(~REPLACEMENT)
        )
        drawn = marked["area"]
        sampled = drawn.filter(~drawn.is_in(rows.filter(~first)["pes_area"].implode()))
    else:
        return rows.filter(first)["pes_area"].unique(), False
    extra = rows.filter(first, ~pl.col("pes_area").is_in(drawn.implode()))
    _refuse(linker, extra, "area-not-drawn")
    return sampled, True


def _check_policy(linker: Linker, rows: pl.DataFrame, policy: str) -> None:
    pes = linker.tables["pes"]
    if policy == "census":
        unlinked = rows.filter(pl.col("pes").is_null(), ~pl.col("in_census"))
        _refuse(linker, unlinked, "nonrespondent-not-linked")
    if (pes.layout.persons or pes.layout.statuses) and policy != "zero":
        hidden = Finding("person-rows-hide-nonresponse", file=pes.label, policy=policy)
        linker.problems.add("pes", hidden)


def _check_matches(linker: Linker, rows: pl.DataFrame, sampled: pl.DataFrame) -> None:
    """Refuse match results that are missing, or that cannot be."""
    pes, listed = linker.tables["pes"], linker.tables.get("areas")
    matched, count = pl.col("matched"), pl.col("pes").fill_null(0)
    if "e_sample" in linker.tables:
        for table in (table for table in (pes, listed) if table and table.has("erroneous")):
            files = {"file": table.label, "areas": linker.tables["e_sample"].label}
            linker.problems.add(table.name, Finding("erroneous-in-two-tables", **files))
    if not (pes.has("matched") or pes.layout.statuses):
        linker.problems.add("pes", Finding("matched-column-missing", file=pes.label))
        return
    _refuse(linker, rows.filter(matched.is_null(), count > 0), "matched-empty")
    _refuse(linker, rows.filter(matched > count * (1 + 1e-9)), "matched-above-count")
    if not (listed and listed.has("erroneous")):
        # The column may be left out, and a row without a count may lack it too.
        if pes.has("erroneous") and (pes.layout.totals or rows["erroneous"].count()):
            blank = rows.filter(pl.col("erroneous").is_null(), pl.col("pes").is_not_null())
            _refuse(linker, blank, "erroneous-empty")
        sums = rows.group_by(area="pes_area").agg(pl.sum("erroneous"))
        _refuse_excess(linker, pes, sampled.drop("erroneous").join(sums, on="area"))
    elif pes.has("erroneous"):
        twice = Finding("erroneous-in-two-tables", file=pes.label, areas=listed.label)
        linker.problems.add("pes", twice)
    else:
        empty = sampled.filter(pl.col("erroneous").is_null())["area"]
        linker.problems.add_rows(listed, "area", empty, "area-erroneous-empty")
        _refuse_excess(linker, listed, sampled)


def _refuse_excess(linker: Linker, table: Table, areas: pl.DataFrame) -> None:
    records = (pl.col("residents") + pl.col("excess")) * (1 + 1e-9)
    excess = areas.filter(pl.col("erroneous") > records)
    linker.problems.add_rows(table, "area", excess, "erroneous-above-census")
