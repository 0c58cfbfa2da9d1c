"""Results that an earlier release got wrong, so that ``verify`` can say why they differ."""

import re
from typing import Any, NamedTuple

from census_rla.census.audit.report import Report
from census_rla.core.seats.hamilton import FEW_MEMBERS

_NOW_READ = {"comments-hold-figures", "sheets-unread", "cells-merged"}
_ABSENT = {"areas-absent", "drawn-households-absent"}
_NOT_IN = {"round-not-in", "round-all-blank"}
_NO_FIGURE = {"areas-blank", "areas-without-figure", "areas-unresolved"}
_DISAGREED = {"confirmed-and-refuted", "confirmations-withdrawn", "wider-assertions-open"}


class Correction(NamedTuple):
    """A fault of the releases up to ``last``, and whether it ``applies`` to a fresh report.

    A correction of ``advice`` leaves the audit's result as it was.
    """

    last: tuple[int, ...]
    code: str
    applies: bool
    advice: bool = False


def release(version: Any) -> tuple[int, ...]:
    """Return a version as numbers that compare."""
    return tuple(map(int, re.findall(r"[0-9]+", str(version))[:3]))


def corrections_for(version: Any, report: Report) -> list[Correction]:
    """Return the corrections made since ``version`` that bear on this audit."""
    settings = report.settings
    count = report.households
    found = report._context.codes
    simple = settings["design"] == "simple"
    outside = simple and bool(count["outside_frame"])
    uncounted = settings["selection"] != "srs" and not count["surveyed"]
    absent = settings["nonresponse"] == "worst" and "areas-absent" in found
    many = settings["method"] == "hamilton" and len(report.districts) > FEW_MEMBERS
    ordered = settings["selection"] == "systematic" and settings["assume_random_order"]
    labelled = any(set(table["labels"]) - {"district"} for table in report.reading)
    silent = settings["over_gmax"] == "keep" and "households-without-count" in found
    about = next((one.values for one in report.findings if one.code == "about-areas"), {})
    segmented = "sampled" in report.inputs and bool(about.get("subsampled"))
    corrections = [
        Correction((0, 1, 0), "corrected-size-needed", outside, advice=True),
        Correction(
            (0, 1, 0), "corrected-next-round", not simple and bool(report.next_round), advice=True
        ),
        Correction((0, 1, 0), "corrected-outside-frame", outside and report.risk == 1),
        Correction((0, 1, 0), "corrected-certain-units", uncounted),
        Correction((0, 1, 0), "corrected-absent-areas", absent),
        Correction((0, 1, 0), "corrected-hamilton-bets", many and not simple),
        Correction((0, 3, 0), "corrected-undercount-frame", "areas-outside-frame" in found),
        Correction((0, 3, 0), "corrected-blank-totals", "areas-blank" in found),
        Correction((0, 3, 0), "corrected-pes-of-nobody", "areas-without-figure" in found),
        Correction((0, 3, 0), "corrected-labels", labelled),
        Correction((0, 3, 0), "corrected-reading", bool(found & _NOW_READ)),
        Correction((0, 3, 0), "corrected-selection", "one-shot-for-selection" in found),
        Correction((0, 3, 0), "corrected-weights", ordered),
        Correction((0, 3, 0), "corrected-size-rounded", simple, advice=True),
        Correction((0, 3, 0), "corrected-full-count", simple and count["drawn"] == count["total"]),
        Correction((0, 4, 0), "corrected-absent-units", bool(found & _ABSENT)),
        Correction((0, 4, 0), "corrected-round-not-in", bool(found & _NOT_IN)),
        Correction((0, 4, 0), "corrected-unknown-figures", silent or bool(found & _NO_FIGURE)),
        Correction((0, 4, 0), "corrected-e-sample", "e-sample-unlike-census" in found),
        Correction((0, 4, 0), "corrected-blank-subsample", "subsample-blank" in found),
        Correction((0, 4, 0), "corrected-list-subsample", segmented),
        Correction((0, 4, 0), "corrected-broken-bound", "area-bound-broken" in found),
        Correction((0, 4, 0), "corrected-swiss-claims", settings["minimum_rule"] == "swiss"),
        Correction((0, 4, 0), "corrected-disagreeing", bool(found & _DISAGREED)),
    ]
    return [one for one in corrections if release(version) <= one.last and one.applies]
