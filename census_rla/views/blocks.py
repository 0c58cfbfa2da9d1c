"""What a view is made of, in a terminal or on a page. All of it is plain text."""

from collections.abc import Iterable, Sequence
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
    """A table. ``words`` lists the columns that hold text, where the others hold figures."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)


Block = Heading | Paragraph | Grid


def opening(summary: Iterable[str]) -> list[Block]:
    """Return a result's first lines, with any verdict marked."""

    def tone(line: str) -> str:
        if line.startswith(("CONFIRMED", "VERIFIED")):
            return "good"
        return "bad" if line.startswith(("NOT ", "NO GUARANTEE", "OUT OF REACH")) else "plain"

    return [Paragraph(line, tone(line)) for line in summary]
