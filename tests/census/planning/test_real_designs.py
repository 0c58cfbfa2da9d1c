"""Plans for a budget, for areas drawn by size, and against a second count."""

import polars as pl
import pytest
from helpers import ROOT, WORLD, at_most, said, world

from census_rla import InputError, plan, simulate

CENSUS, WRONG = world()
PIVOTAL = {"design": "cluster", "selection": "pivotal", "cap_areas": True}
DESIGNS = [{}, {"design": "stratified"}, PIVOTAL]


def totals(households):
    return households.group_by("area", "district").agg(pl.sum("residents")).sort("area")


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.slow
def test_a_replay_confirms_right_seats_and_seldom_wrong_ones(design):
    options = WORLD | design | {"census": CENSUS, "runs": 200, "size": 1500}
    right, wrong = (plan(**options, truth=truth) for truth in (CENSUS, WRONG))
    assert (right.power, right.exact, right.wrong) == (1, 2, 0)
    assert at_most(wrong.power * 200, 200, 0.05)
    assert at_most(wrong.wrong * 200, 200, 0.05)
    assert "The truth has other seats" in said(wrong)


def test_false_claims_that_are_confirmed_are_counted():
    # With so high a limit, and a truth that is a tie, false claims are confirmed now and then.
    tied = CENSUS.with_columns(residents=pl.when(pl.col("household_id") < 200).then(0).otherwise(3))
    found = plan(census=CENSUS, truth=tied, **WORLD, size=40, risk_limit=0.5, runs=400)
    assert found.wrong > 0
    assert at_most(found.wrong * 400, 400, 0.5)


@pytest.mark.parametrize("command", [plan, simulate])
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.one_in(2)
def test_a_truth_that_lacks_units_is_refused(command, design):
    with pytest.raises(InputError, match=r"lacks (10 households|1 area) "):
        command(census=CENSUS, truth=CENSUS.slice(10), **WORLD | design)


def test_area_totals_have_a_budget_in_areas():
    found = plan(census=totals(CENSUS), **WORLD | PIVOTAL, size=150, runs=50)
    assert (found.areas, found.households) == (150, None)
    assert found.districts.select("seats_low", "seats_high").rows() == [(2, 2), (1, 1)]
    points = simulate(census=totals(CENSUS), truth=totals(WRONG), **WORLD | PIVOTAL, runs=20).points
    assert points["areas"].min() > 0
    assert at_most(points["wrong"].max() * 20, 20, 0.05)


def test_a_small_district_gets_more_than_its_share():
    district = ["Large"] * 2000 + ["Middle"] * 900 + ["Small"] * 100
    census = pl.DataFrame({"area": range(3000), "district": district, "residents": 100})
    rule = {"gmax": 6, "seats": 30, "method": "sainte-lague"}
    strata = plan(census=census, **rule | PIVOTAL, size=600, runs=20).strata
    rate = dict(strata.select("stratum", pl.col("areas") / pl.col("listed")).rows())
    assert rate["Small"] > 0.5 * 600 / 3000
    assert strata["areas"].sum() == 600


@pytest.mark.slow
def test_common_errors_bring_advice_against_the_simple_design():
    options = {
        "config": ROOT / "examples/cyprus/audit.toml",
        "gmax": 6,
        "over_gmax": "cap",
        "runs": 100,
    }
    found = plan(**options, nonresponse_rate=0.05, size=12_000)
    assert found.recommended["design"] == "stratified"
    assert found.recommended["power"] > found.power + 0.2
    assert "Use --design stratified" in said(found)


def test_areas_drawn_by_size_from_district_totals_alone():
    totals = pl.DataFrame({"district": ["A", "B"], "population": [6000, 5400]})
    found = plan(districts=totals, **WORLD | PIVOTAL, area_size=10, size=2000, runs=20)
    assert found.power == 1
