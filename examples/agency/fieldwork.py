"""Stand in for the fieldwork and the matching of the areas that were drawn. All is synthetic.

    python fieldwork.py FOLDER

It adds outcome and subsample to FOLDER/sample.csv, and writes pes.csv and e_sample.csv there.
An area gives the same results in every round.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

folder = Path(sys.argv[1])
census = pl.read_parquet(Path(__file__).with_name("census.parquet"))
areas = census.group_by("area", "district").agg(pl.sum("residents", "imputed"))
closed = pl.col("area") % 29 == 0

listed = pl.read_csv(folder / "sample.csv")
if "outcome" not in listed.columns:  # the next area on the map replaces an inaccessible one
    following = listed.filter(closed).select(pl.col("area") + 1).join(listed, "area", "anti")
    spares = following.join(areas["area", "district"], "area")
    listed = pl.concat([listed, spares], how="diagonal")
large = areas.filter(pl.col("residents") > 500)["area"]
listed = listed.with_columns(
    outcome=pl.when(pl.col("round").is_null())
    .then(pl.lit("Replacement"))
    .when(closed)
    .then(pl.lit("Inaccessible"))
    .otherwise(pl.lit("Completed")),
    subsample=pl.when(pl.col("area").is_in(large.implode())).then(0.5).otherwise(1),
)
listed.write_csv(folder / "sample.csv")

p_sample, e_sample = [], []
visited = listed.filter(~closed).join(areas, "area").sort("area")
for area, share, residents, imputed in visited["area", "subsample", "residents", "imputed"].rows():
    rng = np.random.default_rng(area)
    correct = rng.random(round((residents - imputed) * share)) > 0.01
    unresolved = rng.random(len(correct)) < 0.015
    for good, open_ in zip(correct, unresolved):
        status = "Unresolved" if open_ else "Correct" if good else "Erroneous"
        e_sample.append((area, status, 0.95 if open_ else None))
    omitted = rng.poisson(correct.sum() * rng.gamma(2, 0.02))
    for matched in [True] * correct.sum() + [False] * omitted:
        found, moved, open_ = rng.random(3) < [0.96, 0.05, 0.015]
        status = "Unresolved" if open_ else "Match" if matched else "Non-match"
        if found:
            p_sample.append(
                (area, "Out-mover" if moved else "Non-mover", status, 0.8 if open_ else None)
            )
        if found and moved:
            p_sample.append((area, "In-mover", None, None))

columns = {"area": int, "mover_status": str, "match_status": str, "match_probability": float}
pl.DataFrame(p_sample, columns, orient="row").write_csv(folder / "pes.csv")
columns = {"area": int, "enumeration_status": str, "correct_probability": float}
pl.DataFrame(e_sample, columns, orient="row").write_csv(folder / "e_sample.csv")
print(f"Wrote synthetic results of {len(visited):,} areas to {folder}.")
