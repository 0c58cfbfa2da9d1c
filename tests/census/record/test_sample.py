"""``sample``, and reports under its commitment."""

import hashlib
import json
from collections import Counter
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from helpers import FLAGS, RULE, cli_refusal, holds, json_codes, tables
from scipy.stats import chisquare

from census_rla.base.settings import Inputs, Settings
from census_rla.census.record.drawing import drawing_of
from census_rla.census.sample.designs import design_for
from census_rla.tables.extract.extracts import open_extracts

SEED = "41526 63214 55132 46621"
REPORT = ["report", "--config", "field/audit.toml"]


@pytest.fixture
def drawn(cli, files, census):
    """Draw 100 households into field/, and give them a PES that agrees."""
    assert (
        cli("sample", *files[:2], *FLAGS, "--size", 100, "--seed", SEED, "--out", "field").code == 0
    )
    pes = census.join(pl.read_csv("field/sample.csv"), on="household_id", how="semi")
    pes.write_csv("field/pes.csv")
    return pes


def report(cli, *flags):
    return cli(*REPORT, *flags)


def changes(cli, *flags):
    return cli_refusal(cli, "audit-not-as-committed", *REPORT, *flags)["changes"]


def test_the_list_is_the_lowest_tickets_and_blind(drawn, census):
    tickets = sorted(
        census["household_id"],
        key=lambda id: hashlib.sha256(f"{SEED},sample,{id}".encode()).digest(),
    )
    listed = pl.read_csv("field/sample.csv")
    assert listed.columns == ["household_id", "district", "round"]
    assert set(listed["household_id"]) == set(tickets[:100])


def test_the_seed_stays_secret(cli, drawn):
    ran = report(
        cli, "--details", "--out", "r.html", "--out", "r.xlsx", "--out", "csv", "--out", "r.json"
    )
    workbook = " ".join(
        str(cell.value)
        for sheet in openpyxl.load_workbook("r.xlsx")
        for row in sheet
        for cell in row
    )
    published = (
        Path(p).read_text(encoding="utf-8")
        for p in ("field/commitment.json", "r.html", "csv/settings.csv")
    )
    for text in (ran.text, workbook, *published):
        assert SEED not in text
        assert hashlib.sha256(SEED.encode()).hexdigest() in text
    assert cli("verify", "r.json").code == 0
    for command in ("plan", "simulate"):
        ran = cli(command, "--config", "field/audit.toml", "--runs", 8, "--json")
        assert (ran.code, SEED in ran.out) == (0, False)


def test_seeds_are_long_or_made(cli, files):
    command = ["sample", *files[:2], *FLAGS, "--size", 10, "--json"]
    cli_refusal(cli, "seed-too-short", *command, "--seed", "2021", "--out", "a")
    assert not Path("a").exists()
    assert (
        cli(*command, "--out", "a").json["seed_sha256"]
        != cli(*command, "--out", "b").json["seed_sha256"]
    )
    before = Path("a/audit.toml").read_bytes()
    assert cli(*command, "--out", "a").code == cli(*command, "--seed", SEED, "--out", "a").code == 2
    assert Path("a/audit.toml").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "code", "figures"),
    [
        (["--gmax", 5], "setting-changed", {"name": "gmax", "now": "5", "before": "6"}),
        (
            ["--nonresponse", "census"],
            "setting-changed",
            {"name": "nonresponse", "now": "census", "before": "zero"},
        ),
        (["--tolerance", 1], "setting-changed", {"name": "tolerance"}),
        (["--seed", SEED + "0"], "seed-changed", {}),
        (["--frame", "census.parquet"], "table-added", {"table": "frame"}),
    ],
)
@pytest.mark.one_in(2)
def test_any_change_is_refused_by_name(cli, drawn, flags, code, figures):
    assert holds(changes(cli, *flags), code, **figures)


def test_a_pes_of_other_households_is_refused(cli, drawn):
    cli_refusal(cli, "household-not-drawn", *REPORT, "--pes", "pes.parquet")


def test_a_changed_census_is_refused(cli, drawn, census):
    census.with_columns(pl.col("residents").clip(2)).write_parquet("census.parquet")
    assert holds(changes(cli), "table-changed", table="census", given=True)


def test_an_absent_household_is_worse_than_a_non_response(cli, drawn):
    drawn.slice(3).write_csv("field/pes.csv")
    absent = report(cli, "--json").json
    drawn.with_columns(residents=pl.when(pl.int_range(pl.len()) >= 3).then("residents")).write_csv(
        "field/pes.csv"
    )
    assert (absent["households"]["surveyed"], absent["households"]["nonresponse"]) == (100, 3)
    blank = report(cli, "--json").json
    risks = [[row["risk"] for row in one["assertions"]] for one in (absent, blank)]
    assert risks[0] != risks[1]
    assert all(one >= other for one, other in zip(*risks))


def test_a_second_round_keeps_the_first(cli, drawn, census):
    first, before = (
        pl.read_csv("field/sample.csv"),
        report(cli, "--json", "--draws", "1.parquet").json,
    )
    extend = ["sample", "--config", "field/audit.toml", "--out", "field", "--size"]
    assert cli_refusal(cli, "size-below-drawn", *extend, 60) == {"drawn": 100}
    assert cli(*extend, 160).code == 0
    both = pl.read_csv("field/sample.csv")
    assert both.filter(round=1).equals(first)
    assert json.loads(Path("field/commitment.json").read_text())["rounds"] == [
        {"all": 100},
        {"all": 60},
    ]
    census.join(both, on="household_id", how="semi").write_csv("field/pes.csv")
    assert report(cli, "--json", "--draws", "2.parquet").json["risk"] < before["risk"]
    assert pl.read_parquet("2.parquet").head(100).equals(pl.read_parquet("1.parquet"))


@pytest.mark.parametrize("design", ["stratified", "cluster"])
@pytest.mark.slow
def test_inclusion_frequencies(design):
    census = tables(sizes=(40, 30, 4), sampled=0)[0].with_columns(area=pl.col("household_id") // 2)
    sizes, seeds = {"North": 3, "South": 10, "West": 2}, 400
    key = "area" if design == "cluster" else "household_id"
    with open_extracts(Inputs({"census": census})) as extracts:
        design = design_for(Settings(**RULE, design=design))
        linker = design.read(extracts, survey=False)
        population = design.population(linker)
        seen = Counter(
            int(id)
            for seed in range(seeds)
            for id in drawing_of(design).draw(linker, population, str(seed), [sizes])[key]
        )
    for (name,), part in census.group_by("district"):
        counts = [seen[id] for id in part[key].unique()]
        assert sum(counts) == seeds * sizes[name]
        assert chisquare(counts).pvalue > 1e-3


def test_a_frame_alone_and_composite_keys(cli, census):
    keyed = census.with_columns(
        a=pl.col("household_id") // 100, b=pl.col("household_id") % 100
    ).drop("household_id")
    keyed.write_csv("census.csv")
    keyed.drop("residents").write_csv("frame.csv")
    ran = cli(
        "sample",
        "--frame",
        "frame.csv",
        "--column",
        "household_id=a+b",
        *FLAGS,
        "--design",
        "stratified",
        "--size",
        60,
        "--out",
        "field",
        "--json",
    )
    assert "commitment-without-census" in json_codes(ran.json, "warning")
    pl.read_csv("field/sample.csv").with_columns(residents=3).write_csv("field/pes.csv")
    assert report(cli, "--census", "census.csv", "--json").json["households"]["nonresponse"] == 0


def test_an_empty_pes_confirms_nothing_whatever_the_policy(cli, files, pes):
    cli("sample", *files[:2], *FLAGS, "--size", 300, "--nonresponse", "census", "--out", "field")
    pes.head(0).write_csv("field/pes.csv")
    assert report(cli, "--json").json["risk"] == 1
