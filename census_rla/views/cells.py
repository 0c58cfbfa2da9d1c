"""The figures and labels of a census report, as every view writes them."""

from collections.abc import Collection
from typing import Any

from census_rla.base.findings import Finding
from census_rla.base.wording import extent, risk_text, signed

Row = dict[str, Any]
GROUPS = {
    "confirmed": "Confirmed",
    "at_stake": "At stake",
    "unproven": "Unproven",
    "fixed": "Fixed, not audited",
}
PARTS = ("correct", "erroneous", "imputed", "omissions")
SIGNS = {"confirmed": "✓", "at_stake": "!", "unproven": "?", "fixed": "="}
_WHY_UNPROVEN = {
    "thin_margin": "sample too small",
    "disagreements": "disagreements",
    "tie": "a tie",
    "void": "assumption broken",
    "no_guarantee": "no guarantee",
}


def status(
    row: Row, tolerance: int, refuted: Collection[str], in_pairs: bool, settling: Finding | None
) -> str:
    """Label a district's result. ``refuted`` is the districts of the refuted pairs."""
    group = GROUPS[row["group"]]
    if row["group"] == "confirmed":
        return f"{group} {extent(tolerance)}"
    if row["status"] == "thin_margin" and settling and not settling.values["feasible"]:
        return f"{group}: {'a rival at stake' if settling.values['held_up'] else 'margin too thin'}"
    if row["group"] == "unproven":
        return f"{group}: {_WHY_UNPROVEN[row['status']]}"
    if row["district"] in refuted:
        return f"{group}: {'in a refuted pair' if in_pairs else 'refuted'}"
    return group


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


def ruled(row: Row) -> str:
    """Write the population that the seat rule used."""
    return f"{row['population'] + row['constant']:,.2f}".rstrip("0").rstrip(".")


def share(value: float | None) -> str:
    """Write a share as a percentage."""
    return "" if value is None else f"{100 * value:.1f}%"


def points(value: float | None) -> str:
    """Write a share's standard error."""
    return "" if value is None else f"{100 * value:.2f}%"


def interval(coverage: Row) -> str:
    """Write an undercount's interval, or why there is none."""
    if coverage["low"] is not None:
        return f"{signed(coverage['low'])} to {signed(coverage['high'])}"
    if coverage.get("note"):
        return str(coverage["note"])
    return (
        "counted in full" if coverage["standard_error"] == 0 and "note" in coverage else "unknown"
    )


def balance(coverage: Row) -> dict[str, int | None]:
    """Return a coverage in whole people, rounded so that its parts still add up."""
    found: dict[str, int | None] = dict.fromkeys(["census", "estimated", *PARTS])
    if coverage["undercount"] is None:
        return found
    estimated = round(coverage["population"])
    census = round(coverage["population"] * (1 - coverage["undercount"]))
    found |= {"census": census, "estimated": estimated}
    if coverage["omissions"] is not None:
        erroneous = round(coverage["erroneous"])
        imputed = None if coverage["imputed"] is None else round(coverage["imputed"])
        correct = census - erroneous - (imputed or 0)
        found |= dict(zip(PARTS, (correct, erroneous, imputed, estimated - correct)))
    return found


def components(coverage: Row) -> str:
    """Write how the parts of a dual-system undercount come to the net, if it has any."""
    people = balance(coverage)
    if people["omissions"] is None:
        return ""
    net = people["omissions"] - (people["erroneous"] or 0) - (people["imputed"] or 0)
    imputed = f" and {whole(people['imputed'])} imputed" if people["imputed"] else ""
    return (
        f"About {whole(people['omissions'])} omissions, less {whole(people['erroneous'])} "
        f"erroneous{imputed} records, leave a net undercount of {net:,} people."
    )
