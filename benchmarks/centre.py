"""The median centre against the census centre, on a census that missed 14% of its people."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from processes import Row, command, in_turn, ratio

RULE = "--gmax 15 --method sainte-lague --design cluster --area-cap 0.25"


def run(work: Path, *, full: bool) -> Iterator[Row]:
    sizes = [(4_000, 12, 60, 450), *[(6_000_000, 50, 435, 10_000)] * full]
    for areas, districts, seats, sampled in sizes:
        rng = np.random.default_rng(0)
        shares = rng.lognormal(0, 0.6, districts)
        district = rng.choice(districts, areas, p=shares / shares.sum())
        census = pl.DataFrame({"district": district, "residents": rng.integers(20, 200, areas)})
        census = census.with_columns(pl.format("D{}", "district")).with_row_index("area")
        census.write_parquet(work / "areas.parquet")
        pes = census.filter(pl.int_range(pl.len()).over("district") < sampled // districts)
        errors = rng.lognormal(0, 0.06, len(pes)) / 0.86
        pes.with_columns(pl.col("residents") * errors).write_parquet(work / "figures.parquet")
        report = f"report --census areas.parquet --pes figures.parquet --seats {seats} {RULE}"
        jobs = (command(f"{report} --cap-centre {centre}") for centre in ("median", "census"))
        (ours, _), (base, _) = in_turn(3, *((work, job) for job in jobs))
        yield ratio(f"The median centre on {areas:,} areas", ours, base, "the census centre")
