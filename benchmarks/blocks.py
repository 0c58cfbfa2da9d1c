"""An area survey of the size of the US census' blocks: 6 million areas, 10,000 of them sampled."""

from collections.abc import Iterator
from pathlib import Path

from processes import US, Row, command, in_turn, ratio, timed

PLAIN_SUM = """
import duckdb
duckdb.sql("SELECT area, sum(residents) FROM 'census.parquet' GROUP BY ALL").to_arrow_table()
"""
TOTALS = """
import duckdb
sums = "area, district, sum(residents)::BIGINT AS residents"
duckdb.read_parquet("census.parquet").aggregate(sums).order("area").write_parquet("totals.parquet")
"""


def run(work: Path) -> Iterator[Row]:
    survey = "--design cluster --selection pivotal --cap-areas --area-size 21 --share 0.00166"
    timed(work, *command(f"synthesize {survey} --out blocks --config"), str(US / "audit.toml"))
    folder, report = work / "blocks", "report --memory-limit 2GB"
    timed(folder, "-c", TOTALS)
    jobs = ["-c", PLAIN_SUM], command(f"{report} --census totals.parquet"), command(report)
    (base, _), *found = in_turn(3, *((folder, job) for job in jobs))
    for rows, (seconds, memory) in zip(("area totals", "households"), found):
        name = f"6 million areas, the census as {rows} ({memory:.2f} GB)"
        yield ratio(name, seconds, base, "a plain sum by area")
