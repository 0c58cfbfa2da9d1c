"""What a view is made of, in a terminal or on a page. All of it is plain text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text. ``tone`` is "plain", "note", "item", "good" or "bad"."""

    text: str
    tone: str = "plain"


@dataclass(frozen=True)
class Grid:
    """A table. ``words`` lists the columns that hold text, where the others hold figures.

    A line break in a header is where it may be broken.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)


Block = Heading | Paragraph | Grid


def grid(columns: Mapping[str, Sequence[str]], *words: str) -> Grid:
    """Return a table without the columns that are empty. The first holds text, as do ``words``."""
    kept = {title: cells for title, cells in columns.items() if any(cells)}
    texts = [i for i, title in enumerate(kept) if i == 0 or title in words]
    return Grid(list(kept), list(zip(*kept.values())), texts)


def opening(summary: Iterable[str]) -> list[Block]:
    """Return a result's first lines, with any verdict marked."""

    def tone(line: str) -> str:
        if line.startswith(("CONFIRMED", "VERIFIED")):
            return "good"
        return "bad" if line.startswith(("NOT ", "NO GUARANTEE", "OUT OF REACH")) else "plain"

    return [Paragraph(line, tone(line)) for line in summary]
