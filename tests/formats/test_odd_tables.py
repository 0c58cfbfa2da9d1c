"""Tables that are sound but unusual, and rows that are no data."""

import decimal
import os
import re
import sqlite3
import tomllib
import zipfile
from pathlib import Path

import duckdb
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from helpers import FLAGS, ROOT, codes, figures, refused, run, values
from offices import CENSUS, FRAME, TEST

import census_rla
from census_rla.formats.packages.worksheets import _trimmed

SAMPLES = ROOT / "tests" / "formats" / "samples"


def with_first_row(rows, cells):
    text = rows.cast(pl.String)
    return pl.concat([pl.DataFrame([cells], schema=text.schema, orient="row"), text])


def stored(rows, ending, folder):
    path = folder / f"table.{ending}"
    if ending != "frame":
        getattr(
            rows, {"xlsx": "write_excel", "feather": "write_ipc"}.get(ending, f"write_{ending}")
        )(path)
    return rows if ending == "frame" else path


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "feather", "frame"])
@pytest.mark.parametrize(
    "labels", [["#meta+id", "#adm1", "#age"], ["Household", "Region", "Age in years"]]
)
def test_a_second_header_row_is_no_person(census, pes, tmp_path, ending, labels):
    people = with_first_row(census.rename({"residents": "age"}), labels)
    with refused("header-of-two-rows"):
        run(stored(people, ending, tmp_path), pes, rows="persons")


@pytest.mark.parametrize(
    "first", [["A", "North", "unknown"], ["H-1", "Isle", "NA"], ["x", "Isle", "7"]]
)
def test_an_unusual_first_person_is_still_read(census, tmp_path, first):
    people = with_first_row(census.rename({"residents": "age"}), first)
    found = census_rla.check(census=stored(people, "csv", tmp_path), rows="persons")
    assert (found.ok, found.districts["residents"].sum()) == (True, len(people))


def test_rows_that_are_all_too_long(tmp_path):
    (tmp_path / "b.csv").write_text("batch,name,votes\n1,A,3,B,4\n2,A,5,B,6\n")
    with refused("rows-longer-than-header", width=3):
        census_rla.elections.results(batches=tmp_path / "b.csv", seats=1)


def unusual(census, kind):
    table, ids = census.to_arrow(), census["household_id"].to_list()
    if kind == "categorical":
        return pa.table(census.with_columns(pl.col("district").cast(pl.Categorical)))
    if kind == "union":
        tags = pa.array([0] * len(ids), pa.int8())
        return table.append_column("any", pa.UnionArray.from_sparse(tags, [pa.array(ids)]))
    if kind == "runs":
        return table.set_column(0, "household_id", pc.run_end_encode(table["household_id"]))
    wide = pa.array([decimal.Decimal(one) for one in ids], pa.decimal256(60, 0))
    return table.set_column(0, "household_id", wide)


@pytest.mark.parametrize("kind", ["categorical", "union", "runs", "wide"])
@pytest.mark.one_in(2)
def test_sound_arrow_tables_are_read(census, pes, clean, tmp_path, kind):
    table = unusual(census, kind)
    pyarrow.feather.write_feather(table, tmp_path / "c.feather")
    for source in (table, tmp_path / "c.feather"):
        assert figures(run(source, pes)) == clean


def test_ids_of_fifty_digits_stay_apart_in_parquet(tmp_path):
    ids = pa.array([decimal.Decimal(10**49 + i) for i in range(3)], pa.decimal256(60, 0))
    rows = pa.table({"household_id": ids, "district": ["A"] * 3, "residents": [1, 2, 3]})
    pq.write_table(rows, tmp_path / "c.parquet")
    found = census_rla.check(census=tmp_path / "c.parquet")
    assert (found.ok, found.districts["households"].to_list()) == (True, [3])


def test_a_collation_of_sqlites_own_program(census, pes, clean, tmp_path):
    connection = sqlite3.connect(tmp_path / "c.sqlite")
    connection.create_collation("LOCALIZED", lambda a, b: (a > b) - (a < b))
    connection.execute("CREATE TABLE c (household_id, district TEXT COLLATE LOCALIZED, residents)")
    connection.executemany("INSERT INTO c VALUES (?, ?, ?)", census.rows())
    connection.commit()
    connection.close()
    assert figures(run(tmp_path / "c.sqlite", pes)) == clean


def test_an_unknown_failure_is_not_called_damage(pes):
    def batches():
        raise RuntimeError("a secret row")
        yield

    source = pa.RecordBatchReader.from_batches(pes.to_arrow().schema, batches())
    with refused("file-not-understood") as caught:
        run(source, pes)
    assert not re.search("damaged|secret", str(caught.value))


def test_what_r_wrote():
    with refused("r-file-not-supported"):
        run(SAMPLES / "with_model.RData", SAMPLES / "value_labels.rds")
    census = pl.DataFrame({"household_id": range(1, 7), "district": "A", "residents": 2})
    stale = run(census, SAMPLES / "label_table.rds", gmax=15)
    assert values(stale, "r-labels-not-used")["names"] == ["size"]
    for name in ("value_labels.rds", "label_table_named.rds"):
        with refused("label-is-no-count", values=[("9", "Don't know", 1)]):
            run(census, SAMPLES / name, gmax=15)
        assert run(census, SAMPLES / name, missing="9").households["nonresponse"] == 1


@pytest.mark.parametrize("name", ["survey.t", "survey.main.t", "main.t", "survey.s.u"])
@pytest.mark.one_in(2)
def test_duckdbs_own_names(census, pes, clean, tmp_path, name):
    census.write_parquet(tmp_path / "c.parquet")
    with duckdb.connect(tmp_path / "survey.duckdb") as connection:
        connection.execute("CREATE SCHEMA s").complete()
        for table in ("t", "s.u"):
            connection.read_parquet(str(tmp_path / "c.parquet")).create(table)
    assert figures(run(f"{tmp_path / 'survey.duckdb'}#{name}", pes)) == clean


def test_formatting_beyond_the_table_is_passed_over(census, pes, clean, tmp_path):
    book = openpyxl.Workbook()
    for row in [pes.columns, *pes.rows()]:
        book.active.append(row)
    for row in range(1, 200):
        book.active.cell(row, 16_384).number_format = "0.00"
    book.save(tmp_path / "p.xlsx")
    assert figures(run(census, tmp_path / "p.xlsx")) == clean
    for gap in (0, 1, 63, 64, 65, 200):
        assert _trimmed((1, *[None] * gap, 0, *[None] * gap)) == (1, *[None] * gap, 0)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet", "frame"])
@pytest.mark.one_in(4)
def test_fractional_status_codes(tmp_path, ending):
    pes = pl.DataFrame({"area": 880_000, "match_status": [1.1] * 80 + [2.1] * 20})
    options = TEST | {"census": CENSUS, "areas": FRAME, "yardstick": "dual-system"}
    options |= {"sampled": FRAME[:1].select("area"), "threads": None}
    words = pes.with_columns(match_status=pl.Series(["matched"] * 80 + ["unmatched"] * 20))
    codes = {"match": {"matched": [1.1], "unmatched": [2.1]}}
    found = census_rla.report(**options, pes=stored(pes, ending, tmp_path), codes=codes)
    assert found.districts.equals(census_rla.report(**options, pes=words).districts)
    assert found.districts["coverage"][0]["match_rate"] == pytest.approx(0.8)


def test_a_share_on_the_very_first_row_alone():
    mixed = FRAME.sample(fraction=1, shuffle=True, seed=1)
    for row, ok in ((0, False), (7, True)):
        areas = mixed.with_columns(subsample=pl.when(pl.int_range(400) == row).then(0.5))
        found = census_rla.check(census=CENSUS, areas=areas, **TEST)
        assert found.problems["code"].to_list() == ["subsample-on-first-row"] * (not ok)


def test_codes_with_thousands_separators():
    drawn = CENSUS[::20]
    pes = drawn.with_columns(area=pl.Series([f"{area:,}" for area in drawn["area"]]))
    with refused("ids-have-separators", column="area") as caught:
        census_rla.report(census=CENSUS, areas=FRAME, sampled=drawn["area",], pes=pes, **TEST)
    assert len(caught.value.findings) == 1


@pytest.mark.parametrize(
    ("last", "code"),
    [
        ("* Provisional figures,,", "row-is-note"),
        ("Source: the office,,", "row-is-note"),
        ("The seats are those of the last election.,,", "row-is-note"),
        ("Notes:,,", "row-is-note"),
        ("Fuente:INEGI,,", "row-is-note"),
        ("1/ Includes people overseas,,", "row-is-note"),
        ("Territory of Heard Island and McDonald Islands (uninhabited),,", None),
        ("Total,0,3", "row-named-total"),
        ("Isle of St. Mary,,", None),
    ],
)
def test_the_last_row_of_the_districts(census, tmp_path, last, code):
    text = f"district,constant,in_quota\nNorth,0,1\nSouth,0,1\nWest,0,1\n{last}\n"
    (tmp_path / "d.csv").write_text(text)
    found = census_rla.check(census=census, districts=tmp_path / "d.csv")
    assert found.problems["code"].to_list() == [code] * bool(code)


@pytest.mark.parametrize("title", ["R&G &[Picture]", "&" * 200, "Z\udcfcrich"])
def test_any_title_gets_its_print_header(census, pes, tmp_path, title):
    run(census, pes, title=title, out=tmp_path / "r.xlsx")
    with zipfile.ZipFile(tmp_path / "r.xlsx") as book:
        sheet = book.read("xl/worksheets/sheet8.xml").decode()
    header = re.search("<oddHeader>&amp;L(.*)</oddHeader>", sheet)[1]
    shown = header.replace("&amp;&amp;", "&").replace("\u200b", "")
    assert len(shown) > 5 and title.replace("\udcfc", "?").startswith(shown)


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
@pytest.mark.parametrize("letter", ["\x01", "\x7f", "\n"])
@pytest.mark.one_in(2)
def test_a_control_character_in_a_name_survives_the_proposal(cli, letter):
    FRAME[::20].select("area").write_csv(f"a{letter}b.csv")
    CENSUS.write_csv("c.csv")
    text = cli("check", "--census", "c.csv", "--sampled", f"a{letter}b.csv", "--json").json
    assert tomllib.loads(text["proposal"])["sampled"] == f"a{letter}b.csv"
    CENSUS[::20].write_parquet("pes.parquet")
    Path("audit.toml").write_text(text["proposal"], encoding="utf-8")
    assert cli("report", *FLAGS).code == 0


PEOPLE = "".join(f"{h},{'North' if h < 40 else 'South'},{h}\n" for h in range(10, 70))


@pytest.mark.parametrize(
    "top",
    [
        "Household number,Province,Age in years\n#hh+id,#adm1+name,#age\n",
        "Household number,Province,Age in years\n9,North,<1\n",
        "Household number,Province,\n",
        "Q1,Q2,Q3\n",
        "(1),(2),(3)\n",
        "1,2,3\n",
    ],
)
@pytest.mark.one_in(2)
def test_other_second_headers(tmp_path, top):
    (tmp_path / "c.csv").write_text(f"household_id,district,age\n{top}{PEOPLE}")
    found = census_rla.check(census=tmp_path / "c.csv", rows="persons")
    assert found.problems["code"].to_list() == ["header-of-two-rows"]


def test_a_first_row_that_may_be_data_is_read(tmp_path):
    (tmp_path / "c.csv").write_text(
        "household_id,district,age\n1,2,3\n" + PEOPLE.replace("North", "1").replace("South", "3")
    )
    found = census_rla.check(census=tmp_path / "c.csv", rows="persons")
    assert (found.ok, values(found, "district-of-one-row")["names"]) == (True, ["2"])
    (tmp_path / "d.csv").write_text("district,constant,seats_2010\nA,,new\n1,0,3\n2,0,4\n3,0,3\n")
    found = census_rla.check(
        census=tmp_path / "c.csv", districts=tmp_path / "d.csv", rows="persons"
    )
    assert (found.ok, values(found, "row-may-be-header")["row"]) == (True, 2)


def test_a_district_of_one_area_may_have_a_longer_code():
    census = pl.DataFrame({"area": range(61), "district": [8001] * 30 + [9001] * 30 + [10001]})
    assert census_rla.check(
        census=census.with_columns(residents=100 + pl.col("area") % 7), **TEST
    ).ok


@pytest.mark.parametrize("group", [None, "district", "stratum"])
def test_a_share_that_the_sample_list_gives_once(group):
    listed = FRAME[::8]
    first = pl.col(group).is_first_distinct() if group else pl.int_range(50) == 0
    listed = listed.select("area", subsample=pl.when(first).then(0.8))
    with refused("subsample-given-once" if group else "subsample-on-first-row"):
        census_rla.report(census=CENSUS, areas=FRAME, sampled=listed, pes=CENSUS[::8], **TEST)


def test_in_a_small_frame_it_brings_a_warning():
    areas = FRAME[::8].sample(fraction=1, shuffle=True, seed=1)
    areas = areas.with_columns(subsample=pl.when(pl.int_range(50) == 0).then(0.5))
    found = census_rla.check(census=CENSUS[::8], areas=areas, **TEST)
    assert (found.ok, "subsample-may-be-for-all" in codes(found)) == (True, True)
