"""Many districts, whose assertions grow with the square of their number."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from processes import Row, command, in_turn, ratio, timed

from census_rla.base.settings import MAX_DISTRICTS


def make(work: Path, districts: int, design: str = "simple", rule: str | None = None) -> Path:
    """Write a synthetic census with about 10,000 people and three seats to a district.

    Under another ``rule`` it has 10 million people, as 1,000 such districts do.
    """
    people = np.random.default_rng(districts).lognormal(0, 0.6, districts)
    totals = {
        "district": [f"District {number}" for number in range(districts)],
        "population": np.round(
            (1e7 / districts if rule else 10_000) * people / people.mean()
        ).astype(int),
    }
    pl.DataFrame(totals).write_csv(work / "totals.csv")
    name = f"{design}-{districts}-districts"
    survey = f"--design {design} --share {0.1 if design == 'cluster' else 0.01}"
    rule = rule or f"--seats {3 * districts} --method sainte-lague"
    timed(work, *command(f"synthesize --districts totals.csv {rule} {survey} --out {name}"))
    for file in (work / name).glob("*.parquet"):  # synthesize makes a row group for each district
        pl.read_parquet(file).write_parquet(file)
    return work / name


def hamilton(work: Path, *, full: bool) -> Iterator[Row]:
    """A large sample confirms most assertions, and each of those needs a cushion."""
    for people in (10_000, 60_000):
        totals = pl.DataFrame({"district": [f"District {number}" for number in range(150)]})
        sizes = np.random.default_rng(150).lognormal(0, 0.6, 150)
        totals.with_columns(
            population=np.round(people * sizes / sizes.mean()).astype(int)
        ).write_csv(work / "totals.csv")
        name, survey = f"hamilton-{people}", "--seats 600 --method sainte-lague --share 0.05"
        timed(work, *command(f"synthesize --districts totals.csv {survey} --out {name}"))
        jobs = command("report --method hamilton"), command("report")
        (ours, _), (base, _) = in_turn(3, *((work / name, job) for job in jobs))
        name = f"Hamilton's rule: 150 districts, {150 * people / 1e6:g} million people, 5% surveyed"
        yield ratio(name, ours, base, "Sainte-Laguë")


def run(work: Path, *, full: bool) -> Iterator[Row]:
    """Time 300 and 1,000 districts, and with ``full`` the limit under each design."""
    few, many = make(work, 300), make(work, 1000)
    divisor, quota = command("report"), command("report --method hamilton")
    jobs = (few, divisor), (few, quota), (many, divisor), (work, command("report --gmax 15"))
    base, hamilton, thousand, cyprus = (seconds for seconds, _ in in_turn(3, *jobs))
    yield ratio("Hamilton's rule, 300 districts", hamilton, base, "Sainte-Laguë")
    yield ratio("1,000 districts", thousand, cyprus, "`report` on Cyprus")
    if full:
        seconds, memory = timed(
            make(work, 500, "stratified"), *command("report --district-test joint")
        )
        name = f"The joint test on 500 districts ({memory:.2f} GB)"
        yield ratio(name, seconds, cyprus, "`report` on Cyprus")
    for design in ("simple", "stratified", "cluster") if full else ():
        for rule, job, count in (
            ("Sainte-Laguë", divisor, MAX_DISTRICTS),
            ("Hamilton", quota, MAX_DISTRICTS if design == "simple" else 1_000),
        ):
            seconds, memory = timed(make(work, count, design), *job)
            name = f"{count:,} districts, {design}, {rule} ({memory:.2f} GB)"
            yield ratio(name, seconds, cyprus, "`report` on Cyprus")


def laws(work: Path, *, full: bool) -> Iterator[Row]:
    """Time a country's municipalities in bands, against the same country in 1,000 districts."""
    bands = "--method bands --bands 0:7,100:11,500:15,1500:19,2500:23,3500:27,5000:29"
    for design in ("simple", "stratified", "cluster") if full else ("simple",):
        folders = make(work, 10_000, design, bands), make(work, 1_000, design)
        (many, _), (base, _) = in_turn(3, *((folder, command("report")) for folder in folders))
        name = f"10,000 municipalities in bands, {design}"
        yield ratio(name, many, base, "1,000 districts by Sainte-Laguë")
