"""Announcements of long work, for whoever wants to show them."""

from collections.abc import Callable
from contextvars import ContextVar

# The share of a step that is done: a number, what finds it when asked, or None if it is unknown.
Share = float | Callable[[], float | None] | None

listener: ContextVar[Callable[[str, Share], None] | None] = ContextVar("listener", default=None)


def announce(step: str, done: Share = None) -> None:
    """Say what is being worked on, and how far it has come."""
    if (listen := listener.get()) is not None:
        listen(step, done)
