"""A synthetic census from district totals alone, as a histogram."""

import numpy as np
import polars as pl
from scipy.special import ndtri, softmax

from census_rla.base.findings import refusal
from census_rla.core.arrays import Floats, Ints
from census_rla.core.sampling.shares import whole_shares
from census_rla.tables.districts import Districts
from census_rla.tables.population import Population

# The shares of households of 0 to 10 residents in Karov and Naor's simulations.
SIZE_SHARES = np.array([100, 2859, 3437, 1495, 1222, 550, 213, 75, 30, 15, 4]) / 10_000
SYNTHETIC_GMAX = 15
AREA_SIZE = 100


def size_counts(districts: Districts, district: int, gmax: int) -> Ints:
    """Return a district's households by size, adding up exactly to its population.

    Where the number of households is given, the shares are tilted to fit it.
    """
    people = districts.population[district] or 0
    households = districts.households[district]
    shares = SIZE_SHARES[: gmax + 1]
    sizes = np.arange(len(shares))
    if households is None:
        households = max(round(people * shares.sum() / (shares @ sizes)), -(-people // sizes[-1]))
    elif people > households * sizes[-1]:
        name = districts.names[district]
        raise refusal("too-few-households", file=districts.label, district=name, most=sizes[-1])
    elif households:
        low = -30.0
        high = 30.0
        for _ in range(60):
            tilt = (low + high) / 2
            tilted = softmax(np.log(shares) + tilt * sizes)
            low, high = (tilt, high) if tilted @ sizes < people / households else (low, tilt)
        shares = tilted
    counts = whole_shares(shares, int(households))
    while short := people - int(counts @ sizes):
        step = 1 if short > 0 else -1
        source = int(np.argmax(counts[:-1])) if step > 0 else 1 + int(np.argmax(counts[1:]))
        moved = min(abs(short), counts[source])
        counts[source] -= moved
        counts[source + step] += moved
    return counts


def _area_residents(counts: Ints, households: Ints) -> Floats:
    """Return residents that vary as they do between areas of households taken at random.

    The largest areas set the test's bounds, so equal ones would promise too much power.
    """
    sizes = np.arange(len(counts))
    mean = np.average(sizes, weights=counts)
    variance = np.average((sizes - mean) ** 2, weights=counts)
    scores = ndtri((np.arange(len(households)) + 0.5) / len(households))
    return np.asarray(np.maximum(households * mean + scores * np.sqrt(households * variance), 1e-9))


def population_from_totals(districts: Districts, gmax: int, area_size: int | None) -> Population:
    """Return the histogram, and with ``area_size`` areas of about that many households."""
    cells = []
    areas = []
    for s, name in enumerate(districts.names):
        counts = size_counts(districts, s, gmax)
        place = {
            "district": pl.lit(s, dtype=pl.Int64),
            "stratum": pl.lit(name),
            "in_frame": pl.lit(True),
            "probability": pl.lit(None, dtype=pl.Float64),
        }
        cell = pl.DataFrame({"size": np.arange(len(counts)), "households": counts})
        cells.append(
            cell.with_columns(**place, in_census=True, expected=0.0).filter(
                pl.col("households") > 0
            )
        )
        if area_size and counts.sum():
            households = whole_shares(
                np.ones(max(1, round(counts.sum() / area_size))), counts.sum()
            )
            residents = whole_shares(
                _area_residents(counts, households), districts.population[s] or 0
            )
            areas.append(
                pl.DataFrame({"households": households, "residents": residents}).with_columns(
                    **place, measure=pl.lit(None, dtype=pl.Float64)
                )
            )
    return Population(districts, pl.concat(cells), pl.concat(areas) if areas else None)
