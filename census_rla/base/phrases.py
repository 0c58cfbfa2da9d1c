"""Phrases that messages share: plurals, lists, flags and arguments to paste."""

import os
import re
import shlex
from collections.abc import Iterable
from difflib import get_close_matches


def plural(count: int, noun: str, many: str | None = None) -> str:
    """Return ``"1 row"`` or ``"2,000 rows"``."""
    return f"{count:,} {noun if count == 1 else many or noun + 's'}"


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names as a sentence would, cutting a long list short."""
    items = list(names)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ``" Did you mean x?"`` for the nearest known words, or nothing."""
    by_folded = {name.casefold(): name for name in known}
    near = get_close_matches(word.casefold(), by_folded, n=2, cutoff=0.6)
    return f" Did you mean {' or '.join(by_folded[name] for name in near)}?" if near else ""


def flag(name: str) -> str:
    """Return the command-line spelling of a setting."""
    return "--" + name.replace("_", "-")


def quoted(value: object, always: bool = False) -> str:
    """Write an argument so that it can be pasted into this system's shell."""
    text = str(value)
    if not always and re.fullmatch(r"[\w.=+/:-]+", text):
        return text
    if os.name == "nt":
        return '"' + text.replace('"', '""') + '"'
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'
