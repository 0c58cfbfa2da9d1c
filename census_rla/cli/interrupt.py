"""Ctrl-C and its like end a run promptly, even inside a library call that does not return."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from census_rla.base.findings import catalogue
from census_rla.base.undo import undo_all

EXIT_CODE = 130
# Seconds that a run gets to unwind. DuckDB can take several while it spills.
_GRACE = 0.7


def message() -> str:
    """Return what an interrupted run says, without the wait for Jinja to load."""
    return catalogue()["run-interrupted"].says


@contextmanager
def prompt_interrupts() -> Iterator[None]:
    """End the process soon after a signal, unless the block has ended by then."""
    numbers = {int(signal.SIGINT)}
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        # Each ends the run as Ctrl-C does, unless nohup or the like has switched it off.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), signal.default_int_handler)
            numbers.add(getattr(signal, name))
    over, (heard, told) = Event(), os.pipe()
    if hasattr(os, "set_blocking"):  # Windows has it from Python 3.12, and does not insist
        os.set_blocking(told, False)

    def watch() -> None:
        while (number := os.read(heard, 1)) and number[0] not in numbers:
            pass
        if number and not over.wait(_GRACE):
            words = message()  # first, as the run may write more until the exit
            undo_all()
            print(words, file=sys.stderr, flush=True)
            os._exit(EXIT_CODE)

    # Python's handlers wait for the library to return, but this is written to at once.
    signal.set_wakeup_fd(told)
    Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
        signal.set_wakeup_fd(-1)
        os.close(told)
