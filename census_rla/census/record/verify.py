"""The ``verify`` command: rerun a stored report, and name whatever differs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from census_rla.base.findings import Finding, InputError, refusal
from census_rla.base.settings import FIELDWORK, Source
from census_rla.base.version import __version__
from census_rla.census.audit.report import Report
from census_rla.census.record.corrections import corrections_for, release
from census_rla.census.record.relocate import changed_files, find_sources
from census_rla.formats.stored import read_json
from census_rla.results import Result

# Logarithms may differ in their last digits from one platform to the next.
TOLERANCE = 1e-9
Stored = dict[str, Any]
_RESOURCES = {"disk-full", "out-of-memory", "temp-dir-unusable"}
_WORDING = ("findings", "summary", "warnings", "assumptions", "diagnosis", "note")
_LAYOUT = ("skipped", "unread_sheets", "unread_columns", "labels")
_ADVICE = (
    "next_round",
    "further_households",
    "households_needed",
    "areas_needed",
    "sample_to_settle",
)
# Which of these statuses a district has is advice too.
_SHORTFALLS = ("thin_margin", "disagreements", "points_elsewhere")
_INPUTS = ("census", *FIELDWORK, "frame", "areas", "districts", "commitment")


@dataclass(frozen=True)
class VerifyRequest:
    """A stored report, and where any of its inputs have ``moved`` to."""

    path: Path
    moved: Mapping[str, Source]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verification(Result):
    """Whether a report was reproduced, and if not, the inputs or figures that differ.

    ``corrections`` says why this release gives other figures than the one that made the report.
    """

    verified: bool
    differences: tuple[str, ...]
    corrections: tuple[str, ...]


def verify(request: VerifyRequest, run: Callable[[Stored, Stored], Report]) -> Verification:
    """Check a report's inputs, then ``run`` it again from its settings and sources, and compare."""
    path = request.path
    stored = read_json(
        path, "report", "settings", "inputs", "risk", "households", "districts", "assertions"
    )
    settings = stored["settings"]
    inputs = stored["inputs"]
    if not (
        isinstance(settings, dict)
        and isinstance(inputs, dict)
        and all(name in _INPUTS and isinstance(entry, dict) for name, entry in inputs.items())
    ):
        raise refusal("report-altered", file=path)
    options = settings | {"synthetic": stored.get("synthetic")}
    if settings.get("seed_source") == "sample":
        options["seed"] = None
    sources = {} if settings.get("example") else find_sources(inputs, path.parent, request.moved)
    differences = list(changed_files(sources, inputs))
    advice = False
    corrections = []
    findings = []
    reading: Sequence[dict[str, Any]] = ()
    version = stored.get("version")
    if not differences:
        try:
            fresh = run(options, sources)
        except InputError as error:
            if _RESOURCES & {finding.code for finding in error.findings}:
                raise
            differences.append(Finding("settings-now-refused", error=str(error)))
            if release(version) < release(__version__):
                corrections.append(Finding("corrected-by-refusal", version=version))
        else:
            differences, advice, corrections = _differences(stored, fresh)
            differences += fresh._context.against_formula
            reading = fresh.reading
            said = (
                stored.get(key) == list(getattr(fresh, key)) for key in ("summary", "assumptions")
            )
            if version == __version__ and not (differences or advice or all(said)):
                findings.append(Finding("sentences-not-verified"))
    code = "report-not-verified" if differences else "report-verified"
    findings.append(Finding(code, file=path, count=len(differences)))
    if advice and not corrections:
        findings.append(Finding("advice-differs"))
    if corrections:
        releases = {"now": __version__, "then": version}
        findings += [
            Finding("release-corrects", result=bool(differences), **releases),
            *corrections,
        ]
    if stored.get("synthetic"):
        findings.append(Finding("synthetic-report"))
    return Verification(
        synthetic=bool(stored.get("synthetic")),
        findings=findings,
        reading=reading,
        verified=not differences,
        differences=tuple(map(str, differences)),
        corrections=tuple(map(str, corrections)),
    )


def _differences(stored: Stored, fresh: Report) -> tuple[list[Finding], bool, list[Finding]]:
    """Return the figures that differ, whether the advice does, and what corrects either."""
    # Wording may change between releases, and paths when files move.
    ignored = {"version", "path", *_WORDING, *_LAYOUT}
    if fresh.settings["min_cell"] and release(stored.get("version")) <= (0, 4, 0):
        ignored.add("statuses")  # whose small counts were not yet hidden
    if stored.get("version") != __version__:  # the summaries gain a row with every new setting
        ignored.add("evidence_sha256")
    rerun = fresh.to_dict()
    found = list(compare(stored, rerun, "", {*ignored, *_ADVICE, "shortfall"}))
    advice = len(list(compare(stored, rerun, "", ignored))) > len(found)
    corrections = corrections_for(stored.get("version"), fresh)
    reasons = [Finding(one.code) for one in corrections if (advice if one.advice else found)]
    return found, advice, reasons


def compare(stored: Any, rerun: Any, where: str, ignored: set[str]) -> Iterator[Finding]:
    """Name each figure that is ``stored`` under a key which is not ``ignored``, and differs."""
    if isinstance(stored, dict) and isinstance(rerun, dict):
        for key in (key for key in stored if key not in ignored):
            inside = f"{where}.{key}" if where else key
            yield from compare(stored[key], rerun.get(key), inside, ignored)
    elif isinstance(stored, list) and isinstance(rerun, list):
        if len(stored) != len(rerun):
            yield Finding("length-differs", where=where, stored=len(stored), fresh=len(rerun))
            return
        for number, (old, new) in enumerate(zip(stored, rerun)):
            label = new.get("name") or new.get("district") if isinstance(new, dict) else None
            yield from compare(old, new, f"{where}[{label or number}]", ignored)
    elif "shortfall" in ignored and stored in _SHORTFALLS and rerun in _SHORTFALLS:
        return
    elif stored != rerun and not _close(stored, rerun):
        secret = where.endswith("seed")
        yield Finding("figure-differs", where=where, stored=stored, fresh=rerun, secret=secret)


def _close(stored: Any, rerun: Any) -> bool:
    if not (isinstance(stored, float) and isinstance(rerun, float)):
        return False
    # A risk is worked out as its logarithm, so that is what has so many digits.
    small = 0 < stored < 1 and 0 < rerun < 1
    logs_agree = small and math.isclose(math.log(stored), math.log(rerun), rel_tol=TOLERANCE)
    return logs_agree or math.isclose(stored, rerun, rel_tol=TOLERANCE)
