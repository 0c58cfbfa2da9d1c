"""A synthetic area survey as agencies run one: unequal areas, PPS, matching and subsamples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.intervals import DUAL_SYSTEM
from census_rla.census.synthetic.error_model import Fieldwork
from census_rla.census.synthetic.households import CHUNK, MISSED, SyntheticDistrict, recount
from census_rla.core.arrays import Floats, Ints
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.core.sampling.shares import whole_shares

# The standard deviation of the logarithm of an area's households.
_SIZE_SPREAD = 0.5
# How prone an area is to errors has mean 1, and a tail that falls as this power.
_TAIL = 3.0
PRONENESS_VARIANCE = _TAIL / (_TAIL - 2)


def heavy_proneness(rng: np.random.Generator, areas: int) -> Floats:
    """Return how prone each area is to errors: 1 on average, and far more in a few."""
    return rng.pareto(_TAIL, areas) * (_TAIL - 1)


def area_survey_rows(
    plan: SyntheticDistrict, design: Design, fieldwork: Fieldwork, rng: np.random.Generator
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yield pieces of one district's census, areas table and PES, a chunk of areas at a time."""
    if plan.outcomes is None or design.selection.simulate is None:
        return
    total = int(plan.counts.sum())
    left = plan.counts.copy()
    dwellings = 1 + whole_shares(rng.lognormal(0, _SIZE_SPREAD, plan.areas), total - plan.areas)
    visited = np.where(
        dwellings > dwellings.mean(), np.ceil(fieldwork.subsample * dwellings), dwellings
    )
    probability = pps_probabilities(dwellings.astype(float), plan.sampled)
    if design.selection.equal:
        probability = np.full(plan.areas, plan.sampled / plan.areas)
    chosen = np.zeros(plan.areas, dtype=bool)
    chosen[design.selection.simulate(rng, probability)] = True
    district = pl.lit(plan.name).alias("district")
    facts: dict[str, Any] = {"sampled": chosen}
    if not design.selection.equal:
        facts |= (
            {"measure": dwellings} if design.selection.fixed_size else {"probability": probability}
        )
    if fieldwork.subsample < 1:
        facts["subsample"] = visited / dwellings
    codes = pl.DataFrame({"area": plan.first_area + np.arange(plan.areas)})
    yield "areas", codes.with_columns(district, **facts)

    proneness = heavy_proneness(rng, plan.areas)
    kinds = np.append(np.arange(len(left) - 1), MISSED)
    starts = np.cumsum(dwellings) - dwellings
    for areas in np.split(np.arange(plan.areas), np.flatnonzero(np.diff(starts // CHUNK)) + 1):
        area = np.repeat(areas, dwellings[areas])
        part = rng.multivariate_hypergeometric(left, len(area))
        left -= part
        sizes = rng.permutation(np.repeat(kinds, part))
        index = starts[areas[0]] + np.arange(len(area))
        rows = pl.DataFrame({"household_id": plan.first_id + index}).with_columns(
            district, residents=sizes.astype(np.int16), area=plan.first_area + area
        )
        yield "census", rows.filter(sizes != MISSED)
        # Sizes are in random order, so an area's first dwellings are a random subsample of it.
        seen = np.flatnonzero(chosen[area] & (index - starts[area] < visited[area]))
        counts = _fieldwork(
            sizes[seen], plan, plan.outcomes, proneness[area[seen]], fieldwork, design, rng
        )
        weight = (dwellings / visited)[area[seen]] / probability[area[seen]]
        yield "pes", rows[seen].with_columns(*counts, weight=weight)


def _fieldwork(
    sizes: Ints,
    plan: SyntheticDistrict,
    outcomes: Floats,
    proneness: Floats,
    fieldwork: Fieldwork,
    design: Design,
    rng: np.random.Generator,
) -> list[pl.Series]:
    """Return each visited household's PES count, and its match results where they are used."""
    silent = rng.random(len(sizes)) < outcomes[0, -1]
    records = sizes.clip(0)
    true = records
    if not silent.all():
        answers = np.column_stack(
            [outcomes[:, :-1] / (1 - outcomes[0, -1]), np.zeros(len(outcomes))]
        )
        true = recount(sizes, plan, answers, proneness, rng).to_numpy().astype(np.int64)
    shared = np.minimum(true, records)
    correct = rng.binomial(shared, 1 - np.minimum(fieldwork.erroneous * proneness, 1))
    odds = fieldwork.omitted / (1 - fieldwork.omitted)
    omitted = np.minimum(
        true - shared + rng.poisson(correct * odds * proneness), design.settings.gmax - correct
    )
    matched, others = (
        rng.binomial(people, 1 - fieldwork.pes_omitted) for people in (correct, omitted)
    )
    people = pl.Series("residents", matched + others, dtype=pl.Int16).set(pl.Series(silent), None)
    if design.policy is not DUAL_SYSTEM:
        return [people]
    matches = pl.Series("matched", matched, dtype=pl.Int16).set(pl.Series(silent), None)
    return [people, matches, pl.Series("erroneous", records - correct, dtype=pl.Int16)]
