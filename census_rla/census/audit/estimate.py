"""The survey estimate beside the risk: approximate, and without a guarantee."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import polars as pl

from census_rla.base.errors import InputError
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, totals
from census_rla.core.assertions import SeatClaims
from census_rla.core.sampling.estimate import Totals, horvitz_thompson
from census_rla.core.seats import allocate

LEVEL = 0.95


@dataclass(frozen=True)
class Estimate:
    """Census minus PES by district, and each assertion's estimated margin and p-value."""

    districts: pl.DataFrame
    margins: Floats
    p_values: Floats


def weighted_totals(
    census: Census, units: pl.DataFrame, column: str, *, fixed_size: bool
) -> tuple[Totals, Floats]:
    """Return a weighted column's totals by district, and the units sampled in each."""
    keys = ["district", "stratum", column, "probability"]
    district, stratum, weighted, probability, count = (
        c.to_numpy() for c in units.group_by(keys).len().sort(keys)
    )
    found = horvitz_thompson(
        census.size, district, stratum, weighted, probability, count * 1.0, fixed_size=fixed_size
    )
    sampled = totals(district, count, census.size)
    found.undefined[(census.frame_by_district > 0) & (sampled == 0)] = True
    return found, sampled


def notes_on(census: Census, found: Totals, sampled: Floats) -> pl.Series:
    """Say why a district's estimate has no interval."""
    listed = census.frame_by_district
    notes = np.select(
        [
            (listed > 0) & (sampled == 0),
            found.undefined,
            (found.standard_error == 0) & (sampled < listed),
        ],
        ["nothing was sampled here", "a stratum has one sampled unit", "no variation was seen"],
        "",
    )
    return pl.Series([str(note) or None for note in notes], dtype=pl.String)


def estimate(
    census: Census, units: pl.DataFrame, claims: SeatClaims, *, fixed_size: bool
) -> Estimate:
    """Estimate from ``ESTIMATED`` units, adding what is known of those outside the frame."""
    found, sampled = weighted_totals(census, units, "weighted", fixed_size=fixed_size)
    unseen = (census.frame_by_district > 0) & (sampled == 0)
    difference = found.estimate + census.outside
    populations = np.maximum(census.less(difference), 0)

    margins, p_values = np.zeros(len(claims)), np.zeros(len(claims))
    for rows, block in claims.blocks(census.allocation):
        margins[rows] = block.margins(populations)
        p_values[rows] = found.p_values(block, margins[rows])
    error, half = found.standard_error, found.half_width(LEVEL)
    table = pl.DataFrame(
        {
            "difference": np.where(unseen, np.nan, difference),
            "standard_error": error,
            "low": difference - half,
            "high": difference + half,
            "seats": estimated_seats(census, difference, len(units)),
            "note": notes_on(census, found, sampled),
        }
    )
    return Estimate(table.fill_nan(None), margins, p_values)


def estimated_seats(census: Census, difference: Floats, sampled: int) -> pl.Series:
    """Return the seats that the populations would give, less ``difference``."""
    allocation = census.allocation
    people = [
        max(p - Fraction(float(d)), Fraction(0)) for p, d in zip(allocation.populations, difference)
    ]
    if sampled:
        with suppress(InputError):  # the estimate leaves nobody, or outruns a list of divisors
            return pl.Series(allocate(allocation.rule, people, allocation.seats).seats)
    return pl.Series([None] * census.size, dtype=pl.Int64)
