"""The ``sample`` command: the field list, its audit.toml, and the commitment."""

import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, of_kind, refusal
from census_rla.base.settings import FIELDWORK, PathLike
from census_rla.census.audit.loading import ReportRequest
from census_rla.census.audit.scope import scope_of
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.record.commitment import (
    Commitment,
    committed_settings,
    fingerprints,
    possible_totals,
)
from census_rla.census.record.drawing import drawing_of, in_all
from census_rla.census.record.field_list import field_list
from census_rla.census.record.meaning import as_read
from census_rla.census.record.sizes import (
    StoredPlan,
    even_sizes,
    extended,
    next_sizes,
    planned_sizes,
)
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.core.sampling.draws import sha256
from census_rla.formats.locate import paths_of, portable
from census_rla.formats.outputs import writing
from census_rla.formats.stored import config_text
from census_rla.results import NOT_STORED, Result
from census_rla.tables.extract.extracts import open_extracts

# Dice give this many.
_FEWEST_SEED_CHARACTERS = 6
_FILES = {"list": "sample.csv", "config": "audit.toml", "commitment": "commitment.json"}


@dataclass(frozen=True, kw_only=True)
class SampleRequest(ReportRequest):
    """What ``sample`` is asked: the audit to commit to, and a ``plan`` or else a ``size``."""

    out: PathLike
    plan: StoredPlan | None
    size: int | None = None
    next_round: bool = False


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sample(Result):
    """The files that were written, and the units drawn from each stratum in all rounds."""

    files: dict[str, str]
    seed_sha256: str
    rounds: int
    strata: pl.DataFrame
    _unit: str = field(metadata=NOT_STORED)


def sample(request: SampleRequest) -> Sample:
    """Draw a sample, or add a round to the one that was committed to."""
    design = design_for(request.settings)
    drawing = drawing_of(design)
    reading = request.inputs.reading
    paths = {name: Path(request.out) / file for name, file in _FILES.items()}
    path = request.commitment or paths["commitment"]
    earlier = Commitment.open(path) if request.commitment or Path(path).exists() else None
    _refuse_overwriting(request, paths, earlier)
    seed = request.seed or secrets.token_hex(20)
    if earlier:
        earlier.require_settings(path, design.settings, reading, seed, request.stored_missing)
    more = None
    if request.next_round:
        if not earlier:
            raise refusal("round-needs-commitment")
        more = next_sizes(replace(request, commitment=path), request.size, in_all(earlier.rounds))
    given = request.inputs.sources
    sources = {name: source for name, source in given.items() if name not in FIELDWORK}
    request = replace(request, inputs=replace(request.inputs, sources=sources))

    with open_extracts(request.inputs) as extracts:
        linker = design.read(extracts, survey=False)
        population = design.population(linker)
        extracts.stop_on_problems()
        if "census" in sources:
            design.census(population)  # refuses now what the report would refuse later
        listed = drawing.frame_units(population)
        inputs = fingerprints(extracts.described)
        if earlier:
            earlier.require_files(path, extracts.described)
        rounds = _rounds(request, design, listed, earlier, more)
        drawn = drawing.draw(linker, population, seed, rounds)
        covered = "census" in (earlier.inputs if earlier else sources)
        read = as_read(extracts, population, drawn, seed, census=covered)
    settings = committed_settings(design.settings, reading)
    missing = drawing.missing_totals(possible_totals(reading.missing))
    commitment = Commitment(inputs, settings, sha256(seed), rounds, read, missing)
    if earlier:
        earlier.require_read(path, read)
        commitment = replace(earlier, rounds=rounds, read=earlier.read and read)
        # Release 0.1.0 would misread later rounds with strata, so these cannot stay in its format.
        if more and WHOLE_FRAME not in listed and earlier.read is None:
            commitment = replace(commitment, read={})

    # A second round rewrites the folder's own audit.toml and commitment, and nothing else.
    own = {path.absolute() for path in paths.values()} if earlier else set()
    with writing([path for path in request.inputs.protected if Path(path) not in own]) as outputs:
        outputs.csv(paths["list"], [field_list(design, drawn, population, linker)], private=True)
        if not (earlier and paths["config"].exists()):
            outputs.text(
                paths["config"], _config(request, seed, synthetic=extracts.synthetic), private=True
            )
        outputs.text(paths["commitment"], commitment.dated(earlier).to_json())
    strata = {
        "stratum": list(listed),
        "listed": list(listed.values()),
        "drawn": [in_all(rounds).get(name, 0) for name in listed],
    }
    return Sample(
        reading=extracts.reading,
        synthetic=extracts.synthetic,
        findings=[
            Finding(
                "sample-drawn",
                sizes=[sum(one.values()) for one in rounds],
                unit=design.unit,
                listed=sum(listed.values()),
                synthetic=extracts.synthetic,
            ),
            Finding("publish-commitment", **paths),
            Finding("after-fieldwork", config=paths["config"]),
            *of_kind(extracts.findings, "warning"),
            *(
                Finding("frame-incomplete", finding=f)
                for f in scope_of(design).outside_frame(population)
            ),
            *_warnings(request, design, seed),
        ],
        files={name: str(path) for name, path in paths.items()},
        seed_sha256=commitment.seed_sha256,
        rounds=len(rounds),
        strata=pl.DataFrame(strata),
        _unit=design.unit,
    )


def _rounds(
    request: SampleRequest,
    design: Design,
    listed: dict[str, int],
    earlier: Commitment | None,
    more: dict[str, int] | None,
) -> list[dict[str, int]]:
    """Return the sizes of every round, the new one included."""
    if earlier and more:
        return [*earlier.rounds, more]
    plan = request.plan
    sizes = planned_sizes(plan, design.unit, listed) if plan else even_sizes(request.size, listed)
    return list(map(dict, extended(earlier.rounds, sizes, design))) if earlier else [sizes]


def _refuse_overwriting(
    request: SampleRequest, paths: dict[str, Path], earlier: Commitment | None
) -> None:
    if earlier and request.seed is None:
        raise refusal("sample-committed-already", file=request.commitment or paths["commitment"])
    there = paths["commitment"].exists() and Commitment.open(paths["commitment"]) == earlier
    for path in paths.values():
        if path.exists() and not there:
            raise refusal("file-not-ours", file=path)


def _config(request: SampleRequest, seed: str, *, synthetic: bool) -> str:
    config: dict[str, Any] = {"synthetic": synthetic or None}
    for name, source in request.inputs.sources.items():
        found = [portable(path, request.out) for path in paths_of(source)]
        config[name] = found[0] if len(found) == 1 else found
    config |= {"pes": "pes.csv", "commitment": _FILES["commitment"], "seed": seed}
    heading = (
        "SECRET until the fieldwork is over: the seed gives the sample away.\n"
        "Set pes to the file that the fieldwork returns, and add any e_sample."
    )
    return config_text(heading, config | asdict(request.settings) | asdict(request.inputs.reading))


def _warnings(request: SampleRequest, design: Design, seed: str) -> Iterator[Finding]:
    if "census" not in request.inputs.sources:
        yield Finding("commitment-without-census")
    if request.inputs.reading.rows == "persons" and request.settings.nonresponse == "census":
        yield Finding("household-rows-needed")
    if design.obstacles():
        yield Finding("committed-without-risk", obstacle=design.obstacle())
    if len(set(seed)) < _FEWEST_SEED_CHARACTERS:
        yield Finding("seed-guessable")
