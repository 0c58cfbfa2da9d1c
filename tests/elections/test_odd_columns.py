"""Columns that are no party, found by their figures in whatever language."""

import os
import re
import shlex
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from helpers import codes, refused, values

from census_rla import InputError, elections

RNG = np.random.default_rng(3)
# No party has a majority in every batch.
VOTES = pl.DataFrame(RNG.integers([90, 80, 40, 5], [200, 190, 120, 30], (40, 4)), list("PQRS"))
VOTES = VOTES.with_columns(invalid=RNG.integers(0, 9, 40), batch=pl.format("b{}", pl.int_range(40)))
ALL = pl.sum_horizontal(*"PQRS", "invalid")
ROLL = ALL + RNG.integers(0, 300, 40)


def doubted(rows):
    found = elections.results(batches=rows, seats=5)
    return values(found, "party-looks-odd")["names"] if "party-looks-odd" in codes(found) else []


@pytest.mark.parametrize("rows", [4, 40])
@pytest.mark.parametrize(
    "extra",
    [
        {},
        {"X": pl.lit(9_175_132)},
        {"X": ROLL},
        {"X": ALL, "Y": ROLL + 400},
        {"X": pl.lit(9_175_132), "Y": ROLL},
    ],
    ids=lambda extra: "".join(extra),
)
def test_every_odd_column_is_named_and_no_party(extra, rows):
    table = VOTES.with_columns(**extra)
    # Among the parties, so that no sum stands next to its parts.
    table = table.select("P", *extra, pl.exclude("P", *extra))
    try:
        assert doubted(table[:rows]) == list(extra)
    except InputError as error:
        named = re.findall(r"\b[PQRSXY]\b", str(error))
        assert set(named) == set(extra)


def test_a_sum_of_some_columns_and_all_that_the_ballots_leave_out():
    assert doubted(VOTES.with_columns(X=pl.col("P") + pl.col("R"))) == ["X"]
    postal = RNG.integers(50, 150, 40)
    table = VOTES.select(X=ROLL + 900, Y=ALL, Z=postal).hstack(VOTES)
    assert doubted(table) == ["X", "Y", "Z"]


def test_a_refusal_names_the_odd_columns_too():
    table = VOTES.with_columns(
        pl.lit(9_175_132).alias("X"), VOTES["S"].reverse().alias("voto nulo")
    )
    with refused("columns-not-parties", kinds={"invalid": ["voto nulo"]}) as caught:
        doubted(table)
    assert values(caught.value, "party-looks-odd")["names"] == ["X"]


def test_readrs_row_numbers_are_no_party():
    table = pl.DataFrame({"...1": np.cumsum(RNG.integers(1, 9, 40))}).hstack(VOTES)
    found = elections.results(batches=table, seats=5)
    assert (found.parties["party"].sort().to_list(), found.warnings) == (list("PQRS"), ())


@pytest.mark.skipif(os.name == "nt", reason="splits as a POSIX shell does")
@pytest.mark.parametrize("names", [("בזב", "פסולים"), ("registered ناخب", "invalid")])
def test_a_printed_remedy_runs_when_pasted(cli, names):
    VOTES.with_columns(ROLL.alias(names[0])).rename({"invalid": names[1]}).write_csv("b.csv")
    command = ["election", "results", "--batches", "b.csv", "--seats", 5, "--json"]
    remedy = re.search(r"Add (--ignore.*?)\. If", cli(*command).err)[1]
    assert not re.search("[\u2066-\u2069]", remedy)
    marked = re.sub('"(.*?)"', '"\u2068\\1\u2069"', remedy)  # as release 0.4.0 printed it
    for pasted in (remedy, marked):
        parties = cli(*command, *shlex.split(pasted)).json["parties"]
        assert {row["party"]: row["votes"] for row in parties} == {
            p: VOTES[p].sum() for p in "PQRS"
        }


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
@pytest.mark.parametrize("command", [["results"], ["draw", "--seed", "12345678901234567890"]])
def test_800_parties_in_3_gb(tmp_path, command):
    rng = np.random.default_rng(1)
    votes = pl.DataFrame(rng.poisson(rng.uniform(1, 60, 800), (200, 800)))
    votes.rename(lambda name: f"P{name[7:]}x").with_row_index("batch").write_csv(tmp_path / "b.csv")
    limited = ["sh", "-c", 'ulimit -v 3145728; exec "$@"', "sh", sys.executable, "-m", "census_rla"]
    flags = ["--batches", tmp_path / "b.csv", "--seats", "120"]
    ran = subprocess.run([*limited, "election", *command, *flags], capture_output=True, check=False)
    assert ran.returncode == 0, ran.stderr[-500:]


def test_an_electorate_beside_the_turnout_or_with_a_postal_batch():
    table = VOTES.select("P", X=ROLL + 100, Y=ALL).hstack(VOTES.drop("P", "invalid"))
    assert doubted(table) == ["X", "Y"]
    assert doubted(VOTES.with_columns(X=ROLL * (pl.int_range(40) != 7))) == ["X"]
    assert doubted(VOTES.with_columns((7 * pl.int_range(40)).alias("...2"))) == ["...2"]
