"""The net undercount as agencies publish it: approximate, and positive for an undercount."""

import math
from typing import Any

import numpy as np
import polars as pl

from census_rla.census.audit.estimate import LEVEL, by_district, estimated_seats
from census_rla.census.designs.observed import Observed
from census_rla.core.arrays import Floats


def _figures(
    counted: Floats, estimated: Floats, error: Floats, wrong: Floats, quantile: float
) -> pl.DataFrame:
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
        "erroneous": wrong,
        "omissions": estimated - (counted - wrong),
    }
    return pl.DataFrame(columns).fill_nan(None)


def coverage(observed: Observed) -> tuple[pl.DataFrame, dict[str, Any]]:
    """Return each district's coverage, and that of all together."""
    census = observed.sample.census
    units = observed.adjusted
    found = by_district(observed.sample, units)
    totals = found.totals
    counted = census.residents.astype(float)
    difference = totals.estimate + census.outside
    if observed.left_out is not None:
        counted -= observed.left_out
        difference = totals.estimate
    estimated = np.where(found.unseen, np.nan, counted - difference)
    wrong = np.full(census.size, np.nan)
    if units["erroneous"].count():
        erroneous = by_district(observed.sample, units, "erroneous").totals.estimate
        wrong = np.where(found.unseen, np.nan, erroneous)
    quantile = totals.quantile(LEVEL)
    districts = _figures(counted, estimated, totals.standard_error, wrong, quantile)
    seats = estimated_seats(census, difference, len(units))
    error = np.nan if totals.undefined.any() else math.sqrt(max(totals.covariance.sum(), 0))
    counted, estimated, wrong = (x.sum(keepdims=True) for x in (counted, estimated, wrong))
    overall = _figures(counted, estimated, np.array([error]), wrong, quantile)
    return districts.with_columns(seats=seats, note=found.notes), overall.row(0, named=True)
