"""Memory, disk, interruption and progress."""

import os
import re
import signal
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from helpers import FLAGS, codes, refused, run

from census_rla.base.findings import Finding
from census_rla.base.phrases import flag
from census_rla.cli.main import main
from census_rla.options import COMMANDS, flags_of

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, limits and terminals")


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "census.parquet"
    ids = pl.Series(np.random.default_rng(0).permutation(2_000_000)).cast(pl.String).str.zfill(20)
    pl.DataFrame({"household_id": ids, "district": "A", "residents": 2}).write_parquet(path)
    return path


def command(large, folder, program=("-m", "census_rla")):
    tables = ["--census", large, "--frame", large, "--pes", large]
    places = ["--temp-dir", folder, "--out", folder / "r.json"]
    return [sys.executable, *program, "report", *tables, *FLAGS, *places]


def test_too_little_memory(large, pes, tmp_path):
    with refused("out-of-memory") as caught:
        run(large, pes, frame=large, memory_limit="2MB", temp_dir=tmp_path)
    assert set(codes(caught.value)) == {"out-of-memory"}
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.slow
def test_a_full_disk(large, tmp_path):
    limited = ["sh", "-c", 'ulimit -f 2000; exec "$@"', "sh", *command(large, tmp_path)]
    ran = subprocess.run(limited, capture_output=True, text=True, check=False)
    assert ran.returncode == 2
    assert Finding("disk-full").text in ran.stderr
    assert not list(tmp_path.iterdir())


REPORTING = """
import sys
from census_rla.base.progress import listener
from census_rla.cli import main

def report(step, done):
    print(step, flush=True)
    if step.startswith("Writing"):  # the run must not end before the signal comes
        sys.stdin.read()

listener.set(report)
sys.exit(main.program())
"""


@posix
@pytest.mark.parametrize("step", ["Reading the census table", "Checking the frame table"])
@pytest.mark.slow
def test_ctrl_c_leaves_nothing(large, tmp_path, step):
    with subprocess.Popen(
        command(large, tmp_path, ("-c", REPORTING)),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert f"{step}\n" in process.stdout
        assert next(tmp_path.iterdir()).stat().st_mode & 0o777 == 0o700
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())


STUCK = """
import hashlib, sys, threading
from census_rla.cli import main
from census_rla.formats.outputs import writing
from census_rla.formats.scratch import private_folder

def stuck():
    with private_folder(".") as folder, writing() as outputs:
        (folder / "spill").mkdir()
        (folder / "spill" / "rows").touch()
        outputs.text("new/report.html", "half")
        # The thread gets its turn, and prints, only once the call has let go of the interpreter.
        sys.setswitchinterval(600)
        ready = threading.Event()
        threading.Thread(target=lambda: ready.wait() and print(flush=True)).start()
        ready.set()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # half an hour, and deaf to signals

main.main = stuck
main.program()
"""


@posix
def test_ctrl_c_ends_a_library_call_that_does_not_return(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", STUCK],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            process.stdout.readline()
            assert len(list(tmp_path.iterdir())) == 2
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())


@posix
@pytest.mark.parametrize(("delay", "shows"), [(0, True), (600, False)])
@pytest.mark.slow
def test_a_long_run_shows_a_bar_on_a_terminal(tmp_path, delay, shows):
    ours, theirs = os.openpty()
    with subprocess.Popen(
        with_bar_after(delay),
        stdout=subprocess.PIPE,
        stderr=theirs,
        cwd=tmp_path,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):  # the terminal closes
            while True:
                shown += os.read(ours, 4096) or os.read(-1, 1)
        assert process.stdout.read().startswith(b"{")
    os.close(ours)
    assert bool(re.search(rb"\d%.*Simulating run", shown)) == shows
    assert shows or not shown


@pytest.mark.slow
def test_a_pipe_gets_no_bar(tmp_path):
    ran = subprocess.run(with_bar_after(0), capture_output=True, cwd=tmp_path, check=True)
    assert ran.stdout.startswith(b"{")
    assert not ran.stderr


def with_bar_after(seconds):
    code = f"from census_rla.cli import bar, main; bar._DELAY = {seconds}; main.program()"
    return [sys.executable, "-c", code, "simulate", "--runs", "300", "--json"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_flag(capsys, name):
    with pytest.raises(SystemExit, match="0"):
        main([*name.split(), "--help"])
    shown = capsys.readouterr().out.split()
    assert all(flag(key) in shown for key in flags_of(COMMANDS[name]))


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from census_rla.cli.parser import parse; parse(['report']); "
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "argparse" in loaded
    assert not {"duckdb", "polars", "pandera", "numpy", "scipy", "jinja2"} & set(loaded)


def test_a_legacy_console(cli, files, tmp_path):
    arguments = [sys.executable, "-m", "census_rla", "report", *files]
    ran = subprocess.run(
        arguments, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True
    )
    assert b"North -> South" in ran.stdout
