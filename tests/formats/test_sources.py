"""Arrow streams, databases and R's files. samples/make.R wrote the samples."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pytest
from helpers import refused, warning_codes

from census_rla import check, report, sample, verify
from census_rla.formats import columnar
from census_rla.formats.databases import sqlite

SAMPLES = Path(__file__).parent / "samples"
PEOPLE = {"Páfos": 3, "Λεμεσός": 7}
COLUMNS = {
    "household_id": [4, 3, 2, 1],
    "district": ["Páfos", "Páfos", "Λεμεσός", "Λεμεσός"],
    "residents": [1, 2, 3, 4],
}
ROWS = list(zip(*COLUMNS.values()))
TABLE = "AS SELECT 1 AS household_id, 'A' AS district, 2 AS residents"
ENGINES = pytest.mark.parametrize("engine", [sqlite3, duckdb], ids=["sqlite", "duckdb"])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def people(census, **options):
    found = check(census=census, **options).to_dict()
    assert not found["problems"]
    return {row["district"]: row["residents"] for row in found["districts"]}


def problems(census, **options):
    return check(census=census, **options).problems["code"].to_list()


def database(engine, *statements, name="a.db"):
    with closing(engine.connect(name)) as connection:
        for statement in statements:
            connection.execute(statement).fetchall()
        if engine is sqlite3:
            connection.commit()
    return name


def untyped(rows):
    with closing(sqlite3.connect("a.db")) as connection, connection:
        connection.execute("CREATE TABLE t (household_id, district, residents)")
        connection.executemany("INSERT INTO t VALUES (?, ?, ?)", rows)
    return "a.db"


def ids_are(census, ids, **options):
    """Whether a PES of these ids lies within the census."""
    pes = pl.DataFrame(COLUMNS | {"household_id": ids})
    return not problems(census, pes=pes, **options)


def test_arrow_tables_and_streams(monkeypatch):
    class Offers:
        def __arrow_c_stream__(self, requested_schema=None):
            return table.__arrow_c_stream__(requested_schema)

    monkeypatch.setattr(columnar, "_BATCH", 3)
    table = pa.table(COLUMNS)
    halves = [[column.dictionary_encode() for column in b.columns] for b in table.to_batches(2)]
    coded = pa.Table.from_batches([pa.record_batch(half, list(COLUMNS)) for half in halves])
    for source in (table, table.to_batches()[0], Offers(), coded, table.to_reader(1)):
        assert people(source) == PEOPLE
    assert problems(source) == ["stream-empty"]
    assert problems(table["residents"]) == problems(object()) == ["source-type-unknown"]


@pytest.mark.parametrize(
    "name",
    [
        *(f"{name}.rds" for name in ("gzip", "bzip2", "xz", "unpacked", "version2")),
        *("tibble.rds", "data_table.rds", "kinds.rds", "one.rda", "two.RData#plain"),
        "census.sqlite",
    ],
)
@pytest.mark.one_in(5)
def test_files_of_other_tools(name):
    assert people(SAMPLES / name) == PEOPLE
    assert ids_are(SAMPLES / name, COLUMNS["household_id"])


def test_zstd_and_files_cut_short():
    whole = (SAMPLES / "unpacked.rds").read_bytes()
    Path("a.rds").write_bytes(pa.compress(whole, "zstd", asbytes=True))
    assert people("a.rds") == PEOPLE
    for name in ("unpacked.rds", "gzip.rds", "census.sqlite"):
        Path(name).write_bytes((SAMPLES / name).read_bytes()[:-9])
        assert problems(name) == ["file-damaged"]


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("list.rds", "r-file-without-frame"),
        ("ascii.rds", "r-file-not-supported"),
        ("no_rows.rds", "table-without-rows"),
        ("two.RData", "table-not-named"),
        ("two.RData#twice", "name-not-found"),
    ],
)
def test_r_files_that_are_refused(name, code):
    assert problems(SAMPLES / name) == [code]


@pytest.mark.parametrize(
    ("column", "ids"),
    [
        ("id_long", [2**53 + 1, 2**53, 7, -1]),
        ("id_deferred", [100000, 2, 3, 4]),
        ("id_factor", [100000, 2, 3, 4]),
        ("id_sorted", [2, 3, 4, 100000]),
        ("id_date", [f"2021-10-0{day}" for day in (1, 2, 3, 4)]),
    ],
)
def test_r_ids(column, ids):
    assert ids_are(SAMPLES / "kinds.rds", ids, column={"census.household_id": column})


def test_r_factors_labels_and_encodings():
    kinds = SAMPLES / "kinds.rds"
    for column in ("d_factor", "d_latin1", "d_labelled"):
        assert people(kinds, column={"district": column}) == PEOPLE
    for column in ("n_factor", "n_long"):
        assert people(kinds, column={"residents": column}) == PEOPLE
    unmarked = {"district": "d_unmarked"}
    assert people(kinds, column=unmarked, encoding="cp1253") == {"Πάφος": 3, "Λεμεσός": 7}
    assert "encoding-guessed" in warning_codes(check(census=kinds, column=unmarked))


@pytest.mark.parametrize(
    "kind",
    "integer double long text deferred factor level tagged declared range".split(),  # noqa: SIM905
)
@pytest.mark.one_in(7)
def test_r_missing_values(kind):
    blank = pl.DataFrame(COLUMNS | {"residents": [1, None, 3, 4]})
    kinds, column = SAMPLES / "kinds.rds", f"na_{kind}"
    assert problems(kinds, column={"residents": column}) == problems(blank) != []
    assert not problems(SAMPLES / "gzip.rds", pes=kinds, column={"pes.residents": column})


@pytest.mark.parametrize("kind", ["nan", "date", "time", "logical", "list", "matrix"])
def test_r_columns_that_hold_no_counts(kind):
    column = {"pes.residents": f"bad_{kind}"}
    found = problems(SAMPLES / "gzip.rds", pes=SAMPLES / "kinds.rds", column=column)
    assert found and "file-damaged" not in found


def test_an_empty_id_in_r():
    assert problems(SAMPLES / "kinds.rds", column={"household_id": "id_na"})


@pytest.mark.parametrize(
    ("stored", "ids"),
    [
        ([1, 2.0, "007", 2**53 + 1], ["1", "2", "007", str(2**53 + 1)]),
        ([1.0, 2, 2**53, 2**53 + 1], [1, 2, 2**53, 2**53 + 1]),
        ([1, 2, 3, 4.0], [1, 2, 3, 4]),
    ],
)
def test_sqlite_types_that_change_down_a_column(stored, ids, monkeypatch):
    monkeypatch.setattr(sqlite, "_BATCH", 1)
    file = untyped(zip(stored, COLUMNS["district"], [1, 2.0, " 3", "4"]))
    assert people(file) == PEOPLE
    assert ids_are(file, ids)


@pytest.mark.parametrize("row", [(9, "A", 1.001), (9, "A", "two"), (9, "A", None), (1e17, "A", 1)])
def test_sqlite_rounds_nothing(row):
    found = problems(untyped([*ROWS, ("x", "A", "1,0"), row]), decimal="comma", gmax=2000)
    assert found and "file-damaged" not in found


def test_sqlite_text_in_a_code_page():
    text = f"CAST(x'{'Páfos'.encode('cp1252').hex()}' AS TEXT)"
    file = database(sqlite3, "CREATE TABLE t " + TABLE.replace("'A'", text))
    assert people(file) == {"Páfos": 2}


@ENGINES
@pytest.mark.one_in(2)
def test_which_table(engine):
    name = "it's 100% #1.db"
    assert problems(database(engine, "CREATE TABLE t (a INT)", "DROP TABLE t", name=name)) == [
        "database-without-tables"
    ]
    assert people(database(engine, f'CREATE TABLE "a ""b"".c#d" {TABLE}', name=name)) == {"A": 2}
    view = (
        'CREATE VIEW "select" AS SELECT household_id, district, 5 AS residents FROM "a ""b"".c#d"'
    )
    assert problems(database(engine, view, name=name)) == ["table-not-named"]
    assert people(f'{name}#a "b".c#d') == {"A": 2}
    assert people(f"{name}#SELECT") == {"A": 5}
    assert problems(f"{name}#other") == ["name-not-found"]
    database(engine, f'CREATE TABLE "select " {TABLE}', name=name)
    assert problems(f"{name}#select") == ["table-names-alike"]


@ENGINES
def test_a_view_of_a_table_that_is_gone(engine):
    view = "CREATE VIEW v AS SELECT * FROM t"
    assert problems(database(engine, f"CREATE TABLE t {TABLE}", view, "DROP TABLE t")) == [
        "view-not-readable"
    ]


def test_duckdb_schemas_and_views_of_other_files():
    pl.DataFrame(COLUMNS).write_csv("other.csv")
    file = database(
        duckdb,
        "CREATE SCHEMA s",
        f"CREATE TABLE s.t {TABLE}",
        "CREATE VIEW inside AS FROM a.s.t",
        "CREATE VIEW outside AS FROM read_csv('other.csv')",
        "CREATE VIEW by_name AS FROM 'other.csv'",
    )
    assert people(f"{file}#s.t") == people(f"{file}#inside") == {"A": 2}
    assert problems(f"{file}#outside") == problems(f"{file}#by_name") == ["view-not-readable"]


@pytest.mark.parametrize("setting", ["autoinstall_known_extensions", "autoload_known_extensions"])
def test_a_duckdb_view_can_fetch_no_extension(setting):
    shown = TABLE.replace("'A'", f"current_setting('{setting}')::VARCHAR")
    assert people(database(duckdb, f"CREATE VIEW v {shown}")) == {"false": 2}


def test_nothing_is_written_beside_a_database(tmp_path):
    shutil.copy(SAMPLES / "census.sqlite", "wal.sqlite")
    database(duckdb, f"CREATE TABLE t {TABLE}")
    before = tmp_path.stat().st_mtime_ns
    assert people("wal.sqlite") and people("a.db")
    assert tmp_path.stat().st_mtime_ns == before


@pytest.mark.parametrize(
    ("engine", "statements", "code"),
    [
        (sqlite3, ["BEGIN EXCLUSIVE"], "database-in-use"),
        (sqlite3, ["PRAGMA journal_mode = WAL", "CREATE TABLE u (a INT)"], "database-has-log"),
        (duckdb, [], "database-in-use"),
        (duckdb, ["CREATE TABLE u (a INT)"], "database-has-log"),
    ],
)
@pytest.mark.one_in(4)
def test_a_database_that_another_program_holds(engine, statements, code):
    file = database(engine, f"CREATE TABLE t {TABLE}")
    script = f"""import {engine.__name__} as engine
held = engine.connect("a.db")
for statement in {statements}: held.execute(statement).fetchall()
print(flush=True)
input()
held.close()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        other.stdout.readline()
        found = problems(f"{file}#t")
        other.communicate(b"\n")
    assert found == ["database-in-use" if engine is duckdb and sys.platform == "win32" else code]
    assert people(f"{file}#t") == {"A": 2}


def test_copies_in_a_folder_are_left_out():
    shutil.copy(SAMPLES / "gzip.rds", ".")
    assert people(".") == PEOPLE
    shutil.copy(SAMPLES / "census.sqlite", ".")
    pl.DataFrame(COLUMNS).write_csv("census.csv")
    assert people(".") == PEOPLE


@ENGINES
@pytest.mark.one_in(9)
def test_a_commitment_binds_the_table(engine):
    rows = """WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300)
        SELECT i AS household_id, 'D' || (i % 2) AS district, 1 + i % 2 AS residents FROM n"""
    file = database(engine, f"CREATE TABLE one AS {rows}", "CREATE VIEW two AS SELECT * FROM one")
    sample(census=f"{file}#one", seats=3, method="dhondt", gmax=3, size=50, out="field")
    drawn = pl.read_csv(next(Path("field").glob("*.csv")))
    pes = drawn.select("household_id", "district", residents=1 + pl.col("household_id") % 2)
    pes.write_csv("pes.csv")
    Path("r.json").write_text(report(config="field/audit.toml", pes="pes.csv").to_json())
    verify("r.json")
    with refused("reading-not-as-committed"):
        report(config="field/audit.toml", pes="pes.csv", census=f"{file}#two")
