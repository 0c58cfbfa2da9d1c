"""What the guarantee is about, and all that narrows it, as sentences of a language.

A finding's sentence has the finding's code, and its placeholders are the finding's values. A
finding whose wording depends on the case is first split into several such sentences.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from census_rla.base.findings import of_kind
from census_rla.census.audit.report import Report
from census_rla.views.brief.language import Language
from census_rla.views.report import ADVICE, READING

Values = dict[str, Any]
# What explains the outcome or the law, and narrows nothing.
LEFT_TO_THE_REPORT = (
    *READING,
    *ADVICE,
    "synthetic-data",
    "cyprus-example",
    "exact-seats-refuted",
    "confirmations-withdrawn",
    "wider-assertions-open",
    "pairs-refuted",
    "no-pair-refuted",
    "assertions-refuted",
    "cushion-of-people",
    "seats-within-bounds",
    "outside-the-quota",
)
# Findings that share a sentence.
SHARED = {
    "risk-needs-setting": "risk-never-calculable",
    "missing-codes-not-committed": "reading-not-committed",
    **dict.fromkeys(
        [
            "areas-not-checked",
            "areas-seem-drawn-by-size",
            "more-units-drawn",
            "probabilities-unlike-rates",
            "sample-too-even",
            "weights-differ",
            "weights-unlike-rates",
        ],
        "design-doubtful",
    ),
}


def _about_areas(say: Language, said: Values) -> Iterator[str]:
    yield say("about-areas-dual" if said["dual"] else "about-areas")
    if said["effect"] and not said["dual"]:
        yield say("about-nonresponse", **said)
    if said["subsampled"]:
        yield say("about-subsamples")
    if said["areas"] is not None and not (said["cap"] and said["complete"]):
        yield say("about-cap-census" if said["level"] is None else "about-cap-median", **said)
        if said["areas"] and not said["vague"]:
            yield say("about-cut", **said)


def _unresolved(say: Language, said: Values) -> Iterator[str]:
    if said.get("unresolved_matches"):
        yield say("unresolved-in-p", share=said["unresolved_matches"] / said["p_sample"])
    if said.get("unresolved_records"):
        yield say("unresolved-in-e", share=said["unresolved_records"] / said["e_sample"])
    yield say("unresolved-imputed" if said["imputed"] else "unresolved-alike")


def _unreached(say: Language, said: Values) -> Iterator[str]:
    if said["count"]:
        yield say("areas-unreached", **said)
    if said["districts"]:
        yield say("unreached-many", **said)
    if said["policy"] == "worst":
        yield say("unreached-worst")
    else:
        yield say("unreached-median" if said["median"] else "unreached-census")


SPLIT: dict[str, Callable[[Language, Values], Iterable[str]]] = {
    "about-areas": _about_areas,
    "cases-unresolved": _unresolved,
    "areas-unreached": _unreached,
    "about-households": lambda say, said: [
        say("about-households"),
        say("about-nonresponse", **said),
    ],
    "random-order-assumed": lambda say, said: [
        say("random-order-assumed"),
        "" if said["equal"] else say("order-unequal"),
    ],
    "replacements-left-out": lambda say, said: [
        say("replacements-left-out", **said),
        say("replacements-surplus") if said["surplus"] else "",
    ],
    "level-left-open": lambda say, said: [
        say("level-left-open", low=said["levels"][0], high=said["levels"][-1])
    ],
    "sealed-often": lambda say, said: [say("sealed-often", count=len(said["dates"]))],
    "house-in-range": lambda say, said: ["" if said["together"] else say("house-in-range")],
}


def limits(report: Report, say: Language) -> list[str]:
    """Return a line for each finding that bears on the guarantee, and count the other warnings."""
    lines, others = [], 0
    for finding in of_kind(report.findings, "verdict", "note", "warning"):
        code = SHARED.get(finding.code, finding.code)
        if code in SPLIT:
            lines.append(" ".join(SPLIT[code](say, finding.values)).strip())
        elif code in say.words:
            lines.append(say(code, **finding.values))
        elif code not in LEFT_TO_THE_REPORT:
            others += 1
    lines += [say("other-warnings", count=others)] * bool(others)
    return list(dict.fromkeys(filter(None, lines)))
