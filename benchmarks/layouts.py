"""The layouts that agencies have, each beside plain DuckDB doing the same work."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from processes import Row, command, in_turn, ratio, synthesize, timed

_TEXT_ID = "'H' || (household_id * 2654435761 % 4294967291) AS household_id"
_KEY = "district, area, serial"


@dataclass(frozen=True)
class Layout:
    """How to make a layout's files from synthetic ones, the command, and the plain queries."""

    name: str
    design: str
    files: dict[str, str]
    line: str
    plain: list[str]


def _both(select: str, ending: str = "parquet") -> dict[str, str]:
    return {f"{table}.{ending}": select.replace("TABLE", table) for table in ("census", "pes")}


def _audit(key: str = "household_id", by_area: bool = False) -> list[str]:
    """Count by district and size, join to the PES, and find repeated ids."""
    return [
        "SELECT district, residents, count(*) FROM census GROUP BY ALL",
        f"SELECT * FROM pes LEFT JOIN census USING ({key})",
        f"SELECT {key} FROM census GROUP BY ALL HAVING count(*) > 1",
        *["SELECT district, area, sum(residents) FROM census GROUP BY ALL"] * by_area,
    ]


_TEXT = f"SELECT {_TEXT_ID}, district, residents FROM TABLE"
_VIEWS = [f"CREATE VIEW {table} AS FROM '{table}.parquet'" for table in ("census", "pes")]
_GROUP = (
    "SELECT household_id, district, area, count(*) AS residents FROM '{0}.parquet' GROUP BY ALL"
)
_HASHES = "SELECT * FROM census WHERE sha256('seed,sample,' || household_id) < '02'"
LAYOUTS = {
    "text": Layout("Unordered text ids", "simple", _both(_TEXT), "report", _VIEWS + _audit()),
    "frame": Layout(
        "The same, with a separate frame",
        "simple",
        _both(_TEXT) | {"frame.parquet": f"SELECT {_TEXT_ID}, district FROM census ORDER BY 1"},
        "report --frame frame.parquet",
        [
            *_VIEWS,
            *_audit()[1:],
            "SELECT household_id FROM 'frame.parquet' GROUP BY ALL HAVING count(*) > 1",
            "SELECT census.district, frame.district, residents, count(*) FROM census "
            "FULL JOIN 'frame.parquet' AS frame USING (household_id) GROUP BY ALL",
        ],
    ),
    "csv": Layout(
        "CSV",
        "simple",
        _both(_TEXT, "csv"),
        "report --census census.csv --pes pes.csv",
        [f"CREATE TABLE {table} AS FROM '{table}.csv'" for table in ("census", "pes")] + _audit(),
    ),
    "persons": Layout(
        "Person rows, cluster design",
        "cluster",
        _both(
            f"SELECT {_TEXT_ID}, district, area FROM (FROM TABLE SELECT *, "
            "unnest(range(residents)))"
        ),
        "report --rows persons",
        [f"CREATE TABLE {table} AS {_GROUP.format(table)}" for table in ("census", "pes")]
        + _audit(by_area=True),
    ),
    "key": Layout(
        "A key of three columns, cluster design",
        "cluster",
        _both("SELECT district, area, household_id % 1000 AS serial, residents FROM TABLE"),
        "report --column household_id=district+area+serial",
        _VIEWS + _audit(_KEY, by_area=True),
    ),
    "sample": Layout(
        "`sample`",
        "simple",
        _both(_TEXT),
        "sample --size 100000 --seed 4417-0923-5861-7734-2050 --out drawn",
        [_VIEWS[0], _audit()[0], _audit()[2], _HASHES],
    ),
}
# In a process of its own, because a child's peak memory starts from its parent's.
_QUERIES = """
import duckdb, sys
for query in sys.argv[1:]:
    if (rows := duckdb.sql(query)) is not None:
        rows.to_arrow_table()
"""


def make(work: Path, key: str, scale: float) -> Path:
    """Write one layout of the synthetic US census, at this share of its size."""
    layout, folder = LAYOUTS[key], work / f"{key}-{scale}"
    source = synthesize(work, scale, layout.design)
    folder.mkdir()
    for name in ("audit.toml", "districts.csv", *["areas.parquet"] * (layout.design == "cluster")):
        shutil.copy(source / name, folder)
    copies = [f"COPY ({select}) TO '{folder / name}'" for name, select in layout.files.items()]
    timed(source, "-c", _QUERIES, *_VIEWS, *copies)
    return folder


def run(work: Path, *, full: bool) -> Iterator[Row]:
    """Time each layout at 6 million households, and with ``full`` at 127 million."""
    starts = (work, command("report --gmax 15")), (work, ["-c", _QUERIES, "SELECT 1"])
    (start, _), (plain_start, _) = in_turn(5, *starts)
    for key, layout in LAYOUTS.items():
        folder, ours = make(work, key, 0.05), command(f"{layout.line} --memory-limit 2GB")
        plain = ["-c", _QUERIES, *layout.plain]
        jobs = [ours, plain, *[["-c", _QUERIES, _VIEWS[0], _HASHES]] * (key == "sample")]
        (small, _), *bases = in_turn(3, *((folder, job) for job in jobs))
        for (base, _), name in zip(bases, ("plain DuckDB", "the hashes alone")):
            yield ratio(layout.name, small - start, base - plain_start, name)
        shutil.rmtree(folder)
        if full:
            folder = make(work, key, 1)
            ((large, memory),) = in_turn(1, (folder, ours))
            name = f"… at 127 million ({memory:.2f} GB)"
            yield ratio(name, large - start, small - start, "6 million")
            shutil.rmtree(folder)
