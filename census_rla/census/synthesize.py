"""The ``synthesize`` command: synthetic extracts of any size, in bounded memory."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from census_rla.census.error_model import ErrorModel, area_proneness, by_district
from census_rla.census.model import published_seats
from census_rla.census.totals import AREA_SIZE, size_counts
from census_rla.core.arrays import Floats, Ints
from census_rla.core.draws import generator
from census_rla.core.errors import InputError, plural
from census_rla.core.progress import announce
from census_rla.core.settings import Settings, as_list, require, share, whole
from census_rla.results import Result
from census_rla.tables.call import Call
from census_rla.tables.config import config_text
from census_rla.tables.districts import Districts, read_districts
from census_rla.tables.extracts import Inputs, open_extracts
from census_rla.tables.outputs import Outputs, writing
from census_rla.tables.parts import SYNTHETIC_MARK
from census_rla.tables.reading import Reading, Resources

GMAX = 15
MAX_AREA_ERROR = 0.25
_CHUNK = 1_000_000
_MISSED = -1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Synthesis(Result):
    """The files that were written, by table, and the households in each district."""

    files: dict[str, str]
    districts: pl.DataFrame


@dataclass(frozen=True)
class _District:
    """What to make of one district. ``counts`` is by size, and ends with the missed households."""

    name: str
    counts: Ints
    outside: int
    areas: int
    sampled: int
    outcomes: Floats
    first_id: int
    first_area: int


def synthesize(call: Call) -> Synthesis:
    """Write a census, a PES and an audit.toml for the totals of a districts table."""
    require("synthesize", **call.pick("districts", "seats", "method", "out"))
    call.values.setdefault("gmax", GMAX)
    if call.get("design") == "cluster":
        call.values.setdefault("max_area_error", MAX_AREA_ERROR)
    settings, model = call.build(Settings), call.build(ErrorModel)
    if settings.selection != "srs" or settings.subsampled:
        raise InputError(
            "synthesize draws whole units by srs. Leave out --selection and --subsampled."
        )
    with open_extracts(Inputs(call.tables, call.build(Reading), call.build(Resources))) as extracts:
        districts = read_districts(extracts)
    published_seats(districts, [count or 0 for count in districts.population], settings)
    rng = generator(call.seed, "synthesize")
    plans = _plan_districts(call, districts, settings, model, rng)

    folder = Path(call.get("out")).expanduser()
    with writing(call.protected) as outputs:
        _refuse_real_files(folder)
        counts = _write_tables(outputs, folder, plans, settings, rng)
        files = {name: f"{name}.parquet" for name in counts} | {"districts": "districts.csv"}
        outputs.csv(folder / files["districts"], [_district_table(districts)])
        given = {
            f.name: getattr(settings, f.name) for f in fields(Settings) if f.name in call.values
        }
        heading = f"Synthetic data: {model.describe()}. No household here is real."
        outputs.text(
            folder / "audit.toml", config_text(heading, {"synthetic": True, **files, **given})
        )
    table = pl.DataFrame(
        {"district": districts.names, "population": districts.population}
    ).with_columns(households=pl.Series(counts["census"]), surveyed=pl.Series(counts["pes"]))
    return Synthesis(
        synthetic=True,
        summary=(
            f"Wrote a synthetic census of {plural(sum(counts['census']), 'household')} and a "
            f"synthetic PES of {sum(counts['pes']):,} ({settings.design} design; "
            f"{model.describe()}).",
            f"Audit them with: python -m census_rla report --config {folder / 'audit.toml'}",
        ),
        warnings=tuple(extracts.warnings),
        files={
            name: str(folder / file) for name, file in (files | {"config": "audit.toml"}).items()
        },
        districts=table,
    )


def _refuse_real_files(folder: Path) -> None:
    """Replace an earlier synthetic set, but never a file that may be real."""
    config = folder / "audit.toml"
    ours = config.is_file() and config.read_bytes().startswith(b"# Synthetic data")
    for name in (
        "census.parquet",
        "pes.parquet",
        "frame.parquet",
        "areas.parquet",
        "districts.csv",
        "audit.toml",
    ):
        path = folder / name
        if path.exists() and not ours:
            raise InputError(
                f"{path} exists, and synthesize did not write it. Choose another --out."
            )


def _shares(call: Call, districts: Districts, design: str) -> Floats:
    value = call.get("share", 0.01)
    named = value if isinstance(value, dict) else [v for v in as_list(value) if "=" in str(v)]
    plain = [] if isinstance(value, dict) else [v for v in as_list(value) if "=" not in str(v)]
    if named and design == "simple":
        raise InputError("A --share for each district needs --design stratified or cluster.")
    try:
        common = float(plain[-1]) if plain else 0.01
    except ValueError:
        raise InputError(f"--share {plain[-1]} is not a number. Write 1% as 0.01.") from None
    return np.array(
        [share("share", x) for x in by_district("share", named, districts.names, common)]
    )


def _plan_districts(
    call: Call,
    districts: Districts,
    settings: Settings,
    model: ErrorModel,
    rng: np.random.Generator,
) -> list[_District]:
    cluster = settings.design == "cluster"
    rates = _shares(call, districts, settings.design)
    outside_share = share("outside_frame", call.get("outside_frame", 0), one=False)
    if cluster and outside_share:
        raise InputError(
            "--outside-frame needs a household frame: use --design simple or stratified."
        )
    area_size = whole("area_size", call.get("area_size", AREA_SIZE), 1)
    counts = np.array(
        [size_counts(districts, s, settings.gmax) for s in range(len(districts.names))]
    )
    if counts.shape[1] <= settings.gmax:  # room for an undercount to add a person
        counts = np.column_stack([counts, np.zeros(len(counts), dtype=np.int64)])
    counted = counts.sum(axis=1)
    missed, outside = (
        np.round(counted * x).astype(np.int64) for x in (model.missed, outside_share)
    )
    listed = counted + missed
    areas = np.maximum(np.round(listed / area_size), listed > 0).astype(np.int64)
    areas *= cluster or "area_size" in call.values
    frame = listed - outside
    if settings.design == "simple":
        sampled = rng.multivariate_hypergeometric(frame, round(rates[0] * frame.sum()))
    else:
        units = areas if cluster else frame
        sampled = np.minimum(np.maximum(np.round(rates * units), 2 * (rates > 0)), units)
    sizes = np.arange(counts.shape[1])
    return [
        _District(
            districts.names[s],
            np.append(counts[s], missed[s]),
            int(outside[s]),
            int(areas[s]),
            int(sampled[s]),
            model.outcomes(sizes, counts[s] / counted[s], undercount),
            1 + int(listed[:s].sum()),
            1 + int(areas[:s].sum()),
        )
        if counted[s]
        else _District(districts.names[s], np.zeros(1, dtype=np.int64), 0, 0, 0, np.zeros(0), 0, 0)
        for s, undercount in enumerate(model.undercounts(districts.names))
    ]


def _write_tables(
    outputs: Outputs,
    folder: Path,
    plans: list[_District],
    settings: Settings,
    rng: np.random.Generator,
) -> dict[str, list[int]]:
    """Write the tables chunk by chunk, and return each one's rows by district."""
    cluster = settings.design == "cluster"
    own_frame = not cluster and any(plan.outside or plan.counts[-1] for plan in plans)
    counts = {
        name: [0] * len(plans)
        for name in ["census", "pes", *["frame"] * own_frame, *["areas"] * cluster]
    }
    with ExitStack() as stack:
        writers: dict[str, Any] = {}
        for s, plan in enumerate(plans):
            announce(f"Making the synthetic households of district {s + 1} of {len(plans)}")
            for name, rows in _tables(plan, settings.design, rng):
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
                    writers[name].write_table(table, row_group_size=_CHUNK // 4)
                    counts[name][s] += len(rows)
    if not writers:
        raise InputError("Every population is zero, so there are no households to make.")
    return counts


def _pick(rng: np.random.Generator, among: Ints, wanted: int, later: int) -> Ints:
    """Take this chunk's part of a simple random sample that goes on through ``later`` more."""
    count = rng.hypergeometric(len(among), later, wanted) if wanted else 0
    return rng.choice(among, count, replace=False)


def _tables(
    plan: _District, design: str, rng: np.random.Generator
) -> Iterator[tuple[str, pl.DataFrame]]:
    total, left = int(plan.counts.sum()), plan.counts.copy()
    if not total:
        return
    to_exclude, to_sample, unlisted = plan.outside, plan.sampled, total - plan.outside
    kinds = np.append(np.arange(len(left) - 1), _MISSED)
    district = pl.lit(plan.name).alias("district")
    proneness = area_proneness(rng, plan.areas)
    if design == "cluster":
        chosen = rng.permutation(plan.areas) < plan.sampled
        codes = pl.DataFrame({"area": plan.first_area + np.arange(plan.areas), "sampled": chosen})
        yield "areas", codes.select("area", district, "sampled")
    weight = (plan.areas if design == "cluster" else unlisted) / max(plan.sampled, 1)
    for start in range(0, total, _CHUNK):
        part = rng.multivariate_hypergeometric(left, min(_CHUNK, total - start))
        left -= part
        sizes = rng.permutation(np.repeat(kinds, part))
        index = start + np.arange(len(sizes))
        area = index * plan.areas // total
        rows = pl.DataFrame(
            {"household_id": plan.first_id + index, "residents": sizes.astype(np.int16)}
        )
        rows = rows.select("household_id", district, "residents")
        rows = rows.with_columns(area=plan.first_area + area) if plan.areas else rows
        yield "census", rows.filter(sizes != _MISSED)

        listed = np.ones(len(sizes), dtype=bool)
        excluded = _pick(rng, np.flatnonzero(sizes != _MISSED), to_exclude, int(left[:-1].sum()))
        listed[excluded] = False
        to_exclude, unlisted = to_exclude - len(excluded), unlisted - int(listed.sum())
        yield "frame", rows.filter(listed).select("household_id", "district")

        if design == "cluster":
            drawn = np.flatnonzero(chosen[area])
        else:
            drawn = np.sort(_pick(rng, np.flatnonzero(listed), to_sample, unlisted))
            to_sample -= len(drawn)
        prone = proneness[area[drawn]] if plan.areas else np.ones(len(drawn))
        pes = rows[drawn].with_columns(residents=_recount(sizes[drawn], plan.outcomes, prone, rng))
        yield "pes", pes if design == "simple" else pes.with_columns(weight=pl.lit(weight))


def _recount(
    sizes: Ints, outcomes: Floats, proneness: Floats, rng: np.random.Generator
) -> pl.Series:
    """Draw each household's PES count, which is empty for no response."""
    counts = sizes.copy()
    for size in np.unique(sizes):
        rows, chances = np.flatnonzero(sizes == size), outcomes[size].copy()
        if size != _MISSED:
            chances[size] = 0
            rows = rows[rng.random(len(rows)) < chances.sum() * proneness[rows]]
        if len(rows):
            counts[rows] = rng.choice(len(chances), len(rows), p=chances / chances.sum())
    result = pl.Series(counts, dtype=pl.Int16)
    return result.set(result == outcomes.shape[1] - 1, None)


def _district_table(districts: Districts) -> pl.DataFrame:
    columns: dict[str, Any] = {
        "district": districts.names,
        "population": districts.population,
        "constant": [float(constant) or None for constant in districts.constant],
        "seats": districts.seats,
        "fixed_seats": [districts.fixed_seats.get(s) for s in range(len(districts.names))],
        "households": districts.households,
    }
    return pl.DataFrame({name: values for name, values in columns.items() if set(values) != {None}})
