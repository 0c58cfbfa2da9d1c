"""The figures and labels of a census report, as every view writes them."""

from collections.abc import Collection
from typing import Any

from census_rla.base.wording import extent, risk_text

Row = dict[str, Any]
_STATUS = {
    "thin_margin": "Margin too thin",
    "disagreements": "Disagreements",
    "points_elsewhere": "PES points elsewhere",
    "tie": "Tie",
    "void": "Assumption broken",
    "no_guarantee": "No guarantee",
}


def status(row: Row, tolerance: int, refuted: Collection[str], in_pairs: bool) -> str:
    """Label a district's result. ``refuted`` is the districts of the refuted pairs."""
    if row["district"] in refuted and row["status"] != "confirmed":
        return "In a refuted pair" if in_pairs else "Refuted"
    if row["fixed"]:
        return "Fixed, not audited"
    return _STATUS.get(row["status"], f"Confirmed {extent(tolerance)}")


def seat_range(row: Row) -> str:
    """Write a district's seat range, if it has one."""
    low, high = row["seats_low"], row["seats_high"]
    if row["fixed"]:
        return "fixed"
    if low is not None and high is None:
        return f"{low} or more"
    return "" if low is None else f"{low}" if low == high else f"{low} to {high}"


def cap(row: Row) -> str:
    """Write an area cap, and mark the chosen one."""
    return f"{row['cap']:g}{' (chosen)' if row['chosen'] else ''}"


def risk(value: float | None) -> str:
    """Write a risk for a table, where a column without any is left out."""
    return "" if value is None else risk_text(value)


def whole(count: float | None) -> str:
    """Write a count, or an estimate in whole people."""
    return "" if count is None else f"{round(count):,}"


def share(value: float | None) -> str:
    """Write a share as a percentage."""
    return "" if value is None else f"{100 * value:.1f}%"


def signed(share: float | None) -> str:
    """Write a share as a percentage with its sign."""
    return "unknown" if share is None else f"{round(100 * share, 2) + 0:+.2f}%"


def half_width(coverage: Row) -> str:
    """Write how far an undercount's interval reaches to each side."""
    return "" if coverage["low"] is None else f"{50 * (coverage['high'] - coverage['low']):.2f}%"


def interval(coverage: Row) -> str:
    """Write an undercount's interval, or why there is none."""
    if coverage["low"] is not None:
        return f"{signed(coverage['low'])} to {signed(coverage['high'])}"
    if coverage.get("note"):
        return str(coverage["note"])
    return (
        "counted in full" if coverage["standard_error"] == 0 and "note" in coverage else "unknown"
    )


def components(coverage: Row) -> str:
    """Write the two parts of a dual-system undercount."""
    return (
        f"the census omits about {whole(coverage['omissions'])} people, and has about "
        f"{whole(coverage['erroneous'])} erroneous records."
    )
