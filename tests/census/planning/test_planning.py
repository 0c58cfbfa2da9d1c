"""``simulate`` and ``plan``, against the paper's figures and against real audits."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, at_most, shared
from scipy.stats import binom, binomtest

import census_rla

SMALL = {
    "districts": pl.DataFrame({"district": ["A", "B", "C"], "population": [9000, 5200, 2900]}),
    "gmax": 10,
    "seats": 7,
    "method": "sainte-lague",
}


@pytest.mark.slow
def test_the_papers_cyprus_figures():
    exact = census_rla.simulate(shares="0.0066,0.0087,0.01", disagreement=0).points
    assert exact["mean"].round(3).to_list() == [0.099, 0.047, 0.030]
    redrawn = census_rla.simulate(
        shares=[0.0072, 0.0099, 0.0115], disagreement=0.05, runs=2000
    ).points
    assert redrawn["median"][:2].to_list() == pytest.approx([0.1, 0.05], rel=0.1)
    assert redrawn["confirmed"][2] == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("design", ["simple", "stratified", "cluster"])
@pytest.mark.slow
def test_simulate_says_when_the_truth_has_other_seats(design):
    options = SMALL | {
        "design": design,
        "max_area_error": 0.9,
        "area_size": 10,
        "shares": [0.05, 0.3],
        "runs": 150,
    }
    right = census_rla.simulate(**options, missed=0.005, nonresponse_rate=0.005)
    assert (right.other_seats, right.warnings) == (0, ())
    assert right.points["confirmed"][1] > 0.9
    wrong = census_rla.simulate(**options, undercount=["B=0.24"])
    assert wrong.other_seats == 1
    assert "other seats" in wrong.warnings[0]
    assert all(at_most(share * 150, 150, 0.05) for share in wrong.points["confirmed"])
    assert census_rla.simulate(**options, undercount=["B=0.24"], tolerance=1).other_seats == 0


@pytest.mark.slow
def test_simulate_matches_reports_on_a_census_with_its_own_frame(tmp_path):
    errors = {"disagreement": 0.1, "nonresponse_rate": 0.02}
    risks = []
    for seed in range(25):
        made = census_rla.synthesize(
            **SMALL, **errors, missed=0.02, outside_frame=0.02, share=0.02, seed=seed, out=tmp_path
        )
        risks.append(census_rla.report(config=made.files["config"]).risk)
    point = census_rla.simulate(
        config=made.files["config"], **errors, shares=[0.02], runs=1000
    ).points.row(0, named=True)
    assert binomtest(int((np.array(risks) < point["median"]).sum()), 25).pvalue > 1e-3
    assert point["low"] < np.median(risks) < point["high"]


@pytest.mark.slow
def test_plots(cli):
    assert (
        cli("simulate", "--runs", 5, "--out", "p.png", "--out", "p.svg", "--out", "p.html").code
        == 0
    )
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "Synthetic" in Path("p.svg").read_text(encoding="utf-8")
    assert "data:image/svg+xml" in Path("p.html").read_text(encoding="utf-8")


def test_cyprus_plans_without_disagreement():
    plan = census_rla.plan(design="stratified", disagreement=0)
    assert plan.share <= 0.0044
    assert plan.simple["share"] == pytest.approx(0.0086, abs=1e-4)
    assert round(plan.floor, 4) == 0.0080
    size = plan.simple["households"]
    assert [census_rla.plan(disagreement=0, size=n).power for n in (size - 1, size)] == [0, 1]


@pytest.mark.slow
def test_cyprus_plans_with_five_percent_redrawn():
    plan = census_rla.plan(design="stratified", disagreement=0.05)
    assert plan.share <= 0.0088
    assert plan.power >= 0.8
    assert plan.simple["share"] == pytest.approx(0.0115, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["simple", "stratified", "cluster"])
def test_real_audits_confirm_as_often_as_the_plan_says(tmp_path, design):
    """Draw and audit fresh synthetic surveys. Those of half the size must fail the same bound."""
    test = {"design": design} | ({"max_area_error": 0.6} if design == "cluster" else {})
    errors = {"disagreement": 0.15} | ({"area_size": 30} if design == "cluster" else {})
    census_rla.plan(**SMALL, **test, **errors, power=0.9, runs=400, out=tmp_path / "plan.json")
    runs, confirmed, by_half = 30, 0, 0
    for seed in range(runs):
        world = census_rla.synthesize(
            **SMALL, **test, **errors, share=1, seed=seed, out=tmp_path / "world"
        ).files
        drawn = census_rla.sample(
            config=world["config"],
            plan=tmp_path / "plan.json",
            seed=f"a seed that is long enough {seed}",
            out=tmp_path / str(seed),
        ).files
        key = "area" if design == "cluster" else "household_id"
        pes = (
            pl.read_parquet(world["pes"])
            .drop("weight", strict=False)
            .join(pl.read_csv(drawn["list"]), on=key, how="semi")
        )
        confirmed += census_rla.report(config=drawn["config"], pes=pes).confirmed
        half = pes.filter(pl.col(key).is_in(pes[key].unique().sort().gather_every(2).implode()))
        by_half += census_rla.report(config=world["config"], pes=half).confirmed
    assert by_half < binom.ppf(0.01, runs, 0.9) <= confirmed


@pytest.mark.parametrize("design", ["simple", "stratified", "cluster"])
@pytest.mark.slow
def test_tiny_strata_and_empty_districts(design):
    totals = pl.DataFrame(
        {
            "district": list("ABCDE"),
            "population": [9000, 5200, 0, 2, 4],
            "households": [None, None, 0, 1, 2],
        }
    )
    plan = census_rla.plan(
        **SMALL | {"districts": totals}, design=design, max_area_error=0.5, area_size=20, runs=100
    )
    units = plan.strata["areas" if design == "cluster" else "households"]
    assert plan.power >= 0.8
    assert (units <= plan.strata["listed"]).all()
    assert (units >= plan.strata["listed"].clip(0, 2)).all()
    assert plan.households == plan.strata["households"].sum() < 3000


@pytest.mark.slow
def test_the_us_is_out_of_reach_exactly_but_not_to_one_seat(cli):
    ran = cli(
        "plan",
        "--config",
        ROOT / "examples" / "us" / "audit.toml",
        "--disagreement",
        0,
        "--out",
        "plan.json",
    )
    plan = json.loads(Path("plan.json").read_text())
    assert not plan["within_reach"]
    assert plan["assertions"][0]["name"] == "Minnesota → New York"
    assert 140_000 < plan["alternative"]["households"] < 161_000
    assert "--tolerance 1" in ran.text


def test_the_us_example_has_the_published_figures():
    published = pl.read_csv(shared("apportionments", "us_2020.csv"))
    example = pl.read_csv(ROOT / "examples" / "us" / "districts.csv")
    assert (example["population"] + example["constant"]).to_list() == published[
        "population"
    ].to_list()
    assert example["households"].sum() == 126_505_132


@pytest.mark.parametrize(("size", "exact"), [(161_000, 36), (1_265_051, 48)])
@pytest.mark.slow
def test_us_states_confirmed_without_disagreement(size, exact):
    options = {"config": ROOT / "examples" / "us" / "audit.toml", "disagreement": 0}
    unconfirmed = census_rla.plan(**options, size=size).districts.filter(confirmed=0)["district"]
    assert 50 - len(unconfirmed) == exact
    assert {"Minnesota", "New York"} <= set(unconfirmed)
    within_one = census_rla.simulate(**options, tolerance=1, shares=[size / 126_505_132])
    assert within_one.points["mean"][0] < (0.045 if exact == 36 else 1e-4)


@pytest.mark.parametrize("design", ["simple", "stratified", "cluster"])
@pytest.mark.one_in(9)
def test_a_review_asks_for_the_size_that_a_plan_gives(tmp_path, design):
    options = {"design": design, "disagreement": 0}
    if design == "cluster":
        options |= {"area_cap": 0.25, "area_size": 10, "omitted": 0}
    files = census_rla.synthesize(**SMALL, **options, share=0.003, out=tmp_path).files
    plan = census_rla.plan(config=files["config"], disagreement=0)
    districts = census_rla.report(config=files["config"]).districts
    if design == "simple":
        assert districts["households_needed"].max() == plan.households
    else:
        needed = districts["areas_needed" if plan.areas else "households_needed"].max()
        # The report keeps this sample's spread over the strata, where a plan chooses the best.
        assert 1 <= needed / (plan.areas or plan.households) < 2


def test_the_plan_for_cyprus_is_no_larger_than_the_papers_sample():
    assert census_rla.plan(disagreement=0).share < 0.0087
