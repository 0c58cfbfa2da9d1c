"""The net undercount as agencies publish it: approximate, and positive for an undercount."""

import math
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from census_rla.census.coverage.estimate import (
    LEVEL,
    Estimate,
    by_district,
    on_estimate,
    seat_column,
)
from census_rla.census.coverage.units import COMPONENTS
from census_rla.census.sample.ledger import Ledger
from census_rla.core.arrays import Bools, Floats, totals
from census_rla.core.seats.rule import Allocation


def _figures(counted: Floats, estimated: Floats, error: Floats, quantile: float) -> pl.DataFrame:
    """Return (estimate − census) / estimate, with its linearised error and Student interval."""
    people = np.where(estimated > 0, estimated, np.nan)
    undercount = 1 - counted / people
    spread = counted * error / people**2
    half = np.where(spread > 0, quantile * spread, np.nan)
    columns = {
        "population": estimated,
        "undercount": undercount,
        "standard_error": spread,
        "low": undercount - half,
        "high": undercount + half,
    }
    return pl.DataFrame(columns).fill_nan(None)


def _sums(ledger: Ledger, units: pl.DataFrame, unseen: Bools) -> dict[str, Floats]:
    """Return by district the estimated ``COMPONENTS``, and the frame's ``imputed`` people."""
    size = ledger.census.size
    sums = dict.fromkeys([*COMPONENTS, "imputed"], np.full(size, np.nan))
    if units["erroneous"].count():
        rows = units.sort(pl.all()).with_columns(pl.col(COMPONENTS).fill_null(0))
        for name in COMPONENTS:
            found = totals(rows["district"].to_numpy(), rows[name].to_numpy(), size)
            sums[name] = np.where(unseen, np.nan, found)
    if ledger.survey.enumerations is not None and ledger.survey.enumerations["imputed"].count():
        frame = ledger.population.area_rows.filter("in_frame").select("area", "district")
        rows = ledger.survey.enumerations.drop_nulls("imputed").join(frame, on="area")
        sums["imputed"] = totals(rows["district"].to_numpy(), rows["imputed"].to_numpy(), size)
    return sums


def _components(counted: Floats, estimated: Floats, sums: dict[str, Floats]) -> pl.DataFrame:
    """Split the census into correct, erroneous and imputed, and give what it omits."""
    correct = counted - sums["erroneous"] - np.nan_to_num(sums["imputed"])
    columns = {
        "erroneous": sums["erroneous"],
        "omissions": estimated - correct,
        "correct": correct,
        "imputed": sums["imputed"],
        "match_rate": sums["matches"] / np.where(sums["people"] > 0, sums["people"], np.nan),
        "unresolved": sums["unresolved"] / np.where(sums["cases"] > 0, sums["cases"], np.nan),
    }
    return pl.DataFrame(columns).fill_nan(None)


class Coverage(NamedTuple):
    """Each district's coverage, that of all together, and the seats that it gives."""

    districts: pl.DataFrame
    overall: dict[str, Any]
    allocation: Allocation | None


def coverage(ledger: Ledger, units: pl.DataFrame, tested: Estimate) -> Coverage:
    """Estimate it from ``ADJUSTED`` units. Areas outside the frame are left out."""
    census = ledger.census
    found = by_district(ledger, units)
    result = found.totals
    counted = census.residents.astype(float)
    difference = result.estimate + census.outside
    if ledger.unit == "area":
        areas = ledger.population.area_rows
        unlisted = (areas["residents"] + areas["excess"]) * ~areas["in_frame"]
        counted -= census.by_district(census.units, unlisted.to_numpy())
        difference = result.estimate
    estimated = np.where(found.unseen, np.nan, counted - difference)
    sums = _sums(ledger, units, found.unseen)
    quantile = result.quantile(LEVEL)
    districts = _figures(counted, estimated, result.standard_error, quantile)
    districts = districts.hstack(_components(counted, estimated, sums))
    allocation = tested.allocation
    if not (
        len(units) and allocation and np.array_equal(difference, tested.districts["difference"])
    ):
        allocation = on_estimate(census, difference, len(units))
    districts = districts.with_columns(seats=seat_column(allocation, census.size), note=found.notes)
    error = np.nan if result.undefined.any() else math.sqrt(max(result.variance_of_sum, 0))
    counted = counted.sum(keepdims=True)
    estimated = estimated.sum(keepdims=True)
    sums = {name: values.sum(keepdims=True) for name, values in sums.items()}
    overall = _figures(counted, estimated, np.array([error]), quantile)
    overall = overall.hstack(_components(counted, estimated, sums))
    return Coverage(districts, overall.row(0, named=True), allocation)


def pooled(ledger: Ledger, by_areas: Coverage, domains: pl.DataFrame) -> Coverage:
    """Put the post-stratified estimate in the place of the one by areas."""
    census = ledger.census
    correct = pl.col("population") - pl.col("omissions")
    found = domains.with_columns(pl.col("imputed").cast(pl.Float64), correct=correct)
    names = ["population", "undercount", "standard_error", "low", "high"]
    names += ["erroneous", "omissions", "correct", "imputed"]
    rows = pl.DataFrame({"value": census.names}).join(
        found.filter(by="district"), on="value", how="left", maintain_order="left"
    )
    difference = (rows["census"] - rows["population"]).fill_null(0).to_numpy()
    allocation = on_estimate(census, difference, len(ledger.rows))
    districts = by_areas.districts.with_columns(
        *rows.select(names),
        seats=seat_column(allocation, census.size),
        note=pl.lit(None, dtype=pl.String),
    )
    return Coverage(
        districts, by_areas.overall | found.select(names).row(0, named=True), allocation
    )
