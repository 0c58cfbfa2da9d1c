"""Every form of a table gives the result of the clean one."""

import gzip
import unicodedata
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import polars as pl
import pyreadstat
import pytest
import xlwt
from helpers import (
    cause,
    figures,
    persons,
    refusal,
    refused,
    run,
    shared,
    tables,
    warning_codes,
    warns,
)

import census_rla
from census_rla.formats.text import delimited
from census_rla.tables.extract import duplicates


def test_row_order_file_split_and_threads(census, pes, clean, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "_SUCCESS").touch()
    kinds = [pl.Int8, pl.UInt64, pl.Float64, pl.Float32, pl.String, pl.Decimal(10, 2)]
    for i, part in enumerate(census.sample(fraction=1, shuffle=True, seed=1).iter_slices(100)):
        part = part.cast({"residents": kinds[i], "household_id": [pl.Int32, *kinds[1:]][i]})
        part = part.cast({"district": pl.Categorical}) if i % 2 else part.select(part.columns[::-1])
        part.write_parquet(tmp_path / "parts" / f"[{i}]'s.parquet")
    for source, threads in ((tmp_path / "parts", 1), (tmp_path / "parts" / "*.parquet", 4)):
        assert figures(run(source, pes.reverse(), threads=threads)) == clean


@pytest.mark.parametrize("extension", ["parquet", "csv"])
@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.one_in(2)
def test_hive_folders_keep_their_zeros(tmp_path, extension, keep):
    census, pes = tables(names=("01", "002", "Α/Β"))
    for (name,), part in census.group_by("district"):
        folder = tmp_path / "year=2021" / f"district={name.replace('/', '%2F')}"
        folder.mkdir(parents=True)
        getattr(part if keep else part.drop("district"), f"write_{extension}")(
            folder / f"0.{extension}"
        )
    assert figures(run(tmp_path, pes)) == figures(run(census, pes))


TEXT_FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "semicolons": lambda text: text.replace(",", ";").replace("3\n", "3,0\n").encode(),
    "crlf and blank rows": lambda text: (
        text.replace("5\n", "5\n\n,,\n").replace("\n", "\r\n").encode()
    ),
    "carriage returns": lambda text: text.replace("\n", "\r").encode(),
    "title": lambda text: f"Census, 2021 (draft)\n\nExported:,today\n{text}".encode(),
    "sep line": lambda text: ("sep=|\n" + text.replace(",", "|")).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "padding": lambda text: (
        text.replace(",", " ,\u00a0").replace("household_id", " Household ID").encode()
    ),
    "capitals": lambda text: (
        text.replace("district", "STATE").replace("3,North", "3,NORTH").encode()
    ),
    "quotes": lambda text: (
        "".join('"' + line.replace(",", '","') + '","a,\nb"\n' for line in text.splitlines())
        .replace('"a,\nb"', "note", 1)
        .encode()
    ),
    "plain quotes": lambda text: text.replace("North", '"North"').replace(",\n", ',""\n').encode(),
    "ids as doubles": lambda text: text.replace(",North", ".0,North").encode(),
    "joined files": lambda text: text.replace(
        "\n8803", "\nhousehold_id,district,residents\n8803", 1
    ).encode(),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.one_in(5)
def test_text_as_people_save_it(census, pes, clean, tmp_path, monkeypatch, form):
    monkeypatch.setattr(delimited, "_BLOCK", 4000)
    for name, table in (("census", census), ("pes", pes)):
        (tmp_path / f"{name}.csv").write_bytes(TEXT_FORMS[form](table.write_csv()))
    assert figures(run(tmp_path / "census.csv", tmp_path / "pes.csv")) == clean


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1253", ("Λευκωσία", "Λεμεσός", "Πάφος")),
        ("cp1253", ("ΛΕΥΚΩΣΙΑ", "ΛΕΜΕΣΟΣ", "ΠΑΦΟΣ")),
        ("cp1255", ("ירושלים", "חיפה", "תל אביב")),
        ("cp1252", ("Møre", "Ávila", "Thüringen")),
        ("cp1251", ("Москва", "Тверь", "Омск")),
    ],
)
@pytest.mark.one_in(7)
def test_code_pages(tmp_path, encoding, names):
    census, pes = tables(names)
    (tmp_path / "c.csv").write_bytes(census.write_csv().encode(encoding))
    guessed, told = run(tmp_path / "c.csv", pes), run(tmp_path / "c.csv", pes, encoding=encoding)
    assert figures(guessed) == figures(told) == figures(run(census, pes))
    assert warning_codes(guessed)[0] == "encoding-guessed"
    assert not told.warnings


def test_names_differ_only_in_case_spaces_or_normal_form():
    census, pes = tables(("Λευκωσία", "São Paulo", "İzmir"))
    spelled = {
        "Λευκωσία": "ΛΕΥΚΩΣΙΑ",
        "São Paulo": unicodedata.normalize("NFD", " são  paulo"),
        "İzmir": "izmir",
    }
    assert figures(run(census, pes.with_columns(pl.col("district").replace(spelled)))) == figures(
        run(census, pes)
    )


@pytest.mark.slow
def test_one_workbook_holds_both_tables(census, pes, clean, tmp_path):
    book, legacy = openpyxl.Workbook(), xlwt.Workbook()
    book.active.append(["Notes on the district figures"])
    for name, table in (("Census", census), ("PES", pes)):
        sheet, old = book.create_sheet(name), legacy.add_sheet(f"Table {name}")
        for y, row in enumerate(
            [["A title"], [], *([None, *row] for row in [table.columns, *table.rows()])]
        ):
            sheet.append(row)
            for x, value in enumerate(row):
                old.write(y, x, value)
    book.save(tmp_path / "both.xlsx")
    legacy.save(str(tmp_path / "both.xls"))
    assert figures(run(tmp_path / "both.xlsx", tmp_path / "both.xlsx")) == clean
    assert (
        figures(run(f"{tmp_path}/both.xls#Table Census", f"{tmp_path}/both.xls#table pes")) == clean
    )
    cause("sheet-unclear", tmp_path / "both.xls", pes)

    book["PES"]["D9"] = "#N/A"
    book.save(tmp_path / "both.xlsx")
    found = cause("value-not-whole-number", census, tmp_path / "both.xlsx")
    assert (found["found"], found["where"].values["places"][0][1]) == (['"#N/A"'], [9])
    book["PES"]["D9"] = "=1+2"
    book.save(tmp_path / "both.xlsx")
    cause("formulas-not-calculated", census, tmp_path / "both.xlsx")


@pytest.mark.parametrize(
    ("extension", "writer"),
    [
        ("sav", "write_sav"),
        ("dta", "write_dta"),
        ("xpt", "write_xport"),
        ("sas7bdat", "write_sas7bdat"),
    ],
)
@pytest.mark.one_in(2)
def test_statistical_packages(census, pes, clean, tmp_path, extension, writer):
    paths = tmp_path / f"c.{extension}", tmp_path / f"p.{extension}"
    for table, path in zip((census, pes), paths):
        getattr(pyreadstat, writer)(table.cast({pl.Int64: pl.Float64}).to_pandas(), path)
    assert figures(run(*paths)) == clean
    paths[0].write_bytes(paths[0].read_bytes()[:3001])
    cause("file-damaged", *paths)


def test_declared_missing_values_and_labels(census, pes, clean, tmp_path):
    codes = {"North": 1, "South": 2, "West": 3}
    coded = pes.with_columns(
        pl.col("district").replace_strict(codes), pl.col("residents").fill_null(99)
    )
    labels = {"district": {code: name for name, code in codes.items()}}
    pyreadstat.write_sav(
        coded.to_pandas(),
        tmp_path / "p.sav",
        missing_ranges={"residents": [98, 99]},
        variable_value_labels=labels,
    )
    assert figures(run(census, tmp_path / "p.sav")) == clean
    by_code = run(census.with_columns(pl.col("district").replace_strict(codes)), tmp_path / "p.sav")
    assert by_code.risk == clean["risk"]


@pytest.mark.parametrize(
    ("code", "fault"),
    [(99, "household-above-gmax"), (-1, "value-below-range"), ("n.a.", "value-not-whole-number")],
)
@pytest.mark.one_in(2)
def test_undeclared_missing_values(census, pes, clean, code, fault):
    coded = pes.with_columns(pl.col("residents").cast(type(code)).fill_null(code))
    cause(fault, census, coded)
    assert "--missing" in refusal(census, coded)
    assert figures(run(census, coded, missing=f"98,{code}")) == clean


def test_frames_and_relations(census, pes, clean, tmp_path):
    assert (
        figures(
            run(
                census.lazy().cast({pl.Int64: pl.Int128}), pes.to_pandas().set_index("household_id")
            )
        )
        == clean
    )
    with duckdb.connect(tmp_path / "agency.db") as agency:
        agency.from_arrow(census.to_arrow()).create("homes")
        agency.from_arrow(pes.to_arrow()).create("visits")
    with duckdb.connect(tmp_path / "agency.db", read_only=True) as agency:
        assert figures(run(agency.table("homes"), agency.sql("SELECT * FROM visits"))) == clean


def test_awkward_column_names(census, pes, clean, tmp_path):
    names = {"household_id": 'id"; DROP--', "residents": "a.b*", "district": "^d$"}
    census.rename(names).with_columns(file_row_number=7).write_parquet(tmp_path / "c.parquet")
    for source in (
        tmp_path / "c.parquet",
        duckdb.connect().from_arrow(census.rename(names).to_arrow()),
    ):
        assert figures(run(source, pes, column=names)) == clean


def test_composite_keys_stay_apart():
    rows = {
        "a": ["1", "12", "1+", "1"],
        "b": ["23", "3", "2", "+2"],
        "district": ["N", "N", "S", "S"],
    }
    census = pl.DataFrame(rows).with_columns(residents=pl.Series([1, 2, 3, 4]))
    report = run(census, census, column=["household_id=a+b"])
    assert (report.households["census"], report.districts["disagreements"].sum()) == (4, 0)


def test_person_rows(census, pes):
    pes = pes.with_columns(
        residents=pl.when(pl.int_range(pl.len()) == 5).then(0).otherwise("residents")
    )

    def people(table):
        return (
            table.with_columns(person=pl.int_ranges(pl.col("residents")))
            .explode("person")
            .drop_nulls("person")
            .drop("residents")
        )

    flags = pes.select("household_id", sampled=True, responded=pl.col("residents").is_not_null())
    frame = census.join(flags, on="household_id", how="left").with_columns(
        pl.col("sampled").fill_null(False)
    )
    assert figures(run(people(census), people(pes), rows="persons", frame=frame)) == figures(
        run(census, pes)
    )
    assert figures(run(people(census), pes, rows="persons")) == figures(run(census, pes))
    for partial in (None, frame.drop("responded"), frame.drop("sampled")):
        cause("person-rows-need-frame", people(census), people(pes), rows="persons", frame=partial)
    assert cause("column-missing", people(census), pes)["roles"] == ["residents"]
    assert "--rows persons" in refusal(people(census), pes)


@pytest.mark.parametrize(
    ("text", "constant"),
    [
        ('district,population,constant\nA,"351,600",0.5\nB,"51,500",1.250\n', 1.25),
        ("district;population;constant\nA;351.600;0,5\nB;51.500;1.250\n", 1250),
        ("district;population;constant\nA;351.600;\nB;51.500;1,250\n", 1.25),
        ("district\tpopulation\tconstant\nA\t351\u202f600\t\nB\t51'500\t−1,5\n", -1.5),
        ("district,population,constant\nA,3.516E+05,\nB,51500.00,1.250\n", 1.25),
    ],
)
def test_numbers_in_totals(tmp_path, text, constant):
    (tmp_path / "d.csv").write_text(text, encoding="utf-8")
    found = census_rla.apportion(districts=tmp_path / "d.csv", seats=5, method="dhondt").districts
    assert found["population"].to_list() == [351_600, 51_500]
    assert found["constant"][1] == constant


def test_a_number_with_two_readings_is_not_guessed(tmp_path):
    (tmp_path / "d.csv").write_text("district;population\nA;100.000\nB;60.000\n")
    options = {"districts": tmp_path / "d.csv", "seats": 5, "method": "dhondt"}
    with refused("decimal-mark-unclear", row=2):
        census_rla.apportion(**options)
    assert census_rla.apportion(**options, decimal="comma").districts["population"][0] == 100_000
    assert census_rla.apportion(**options, decimal="point").districts["population"][0] == 100


@pytest.mark.parametrize("order", ["sorted", "interleaved", "shuffled", "text"])
@pytest.mark.one_in(5)
def test_the_duplicate_check_is_exact_across_runs(monkeypatch, order):
    monkeypatch.setattr(duplicates, "RUN", 4096)
    ids = np.arange(30_000)
    ids = {"sorted": ids, "interleaved": np.r_[ids[::2], ids[1::2]]}.get(
        order, np.random.default_rng(0).permutation(ids)
    )
    census = pl.DataFrame(
        {
            "household_id": ids.astype(str) if order == "text" else ids,
            "district": "A",
            "residents": 1,
        }
    )
    assert census_rla.check(census=census).ok
    for copied in (0, 1023, 1024, 29_999):
        found = census_rla.check(census=pl.concat([census, census[copied]])).problems
        assert found["first_rows"].to_list() == [[copied + 1, 30_001]]


def test_the_ons_mock_files(cli):
    paths = [shared("households", f"ons_mock_{name}_persons.csv") for name in ("census", "pes")]
    command = ["check", "--rows", "persons", "--census", paths[0], "--pes", paths[1]]
    assert "--column household_id=hid" in cli(*command).text
    command += ["--column", "household_id=hid", "--column", "area=Eaid"]
    ran = cli(*command)
    assert ran.code == 2
    assert "492 people, 131 households" in ran.text
    assert "496 people, 131 households" in ran.text
    found = {problem["code"] for problem in cli(*command, "--json").json["problems"]}
    assert found >= {"id-shared-by-households", "household-not-in-frame", "person-rows-need-frame"}
    assert not any(area in ran.out for area in pl.read_csv(Path(paths[1]))["Eaid"])


def test_a_slip_in_a_district_name_is_pointed_out(census, pes):
    assert not run(census, pes).warnings
    slip = census.join(pes, on="household_id", how="anti")["household_id"][0]
    slipped = pl.when(pl.col("household_id") == slip).then(pl.lit("North.")).otherwise("district")
    found = run(census.with_columns(district=slipped), pes)
    assert warns(found, "district-may-be-misspelled", name="North.", near="North")


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    census, pes = tables(("Møre", "Trøndelag", "Østfold"))
    (tmp_path / "c.csv").write_bytes(census.write_csv().encode().replace(b"re,", b"re\xa0,", 1))
    cause("encodings-mixed", tmp_path / "c.csv", pes)


def test_a_seed_survives_being_saved_again(census, pes, tmp_path):
    config, expected = tmp_path / "audit.toml", figures(run(census, pes, seed="dé joué"))
    config.write_text(
        unicodedata.normalize("NFD", 'seed =\u00a0"dé\u00a0joué "'), encoding="utf-8-sig"
    )
    assert figures(run(census, pes, config=config)) == expected
    config.write_text('seed = "dé joué"', encoding="cp1252")
    with refused("config-seed-not-utf8"):
        run(census, pes, config=config)


def test_households_of_many_people_are_the_same_on_disk(census, pes, clean, monkeypatch):
    monkeypatch.setattr("census_rla.tables.extract.persons._MOST_HELD", 0)
    assert figures(run(persons(census), pes, rows="persons")) == clean
