"""A commitment binds what was read, and ``verify`` explains what a later release corrects."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from helpers import (
    ROOT,
    WORLD,
    cli_refusal,
    codes,
    commit,
    holds,
    json_codes,
    refused,
    run,
    says,
    values,
    visit,
    warning_codes,
    world,
)

import census_rla
from census_rla import report

CENSUS, TRUTH = (table.drop("area") for table in world())


@pytest.mark.slow
def test_another_sheet_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        CENSUS.write_excel(book, "first")
        TRUTH.write_excel(book, "second")
    config, drawn = commit(tmp_path, f"{tmp_path}/book.xlsx#first", 300)
    pes = visit(TRUTH, drawn)
    assert not report(config=config, pes=pes, census=f"{tmp_path}/book.xlsx#FIRST").confirmed
    with refused("reading-not-as-committed"):
        report(config=config, pes=pes, census=f"{tmp_path}/book.xlsx#second")


def test_another_decimal_mark_is_refused_where_it_matters(tmp_path):
    (tmp_path / "d.csv").write_text("district,constant\nA,2.125\nB,0\n")
    config, drawn = commit(tmp_path, CENSUS, 300, districts=tmp_path / "d.csv")
    pes = visit(TRUTH, drawn)
    assert report(config=config, pes=pes, decimal="point", encoding="cp1253").risk > 0.05
    with refused("reading-not-as-committed", parts=["districts"]):
        report(config=config, pes=pes, decimal="comma")
    with refused("reading-not-as-committed", parts=["districts"]):
        census_rla.sample(config=config, decimal="comma", size=400, out=tmp_path / "field")


def test_another_encoding_of_the_ids_is_refused(tmp_path):
    named = CENSUS.with_columns(household_id=pl.format("é{}", "household_id"))
    (tmp_path / "c.csv").write_bytes(named.write_csv().encode("cp1252"))
    config, drawn = commit(tmp_path, tmp_path / "c.csv", 300, encoding="cp1252")
    with refused("reading-not-as-committed", parts=["units of round 1"]):
        report(config=config, pes=visit(named, drawn), encoding="cp1253")


@pytest.mark.parametrize(
    ("options", "late", "possible"),
    [
        ({}, "0", True),
        ({}, "6.0", True),
        ({}, "7,99,NA,-1", False),
        ({"over_gmax": "cap"}, "7", True),
        ({"missing": 5}, "5,99", False),
        ({"missing": 5}, "99", True),
    ],
)
@pytest.mark.one_in(5)
def test_missing_codes_that_are_possible_counts(tmp_path, options, late, possible):
    config, drawn = commit(tmp_path, CENSUS, 600, nonresponse="census", **options)
    pes = visit(TRUTH, drawn)
    if possible:
        with refused("audit-not-as-committed") as caught:
            report(config=config, pes=pes, missing=late)
        assert holds(
            values(caught.value, "audit-not-as-committed")["changes"], "missing-code-changed"
        )
    else:
        assert (
            report(config=config, pes=pes, missing=late).risk == report(config=config, pes=pes).risk
        )


def test_a_commitment_of_format_1(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format1", ".", dirs_exist_ok=True)
    command = ["report", "--config", "field/audit.toml"]
    assert "reading-not-committed" not in json_codes(cli(*command, "--json").json, "warning")
    found = cli_refusal(cli, "audit-not-as-committed", *command, "--missing", 0)
    assert holds(found["changes"], "missing-code-changed")
    with Path("field/audit.toml").open("a") as config:
        config.write('missing = ["0"]\n')
    ran = cli(*command, "--json")
    assert ran.code == 0
    assert "reading-not-committed" in json_codes(ran.json, "warning")


def as_released(path, **changes):
    stored = json.loads(path.read_text()) | {"version": "0.1.0", "warnings": ["Another."]}
    path.write_text(json.dumps(stored | changes))


def test_verify_compares_figures_only(tmp_path):
    tables, path = {"census": CENSUS, "pes": TRUTH.sample(200, seed=1)}, tmp_path / "r.json"
    report(**tables, **WORLD, out=path)
    as_released(path, summary=["Other words."])
    found = census_rla.verify(path, **tables)
    assert (found.verified, found.corrections, found.warnings) == (True, (), ())
    as_released(path, version=census_rla.__version__)
    assert warning_codes(census_rla.verify(path, **tables)) == ["sentences-not-verified"]
    as_released(path, version="0.1.0", risk=0.01)
    found = census_rla.verify(path, **tables)
    assert (found.verified, found.corrections) == (False, ())


def test_verify_says_what_this_release_corrects(tmp_path):
    frame, path = CENSUS.slice(250), tmp_path / "r.json"
    tables = {"census": CENSUS, "frame": frame, "pes": frame.sample(200, seed=1)}
    run(**tables, **WORLD, out=path)
    as_released(path, risk=0.01, confirmed=True)
    found = census_rla.verify(path, **tables)
    assert not found.verified
    assert says(found, "release-corrects", result=True, then="0.1.0")
    assert codes(found)[1:3] == ["release-corrects", "corrected-outside-frame"]
    assert found.corrections[0] == found.findings[2].text

    stored = json.loads(path.read_text())
    as_released(path, settings=stored["settings"] | {"subsampled": True})
    found = census_rla.verify(path, **tables)
    assert "--design cluster" in found.differences[0]
    assert says(found, "corrected-by-refusal", version="0.1.0")
    assert found.corrections == (found.findings[2].text,)
