"""The ``seal`` command: bind the final census to a commitment that came before it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, of_kind, refusal
from census_rla.base.settings import PathLike
from census_rla.census.audit.loading import ReportRequest
from census_rla.census.audit.scope import scope_of
from census_rla.census.record.commitment import Commitment, committed_settings, fingerprints
from census_rla.census.record.drawing import drawing_of
from census_rla.census.record.field_list import FILES, earlier_list
from census_rla.census.record.meaning import as_read, of_the_frame
from census_rla.census.sample.designs import design_for
from census_rla.formats.locate import paths_of, portable
from census_rla.formats.outputs import Committing, committing
from census_rla.formats.stored import with_settings
from census_rla.results import Result
from census_rla.tables.extract.extracts import open_extracts


@dataclass(frozen=True, kw_only=True)
class SealRequest(ReportRequest):
    """What ``seal`` is asked. ``news`` is the settings that ``config`` does not have yet."""

    config: PathLike
    news: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Seal(Result):
    """Every seal of the commitment, with its ``date`` and the SHA-256 of its ``inputs``."""

    seals: list[dict[str, Any]]


def seal(request: SealRequest) -> Seal:
    """Add the census to the commitment, and to audit.toml. No draw changes."""
    with committing(request.commitment or "", request.config) as outputs:
        return _seal(request, outputs)


def _seal(request: SealRequest, outputs: Committing) -> Seal:
    path = request.commitment or ""
    earlier = Commitment.open(path)
    if not earlier.of_areas:
        raise refusal("seal-needs-areas", file=path)
    seed = request.seed or ""
    inputs = replace(request.inputs, census_strata=not earlier.early)
    design = design_for(request.settings)
    drawing = drawing_of(design, earlier.first_round)
    of_frame = {name: value for name, value in earlier.inputs.items() if name == "areas"}
    unsealed = replace(earlier, inputs=of_frame, read=of_the_frame(earlier.read or {}))
    unsealed.require_settings(path, design.settings, inputs.reading, seed, request.stored_missing)

    with open_extracts(inputs) as extracts:
        linker = design.read(extracts, survey=False)
        population = design.population(linker)
        extracts.stop_on_problems()
        design.census(population)  # refuses now what the report would refuse later
        unsealed.require_files(path, extracts.described)
        now = fingerprints(extracts.described)
        if drawing.rests_on_census(linker) and now["census"] != earlier.inputs.get("census"):
            raise refusal("draw-rests-on-census", file=path)
        drawn = drawing.draw(linker, population, seed, earlier.rounds)
        read = as_read(extracts, population, drawing.frame(population), drawn, seed, census=True)
    unsealed.require_read(path, read)
    if not unsealed.read:
        _require_same_draws(path, earlier, earlier.sealed(now, read), drawn)

    settings = committed_settings(design.settings, inputs.reading)
    layout = {name: settings[name] for name in ("rows", "column")}
    commitment = replace(earlier, settings=earlier.settings | layout)
    same = all(read.get(name) == value for name, value in (earlier.read or {}).items())
    new = now != earlier.inputs or not same or commitment != earlier
    commitment = commitment.sealed(now, read) if new else earlier
    config = with_settings(request.config, _as_stored(request))
    own = [Path(path).absolute(), Path(request.config).absolute()]
    outputs.protect(file for file in inputs.protected if Path(file) not in own)
    if config is not None:
        outputs.text(request.config, config, private=True)
    if new:
        outputs.text(path, commitment.to_json())
    outside = scope_of(design).outside_frame(population)
    return Seal(
        reading=extracts.reading,
        synthetic=extracts.synthetic,
        findings=[
            Finding(
                "census-sealed" if new else "sealed-already",
                file=path,
                count=len(commitment.all_seals),
            ),
            *[Finding("config-not-updated", file=request.config, names=list(request.news))]
            * (config is None),
            *of_kind(extracts.findings, "warning"),
            *(Finding("frame-incomplete", finding=one) for one in outside),
        ],
        seals=commitment.all_seals,
    )


def _require_same_draws(
    path: PathLike, earlier: Commitment, now: Commitment, drawn: pl.DataFrame
) -> None:
    """An older format's fingerprints hold only under its own census. Otherwise its list must."""
    same = now.inputs["census"] == earlier.inputs["census"]
    units = {k: v for k, v in (earlier.read or {}).items() if same and k.startswith("units")}
    replace(earlier, read=units).require_read(path, now.read or {})
    if not units:
        file = Path(path).with_name(FILES["list"])
        listed = earlier_list(file)
        if listed is None:
            raise refusal("seal-needs-list", file=file)
        if not drawn["area"].is_in(listed["area"].implode()).all():
            raise refusal("reading-not-as-committed", file=path, parts=["areas drawn"])


def _as_stored(request: SealRequest) -> dict[str, Any]:
    """Return the new settings as audit.toml has them. A table in memory has no path."""
    news = dict(request.news)
    for name in news.keys() & request.inputs.sources.keys():
        found = [portable(path, Path(request.config).parent) for path in paths_of(news.pop(name))]
        news |= {name: found[0] if len(found) == 1 else found} if found else {}
    return news
