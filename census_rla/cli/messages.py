"""Warnings and errors, on standard error."""

import sys

from census_rla.base.bidi import Isolator, isolator


def say(message: str, isolated: Isolator | None = None) -> None:
    """Print a message. A legacy code page has no isolates."""
    if (sys.stderr.encoding or "").lower().startswith("utf"):
        message = (isolated or isolator())(message)
    print(message, file=sys.stderr)
