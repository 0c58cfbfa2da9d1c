"""Stratified and cluster audits from end to end."""

import itertools

import polars as pl
import pytest
from helpers import (
    DIVISORS,
    ROOT,
    cause,
    figures,
    run,
    says,
    tables,
    warning_codes,
)

import census_rla

CYPRUS = {
    "config": ROOT / "examples" / "cyprus" / "audit.toml",
    "design": "stratified",
    "disagreement": 0,
}
CLUSTER = {"design": "cluster", "max_area_error": 0.3}


@pytest.fixture(scope="module")
def areas():
    """Return a census of 120 areas, and a PES of a third of them with ids of its own."""
    census = tables(sizes=(600, 380, 220))[0].with_columns(
        area=pl.col("household_id") // 10 - 87_000
    )
    pes = census.filter(pl.col("area") % 3 == 0)
    return census, pes.with_columns(
        pl.col("household_id") + 5000, pl.col("residents") + (pl.col("household_id") % 47 == 0)
    )


def test_cyprus_by_district(tmp_path):
    made = census_rla.synthesize(**CYPRUS, share=0.01, out=tmp_path)
    assert census_rla.report(config=made.files["config"]).risk <= 0.028
    shares = {
        "Nicosia": 0.0027,
        "Famagusta": 0.0041,
        "Larnaca": 0.0084,
        "Limassol": 0.0038,
        "Paphos": 0.0047,
    }
    made = census_rla.synthesize(**CYPRUS, share=shares, out=tmp_path)
    report = census_rla.report(config=made.files["config"], expected_disagreement=0)
    assert report.risk <= 0.05
    assert not report.warnings


@pytest.mark.parametrize(
    ("method", "policy"),
    list(zip([*DIVISORS, "hamilton"], itertools.cycle(["zero", "worst", "census"]))),
)
@pytest.mark.parametrize("design", ["stratified", "cluster"])
@pytest.mark.one_in(15)
def test_every_rule_and_policy(areas, design, method, policy):
    census, _ = areas
    pes = (
        census.filter(pl.col("area") % 3 > 0) if design == "cluster" else census.sample(800, seed=1)
    )
    pes = pes.with_columns(residents=pl.when(pl.int_range(pl.len()) != 9).then("residents"))
    options = CLUSTER | {"design": design, "method": method, "nonresponse": policy, "seats": 6}
    assert run(census, pes, **options).risk < 0.05
    fewer = pes.with_columns(pl.col("residents") // (1 + 2 * (pl.col("district") == "North")))
    assert run(census, fewer, **options | {"max_area_error": 1}).risk > 0.5


def test_certain_units_are_subtracted_exactly(census, pes):
    """A fully counted district acts as a constant, and households outside the frame as empty."""
    west = pl.col("district") == "West"
    recount = census.filter(west).with_columns(residents=(pl.col("residents") + 1).clip(0, 3))
    counted = run(census, pl.concat([pes.filter(~west), recount]), design="stratified")
    constants = pl.DataFrame(
        {"district": ["North", "South", "West"], "constant": [0, 0, recount["residents"].sum()]}
    )
    known = run(census.filter(~west), pes.filter(~west), design="stratified", districts=constants)
    assert counted.assertions["risk"].to_list() == pytest.approx(
        known.assertions["risk"].to_list(), rel=1e-9
    )

    gone = census.join(pes, on="household_id", how="anti").head(8)
    rest = census.join(gone, on="household_id", how="anti")
    options = {"design": "stratified", "expected_disagreement": 0}
    assert run(census, pes, frame=rest, **options).risk == pytest.approx(
        run(rest, pes, **options).risk, rel=1e-9
    )


def test_weights_never_enter_the_risk(census, pes):
    weighted = run(census, pes.with_columns(weight=50.0), design="stratified")
    assert weighted.risk == run(census, pes, design="stratified").risk
    assert warning_codes(weighted)[0] == "weights-unlike-rates"


def test_probabilities_must_fit_the_selection(census, pes):
    options = {"design": "stratified", "selection": "poisson"}
    cause("probabilities-needed", census, pes, **options)
    assert 0 < run(census, pes, frame=census.with_columns(probability=0.25), **options).risk < 1
    frame = census.with_columns(probability=0.7)
    found = cause("design-contradicted", census, pes, frame=frame, **options)
    assert found["sign"].code == "size-unlike-probabilities"
    frame = census.with_columns(probability=25)
    assert cause("value-above-range", census, pes, frame=frame, **options)["limit"] == 1
    varied = census.with_columns(probability=0.2 + 0.1 * (pl.col("household_id") % 2))
    cause("probabilities-differ-under-srs", census, pes, frame=varied, design="stratified")
    cause("chances-unequal", census, pes, frame=varied, selection="poisson")
    cause(
        "probabilities-miss-size",
        census,
        pes,
        frame=varied,
        design="stratified",
        selection="conditional-poisson",
    )


def test_only_area_totals_matter(areas):
    census, pes = areas
    report = run(census, pes, **CLUSTER)
    assert 0 < report.risk < 1
    assert warning_codes(report)[0] == "area-list-assumed"
    people = [t.select(pl.exclude("residents").repeat_by("residents").explode()) for t in areas]
    assert figures(run(*people, rows="persons", **CLUSTER)) == figures(report)
    missed = pes.head(1).with_columns(pl.col("household_id") + 9000)
    assert (
        run(census, pl.concat([pes, missed]), **CLUSTER).assertions["risk"].to_list()
        != report.assertions["risk"].to_list()
    )


@pytest.mark.slow
def test_the_areas_table(areas):
    census, pes = areas
    listed = (
        census.select("area", "district").unique().with_columns(sampled=pl.col("area") % 3 == 0)
    )
    report = run(census, pes, areas=listed, **CLUSTER)
    assert (report.risk, report.warnings) == (run(census, pes, **CLUSTER).risk, ())

    absent = run(census, pes.slice(10), areas=listed, **CLUSTER)
    assert absent.risk > report.risk
    empty = pes.with_columns(pl.col("residents") * (pl.int_range(pl.len()) >= 10))
    vanished = run(census, empty, areas=listed, **CLUSTER)
    assert (vanished.risk, vanished.assertions["risk"].min()) == (1, 1)
    assert says(vanished, "area-bound-broken", count=1)

    found = pes.head(1).with_columns(pl.col("household_id") + 9000, area=pl.lit(7, pl.Int64))
    cause("area-not-in-frame", census, pl.concat([pes, found]), **CLUSTER)
    listed = pl.concat([listed, found.select("area", "district", sampled=True)])
    assert (
        run(census, pl.concat([pes, found]), areas=listed, **CLUSTER).districts["areas"].sum() == 41
    )
    cause("area-not-drawn", census, pes, areas=listed.with_columns(sampled=False), **CLUSTER)
    cause("area-in-several-places", census.with_columns(pl.col("area") % 30), pes, **CLUSTER)


def test_non_response_in_areas(areas):
    census, pes = areas
    absent = pes.with_columns(residents=pl.when(pl.int_range(pl.len()) != 4).then("residents"))
    cause("nonrespondent-not-linked", census, absent, nonresponse="census", **CLUSTER)
    worst = run(census, absent, nonresponse="worst", **CLUSTER).assertions["risk"]
    ends = [run(census, absent.fill_null(count), **CLUSTER).assertions["risk"] for count in (0, 6)]
    assert worst.to_list() == pytest.approx(list(map(max, *ends)))


@pytest.mark.parametrize(
    ("design", "selection", "obstacle", "reason"),
    [
        ("simple", "systematic", "risk-needs-setting", "selection-not-covered"),
        ("stratified", "other", "risk-never-calculable", "selection-not-covered"),
        ("cluster", "srs", "risk-needs-setting", "areas-unbounded"),
    ],
)
@pytest.mark.one_in(5)
def test_no_guarantee_still_gives_the_estimate(cli, areas, design, selection, obstacle, reason):
    areas[0].write_parquet("c.parquet")
    areas[1].with_columns(pl.col("household_id") - 5000).write_parquet("p.parquet")
    command = [
        "report",
        "--census",
        "c.parquet",
        "--pes",
        "p.parquet",
        "--gmax",
        6,
        "--seats",
        7,
        "--method",
        "dhondt",
        *["--design", design, "--selection", selection],
    ]
    ran = cli(*command, "--out", "r.html", "--out", "r.xlsx")
    assert ran.code == 0
    assert ran.out.startswith("UNDECIDED, with NO GUARANTEE")
    found = run("c.parquet", "p.parquet", design=design, selection=selection).findings[1]
    assert (found.code, [one.code for one in found.values["reasons"]]) == (obstacle, [reason])
    assert found.text in ran.text
    gated = cli(*command, "--json", "--fail-above", 1)
    assert (gated.code, gated.json["risk"]) == (1, None)
    assert {row["risk"] for row in gated.json["districts"] + gated.json["assertions"]} == {None}
    assert all(row["estimate"]["standard_error"] > 0 for row in gated.json["districts"])


@pytest.mark.slow
def test_synthetic_tables_have_the_errors_that_were_asked_for(tmp_path):
    totals = pl.DataFrame(
        {
            "district": ["A", "B", "C"],
            "population": [200_003, 100_001, 0],
            "households": [70_000, None, None],
        }
    )
    errors = {"disagreement": 0, "nonresponse_rate": 0.1, "missed": 0.02, "undercount": {"b": 0.05}}
    made = census_rla.synthesize(
        districts=totals,
        seats=5,
        method="dhondt",
        share=0.5,
        outside_frame=0.03,
        out=tmp_path,
        **errors,
    )
    census, frame, pes = (pl.read_parquet(made.files[name]) for name in ("census", "frame", "pes"))
    assert census.group_by("district").agg(pl.col("residents").sum()).sort("district")[
        "residents"
    ].to_list() == [200_003, 100_001]
    assert len(census.filter(district="A")) == 70_000
    assert len(frame.join(census, on="household_id", how="anti")) / len(census) == pytest.approx(
        0.02, abs=1e-4
    )
    assert len(census.join(frame, on="household_id", how="anti")) / len(census) == pytest.approx(
        0.03, abs=1e-4
    )
    assert pes["residents"].null_count() / len(pes) == pytest.approx(0.1, abs=0.006)
    both = (
        pes.drop_nulls()
        .join(census, on=["household_id", "district"])
        .group_by("district")
        .sum()
        .sort("district")
    )
    assert (1 - both["residents_right"] / both["residents"]).to_list() == pytest.approx(
        [0, 0.05], abs=0.005
    )
    assert census_rla.report(config=made.files["config"]).households["surveyed"] == len(pes)


def test_synthetic_errors_cluster_by_area(tmp_path):
    made = census_rla.synthesize(
        **CYPRUS | {"design": "cluster", "disagreement": 0.2}, share=0.2, out=tmp_path
    )
    both = pl.read_parquet(made.files["pes"]).join(
        pl.read_parquet(made.files["census"]), on="household_id"
    )
    errors = both.group_by("area").agg((pl.col("residents") != pl.col("residents_right")).sum())[
        "residents"
    ]
    assert errors.var() > 3 * errors.mean()  # independent errors would give less than the mean
    assert not census_rla.report(config=made.files["config"], max_area_error=1).warnings
