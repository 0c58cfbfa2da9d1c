"""Confidential rows do not outlive their run."""

import signal
import subprocess
import sys

import pytest

from census_rla.formats.scratch import private_folder

HOLD = """
import sys, time
from census_rla.cli import main
from census_rla.formats.scratch import private_folder

def hold():
    with private_folder(sys.argv[1]):
        print(flush=True)
        time.sleep(60)

main.main = hold
main.program()
"""


def holding(folder):
    def with_signals():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    process = subprocess.Popen(
        [sys.executable, "-c", HOLD, folder],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=with_signals if hasattr(signal, "SIGHUP") else None,
    )
    process.stdout.readline()
    return process


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs POSIX signals")
def test_a_hang_up_leaves_nothing(tmp_path):
    with holding(tmp_path) as process:
        assert len(list(tmp_path.iterdir())) == 1
        process.send_signal(signal.SIGHUP)
    assert not list(tmp_path.iterdir())


def test_only_the_folders_of_killed_runs_are_removed(tmp_path):
    with holding(tmp_path) as process:
        (theirs,) = tmp_path.iterdir()
        (tmp_path / "census_rla-results").mkdir()
        with private_folder(tmp_path):
            assert theirs.exists()
        process.kill()
    with private_folder(tmp_path):
        assert not theirs.exists()
    assert [path.name for path in tmp_path.iterdir()] == ["census_rla-results"]
