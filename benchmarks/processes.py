"""Whole commands, timed from outside."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import polars as pl
from rounds import SCOTLAND, scotland

# An installed package is compiled, as the libraries of the baselines are.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

Row = tuple[str, str, str, str]
US = Path(__file__).resolve().parents[1] / "examples" / "us"
SCOTTISH = (
    "--gmax 15 --seats 73 --method sainte-lague --design cluster --selection pivotal --cap-areas"
)
PLAIN_QUERIES = """
import duckdb
for query in (
    "SELECT district, residents, count(*) FROM 'census.parquet' GROUP BY ALL",
    "SELECT * FROM 'pes.parquet' LEFT JOIN 'census.parquet' USING (household_id)",
    "SELECT household_id FROM 'census.parquet' GROUP BY ALL HAVING count(*) > 1",
):
    duckdb.sql(query).to_arrow_table()
"""
ONE_CHECK = (
    "pandera.polars.DataFrameSchema({'n': pandera.polars.Column(int, pandera.polars.Check.ge(0))})"
    ".validate(polars.DataFrame({'n': [1]}))"
)
STAGES = """
import time
start = time.perf_counter()
import census_rla
from census_rla.base.progress import listener
listener.set(lambda step, _: print(time.perf_counter() - start, step))
census_rla.report(config="audit.toml", memory_limit="2GB", out="report.html")
print(time.perf_counter() - start, "Done")
"""


REFUTING_OR_NOT = """
import sys
from census_rla.census.sample.designs.households import Simple
from census_rla.census.evidence.refutation import Refuter
from census_rla.cli.main import main
if sys.argv[1] == "without":
    Simple._against = Refuter.of = lambda *_: None
main(["report", "--gmax", "15"])
"""


def timed(folder: Path, *arguments: str) -> tuple[float, float]:
    """Run Python once. Returns the seconds, and the peak resident gigabytes."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL
    ) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def in_turn(repeats: int, *jobs: tuple[Path, list[str]]) -> list[tuple[float, float]]:
    """Run the jobs one after another, several times. Returns median seconds and peak memory."""
    rounds = [[timed(folder, *arguments) for folder, arguments in jobs] for _ in range(repeats)]
    return [
        (statistics.median(t for t, _ in runs), max(m for _, m in runs)) for runs in zip(*rounds)
    ]


def command(line: str) -> list[str]:
    return ["-m", "census_rla", *line.split()]


def ratio(work: str, measured: float, baseline: float, of: str) -> Row:
    return work, f"{measured:.2f} s", f"{baseline:.2f} s, {of}", f"{measured / baseline:.2f}"


def small(work: Path, *, full: bool) -> Iterator[Row]:
    imports = ["-c", "import duckdb, polars, pandera.polars, rich.table"]
    with_scipy = ["-c", f"{imports[1]}, scipy.special, jinja2, yaml; {ONE_CHECK}"]
    jobs = imports, with_scipy, command("report --gmax 15"), command("--help")
    (base, _), (more, _), (report, _), (usage, _) = in_turn(9, *((work, job) for job in jobs))
    yield ratio("`report` on Cyprus", report, base, "importing the libraries")
    yield ratio(
        "`report` on Cyprus", report, more, "the same, with SciPy, Jinja and one pandera check"
    )
    yield ratio("`--help`", usage, base, "importing the libraries")
    if not full:
        return
    ((simulate, _),) = in_turn(3, (work, command("simulate --runs 1000")))
    yield ratio("`simulate`, 1,000 Cyprus runs", simulate, report, "`report` on Cyprus")
    ((plan, _),) = in_turn(3, (work, command("plan --design stratified")))
    yield ratio("`plan`, Cyprus, stratified", plan, report, "`report` on Cyprus")
    if SCOTLAND[0].exists():
        for name, table in scotland().items():
            table.write_csv(work / f"{name}.csv")
        areas = command(f"plan --census census.csv --truth truth.csv --size 1250 {SCOTTISH}")
        ((plan, _),) = in_turn(3, (work, areas))
        yield ratio("`plan`, 1,250 of Scotland's zones", plan, report, "`report` on Cyprus")


def us_totals(work: Path, scale: float) -> Path:
    """Write the states' totals, at this share of their size."""
    totals = pl.read_csv(US / "districts.csv").drop("seats")
    totals = totals.with_columns((pl.exclude("district") * scale).round().cast(pl.Int64))
    totals.write_csv(work / "totals.csv")
    return work / "totals.csv"


def synthesize(work: Path, scale: float = 1, design: str = "simple") -> Path:
    """Return a synthetic US census at this share of its size, which is made once."""
    name = f"{design}-{scale}"
    if not (work / name).exists():
        us_totals(work, scale)
        rule = f"--seats 435 --method huntington-hill --design {design}"
        timed(work, *command(f"synthesize --districts totals.csv {rule} --out {name}"))
    return work / name


def refutation(work: Path, *, full: bool) -> Iterator[Row]:
    """A stratified or cluster baseline still reads its sample both ways, which takes little."""
    jobs = {"Cyprus": work}
    for design in ("simple", "stratified", "cluster"):
        jobs[f"{'the US' if full else 'a tenth of the US'}, {design}"] = synthesize(
            work, 1 if full else 0.1, design
        )
    for name, folder in jobs.items():
        both = ((folder, ["-c", REFUTING_OR_NOT, how]) for how in ("with", "without"))
        (ours, _), (without, _) = in_turn(3, *both)
        yield ratio(f"Refutation on {name}", ours, without, "the report without it")


def joint(work: Path, *, full: bool) -> Iterator[Row]:
    folder = synthesize(work, 1 if full else 0.1, "stratified")
    tests = (command(f"report --district-test {test}") for test in ("joint", "pairwise"))
    (jointly, _), (by_pairs, _) = in_turn(3, *((folder, test) for test in tests))
    where = "the US" if full else "a tenth of the US"
    yield ratio(f"The joint test on {where}", jointly, by_pairs, "by pairs")


def large(work: Path) -> Iterator[Row]:
    report, plain = command("report --memory-limit 2GB"), ["-c", PLAIN_QUERIES]
    us, *others = (synthesize(work, 1, design) for design in ("simple", "stratified", "cluster"))
    smaller = [synthesize(work, scale) for scale in (0.01, 0.1)]
    found = in_turn(3, (us, plain), *((folder, report) for folder in (us, *others, *smaller)))
    base, simple, stratified, cluster, hundredth, tenth = (seconds for seconds, _ in found)
    yield ratio("`report` on the US", simple, base, "three plain queries")
    yield (
        "Its peak memory",
        f"{found[1][1]:.2f} GB",
        f"{found[0][1]:.2f} GB, the same queries",
        f"{found[1][1] / found[0][1]:.2f}",
    )
    yield ratio("The same, stratified", stratified, simple, "the simple design")
    yield ratio("The same, cluster", cluster, simple, "the simple design")
    yield ratio("13 million households", tenth, hundredth, "1.3 million")
    yield ratio("127 million households", simple, tenth, "13 million")

    lines = subprocess.run(
        [sys.executable, "-c", STAGES], cwd=us, capture_output=True, text=True, check=True
    )
    steps = [
        (float(line.split()[0]), line.split(maxsplit=1)[1]) for line in lines.stdout.splitlines()
    ]
    extras = ("Fingerprinting", "Finding the seat ranges", "Writing")
    extra = sum(
        end - start for (start, step), (end, _) in pairwise(steps) if step.startswith(extras)
    )
    yield ratio(
        "Ranges, fingerprints and page",
        extra,
        steps[-1][0] - extra,
        "the rest of the US report",
    )
