"""Where the marks of the page's charts go. A chart that would show nothing is None."""

import math
from typing import Any

import polars as pl

from census_rla.base.wording import signed
from census_rla.census.audit.report import Report
from census_rla.views import cells
from census_rla.views.cells import Row

Chart = dict[str, Any] | None
_MATRIX_DISTRICTS = 60
# The chart of seats shows so many lost and gained at most.
_MOST_SEATS = 3
# A risk within this factor of the limit is shown as near it.
_NEAR = 50
# Marks that differ by less than this percentage of a chart look the same.
_VISIBLE = 3


class RiskScale:
    """A logarithmic scale from a small risk, at 0, to risk 1, at 100."""

    def __init__(self, limit: float) -> None:
        self._decades = max(3, math.ceil(-math.log10(limit)) + 1)
        steps = range(0, self._decades + 1, math.ceil(self._decades / 4))
        self.ticks = [(self(10.0**-step), f"{10.0**-step:g}") for step in steps]
        self.limit = self(limit)

    def __call__(self, risk: float) -> float:
        return round(100 * max(1 + math.log10(max(risk, 1e-300)) / self._decades, 0), 2)


def seats(report: Report, districts: list[Row]) -> Chart:
    """Place each district's range and estimate on a scale with a box for each number of seats.

    Within its box, an estimate stands by its distances from losing and from gaining a seat.
    """
    rows = [row | one for row, one in zip(districts, _standings(report)) if not row["fixed"]]
    ends = [
        abs(row[key] - row["seats"])
        for row in rows
        for key in ("seats_low", "seats_high", "estimated")
        if row[key] is not None
    ]
    if not ends:
        return None
    reach = min(max(*ends, 1), _MOST_SEATS)
    boxes = 2 * reach + 1

    def place(move: float) -> float:
        return round(100 * min(max((move + reach) / boxes, 0), 1), 2)

    for row in rows:
        low, high, census = row["seats_low"], row["seats_high"], row["seats"]
        row["band"] = row["dot"] = None
        if low is not None:
            row["band"] = place(low - census), place(boxes if high is None else high + 1 - census)
        if row["estimated"] is not None:
            row["dot"] = place(row["estimated"] - census + row["within"])
    ticks = [(place(n + 0.5), f"{n:+}".replace("-", "−")) for n in range(-reach, reach + 1)]
    ticks[reach] = 50, "census"
    return {"rows": rows, "ticks": ticks, "box": 100 / boxes, "cut": max(ends) > reach}


def _standings(report: Report) -> list[Row]:
    """Return the seats on the estimate, and where each district stands between two changes."""
    if report._context.estimated is None:
        return [{"estimated": None}] * len(report.districts)
    rule = report._context.estimated.rule
    people = [math.ceil(one) for one in report._context.estimated.populations]
    allocation = rule.allocate(people, report._context.estimated.seats)
    distances = rule.to_lose(allocation, people), rule.to_gain(allocation)
    found = []
    for count, seats, *both in zip(people, allocation.seats, *distances):
        above, below = (one and one.people for one in both)
        # Where no number of people would move a seat, its whole population stands in.
        left, right = (distance or max(count, 1) for distance in (above, below))
        found.append({"estimated": seats, "within": left / (left + right)})
    return found


def curves(report: Report, scale: RiskScale) -> Chart:
    """Place the risks against the draws, for the assertions whose risk moves."""
    last, lines = report.households["drawn"], []
    for (name,), rows in report.curves.group_by("assertion", maintain_order=True):
        heights = [100 - scale(risk) for risk in rows["risk"]]
        if last and max(heights) - min(heights) >= _VISIBLE:
            points = (f"{100 * n / last:.2f},{y:.2f}" for n, y in zip(rows["draws"], heights))
            lines.append((name, " ".join(points)))
    if not (lines and last):
        return None
    ticks = [(100 * part, f"{round(part * last):,}") for part in (0, 0.5, 1)]
    return {"lines": lines, "ticks": ticks}


def pairs(report: Report, by_risk: list[Row]) -> Chart:
    """Grade each pair of districts by the risk that a seat moves between them."""
    if report.risk is None or not (len(report.assertions) and report._context.in_pairs):
        return None
    names = [row["district"] for row in by_risk[:_MATRIX_DISTRICTS]]
    shown = report.assertions.filter(pl.col("donor").is_in(names), pl.col("recipient").is_in(names))
    highest = {
        (a, b): risk
        for a, b, risk in shown.group_by("donor", "recipient").agg(pl.col("risk").max()).rows()
    }
    limit = report.settings["risk_limit"]

    def cell(risk: float | None) -> tuple[str, float | None]:
        if risk is None:
            return "none", None
        return "open" if risk > limit else "near" if risk > limit / _NEAR else "safe", risk

    if len({cell(risk)[0] for risk in highest.values()}) < 2:
        return None
    return {
        "names": names,
        "rows": [(a, [cell(highest.get((a, b))) for b in names]) for a in names],
        "near": limit / _NEAR,
    }


def estimates(districts: list[Row], domains: list[Row]) -> Chart:
    """Place each undercount and its interval: of the districts, and then of any other groups."""
    groups = [
        {
            "by": row["by"],
            "value": row["value"],
            "coverage": row,
            "difference": signed(row["undercount"]),
            "interval": cells.interval(row),
        }
        for row in domains
        if row["by"] not in ("all", "district")
    ]
    districts = [row | {"by": "district"} for row in districts] + groups
    shares = [[row["coverage"][key] for key in ("low", "undercount", "high")] for row in districts]
    widest = max([abs(value) for values in shares for value in values if value], default=0)
    if not widest:
        return None
    unit = 10.0 ** math.floor(math.log10(widest))
    extent = math.ceil(widest / unit) * unit
    # Where nothing is overcounted, the whole width goes to the undercounts.
    least = -extent if any((value or 0) < 0 for values in shares for value in values) else 0
    places = [
        [
            None if value is None else round(5 + 90 * (value - least) / (extent - least), 2)
            for value in values
        ]
        for values in shares
    ]
    return {
        "rows": list(zip(districts, places)),
        "zero": 50 if least else 5,
        "grouped": bool(groups),
        "ticks": [
            *([(5, f"−{100 * extent:g}%"), (50, "0")] if least else [(5, "0")]),
            (95, f"+{100 * extent:g}%"),
        ],
    }
