"""What must be undone if the process has to end before its blocks can unwind."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_pending: list[Callable[[], None]] = []


@contextmanager
def undone_by(action: Callable[[], None]) -> Iterator[None]:
    """Have ``undo_all`` call ``action``, from any thread, while the block runs."""
    _pending.append(action)
    try:
        yield
    finally:
        _pending.remove(action)


def undo_all() -> None:
    """Undo the latest first."""
    for action in _pending[::-1]:
        with suppress(OSError):
            action()
