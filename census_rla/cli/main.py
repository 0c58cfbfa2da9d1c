"""The entry point. Heavy libraries load only once the flags have been understood."""

import gc
import io
import os
import sys
from contextlib import suppress
from typing import TextIO

from census_rla.base.findings import Finding, InputError
from census_rla.cli import interrupt
from census_rla.cli.messages import UnprintableError, printing, say
from census_rla.cli.parser import parse

_BROKEN_PIPE = 141


def program() -> int:
    """Run as a process of its own."""
    # The libraries make half a million objects that live to the end. Looking through them for
    # garbage, again and again and once more at exit, would take a fifth of a small report's time.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows pipes default to a code page that cannot hold every district's name.
            chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")
    with interrupt.prompt_interrupts():
        code = main()
    gc.freeze()
    return code


def main(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit code."""
    try:
        return _run(arguments)
    except BrokenPipeError:  # the reader, such as `head` or `more`, has seen enough
        _silence(sys.stdout, sys.stderr)
        return _BROKEN_PIPE
    except UnprintableError as error:
        _silence(sys.stdout)
        with suppress(OSError, UnprintableError):
            say(f"error: {Finding('output-not-printed', reason=error)}")
        _silence(sys.stderr)
        return 2


def _silence(*streams: TextIO) -> None:
    """Have what is left in these streams go nowhere, or the exit would fail on it again."""
    for stream in streams:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _run(arguments: list[str] | None) -> int:
    try:
        with printing():  # of --help
            command, options = parse(arguments)
        from census_rla.cli.run import run

        return run(command, options)
    except InputError as error:
        say(f"error: {error}")
        return 2
    except MemoryError:
        say(f"error: {Finding('machine-out-of-memory')}")
        return 2
    except KeyboardInterrupt:
        print(interrupt.message(), file=sys.stderr)
        return interrupt.EXIT_CODE
