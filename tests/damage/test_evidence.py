"""An outsider's check: the evidence folder, ``verify`` on it, and check.R."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import polars as pl
import pytest
from countries import Country
from helpers import SEED, refused
from offices import CENSUS, FRAME, TEST, own_list, reference_office, visited
from test_less_information import CASES, take_away
from worlds import WORLDS, CensusWorld

import census_rla

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")


def check_r(folder):
    ran = subprocess.run(["Rscript", Path(folder, "check.R")], capture_output=True, check=False)
    assert not ran.stderr, ran.stderr.decode()
    return ran.returncode, ran.stdout.decode()


def require_agreement(folder, report):
    found = census_rla.verify(folder)
    assert found.differences == ()
    assert report.evidence_sha256 in found.summary[1]
    if shutil.which("Rscript"):
        code, printed = check_r(folder)
        covered = report.risk is not None and report.sides.is_empty()
        assert code == (0 if covered and "void" not in report.districts["status"] else 2), printed


@pytest.mark.parametrize("world", [one for one in WORLDS if isinstance(one, CensusWorld)], ids=str)
@pytest.mark.one_in(47)
def test_every_world_verifies_without_its_inputs(tmp_path, world):
    """The tables are in memory, and the commitment is deleted."""
    before = world.before_fieldwork()
    drawn, options = world.commit(before, tmp_path / "field")
    for honest in (True, False):
        tables = before | world.fieldwork(drawn, honest)
        report, _ = world.audit(tables, options | {"evidence": tmp_path / str(honest)})
    shutil.rmtree(tmp_path / "field", ignore_errors=True)
    assert census_rla.verify(tmp_path / "True").verified
    require_agreement(tmp_path / "False", report)


@pytest.mark.parametrize(("seed", "centre", "unreached"), CASES[::4])
@pytest.mark.one_in(111)
def test_so_does_every_law_with_gaps_and_rounds(tmp_path, seed, centre, unreached):
    country = Country(seed, 30 if seed % 3 else 2, tmp_path / "field", centre, unreached)
    tables = take_away(country)[0] if seed % 3 == 1 else country.pes(country.figures)
    require_agreement(tmp_path / "e", country.report(tables | {"evidence": tmp_path / "e"}))


@pytest.fixture(scope="module")
def two_rounds(tmp_path_factory):
    """An office's own round and a second one, under the median centre. A name is like a formula."""
    folder = tmp_path_factory.mktemp("rounds")
    named = pl.col("district").replace("North", "=Βορράς")
    options = TEST | {"census": CENSUS.with_columns(named), "areas": FRAME.with_columns(named)}
    options |= {"sampled": own_list(8), "cap_centre": "median", "seed": SEED}
    pes = visited(own_list(8)).with_columns(named)
    files = census_rla.sample(**options, pes=pes, next_round=True, size=70, out=folder).files
    pes = visited(pl.read_csv(files["list"])).with_columns(named)
    options |= {"pes": pes, "commitment": files["commitment"]}
    report = census_rla.report(**options, evidence=folder / "e", out=folder / "report.html")
    assert report.evidence_sha256 == census_rla.report(**options).evidence_sha256
    return folder / "e", report


def test_two_rounds_agree_and_show_no_id_and_no_seed(two_rounds):
    folder, report = two_rounds
    require_agreement(folder, report)
    assert report.evidence_sha256 in (folder.parent / "report.html").read_text(encoding="utf-8")
    bets = pl.read_csv(folder / "bets.csv").filter(round=1, level=round(100 * report.level["best"]))
    assert bets["bet"].to_list() == report.assertions["bet"].to_list()
    for path in folder.iterdir():
        words = set(path.read_text(encoding="utf-8").replace(",", " ").replace('"', " ").split())
        assert not words & {*map(str, FRAME["area"]), *SEED.split()}
        assert os.name == "nt" or path.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("file", "column", "named", "in_r"),
    [
        ("drawn.csv", "figure", "drawn.csv: the column figure", 0),
        ("drawn.csv", "low", "drawn.csv: the column low", 1),
        ("drawn.csv", "probability", "drawn.csv: the column probability", 1),
        ("areas.csv", "probability_2", "areas.csv, probability_2 of row", None),
        ("bets.csv", "bet", "bets.csv, bet of row 1", 1),
        ("weights.csv", "weight", "weights.csv, weight of row 1", None),
        ("assertions.csv", "risk", "assertions.csv, risk of =Βορράς → South", 1),
    ],
)
@pytest.mark.one_in(3)
def test_a_changed_figure_is_named(two_rounds, cli, file, column, named, in_r):
    shutil.copytree(two_rounds[0], "e")
    pl.read_csv(f"e/{file}").with_columns(pl.col(column) * 0.99).write_csv(f"e/{file}")
    ran = cli("verify", "e", "--json")
    assert (ran.code, named in " ".join(ran.json["differences"])) == (1, True)
    if shutil.which("Rscript") and in_r:
        assert check_r("e")[0] == 1


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("settings.csv", "area_cap,0.25", "area_cap,0.1", "value of area_cap"),
        ("report.json", '"area_cap": 0.25', '"area_cap": 0.1', "value of area_cap"),
        ("report.json", '"bet": 0', '"bet": 1', ".bet"),
        ("report.json", '"outcome": "', '"outcome": "un', "outcome"),
        (
            "fingerprints.csv",
            "drawn.csv,figure,",
            "drawn.csv,figure,0",
            "not the one that the report",
        ),
        ("drawn.csv", "South,", "West,", "do not fit"),
        ("check.R", "any(differs)", "FALSE", "check.R"),
    ],
)
@pytest.mark.one_in(4)
def test_so_is_a_changed_setting_or_result(two_rounds, cli, file, old, new, named):
    shutil.copytree(two_rounds[0], "e")
    path = Path("e", file)
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    ran = cli("verify", "e", "--json")
    assert (ran.code, named in " ".join(ran.json["differences"])) == (1, True)


def test_cyprus_has_no_seed_in_its_folder(tmp_path):
    report = census_rla.report(gmax=15, evidence=tmp_path)
    require_agreement(tmp_path, report)
    assert json.loads((tmp_path / "report.json").read_text())["settings"]["seed"] is None
    assert not any(
        report.settings["seed"] in path.read_text("utf-8") for path in tmp_path.iterdir()
    )
    assert census_rla.verify(tmp_path / "report.json").verified


@pytest.mark.parametrize(
    "options",
    [
        {"area_cap": None},
        {"area_cap": None, "max_area_error": 0.01, "gmax": 1},
        {"area_cap": None, "max_area_error": 0.5},
    ],
)
@pytest.mark.one_in(2)
def test_an_audit_without_a_cap(tmp_path, options):
    tables = {"census": CENSUS, "areas": FRAME, "pes": visited(own_list(20))}
    require_agreement(tmp_path, census_rla.report(**tables, **TEST | options, evidence=tmp_path))


def test_it_replaces_no_other_file_and_undoes_no_suppression(tmp_path):
    (tmp_path / "README.md").write_text("ours")
    with refused("evidence-needs-folder"):
        census_rla.report(evidence=tmp_path)
    with refused("evidence-with-min-cell"):
        census_rla.report(evidence=tmp_path / "e", min_cell=5)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["ours"]


@needs_r
@pytest.mark.slow
def test_an_offices_files(tmp_path):
    options = reference_office()
    require_agreement(tmp_path, census_rla.report(**options, evidence=tmp_path))
