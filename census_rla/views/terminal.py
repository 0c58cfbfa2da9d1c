"""Blocks on a terminal, or piped. Nothing is ever parsed as markup."""

from collections.abc import Iterable, Sequence
from itertools import starmap, zip_longest
from typing import TextIO

from rich.cells import cell_len
from rich.console import Console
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

    def shown(words: str) -> str:
        if unicode:
            return isolated(words)
        # Escaped here, a letter that the code page lacks gets its room in a table.
        encoded = words.translate(_ASCII).encode(console.encoding, "backslashreplace")
        return encoded.decode(console.encoding)

    def wrapped(words: str, style: str = "", first: str = "") -> None:
        # A command or a hash stays on one line, so that it can be copied.
        words, mark, command = words.partition(" python -m census_rla ")
        width = min(console.width, _WIDEST_TEXT) - len(first)
        for line in Text(shown(words), style=style).wrap(console, width):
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
            cells = [list(map(shown, row)) for row in (block.header, *block.rows)]
            _print_table(console, cells, block.words, "─" if unicode else "-")
        elif block.tone == "code":
            console.print(Text(block.text.rstrip()), soft_wrap=True)
        else:
            wrapped(block.text, _STYLES.get(block.tone, ""), "- " if block.tone == "item" else "")
        previous = block


def _print_table(console: Console, cells: list[list[str]], words: Sequence[int], rule: str) -> None:
    """Lay a table out so that names wrap, and figures are never cut.

    rich's own tables take a millisecond a row, and there may be tens of thousands.
    """
    widths = [max(map(cell_len, set("\n".join(column).split("\n")))) for column in zip(*cells)]
    gap = "  " if sum(widths) + 2 * (len(widths) - 1) <= console.width else " "
    gaps = len(gap) * (len(widths) - 1)
    while sum(widths) + gaps > console.width and words:
        widest = max(words, key=widths.__getitem__)
        if widths[widest] <= _NARROWEST_WORDS:
            break
        widths[widest] -= 1

    def wrapped(cell: str, width: int) -> list[str]:
        if cell_len(cell) <= width and "\n" not in cell:
            return [cell]
        return [line.plain.rstrip() for line in Text(cell).wrap(console, width, overflow="fold")]

    def padded(column: int, part: str) -> str:
        room = " " * (widths[column] - cell_len(part))
        return part + room if column in words else room + part

    def lines(row: list[str], *, from_below: bool = False) -> list[str]:
        step = -1 if from_below else 1
        parts = zip_longest(*(one[::step] for one in map(wrapped, row, widths)), fillvalue="")
        return [gap.join(starmap(padded, enumerate(line))).rstrip() for line in parts][::step]

    template = gap.join(
        f"{{:{'<' if x in words else '>'}{width}}}" for x, width in enumerate(widths)
    )

    def plainly(row: list[str]) -> list[str]:
        line = template.format(*row)
        fits = line.isascii() and len(line) == sum(widths) + gaps and "\n" not in line
        return [line.rstrip()] if fits else lines(row)

    for line in lines(cells[0], from_below=True):
        console.print(Text(line, style="bold"), soft_wrap=True)
    body = [rule * (sum(widths) + gaps), *(line for row in cells[1:] for line in plainly(row))]
    console.file.write("\n".join([*body, ""]))
