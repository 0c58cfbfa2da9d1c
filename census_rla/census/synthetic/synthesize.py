"""The ``synthesize`` command: synthetic extracts of any size, in bounded memory."""

import textwrap
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from census_rla.base.checks import share
from census_rla.base.findings import Finding, of_kind, refusal
from census_rla.base.progress import announce
from census_rla.base.settings import FIELDWORK, PathLike
from census_rla.census.published import published_seats
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.synthetic.areas import area_survey_rows
from census_rla.census.synthetic.error_model import Fieldwork, SimulationRequest, by_district
from census_rla.census.synthetic.households import CHUNK, SyntheticDistrict, district_rows
from census_rla.census.synthetic.people import as_matched
from census_rla.census.synthetic.surveys import synthetic_survey
from census_rla.census.synthetic.totals import size_counts
from census_rla.core.sampling.draws import generator
from census_rla.formats.outputs import Outputs, writing
from census_rla.formats.stored import config_text
from census_rla.results import Result
from census_rla.tables.districts import Districts, read_districts
from census_rla.tables.extract.extracts import open_extracts
from census_rla.tables.extract.parts import SYNTHETIC_MARK

# This marks an audit.toml that may be replaced.
_HEADING = "Synthetic data"


@dataclass(frozen=True, kw_only=True)
class SynthesizeRequest(SimulationRequest):
    """What ``synthesize`` is asked. ``stated`` names the settings that audit.toml is to hold.

    With ``fieldwork``, the areas are unequal and their errors have heavy tails.
    """

    out: PathLike
    stated: frozenset[str]
    share: float
    district_shares: Mapping[str, Any]
    outside_frame: float = 0.0
    fieldwork: Fieldwork | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Synthesis(Result):
    """The files that were written, by table, and the households in each district."""

    files: dict[str, str]
    districts: pl.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Example(Result):
    """The files of an example that was written out."""

    files: tuple[str, ...]


def synthesize(request: SynthesizeRequest) -> Synthesis:
    """Write a census, a PES and an audit.toml for the totals of a districts table."""
    settings = request.settings
    model = request.model
    design = design_for(request.settings)
    with open_extracts(request.inputs) as extracts:
        districts = read_districts(extracts)
    published_seats(districts, [count or 0 for count in districts.population], settings)
    rng = generator(request.seed, "synthesize")
    plans = _plan_districts(request, design, districts, rng)

    errors = [*model.describe(), *(request.fieldwork.describe() if request.fieldwork else [])]
    folder = Path(request.out)
    with writing(request.inputs.protected) as outputs:
        _refuse_real_files(folder)
        counts = _write_tables(outputs, folder, plans, design, request.fieldwork, rng)
        files = {name: f"{name}.parquet" for name in counts} | {"districts": "districts.csv"}
        outputs.csv(folder / files["districts"], [_district_table(districts)])
        given = {name: value for name, value in asdict(settings).items() if name in request.stated}
        heading = textwrap.fill(f"{_HEADING}: {Finding('nothing-is-real', errors=errors)}", 90)
        outputs.text(
            folder / "audit.toml", config_text(heading, {"synthetic": True, **files, **given})
        )
    table = pl.DataFrame(
        {"district": districts.names, "population": districts.population}
    ).with_columns(households=pl.Series(counts["census"]), surveyed=pl.Series(counts["pes"]))
    sums = {name: sum(counts[name]) for name in ("census", "pes")}
    return Synthesis(
        synthetic=True,
        reading=extracts.reading,
        findings=[
            Finding("synthetic-written", **sums, design=settings.design, errors=errors),
            Finding("audit-them-with", config=folder / "audit.toml"),
            *of_kind(extracts.findings, "warning"),
        ],
        files={
            name: str(folder / file) for name, file in (files | {"config": "audit.toml"}).items()
        },
        districts=table,
    )


def _refuse_real_files(folder: Path) -> None:
    """Replace an earlier synthetic set, but never a file that may be real."""
    config = folder / "audit.toml"
    ours = config.is_file() and config.read_bytes().startswith(f"# {_HEADING}".encode())
    tables = (f"{name}.parquet" for name in ("census", *FIELDWORK, "frame", "areas"))
    for name in (*tables, "districts.csv", "audit.toml"):
        path = folder / name
        if path.exists() and not ours:
            raise refusal("file-may-be-real", file=path)


def _plan_districts(
    request: SynthesizeRequest, design: Design, districts: Districts, rng: np.random.Generator
) -> list[SyntheticDistrict]:
    settings = request.settings
    model = request.model
    rates = by_district("share", request.district_shares, districts.names, request.share)
    rates = np.array([share("share", rate) for rate in rates])
    counts = np.array(
        [size_counts(districts, s, settings.gmax) for s in range(len(districts.names))]
    )
    if counts.shape[1] <= settings.gmax:  # room for an undercount to add a person
        counts = np.column_stack([counts, np.zeros(len(counts), dtype=np.int64)])
    counted = counts.sum(axis=1)
    missed, outside = (
        np.round(counted * x).astype(np.int64) for x in (model.missed, request.outside_frame)
    )
    listed = counted + missed
    areas = np.maximum(np.round(listed / request.area_size), listed > 0).astype(np.int64)
    sample = synthetic_survey(design).sample(rng, rates, listed - outside, areas)
    areas *= sample.whole_areas or "area_size" in request.stated
    sizes = np.arange(counts.shape[1])
    growth = model.growth, settings.gmax
    plans = []
    for s, undercount in enumerate(model.undercounts(districts.names)):
        outcomes = model.outcomes(sizes, counts[s] / counted[s], undercount) if counted[s] else None
        starts = 1 + int(listed[:s].sum()), 1 + int(areas[:s].sum())
        numbers = (
            int(outside[s]),
            int(areas[s]),
            int(sample.sizes[s]),
            sample.whole_areas,
            sample.weighted,
        )
        by_size = np.append(counts[s], missed[s])
        plans.append(
            SyntheticDistrict(districts.names[s], by_size, outcomes, *numbers, *starts, *growth)
        )
    return plans


def _write_tables(
    outputs: Outputs,
    folder: Path,
    plans: list[SyntheticDistrict],
    design: Design,
    fieldwork: Fieldwork | None,
    rng: np.random.Generator,
) -> dict[str, list[int]]:
    """Write the tables chunk by chunk, and return each one's rows by district."""
    names = ["census", "pes"]
    if plans[0].whole_areas:
        names += ["areas", *(["sampled", "e_sample"] if design.settings.movers else [])]
    elif any(plan.outside or plan.counts[-1] for plan in plans):
        names.append("frame")
    counts = {name: [0] * len(plans) for name in names}
    with ExitStack() as stack:
        writers: dict[str, Any] = {}
        for s, plan in enumerate(plans):
            announce(
                f"Making the synthetic households of district {s + 1} of {len(plans)}",
                s / len(plans),
            )
            pieces = (
                area_survey_rows(plan, design, fieldwork, rng)
                if fieldwork
                else district_rows(plan, rng)
            )
            if design.settings.movers:
                pieces = as_matched(pieces, design.settings.movers, rng)
            for name, rows in pieces:
                if name in counts:
                    table = rows.to_arrow(compat_level=pl.CompatLevel.oldest())
                    if name not in writers:
                        schema = table.schema.with_metadata({SYNTHETIC_MARK: b"true"})
                        path = outputs.file(folder / f"{name}.parquet")
                        writers[name] = stack.enter_context(
                            pq.ParquetWriter(
                                path, schema, use_dictionary=["district", "residents", "weight"]
                            )
                        )
                    writers[name].write_table(table, row_group_size=CHUNK // 4)
                    by_person = "person_id" in rows.columns
                    counts[name][s] += rows["household_id"].n_unique() if by_person else len(rows)
    if not writers:
        raise refusal("nobody-to-synthesize")
    return counts


def _district_table(districts: Districts) -> pl.DataFrame:
    each = range(len(districts.names))
    pool = districts.in_quota
    columns: dict[str, Any] = {
        "district": districts.names,
        "population": districts.population,
        "constant": [float(c) if any(districts.constant) else None for c in districts.constant],
        "seats": districts.seats,
        "fixed_seats": list(map(districts.fixed_seats.get, each)),
        "min_seats": list(map(districts.minimums.get, each)),
        "max_seats": list(map(districts.maximums.get, each)),
        "in_quota": [None if pool is None else int(s in pool) for s in each],
        "households": districts.households,
    }
    return pl.DataFrame({name: values for name, values in columns.items() if set(values) != {None}})
