"""What the statuses of a P sample, an E sample and a sample list can mean, and --codes."""

import re
from collections.abc import Mapping
from typing import Any

from census_rla.base.checks import as_list, as_number
from census_rla.base.findings import refusal
from census_rla.base.names import NULL_WORDS, fold

# By group and meaning, the values that stand for it.
Codes = dict[str, dict[str, list[str]]]
BLANK = "blank"
# Each meaning, with the other English labels for it.
MEANINGS = {
    "match": {
        "matched": "match",
        "unmatched": "nonmatch nonmatched notmatched nomatch",
        "unresolved": "unresolvedmatch",
    },
    "mover": {"non_mover": "", "in_mover": "", "out_mover": "", "out_of_scope": ""},
    "enumeration": {
        "correct": "correctenumeration correctlyenumerated",
        "erroneous": "erroneousenumeration erroneouslyenumerated",
        "unresolved": "unresolvedenumeration",
    },
    "outcome": {
        "completed": "",
        "empty": "vacant",
        "unreached": "inaccessible refused replaced",
        "replacement": "substitute",
    },
}
STATUS_COLUMNS = {group: f"{group}_status" for group in MEANINGS} | {"outcome": "outcome"}


def code_key(value: Any) -> str:
    """Return one spelling for 1, "01" and 1.0, and one for "In-mover" and "in mover"."""
    text = "" if value is None else str(value).strip()
    if not text or text in NULL_WORDS:
        return BLANK
    number = as_number(text) if re.fullmatch(r"[-+]?[0-9]+(\.[0-9]*)?", text) else None
    if number is not None:
        return repr(number).removesuffix(".0")
    return re.sub(r"[\s_‐-―-]+", "", fold(text)) or text


def in_english(group: str, value: str | None) -> str | None:
    """Return what an ordinary English label means. A number means nothing by itself."""
    for meaning, others in MEANINGS[group].items():
        if code_key(value) in (code_key(meaning), *others.split()):
            return meaning
    return None


def by_value(codes: Codes, group: str) -> dict[str, str]:
    """Return the meaning of each of a group's codes."""
    return {value: meaning for meaning, values in codes.get(group, {}).items() for value in values}


def checked(name: str, given: Any) -> Codes:
    """Return --codes in standard form, from GROUP.MEANING=A,B items or from nested mappings."""
    found: Codes = {}
    for key, values in _entries(given):
        word, _, label = key.partition(".")
        group = code_key(word).removesuffix("status")
        if group not in MEANINGS:
            raise refusal("code-group-not-known", key=key, word=word, known=list(MEANINGS))
        meaning = in_english(group, label)
        if meaning is None:
            raise refusal(
                "code-meaning-not-known", key=key, word=label, known=list(MEANINGS[group])
            )
        for value in map(code_key, values):
            if (group, value) == ("outcome", BLANK) and meaning != "completed":
                raise refusal("blank-outcome-coded", meaning=meaning)
            other = by_value(found, group).get(value, meaning)
            if other != meaning:
                raise refusal(
                    "code-has-two-meanings", group=group, value=value, meanings=[other, meaning]
                )
            own = found.setdefault(group, {}).setdefault(meaning, [])
            own[:] = sorted({*own, value})
    return found


def _entries(given: Any) -> list[tuple[str, list[Any]]]:
    if not isinstance(given, Mapping):
        parts = [str(item).partition("=") for item in as_list(given)]
        if not all(sign for _, sign, _ in parts):
            raise refusal("codes-malformed")
        return [(key, values.split(",")) for key, _, values in parts]
    entries = []
    for key, inner in given.items():
        nested = inner if isinstance(inner, Mapping) else {"": inner}
        for meaning, values in nested.items():
            listed = list(values) if isinstance(values, set | range) else as_list(values)
            entries.append((f"{key}.{meaning}".rstrip("."), listed))
    return entries


def combined(stored: Codes, given: Codes) -> Codes:
    """Add the codes of flags to those of audit.toml. A value may still have only one meaning."""
    joined = [
        (f"{group}.{meaning}", values)
        for codes in (stored, given)
        for group, meanings in codes.items()
        for meaning, values in meanings.items()
    ]
    return checked(
        "codes", {key: [v for k, own in joined if k == key for v in own] for key, _ in joined}
    )
