"""Election tables as offices publish them."""

import re

import numpy as np
import polars as pl
import pytest
from helpers import holds, refused, says, shared, values, warning_codes, warns

from census_rla import elections

RNG = np.random.default_rng(0)
PARTIES = ["Ash", "Birch", "Cedar", "Elm", "Fir", "Oak"]
VOTES = pl.DataFrame({name: RNG.integers(20, 400 - 50 * i, 40) for i, name in enumerate(PARTIES)})
WIDE = VOTES.select(
    pl.format("b{}", pl.int_range(40)).alias("batch"), pl.all(), invalid=pl.int_range(40) % 4
)
RULE = {"seats": 12}
VALID = pl.sum_horizontal(PARTIES)


def votes(batches, **options):
    found = elections.results(batches=batches, **RULE | options)
    assert dict(found.parties.select("party", "votes").rows()) == VOTES.sum().row(0, named=True)
    return values(found, "ballots-tallied")["ballots"]


BALLOTS = int(VOTES.sum().sum_horizontal()[0]) + 60


@pytest.mark.parametrize(
    "extra",
    [
        {"Registered Voters": 2000 + pl.int_range(40) ** 2},
        {"Under Votes": pl.int_range(40) % 9},
        {"x": pl.int_range(40) + 1},
        {"x": pl.int_range(40) / 10},
        {"x": VALID, "y, z": pl.int_range(40) ** 2},
    ],
)
@pytest.mark.one_in(2)
def test_a_column_that_is_no_party(extra):
    table = WIDE.select("batch", "invalid", *PARTIES, **extra)
    with refused("columns-not-parties") as caught:
        votes(table)
    assert votes(table, ignore=re.search('--ignore "(.*?)"', str(caught.value))[1]) == BALLOTS
    name = next(iter(extra))
    if table[name].dtype.is_integer():
        insisted = elections.results(
            batches=table, parties=pl.DataFrame({"party": list(extra)}), **RULE
        )
        assert name in values(insisted, "parties-read")["names"]


@pytest.mark.parametrize("code", [pl.int_range(40) + 7000, pl.int_range(40) // 8 * 310 + 500])
def test_a_column_whose_figures_look_like_codes(code):
    table = WIDE.select("batch", "invalid", *PARTIES, x=code)
    (warning,) = elections.results(batches=table, **RULE).warnings
    assert votes(table, ignore=re.search('--ignore "(.*?)"', warning)[1]) == BALLOTS


def test_ignoring_a_column_that_is_not_there():
    with refused("ignored-column-unknown", names=["Oaks"]):
        votes(WIDE, ignore="Oaks")


@pytest.mark.slow
def test_other_forms(tmp_path):
    with_ballots = WIDE.with_columns(ballots=VALID + pl.col("invalid"))
    long = WIDE.unpivot(index="batch", variable_name="party", value_name="votes")
    assert votes(with_ballots) == votes(with_ballots.drop("invalid")) == votes(long) == BALLOTS
    assert votes(WIDE.drop("invalid")) == BALLOTS - 60
    numbered = WIDE.with_columns(batch=(1 + pl.int_range(40) / 10).round(1))
    numbered.write_excel(tmp_path / "b.xlsx")
    numbered.write_csv(tmp_path / "b.csv")
    sources = numbered, tmp_path / "b.xlsx", tmp_path / "b.csv"
    drawn = [elections.draw(batches=s, **RULE, seed="1", size=9).to_dict() for s in sources]
    assert drawn[0] == drawn[1] == drawn[2]
    with refused("batch-party-repeated", count=2):
        votes(pl.concat([long, long.head(1)]))
    with refused("batch-does-not-add-up", count=40):
        votes(with_ballots.with_columns(pl.col("ballots") - 1))


def test_a_slip_in_the_long_form_is_pointed_out():
    long = pl.DataFrame(
        {"batch": [1, 1, 2, 2], "party": ["Cedar", "Oak", "Cedar.", "Oak"], "votes": [9, 5, 8, 7]}
    )
    assert warning_codes(elections.results(batches=long, seats=3))[0] == "party-may-be-misspelled"
    with refused("text-empty", column="party"):
        elections.results(batches=long.with_columns(party=None), seats=3)


def test_empty_cells_are_lists_that_did_not_stand():
    table = WIDE.with_columns(Oak=pl.when(pl.int_range(40) > 5).then("Oak"))
    options = {"batches": table, "seed": "1", **RULE}
    assert elections.audit(**options, recount=table).confirmed
    long = table.unpivot(index="batch", variable_name="party", value_name="votes").drop_nulls()
    assert elections.audit(**options, recount=long).confirmed
    with refused("recount-figure-missing", count=40):
        elections.audit(**options, recount=table.with_columns(Ash=None))


def test_nested_totals():
    parts = [WIDE[:15], WIDE[15:]]
    sums = [part.sum().with_columns(batch=pl.lit(name)) for part, name in zip(parts, "NS")]
    with refused("row-is-subtotal", count=2):
        votes(pl.concat([parts[0], sums[0], parts[1], sums[1]]))


@pytest.mark.parametrize(("yes", "seats"), [(51, [1, 0]), (50, [0, 0])])
def test_a_majority_is_more_than_half(yes, seats):
    table = pl.DataFrame({"batch": [1], "Yes": [yes], "No": [100 - yes]})
    options = {"batches": table, "contest": "supermajority", "threshold": "1/2"}
    assert elections.results(**options).parties["seats"].to_list() == seats
    other = table.with_columns(Yes=101 - yes, No=yes - 1)
    assert elections.audit(**options, recount=table, seed="1").confirmed
    assert not elections.audit(**options, recount=other, seed="1").confirmed


def test_a_party_without_votes_gets_no_seat():
    table = pl.DataFrame({"batch": [1, 2], "A": [150, 110], "Nil": [0, 0], "C": [60, 30]})
    options = {"batches": table, "seats": 4, "method": "huntington-hill"}
    assert elections.results(**options).parties["seats"].to_list() == [3, 0, 1]
    assert elections.audit(**options, recount=table, seed="1").confirmed
    moved = table.with_columns(A=pl.col("A") - 1, Nil=1)
    assert not elections.audit(**options, recount=moved, seed="1").confirmed


def test_the_knesset_as_published():
    folder, rule = shared("knesset"), {"seats": 120, "threshold": 0.0325}
    options = rule | {
        "batches": folder / "k24_as_published.csv",
        "column": {"batch": "ברזל", "invalid": "פסולים"},
    }
    with refused("columns-not-parties") as caught:
        elections.results(**options)
    found = elections.results(**options, ignore=re.search('--ignore "(.*?)"', str(caught.value))[1])
    assert says(found, "ballots-tallied", ballots=4_436_365)
    tidied = elections.results(**rule, batches=folder / "k24_batches.csv")
    assert found.parties.drop("party").equals(tidied.parties.drop("party"))


def test_a_steady_party_is_read_with_a_warning():
    number = pl.int_range(40, eager=True)
    batches = pl.DataFrame({"batch": number, "X": 70 + number, "Y": 55, "Z": 9 + number % 3})
    found = elections.results(batches=batches, seats=7)
    assert found.parties["votes"].to_list() == [3580, 2200, 399]
    assert holds(found.findings[1:2], "party-looks-odd", names=["X", "Y"])
    assert warns(found, "column-looks-odd", finding=found.findings[1])
    listed = pl.DataFrame({"party": ["X", "Y", "Z"]})
    assert not elections.results(batches=batches, parties=listed, seats=7).warnings
    for start in (0, 1):
        with refused("columns-not-parties", kinds={"code": ["W"]}):
            elections.results(batches=batches.with_columns(W=start + number), seats=7)
