"""Array work on several cores. NumPy lets other threads run meanwhile."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_T = TypeVar("_T")
_R = TypeVar("_R")
# Each thread holds a part's arrays, and more than these would only wait for Python.
_MOST_THREADS = 4


def in_parallel(
    work: Callable[[_T], _R], parts: Sequence[_T], *, large: bool = False
) -> Iterator[tuple[_T, _R]]:
    """Yield each part with its result, in order. Few are under way, and of ``large`` ones two."""
    threads = min(os.cpu_count() or 1, 2 if large else _MOST_THREADS, len(parts))
    if threads < 2:
        yield from zip(parts, map(work, parts))
        return
    with ThreadPoolExecutor(threads) as pool:
        running = [pool.submit(work, part) for part in parts[:threads]]
        for number, part in enumerate(parts):
            result = running.pop(0).result()
            running += [pool.submit(work, later) for later in parts[number + threads :][:1]]
            yield part, result
