"""What the coverage tables add to a report on person rows, with 600 areas and 400 post-strata."""

from collections.abc import Iterator
from pathlib import Path

import duckdb
from processes import Row, command, in_turn, ratio

PEOPLE = """
    SELECT n // 4 AS household_id, n // 400 AS area, 'D' || (n // 400 % 20) AS district,
        ['F', 'M'][1 + (hash(n) % 2)::INT] AS sex, (hash(n + 1) % 90)::INT AS age,
        (hash(n + 2) % 100 = 0)::INT AS imputed, hash(n + 3) % 100 AS luck
    FROM range({}) AS people (n)
"""
TABLES = {
    "census": "SELECT * EXCLUDE (luck) FROM people",
    "frame": "SELECT DISTINCT area, district FROM people",
    "pes": """SELECT area, sex, age, if(luck < 5, 'unmatched', 'matched') AS match_status
        FROM people WHERE area < 600""",
    "e_sample": """SELECT area, sex, age,
        if(luck > 97, 'erroneous', 'correct') AS enumeration_status
        FROM people WHERE area < 600 AND imputed = 0""",
}
REPORT = (
    "report --census census.parquet --areas frame.parquet --pes pes.parquet "
    "--e-sample e_sample.parquet --rows persons --gmax 15 --seats 100 --method sainte-lague "
    "--design cluster --yardstick dual-system --area-cap 0.25 --memory-limit 2GB"
)
POOLED = "--post-strata district,sex,age --breaks age=5,10,15,20,30,40,50,60,70"


def run(work: Path, *, full: bool) -> Iterator[Row]:
    count = 50_000_000 if full else 2_000_000
    with duckdb.connect() as db:
        db.sql(PEOPLE.format(count)).create_view("people")
        for name, query in TABLES.items():
            db.sql(query).write_parquet(str(work / f"{name}.parquet"))
    jobs = ((work, command(line)) for line in (f"{REPORT} {POOLED}", REPORT))
    (ours, _), (base, _) = in_turn(3, *jobs)
    yield ratio(f"The coverage tables on {count:,} person rows", ours, base, "without them")
