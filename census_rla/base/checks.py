"""Checks on single settings. Each takes a setting's name and value, and returns it tidied."""

import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from typing import Any

from census_rla.base.findings import refusal
from census_rla.base.long_paths import extended, is_long
from census_rla.base.names import tidy
from census_rla.base.settings import MAX_AREA_CAP

METHODS = (
    *("dhondt", "sainte-lague", "modified-sainte-lague", "huntington-hill"),
    *("adams", "dean", "danish", "hamilton", "quota", "bands"),
)
_OTHER_NAMES = {
    "d'hondt": "dhondt",
    "jefferson": "dhondt",
    "webster": "sainte-lague",
    "sainte-laguë": "sainte-lague",
    "hare": "hamilton",
    "largest-remainder": "hamilton",
}


def choice(name: str, value: str, known: Sequence[str]) -> str:
    """Return the standard spelling of one of a setting's choices."""
    word = str(value).strip().lower().replace("_", "-")
    if word not in known:
        raise refusal("choice-not-known", name=name, value=value, word=word, known=known)
    return word


def whole(name: str, value: Any, low: int, high: int = 2**53) -> int:
    """Return ``value`` if it is a whole number within the limits."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and value == int(value)):
        raise refusal("whole-number-needed", name=name, value=value, low=low, high=high)
    return int(value)


def share(name: str, value: Any, *, zero: bool = True, one: bool = True) -> float:
    """Return ``value`` if it lies between 0 and 1; the flags say which ends are allowed."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (0 < value < 1 or (zero and value == 0) or (one and value == 1))):
        raise refusal("share-needed", name=name, value=value, zero=zero, one=one)
    return float(value)


def area_cap(name: str, value: Any) -> float:
    """Return a cap that is above 0 and not too large to be a share."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and value > 0):
        raise refusal("area-cap-not-positive", value=value)
    if value > MAX_AREA_CAP:
        meant = value / 100 if value <= 100 * MAX_AREA_CAP else None
        raise refusal("area-cap-too-large", value=value, most=MAX_AREA_CAP, meant=meant)
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return ``value`` if it is a finite number of at least 0."""
    if not (isinstance(value, numbers.Real) and math.isfinite(value) and float(value) >= 0):
        raise refusal("non-negative-needed", name=name, value=value)
    return float(value)


def as_list(value: Any) -> list[Any]:
    """Return a repeatable setting as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def paths(value: Any) -> Any:
    """Put the home folder in the place of a leading ~, in a path or a list of them.

    Every path passes through here once, on entry. A name such as ~draft.csv stays as it is, and so
    does a table in memory. On Windows, a long path gets the form that has no limit.
    """
    if isinstance(value, list | tuple):
        return [paths(item) for item in value]
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value)
    user = re.match(r"~[^/\\]*(?=[/\\])|~$", text)
    home = os.path.expanduser(user[0]) if user else ""  # noqa: PTH111
    path = home + text[user.end() :] if user and os.path.isdir(home) else value  # noqa: PTH112
    return extended(path) if is_long(path) else path


def method_name(_: str, value: Any) -> str:
    """Return the standard spelling of a rule's name or of a list of divisors."""
    method = ",".join(map(str, as_list(value)))
    name = "-".join(method.lower().replace("_", " ").split())
    name = _OTHER_NAMES.get(name, name)
    if name in METHODS:
        return name
    parts = [part.strip() for part in method.split(",")]
    try:
        divisors = [Fraction(part) for part in parts]
    except (ValueError, ZeroDivisionError):
        raise refusal("method-not-known", value=method, word=name, known=METHODS) from None
    if divisors[0] < 0 or any(b <= a for a, b in pairwise(divisors)):
        raise refusal("divisors-not-increasing")
    return ",".join(parts)


def quota(name: str, value: Any) -> float:
    """Return a number of people above 0."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 < value < 2**53):
        raise refusal("quota-not-positive", value=value)
    return int(value) if value == int(value) else float(value)


def bands(name: str, value: Any) -> str:
    """Return bands in the form 0:7,100:11. They may also come as a mapping, or as pairs."""
    listed = list(value.items()) if isinstance(value, Mapping) else as_list(value)
    texts = [":".join(map(str, one)) if isinstance(one, list | tuple) else one for one in listed]
    found = [re.fullmatch(r"([0-9]{1,15}) *: *([0-9]{1,5})", one) for one in items(name, texts)]
    pairs = [(int(one[1]), int(one[2])) for one in found if one]
    if not pairs or len(pairs) < len(found):
        raise refusal("bands-malformed")
    if pairs[0][0]:
        raise refusal("bands-not-from-zero", start=pairs[0][0])
    for before, after in pairwise(pairs):
        if after[0] <= before[0] or after[1] <= before[1]:
            raise refusal("bands-not-rising", before=before, after=after)
    return ",".join(f"{start}:{seats}" for start, seats in pairs)


def as_number(code: str) -> float | None:
    """Return the number that a missing code stands for, if it is one."""
    try:
        return float({"true": "1", "false": "0"}.get(code.lower(), code))
    except ValueError:
        return None


def pairs(name: str, value: Any) -> dict[str, Any]:
    """Read a repeatable NAME=VALUE setting, which may also be a mapping."""
    if isinstance(value, Mapping):
        flat: dict[str, Any] = {}
        for key, item in value.items():
            nested = item if isinstance(item, Mapping) else {None: item}
            flat |= {f"{key}.{k}" if k else key: v for k, v in nested.items()}
        return flat
    split = [str(item).partition("=") for item in as_list(value)]
    if not all(key.strip() and item.strip() for key, _, item in split):
        raise refusal("pairs-needed", name=name)
    return {key.strip(): item.strip() for key, _, item in split}


def items(_: str, value: Any) -> tuple[str, ...]:
    """Return a repeatable setting whose items may also be separated by commas."""
    return tuple(part.strip() for item in as_list(value) for part in str(item).split(","))


def shares(name: str, value: Any) -> list[float]:
    """Return a list of shares in increasing order."""
    try:
        return sorted({share(name, float(part)) for part in items(name, value) or [""]})
    except ValueError:
        raise refusal("share-list-needed", name=name) from None


def threshold(_: str, value: Any) -> Fraction:
    """Return a share of the valid votes, exactly."""
    with suppress(ValueError, ZeroDivisionError):
        if 0 <= Fraction(str(value)) < 1:
            return Fraction(str(value))
    raise refusal("threshold-not-share")


def seed(_: str, value: Any) -> str:
    """Return a seed in the form that survives being retyped or saved again."""
    if not str(value).strip():
        raise refusal("seed-empty")
    return tidy(str(value))


def encoding(_: str, value: str) -> str:
    """Return the name of a code page that Python knows."""
    try:
        b"a".decode(value, errors="ignore")
    except LookupError:
        raise refusal("encoding-not-known", value=value) from None
    return value


def memory(_: str, value: Any) -> str:
    """Return a size as DuckDB takes it."""
    if not re.fullmatch(r"(?i)\d+(\.\d+)? ?[kmgt](i?b)?", str(value)):
        raise refusal("memory-limit-not-size", value=value)
    return str(value)


def columns(name: str, value: Any) -> tuple[str, ...]:
    """Return a list of columns' names, each once."""
    return tuple(dict.fromkeys(filter(None, items(name, value))))


def breaks(name: str, value: Any) -> dict[str, list[int]]:
    """Return each column's breaks, which are whole numbers that rise."""
    found = {}
    for column, given in pairs(name, value).items():
        values = [as_number(item) for item in items(name, given)]
        found[column] = [int(one) for one in values if one and 0 < one < 2**53 and one % 1 == 0]
        if (
            not values
            or values[values[0] == 0 :] != sorted(set(found[column]))
            or not found[column]
        ):
            raise refusal("breaks-do-not-rise", column=column)
    return found
