"""The net undercount as agencies publish it: approximate, and positive for an undercount."""

import math
from typing import Any

import numpy as np
import polars as pl

from census_rla.census.audit.estimate import LEVEL, estimated_seats, notes_on, weighted_totals
from census_rla.census.designs.observed import Observed
from census_rla.core.arrays import Floats


def _figures(
    counted: Floats, estimated: Floats, error: Floats, wrong: Floats, quantile: float
) -> pl.DataFrame:
    """Return (estimate − census) / estimate, with its linearised error and Student interval."""
    people = np.where(estimated > 0, estimated, np.nan)
    undercount, spread = 1 - counted / people, counted * error / people**2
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
    census, units = observed.sample.census, observed.adjusted
    fixed_size = observed.sample.selection.fixed_size
    found, sampled = weighted_totals(census, units, "weighted", fixed_size=fixed_size)
    difference, counted = found.estimate + census.outside, census.residents.astype(float)
    if observed.left_out is not None:
        difference, counted = found.estimate, counted - observed.left_out
    unseen = (census.frame_by_district > 0) & (sampled == 0)
    estimated = np.where(unseen, np.nan, counted - difference)
    wrong = np.full(census.size, np.nan)
    if units["erroneous"].count():
        wrong[~unseen] = weighted_totals(census, units, "erroneous", fixed_size=fixed_size)[
            0
        ].estimate[~unseen]
    quantile = found.quantile(LEVEL)
    districts = _figures(counted, estimated, found.standard_error, wrong, quantile).with_columns(
        seats=estimated_seats(census, difference, len(units)), note=notes_on(census, found, sampled)
    )
    error = np.nan if found.undefined.any() else math.sqrt(max(found.covariance.sum(), 0))
    counted, estimated, wrong = (x.sum(keepdims=True) for x in (counted, estimated, wrong))
    overall = _figures(counted, estimated, np.array([error]), wrong, quantile)
    return districts, overall.row(0, named=True)
