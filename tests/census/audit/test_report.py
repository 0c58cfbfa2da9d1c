"""The audit from end to end, under the simple design."""

import math
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, cli_refusal, figures, run, says, shared, tables, values, warning_codes
from paper import paper_risk

import census_rla
from census_rla.base.wording import risk_text

CYPRUS = {"config": ROOT / "examples" / "cyprus" / "audit.toml"}


@pytest.mark.parametrize(("share", "paper"), [(0.0066, 0.099), (0.0087, 0.047), (0.01, 0.030)])
def test_cyprus_without_disagreement(tmp_path, share, paper):
    made = census_rla.synthesize(**CYPRUS, share=share, disagreement=0, out=tmp_path)
    report = census_rla.report(config=made.files["config"])
    seats = dict(report.districts.select("district", "seats").rows())
    assert seats == {"Nicosia": 22, "Famagusta": 3, "Larnaca": 9, "Limassol": 16, "Paphos": 6}
    assert round(report.risk, 3) == paper
    assert report.synthetic


def test_the_bare_command(cli):
    ran = cli("report", "--gmax", 15)
    assert (ran.code, ran.err) == (0, "")
    assert ran.out.startswith("Synthetic Cyprus example. For your own files, give --census")
    assert max(map(len, ran.out.splitlines())) <= 80
    assert "\x1b" not in ran.out
    assert "SHA-256 of the sorted ids" in cli("report", "--details").text
    assert not list(Path().iterdir())


def test_any_input_turns_the_example_off(cli, files):
    found = cli_refusal(cli, "settings-missing", "report", *files[:2])
    assert found["names"] == ["pes", "gmax", "seats", "method"]


def test_real_households_with_a_frame_that_differs(tmp_path):
    """ACS households, in three districts of our making, against the paper's loop."""
    homes = pl.read_csv(shared("households", "acs_oregon.csv")).select(
        "household_id",
        district=(pl.int_range(pl.len()) % 10).replace_strict(
            {0: "C", 1: "B", 2: "B", 3: "B"}, default="A"
        ),
        residents="size",
    )
    census, frame = homes.slice(15), homes.head(-20).drop("residents")
    pes = homes.head(-20).sample(900, seed=4)
    pes = pes.with_columns(residents=pl.when(pl.int_range(pl.len()) % 60 > 0).then("residents"))
    for name, table in (("census", census), ("frame", frame), ("pes", pes)):
        table.write_parquet(tmp_path / f"{name}.parquet")
    paths = {name: tmp_path / f"{name}.parquet" for name in ("census", "frame", "pes", "draws")}
    report = census_rla.report(**paths, gmax=15, seats=11, method="sainte-lague")
    counts = {
        "census": 4198,
        "frame": 4193,
        "total": 4213,
        "surveyed": 900,
        "nonresponse": 15,
        "outside_frame": 20,
    }
    assert counts.items() <= report.households.items()

    draws = pl.read_parquet(paths["draws"]).drop("household_id").fill_null(0).rows()
    listed = [*((d, 0) for d in homes["district"][:15]), *census.drop("household_id").rows()]
    for row in report.assertions.iter_rows(named=True):
        divisors = 2 * row["donor_seat"] - 1, 2 * row["recipient_seat"] - 1
        expected = paper_risk(
            listed, draws, row["donor"], row["recipient"], *divisors, 15, dict.fromkeys("ABC", 0)
        )
        assert row["risk"] == pytest.approx(expected, rel=1e-6)
    assert 0 < report.risk == report.assertions["risk"].max() < 0.05


def test_a_districts_risk_is_the_largest_that_names_it(clean):
    for district in clean["districts"]:
        own = [
            a["risk"]
            for a in clean["assertions"]
            if district["district"] in (a["donor"], a["recipient"])
        ]
        assert district["risk"] == max(own)


@pytest.mark.parametrize("design", ["simple", "stratified"])
@pytest.mark.one_in(2)
def test_non_response_policies(census, pes, design):
    absent = pes.with_columns(residents=pl.when(pl.col("household_id") % 40 > 0).then("residents"))
    counted = absent.join(census, on="household_id")["residents_right"]

    def risks(table, **options):
        return run(census, table, design=design, **options).assertions

    def filled(values):
        return absent.with_columns(pl.col("residents").fill_null(values))

    assert risks(absent)["risk"].equals(risks(filled(0))["risk"])
    assert risks(absent, nonresponse="census")["risk"].equals(risks(filled(counted))["risk"])
    for row, claim in enumerate(risks(absent, nonresponse="worst").iter_rows(named=True)):
        worst = filled(pl.when(pl.col("district") == claim["donor"]).then(0).otherwise(6))
        assert claim["risk"] == pytest.approx(risks(worst)["risk"][row], rel=1e-12)


def test_capping_moves_the_excess_into_the_constant(census, pes):
    capped = run(census, pes, gmax=4, over_gmax="cap")
    excess = census.group_by("district").agg(constant=(pl.col("residents") - 4).clip(0).sum())
    cut = [table.with_columns(pl.col("residents").clip(0, 4)) for table in (census, pes)]
    assert capped.assertions.equals(run(*cut, gmax=4, districts=excess).assertions)
    assert values(capped, "both-counts-cut") == {"gmax": 4, "excess": excess["constant"].sum()}


def test_a_second_round_never_raises_the_risk(census, pes, tmp_path):
    frame = census.filter(
        pl.col("household_id").is_in(pes["household_id"].implode())
        | (pl.col("household_id") % 50 > 0)
    )
    first = run(census, pes, frame=frame, draws=tmp_path / "1.parquet")
    more = frame.join(pes, on="household_id", how="anti").sample(120, seed=2)
    for counts in (pl.col("residents"), 6 * (pl.col("district") != "North")):
        second = more.with_columns(residents=counts.cast(pl.Int64), round=2)
        both = run(
            census,
            pl.concat([second, pes.with_columns(round=1)]),
            frame=frame,
            draws=tmp_path / "2.parquet",
        )
        rises = both.assertions.filter(both.assertions["risk"] > first.assertions["risk"])
        assert set(rises["risk"]) <= {1}
        assert rises.is_empty() != says(both, "confirmed-and-refuted")
        assert (
            pl.read_parquet(tmp_path / "2.parquet")
            .head(first.households["drawn"])
            .equals(pl.read_parquet(tmp_path / "1.parquet"))
        )


@pytest.mark.parametrize("design", ["simple", "stratified"])
@pytest.mark.one_in(2)
def test_edge_cases(census, pes, design):
    assert run(census, pes.head(0), design=design).risk == 1
    assert run(census, census, design=design).risk == 0
    emptied = census.with_columns(pl.col("residents") * (pl.col("district") != "West"))
    assert run(census, emptied, design=design).risk == 1
    assert run(emptied, emptied.sample(200, seed=1), design=design).districts["seats"][2] == 0
    alone = run(census.head(300), pes.filter(district="North"), design=design)
    assert (alone.risk, len(alone.assertions)) == (0, 0)
    safe = pl.DataFrame(
        {"district": ["North", "South", "West"], "constant": [500_000, 300_000, 150_000]}
    )
    assert run(census, pes.head(0), design=design, districts=safe).risk == 0


@pytest.mark.parametrize("design", ["simple", "stratified"])
def test_a_tie_has_risk_one(design):
    census = pl.DataFrame(
        {"household_id": range(350), "district": ["A"] * 50 + ["B"] * 300, "residents": 2}
    )
    pes = census.sample(200, seed=1).with_columns(
        residents=pl.col("residents") + (pl.col("district") == "A")
    )
    report = run(census, pes, seats=10, method="huntington-hill", design=design)
    assert report.assertions.select("margin", "risk").row(0) == (0, 1)
    assert report.districts["status"].to_list() == ["tie", "tie"]
    assert warning_codes(report)[0] == "districts-tie"


def test_exit_codes(cli, files, clean):
    assert cli("report", *files, "--fail-above", clean["risk"]).code == 0
    assert cli("report", *files, "--fail-above", clean["risk"] * 0.999).code == 1
    command = ["report", *files]
    unknown = cli_refusal(cli, "argument-not-known", *command, "--gmx", 3)
    assert (unknown["word"], "--gmax" in unknown["known"]) == ("--gmx", True)
    assert (
        "--gmax" in cli_refusal(cli, "command-line-malformed", *command, "--gmax", "many")["reason"]
    )
    assert cli_refusal(cli, "share-needed", *command, "--fail-above", 5)["name"] == "fail_above"


def test_audit_toml(cli, files, clean):
    Path("audit").mkdir()
    text = (
        "census = \"../census.parquet\"\npes = '..\\pes.parquet'\ngmax = 6\nseats = 9\nmethod "
        '= "dhondt"\njson = true\npower = 0.9\n'
    )
    Path("audit/audit.toml").write_text(text, encoding="utf-16")
    assert cli("report", "--config", "audit/audit.toml", "--seats", 7).json["risk"] == clean["risk"]
    Path("audit.toml").write_text("non_response = 'zero'")
    found = cli_refusal(cli, "config-key-not-known", "report")
    assert (found["key"], "nonresponse" in found["known"]) == ("non_response", True)
    Path("audit.toml").write_text("gmax = 6.5")
    found = cli_refusal(cli, "config-type-wrong", "report")
    assert (str(found["file"]), found["key"], found["kind"]) == ("audit.toml", "gmax", "int")


def test_a_given_seed_is_used_and_named(cli, files, clean, census, pes):
    assert (
        "given in the settings: dice" in cli("report", *files, "--seed", "dice", "--details").text
    )
    assert figures(run(census, pes, seed="dice")) != clean


def test_risks_are_rounded_up():
    for risk in np.geomspace(1e-6, 1, 500):
        assert risk <= float(risk_text(risk)) <= risk * 1.011 + 1e-6
    assert [risk_text(r) for r in (0, 1e-300, 0.05, math.nextafter(0.05, 1))] == [
        "0",
        "<0.000001",
        "0.05",
        "0.0501",
    ]


@pytest.mark.slow
def test_diagnoses(cli):
    census, _ = tables(sizes=(3000, 1900, 1100))
    sample, north = census.sample(200, seed=3), pl.col("district") == "North"

    def status(pes, **options):
        return run(census, pes, **options).districts.row(0, named=True)

    assert status(sample)["status"] == "confirmed"
    for design in ("simple", "stratified"):
        thin = status(sample.head(30), design=design)
        assert thin["status"] == "thin_margin"
        assert (
            status(census.sample(int(thin["households_needed"] * 1.3), seed=3), design=design)[
                "risk"
            ]
            <= 0.05
        )
    needed = status(sample.head(30))["households_needed"]
    assert status(sample.head(needed))["risk"] <= 0.05 < status(sample.head(needed - 2))["risk"]
    lost = pl.when(north & (pl.col("household_id") % 11 == 0)).then(0).otherwise("residents")
    assert status(sample.head(needed + 5).with_columns(residents=lost))["status"] == "disagreements"
    assert status(sample.with_columns(pl.col("residents") - north))["status"] == "points_elsewhere"


def test_the_second_round_estimate(census):
    order = census.sample(fraction=1, shuffle=True, seed=1)
    more = run(census, order.head(20)).further_households
    assert run(census, order.head(20 + more)).confirmed
    assert not run(census, order.head(19 + int(more * 0.95))).confirmed


def test_district_review(cli, files, clean):
    ran = cli("report", *files, "--district", "SOUTH", "--district", "west")
    south = clean["districts"][1]
    assert (
        f"With {south['to_gain']} more people in the census it would gain a seat from "
        + south["gain_from"]
        in ran.text
    )
    assert re.findall(r"^(North|South|West) is ", ran.out, re.MULTILINE) == ["South", "West"]
    assert "PES size (across)" in ran.text
    found = cli_refusal(cli, "name-not-found", "report", *files, "--district", "Suoth")
    assert (found["name"], "South" in found["known"]) == ("Suoth", True)


def test_long_names_wrap_and_figures_stay_whole(cli):
    census, pes = tables(
        ("The Autonomous Province of the Far North", "Santa Cruz de Tenerife y Las Palmas", "W")
    )
    census.write_csv("c.csv")
    pes.write_csv("p.csv")
    ran = cli(
        "report",
        "--census",
        "c.csv",
        "--pes",
        "p.csv",
        "--gmax",
        6,
        "--seats",
        7,
        "--method",
        "dhondt",
        "--tolerance",
        1,
    )
    assert max(map(len, ran.out.splitlines())) <= 80
    assert "…" not in ran.out
