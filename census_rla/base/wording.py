"""Figures as text, rounded toward safety."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Decimal


def risk_text(risk: float | None) -> str:
    """Write a risk rounded up to three digits. Only a certain claim gives "0"."""
    if risk is None:
        return "cannot be calculated"
    if 0 < risk < 1e-6:
        return "<0.000001"
    exact = Decimal(repr(float(risk)))
    unit = Decimal(1).scaleb(max(exact.adjusted() - 2, -6))
    return f"{exact.quantize(unit, ROUND_CEILING).normalize():f}"


def percent(share: float) -> str:
    """Write a share as a percentage with up to three digits."""
    return f"{Decimal(f'{100 * share:.3g}'):f}%"


def signed(share: float | None) -> str:
    """Write a share as a percentage with its sign."""
    return "unknown" if share is None else f"{round(100 * share, 2) + 0:+.2f}%"


def figure(value: float | None, *, signed: bool = False) -> str:
    """Write a number with thousands separators, and decimals only where it is small."""
    if value is None:
        return "n/a"
    sign = "+" if signed and value else ""
    if abs(value) >= 1000 or value == int(value):
        return f"{value + 0:{sign},.0f}"
    return f"{value:{sign}.3g}" if abs(value) < 100 else f"{value:{sign}.0f}"


def differences(
    names: Sequence[str], published: Sequence[int | None], found: Sequence[int]
) -> list[str]:
    """Describe each figure that is not the published one."""
    return [
        f"{name} {got:,} against {given:,} ({got - given:+,})"
        for name, given, got in zip(names, published, found)
        if given is not None and given != got
    ]


def seats_text(count: int) -> str:
    """Write "one seat" or "2 seats"."""
    return "one seat" if count == 1 else f"{count} seats"


def extent(tolerance: int) -> str:
    """Write how closely seats are confirmed: "exactly" or "within one seat"."""
    return f"within {seats_text(tolerance)}" if tolerance else "exactly"


def ordinal(number: int) -> str:
    """Write "second" or "21st"."""
    words = "first second third fourth fifth sixth seventh eighth ninth tenth"
    if 1 <= number <= 10:
        return words.split()[number - 1]
    ending = {1: "st", 2: "nd", 3: "rd"}.get(0 if number // 10 % 10 == 1 else number % 10, "th")
    return f"{number:,}{ending}"


def named(name: str, kind: str = "district") -> str:
    """Write a name for running text, where a bare code would read as a figure."""
    return name if any(letter.isalpha() for letter in name) else f"{kind} {name}"


def rounded(value: float) -> int:
    """Round an estimate to three digits, and to whole people."""
    return round(float(f"{value:.3g}"))


def about(count: int) -> int:
    """Round a size up to two digits, or to three from 10,000 on."""
    unit = 10 ** max(len(str(count)) - (2 if count < 10_000 else 3), 0)
    return int(-(-count // unit) * unit)
