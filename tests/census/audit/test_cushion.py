"""The cushion: the most people that can come off a margin with its claim still confirmed."""

import math

import numpy as np
import polars as pl
import pytest
from helpers import at_most, model, run, tables

from census_rla.census.evidence.sequential import Draws
from census_rla.core.arrays import risk_from
from census_rla.core.risk.fast.cushion import cushions

CENSUS, PES = tables(sizes=(3000, 1900, 1100), sampled=900)


@pytest.mark.parametrize("method", ["dhondt", "huntington-hill"])
@pytest.mark.slow
def test_the_sequential_test_on_a_smaller_margin(method):
    """A smaller constant for the district that weighs most takes that many people off."""
    found = run(CENSUS, PES, method=method)
    for claim in found.assertions.filter(pl.col("cushion") > 0).sort("people").head(3).to_dicts():
        donor_heavier = claim["donor_seat"] < claim["recipient_seat"]
        name, sign = (claim["donor"], -1) if donor_heavier else (claim["recipient"], 1)
        for more, confirmed in ((0, True), (1, False)):
            shifted = found.districts.select(
                "district", constant=(pl.col("district") == name) * sign * (claim["cushion"] + more)
            )
            again = run(CENSUS, PES, method=method, districts=shifted).assertions
            keys = {key: claim[key] for key in ("name", "donor_seat", "recipient_seat")}
            assert all((risk <= 0.05) == confirmed for risk in again.filter(**keys)["risk"])
    assert found.cushion == found.assertions["cushion"].min() == found.districts["cushion"].min()


@pytest.mark.parametrize("design", ["simple", "stratified"])
def test_a_full_recount_leaves_all_but_the_last_person(design):
    found = run(CENSUS, CENSUS, design=design)
    assert (found.assertions["cushion"] + 1).equals(found.assertions["people"], check_names=False)
    for claim in found.assertions.to_dicts():
        heaviest = 1 / min(claim["donor_seat"], claim["recipient_seat"])
        assert claim["people"] == math.ceil(round(claim["margin"] / heaviest, 6))


def test_only_confirmed_claims_have_a_cushion():
    found = run(CENSUS, PES.sample(60, seed=1), design="stratified")
    for table in (found.assertions, found.districts):
        assert table["cushion"].is_null().equals(table["risk"] > 0.05, check_names=False)
    assert found.cushion is None
    assert found.assertions["cushion"].count()


def test_the_search_agrees_with_counting_up():
    rng = np.random.default_rng(1)
    slopes, starts = rng.uniform(0.001, 2, (2, 200, 3)), rng.uniform(-5, 60, (200, 3))

    def evidence(rows, people):
        lines = (starts[rows] - slopes[0, rows] * people[:, None]).max(axis=1)
        return np.where(people < 5 * (rows % 4), np.inf, lines.clip(0))

    rows = np.arange(200)
    passing = np.array([risk_from(evidence(rows, np.full(200, k))) <= 0.05 for k in range(500)])
    found = cushions(evidence, evidence(rows, np.zeros(200)), np.full(200, 500.0), 0.05)
    assert np.nan_to_num(found, nan=-1).tolist() == (passing.sum(axis=0) - 1).tolist()


def test_the_sequential_cushion_covers_the_true_spare_people():
    """The census has 300 people to spare, and 180 of them are not there."""
    census = model(
        [(0, 3)] * 600 + [(1, 3)] * 500, gmax=3, seats=1, method="dhondt", risk_limit=0.2
    )[0]
    claim = census.allocation.claims().assertions()
    rng, found = np.random.default_rng(2), []
    for _ in range(300):
        position = 1 + np.flatnonzero(rng.permutation(1100)[:300] < 180)
        ones = np.ones(len(position))
        draws = Draws(census, 300, position, 0 * position, ones, ones)
        found.append(draws.cushions(claim, draws.log_evidence(claim))[0])
    assert at_most((np.array(found) >= 120).sum(), 300, 0.2)
    assert np.nanmedian(found) > 30


@pytest.mark.parametrize("runs", [150, pytest.param(2_500, marks=pytest.mark.slow)])
def test_the_cushion_where_errors_use_the_margin_up(runs):
    """A margin of 60 people has 55 to spare, among errors that add up to hundreds either way."""
    homes = [(0, 3)] * 50_020 + [(1, 3)] * 50_000
    census = model(homes, gmax=15, seats=1, method="dhondt", risk_limit=0.2)[0]
    claim = census.allocation.claims().assertions()
    errors = np.zeros(census.total)
    errors[:20_005] = [1, -1, 2, -2] * 5_000 + [1] * 5
    rng, found = np.random.default_rng(1), []
    for _ in range(runs):
        seen = errors[rng.choice(census.total, 10_000, replace=False)]
        at = np.flatnonzero(seen)
        draws = Draws(census, 10_000, at + 1, 0 * at, seen[at], seen[at])
        found.append(draws.cushions(claim, draws.log_evidence(claim))[0])
    too_large = (np.array(found) >= 55).sum()
    assert too_large
    assert at_most(too_large, runs, 0.2)
