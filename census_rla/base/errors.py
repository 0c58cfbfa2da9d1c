"""What bad input or usage raises, and helpers for its messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from census_rla.base.findings import Finding

FIXED_BEFOREHAND = "This must be settled before anyone sees the PES, or the guarantee is void."
_SEAT_FAULTS = {
    "quota with minimum": "--min-seats has no agreed meaning under hamilton. Use --base-seats, or "
    "a divisor rule.",
    "too few seats": "--seats {} is fewer than the {:,} that this rule must hand out as fixed, "
    "base and minimum seats. --seats is the whole house.",
    "seats left over": "Every district has fixed_seats, and {} would be left over. Correct "
    "--seats, or leave fixed_seats empty where the rule decides.",
    "nobody": "All populations are zero, so no seats follow. Check the counts.",
    "too few divisors": "--method lists too few divisors: at least {} are needed. List one more "
    "than the most seats that anyone wins.",
}


class InputError(Exception):
    """Input or settings that cannot be audited. The message gives the cause and the remedy.

    ``code`` names the cause, and stays the same from release to release; docs/messages.md lists
    them. Where there are several causes, it is the first of the ``findings``.
    """

    code: str = ""
    findings: "tuple[Finding, ...]" = ()


class SeatError(InputError):
    """A seat rule that cannot be carried out. ``fault`` is a key of ``_SEAT_FAULTS``."""

    def __init__(self, fault: str, *figures: object) -> None:
        super().__init__(_SEAT_FAULTS.get(fault, fault).format(*figures))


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
