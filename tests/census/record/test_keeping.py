"""No commitment is lost: to a kill, a failure, a second run, or an input that changes."""

import errno
import json
import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import polars as pl
import pytest
from helpers import SEED, WORLD, commit, refused, visit, world
from offices import CENSUS, FRAME, TEST, own_list, visited

import census_rla
from census_rla.census.record import sample as sampling
from census_rla.core.sampling.draws import sha256
from census_rla.formats import journal
from census_rla.formats.outputs import all_or_none, committing
from census_rla.tables.extract import extracts

posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no modes, and no /dev/full")
STEPS = [(os, "replace"), (os, "unlink"), (os, "fsync"), (shutil, "copy2")]


def state(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()} if folder.exists() else {}


@contextmanager
def at_each_step(action):
    """Call ``action`` before each call that changes a folder."""

    def wrapped(real):
        return lambda *arguments, **options: (action(), real(*arguments, **options))[1]

    with pytest.MonkeyPatch.context() as patch:
        for module, name in STEPS:
            patch.setattr(module, name, wrapped(getattr(module, name)))
        yield


def as_kills_leave_it(folder, run):
    """Return each state that the folder goes through."""
    seen = []

    def look():
        files = folder.iterdir() if folder.exists() else ()
        found = {p.name: b"" if p.name.endswith("-lock") else p.read_bytes() for p in files}
        seen.extend([found] * (found not in seen))

    with at_each_step(look):
        run()
    return seen


def restore(folder, files):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)


def first_round(tmp_path):
    world()[0].write_parquet(tmp_path / "census.parquet")
    options = {"census": tmp_path / "census.parquet", "out": tmp_path / "field"}
    return lambda: census_rla.sample(**WORLD | options, size=20, seed=SEED)


def next_round(tmp_path):
    config, drawn = commit(tmp_path, world()[0], 20)
    visit(world()[0], drawn).write_csv(tmp_path / "field" / "pes.csv")
    return lambda: census_rla.sample(config=config, next_round=True, size=30)


def seal(tmp_path):
    FRAME.write_csv(tmp_path / "frame.csv")
    CENSUS.write_csv(tmp_path / "census.csv")
    files = census_rla.sample(areas=tmp_path / "frame.csv", **TEST, size=20, out=tmp_path / "field")
    return lambda: census_rla.seal(config=files.files["config"], census=tmp_path / "census.csv")


@pytest.mark.parametrize("command", [first_round, next_round, seal])
def test_after_a_kill_the_next_run_finds_the_old_state_or_the_new(tmp_path, command):
    folder, run = tmp_path / "field", command(tmp_path)
    old = state(folder)
    kills = as_kills_leave_it(folder, run)
    new = state(folder)
    assert (new != old, [name for name in new if name.startswith(".")]) == (True, [])
    found = []
    for files in kills:
        assert "commitment.json" in files or not old
        restore(folder, files)
        # Any command that reads audit.toml will do, even one that is then refused.
        with pytest.raises(census_rla.InputError):
            census_rla.report(config=folder / "audit.toml", gmax=-1)
        found.append([old, new].index(state(folder)))
    assert (found == sorted(found), set(found), len(found) > 5) == (True, {0, 1}, True)

    restore(folder, kills[found.index(1) - 1])
    run()
    assert state(folder) == new


def test_the_retry_of_a_first_round_names_the_true_cause(tmp_path):
    world()[0].write_parquet(tmp_path / "c.parquet")
    options = WORLD | {"census": tmp_path / "c.parquet", "out": tmp_path / "field", "size": 20}
    kills = as_kills_leave_it(tmp_path / "field", lambda: census_rla.sample(**options))
    new = state(tmp_path / "field")
    half = next(files for files in kills if "sample.csv" in files)
    assert "commitment.json" not in half
    restore(tmp_path / "field", half)
    with refused("sample-committed-already"):
        census_rla.sample(**options)
    assert state(tmp_path / "field") == new


def change(folder):
    with committing(folder / "commitment.json") as outputs:
        for name in ("sample.csv", "more.csv", "commitment.json"):
            outputs.text(folder / name, "new")


OLD = {"sample.csv": b"old", "commitment.json": b"old"}
NEW = dict.fromkeys([*OLD, "more.csv"], b"new")


@pytest.mark.parametrize("lasting", [False, True])
def test_a_failure_at_any_step_leaves_one_state_whole(tmp_path, lasting):
    folder, outcomes = tmp_path / "field", []
    for step in range(24):
        restore(folder, OLD)
        calls = iter(range(1000))

        def fail(calls=calls, step=step):
            if (call := next(calls)) == step or (lasting and call > step):
                raise OSError(errno.EIO, "broken", str(folder))

        try:
            with at_each_step(fail):
                change(folder)
            allowed = [NEW]
        except census_rla.InputError:
            # What could not be undone either is finished by the next run.
            allowed = [OLD, NEW] if lasting else [OLD]
        journal.recover(folder)
        outcomes.append(state(folder))
        assert outcomes[-1] in allowed, step
    assert (outcomes[0], outcomes[-1]) == (OLD, NEW)


def test_what_was_written_after_a_kill_is_kept(tmp_path):
    folder = tmp_path / "field"
    restore(folder, OLD)
    kills = as_kills_leave_it(folder, lambda: change(folder))
    restore(
        folder,
        next(one for one in kills if ".census_rla-journal" in one) | {"sample.csv": b"field"},
    )
    with refused("file-changed-after-kill"):
        journal.recover(folder)
    assert (folder / "sample.csv").rename(tmp_path / "mine.csv").read_bytes() == b"field"
    journal.recover(folder)
    assert state(folder) == NEW


def test_a_folder_that_was_cleared_after_a_kill_stays_clear(tmp_path):
    folder = tmp_path / "field"
    last = next(
        one for one in as_kills_leave_it(folder, lambda: change(folder)) if "more.csv" in one
    )
    restore(folder, {name: last[name] for name in last if name.startswith(".")})
    journal.recover(folder)
    assert state(folder) == {}


def test_an_input_that_is_saved_between_two_readings(tmp_path, monkeypatch):
    path, draw = tmp_path / "census.csv", sampling._draw
    CENSUS.write_csv(path)

    def saved_again(*arguments):
        CENSUS.with_columns(pl.col("residents") + 1).write_csv(path)
        return draw(*arguments)

    monkeypatch.setattr(sampling, "_draw", saved_again)
    tables = {"census": path, "areas": FRAME, "sampled": own_list(), "pes": visited(own_list())}
    with refused("file-changed"):
        census_rla.sample(**TEST | tables, next_round=True, size=40, out=tmp_path / "field")


def test_a_kill_while_an_interrupt_is_being_undone(tmp_path):
    folder = tmp_path / "field"
    restore(folder, OLD)

    def interrupted():
        with pytest.raises(KeyboardInterrupt), all_or_none():
            change(folder)
            raise KeyboardInterrupt

    kills = as_kills_leave_it(folder, interrupted)
    assert state(folder) == OLD
    for files in kills:
        restore(folder, files)
        journal.recover(folder)
        assert state(folder) in (OLD, NEW)


def test_a_strangers_journal_touches_nothing_else(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    moves = {"../mine.txt": [None, sha256("mine")], "theirs": ["../mine.txt", None]}
    restore(tmp_path / "field", {".census_rla-journal": json.dumps(moves).encode()})
    journal.recover(tmp_path / "field")
    assert ((tmp_path / "mine.txt").read_text(), state(tmp_path / "field")) == ("mine", {})


@pytest.mark.parametrize("command", [first_round, next_round])
def test_of_two_runs_at_once_one_is_refused(tmp_path, monkeypatch, command):
    run, draw, others = command(tmp_path), sampling._draw, []

    def with_a_rival(*arguments):
        monkeypatch.setattr(sampling, "_draw", draw)
        with ThreadPoolExecutor(1) as pool:
            others.append(pool.submit(run).exception())
        return draw(*arguments)

    monkeypatch.setattr(sampling, "_draw", with_a_rival)
    drawn = run()
    assert others[0].code == "folder-in-use"
    stored = json.loads((tmp_path / "field" / "commitment.json").read_text())
    assert (stored["seed_sha256"], len(stored["rounds"])) == (drawn.seed_sha256, drawn.rounds)


def test_without_locks_a_commitment_that_appeared_meanwhile_is_kept(tmp_path):
    with refused("folder-in-use"), committing(tmp_path / "commitment.json") as outputs:
        (tmp_path / "commitment.json").write_text("theirs")
        outputs.text(tmp_path / "commitment.json", "ours")
    assert state(tmp_path) == {"commitment.json": b"theirs"}


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_an_input_that_is_saved_again_is_refused(tmp_path, monkeypatch, ending):
    census, path = world()[0], tmp_path / f"census.{ending}"
    getattr(census, f"write_{ending}")(path)
    before, validate = path.stat(), extracts.validate

    def saved_again(*arguments):
        validate(*arguments)
        getattr(census.with_columns(residents=pl.lit(4, pl.Int64)), f"write_{ending}")(path)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    monkeypatch.setattr(extracts, "validate", saved_again)
    with refused("file-changed", file=str(path)):
        commit(tmp_path, path, 20)
    assert not (tmp_path / "field").exists()


@posix
def test_a_rewritten_file_keeps_its_mode_and_a_seed_is_private(tmp_path):
    config, drawn = commit(tmp_path, world()[0], 20)
    outs = [tmp_path / name for name in ("r.json", "r.html", "example.json")]
    for path in outs[1:]:
        path.touch()
        path.chmod(0o640 if path.suffix == ".html" else 0o600)
    census_rla.report(config=config, pes=visit(world()[0], drawn), out=outs[:2])
    census_rla.report(out=outs[2])
    assert [stat.S_IMODE(path.stat().st_mode) for path in outs] == [0o600, 0o640, 0o600]


@posix
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.slow
def test_a_full_standard_output_is_no_risk():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "census_rla", "report", "--fail-above", "0.5"]
        ran = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1)
    assert ran.stderr.startswith("error: The result could not be printed")
