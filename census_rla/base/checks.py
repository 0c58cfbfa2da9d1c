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

from census_rla.base.errors import InputError, flag, suggestion
from census_rla.base.names import tidy

METHODS = (
    *("dhondt", "sainte-lague", "modified-sainte-lague", "huntington-hill"),
    *("adams", "dean", "danish", "hamilton"),
)
_OTHER_NAMES = {
    "d'hondt": "dhondt",
    "jefferson": "dhondt",
    "webster": "sainte-lague",
    "sainte-laguë": "sainte-lague",
    "hare": "hamilton",
    "largest-remainder": "hamilton",
}


def choice(name: str, value: str, known: Sequence[str], hint: str = "") -> str:
    """Return the standard spelling of one of a setting's choices."""
    word = str(value).strip().lower().replace("_", "-")
    if word not in known:
        raise InputError(
            f"{flag(name)} {value} is not known.{suggestion(word, known) or hint} "
            f"Choose from {', '.join(known)}."
        )
    return word


def whole(name: str, value: Any, low: int, high: int = 2**53) -> int:
    """Return ``value`` if it is a whole number within the limits."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and low <= value <= high and value == int(value)):
        limits = f"from {low} to {high:,}" if high < 2**53 else f"of {low} or more"
        raise InputError(f"{flag(name)} must be a whole number {limits}, not {value}.")
    return int(value)


def share(name: str, value: Any, *, zero: bool = True, one: bool = True) -> float:
    """Return ``value`` if it lies between 0 and 1; the flags say which ends are allowed."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (0 < value < 1 or (zero and value == 0) or (one and value == 1))):
        raise InputError(
            f"{flag(name)} must be {'at least' if zero else 'above'} 0 and "
            f"{'at most' if one else 'below'} 1, not {value}. Write 5% as 0.05."
        )
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return ``value`` if it is a finite number of at least 0."""
    if not (isinstance(value, numbers.Real) and math.isfinite(value) and float(value) >= 0):
        raise InputError(f"{flag(name)} must be a number of 0 or more, not {value}.")
    return float(value)


def as_list(value: Any) -> list[Any]:
    """Return a repeatable setting as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def paths(value: Any) -> Any:
    """Put the home folder in the place of a leading ~, in a path or a list of them.

    Every path passes through here once, on entry. A name such as ~draft.csv stays as it is, and so
    does a table in memory.
    """
    if isinstance(value, list | tuple):
        return [paths(item) for item in value]
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value)
    user = re.match(r"~[^/\\]*(?=[/\\])|~$", text)
    home = os.path.expanduser(user[0]) if user else ""  # noqa: PTH111
    return home + text[user.end() :] if user and os.path.isdir(home) else value  # noqa: PTH112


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
        raise InputError(
            f"--method {method} is not a seat rule.{suggestion(name, METHODS)} "
            f"Choose from {', '.join(METHODS)}, or list divisors as in 1.4,3,5,7."
        ) from None
    if divisors[0] < 0 or any(b <= a for a, b in pairwise(divisors)):
        raise InputError("--method: divisors must start at 0 or above, and increase.")
    return ",".join(parts)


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
        raise InputError(f"--{name} takes the form NAME=VALUE, once for each name.")
    return {key.strip(): item.strip() for key, _, item in split}


def items(_: str, value: Any) -> tuple[str, ...]:
    """Return a repeatable setting whose items may also be separated by commas."""
    return tuple(part.strip() for item in as_list(value) for part in str(item).split(","))


def shares(name: str, value: Any) -> list[float]:
    """Return a list of shares in increasing order."""
    try:
        return sorted({share(name, float(part)) for part in items(name, value) or [""]})
    except ValueError:
        raise InputError(
            f"{flag(name)} takes numbers separated by commas, such as 0.005,0.01."
        ) from None


def threshold(_: str, value: Any) -> Fraction:
    """Return a share of the valid votes, exactly."""
    with suppress(ValueError, ZeroDivisionError):
        if 0 <= Fraction(str(value)) < 1:
            return Fraction(str(value))
    raise InputError(
        "--threshold is a share below 1. Write 3.25% as 0.0325, and two thirds as 2/3."
    )


def seed(_: str, value: Any) -> str:
    """Return a seed in the form that survives being retyped or saved again."""
    if not str(value).strip():
        raise InputError("--seed is empty. Give some text, or leave the flag out.")
    return tidy(str(value))


def encoding(_: str, value: str) -> str:
    """Return the name of a code page that Python knows."""
    try:
        b"a".decode(value, errors="ignore")
    except LookupError:
        raise InputError(
            f"--encoding {value} is not known. Try utf-8, cp1252 (Western), cp1253 (Greek) or "
            "cp1255 (Hebrew)."
        ) from None
    return value


def memory(_: str, value: Any) -> str:
    """Return a size as DuckDB takes it."""
    if not re.fullmatch(r"(?i)\d+(\.\d+)? ?[kmgt](i?b)?", str(value)):
        raise InputError(f"--memory-limit {value} is not a size. Write it as 2GB or 500MB.")
    return str(value)
