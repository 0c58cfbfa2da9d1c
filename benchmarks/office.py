"""Go through an office's calendar on a synthetic country, and try the rounds that it advises.

    python benchmarks/office.py [RUNS]

It prints the figures of docs/performance.md on further rounds of areas.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl
from real_areas import SHARED

import census_rla

OFFICE = SHARED / "cases" / "office"
TEST = {
    **{"gmax": 30, "method": "sainte-lague", "design": "cluster"},
    **{"selection": "pivotal", "unlisted_areas": "census", "area_cap": 0.25},
    "cap_centre": "median",
}


def continued(
    work: Path, census: pl.DataFrame, truth: pl.DataFrame, size: int, seats: int, runs: int
):
    """Count the first rounds that settle the seats, and those that a round for each aim does."""
    found, sizes = Counter(), {"confirm": [], "refute": []}
    frame = pl.read_csv(OFFICE / "frame.csv")
    census.write_csv(work / "census.csv")
    allocation = frame.join(pl.read_csv(OFFICE / "sample.csv").drop_nulls("probability"), on="area")
    allocation = allocation.group_by("stratum").agg(size=(pl.len() * size / len(allocation)).ceil())
    for run in range(runs):
        out, seed = Path(tempfile.mkdtemp(dir=work)), f"the seed of synthetic run {run}"
        given = {"areas": OFFICE / "frame.csv", "sizes": allocation, "seats": seats}
        config = census_rla.sample(**given, **TEST, seed=seed, out=out).files["config"]
        census_rla.seal(config=config, census=work / "census.csv")

        def report(out=out, config=config):
            truth.join(pl.read_csv(out / "sample.csv"), on="area", how="semi").write_csv(
                out / "pes.csv"
            )
            return census_rla.report(config=config)

        first = report()
        found[f"{first.outcome} by round 1"] += 1
        aims = [aim for aim in sizes if (first.next_round or {}).get(f"to_{aim}")]
        for aim in aims[:1]:
            sizes[aim].append(first.next_round[f"to_{aim}"])
            census_rla.sample(config=config, next_round=True, aim=aim)
            found[f"aimed to {aim}, {report().outcome}"] += 1
    return dict(found), {aim: np.median(one) for aim, one in sizes.items() if one}


def own_sample(work: Path, census: pl.DataFrame, truth: pl.DataFrame, runs: int):
    """Return the outcomes of the round that is advised for the office's own sample."""
    figures = pl.read_csv(OFFICE / "figures.csv").join(truth["area", "district"], on="area")
    first = figures.select("area", "district", residents="figure")
    options = TEST | {"seats": 60, "selection": "systematic", "assume_random_order": True}
    options |= {"census": census, "areas": OFFICE / "frame.csv", "unreached": "census"}
    options["sampled"] = pl.read_csv(OFFICE / "sample.csv").drop("subsample")
    found = Counter()
    for run in range(runs):
        out, seed = tempfile.mkdtemp(dir=work), f"the seed of synthetic run {run}"
        files = census_rla.sample(**options, pes=first, next_round=True, seed=seed, out=out).files
        second = truth.join(pl.read_csv(files["list"]).filter(round=2), on="area", how="semi")
        pes = pl.concat([first, second], how="vertical_relaxed")
        found[census_rla.report(**options, config=files["config"], pes=pes).outcome] += 1
    return dict(found), len(second)


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    people = pl.read_csv(OFFICE / "people.csv")
    counted = (
        pl.read_parquet(OFFICE / "census.parquet").group_by("area", "district").len("residents")
    )
    listed = people.join(pl.read_csv(OFFICE / "frame.csv"), on="area", how="semi")
    # A census with the same errors by area, and none by district, has the true seats.
    both = counted.join(people, on=["area", "district"], suffix="_true").sort("area")
    factor = (pl.sum("residents_true") / pl.sum("residents")).over("district") * 0.94
    even = both.select("area", "district", residents=(pl.col("residents") * factor).round())
    with tempfile.TemporaryDirectory() as folder:
        print("The office's sample:", *own_sample(Path(folder), counted, listed, runs), flush=True)
        print("The census:", *continued(Path(folder), counted, listed, 400, 60, runs), flush=True)
        print("With 45 right seats:", *continued(Path(folder), even, listed, 200, 45, runs))
