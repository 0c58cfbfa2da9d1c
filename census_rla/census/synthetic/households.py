"""The synthetic rows of one district, a chunk at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.census.synthetic.error_model import area_proneness, grown
from census_rla.core.arrays import Floats, Ints

CHUNK = 1_000_000
MISSED = -1


@dataclass(frozen=True)
class SyntheticDistrict:
    """What to make of one district. ``counts`` is by size, and ends with the missed households."""

    name: str
    counts: Ints
    outcomes: Floats | None
    outside: int
    areas: int
    sampled: int
    whole_areas: bool
    weighted: bool
    first_id: int
    first_area: int
    growth: float
    gmax: int


def _pick(rng: np.random.Generator, among: Ints, wanted: int, later: int) -> Ints:
    """Take this chunk's part of a simple random sample that goes on through ``later`` more."""
    count = rng.hypergeometric(len(among), later, wanted) if wanted else 0
    return rng.choice(among, count, replace=False)


def district_rows(
    plan: SyntheticDistrict, rng: np.random.Generator
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield pieces of each table, by its name."""
    total = int(plan.counts.sum())
    left = plan.counts.copy()
    if plan.outcomes is None:
        return
    to_exclude = plan.outside
    to_sample = plan.sampled
    unlisted = total - plan.outside
    kinds = np.append(np.arange(len(left) - 1), MISSED)
    district = pl.lit(plan.name).alias("district")
    proneness = area_proneness(rng, plan.areas)
    if plan.whole_areas:
        chosen = rng.permutation(plan.areas) < plan.sampled
        codes = pl.DataFrame({"area": plan.first_area + np.arange(plan.areas), "sampled": chosen})
        yield "areas", codes.select("area", district, "sampled")
    weight = (plan.areas if plan.whole_areas else unlisted) / max(plan.sampled, 1)
    for start in range(0, total, CHUNK):
        part = rng.multivariate_hypergeometric(left, min(CHUNK, total - start))
        left -= part
        sizes = rng.permutation(np.repeat(kinds, part))
        index = start + np.arange(len(sizes))
        area = index * plan.areas // total
        rows = pl.DataFrame(
            {"household_id": plan.first_id + index, "residents": sizes.astype(np.int16)}
        )
        rows = rows.select("household_id", district, "residents")
        rows = rows.with_columns(area=plan.first_area + area) if plan.areas else rows
        yield "census", rows.filter(sizes != MISSED)

        listed = np.ones(len(sizes), dtype=bool)
        excluded = _pick(rng, np.flatnonzero(sizes != MISSED), to_exclude, int(left[:-1].sum()))
        listed[excluded] = False
        to_exclude = to_exclude - len(excluded)
        unlisted = unlisted - int(listed.sum())
        yield "frame", rows.filter(listed).select("household_id", "district")

        if plan.whole_areas:
            drawn = np.flatnonzero(chosen[area])
        else:
            drawn = np.sort(_pick(rng, np.flatnonzero(listed), to_sample, unlisted))
            to_sample -= len(drawn)
        prone = proneness[area[drawn]] if plan.areas else np.ones(len(drawn))
        pes = rows[drawn].with_columns(
            residents=recount(sizes[drawn], plan, plan.outcomes, prone, rng)
        )
        yield "pes", pes.with_columns(weight=pl.lit(weight)) if plan.weighted else pes


def recount(
    sizes: Ints,
    plan: SyntheticDistrict,
    outcomes: Floats,
    proneness: Floats,
    rng: np.random.Generator,
) -> pl.Series:
    """Draw each household's PES count, which is empty for no response."""
    counts = sizes.copy()
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        chances = outcomes[size].copy()
        if size != MISSED:
            chances[size] = 0
            rows = rows[rng.random(len(rows)) < chances.sum() * proneness[rows]]
        if len(rows):
            counts[rows] = rng.choice(len(chances), len(rows), p=chances / chances.sum())
    silent = pl.Series(counts == outcomes.shape[1] - 1)
    return pl.Series(grown(counts, plan.growth, plan.gmax, rng), dtype=pl.Int16).set(silent, None)
