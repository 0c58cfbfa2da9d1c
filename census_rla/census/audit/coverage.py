"""The net undercount as agencies publish it: approximate, and positive for an undercount."""

import math
from typing import Any

import numpy as np
import polars as pl

from census_rla.census.audit.estimate import LEVEL, Estimate, by_district, on_estimate, seat_column
from census_rla.census.designs.observed import COMPONENTS, Observed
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


def _sums(observed: Observed, unseen: Bools) -> dict[str, Floats]:
    """Return by district the estimated ``COMPONENTS``, and the frame's ``imputed`` people."""
    sample = observed.sample
    units = observed.adjusted
    size = sample.census.size
    sums = dict.fromkeys([*COMPONENTS, "imputed"], np.full(size, np.nan))
    if units["erroneous"].count():
        rows = units.sort(pl.all()).with_columns(pl.col(COMPONENTS).fill_null(0))
        for name in COMPONENTS:
            found = totals(rows["district"].to_numpy(), rows[name].to_numpy(), size)
            sums[name] = np.where(unseen, np.nan, found)
    if sample.survey.enumerations is not None and sample.survey.enumerations["imputed"].count():
        frame = sample.population.area_rows.filter("in_frame").select("area", "district")
        rows = sample.survey.enumerations.drop_nulls("imputed").join(frame, on="area")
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


def coverage(
    observed: Observed, tested: Estimate
) -> tuple[pl.DataFrame, dict[str, Any], Allocation | None]:
    """Return each district's coverage, that of all together, and the seats that it gives."""
    census = observed.sample.census
    units = observed.adjusted
    found = by_district(observed.sample, units)
    result = found.totals
    counted = census.residents.astype(float)
    difference = result.estimate + census.outside
    if observed.left_out is not None:
        counted -= observed.left_out
        difference = result.estimate
    estimated = np.where(found.unseen, np.nan, counted - difference)
    sums = _sums(observed, found.unseen)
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
    return districts, overall.row(0, named=True), allocation
