"""Text for the readers of a published file, who have no command line."""

import re
from collections.abc import Iterable
from dataclasses import replace

from census_rla.results import Result
from census_rla.views.blocks import Block, Paragraph

_FLAG = r"(?<![\w-])--[a-z][a-z-]+"
_COMMAND = r"`(?:sample|check|plan|report|verify)\b[^`]*`"


def for_readers(text: str) -> str:
    """Leave out advice about flags and commands, which stands in brackets or in its own sentence.

    A first sentence states a finding, and so stays, with any flag as plain words.
    """
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", re.sub(rf" \({_FLAG}[^()]*\)", "", text))
    first = re.sub(_FLAG, lambda flag: flag[0][2:].replace("-", " "), first)
    first = re.sub(_COMMAND, "census_rla", first)
    return " ".join([first, *(line for line in rest if not re.search(f"{_FLAG}|{_COMMAND}", line))])


def published(blocks: Iterable[Block]) -> list[Block]:
    """Return blocks with their running text put for readers."""
    return [
        replace(block, text=for_readers(block.text)) if isinstance(block, Paragraph) else block
        for block in blocks
    ]


def titles_of(result: Result) -> tuple[str, str]:
    """Return a result's title and subtitle."""
    title, subtitle = getattr(result, "_titles", (None, None))
    return title or _TITLES[type(result).__name__], subtitle or ""


_TITLES = {
    "Report": "Audit of the census' seats",
    "Check": "Check of the tables",
    "Apportionment": "Apportionment",
    "Synthesis": "Synthetic census and survey",
    "Example": "Synthetic example",
    "Simulation": "Simulated census audits",
    "Plan": "Plan for the survey",
    "Sample": "The sample",
    "Verification": "Verification of a report",
    "ElectionOutcome": "Election results",
    "ElectionSimulation": "Simulated election audits",
    "ElectionDraw": "Ballots to fetch",
    "ElectionAudit": "Election audit",
}
