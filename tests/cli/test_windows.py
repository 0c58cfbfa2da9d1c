"""What goes wrong on Windows: files that others hold, closed pipes, long paths and code pages."""

import errno
import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import polars as pl
import pytest
from helpers import RULE, figures, refused, run

import census_rla
from census_rla.cli.messages import printing
from census_rla.formats import held
from census_rla.formats.scratch import private_folder

windows = pytest.mark.skipif(os.name != "nt", reason="only Windows keeps an open file in place")
TOTALS = pl.DataFrame({"district": ["Λευκωσία", "Zürich"], "population": [5, 3]})


def seats():
    return census_rla.apportion(districts=TOTALS, seats=3, method="dhondt")


@pytest.fixture
def let_go(monkeypatch):
    """Have whatever is added to this list closed when the program first waits."""
    holders = []
    monkeypatch.setattr(held, "PATIENCE", 60)
    monkeypatch.setattr(held.time, "sleep", lambda _: [one.close() for one in holders])
    return holders


def test_a_file_that_a_scanner_holds_for_a_moment(tmp_path, monkeypatch, let_go):
    scanner, replace = io.BytesIO(), Path.replace

    def denied(self, target):
        if not scanner.closed:
            raise PermissionError(errno.EACCES, "in use")
        return replace(self, target)

    let_go.append(scanner)
    monkeypatch.setattr(Path, "replace", denied)
    census_rla.save(seats(), tmp_path / "seats.json")
    assert [path.name for path in tmp_path.iterdir()] == ["seats.json"]


@windows
def test_another_runs_sweep_does_not_end_this_one(tmp_path, let_go):
    with private_folder(tmp_path) as folder:
        let_go.append((folder / "run.host").open("rb"))
    assert not list(tmp_path.iterdir())


@windows
def test_rows_that_stay_held_go_with_the_next_run(tmp_path, monkeypatch):
    monkeypatch.setattr(held, "PATIENCE", 0)
    with private_folder(tmp_path) as folder:
        rows = (folder / "rows").open("wb")
    rows.close()
    with private_folder(tmp_path):
        assert not folder.exists()


def test_runs_at_once(tmp_path):
    failures = []

    def runs():
        try:
            for _ in range(40):
                with private_folder(tmp_path) as folder:
                    (folder / "rows").write_bytes(b"x")
                    assert (folder / "rows").exists()
        except Exception as error:
            failures.append(error)

    threads = [threading.Thread(target=runs) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (failures, list(tmp_path.iterdir())) == ([], [])


@windows
@pytest.mark.parametrize("shared", [0, 1, 3], ids=["with none", "as Excel does", "as Python does"])
def test_an_output_that_is_open_elsewhere_is_kept(tmp_path, monkeypatch, shared):
    import _winapi

    monkeypatch.setattr(held, "PATIENCE", 0)
    book = tmp_path / "seats.xlsx"
    book.write_bytes(b"mine")
    handle = _winapi.CreateFile(
        str(book), _winapi.GENERIC_READ, shared, 0, _winapi.OPEN_EXISTING, 0, 0
    )
    with refused("output-in-use"):
        census_rla.save(seats(), tmp_path / "seats.json", book)
    _winapi.CloseHandle(handle)
    assert (list(tmp_path.iterdir()), book.read_bytes()) == ([book], b"mine")


def test_an_invalid_argument_on_printing_is_a_closed_pipe():
    with pytest.raises(BrokenPipeError), printing():
        raise OSError(errno.EINVAL, "Invalid argument")


@pytest.mark.parametrize("flags", [[], ["--json"], ["--help"]], ids=str)
@pytest.mark.one_in(3)
def test_a_pipe_that_is_closed(tmp_path, flags):
    TOTALS.write_csv(tmp_path / "d.csv")
    command = "-m census_rla apportion --districts d.csv --seats 3 --method dhondt"
    reader, writer = os.pipe()
    os.close(reader)
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    ran = subprocess.run(
        [sys.executable, *command.split(), *flags],
        stdout=writer,
        stderr=subprocess.PIPE,
        cwd=tmp_path,
        env=buffered,
        check=False,
    )
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (141, b"")


def forms(folder):
    """Return a folder as it is, and on Windows in its extended form too."""
    return [str(folder), *[f"\\\\?\\{folder}"] * (os.name == "nt")]


def test_long_paths(tmp_path, census, pes, clean):
    deep = tmp_path.joinpath(*["a folder with a long name" * 2] * 6)
    Path(forms(deep)[-1]).mkdir(parents=True)
    for name, table in {"census.parquet": census, "pes.parquet": pes}.items():
        with (Path(forms(deep)[-1]) / name).open("wb") as stream:
            table.write_parquet(stream)
    for folder in forms(deep):
        out = os.path.join(folder, "r" * 245 + ".json")  # noqa: PTH118
        files = [f"{folder}{os.sep}{name}.parquet" for name in ("census", "pes")]
        assert figures(run(*files, out=out)) == clean
        assert census_rla.verify(out).verified
        with refused("output-is-input"):
            census_rla.report(census=files[0], pes=files[1], **RULE, draws=files[0])


@pytest.mark.parametrize("page", ["cp437", "cp850", "cp932", "ascii"])
def test_a_console_in_a_legacy_code_page(cli, monkeypatch, page):
    TOTALS.with_columns(seats=1).write_csv("d.csv")
    streams = [io.TextIOWrapper(io.BytesIO(), page, "backslashreplace") for _ in range(2)]
    monkeypatch.setattr(sys, "stdout", streams[0])
    monkeypatch.setattr(sys, "stderr", streams[1])
    assert cli("apportion", "--districts", "d.csv", "--seats", 3, "--method", "dhondt").code == 0
    shown = streams[0].buffer.getvalue().decode(page)
    # The table stays aligned, and has no escapes but those of the names.
    table = [line for line in shown.splitlines() if line.startswith(("District", "Z", "Λ", "\\"))]
    assert len(table) >= 3
    assert len({len(line) for line in table[-2:]}) == 1
    assert "\\u25" not in shown and "\\u20" not in shown
