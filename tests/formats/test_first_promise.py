"""Sound files that merely look odd are read, and their faulty twins are still refused."""

import zipfile
from pathlib import Path

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from helpers import holds, refused, values, warns

from census_rla import apportion, check, elections
from census_rla.base.findings import of_kind

NAMES = ["household_id", "district", "residents"]
HEADER = ",".join(NAMES)
LATIN, CUT = b"P\xe1fos", b"\xc3\xa1\xc3\xa1\xc3"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="table.csv"):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def workbook(*rows):
    """Write a sheet, in which a pair is a formula and its saved value."""
    with xlsxwriter.Workbook("table.xlsx") as book:
        sheet = book.add_worksheet()
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                if isinstance(cell, tuple):
                    sheet.write_formula(r, c, cell[0], value=cell[1])
                else:
                    sheet.write(r, c, cell)
    return "table.xlsx"


def read(**options):
    """Return the residents of each district, and the warnings."""
    result = check(**options)
    found = result.to_dict()
    assert not found["problems"]
    people = {row["district"]: row.get("residents") for row in found["districts"]}
    return people, of_kind(result.findings, "warning")


def votes(result):
    return {row["party"]: row["votes"] for row in result.to_dict()["parties"]}


def problems(**options):
    return check(**options).problems["code"].to_list()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"{HEADER}\nMZ,A,1\nNA,A,2\nNB,B,4\n", {}),
        (f"{HEADER}\nN8,A,1\nNA,A,2\nN9,B,4\n", {}),
        (f"{HEADER},area\n1,A,1,Nole\n2,A,2,None\n3,B,4,Asti\n", {"design": "cluster"}),
        (f"{HEADER},area\n1,A,1,7\n2,A,2,NA\n3,B,4,8\n", {}),
        (
            "house,flat,district,residents\n1,1,A,1\n2,NA,A,2\n1,2,B,4\n",
            {"column": {"household_id": "house+flat"}},
        ),
    ],
    ids=["letters", "base 36", "a town", "an area that is not needed", "a house without flats"],
)
def test_a_word_for_no_value_that_is_meant(text, options):
    people, warnings = read(census=written(text), **options)
    assert people == {"A": 3, "B": 4}
    assert holds(warnings, "null-word-read-as-code", rows=[3])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"{HEADER}\nH001,A,1\nNA,A,2\n", {}),
        (f"{HEADER}\nMZ,A,1\n#N/A,A,2\n", {}),
        (f"{HEADER}\n1,A,1\nNA,A,2\n", {"column": {"household_id": "district+household_id"}}),
        (f"{HEADER},area\n1,A,1,7\n2,A,2,NA\n", {"design": "cluster"}),
    ],
)
def test_a_word_for_no_value_that_is_not_meant(text, options):
    assert "text-empty" in problems(census=written(text), **options)


def test_a_batch_named_none():
    batches = written("batch,X,Y,invalid\nNole,50,3,1\nNone,61,9,0\nAsti,75,2,2\n")
    result = elections.results(batches=batches, seats=3, method="dhondt")
    assert votes(result) == {"X": 186, "Y": 14}
    assert values(result, "null-word-read-as-code")["rows"] == [3]


def test_an_id_with_a_dash_is_no_rounded_number():
    assert read(census=written(f"{HEADER}\n1E-01,A,1\n1E-02,A,2\n7.0,A,4\n")) == ({"A": 7}, [])


def test_a_formula_that_comes_to_zero():
    people, warnings = read(census=workbook(NAMES, [1, "A", ("=1+1", 2)], [2, "B", ("=1-1", 0)]))
    assert people == {"A": 2, "B": 0}
    assert holds(warnings, "formulas-saved-as-zero", count=1, row=3)
    unsaved = workbook(NAMES, [1, "A", ("=1+1", 0)], [2, "B", ("=1-1", 0)])
    assert "formulas-not-calculated" in problems(census=unsaved)


def test_a_workbook_that_only_mentions_the_strict_format():
    def converted(old, new):
        with (
            zipfile.ZipFile(workbook(NAMES, [1, "A", 2])) as source,
            zipfile.ZipFile("converted.xlsx", "w") as target,
        ):
            for name in source.namelist():
                target.writestr(name, source.read(name).replace(old.encode(), new.encode()))
        return "converted.xlsx"

    usual = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    strict = "http://purl.oclc.org/ooxml/spreadsheetml/main"
    assert read(census=converted("<workbook ", f'<workbook xmlns:s="{strict}" ')) == ({"A": 2}, [])
    assert "workbook-is-strict" in problems(census=converted(usual, strict))


def test_a_repeated_header_with_a_note():
    def sheet(extra):
        return workbook(NAMES, [1, "A", 2], [*NAMES, extra], [2, "B", 3, "x"])

    assert read(census=sheet("note")) == ({"A": 2, "B": 3}, [])
    assert "two-tables-in-file" in problems(census=sheet("stratum"))
    batches = workbook(["batch", "X", "Y"], ["a", 5, 3], ["batch", "X", "Y", "Z"], ["b", 6, 1, 9])
    with refused("two-tables-in-file"):
        elections.results(batches=batches, seats=3, method="dhondt")


def test_a_summary_above_the_table():
    def table(name):
        return written(
            f"district,population\n{name},30\n\ndistrict,population,seats\nA,9,1\nB,21,2\n"
        )

    people, warnings = read(districts=table("Total"))
    assert list(people) == ["A", "B"]
    assert holds(warnings, "rows-above-header")
    assert "two-tables-in-file" in problems(districts=table("C"))


def test_a_first_row_without_digits():
    people, warnings = read(districts=written(",district,constant\ncapital,North,\n,South,5\n"))
    assert list(people) == ["North", "South"]
    assert holds(warnings, "row-may-be-header", row=2)


def test_one_column_is_not_fixed_width():
    written("serial\n000001\n000001\n000002\n", "census/district=A/people.csv")
    column = {"household_id": "district+serial"}
    assert read(census="census", rows="persons", column=column) == ({"A": 3}, [])


def damaged(name, text):
    Path(name).write_bytes(Path(name).read_bytes().replace(b"PQfos", text))
    return name


@pytest.mark.parametrize("text", [LATIN, CUT])
@pytest.mark.parametrize("column", ["residents", "tenure"])
@pytest.mark.parametrize("label", ["variable", "value"])
@pytest.mark.parametrize("version", [117, 118, "sav"])
@pytest.mark.one_in(3)
def test_a_label_that_breaks_the_encoding(version, label, column, text):
    table = pd.DataFrame([[1, "A", 1, 1], [2, "B", 2, 1]], columns=[*NAMES, "tenure"])
    labels = {column: "PQfos" if label == "variable" else {1: "PQfos"}}
    if version == "sav":
        option = "column_labels" if label == "variable" else "variable_value_labels"
        pyreadstat.write_sav(table, name := "census.sav", **{option: labels})
    else:
        options = {f"{label}_labels": labels}
        table.to_stata(name := "census.dta", version=version, write_index=False, **options)
    assert read(census=damaged(name, text))[0] == {"A": 1, "B": 2}


def test_a_broken_label_does_not_garble_the_names():
    table = pd.DataFrame([[1, "Λεμεσός", 1]], columns=NAMES)
    pyreadstat.write_sav(table, "census.sav", variable_value_labels={"residents": {1: "PQfos"}})
    assert read(census=damaged("census.sav", LATIN)) == ({"Λεμεσός": 1}, [])


def subtotal_rows(result):
    assert warns(result, "row-may-be-subtotal", more=0)
    ((_, rows),) = values(result, "row-may-be-subtotal")["where"].values["places"]
    return rows


def test_round_populations_that_add_up():
    table = written("district,population\nA,5000000\nB,3000000\nC,2000000\nD,1000000\n")
    result = apportion(districts=table, seats=11, method="dhondt")
    assert [row["seats"] for row in result.to_dict()["districts"]] == [5, 3, 2, 1]
    assert subtotal_rows(result) == [2, 3]


def test_batches_with_the_same_shares_that_add_up():
    def results(*rows):
        table = pl.DataFrame(list(rows), schema=list("VWXYZ"), orient="row")
        table = table.with_row_index("batch").with_columns(invalid=0)
        return elections.results(batches=table, seats=5, method="dhondt")

    whole, other = [123, 90, 45, 30, 12], [500, 20, 31, 7, 9]
    result = results([41, 30, 15, 10, 4], [82, 60, 30, 20, 8], whole, other)
    assert votes(result) == {"V": 746, "W": 200, "X": 121, "Y": 67, "Z": 33}
    assert subtotal_rows(result) == [3]
    with refused("row-is-subtotal"):
        results([51, 22, 15, 13, 4], [72, 68, 30, 17, 8], whole, other)
