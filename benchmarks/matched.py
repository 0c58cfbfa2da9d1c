"""What a million P-sample and a million E-sample rows add to a report."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from timeit import timeit

import duckdb
import numpy as np
import polars as pl
from processes import Row, ratio

import census_rla

PLAIN = (
    "SELECT area, district, match_status, mover_status, count(*) FROM '{}' GROUP BY ALL",
    "SELECT area, district, enumeration_status, count(*) FROM '{}' GROUP BY ALL",
)


def run(work: Path, *, full: bool) -> Iterator[Row]:
    """The same areas as totals are the report without those rows. Both are timed in one process."""
    totals = pl.DataFrame(
        {"district": list("ABCDEFGH"), "population": range(340_000, 700_000, 45_000)}
    )
    settings = {"seats": 47, "method": "sainte-lague", "design": "cluster", "area_cap": 0.25}
    settings |= {"yardstick": "dual-system", "movers": "c", "selection": "pivotal"}
    files = census_rla.synthesize(
        districts=totals, **settings, share=0.2, out=work / "matched"
    ).files
    people = pl.read_parquet(files["pes"])
    by_area = people.group_by("area", "district").agg(residents=pl.len(), matched=pl.len() * 0.95)
    by_area.write_parquet(work / "totals.parquet")
    # A census of area totals keeps the rest of the report short, and so the difference steady.
    census = (
        pl.read_parquet(files["census"])
        .group_by("area", "district")
        .agg(pl.sum("residents", "imputed"))
    )
    census.write_parquet(work / "census.parquet")
    common = settings | {name: files[name] for name in ("areas", "sampled")}
    report = partial(census_rla.report, **common, census=work / "census.parquet", gmax=15)
    for ids in (True, False):
        paths = {name: work / f"{name}-{ids}.parquet" for name in ("pes", "e_sample")}
        for name, path in paths.items():
            rows = pl.read_parquet(files[name])
            rows.drop([] if ids else ["household_id", "person_id"]).write_parquet(path)
        jobs = (
            partial(report, **paths),
            partial(report, pes=work / "totals.parquet"),
            partial(group, paths.values()),
        )
        ours, without, plain = np.median(
            [[timeit(job, number=1) for job in jobs] for _ in range(9)], axis=0
        )
        name = (
            f"{len(people):,} P-sample rows and their E sample, {'with' if ids else 'without'} ids"
        )
        yield ratio(name, ours - without, plain, "plain SQL")


def group(paths):
    for query, path in zip(PLAIN, paths):
        duckdb.sql(query.format(path)).pl()
