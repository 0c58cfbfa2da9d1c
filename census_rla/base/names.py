"""When two spellings are one name."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from census_rla.base.findings import Finding, refusal

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
# Greek capitals drop their accents, and Turkish has two capitals for i.
_LOST_WITH_CASE = re.compile("(?<=[α-ω])\u0301|(?<=i)\u0307")
# What R, databases, spreadsheets and statistical packages write for no value.
NULL_WORDS = ("NA", "<NA>", "\\N", "NULL", "null", "NaN", "nan", "None", "#N/A", "##N/A##", ".")
_DIGITS_OF_CODE, _LETTERS_OF_LABEL = 3, 32
_TOTAL = re.compile(
    r"\W*(((grand|national|sub) ?)?(totals?|totale|totaal|totalt|summe|suma|gesamt|insgesamt"
    r"|razem|toplam|итого|всего|συνολο|סה\W?כ|合计|合計)([ _].*|\W*)"
    r"|sum|all|all districts|ensemble|.* total)"
)


def tidy(name: str) -> str:
    """Return a name as it is shown: one line, single spaces and no control characters."""
    if name.isascii() and name.isprintable():
        return " ".join(name.split())
    text = _INVISIBLE.sub("", unicodedata.normalize("NFC", name))
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


@lru_cache(maxsize=50_000)
def fold(name: str) -> str:
    """Return what is left of a name once case, spacing and Unicode form are ignored."""
    text = unicodedata.normalize("NFKD", tidy(name)).casefold().replace("ı", "i").replace("’", "'")
    return unicodedata.normalize("NFC", _LOST_WITH_CASE.sub("", text))


def natural(name: str) -> tuple[list[str | int], str]:
    """Return a sort key that puts "Ward 2" before "Ward 10"."""
    parts = re.split(r"([0-9]{1,30})", fold(name))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], fold(name)


def may_be_private(value: str) -> bool:
    """Whether a value that no table knows could be an id or a note, by its digits or its length."""
    digits = sum(map(str.isdigit, value))
    return digits > _DIGITS_OF_CODE or len(value) > _LETTERS_OF_LABEL


def is_total(name: str) -> bool:
    """Whether a name labels a total."""
    return bool(_TOTAL.fullmatch(fold(name)))


def find(name: str, known: Sequence[str], what: str | Finding) -> int:
    """Return the index of the name that a user means, or refuse with the nearest ones."""
    folded = [fold(other) for other in known]
    if fold(name) not in folded:
        raise refusal("name-not-found", what=what, name=tidy(name), written=name, known=known)
    return folded.index(fold(name))
