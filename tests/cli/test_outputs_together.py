"""Paths are resolved once, and a command writes all of its outputs or none."""

from pathlib import Path

import polars as pl
import pytest
from helpers import refused

from census_rla import report, save

BATCHES = "batch,X,Y\na,70,20\nb,61,33\nc,55,41\n"
VOTE = ["--batches", "b.csv", "--seats", 3, "--seed", 4152663214]


@pytest.fixture
def home(cli, tmp_path, monkeypatch):
    Path("b.csv").write_text(BATCHES)
    Path("home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return Path("home")


def test_a_sheet_in_the_home_folder_keeps_its_hand_counts(cli, home):
    assert cli("election", "draw", *VOTE, "--out", "~/sheet.csv").code == 0
    (home / "sheet.csv").write_text(BATCHES)
    Path("other.csv").write_text(BATCHES)
    for recount in ("other.csv", "~/sheet.csv"):
        ran = cli("election", "audit", *VOTE, "--recount", recount, "--out", "~/sheet.csv")
        assert ran.code == 2
        assert (home / "sheet.csv").read_text() == BATCHES


@pytest.mark.parametrize("name", ["~draft.csv", "~no-such-user/x.csv"])
def test_a_tilde_that_names_no_home_is_part_of_the_name(cli, home, name):
    assert cli("election", "draw", *VOTE, "--out", name).code == 0
    assert pl.read_csv(Path(name).read_bytes())["batch"].len()
    Path(name).write_text(BATCHES)
    assert cli("election", "results", "--batches", name, "--seats", 3).code == 0


def test_no_commitment_without_its_sheet(cli, home):
    Path("sheet.csv").write_text("hand counts")
    ran = cli("election", "draw", *VOTE, "--commitment", "new/c.json", "--out", "sheet.csv")
    assert ran.code == 2
    assert sorted(path.name for path in Path().iterdir()) == ["b.csv", "home", "sheet.csv"]


def test_no_file_from_a_command_that_is_refused_late(cli, files):
    Path("r.json").write_text("earlier")
    assert cli("report", *files, "--out", "r.json", "--out", "r.html", "--district", "Z").code == 2
    assert Path("r.json").read_text() == "earlier"
    assert len(list(Path().iterdir())) == 3


def test_a_file_that_another_program_holds(tmp_path, monkeypatch, census, pes):
    result = report(census=census, pes=pes, gmax=6, seats=7, method="dhondt")
    targets, replace = [tmp_path / "r.json", tmp_path / "r.xlsx"], Path.replace
    for target in targets:
        target.write_text("earlier")

    def held(path, target):
        if targets[1] in (path, target):
            raise PermissionError(13, "Permission denied", str(path), None, str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    with refused("output-not-writable", file=targets[1]):
        save(result, *targets)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 2
