"""Files that a report writes, and ``verify``."""

import hashlib
import json
import shutil
import tomllib
from pathlib import Path

import jsonschema
import openpyxl
import polars as pl
import pytest
from helpers import FLAGS, ROOT, cli_refusal, run, tables
from hypothesis import given
from hypothesis import strategies as st

import census_rla
from census_rla.census.audit.disclosure import suppress

SCHEMA = json.loads((ROOT / "schemas" / "report.schema.json").read_text())
AWKWARD = ("O'Brien", "[bold]x", "<b>x</b>", "=1+1", "$x$", "Πάφος")


@pytest.mark.parametrize(
    "flags", [[], ["--design", "stratified", "--tolerance", 1], ["--design", "cluster"]]
)
@pytest.mark.one_in(5)
def test_the_json_follows_its_schema(cli, flags):
    report = cli("report", "--json", *flags).json
    jsonschema.validate(report, SCHEMA)
    assert set(report) == set(SCHEMA["properties"])
    assert set(report["districts"][0]) == set(
        SCHEMA["properties"]["districts"]["items"]["properties"]
    )
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(report | {"risk": 2}, SCHEMA)


def test_names_stay_text_in_every_view(cli):
    census, pes = tables(AWKWARD, (150, 120, 110, 90, 70, 60))
    census.write_parquet("c.parquet")
    pes.write_parquet("p.parquet")
    command = ["report", "--census", "c.parquet", "--pes", "p.parquet", *FLAGS]
    ran = cli(*command, "--out", "r.html", "--out", "r.xlsx", "--out", "csv")
    assert all(name in ran.out for name in AWKWARD)
    assert "[bold]x" in cli(*command, "--district", "[BOLD]X").out
    for page in (Path("r.html").read_text(encoding="utf-8"), run(census, pes)._repr_html_()):
        assert "&lt;b&gt;x&lt;/b&gt;" in page
        assert "<b>x</b>" not in page
    book = openpyxl.load_workbook("r.xlsx")
    assert {cell.value for cell in book["Districts"]["A"][1:]} == set(AWKWARD)
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert "'=1+1" in pl.read_csv("csv/districts.csv")["district"]
    again = census_rla.apportion(districts="csv/districts.csv", seats=7, method="dhondt")
    assert set(again.districts["district"]) == set(AWKWARD)


def test_no_view_shows_a_household(cli, files):
    ran = cli("report", *files, "--out", "r.html", "--out", "r.json", "--out", "csv")
    texts = [
        ran.out,
        *(
            p.read_text(encoding="utf-8")
            for p in (Path("r.html"), Path("r.json"), *Path("csv").iterdir())
        ),
    ]
    ids = pl.read_parquet("pes.parquet")["household_id"]
    assert not [
        id
        for id in ids
        for text in texts
        if f"{id}" in text.replace(",", " ").replace('"', " ").split()
    ]


def test_every_view_repeats_the_area_assumption(cli):
    ran = cli(
        "report",
        "--design",
        "cluster",
        "--max-area-error",
        0.4,
        "--out",
        "r.html",
        "--out",
        "r.xlsx",
        "--out",
        "csv",
    )
    workbook = " ".join(
        str(cell.value) for cell in openpyxl.load_workbook("r.xlsx")["Summary"]["B"]
    )
    for text in (
        ran.text,
        workbook,
        *(Path(p).read_text(encoding="utf-8") for p in ("r.html", "csv/summary.csv")),
    ):
        assert "further from its census count than 40% of it" in text
        assert "ynthetic" in text


def test_outputs_never_replace_inputs_and_are_whole(cli, files):
    before = Path("pes.parquet").read_bytes()
    cli_refusal(cli, "output-is-input", "report", *files, "--draws", "./pes.parquet")
    Path("data").mkdir()
    Path("census.parquet").rename("data/census.parquet")
    for source in ("data", "data/*.parquet"):
        flags = ["--census", source, "--draws", "data/draws.parquet"]
        cli_refusal(cli, "output-is-input", "report", *files[2:], *flags)
    flags = ["--census", "data", "--out", "r.pdf"]
    assert ".html" in cli_refusal(cli, "out-format", "report", *files[2:], *flags)["endings"]
    ran = cli(
        "report",
        *files[2:],
        "--census",
        "data",
        "--out",
        "new/r.json",
        "--out",
        "pes.parquet.json",
        "--draws",
        "pes.parquet.json/x/d.parquet",
    )
    assert ran.code == 2
    assert sorted(path.name for path in Path().iterdir()) == ["data", "pes.parquet"]
    assert Path("pes.parquet").read_bytes() == before


@given(
    st.dictionaries(
        st.tuples(st.integers(0, 3), st.none() | st.integers(0, 3)), st.integers(1, 12), min_size=1
    )
)
def test_small_counts_cannot_be_had_from_the_totals(cells):
    rows = [("A", census, pes, count) for (census, pes), count in cells.items()]
    schema = {"district": pl.String, "census": pl.Int64, "pes": pl.Int64, "households": pl.Int64}
    shown = suppress(pl.DataFrame(rows, schema=schema, orient="row"), 5).rows()
    assert set(shown) <= set(rows)
    assert all(row[3] >= 5 for row in shown)
    for kind in (True, False, None):
        own = [row for row in rows if (None if row[2] is None else row[1] == row[2]) == kind]
        hidden = [row[3] for row in own if row not in shown]
        assert bool(hidden) == any(row[3] < 5 for row in own)
        assert not hidden or len(hidden) == len(own) or (len(hidden) >= 2 and sum(hidden) >= 5)


def test_min_cell_reaches_every_file(cli, files, clean):
    cli("report", *files, "--min-cell", 5, "--out", "r.json", "--out", "r.xlsx", "--out", "csv")
    assert min(row["households"] for row in clean["sizes"]) < 5
    stored = json.loads(Path("r.json").read_text())
    assert stored["risk"] == clean["risk"]
    assert min(row["households"] for row in stored["sizes"]) >= 5
    assert pl.read_csv("csv/sizes.csv")["households"].min() >= 5
    assert min(cell.value for cell in openpyxl.load_workbook("r.xlsx")["Sizes"]["D"][1:]) >= 5
    assert cli("verify", "r.json").code == 0


def test_verify(cli, files, pes, tmp_path, monkeypatch):
    Path("audit").mkdir()
    for name in ("census.parquet", "pes.parquet"):
        Path(name).rename(f"audit/{name}")
    flags = ["--census", tmp_path / "audit/census.parquet", "--pes", "audit/pes.parquet", *FLAGS]
    stored = cli("report", *flags, "--out", "audit/out/r.json", "--json").json
    assert (
        stored["inputs"]["pes"]["sha256"]
        == hashlib.sha256(Path("audit/pes.parquet").read_bytes()).hexdigest()
    )
    Path("audit").rename("moved")
    monkeypatch.chdir(tmp_path.parent)
    path = tmp_path / "moved/out/r.json"
    assert cli("verify", path).out.startswith("VERIFIED")

    stored["districts"][1]["risk"] *= 0.999
    path.write_text(json.dumps(stored), encoding="utf-16")
    ran = cli("verify", path)
    assert ran.code == 1
    assert "districts[South].risk" in ran.text
    pes.slice(1).write_parquet(tmp_path / "moved/pes.parquet")
    ran = cli("verify", path)
    assert ran.code == 1
    assert "The pes input" in ran.text
    (tmp_path / "moved/pes.parquet").unlink()
    assert cli_refusal(cli, "input-not-found", "verify", path)["table"] == "pes"


def test_verify_checks_a_copy_and_not_its_original(cli, files, pes, tmp_path):
    cli("report", *files, "--out", "r.json")
    shutil.copytree(tmp_path, copy := tmp_path.with_name(f"{tmp_path.name}-copy"))
    assert cli("verify", copy / "r.json").code == 0
    pes.slice(1).write_parquet(copy / "pes.parquet")
    assert cli("verify", copy / "r.json").code == 1


@pytest.mark.slow
def test_verify_the_example_and_frames(cli, census, pes):
    cli("report", "--out", "example.json")
    assert cli("verify", "example.json").code == 0
    run(census, pes, out="frames.json")
    assert census_rla.verify("frames.json", census=census, pes=pes).verified
    assert (
        "inputs.pes.sha256"
        in census_rla.verify("frames.json", census=census, pes=pes.reverse()).differences[0]
    )


def test_files_of_format_1_still_open(cli):
    """tests/stored is never rewritten: every release must read it, and give its draws."""
    shutil.copytree(ROOT / "tests" / "stored" / "format1", ".", dirs_exist_ok=True)
    jsonschema.validate(json.loads(Path("report.json").read_text()), SCHEMA)
    assert cli("verify", "report.json").code == 0
    seed = json.loads(Path("report.json").read_text())["settings"]["seed"]
    assert cli("report", "--config", "field/audit.toml").code == 0
    assert cli("sample", "--plan", "plan.json", "--seed", seed, "--out", "again").code == 0
    assert pl.read_csv("again/sample.csv").equals(pl.read_csv("field/sample.csv"))


def test_files_of_format_2_still_open(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format2", ".", dirs_exist_ok=True)
    assert cli("verify", "report.json").code == 0
    found = cli("report", "--config", "field/audit.toml", "--json").json
    assert found["risk"] == pytest.approx(json.loads(Path("report.json").read_text())["risk"])
    election = "election draw --batches batches.csv --seats 5 --seed 4152663214 --size 4"
    assert cli(*election.split(), "--commitment", "election.json", "--out", "again.csv").code == 0
    assert pl.read_csv("again.csv").equals(pl.read_csv("recount.csv"))


def test_files_of_release_0_4_still_open(cli):
    """Two dated rounds under a cap and the joint test, drawn and audited on Windows."""
    shutil.copytree(ROOT / "tests" / "stored" / "format3" / "joint", ".", dirs_exist_ok=True)
    assert cli("verify", "report.json").code == 0
    seed = tomllib.loads(Path("field/audit.toml").read_text())["seed"]
    flags = ["--census", "census.csv", "--plan", "plan.json", "--seed", seed, "--out", "again"]
    assert cli("sample", *flags).code == 0
    first = pl.read_csv("field/sample.csv").filter(round=1)
    assert pl.read_csv("again/sample.csv")["area"].sort().equals(first["area"].sort())


def test_files_of_format_3_still_open(cli):
    shutil.copytree(ROOT / "tests" / "stored" / "format3", ".", dirs_exist_ok=True)
    assert cli("verify", "report.json").code == 0
    assert cli("report", "--config", "field/audit.toml").code == 0
    assert cli("report", "--config", "field/audit.toml", "--missing", "999,94").code == 2
