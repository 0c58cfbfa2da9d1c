"""The sheet itself: the finding, the chart of seats, the undercount and the guarantee."""

import math
from collections.abc import Iterable
from pathlib import Path

from census_rla.base.findings import of_kind
from census_rla.base.settings import PathLike
from census_rla.base.wording import rounded, signed
from census_rla.census.audit.report import Report
from census_rla.views import cells
from census_rla.views.brief.language import Language
from census_rla.views.brief.limits import limits
from census_rla.views.page import render
from census_rla.views.pictures import charts

# Up to so many districts are all shown, in one column. Of more, only the open ones are, in two.
_FEW = 16
_MOST_SHOWN = 60
# In type of the full size: the lines of a sheet apart from its headings, and the letters of a line.
_POINTS, _LINES, _LETTERS, _LETTERS_OF_NAME = 10.5, 42, 88, 16


def brief_page(report: Report, say: Language, targets: Iterable[PathLike]) -> str:
    """Return the brief. ``targets`` are the files of the full report."""
    rows, left_out = _districts(report, say)
    title, subtitle = report._context.titles
    text = {
        "finding": _finding(report, say),
        "chart_notes": [_legend(report, say), *left_out],
        "undercount": [_undercount(report, say)],
        "limits": _basis(report, say) + limits(report, say),
        "where": [_where(report, say, targets)],
    }
    columns = 1 if len(rows) <= _FEW else 2
    paragraphs = [title or "", subtitle or "", *(one for part in text.values() for one in part)]
    lines = sum(math.ceil(len(one) / _LETTERS) for one in paragraphs)
    names = sum(math.ceil(len(row["district"]) / _LETTERS_OF_NAME) for row in rows)
    lines += math.ceil(names / columns)
    # A long sheet gets smaller type, and never fewer lines.
    points = _POINTS * min((_LINES + 14) / (lines + 14), 1)
    shown = {row["district"] for row in rows}
    chart = charts.seats(report, report.districts.to_dicts())
    if chart:
        chart["rows"] = [row for row in chart["rows"] if row["district"] in shown]
        chart["ticks"] = [chart["ticks"][0], (50, "0"), chart["ticks"][-1]]
    return render(
        "brief.html",
        report,
        **text,
        title=title or say("title"),
        say=say,
        seats=chart,
        signs=cells.SIGNS,
        columns=columns,
        points=round(points, 1),
    )


def _finding(report: Report, say: Language) -> list[str]:
    """Return the outcome, and the districts of each group."""
    tolerance = report.settings["tolerance"]
    outcome = of_kind(report.findings, "good", "bad")[0]
    code = outcome.code
    if tolerance and code in ("seats-confirmed", "seats-undecided"):
        code += "-within"
    if "exact-seats-refuted" in report._context.codes:
        code = "seats-confirmed-within-only"
    counts = {name: len(report.districts.filter(group=name)) for name in cells.GROUPS}
    groups = say("groups-within" if tolerance else "groups", **counts, tolerance=tolerance)
    return [say(code, **outcome.values, tolerance=tolerance), groups]


def _districts(report: Report, say: Language) -> tuple[list[cells.Row], list[str]]:
    """Return the districts of the chart, and the sentences that count the others."""
    rows = report.districts.filter(fixed=False).select("district", "group").to_dicts()
    if len(rows) <= _FEW:
        return rows, []
    open_ = [row for group in ("at_stake", "unproven") for row in rows if row["group"] == group]
    counts = {
        "confirmed-not-shown": len(rows) - len(open_),
        "open-not-shown": max(len(open_) - _MOST_SHOWN, 0),
    }
    notes = [say(code, count=n) for code, n in counts.items() if n]
    return open_[:_MOST_SHOWN], notes


def _legend(report: Report, say: Language) -> str:
    ranges = [] if report.risk is None else [say("legend-range")]
    return " ".join([say("legend-boxes"), *ranges, say("legend-dot")])


def _undercount(report: Report, say: Language) -> str:
    whole = report.coverage
    share, people = whole["undercount"], whole["population"]
    if share is None or people is None:
        return say("undercount-unknown")
    parts = [say("undercount", share=say.number(signed(share)))]
    if whole["low"] is not None:
        ends = {end: say.number(signed(whole[end])) for end in ("low", "high")}
        parts.append(say("undercount-interval", **ends))
    if count := rounded(abs(people * share)):
        code = "undercount-fewer" if share > 0 else "undercount-more"
        parts.append(say(code, count=count))
    return " ".join([*parts, say("undercount-no-guarantee")])


def _basis(report: Report, say: Language) -> list[str]:
    """Return what every guarantee means and rests on."""
    if report.risk is None:
        return []
    found = [say("guarantee", limit=report.settings["risk_limit"])]
    return found + [say("undecided-is-not-wrong")] * (report.outcome == "undecided")


def _where(report: Report, say: Language, targets: Iterable[PathLike]) -> str:
    # The JSON is never named, since it holds the seed.
    names = [Path(one).name for one in targets if Path(one).suffix.lower() in (".html", ".xlsx")]
    place = say("full-report", files=", ".join(names)) if names else say("full-report-on-request")
    return f"{place} {say('fingerprint', sha256=report.evidence_sha256[:16])}"
