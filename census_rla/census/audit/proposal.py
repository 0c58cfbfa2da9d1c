"""An audit.toml for an agency's files, with each open choice marked. Nothing here is ever used."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from census_rla.base.codes import MEANINGS
from census_rla.base.findings import Finding
from census_rla.census.sample.probabilities import ROUNDED
from census_rla.formats.locate import paths_of
from census_rla.formats.stored import toml_value
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

_GMAX = 15
_SEATS_EACH = 5
# A key, the value that is proposed, and why the user must choose.
Choice = tuple[str, Any, Finding]


def proposal(
    stated: Mapping[str, Any], linker: Linker, population: Population | None, survey: Survey | None
) -> tuple[str, list[str]]:
    """Return the text, which holds the ``stated`` settings too, and the keys left to choose."""
    lines: dict[str, tuple[Any, Finding | None]] = {}
    for key, value in stated.items():
        if key in linker.extracts.inputs.sources:
            paths = [path.replace("\\", "/") for path in paths_of(value)]
            lines[key] = (paths[0] if len(paths) == 1 else paths, None)
            if not paths:
                lines[key] = (f"{key}.parquet", Finding("choose-file"))
        elif key == "column":
            lines |= {f"column.{toml_value(role)}": (name, None) for role, name in value.items()}
        elif key == "codes":
            for group, meanings in value.items():
                lines |= {f"codes.{group}.{m}": (codes, None) for m, codes in meanings.items()}
        else:
            lines[key] = (value, None)
    for key, value, why in (*_law(linker), *_design(stated, linker, population, survey)):
        lines.setdefault(key, (value, why))
    for key, value, why in _codes(linker):
        lines[key] = (lines.pop(key, (value,))[0], why)
    text = [
        f"{key} = {toml_value(value)}" + (f"  # CHOOSE: {why}" if why else "")
        for key, (value, why) in lines.items()
    ]
    chosen = [key for key, (_, why) in lines.items() if why]
    return "\n".join([f"# {Finding('proposal-heading')}", *text, ""]), chosen


def _law(linker: Linker) -> Iterator[Choice]:
    for table in ("census", "pes"):
        yield table, f"{table}.parquet", Finding("choose-file")
    districts = linker.index.districts
    official = sum(seats or 0 for seats in districts.seats)
    yield "seats", official or _SEATS_EACH * len(districts.names), Finding("choose-seats")
    yield "method", "sainte-lague", Finding("choose-method")
    yield "gmax", _GMAX, Finding("choose-gmax")


def _design(
    stated: Mapping[str, Any], linker: Linker, population: Population | None, survey: Survey | None
) -> Iterator[Choice]:
    tables = linker.tables
    pes = tables.get("pes")
    yield "design", "cluster", Finding("choose-design")
    if pes and (pes.layout.statuses or "matched" in pes.layout.header):
        yield "yardstick", "dual-system", Finding("choose-yardstick")
    yield from _selection(stated, linker, population, survey)
    if not {"cap_areas", "max_area_error"} & {
        key for key, value in stated.items() if value is not False
    }:
        yield "area_cap", 0.25, Finding("choose-cap")
    if "max_area_error" not in stated:
        yield "cap_centre", "median", Finding("choose-centre")
    gmax = stated.get("gmax", _GMAX)
    sizes = (
        tables[name].summary["residents"]
        for name in ("census", "pes")
        if linker.lists_households(name)
    )
    if any((one > gmax).any() for one in sizes):
        yield "over_gmax", "keep", Finding("choose-over-gmax", gmax=gmax)
    if population and not population.area_rows["in_frame"].all():
        outside = population.area_rows.filter(~pl.col("in_frame"))
        said = {"areas": len(outside), "people": (outside["residents"] + outside["excess"]).sum()}
        yield "unlisted_areas", "census", Finding("choose-unlisted", **said)
    unread = {
        one.values["role"] for one in linker.extracts.findings if one.code == "column-needs-flag"
    }
    if "outcome" in unread:
        yield "unreached", "census", Finding("choose-unreached")
    if unread - {"outcome"} and stated.get("yardstick", "dual-system") == "dual-system":
        yield "unresolved", "probability", Finding("choose-unresolved")
    if pes and pes.has("mover_status"):
        needs = (
            p.finding for p in linker.problems.found if p.finding.code == "movers-need-procedure"
        )
        usable = next((finding.values["usable"] for finding in needs), None)
        yield "movers", max(usable or "c"), Finding("choose-movers", usable=usable)


def _selection(
    stated: Mapping[str, Any], linker: Linker, population: Population | None, survey: Survey | None
) -> Iterator[Choice]:
    """Propose PPS where the frame has sizes, or the sample list's chances vary within strata."""
    frame = linker.tables.get("areas")
    sized = bool(frame and (frame.has("measure") or frame.has("probability")))
    unequal = False
    if population and survey and survey.stated is not None:
        chance = pl.coalesce("probability", 1 / pl.col("weight"))
        rows = survey.stated.join(population.area_rows.select("area", "stratum"), on="area")
        ratios = rows.group_by("stratum").agg(ratio=chance.max() / chance.min())["ratio"]
        unequal = bool((ratios > 1 + 2 * ROUNDED).any())
    by_size = sized or unequal
    yield "selection", "pivotal" if by_size else "srs", Finding("choose-selection", unequal=unequal)
    if not sized and stated.get("selection", "pivotal" if unequal else "srs") != "srs":
        likely = frame.layout.likely("measure") if frame else None
        yield 'column."areas.measure"', likely or "NAME", Finding("choose-measure")


def _codes(linker: Linker) -> Iterator[Choice]:
    """List the meanings of each group that has values without one. No code is placed."""
    for problem in linker.problems.found:
        if problem.finding.code == "status-without-meaning":
            said = problem.finding.values
            for number, meaning in enumerate(MEANINGS[said["group"]]):
                values = [] if number else said["values"]
                yield f"codes.{said['group']}.{meaning}", [], Finding("choose-codes", values=values)
