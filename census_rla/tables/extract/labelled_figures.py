"""Value labels in a column of figures. A code that is labelled may not be the number it seems."""

import re

from census_rla.base.checks import as_number
from census_rla.base.findings import Finding, refusal
from census_rla.base.names import fold, tidy
from census_rla.formats.text.grid import Role
from census_rla.tables.extract.engine import Database
from census_rla.tables.extract.parts import Part
from census_rla.tables.extract.recode import codes_in, recoded
from census_rla.tables.extract.table import Files

_NO_ANSWER = re.compile(
    r"\b(don'?t know|do not know|dk|unknown|not known|refus\w*|declined|missing|n/?a|non.?respon\w*"
    r"|no (answer|respons\w*|reply|contact|data|count)|non.?contact|non.?interview"
    r"|not (stated|counted|enumerated|reported|answered|available|ascertained|visited|specified)"
    r"|ne sait pas|non d[ée]clar\w*|no sabe|no especificado|ignorado|keine angabe|weiss nicht"
    r"|não sabe)\b"
)
_NONE = re.compile(r"\b(none|nobody|no one|zero|nil|vacant|empty|unoccupied|no \w+)\b")
_OPEN_ENDED = re.compile(
    r"[+<>≤≥]|\d\s*(-|–|to)\s*\d|\b(more|over|above|plus|least|less|fewer|más|mehr)\b"
)
_WORDS = "zero one two three four five six seven eight nine ten eleven twelve"
# Only the labels of these roles can be about anything but people, votes or seats.
_NO_COUNTS = ("round", "weight", "probability", "subsample")


def with_labelled_figures(db: Database, table: Files) -> None:
    """Read figures by their labels where those settle it. Otherwise refuse or warn."""
    for number, part in enumerate(table.parts):
        for name in part.labels:
            role = table.layout.role(name)
            if role.kind != "text":
                part = _read(db, part, role, table)
        table.parts[number] = part


def _read(db: Database, part: Part, role: Role, table: Files) -> Part:
    (piece,) = part.pieces[role.name]
    missing = table.layout.reading.missing if role.name == "residents" else ()
    named = set(map(as_number, missing))
    rows = {code: n for code, n in codes_in(part, piece).items() if as_number(code) not in named}
    labels = {code: tidy(piece.labels[code]) for code in rows if code in piece.labels}
    said = {"file": part.file, "column": role.name.removeprefix("votes:")}
    new: dict[str, str | None] = {}
    if not role.yes_or_no or not set(labels) <= {"0", "1"}:
        silent = {code: text for code, text in labels.items() if _is_no_answer(code, text)}
        listed = fold(",".join(["", *missing, ""]))
        new = {code: None for code, text in silent.items() if _listed(text) in listed}
        left = [(code, text, rows[code]) for code, text in silent.items() if code not in new]
        if left:
            may_lack = role.name == "residents" and role.nullable
            raise refusal("label-is-no-count", **said, values=left, may_lack=may_lack)
        labels = {code: text for code, text in labels.items() if code not in silent}

    meant = {code: _figure(text, role) for code, text in labels.items()}
    if role.name != "round" and None not in meant.values() and len(meant) + len(new) == len(rows):
        new |= {code: text for code, text in meant.items() if text and float(text) != float(code)}
    elif role.name not in _NO_COUNTS:
        odd = [
            (code, text, rows[code]) for code, text in labels.items() if _is_odd(code, text, role)
        ]
        classes = [one for one in odd if re.match(r"[<>≤≥\s]*\d", one[1]) and not _names(*one[:2])]
        if classes:
            raise refusal("label-is-another-count", **said, values=classes)
        if odd:
            part.account.findings.append(Finding("label-read-as-count", **said, values=odd))
    return recoded(db, part, role.name, new, number=True) if new else part


def _listed(label: str) -> str:
    """Write a label as it would stand among --missing, which was split at commas."""
    return fold(",".join(["", *map(str.strip, label.split(",")), ""]))


def _is_no_answer(code: str, label: str) -> bool:
    return bool(_NO_ANSWER.search(fold(label))) and not (
        code == "0" and fold(label) in ("na", "n/a")
    )


def _figure(label: str, role: Role) -> str | None:
    """Return the number that a label is, if it is one."""
    words = fold(label)
    if role.yes_or_no and re.fullmatch(f"yes|true|{role.name}", words):
        return "1"
    if role.yes_or_no and re.fullmatch(f"no|false|(not |non.?|un){role.name}", words):
        return "0"
    return words if re.fullmatch(r"[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?", words) else None


def _names(code: str, label: str) -> bool:
    """Whether a label has its code in it, in figures or as a word."""
    word = dict(enumerate(_WORDS.split())).get(int(code)) if code.isdigit() else None
    return bool({code, word} & set(re.findall(r"[0-9]+|[a-z]+", fold(label))))


def _is_odd(code: str, label: str, role: Role) -> bool:
    """Whether a label does not plainly say that its code is the figure."""
    if role.yes_or_no and code in ("0", "1"):
        return _figure(label, role) not in (code, None)
    if code == "0" and _NONE.search(fold(label)):
        return False
    # Stata's numlabel puts the code before any label.
    words = fold(label).removeprefix(f"{code}. ")
    return not _names(code, words) or bool(_OPEN_ENDED.search(words))
