"""A commitment binds what was read, and ``verify`` explains what a later release corrects."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from helpers import ROOT, WORLD, commit, run, visit, world

import census_rla
from census_rla import InputError, report

CENSUS, TRUTH = (table.drop("area") for table in world())


def test_another_sheet_is_refused(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        CENSUS.write_excel(book, "first")
        TRUTH.write_excel(book, "second")
    config, drawn = commit(tmp_path, f"{tmp_path}/book.xlsx#first", 300)
    pes = visit(TRUTH, drawn)
    assert not report(config=config, pes=pes, census=f"{tmp_path}/book.xlsx#FIRST").confirmed
    with pytest.raises(InputError, match="another reading"):
        report(config=config, pes=pes, census=f"{tmp_path}/book.xlsx#second")


def test_another_decimal_mark_is_refused_where_it_matters(tmp_path):
    (tmp_path / "d.csv").write_text("district,constant\nA,2.125\nB,0\n")
    config, drawn = commit(tmp_path, CENSUS, 300, districts=tmp_path / "d.csv")
    pes = visit(TRUTH, drawn)
    assert report(config=config, pes=pes, decimal="point", encoding="cp1253").risk > 0.05
    with pytest.raises(InputError, match="differs in the districts"):
        report(config=config, pes=pes, decimal="comma")
    with pytest.raises(InputError, match="differs in the districts"):
        census_rla.sample(config=config, decimal="comma", size=400, out=tmp_path / "field")


def test_another_encoding_of_the_ids_is_refused(tmp_path):
    named = CENSUS.with_columns(household_id=pl.format("é{}", "household_id"))
    (tmp_path / "c.csv").write_bytes(named.write_csv().encode("cp1252"))
    config, drawn = commit(tmp_path, tmp_path / "c.csv", 300, encoding="cp1252")
    with pytest.raises(InputError, match="units of round 1"):
        report(config=config, pes=visit(named, drawn), encoding="cp1253")


@pytest.mark.parametrize(
    ("options", "late", "refused"),
    [
        ({}, "0", True),
        ({}, "6.0", True),
        ({}, "7,99,NA,-1", False),
        ({"over_gmax": "cap"}, "7", True),
        ({"missing": 5}, "5,99", False),
        ({"missing": 5}, "99", True),
    ],
)
def test_missing_codes_that_are_possible_counts(tmp_path, options, late, refused):
    config, drawn = commit(tmp_path, CENSUS, 600, nonresponse="census", **options)
    pes = visit(TRUTH, drawn)
    if refused:
        with pytest.raises(InputError, match="possible count"):
            report(config=config, pes=pes, missing=late)
    else:
        assert (
            report(config=config, pes=pes, missing=late).risk == report(config=config, pes=pes).risk
        )


def test_a_commitment_of_format_1(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format1", ".", dirs_exist_ok=True)
    command = ["report", "--config", "field/audit.toml"]
    assert "format 1" not in cli(*command).err
    assert "possible count" in cli(*command, "--missing", 0).err
    with Path("field/audit.toml").open("a") as config:
        config.write('missing = ["0"]\n')
    ran = cli(*command)
    assert ran.code == 0
    assert "not how they are read" in ran.err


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
    assert "sentences" in census_rla.verify(path, **tables).warnings[0]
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
    assert "corrects the result of release 0.1.0" in found.summary[1]
    assert "outside the frame use up" in found.corrections[0]

    stored = json.loads(path.read_text())
    as_released(path, settings=stored["settings"] | {"subsampled": True})
    found = census_rla.verify(path, **tables)
    assert "--design cluster" in found.differences[0]
    assert "accepted these inputs" in found.corrections[0]
