"""Blocks on a terminal, or piped. Nothing is ever parsed as markup."""

from collections.abc import Iterable
from typing import TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from census_rla.base.bidi import Isolator
from census_rla.views.blocks import Block, Grid, Heading, Paragraph

_STYLES = {"good": "bold green", "bad": "bold red", "note": "dim"}
_WIDEST_TEXT = 100
_NARROWEST_WORDS = 10
_ASCII = str.maketrans({"→": "->", "±": "+/-"})


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError  # rich would exit with 1, which here means a risk above the limit


def show(blocks: Iterable[Block], stream: TextIO, isolated: Isolator) -> None:
    """Print blocks to a stream."""
    console = _Console(
        file=stream,
        markup=False,
        emoji=False,
        highlight=False,
        color_system=None if not stream.isatty() else "auto",
    )
    unicode = console.encoding.lower().startswith("utf")

    def text(words: str, style: str = "") -> Text:
        if unicode:
            return Text(isolated(words), style=style)
        # Escaped here, a letter that the code page lacks gets its room in a table.
        encoded = words.translate(_ASCII).encode(console.encoding, "backslashreplace")
        return Text(encoded.decode(console.encoding), style=style)

    def wrapped(words: str, style: str = "", first: str = "") -> None:
        # A command or a hash stays on one line, so that it can be copied.
        words, mark, command = words.partition(" python -m census_rla ")
        width = min(console.width, _WIDEST_TEXT) - len(first)
        for line in text(words, style).wrap(console, width):
            line.rstrip()
            console.print(Text(first) + line, soft_wrap=True)
            first = " " * len(first)
        if mark:
            console.print(Text(f" {mark}{command}"), soft_wrap=True)

    previous: Block | None = None
    for block in blocks:
        if isinstance(block, Heading):
            console.print()
            wrapped(block.text, "bold")
        elif isinstance(block, Grid):
            if isinstance(previous, Grid | Paragraph):
                console.print()
            cells = [[text(cell) for cell in row] for row in (block.header, *block.rows)]
            table = _table(block, cells, console.width)
            room = console.options.update_width(table.width or console.width)
            for segments in console.render_lines(table, room, pad=False):
                line = Text.assemble(*((part.text, part.style or "") for part in segments))
                line.rstrip()
                console.print(line, soft_wrap=True)
        elif block.tone == "code":
            console.print(Text(block.text.rstrip()), soft_wrap=True)
        else:
            wrapped(block.text, _STYLES.get(block.tone, ""), "- " if block.tone == "item" else "")
        previous = block


def _table(grid: Grid, cells: list[list[Text]], available: int) -> Table:
    """Lay a table out so that names wrap, and figures are never cut."""
    widths = [
        max(cell_len(line) for cell in column for line in cell.plain.split("\n"))
        for column in zip(*cells)
    ]
    roomy = sum(widths) + 2 * (len(widths) - 1) <= available
    gaps = (1 + roomy) * (len(widths) - 1)
    while sum(widths) + gaps > available and grid.words:
        widest = max(grid.words, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST_WORDS:
            break
        widths[widest] -= 1
    table = Table(
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        padding=(0, 0, 0, int(roomy)),
        width=sum(widths) + gaps,
        safe_box=True,
    )
    for number, (title, width) in enumerate(zip(cells[0], widths)):
        table.add_column(
            title, width=width, justify="left" if number in grid.words else "right", overflow="fold"
        )
    for row in cells[1:]:
        table.add_row(*row)
    return table
