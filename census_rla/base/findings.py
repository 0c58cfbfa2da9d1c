"""A finding is data: a code and its values. The files of ``catalogue/`` put it into words."""

import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from census_rla.base.errors import listing, plural
from census_rla.base.resources import resource
from census_rla.base.wording import percent

if TYPE_CHECKING:
    from jinja2 import Template


@dataclass(frozen=True)
class Entry:
    """The catalogue's templates for one code. ``kind`` is the section that it stands in."""

    kind: str
    says: str
    remedy: str = ""


@cache
def catalogue() -> dict[str, Entry]:
    """Return every entry by its code."""
    entries = {}
    for file in sorted(resource("catalogue").glob("*.toml")):
        for kind, section in tomllib.loads(file.read_text(encoding="utf-8")).items():
            for code, words in section.items():
                entries[code] = Entry(kind, *([words] if isinstance(words, str) else words))
    return entries


@cache
def _template(source: str) -> "Template":
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        variable_start_string="{", variable_end_string="}", undefined=StrictUndefined
    )
    environment.filters |= {"plural": plural, "listing": listing, "percent": percent}
    environment.filters["n"] = "{:,}".format
    return environment.from_string(" ".join(source.split()))


class Finding:
    """Something that a run found out."""

    def __init__(self, code: str, /, **values: Any) -> None:
        self.code, self.values = code, values

    @property
    def kind(self) -> str:
        """Where it is shown: "verdict", "assumption" or "warning"."""
        return catalogue()[self.code].kind

    @cached_property
    def text(self) -> str:
        """The statement and its remedy."""
        entry = catalogue()[self.code]
        return " ".join(_template(t).render(self.values) for t in (entry.says, entry.remedy) if t)


def sentences(findings: Iterable[Finding], kind: str) -> list[str]:
    """Return the findings of one kind in words, each once."""
    return list(dict.fromkeys(finding.text for finding in findings if finding.kind == kind))
