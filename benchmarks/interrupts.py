"""How long Ctrl-C takes to stop a report that has too little memory, and so spills to disk."""

import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import layouts
from processes import Row, command, ratio, timed


def stop_after(folder: Path, job: list[str], seconds: float) -> tuple[float, bool]:
    """Returns the seconds from Ctrl-C to the end, and whether the run had spilled by then."""
    with subprocess.Popen(
        [sys.executable, *job],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        time.sleep(seconds)
        spilling, start = any(folder.glob("temp/*/spill/*")), time.perf_counter()
        child.send_signal(signal.SIGINT)
    if child.returncode not in (0, 130) or any(folder.glob("temp/*")):
        raise SystemExit(f"{job} did not stop cleanly")
    return time.perf_counter() - start, spilling


def run(work: Path, *, full: bool) -> Iterator[Row]:
    """Interrupt at evenly spaced moments of a run, and give the slowest stop."""
    for key in ("frame", "persons") if full else ("frame",):
        folder, moments = layouts.make(work, key, 0.1), 8 if full else 3
        (folder / "temp").mkdir()
        job = command(f"{layouts.LAYOUTS[key].line} --memory-limit 400MB --temp-dir temp")
        whole, _ = timed(folder, *job)
        stops = [stop_after(folder, job, whole * (i + 1) / (moments + 1)) for i in range(moments)]
        spills = sum(spilling for _, spilling in stops)
        name = f"Slowest of {moments} Ctrl-Cs, {spills} in a spill: {key}"
        yield ratio(name, max(seconds for seconds, _ in stops), whole, "the whole run")
        shutil.rmtree(folder)
