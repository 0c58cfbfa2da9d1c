"""What a million P-sample and a million E-sample rows add to a report."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
import polars as pl
from mathematics import best_of_three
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
    common = (
        settings | {name: files[name] for name in ("census", "areas", "sampled")} | {"gmax": 15}
    )
    without, _ = best_of_three(lambda: census_rla.report(**common, pes=work / "totals.parquet"))
    for ids in (True, False):
        paths = {name: work / f"{name}-{ids}.parquet" for name in ("pes", "e_sample")}
        for name, path in paths.items():
            pl.read_parquet(files[name]).drop(
                [] if ids else ["household_id", "person_id"]
            ).write_parquet(path)
        ours, _ = best_of_three(lambda paths=paths: census_rla.report(**common, **paths))
        queries = list(map(str.format, PLAIN, paths.values()))
        plain, _ = best_of_three(
            lambda queries=queries: [duckdb.connect().sql(q).pl() for q in queries]
        )
        work_done = (
            f"{len(people):,} P-sample rows and their E sample, {'with' if ids else 'without'} ids"
        )
        yield ratio(work_done, ours - without, plain, "plain SQL", "2")
