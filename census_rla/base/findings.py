"""A finding is data: a code and its values. The files of ``catalogue/`` put it into words."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from census_rla.base import wording
from census_rla.base.phrases import flag, listing, plural, quoted, suggestion

if TYPE_CHECKING:
    from jinja2 import Environment, Template

# The level of each kind of entry that a result can hold. Refusals and phrases have none.
LEVELS = {
    "good": "verdict",
    "bad": "verdict",
    "verdict": "verdict",
    "outline": "note",
    "note": "note",
    "assumption": "note",
    "warning": "warning",
}
IN_SUMMARY = ("good", "bad", "outline", "verdict", "note")


@dataclass(frozen=True)
class Entry:
    """The catalogue's templates for one code. ``kind`` is the section that it stands in."""

    kind: str
    says: str
    remedy: str = ""


@cache
def catalogue() -> dict[str, Entry]:
    """Return every entry by its code."""
    import tomllib  # here, since --help needs neither

    from census_rla.base.resources import resource

    entries = {}
    for file in sorted(resource("catalogue").glob("*.toml")):
        for kind, section in tomllib.loads(file.read_text(encoding="utf-8")).items():
            for code, words in section.items():
                parts = [words] if isinstance(words, str) else words
                entries[code] = Entry(kind, *(" ".join(part.split()) for part in parts))
    return entries


@cache
def environment() -> "Environment":
    """Return Jinja, with single braces around a value and the filters for figures."""
    from jinja2 import Environment, StrictUndefined

    jinja = Environment(
        variable_start_string="{", variable_end_string="}", undefined=StrictUndefined
    )
    jinja.globals.clear()  # each rendering would copy them
    jinja.filters |= {
        "n": "{:,}".format,
        "g": "{:g}".format,
        "decimals": lambda value, places=2: f"{value:,.{places}f}",
        "plural": plural,
        "listing": lambda items, most=8: listing(map(str, items), most),
        "suggestion": suggestion,
        "flag": flag,
        "quoted": quoted,
        "percent": wording.percent,
        "signed": wording.signed,
        "risk": wording.risk_text,
        "seats": wording.seats_text,
        "extent": wording.extent,
        "ordinal": wording.ordinal,
        "named": wording.named,
        "rounded": wording.rounded,
        "about": wording.about,
    }
    return jinja


@cache
def _template(source: str) -> "Template":
    return environment().from_string(source)


def _render(source: str, values: dict[str, Any], *, cli: bool) -> str:
    return _template(source).render(values, cli=cli) if "{" in source else source


class Finding:
    """Something that a run found out. As a value of another finding, it stands for its text."""

    def __init__(self, code: str, /, **values: Any) -> None:
        self.code = code
        self.values = values

    @property
    def kind(self) -> str:
        """The catalogue's section, which says where it is shown."""
        return catalogue()[self.code].kind

    @property
    def level(self) -> str:
        """How much it matters: "verdict", "warning" or "note"."""
        return LEVELS[self.kind]

    @property
    def cause(self) -> str:
        """What its entry says, without the remedy."""
        return _render(catalogue()[self.code].says, self.values, cli=True)

    @cached_property
    def text(self) -> str:
        """What it says, and its remedy. A cause of [rows] is put with their count and place."""
        says = self.cause
        if self.kind == "rows":
            says = Finding("rows-at-fault", **self.values, cause=says).text
        remedy = _render(catalogue()[self.code].remedy, self.values, cli=True)
        return " ".join(filter(None, [says, remedy]))

    @property
    def statement(self) -> str:
        """What it says to readers who have no command line: no remedy, and no flag."""
        values = {name: _for_readers(value) for name, value in self.values.items()}
        return _render(catalogue()[self.code].says, values, cli=False)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"{self.code}: {self.text}"


class InputError(Exception):
    """Input or settings that cannot be audited. The message gives the cause and the remedy.

    ``code`` names the cause, and stays the same from release to release; docs/messages.md lists
    them. Where there are several causes, it is the first of the ``findings``.
    """

    code: str = ""
    findings: tuple[Finding, ...] = ()


def _for_readers(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_for_readers, value))
    return value.statement if isinstance(value, Finding) else value


def of_kind(findings: Iterable[Finding], *kinds: str) -> list[Finding]:
    """Return the findings of these kinds, in order."""
    return [finding for finding in findings if finding.kind in kinds]


def sentences(findings: Iterable[Finding], *kinds: str) -> tuple[str, ...]:
    """Return the findings of these kinds in words, each once."""
    return tuple(dict.fromkeys(map(str, of_kind(findings, *kinds))))


def refusal(code: str, /, **values: Any) -> InputError:
    """Return the error that refuses some input."""
    return refusal_of([Finding(code, **values)])


def refusal_of(findings: list[Finding]) -> InputError:
    """Return one error for several findings. It has the code of the first."""
    error = InputError("\n".join(map(str, findings)))
    error.code = findings[0].code
    error.findings = tuple(findings)
    return error
