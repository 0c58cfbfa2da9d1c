"""A small synthetic country, and an office's survey of it."""

import numpy as np
import polars as pl
from helpers import shared

from census_rla.core.sampling.pps import pps_probabilities
from census_rla.core.sampling.selections import ordered_pivotal

TEST = {"gmax": 15, "seats": 1, "method": "dhondt", "design": "cluster", "area_cap": 0.25}
TEST |= {"selection": "pivotal", "threads": 1}
_RNG = np.random.default_rng(0)
FRAME = pl.DataFrame(
    {
        "area": 880_000 + np.arange(400),
        "district": np.repeat(["North", "South"], 200),
        "stratum": np.repeat(["North town", "North land", "South town", "South land"], 100),
        "measure": _RNG.integers(20, 60, 400),
    }
)
# North has about 5% more people, and the one seat.
CENSUS = FRAME.select(
    "area",
    "district",
    residents=(pl.col("measure") * np.repeat([3.2, 3.0], 200)).round().cast(int),
)
_NOISE = _RNG.normal(1, 0.03, 400)
SIZES = pl.DataFrame({"stratum": FRAME["stratum"].unique().sort(), "size": 6})


def truth(south=1.0):
    """Return every area's second count, which in the South is higher by this factor."""
    counts = CENSUS["residents"] * _NOISE * np.repeat([1, south], 200)
    return CENSUS.with_columns(residents=counts.round())


def own_list(each=6, seed=0):
    """Return the office's own sample, with its probabilities."""
    chance = pps_probabilities(FRAME["measure"].to_numpy() * 1.0, [each] * 4, np.arange(400) // 100)
    rows = ordered_pivotal(np.random.default_rng(seed), chance)
    return FRAME.select("area", probability=chance)[np.sort(rows)]


def visited(listed, south=1.0):
    return truth(south).join(listed, on="area", how="semi")


def reference_office():
    """Return the audit of the reference case of an office's five files."""
    folder = shared("..", "cases", "office")
    files = {"census": "census.parquet", "areas": "frame.csv", "sampled": "sample.csv"}
    files |= {"pes": "p_sample.parquet", "e_sample": "e_sample.parquet"}
    options = TEST | {name: folder / file for name, file in files.items()}
    options |= {"rows": "persons", "gmax": 30, "seats": 60, "method": "sainte-lague", "movers": "c"}
    options |= {"unlisted_areas": "census", "yardstick": "dual-system", "cap_centre": "median"}
    options |= {"selection": "systematic", "assume_random_order": True, "unreached": "census"}
    return options
