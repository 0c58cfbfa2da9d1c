"""Missing and extra ballots, empty boxes, relaxed claims and the election's commitment."""

import itertools
import json
from functools import partial

import numpy as np
import polars as pl
import pytest
from helpers import at_most, codes, refused, values

from census_rla import elections
from census_rla.core.sampling.draws import batch_order

PLURALITY = {"contest": "plurality"}


def boxes(count, **votes):
    return pl.DataFrame({"batch": [f"b{i}" for i in range(count)]}).with_columns(invalid=0, **votes)


def audit(reported, true, size, **options):
    fetch = elections.draw(batches=reported, size=size, **options).fetch
    recount = true.join(fetch, on="batch", how="semi")
    return elections.audit(batches=reported, recount=recount, **options)


def test_relaxing_one_claim_keeps_the_others():
    reported, true = boxes(60, A=500, B=405, C=95), boxes(60, A=540, B=440, C=20)
    names = [
        set(elections.results(batches=reported, seats=10, **relax).assertions["name"])
        for relax in ({}, {"relax": "A->B"}, {"relax": "C->A"})
    ]
    assert names[0] == names[1] == names[2] | {"C → A"}
    assert not audit(reported, true, 59, seats=10, relax="A->B", seed=1).confirmed


@pytest.mark.parametrize("test", ["batchcomp", "alpha-batch"])
@pytest.mark.parametrize("size", [50, 60])
@pytest.mark.one_in(5)
def test_missing_ballots_count_as_the_worst(test, size):
    reported, found = boxes(60, A=55, B=45), boxes(60, A=45, B=35)
    options = PLURALITY | {"test": test, "seed": 1}
    worst = audit(reported, found, size, **options)
    assert worst.risk == audit(reported, boxes(60, A=45, B=55), size, **options).risk == 1
    one = [boxes(60, A=54, B=45), boxes(60, A=54, B=46)]
    assert len({audit(reported, true, size, **options).risk for true in one}) == 1
    lenient = audit(reported, found, 60, **options, missing_ballots="invalid")
    assert lenient.confirmed
    assert values(lenient, "missing-ballots-as-invalid") == {"count": 1200}


def test_an_extra_ballot_adds_its_assorter_less_a_half():
    """One more ballot for B lowers the sum by ½, as one of A's turning out invalid does."""
    reported, options = boxes(60, A=55, B=45), PLURALITY | {"seed": 1}
    extra = audit(reported, boxes(60, A=55, B=46), 30, **options)
    spoiled = boxes(60, A=54, B=45).with_columns(invalid=1)
    assert extra.risk == pytest.approx(audit(reported, spoiled, 30, **options).risk)
    assert extra.risk < 0.1
    assert values(extra, "ballots-extra")["count"] == 30
    full = audit(reported, boxes(60, A=55, B=56), 60, **options)
    assert (full.full_recount, full.risk) == (True, 1)
    assert full.parties["recount_votes"].to_list() == [3300, 3360]


def test_a_value_below_zero_needs_a_full_recount():
    reported, options = boxes(60, A=70, B=30), PLURALITY | {"seed": 1}
    last = elections.draw(batches=reported, size=40, **options).fetch["batch"][-1]
    stuffed = reported.with_columns(B=30 + 200 * (pl.col("batch") == last))
    assert audit(reported, stuffed, 39, **options).confirmed
    found = audit(reported, stuffed, 40, **options)
    assert (found.risk, len(found.fetch)) == (1, 20)
    assert values(found, "fetch-full-recount")["count"] == 20
    assert values(found, "extra-ballots-beyond-test") == {"count": 1}
    assert audit(reported, stuffed, 60, **options).confirmed


@pytest.mark.slow
def test_extra_and_missing_ballots_keep_the_risk_limit():
    """The true winner is B, by extra ballots in some boxes and lost ones in others."""
    reported, runs = boxes(40, A=55, B=45), 40
    kind = pl.int_range(pl.len()) % 10
    found = reported.with_columns(
        A=pl.when(kind == 1).then(25).otherwise(55), B=pl.when(kind == 0).then(85).otherwise(45)
    )
    options = PLURALITY | {"risk_limit": 0.2}
    names, confirmed = reported["batch"].sort(), 0
    for seed in range(runs):
        drawn = names[batch_order(str(seed), np.full(40, 100))[:30]]
        recount = found.filter(pl.col("batch").is_in(drawn.implode()))
        result = elections.audit(batches=reported, recount=recount, **options, seed=seed)
        confirmed += result.confirmed
        assert result.used == 30
    assert at_most(confirmed, runs, 0.2)


@pytest.mark.parametrize("test", ["batchcomp", "alpha"])
def test_a_box_reported_as_empty_is_counted(test):
    late = pl.DataFrame({"batch": ["late"]}).with_columns(invalid=0, A=0, B=0)
    reported = pl.concat([boxes(2, A=3, B=2), late])
    options = PLURALITY | {"batches": reported, "seed": 1, "test": test}
    fetch = elections.draw(**options, size=10).fetch
    assert fetch.row(-1)[1:] == ("late", 0)
    counts = reported.head(2)
    if test == "alpha":
        votes = pl.int_range(pl.len(), dtype=pl.Int32) < 6
        counts = fetch.head(10).select("batch", invalid=0, A=votes, B=~votes)
        counts = counts.cast({pl.Boolean: pl.Int32})
    found = elections.audit(**options, recount=counts)
    assert (found.confirmed, found.full_recount) == (False, False)
    assert found.fetch["batch"].to_list() == ["late"]
    assert values(found, "empty-batches-uncounted") == {"names": ["late"]}
    for ballots, confirmed in ((0, True), (9, False)):
        found = elections.audit(
            **options, recount=pl.concat([counts, late.with_columns(B=ballots)])
        )
        assert (found.confirmed, found.full_recount) == (confirmed, True)


def test_a_ballot_holds_one_vote():
    options = PLURALITY | {"batches": boxes(2, A=3, B=2), "seed": 1, "test": "alpha"}
    drawn = elections.draw(**options, size=1)
    assert "paper-is-true-record" in codes(drawn)
    with refused("ballot-with-several-votes", names=drawn.fetch["batch"].to_list()):
        elections.audit(**options, recount=drawn.fetch.select("batch", invalid=0, A=1, B=1))


@pytest.mark.slow
def test_the_advice_is_true():
    reported, options = boxes(60, A=55, B=45), PLURALITY | {"seed": 1}
    advised = set()
    for swing, size in itertools.product((0, 3, 45), (5, 10)):
        true = boxes(60, A=55 - swing, B=45 + swing)
        found = audit(reported, true, size, **options)
        first = elections.draw(batches=reported, size=size, **options).fetch
        rest = reported.join(found.fetch, on="batch", how="semi")
        recount = pl.concat([true.join(first, on="batch", how="semi"), rest])
        then = elections.audit(batches=reported, recount=recount, **options)
        will_do = "fetch-more-draws" in codes(found)
        assert will_do == (then.confirmed and not then.full_recount)
        advised.add(will_do)
    assert advised == {True, False}
    assert "full-recount-expected" in codes(elections.draw(batches=boxes(9, A=5, B=5), **options))


def test_the_commitment_binds_tallies_and_settings(tmp_path):
    reported, true = boxes(60, A=55, B=45), boxes(60, A=45, B=55)
    path = tmp_path / "commitment.json"
    options = PLURALITY | {"seed": 1, "commitment": path}
    fetch = elections.draw(batches=reported, size=25, **options).fetch
    recount, before = true.join(fetch, on="batch", how="semi"), path.read_bytes()
    drawn = pl.col("batch").is_in(fetch["batch"].implode())
    edited = reported.with_columns(A=pl.when(drawn).then(45).otherwise(63)).with_columns(
        B=100 - pl.col("A")
    )
    loose = elections.audit(batches=edited, recount=recount, **PLURALITY, seed=1)
    assert loose.risk < 0.1
    assert "tallies-not-committed" in codes(loose)
    policy = {"name": "missing_ballots", "now": "invalid", "before": "worst"}
    limit = {"name": "risk_limit", "now": 0.5, "before": 0.05}
    for changes, named in (
        ({"batches": edited}, ("election-tallies-changed", {})),
        ({"seed": 2}, ("election-seed-changed", {})),
        ({"missing_ballots": "invalid"}, ("election-setting-changed", policy)),
        ({"risk_limit": 0.5}, ("election-setting-changed", limit)),
    ):
        for command in (partial(elections.audit, recount=recount), elections.draw):
            with refused("election-not-as-committed") as caught:
                command(**options | {"batches": reported} | changes)
            (change,) = values(caught.value, "election-not-as-committed")["changes"]
            assert (change.code, change.values) == named
    resaved = reported.reverse().select("B", "invalid", "A", "batch")
    assert elections.audit(batches=resaved, recount=recount, **options).risk == 1
    assert (path.read_bytes(), json.loads(before)["format"]) == (before, 2)
