"""Results that an earlier release got wrong, so that ``verify`` can say why they differ."""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from census_rla.base.settings import Settings
from census_rla.census.designs import design_for
from census_rla.census.designs.design import Design
from census_rla.core.assertions import FEW_MEMBERS

Stored = dict[str, Any]


@dataclass(frozen=True)
class Correction:
    """A fault of the releases up to ``last``.

    ``applies`` is asked of the fresh report. A correction that names ``advice`` changes only
    those keys, and leaves the audit's result as it was. "shortfall" stands for the choice between
    the statuses that say why a sample fell short.
    """

    last: tuple[int, ...]
    applies: Callable[[Stored], bool]
    reason: str
    advice: tuple[str, ...] = ()


def _design(report: Stored) -> Design:
    return design_for(Settings(**{f.name: report["settings"][f.name] for f in fields(Settings)}))


def _draws_outside(report: Stored) -> bool:
    return _design(report).sequential and report["households"]["outside_frame"] > 0


def _found(code: str) -> Callable[[Stored], bool]:
    return lambda report: code in report["codes"]


_CORRECTIONS = (
    Correction(
        (0, 1, 0),
        _draws_outside,
        "The households that a larger sample would need now allow for those outside the frame. "
        "No risk depends on that.",
        advice=("households_needed", "further_households", "shortfall"),
    ),
    Correction(
        (0, 1, 0),
        lambda report: _design(report).stratified and report["next_round"] is not None,
        "A committed sample of this design can now take a next round, whose size is given.",
        advice=("further_households",),
    ),
    Correction(
        (0, 1, 0),
        lambda report: _draws_outside(report) and report["risk"] == 1,
        "An assertion whose margin the households outside the frame use up now has risk 1. Some "
        "seeds used to confirm it.",
    ),
    Correction(
        (0, 1, 0),
        lambda report: not _design(report).selection.equal and not report["households"]["surveyed"],
        "Units with probability 1 used to count as exact even when round 1 had no PES rows.",
    ),
    Correction(
        (0, 1, 0),
        lambda report: (
            _design(report).by_area
            and report["settings"]["nonresponse"] == "worst"
            and report["households"]["absent"] > 0
        ),
        "Under --nonresponse worst, a drawn area without rows now takes the worst total. It used "
        "to count as empty.",
    ),
    Correction(
        (0, 1, 0),
        lambda report: (
            report["settings"]["method"] == "hamilton"
            and not _design(report).sequential
            and len(report["districts"]) > FEW_MEMBERS
        ),
        f"Under Hamilton's rule with over {FEW_MEMBERS} districts, the search for a bet now rounds "
        "differently, which moves a few risks slightly. Both figures are valid.",
    ),
    Correction(
        (0, 3, 0),
        _found("areas-outside-frame"),
        "The undercount now leaves out the areas outside the frame. It used to take them as empty.",
    ),
    Correction(
        (0, 3, 0),
        _found("areas-blank"),
        "A blank area total used to agree with the census in the undercount, and under dual-system "
        "in the risk too. It is now treated as an absent one is.",
    ),
    Correction(
        (0, 3, 0),
        _found("areas-without-figure"),
        "Under dual-system, an area where the PES found nobody now counts as the worst. It used to "
        "agree with the census.",
    ),
    Correction(
        (0, 3, 0),
        _found("one-shot-for-selection"),
        "Under the simple design, a selection other than srs now has the one-shot test. The "
        "sequential test gave too low a risk on a pivotal sample.",
    ),
    Correction(
        (0, 3, 0),
        lambda report: _design(report).assumes_order,
        "Under --assume-random-order, the estimates now use the sampling rates, as the risk does. "
        "They used to follow the PES's weights.",
    ),
    Correction(
        (0, 3, 0),
        lambda report: (
            _design(report).sequential
            and report["households"]["drawn"] == report["households"]["total"]
        ),
        "A full count now overrules what its first draws showed. With many districts, an assertion "
        "or a range that it contradicts could stay confirmed.",
    ),
)


def release(version: Any) -> tuple[int, ...]:
    """Return a version as numbers that compare."""
    return tuple(map(int, re.findall(r"[0-9]+", str(version))[:3]))


def corrections_for(version: Any, rerun: Stored) -> list[Correction]:
    """Return the corrections made since ``version`` that bear on this audit."""
    return [c for c in _CORRECTIONS if release(version) <= c.last and c.applies(rerun)]
