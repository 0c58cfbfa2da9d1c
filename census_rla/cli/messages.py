"""Warnings and errors, on standard error, and what to do when nobody reads on."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from census_rla.base.bidi import Isolator, isolator


class UnprintableError(Exception):
    """A stream took no more, for the reason given."""


@contextmanager
def printing() -> Iterator[None]:
    """Raise BrokenPipeError if the reader has gone. Windows calls that an invalid argument."""
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        if isinstance(error, BrokenPipeError) or error.errno == errno.EINVAL:
            raise BrokenPipeError from None
        raise UnprintableError(error.strerror) from None


def say(message: str, isolated: Isolator | None = None) -> None:
    """Print a message. A legacy code page has no isolates."""
    if (sys.stderr.encoding or "").lower().startswith("utf"):
        message = (isolated or isolator())(message)
    with printing():
        print(message, file=sys.stderr)
