"""The areas of the census, joined to the list of those that could be drawn."""

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.tables.by_area.rows import check_area_rows
from census_rla.tables.extract.table import Table
from census_rla.tables.frames import AREA_FACTS, AREA_TOTALS, AREAS, declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import refuse_loose_matches

# The shares of the listed areas that were sampled, and of the census' people outside them.
_NEARLY_ALL, _MUCH_OUTSIDE = 0.9, 0.2
_MOST_DIGITS = 17
_SUMS = pl.col("households", "residents", "excess")


def _fetch(linker: Linker, query: str, table: Table, **parameters: int) -> pl.DataFrame:
    """Run a query of areas. Each row gets its district and its stratum."""
    with linker.db.keeping_order():  # a list of areas is often sorted already
        rows = linker.db.fetch(query, **parameters)
    # Empty columns would be copied with the others at every step, so they are added last.
    rows = rows.drop([fact for fact in AREA_FACTS if not table.has(fact)], strict=False)
    frame = linker.tables.get("frame") if table.name == "census" else None
    pairs = table.summary.select(
        "district", stratum="stratum" if table.has("stratum") else pl.lit(None, dtype=pl.String)
    ).unique()
    if frame and frame.has("stratum"):  # a household's stratum is then the frame's
        pairs = pl.concat(
            [
                pairs,
                pairs.select("district")
                .unique()
                .join(frame.summary.select("stratum").unique(), how="cross"),
            ]
        ).unique()
    linker.db.bind(subject=pairs)
    places = linker.placed(linker.db.fetch("places"), table.name).drop_nulls("district")
    if places["place"].is_duplicated().any():
        raise refusal("strata-indistinguishable", file=table.label)
    places = places.cast({"stratum": _stratum_type(linker)})
    # The rows of a place mostly stand together, so each such run is looked up once.
    runs = rows["place"].rle().struct.unnest()
    runs = runs.join(places, left_on="value", right_on="place", how="left", maintain_order="left")
    own = runs["district", "stratum"][np.repeat(np.arange(len(runs)), runs["len"].to_numpy())]
    rows = rows.drop("place").rechunk().hstack(own)
    return rows.drop_nulls("district") if own["district"].has_nulls() else rows


def _stratum_type(linker: Linker) -> pl.Enum:
    return pl.Enum(sorted({*linker.index.districts.names, *linker.strata.values()}))


def _census_parts(linker: Linker) -> pl.DataFrame:
    """Return the census by area and spelling of its place."""
    linker.db.announce("Adding up areas")
    census = linker.tables["census"]
    if census.layout.totals:
        linker.db.bind(subject=census.rows)
        return _fetch(linker, "census_totals", census)
    if linker.gmax and (census.summary["residents"] > linker.gmax).any():
        return _fetch(linker, "area_totals", census, gmax=linker.gmax)
    return _fetch(linker, "area_sizes", census)


def area_totals(linker: Linker) -> pl.DataFrame:
    """Return the ``AREA_TOTALS`` of the frame's census households."""
    sums = _census_parts(linker).group_by("area", "district", "stratum").agg(_SUMS.sum())
    return declared(sums, AREA_TOTALS)


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if rows["area"].is_sorted() else rows.sort("area")


def list_areas(linker: Linker) -> pl.DataFrame:
    """Return the ``AREAS`` of the census and of --areas, in the order of their codes as text."""
    listed = linker.tables.get("areas")
    if listed and "census" not in linker.tables:
        check_area_rows(linker)
        linker.db.bind(subject=listed.rows)
        rows = _in_order(_fetch(linker, "listed_areas", listed))
        return _as_declared(rows.with_columns(households=0, residents=0, excess=0, in_frame=True))
    counted = _census_parts(linker)
    check_area_rows(linker)
    if listed is None:
        counted = _merged(linker, _in_order(counted))
        return _as_declared(counted.with_columns(in_frame=True))
    linker.db.bind(subject=listed.rows)
    rows = _fetch(linker, "listed_areas", listed).with_columns(in_frame=True)
    if rows["area"].dtype != counted["area"].dtype:
        rows, counted = (one.cast({"area": pl.String}) for one in (rows, counted))
    rows, counted = _in_order(rows), _merged(linker, _in_order(counted))
    counted = counted.rename({"district": "census_district", "stratum": "census_stratum"})
    if rows["area"].equals(counted["area"]):
        rows = rows.hstack(counted.drop("area"))
    else:
        rows = _in_order(rows.join(counted, on="area", how="full", coalesce=True)).with_columns(
            pl.col("in_frame").fill_null(False)
        )
    _check_list(linker, listed, rows)
    strata = (
        ["stratum", "census_stratum"] if listed.has("stratum") else ["census_stratum", "stratum"]
    )
    areas = _as_declared(
        rows.with_columns(
            pl.coalesce("district", "census_district"),
            _SUMS.fill_null(0),
            stratum=pl.coalesce(strata),
        ).drop("census_district", "census_stratum")
    )
    refuse_sample_list(linker, areas, int(areas["sampled"].sum()))
    return areas


def refuse_sample_list(linker: Linker, areas: pl.DataFrame, sampled: int) -> None:
    """Refuse a frame of which nearly all was ``sampled``, and which lacks much of the census."""
    listed = int(areas["in_frame"].sum())
    outside = int(areas["residents"].filter(~areas["in_frame"]).sum())
    much = outside > _MUCH_OUTSIDE * int(areas["residents"].sum())
    if much and sampled >= _NEARLY_ALL * listed:
        counts = {"sampled": sampled, "listed": listed, "lacking": len(areas) - listed}
        file = linker.tables["areas"].label
        linker.problems.add("areas", Finding("areas-list-only-sample", file=file, **counts))


def _merged(linker: Linker, parts: pl.DataFrame) -> pl.DataFrame:
    """Join an area's parts, which are in order, and refuse one that lies in several places."""
    census, listed, code = linker.tables["census"], linker.tables.get("areas"), pl.col("area")
    if not parts.select((code == code.shift()).any()).item():
        return parts
    keys, others = ["area", "district", "stratum"], []
    if listed and listed.has("stratum") and census.has("stratum"):
        keys, others = keys[:2], [pl.col("stratum").min()]
    counted = parts.group_by(keys, maintain_order=True).agg(_SUMS.sum(), *others)
    split = counted["area"].filter(counted["area"].is_duplicated())
    linker.problems.add_rows(census, "area", split, "area-in-several-places")
    return counted


def _as_declared(rows: pl.DataFrame) -> pl.DataFrame:
    """Turn codes that are in their own order into text, in the order of text."""
    absent = [fact for fact in AREA_FACTS if fact not in rows.columns]
    rows = _in_text_order(rows).with_columns(pl.col("area").cast(pl.String))
    return declared(_in_order(rows), {**AREAS, "stratum": rows["stratum"].dtype}, *absent)


def _in_text_order(rows: pl.DataFrame) -> pl.DataFrame:
    """Order whole numbers as their text would be, which is much quicker than sorting that."""
    if not rows["area"].dtype.is_integer():
        return rows
    codes = rows["area"].to_numpy()
    if not ((codes >= 0) & (codes < 10**_MOST_DIGITS)).all():
        return rows
    powers = 10 ** np.arange(_MOST_DIGITS + 1)
    by_length = np.diff(np.searchsorted(codes, powers[1:]), prepend=0)
    padded = codes * np.repeat(powers[:-1][::-1], by_length)
    # The codes rise, so a stable sort keeps 1 before 10.
    return rows[np.argsort(padded, kind="stable")]


def _check_list(linker: Linker, listed: Table, rows: pl.DataFrame) -> None:
    census, problems = linker.tables["census"], linker.problems
    moved = rows.filter(pl.col("district") != pl.col("census_district"))
    problems.add_rows(listed, "area", moved, "area-district-differs", census=census.label)
    empty = rows["households"].null_count()
    unmatched = rows.filter(pl.col("households").is_null() | ~pl.col("in_frame"))
    if 0 < empty < len(unmatched):
        codes = linker.db.of(unmatched.select("in_frame", row_key="area"))
        refuse_loose_matches(linker, listed, "area", codes)
    if empty == listed.distinct:
        problems.add(
            "areas", Finding("areas-share-no-code", file=listed.label, census=census.label)
        )
    elif empty and census.has("stratum") and not listed.has("stratum"):
        problems.add("areas", Finding("areas-lack-strata", file=listed.label))
