"""A language of the brief: one file of sentences, and its way of writing numbers."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from census_rla.base.findings import refusal
from census_rla.base.resources import resource
from census_rla.base.settings import PathLike
from census_rla.base.wording import percent, risk_text

LANGUAGES = ("en", "es", "fr", "pt")
_PLACEHOLDER = re.compile(r"\{([^{}]*)\}")
_MAY_BE_EMPTY = "thousands-mark"
_MOST_NAMES = 8


@dataclass(frozen=True)
class Language:
    """Sentences by their code. A placeholder is a name in braces, and nothing else is special."""

    words: Mapping[str, str]

    def __call__(self, code: str, /, **values: Any) -> str:
        """Return a sentence, with each value that it asks for written as its name implies."""
        return _PLACEHOLDER.sub(
            lambda name: self._written(name[1], values[name[1]]), self.words[code]
        )

    def _written(self, name: str, value: Any) -> str:
        if name == "unit":
            return self(f"{value}s")
        if name == "effect":
            return self(f"counted-{value.values['policy']}")
        if name == "tolerance":
            return self("one-seat") if value == 1 else self("several-seats", count=value)
        if isinstance(value, str):
            return value
        if isinstance(value, list):
            more = len(value) - _MOST_NAMES
            return ", ".join(map(str, value[:_MOST_NAMES])) + (f" (+{more})" if more > 0 else "")
        if name in ("share", "cap", "bound", "limit", "low", "high"):
            return self.number(percent(value))
        return self.number(risk_text(value) if name == "risk" else f"{round(value):,}")

    def number(self, english: str) -> str:
        """Rewrite a number that is written as in English, such as "1,234.5" or "+3.9%"."""
        marks = {ord(","): self.words["thousands-mark"], ord("."): self.words["decimal-mark"]}
        own = english.removesuffix("%").translate(marks).replace("-", "−")
        return self("percentage", number=own) if english.endswith("%") else own


def placeholders(sentence: str) -> set[str]:
    """Return the names that a sentence has in braces."""
    return set(_PLACEHOLDER.findall(sentence))


def read_language(given: PathLike) -> Language:
    """Return a language that ships with the package, or an office's own file."""
    path, model = Path(given), resource("languages", "en.toml")
    # In audit.toml, a name comes joined to that file's folder.
    if path.name.lower() in LANGUAGES:
        path = resource("languages", f"{path.name.lower()}.toml")
    elif path.suffix.lower() != ".toml":
        raise refusal("language-unknown", name=path.name, known=LANGUAGES)
    words, english = _sentences(path), _sentences(model)
    lacking = [
        code
        for code in english
        if code not in words or not (words[code].strip() or code == _MAY_BE_EMPTY)
    ]
    unlike = [
        (code, sorted(placeholders(sentence)))
        for code, sentence in english.items()
        if code not in lacking and placeholders(words[code]) != placeholders(sentence)
    ]
    if lacking or unlike:
        raise refusal("language-incomplete", file=path, lacking=lacking, unlike=unlike, model=model)
    return Language({code: words[code] for code in english})


def _sentences(path: Path) -> dict[str, str]:
    try:
        found = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise refusal("language-unreadable", file=path, reason=reason) from None
    return {code: text for code, text in found.items() if isinstance(text, str)}
