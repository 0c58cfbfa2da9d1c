"""The ``verify`` command: rerun a stored report, and name whatever differs."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from census_rla.base.errors import InputError, plural
from census_rla.base.settings import Source
from census_rla.base.version import __version__
from census_rla.census.audit.report import Report
from census_rla.census.record.corrections import Stored, corrections_for, release
from census_rla.census.record.relocate import changed_files, find_sources
from census_rla.formats.stored import read_json
from census_rla.results import Result

# Logarithms may differ in their last digits from one platform to the next.
_TOLERANCE = 1e-9
_WORDING = ("summary", "warnings", "assumptions", "diagnosis", "note")
_SHORTFALLS = ("thin_margin", "disagreements", "points_elsewhere")
_INPUTS = ("census", "pes", "frame", "areas", "districts", "commitment")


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
    settings, inputs = stored["settings"], stored["inputs"]
    if not (
        isinstance(settings, dict)
        and isinstance(inputs, dict)
        and all(name in _INPUTS and isinstance(entry, dict) for name, entry in inputs.items())
    ):
        raise InputError(
            f"{path} has been altered, and cannot be rerun. Use the file that `report` wrote."
        )
    options = settings | {"synthetic": stored.get("synthetic")}
    if settings.get("seed_source") == "sample":
        options["seed"] = None
    sources = {} if settings.get("example") else find_sources(inputs, path.parent, request.moved)
    differences, corrections, warnings = list(changed_files(sources, inputs)), [], []
    version = stored.get("version")
    if not differences:
        try:
            fresh = run(options, sources)
        except InputError as error:
            if "--temp-dir" in str(error) or "--memory-limit" in str(error):
                raise
            differences.append(f"The stored settings are refused on these inputs: {error}")
            if release(version) < release(__version__):
                corrections.append(
                    f"Release {version} accepted these inputs. This one refuses them, for the "
                    "reason given, because their result could be wrong."
                )
        else:
            rerun = fresh.to_dict() | {"codes": fresh._codes}
            differences, corrections = _differences(stored, rerun)
            reworded = any(stored.get(key) != rerun[key] for key in ("summary", "assumptions"))
            if version == __version__ and reworded and not differences:
                warnings.append(
                    "The report's sentences are not those of a fresh run. Only its figures are "
                    "verified."
                )
    verdict = f"VERIFIED: {path} has the same inputs and figures as a fresh run."
    if differences:
        verdict = (
            f"NOT VERIFIED: {path} differs from a fresh run in {plural(len(differences), 'place')}."
        )
    summary = [verdict]
    if corrections:
        what = "result" if differences else "advice"
        summary += [
            f"Release {__version__} corrects the {what} of release {version}.",
            *corrections,
        ]
    if synthetic := bool(stored.get("synthetic")):
        summary.append("The report is from synthetic data.")
    return Verification(
        synthetic=synthetic,
        summary=tuple(summary),
        warnings=tuple(warnings),
        verified=not differences,
        differences=tuple(differences),
        corrections=tuple(corrections),
    )


def _differences(stored: dict[str, Any], rerun: dict[str, Any]) -> tuple[list[str], list[str]]:
    """Return the figures that differ, and the corrections that account for some of them."""
    # Wording and the next round's spread may change between releases, and paths when files move.
    ignored = {"version", "path", "next_round", *_WORDING}
    found, reasons = list(_compare(stored, rerun, "", ignored)), []
    for correction in corrections_for(stored.get("version"), rerun):
        ignored |= set(correction.advice)
        left = list(_compare(stored, rerun, "", ignored))
        if len(left) < len(found) if correction.advice else left:
            reasons.append(correction.reason)
        found = left
    return found, reasons


def _compare(stored: Any, rerun: Any, where: str, ignored: set[str]) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(rerun, dict):
        for key in (key for key in stored if key not in ignored):
            yield from _compare(
                stored[key], rerun.get(key), f"{where}.{key}" if where else key, ignored
            )
    elif isinstance(stored, list) and isinstance(rerun, list):
        if len(stored) != len(rerun):
            yield (
                f"{where}: the report has {len(stored):,} entries, and a fresh run {len(rerun):,}."
            )
            return
        for number, (old, new) in enumerate(zip(stored, rerun)):
            label = new.get("name") or new.get("district") if isinstance(new, dict) else None
            yield from _compare(old, new, f"{where}[{label or number}]", ignored)
    elif "shortfall" in ignored and stored in _SHORTFALLS and rerun in _SHORTFALLS:
        return
    elif stored != rerun and not (
        isinstance(stored, float)
        and isinstance(rerun, float)
        and math.isclose(stored, rerun, rel_tol=_TOLERANCE)
    ):
        secret = where.endswith("seed")
        yield (
            f"{where} differs."
            if secret
            else f"{where}: the report has {stored}, and a fresh run {rerun}."
        )
