"""Files as R, Stata, SAS, Spark and spreadsheets write them. All are synthetic."""

import os
import sys
import uuid
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
from helpers import cause, shared, warning_codes, warns

from census_rla import InputError, apportion, check, elections
from census_rla.formats.packages import statistical

HEADER = "household_id,district,residents\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="table.csv"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def people(census, **options):
    found = check(census=census, **options).to_dict()
    assert not found["problems"]
    return {row["district"]: row["residents"] for row in found["districts"]}


def problems(**tables):
    return check(**tables).problems["code"].to_list()


def warnings(**tables):
    return warning_codes(check(**tables))


def households(*names):
    count = range(1, len(names) + 1)
    return pd.DataFrame({"household_id": count, "district": names, "residents": count})


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (("Región II", "Región III"), "cp1252"),
        (("Λευκωσία", "Λεμεσός"), "cp1253"),
        (("Москва", "Казань"), "cp1251"),
        (("Páfos", "Lárnaka"), "utf-8"),
    ],
)
@pytest.mark.parametrize("ending", ["dta", "xpt", "parquet"])
def test_files_that_state_no_encoding(names, encoding, ending):
    raw, path = [name.encode(encoding) for name in names], Path(f"census.{ending}")
    stand_ins = [letter * len(name) for letter, name in zip("QZ", raw)]
    if ending == "parquet":
        households(*raw).to_parquet(path)
    else:
        if ending == "dta":
            households(*stand_ins).to_stata(path, version=117, write_index=False)
        else:
            pyreadstat.write_xport(households(*stand_ins), path)
        data = path.read_bytes()
        for stand_in, name in zip(stand_ins, raw):
            data = data.replace(stand_in.encode(), name)
        path.write_bytes(data)
    assert people(path, encoding=encoding) == dict(zip(names, (1, 2)))


@pytest.mark.parametrize("chunk", [2, 3, 100])
def test_long_strings_in_chunks(monkeypatch, chunk):
    monkeypatch.setattr(statistical, "_CHUNK", chunk)
    table = households("Páfos", "A", "Páfos", "A")
    table.to_stata("c.dta", version=119, convert_strl=["district"], write_index=False)
    assert people("c.dta") == {"A": 6, "Páfos": 4}


def test_a_file_that_breaks_its_own_encoding():
    households("PQfos").to_stata(path := Path("c.dta"), version=118, write_index=False)
    path.write_bytes(path.read_bytes().replace(b"PQfos", b"P\xe1fos"))
    assert "encoding-not-as-stated" in problems(census=path)


def test_navarre_in_a_composite_key():
    census = written("district,ea,residents\nNA,1,20\nMD,1,30\n")
    assert people(census, design="cluster", column={"area": "district+ea"}) == {"MD": 30, "NA": 20}


def test_value_labels_belong_to_their_file():
    for number, name in enumerate(["North", "South"], start=1):
        table = households(0).assign(household_id=number, residents=number)
        table.to_stata(f"{name}.dta", value_labels={"district": {0: name}}, write_index=False)
    assert people("*.dta") == {"North": 1, "South": 2}


@pytest.mark.parametrize("chunk", [7, 10_000])
def test_deleted_sas_rows_are_left_out(monkeypatch, chunk):
    monkeypatch.setattr(statistical, "_CHUNK", chunk)
    files = sorted(shared("sas").glob("*.sas7bdat"))
    read = [pl.concat(statistical.open_statistical(f, None).batches.read([0])) for f in files]
    assert [len(rows) for rows in read] == [len(pl.read_csv(f.with_suffix(".csv"))) for f in files]
    assert len(read) == 3


def test_write_csv():
    census = written(
        '"","household_id","district","residents"\n"1",99999,"A",1\n"2",1e+05,"A",2\n'
        '"3",1.2e+07,"NA",4\n'
    )
    pes = written(
        '"","household_id","district","residents","weight"\n"1",100000,"A",NA,NA\n'
        '"2",12000000,"NA",4,1e+05\n',
        "pes.csv",
    )
    listed = written('"district","population","constant"\n"A",3,NA\n"NA",4,0.5\n', "d.csv")
    assert people(census, pes=pes, districts=listed) == {"A": 3, "NA": 4}
    assert "district-may-be-blank" in warnings(census=census)
    assert "district-may-be-blank" not in warnings(census=census, districts=listed)


@pytest.mark.parametrize(
    "word", ["NA", "\\N", "NULL", "#N/A", ".", "1.23457E+11", "1E+05", "1.00001e+06", "1e+17"]
)
@pytest.mark.one_in(2)
def test_an_id_that_is_none_or_has_lost_digits(word):
    census = written(f"{HEADER}1,A,2\n{word},A,2\n")
    assert "text-empty" in problems(census=census)
    assert cause("text-empty", census, households("A"))["column"] == "household_id"


@pytest.mark.parametrize(
    ("text", "kind"),
    [("NA", '"NA"'), ("3¹", "footnote"), ("3*", "footnote"), ("=B2", "formula"), ("Jo", "text")],
)
def test_a_refusal_names_the_kind_of_text(text, kind):
    (message,) = check(census=written(f"{HEADER}1,A,2\n2,A,{text}\n")).problems["message"]
    assert kind in message
    assert text == "NA" or text not in message


@pytest.mark.parametrize(
    "text",
    [
        '"household_id" "district" "residents"\n"1" 7 "North East" 2\n"2" 8 "North East" 3\n',
        f'{HEADER[:-1]},note\n7,North East,2,"said \\"no\\", left"\n8,North East,3,x\n',
        f'{HEADER[:-1]},name\n7,North East,2,"Big" Jo\n8,North East,3,x\n'.replace(",", "\t"),
        f'{HEADER[:-1]},shape\n7,North East,2,"{"1 2," * 80_000}"\n8,North East,3,x\n',
    ],
    ids=["write.table", "spark", "unquoted tabs", "geometry"],
)
def test_dialects(text):
    assert people(written(text)) == {"North East": 5}


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (f"{HEADER}1,A,2\nhousehold_id,district,residents,area\n2,B,2,1\n", "two-tables-in-file"),
        (
            "household_id,district,residents,,\n,,Total,Male,Female\n1,A,2,1,1\n",
            "header-of-two-rows",
        ),
        ("household_id  district  residents\n1             A         2\n", "fixed-width-text"),
        ("0000001A   02\n0000002A   03\n", "fixed-width-text"),
    ],
)
def test_layouts_that_are_refused_by_name(text, code):
    assert code in problems(census=written(text))


def test_containers():
    table, expected = households("A", "B"), {"A": 1, "B": 2}
    with zipfile.ZipFile("c.zip", "w") as archive:
        archive.writestr("c.csv", table.to_csv(index=False))
    table.to_feather("c.feather")
    table.set_index(pd.RangeIndex(5, 7, name="household_id")).iloc[:, 1:].to_parquet("i.parquet")
    for name in ("spark/_SUCCESS", "spark/part-0.csv"):
        written("", name)
    written(table.to_csv(index=False), "spark/part-1.csv")
    written(table.to_csv(index=False), "run [1]/c.csv")
    for source in ("c.zip", "c.feather", "i.parquet", "spark", "run [1]/*.csv"):
        assert people(source) == expected
    Path("spark/_SUCCESS").unlink()
    assert "file-empty" in problems(census="spark")


def test_uuids_match_their_text():
    ids = [uuid.UUID(int=n) for n in (1, 2**127)]
    columns = {"household_id": pa.array([i.bytes for i in ids], pa.uuid())}
    pq.write_table(pa.table(columns | {"district": ["A", "A"], "residents": [1, 2]}), "c.parquet")
    assert people("c.parquet", pes=written(f"{HEADER}{ids[1]},A,2\n")) == {"A": 3}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have Unicode file names")
def test_a_folder_name_that_is_not_utf8():
    path = written(f"{HEADER}1,A,2\n", os.fsdecode(b"P\xe1fos/c.csv"))
    assert people(path) == {"A": 2}
    pl.read_csv(Path(path).read_bytes()).write_parquet("c.parquet")
    assert "file-name-not-utf8" in problems(
        census=Path("c.parquet").rename(Path(path).with_suffix(".pq"))
    )


def workbook(district, residents, note="x"):
    with xlsxwriter.Workbook("c.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["household_id", "district", "residents", "note"])
        sheet.write_row(1, 0, [1, district, 2, note])
        if residents == "raised":
            sheet.write_rich_string(1, 2, "2", book.add_format({"font_script": 1}), "1")
        else:
            sheet.write(1, 2, residents)
    return "c.xlsx"


def test_workbooks():
    assert "formulas-not-calculated" in problems(census=workbook("A", "=1+1"))
    assert "formulas-not-calculated" in problems(census=workbook('="A"', 2))
    found = cause("value-not-whole-number", workbook("A", "raised"), households("A"))
    assert found["found"] == ["a number with a footnote mark"]
    assert people(workbook("South\r", 2, note="=1+1")) == {"South": 2}
    book = openpyxl.load_workbook(workbook("A", 2))
    book.create_sheet("notes")["A1"] = "=1+1"
    book.save("c.xlsx")
    assert people("c.xlsx") == {"A": 2}


def test_a_workbook_with_a_password():
    """Such a file is a compound document, whose one stream has this name."""
    from xlwt.CompoundDoc import XlsDoc

    XlsDoc().save("plain.xls", bytes(4096))
    old, new = (name.encode("utf-16-le") for name in ("Workbook", "EncryptedPackage"))
    data = Path("plain.xls").read_bytes().replace(old.ljust(len(new), b"\0"), new)
    Path("c.xlsx").write_bytes(data.replace(new + bytes(32) + b"\x12", new + bytes(32) + b"\x22"))
    assert "workbook-has-password" in problems(census="c.xlsx")


def test_a_pandas_index_is_no_party():
    batches = pl.DataFrame({"batch": list("abcd"), "X": [50, 61, 75, 8], "Y": [3, 9, 2, 1]})
    batches.to_pandas().rename_axis("row").to_parquet("b.parquet")
    found = elections.results(batches="b.parquet", seats=3)
    assert found.parties["party"].to_list() == ["X", "Y"]


@pytest.mark.parametrize(
    "figures",
    [
        [2035, 812, 301, 511, 1223, 614, 609],
        [301, 511, 812, 614, 609, 1223, 2035],
        [700_004, 301_211, 250_117, 148_675],
    ],
)
def test_subtotals_get_no_seats(figures):
    table = pl.DataFrame({"district": list("ABCDEFG")[: len(figures)], "population": figures})
    with pytest.raises(InputError) as caught:
        apportion(districts=table, seats=9, method="dhondt")
    assert caught.value.code in ("row-is-total", "row-is-subtotal")


def test_the_last_line_of_defence():
    census = written(f"{HEADER}1,A,2\n2,P\ufffdfos,2\n")
    assert "district-names-garbled" in warnings(census=census)
    listed = pl.DataFrame({"district": ["A", "B"]})
    assert warns(
        check(census=households("A"), districts=listed), "district-not-in-census", names=["B"]
    )
    assert "rows-above-header" in warnings(census=written(f"9,A,4\n{HEADER}1,A,2\n"))
    assert not warnings(census=written(f"Census 2021\n{HEADER}1,A,2\n"))
    sums = pl.DataFrame(
        {"district": list("ABCDEF"), "population": [9173, 8121, 3010, 5111, 777, 64]}
    )
    assert "row-may-be-subtotal" in warnings(districts=sums)


def test_a_column_flag_adds_to_audit_toml(cli):
    written("hid,district,size\n1,A,2\n2,A,-9\n", "pes.csv")
    written("hid,district,n\n1,A,2\n2,A,1\n", "census.csv")
    written(
        'census = "census.csv"\n[column]\nhousehold_id = "hid"\nresidents = "n"\n', "audit.toml"
    )
    ran = cli("check", "--pes", "pes.csv", "--column", "pes.residents=size", "--missing", "-9,-8")
    assert ran.code == 0, ran.err
