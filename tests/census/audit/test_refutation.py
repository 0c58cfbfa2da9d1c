"""Refutation, as a user meets it. In the world of these tests, A's second seat is truly B's."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import WORLD, at_most, codes, commit, run, tables, values, visit, world

import census_rla
from census_rla.census.evidence import refutation

CENSUS = world()[0]
MISSED = (pl.col("district") == "B") & (pl.col("household_id") % 3 > 0)
TRUTH = CENSUS.with_columns(pl.col("residents") + MISSED)
DESIGNS = {
    "simple": {},
    "pivotal households": {"selection": "pivotal"},
    "stratified": {"design": "stratified"},
    "capped": {"design": "cluster", "cap_areas": True},
    "bounded": {"design": "cluster", "max_area_error": 1},
}


def sampled(truth, options, seed=0):
    key = "area" if options.get("design") == "cluster" else "household_id"
    units = truth[key].unique().sort()
    return truth.filter(pl.col(key).is_in(units.sample(fraction=0.6, seed=seed).implode()))


def audit(pes, **options):
    return census_rla.report(census=CENSUS, pes=pes, **WORLD | options)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.one_in(5)
def test_every_design_has_three_outcomes(name):
    options = DESIGNS[name]
    report = audit(sampled(TRUTH, options), **options)
    assert (report.outcome, report.confirmed) == ("refuted", False)
    assert [(c["donor"], c["recipient"]) for c in report.refutation["claims"]] == [("A", "B")]
    assert report.refutation["risk"] <= report.refutation["claims"][0]["risk"] <= 0.05
    assert codes(report)[:2] == ["seats-refuted", "pairs-refuted"]
    assert (report.districts["refutation_risk"] <= 0.05).all()
    right = audit(sampled(CENSUS, options), **options)
    assert (right.outcome, right.refutation) == ("confirmed", {"risk": 1, "claims": []})
    empty = audit(TRUTH.clear(), **options)
    assert (empty.outcome, empty.refutation["risk"], codes(empty)[0]) == (
        "undecided",
        1,
        "seats-undecided",
    )


@pytest.mark.parametrize(
    "options",
    [
        {"selection": "systematic"},
        {"design": "cluster"},
        {"design": "cluster", "max_area_error": 0.1},
    ],
)
def test_without_a_guarantee_there_is_no_refutation(options):
    report = audit(sampled(TRUTH, options), **options)
    assert (report.outcome, report.refutation) == ("undecided", None)


def test_it_is_about_the_exact_seats_whatever_the_tolerance():
    exact, within = (audit(sampled(TRUTH, {}), tolerance=k) for k in (0, 1))
    assert (within.outcome, within.refutation) == ("confirmed", exact.refutation)
    assert codes(within)[:2] == ["seats-confirmed", "exact-seats-refuted"]


@pytest.mark.parametrize("policy", ["zero", "worst", "census"])
@pytest.mark.parametrize("name", ["simple", "stratified", "capped"])
@pytest.mark.one_in(5)
def test_households_that_do_not_respond_refute_nothing(name, policy):
    """Counted as empty, the silent would give B the seat."""
    silent = CENSUS.with_columns(
        pl.when(~pl.col("household_id").is_between(0, 700)).then("residents")
    )
    report = audit(sampled(silent, DESIGNS[name]), **DESIGNS[name], nonresponse=policy)
    assert report.refutation["risk"] == 1


@pytest.mark.parametrize("name", ["simple", "stratified"])
def test_nor_do_households_outside_the_frame(name):
    frame = CENSUS.filter(pl.col("household_id") > 700)
    report = audit(frame, frame=frame.drop("residents"), **DESIGNS[name])
    assert (report.risk, report.refutation["risk"]) == (1, 1)


def test_a_refuted_report_in_every_view(cli):
    CENSUS.write_parquet("census.parquet")
    sampled(TRUTH, {}).write_parquet("pes.parquet")
    flags = [
        "--census",
        "census.parquet",
        "--pes",
        "pes.parquet",
        "--gmax",
        "6",
        "--seats",
        "3",
        "--method",
        "dhondt",
    ]
    ran = cli("report", *flags, "--out", "r.html", "--out", "r.json", "--out", "csv")
    assert (ran.code, ran.text.split()[0]) == (0, "REFUTED:")
    assert "At stake: in a refuted pair" in ran.text
    assert cli("report", *flags, "--fail-above", 0.05).code == 1
    assert (review := cli("report", *flags, "--district", "B").text).startswith("B is at stake")
    assert "(enough)" in review
    assert 'id="refuted"' in Path("r.html").read_text(encoding="utf-8")
    assert ("outcome", "refuted") in pl.read_csv("csv/settings.csv").rows()
    assert census_rla.verify("r.json").verified


def test_of_many_claims_the_doubtful_ones_are_tested(monkeypatch):
    census = tables([f"D{s}" for s in range(12)], np.arange(900, 3300, 200))[0]
    grown = pl.col("residents") + ((pl.col("district") == "D3") & (pl.col("household_id") % 3 > 0))
    pes = census.with_columns(grown).sample(3000, seed=0)
    every = run(census, pes, seats=40).refutation
    monkeypatch.setattr(refutation, "MOST_CLAIMS", 20)
    some = run(census, pes, seats=40).refutation
    assert every["risk"] <= some["risk"] == pytest.approx(every["risk"], rel=1e-3)
    assert some["claims"] == every["claims"] != []


@pytest.mark.parametrize("name", ["simple", "capped", "stratified"])
@pytest.mark.slow
def test_a_next_round_aims_at_what_the_sample_points_to(tmp_path, name):
    """Of the first rounds that point to other seats, most are refuted after the advised round."""
    options = DESIGNS[name]
    aimed = refuted = 0
    for seed in range(8):
        folder = tmp_path / str(seed)
        size = 64 if "cap_areas" in options else 90
        config, drawn = commit(
            folder, CENSUS, size, f"a seed that is long enough {seed}", **options
        )
        visit(TRUTH, drawn).write_csv(folder / "field/pes.csv")
        first = census_rla.report(config=config)
        if first.next_round["aim"] == "refute":
            assert values(first, "next-round-refuting")["name"] == "A → B"
            files = census_rla.sample(config=config, next_round=True).files
            second = census_rla.report(config=config, pes=visit(TRUTH, pl.read_csv(files["list"])))
            aimed += 1
            refuted += second.outcome == "refuted"
    assert aimed >= 2
    assert refuted > aimed / 2


@pytest.mark.parametrize("name", ["stratified", "capped", "simple"])
@pytest.mark.slow
def test_simulate_and_plan_give_the_chance_of_a_refutation(name):
    options = WORLD | DESIGNS[name] | {"census": CENSUS, "runs": 100}
    points = census_rla.simulate(**options, truth=TRUTH, shares=[0.005, 0.7]).points
    assert (points["confirmed"] + points["refuted"] + points["undecided"]).round(9).to_list() == [
        1,
        1,
    ]
    assert points["refuted"][0] < 0.1 < 0.9 < points["refuted"][1]
    assert census_rla.plan(**options, truth=CENSUS, size=600).refuting is None
    refuting = census_rla.plan(**options, truth=TRUTH, size=600).refuting
    key = "area" if refuting["areas"] else "household_id"
    units = TRUTH.select(key, "district").unique().sort(key)
    real = 0
    for seed in range(12):
        drawn = units.sample(fraction=1, shuffle=True, seed=seed)
        size = refuting["areas"] or refuting["households"]
        drawn = drawn.head(size) if name == "simple" else drawn.group_by("district").head(size // 2)
        real += audit(visit(TRUTH, drawn), **DESIGNS[name]).outcome == "refuted"
    assert refuting["power"] >= 0.7
    assert real >= 7


@pytest.mark.parametrize("name", ["simple", "stratified", "capped"])
@pytest.mark.one_in(2)
def test_simulated_ties_are_seldom_refuted(name):
    """With a person fewer in 600 of A's households, both districts have 5,400."""
    fewer = (pl.col("district") == "A") & (pl.col("area") % 10 < 3)
    tied = CENSUS.with_columns(pl.col("residents") - fewer)
    options = WORLD | DESIGNS[name] | {"census": CENSUS, "runs": 400, "risk_limit": 0.5}
    refuted = census_rla.simulate(**options, truth=tied, shares=[0.3]).points["refuted"][0]
    assert refuted > 0
    assert at_most(round(400 * refuted), 400, 0.5)
