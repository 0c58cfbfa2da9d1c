"""The ``sample`` command: the field list, its audit.toml, and the commitment."""

import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from census_rla.base.errors import InputError, plural
from census_rla.base.findings import sentences
from census_rla.base.settings import PathLike
from census_rla.census.audit.loading import ReportRequest
from census_rla.census.designs import design_for
from census_rla.census.designs.design import Design, Sizes, in_all
from census_rla.census.record.commitment import (
    Commitment,
    committed_settings,
    fingerprints,
    possible_totals,
)
from census_rla.census.record.field_list import field_list
from census_rla.census.record.meaning import as_read
from census_rla.census.record.sizes import (
    StoredPlan,
    even_sizes,
    extended,
    next_sizes,
    planned_sizes,
)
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
    design, reading = design_for(request.settings), request.inputs.reading
    paths = {name: Path(request.out) / file for name, file in _FILES.items()}
    path = request.commitment or paths["commitment"]
    earlier = Commitment.open(path) if request.commitment or Path(path).exists() else None
    _refuse_overwriting(request, paths, earlier)
    seed, covered = request.seed or secrets.token_hex(20), "census" in request.inputs.sources
    if earlier:
        earlier.require_settings(path, design.settings, reading, seed, request.stored_missing)
    if request.next_round and not earlier:
        raise InputError(
            "--next-round adds to a committed sample. Give --config with the audit.toml that "
            "`sample` wrote."
        )
    more = None
    if request.next_round and earlier:
        more = next_sizes(replace(request, commitment=path), request.size, in_all(earlier.rounds))
    sources = {name: source for name, source in request.inputs.sources.items() if name != "pes"}
    request = replace(request, inputs=replace(request.inputs, sources=sources))
    with open_extracts(request.inputs) as extracts:
        linker = design.read(extracts, survey=False)
        population = design.population(linker)
        extracts.stop_on_problems()
        if covered:
            design.census(population)  # refuses now what the report would refuse later
        listed, plan = design.frame_units(population), request.plan
        inputs = fingerprints(extracts.described)
        if earlier and more:
            rounds = [*earlier.rounds, more]
        else:
            rounds = [
                planned_sizes(plan, design.unit, listed)
                if plan
                else even_sizes(request.size, listed)
            ]
        if earlier:
            earlier.require_files(path, extracts.described)
            covered = "census" in earlier.inputs
            rounds = rounds if more else extended(earlier.rounds, rounds[0], design)
        drawn = design.draw(linker, population, seed, rounds)
        read = as_read(extracts, population, drawn, seed, census=covered)

    commitment = Commitment(
        inputs,
        committed_settings(design.settings, reading),
        sha256(seed),
        rounds,
        read,
        possible_totals(reading.missing) if design.by_area else None,
    )
    if earlier:
        earlier.require_read(path, read)
        commitment = replace(earlier, rounds=rounds, read=earlier.read and read)
        if more and design.stratified and earlier.read is None:  # 0.1.0 would misread these rounds
            commitment = replace(commitment, read={})
    # A second round rewrites the folder's own audit.toml and commitment, and nothing else.
    own = {path.absolute() for path in paths.values()} if earlier else set()
    with writing([path for path in request.inputs.protected if Path(path) not in own]) as outputs:
        outputs.csv(paths["list"], [field_list(design, drawn, population, linker)], private=True)
        if not (earlier and paths["config"].exists()):
            outputs.text(
                paths["config"], _config(request, seed, synthetic=extracts.synthetic), private=True
            )
        outputs.text(paths["commitment"], commitment.to_json())
    strata = {
        "stratum": list(listed),
        "listed": list(listed.values()),
        "drawn": [in_all(rounds).get(name, 0) for name in listed],
    }
    return Sample(
        synthetic=extracts.synthetic,
        summary=_summary(design, rounds, sum(listed.values()), paths, synthetic=extracts.synthetic),
        warnings=(
            *extracts.warnings,
            *sentences(design.outside_frame(population), "verdict"),
            *_warnings(request, design, seed),
        ),
        files={name: str(path) for name, path in paths.items()},
        seed_sha256=commitment.seed_sha256,
        rounds=len(rounds),
        strata=pl.DataFrame(strata),
        _unit=design.unit,
    )


def _refuse_overwriting(
    request: SampleRequest, paths: dict[str, Path], earlier: Commitment | None
) -> None:
    if earlier and request.seed is None:
        raise InputError(
            f"{request.commitment or paths['commitment']} commits to a sample already. To add a "
            "round, give --config with its audit.toml and the new total as --size. To start "
            "again, choose another --out."
        )
    there = paths["commitment"].exists() and Commitment.open(paths["commitment"]) == earlier
    for path in paths.values():
        if path.exists() and not there:
            raise InputError(f"{path} exists and belongs to something else. Choose another --out.")


def _config(request: SampleRequest, seed: str, *, synthetic: bool) -> str:
    config: dict[str, Any] = {"synthetic": synthetic or None}
    for name, source in request.inputs.sources.items():
        found = [portable(path, request.out) for path in paths_of(source)]
        config[name] = found[0] if len(found) == 1 else found
    config |= {"pes": "pes.csv", "commitment": _FILES["commitment"], "seed": seed}
    heading = (
        "SECRET until the fieldwork is over: the seed gives the sample away.\n"
        "Set pes to the file that the fieldwork returns."
    )
    return config_text(heading, config | asdict(request.settings) | asdict(request.inputs.reading))


def _summary(
    design: Design, rounds: Sizes, listed: int, paths: dict[str, Path], *, synthetic: bool
) -> tuple[str, ...]:
    sizes = [sum(one.values()) for one in rounds]
    added = f", {sizes[-1]:,} of them in round {len(rounds)}" if len(rounds) > 1 else ""
    return (
        f"Drew {plural(sum(sizes), design.unit)} of the {'synthetic ' if synthetic else ''}frame's "
        f"{listed:,}{added}.",
        f"Publish {paths['commitment']} now. Keep {paths['list']} confidential, and "
        f"{paths['config']}, which holds the seed, secret.",
        f"After the fieldwork: python -m census_rla report --config {paths['config']} --pes FILE",
    )


def _warnings(request: SampleRequest, design: Design, seed: str) -> Iterator[str]:
    if "census" not in request.inputs.sources:
        yield "Without --census, the commitment cannot show that the census was final."
    if request.inputs.reading.rows == "persons" and request.settings.nonresponse == "census":
        yield (
            "Under --nonresponse census the PES must come back with a row per household: person "
            "rows cannot tell a vacant household from one that did not respond."
        )
    if obstacle := design.obstacle():
        yield f"As committed, the risk cannot be calculated. {obstacle}"
    if len(set(seed)) < _FEWEST_SEED_CHARACTERS:
        yield "The seed has few distinct characters, and may be guessed from its hash."
