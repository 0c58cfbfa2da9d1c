"""The ``sample`` command: the field list, its audit.toml, and the commitment."""

import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from census_rla.base.findings import Finding, of_kind, refusal
from census_rla.base.settings import FIELDWORK, PathLike
from census_rla.census.audit.scope import scope_of
from census_rla.census.audit.tables import with_names
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.record.commitment import (
    Commitment,
    committed_settings,
    fingerprints,
    possible_totals,
)
from census_rla.census.record.drawing import drawing_of, in_all, marks, respelled
from census_rla.census.record.field_list import FILES, earlier_list, field_list, with_additions
from census_rla.census.record.meaning import as_read
from census_rla.census.record.sizes import (
    RoundRequest,
    StoredPlan,
    even_sizes,
    extended,
    next_sizes,
    planned_sizes,
)
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Ledger
from census_rla.core.sampling.draws import sha256
from census_rla.formats.locate import paths_of, portable
from census_rla.formats.outputs import Committing, committing
from census_rla.formats.stored import config_text
from census_rla.results import NOT_STORED, Result
from census_rla.tables.extract.extracts import Extracts, open_extracts
from census_rla.tables.frames import LISTED
from census_rla.tables.sizes import read_sizes, thin_strata

# Dice give this many.
_FEWEST_SEED_CHARACTERS = 6


@dataclass(frozen=True, kw_only=True)
class SampleRequest(RoundRequest):
    """What ``sample`` is asked: the audit to commit to, and a ``plan``, sizes or a ``size``."""

    out: PathLike
    plan: StoredPlan | None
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
    """Draw a sample, or add a round to one that was committed to or that an office drew."""
    paths = {name: Path(request.out) / file for name, file in FILES.items()}
    with committing(paths["commitment"]) as outputs:
        return _sample(request, paths, outputs)


def _sample(request: SampleRequest, paths: dict[str, Path], outputs: Committing) -> Sample:
    design = design_for(request.settings)
    path = request.commitment or paths["commitment"]
    earlier = Commitment.open(path) if request.commitment or Path(path).exists() else None
    _refuse_overwriting(request, paths, earlier)
    seed = request.seed or secrets.token_hex(20)
    if earlier:
        reading = request.inputs.reading
        earlier.require_settings(path, design.settings, reading, seed, request.stored_missing)
        request = replace(request, commitment=path)
    more, own = None, None
    audited: dict[str, str] = {}
    if request.next_round:
        if not earlier and design.unit != "area":
            raise refusal("round-needs-commitment")
        if earlier and earlier.awaits_seal:
            raise refusal("round-needs-seal", file=path)
        more, ledger, audited = next_sizes(request)
        own = None if earlier else ledger
    commitment, rows, listed, extracts, outside = _draw(request, seed, earlier, more, own)
    for name, digest in fingerprints(extracts.described).items():  # they have been read twice
        if audited.get(name, digest) != digest:
            raise refusal("file-changed", file=extracts.tables[name].label)
    listing, paths["list"] = _list_to_write(request, rows, paths["list"], own)

    # A second round rewrites the folder's own list and commitment, and nothing else.
    ours = {path.absolute() for path in paths.values()} if earlier else set()
    outputs.protect(path for path in request.inputs.protected if Path(path) not in ours)
    if listing is not None:
        outputs.csv(paths["list"], [listing], private=True)
    if not (earlier and paths["config"].exists()):
        text = _config(request, seed, synthetic=extracts.synthetic)
        outputs.text(paths["config"], text, private=True)
    outputs.text(paths["commitment"], commitment.to_json())
    totals = dict.fromkeys(listed, 0) | in_all(respelled(commitment.rounds, listed))
    totals = {name: totals[name] for name in listed}
    thin = thin_strata(totals, listed) if design.unit == "area" and not more else []
    after = "seal-later" if commitment.awaits_seal else "after-fieldwork"
    return Sample(
        reading=extracts.reading,
        synthetic=extracts.synthetic,
        findings=[
            Finding(
                "sample-drawn",
                sizes=[sum(one.values()) for one in commitment.rounds],
                unit=design.unit,
                listed=sum(listed.values()),
                synthetic=extracts.synthetic,
                adopted=commitment.first_round is not None,
            ),
            Finding("publish-commitment", **paths),
            Finding(after, config=paths["config"], more=bool(more)),
            *[Finding("list-beside", file=paths["list"])] * (paths["list"].name != FILES["list"]),
            *of_kind(own.findings if own else extracts.findings, "warning"),
            *(Finding("frame-incomplete", finding=one) for one in outside),
            *[Finding("strata-thin", strata=thin, of=len(listed), households=False)] * bool(thin),
            *_warnings(request, design, seed),
        ],
        files={name: str(path) for name, path in paths.items()},
        seed_sha256=commitment.seed_sha256,
        rounds=len(commitment.rounds),
        strata=pl.DataFrame(
            {
                "stratum": list(listed),
                "listed": list(listed.values()),
                "drawn": list(totals.values()),
            }
        ),
        _unit=design.unit,
    )


class _Drawn(NamedTuple):
    """The commitment, its field list, the frame's units by stratum, and what reading showed."""

    commitment: Commitment
    rows: pl.DataFrame
    listed: dict[str, int]
    extracts: Extracts
    outside: list[Finding]


def _draw(
    request: SampleRequest,
    seed: str,
    earlier: Commitment | None,
    more: dict[str, int] | None,
    own: Ledger | None,
) -> _Drawn:
    """Draw every round, with the sizes of any ``more``. ``own`` is an office's own round 1."""
    design = design_for(request.settings)
    path = request.commitment or ""
    first_round = earlier.first_round if earlier else None
    first_round = sorted(marks(seed, own.rows["unit"])) if own else first_round
    drawing = drawing_of(design, first_round)
    inputs = replace(request.inputs, census_strata=not (earlier and earlier.early))
    counted = "census" in inputs.sources
    with open_extracts(inputs) as extracts:
        linker = design.read(extracts, survey=False)
        population = design.population(linker)
        extracts.stop_on_problems()
        if counted:
            design.census(population)  # refuses now what the report would refuse later
        elif design.unit == "area" and drawing.rests_on_census(linker):
            raise refusal("draw-needs-measure")
        listed = drawing.frame_units(population)
        if earlier:
            earlier.require_files(path, extracts.described)
        rounds = earlier.rounds if earlier else [_by_stratum(own)] if own else []
        rounds = [*rounds, more] if more else _first_rounds(request, extracts, listed, rounds)
        drawn = drawing.draw(linker, population, seed, rounds)
        covered = "census" in earlier.inputs if earlier else counted
        # An older format keeps its own fingerprints.
        frame = None if earlier and earlier.seals is None else drawing.frame(population)
        read = as_read(extracts, population, frame, drawn, seed, census=covered)
        files = fingerprints(extracts.described)
    if earlier:
        earlier.require_read(path, read)
        commitment = replace(earlier, rounds=rounds, read=earlier.read and read)
        commitment = earlier if rounds == earlier.rounds else commitment
        # Release 0.1.0 would misread later rounds with strata, so these cannot stay in its format.
        if more and WHOLE_FRAME not in listed and earlier.read is None:
            commitment = replace(commitment, read={})
    else:
        settings = committed_settings(design.settings, inputs.reading)
        missing = drawing.missing_totals(possible_totals(inputs.reading.missing))
        commitment = Commitment(files, settings, sha256(seed), rounds, read, missing)
        if commitment.of_areas:
            commitment = replace(commitment, seals=[], early=not counted, first_round=first_round)
            commitment = commitment.sealed(files, read) if counted else commitment
    rows = field_list(design, drawn, population, linker)
    outside = scope_of(design).outside_frame(population)
    return _Drawn(commitment.dated(earlier), rows, listed, extracts, outside)


def _by_stratum(ledger: Ledger) -> dict[str, int]:
    counts = ledger.rows.group_by("stratum").len().sort("stratum")
    return {ledger.census.strata[number]: count for number, count in counts.rows()}


def _list_to_write(
    request: SampleRequest, rows: pl.DataFrame, path: Path, own: Ledger | None
) -> tuple[pl.DataFrame | None, Path]:
    """Return the list with what the field has written on it, and a path that loses none of that."""
    if own and own.survey.stated is not None:
        places = with_names(own.census, own.population.area_rows["area", "district"])
        written = own.survey.stated["area", "outcome", "subsample"].join(places, on="area")
        rows = with_additions(rows, written.select(one for one in written if one.count()))
        # audit.toml will read this list, under the names that the office gave its columns.
        names = request.inputs.reading.column
        own_names = {role: names[role] for role in LISTED if role in names and role != "area"}
        return rows.rename(own_names, strict=False), path
    if "household_id" in rows.columns or not path.exists():
        return rows, path
    earlier = earlier_list(path)
    if earlier is not None and earlier["area"].is_unique().all():
        return with_additions(rows, earlier), path
    last = rows["round"].max() if "round" in rows.columns else 1
    beside = path.with_stem(f"{path.stem}_round_{last!s}")
    return None if beside.exists() else rows.filter(round=last) if last != 1 else rows, beside


def _first_rounds(
    request: SampleRequest, extracts: Extracts, listed: dict[str, int], drawn: list[dict[str, int]]
) -> list[dict[str, int]]:
    """Return the rounds that come to the sizes asked for, without a look at the PES."""
    design = design_for(request.settings)
    if "sizes" in extracts.tables:
        sizes = read_sizes(extracts, listed)
    elif request.plan:
        sizes = planned_sizes(request.plan, design.unit, listed)
    else:
        sizes = even_sizes(request.size, listed)
    return list(map(dict, extended(drawn, sizes, design))) if drawn else [sizes]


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
        if name != "sizes" and (request.next_round or name not in FIELDWORK):
            config[name] = found[0] if len(found) == 1 else found
    reading: dict[str, Any] = asdict(request.inputs.reading) | {"official_estimate": None}
    if request.settings.unreached or "sampled" in config:  # the field writes on the new list
        config["sampled"] = FILES["list"]
        reading["column"] = {
            k: v for k, v in reading["column"].items() if not k.startswith("sampled.")
        }
    config |= {
        "pes": config.get("pes") or "pes.csv",
        "commitment": FILES["commitment"],
        "seed": seed,
    }
    heading = (
        "SECRET until the fieldwork is over: the seed gives the sample away.\n"
        "Set pes to the files that the fieldwork returns, and likewise any e_sample and sampled."
    )
    return config_text(heading, config | asdict(request.settings) | reading)


def _warnings(request: SampleRequest, design: Design, seed: str) -> Iterator[Finding]:
    if "census" not in request.inputs.sources and design.unit != "area":
        yield Finding("commitment-without-census")
    if request.inputs.reading.rows == "persons" and request.settings.nonresponse == "census":
        yield Finding("household-rows-needed")
    if design.obstacles() and not request.next_round:
        yield Finding("committed-without-risk", obstacle=design.obstacle())
    if len(set(seed)) < _FEWEST_SEED_CHARACTERS:
        yield Finding("seed-guessable")
