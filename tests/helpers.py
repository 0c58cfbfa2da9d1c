"""Small censuses, and ways to run them."""

import math
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import census_rla
from census_rla.base.findings import IN_SUMMARY, catalogue, of_kind
from census_rla.base.settings import Settings
from census_rla.census.sample.designs import design_for
from census_rla.cli import parser
from census_rla.cli import run as command_line
from census_rla.tables.districts import Districts
from census_rla.tables.population import Population

ROOT = Path(__file__).resolve().parents[1]
RULE = {"gmax": 6, "seats": 7, "method": "dhondt"}
FLAGS = ["--gmax", "6", "--seats", "7", "--method", "dhondt"]


def shared(*parts):
    path = ROOT.parent.joinpath("shared", "data", *parts)
    if not path.exists():
        pytest.skip("the public reference data (../shared/data) is not here")
    return path


def at_most(count, runs, chance):
    """Whether a count fits a chance of at most this much: its 1-in-10,000 binomial bound."""
    from scipy.stats import binom

    return count <= binom.ppf(1 - 1e-4, runs, chance)


def tables(names=("North", "South", "West"), sizes=(300, 190, 110), sampled=150, seed=1):
    """Return a synthetic census and a simple random PES with some errors and non-response."""
    rng = np.random.default_rng(seed)
    total = sum(sizes)
    census = pl.DataFrame(
        {
            "household_id": 880_000 + np.arange(total),
            "district": np.repeat(names, sizes),
            "residents": rng.integers(1, 6, total),
        }
    )
    pes = census[np.sort(rng.choice(total, sampled, replace=False))]
    row = pl.int_range(pl.len())
    residents = pl.col("residents") + (row % 25 == 3) - (row % 31 == 4)
    return census, pes.with_columns(residents=pl.when(row != 70).then(residents))


def figures(report):
    """Return all that a report says, apart from how its files were stored."""
    plain = report.to_dict()
    return {key: plain[key] for key in ("risk", "households", "districts", "assertions", "sizes")}


def run(census, pes, **options):
    return census_rla.report(census=census, pes=pes, **RULE | options)


def refusal(census, pes, **options):
    """Return the message with which the tables are refused, which must show no household's id."""
    with pytest.raises(census_rla.InputError) as caught:
        run(census, pes, **options)
    message = str(caught.value)
    assert "880" not in "".join(word for word in message.split() if "/" not in word)
    return message


def model(households, constants=None, areas=None, **settings):
    """Build a census from (district, size[, in_census, in_frame, stratum]) rows, without files."""
    rows = [(*row, *(True, True, str(row[0]))[len(row) - 2 :]) for row in households]
    count = max(row[0] for row in rows) + 1
    keys = ["district", "size", "in_census", "in_frame", "stratum"]
    cells = (
        pl.DataFrame(rows, schema=keys, orient="row").group_by(keys).len("households").sort(keys)
    )
    cells = cells.cast({"households": pl.Int64}).with_columns(
        probability=pl.lit(None, dtype=pl.Float64), expected=0.0
    )
    unknown = (None,) * count
    constant = tuple(map(Fraction, constants or [0] * count))
    districts = Districts(
        tuple("ABCDEFGHIJKLMNOP"[:count]), unknown, constant, unknown, {}, unknown, ""
    )
    population = Population(districts, cells, areas)
    return design_for(Settings(**settings)).census(population), population


DIVISORS = {
    "dhondt": lambda i: i,
    "sainte-lague": lambda i: 2 * i - 1,
    "modified-sainte-lague": lambda i: 1.4 if i == 1 else 2 * i - 1,
    "huntington-hill": lambda i: math.sqrt(i * (i - 1)),
    "adams": lambda i: i - 1,
    "dean": lambda i: i * (i - 1) / (i - 0.5),
    "danish": lambda i: 3 * i - 2,
}


def plain_seats(people, seats, method, min_seats=0, base_seats=0):
    """Sort the whole table of cells. Returns the seats, or None if the last seat is tied."""
    seats -= base_seats * len(people)
    if not sum(people):
        return None

    def cell(count, i):
        if method == "hamilton":
            return float(seats * count / sum(people)) - (i - 1)
        divisor = DIVISORS[method](i)
        return math.inf if i <= min_seats or not divisor else count / divisor

    cells = sorted(
        ((cell(p, i), s) for s, p in enumerate(people) for i in range(1, seats + 2)), reverse=True
    )
    if seats and math.isclose(cells[seats - 1][0], cells[seats][0], rel_tol=1e-12, abs_tol=1e-12):
        return None
    return [base_seats + sum(s == d for _, s in cells[:seats]) for d in range(len(people))]


# A synthetic world whose seats are wrong: 300 of A's households are truly vacant, so the third
# seat is B's.
WORLD = {"gmax": 6, "seats": 3, "method": "dhondt"}
SEED = "41526 63214 55132 46621"


def world():
    """Return its census, and a recount of every household. An area is ten households."""
    census = pl.DataFrame({"household_id": np.arange(3800)}).with_columns(
        district=pl.when(pl.col("household_id") < 2000).then(pl.lit("A")).otherwise(pl.lit("B")),
        area=pl.col("household_id") // 10,
        residents=pl.lit(3, dtype=pl.Int64),
    )
    vacant = (pl.col("district") == "A") & (pl.col("area") % 20 < 3)
    return census, census.with_columns(residents=3 * (~vacant).cast(pl.Int64))


def persons(households):
    """Return a row for each resident."""
    occupied = households.filter(pl.col("residents") > 0)
    return occupied.select(pl.exclude("residents").repeat_by("residents").explode())


def commit(folder, census, size, seed=SEED, **options):
    """Draw under a commitment. Returns its audit.toml and the field list."""
    folder.mkdir(exist_ok=True)
    if isinstance(census, pl.DataFrame):
        census.write_parquet(folder / "census.parquet")
        census = folder / "census.parquet"
    files = census_rla.sample(
        census=census, **WORLD | options, size=size, seed=seed, out=folder / "field"
    ).files
    return files["config"], pl.read_csv(files["list"])


def visit(truth, drawn):
    """Return the true rows of the drawn households or areas."""
    key = "household_id" if "household_id" in drawn.columns else "area"
    return truth.join(drawn, on=key, how="semi")


def said(report):
    return " ".join(report.summary)


def codes(result):
    """Return the codes of a result's findings, or of a refusal's."""
    return [finding.code for finding in result.findings]


def values(result, code):
    """Return the values of the one finding that has this code."""
    (finding,) = (finding for finding in result.findings if finding.code == code)
    return finding.values


@contextmanager
def refused(code, **figures):
    """Expect a refusal that has this code among its causes, with these values."""
    with pytest.raises(census_rla.InputError) as caught:
        yield caught
    found = [one.values for one in caught.value.findings if one.code == code]
    assert figures in [{name: one[name] for name in figures} for one in found], (
        caught.value.findings
    )


def cause(code, census, pes, **options):
    """Return the values of a refusal's finding. Its message must show no household's id."""
    with refused(code) as caught:
        run(census, pes, **options)
    assert "880" not in "".join(word for word in str(caught.value).split() if "/" not in word)
    return values(caught.value, code)


def cli_refusal(cli, code, *arguments):
    """Return the values of a finding with which a command line is refused, and which it prints."""
    ran = cli(*arguments)
    with refused(code) as caught:
        command_line.run(*parser.parse(list(map(str, arguments))))
    assert (ran.code, ran.out, ran.err) == (2, "", f"error: {caught.value}\n")
    return values(caught.value, code)


def holds(findings, code, /, **figures):
    """Whether one of the findings has this code, with these values."""
    assert code in catalogue()
    found = (one.values for one in findings if one.code == code)
    return any(figures == {name: one[name] for name in figures} for one in found)


def says(result, code, /, **figures):
    """Whether a result's summary has this finding."""
    return holds(of_kind(result.findings, *IN_SUMMARY), code, **figures)


def warns(result, code, /, **figures):
    """Whether a result's warnings have this finding."""
    return holds(of_kind(result.findings, "warning"), code, **figures)


def warning_codes(result):
    """Return the codes of a result's warnings, in order."""
    return [finding.code for finding in of_kind(result.findings, "warning")]


def json_codes(plain, level):
    """Return the codes of one level, from what ``--json`` prints."""
    return [finding["code"] for finding in plain["findings"] if finding["level"] == level]
