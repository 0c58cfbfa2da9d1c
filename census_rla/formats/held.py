"""Files that another program holds. Windows lets nobody move or remove those, nor always read."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

_T = TypeVar("_T")
# A virus scanner or an indexer lets go within this many seconds.
PATIENCE = 3.0 if os.name == "nt" else 0.0
_PAUSE = 0.05


def patiently(action: Callable[[], _T]) -> _T:
    """Try something on a file again for a while, if it is denied."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(_PAUSE)


def move(source: Path, target: Path) -> Path:
    """Rename a file, over any that has the name."""
    return patiently(lambda: source.replace(target))
