"""What a view is made of, in a terminal or on a page. All of it is plain text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from census_rla.base.findings import Finding, of_kind


@dataclass(frozen=True)
class Heading:
    """The title of a section."""

    text: str


@dataclass(frozen=True)
class Paragraph:
    """Running text. ``tone`` is "plain", "note", "item", "good", "bad" or "code".

    ``public`` is the text for readers who have no command line, where that is another.
    """

    text: str
    tone: str = "plain"
    public: str | None = None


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


def paragraphs(findings: Iterable[Finding], *kinds: str, tone: str = "plain") -> list[Block]:
    """Return the findings of these kinds. Good and bad news has its own tone."""
    return [
        Paragraph(one.text, one.kind if one.kind in ("good", "bad") else tone, one.statement)
        for one in of_kind(findings, *kinds)
    ]


def advised(text: str, advice: str) -> Paragraph:
    """Return a note, with advice that only the command line shows."""
    return Paragraph(f"{text} {advice}".strip(), "note", text)


def published(blocks: Iterable[Block]) -> list[Block]:
    """Return blocks with their running text put for readers."""
    own = (
        Paragraph(b.public, b.tone) if isinstance(b, Paragraph) and b.public is not None else b
        for b in blocks
    )
    return [block for block in own if not isinstance(block, Paragraph) or block.text]
