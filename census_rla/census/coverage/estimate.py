"""The survey estimate beside the risk: approximate, and without a guarantee."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import polars as pl

from census_rla.base.findings import InputError
from census_rla.census.model import Census
from census_rla.census.sample.ledger import Ledger
from census_rla.core.arrays import Bools, Floats, totals
from census_rla.core.sampling.estimate import Totals, horvitz_thompson
from census_rla.core.seats.rule import Allocation, SeatClaims

LEVEL = 0.95


@dataclass(frozen=True)
class Estimate:
    """Census minus PES by district, and each assertion's estimated margin and p-value."""

    districts: pl.DataFrame
    margins: Floats
    p_values: Floats
    allocation: Allocation | None


@dataclass(frozen=True)
class ByDistrict:
    """Estimated ``totals``, the districts that are ``unseen``, and why any has no interval."""

    totals: Totals
    unseen: Bools
    notes: pl.Series


def by_district(ledger: Ledger, units: pl.DataFrame, column: str = "weighted") -> ByDistrict:
    """Add up a weighted column of ``ESTIMATED`` units."""
    census = ledger.census
    keys = ["district", "stratum", column, "probability"]
    groups = units.group_by(keys).agg(count=pl.len().cast(pl.Float64)).sort(keys)
    columns = (values.to_numpy() for values in groups)
    found = horvitz_thompson(census.size, *columns, fixed_size=ledger.selection.fixed_size)
    sampled = totals(groups["district"].to_numpy(), groups["count"].to_numpy(), census.size)
    listed = census.frame_by_district
    unseen = (listed > 0) & (sampled == 0)
    found.undefined[unseen] = True
    notes = np.select(
        [unseen, found.undefined, (found.standard_error == 0) & (sampled < listed)],
        ["nothing was sampled here", "a stratum has one sampled unit", "no variation was seen"],
        "",
    )
    return ByDistrict(
        found, unseen, pl.Series([str(one) or None for one in notes], dtype=pl.String)
    )


def estimate(ledger: Ledger, units: pl.DataFrame, claims: SeatClaims) -> Estimate:
    """Estimate census minus PES as the test counts it, with those outside the frame as empty."""
    census = ledger.census
    found = by_district(ledger, units)
    difference = found.totals.estimate + census.outside
    populations = np.maximum(census.less(difference), 0)
    margins = np.zeros(len(claims))
    p_values = np.zeros(len(claims))
    for rows, block in claims.blocks():
        margins[rows] = block.margins(populations)
        p_values[rows] = found.totals.p_values(block, margins[rows])
    allocation = on_estimate(census, difference, len(units))
    half = found.totals.half_width(LEVEL)
    table = {
        "difference": np.where(found.unseen, np.nan, difference),
        "standard_error": found.totals.standard_error,
        "low": difference - half,
        "high": difference + half,
        "seats": seat_column(allocation, census.size),
        "note": found.notes,
    }
    return Estimate(pl.DataFrame(table).fill_nan(None), margins, p_values, allocation)


def on_estimate(census: Census, difference: Floats, sampled: int) -> Allocation | None:
    """Return the seats that the populations would give, less ``difference``."""
    allocation = census.allocation
    people = [
        max(p - Fraction(float(d)), Fraction(0)) for p, d in zip(allocation.populations, difference)
    ]
    if sampled:
        with suppress(InputError):  # the estimate leaves nobody, or outruns a list of divisors
            return allocation.rule.allocate(people, allocation.seats)
    return None


def seat_column(allocation: Allocation | None, size: int) -> pl.Series:
    """Return the seats on an estimate, which are unknown without one."""
    return pl.Series(allocation.seats if allocation else [None] * size, dtype=pl.Int64)
