"""A progress bar on standard error, where that is a terminal and the run is long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

from census_rla.base.names import tidy
from census_rla.base.progress import Share, listener
from census_rla.base.undo import undone_by

# Seconds before the bar appears, and between its redrawings.
_DELAY, _PAUSE = 2.0, 0.1


class _Bar(Thread):
    """Draws the latest announcement until the run is ``over``."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.over = Event()
        self._latest: tuple[str, Share] = ("Starting", None)

    def hear(self, step: str, done: Share) -> None:
        self._latest = step, done

    def clear(self) -> None:
        self.over.set()
        self.join(_DELAY)

    def run(self) -> None:
        if self.over.wait(_DELAY):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Column, Table
        from rich.text import Text

        with Live(
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        ) as live:
            while not self.over.wait(_PAUSE):
                step, done = self._latest
                share = done() if callable(done) else done
                line = Table.grid(
                    Column(width=16), Column(width=4), Column(ratio=1), padding=(0, 1), expand=True
                )
                line.add_row(
                    ProgressBar(total=None if share is None else 1, completed=share or 0),
                    "" if share is None else f"{share:4.0%}",
                    Text(tidy(step), no_wrap=True, overflow="ellipsis"),
                )
                live.update(line, refresh=True)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the step that is under way, and clear it afterwards."""
    if not sys.stderr.isatty():
        yield
        return
    bar = _Bar()
    token = listener.set(bar.hear)
    bar.start()
    try:
        with undone_by(bar.clear):
            yield
    finally:
        listener.reset(token)
        bar.clear()
