"""Whatever is around a table, its account balances and its figures are the clean ones."""

import json
from collections import Counter

import openpyxl
import polars as pl
import pytest
from formats.writers import (
    AREA_PES,
    AREA_RULE,
    AREAS,
    BATCHES,
    GRIDS,
    TYPED,
    rows_of,
    write,
    write_grid,
)
from helpers import FLAGS, codes, refused, tables, warning_codes
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import census_rla
from census_rla.formats.account import Account

DISTRICTS = pl.DataFrame(
    {"district": ["North", "South", "West", "East"], "population": [5231, 3119, 1747, 977]}
)


def _votes(file):
    result = census_rla.elections.results(batches=file, seats=7)
    return result, result.parties.rows()


def _seats(file):
    result = census_rla.apportion(districts=file, seats=9, method="dhondt")
    return result, result.districts.rows()


def _areas(file):
    result = census_rla.report(census=file, pes=AREA_PES, **AREA_RULE)
    return result, (result.risk, result.districts["population"].to_list())


KINDS = {"batches": (BATCHES, _votes), "districts": (DISTRICTS, _seats), "census": (AREAS, _areas)}
TOTALS = {"row-named-total", "row-is-total", "row-is-subtotal"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def total_of(table):
    return [table[c].sum() if table[c].dtype.is_integer() else "Total" for c in table.columns]


def dress(name, kind, data):
    """Write a table with things around it. Returns the file, what it skips, and what is amiss."""
    table = KINDS[name][0]
    amiss = data.draw(st.sampled_from([None, None, None, "total", "note", "continued"]))
    if data.draw(st.booleans()):
        table = table.with_columns(remark=pl.lit("seen"))
    if kind in TYPED:
        amiss = amiss if amiss == "total" else None
        rows = [*table.rows(), *[tuple(total_of(table))] * bool(amiss)]
        return write(f"t.{kind}", pl.DataFrame(rows, table.schema, orient="row")), {}, amiss
    header, *rows = rows_of(table)
    sheets = {"Table": None, **({"About": [["Synthetic"]]} if data.draw(st.booleans()) else {})}
    if amiss == "continued" and "xls" in kind:
        sheets["More"] = [rows.pop()]
    elif amiss == "continued":
        amiss = None
    extra = {"blank": [], "comment": ["# provisional"], "repeated_header": header}
    between = data.draw(st.lists(st.sampled_from(sorted(extra)), max_size=4))
    for why in between:
        rows.insert(data.draw(st.integers(1, len(rows) - 1)), extra[why])
    rows += {"total": [total_of(table)], "note": [["Source: an office"]]}.get(amiss, [])
    titles = data.draw(st.lists(st.sampled_from([["Results of 2031"], []]), max_size=3))
    sheets["Table"] = [*titles, header, *rows]
    return write_grid(f"t.{kind}", sheets), +Counter(between, title=len(titles)), amiss


def holds_to_the_clean_table(name, kind, data):
    table, read = KINDS[name]
    file, skipped, amiss = dress(name, kind, data)
    try:
        result, figures = read(file)
    except census_rla.InputError as error:
        assert amiss
        assert amiss != "total" or TOTALS & set(codes(error))
        return
    account = next(entry for entry in result.reading if entry["table"] == name)
    assert (account["skipped"], account["skipped_rows"]) == (skipped, sum(skipped.values()))
    if amiss == "continued":
        assert "sheets-unread" in warning_codes(result)
        assert (account["rows"], account["unread_sheets"][-1]) == (len(table) - 1, "More")
    else:
        assert (account["rows"], figures) == (len(table), read(table)[1])
        assert set(account["unread_columns"]) <= {"remark"}


def examples(count):
    return settings(max_examples=count, suppress_health_check=list(HealthCheck))


@pytest.mark.parametrize("kind", [*GRIDS, *TYPED])
@examples(3)
@given(name=st.sampled_from(sorted(KINDS)), data=st.data())
@pytest.mark.one_in(5)
def test_a_dressed_table_gives_the_clean_figures_or_says_why_not(kind, name, data):
    holds_to_the_clean_table(name, kind, data)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*GRIDS, *TYPED])
@pytest.mark.parametrize("name", KINDS)
@examples(25)
@given(data=st.data())
def test_many_dressed_tables(kind, name, data):
    holds_to_the_clean_table(name, kind, data)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
def test_a_row_that_goes_missing_on_the_way_is_refused(kind, monkeypatch):
    file = write(f"t.{kind}", AREAS)
    monkeypatch.setattr(Account, "rows", property(lambda account: account.held + 1))
    with refused("rows-unaccounted", read=18, held=19):
        _areas(file)


@pytest.mark.slow
def test_every_view_has_the_account(cli):
    census, pes = tables()
    rows = rows_of(pes.with_columns(interviewer=pl.lit("x")))
    write_grid("pes.xlsx", {"Data": [["A title"], *rows[:9], [], *rows[9:]], "About": [["Text"]]})
    flags = ["--census", write("census.parquet", census), "--pes", "pes.xlsx", *FLAGS]
    expected = {
        "table": "pes",
        "rows": 150,
        "skipped_rows": 2,
        "skipped": {"blank": 1, "title": 1},
        "unread_sheets": ["About"],
        "unread_columns": ["interviewer"],
        "labels": [],
        "blanks": {"residents": 1},
    }
    assert cli("check", *flags, "--json").json["reading"][1] == expected
    words = "Columns not read: interviewer. Empty cells: 1 in residents."
    assert words in cli("check", *flags).text
    cli("report", *flags, "--out", "r.html", "--out", "r.xlsx", "--out", "r.json")
    with open("r.html", encoding="utf-8") as page, open("r.json", encoding="utf-8") as stored:  # noqa: PTH123
        assert words in page.read()
        assert json.load(stored)["reading"][1] == expected
    assert list(openpyxl.load_workbook("r.xlsx")["Reading"].values)[2][:3] == ("pes", 150, 2)
    assert cli("verify", "r.json", "--json").json["reading"][1] == expected
    planning = [flags[0], flags[1], *FLAGS, "--json"]
    for command in (["simulate", "--runs", 2], ["sample", "--size", 9, "--out", "field"]):
        assert cli(*command, *planning).json["reading"][0]["rows"] == 600
