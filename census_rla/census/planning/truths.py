"""The census to simulate on, and the truths that an error model lets it hide."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, of_kind, refusal
from census_rla.census.model import Census, size_shares
from census_rla.census.planning.simulators import simulating
from census_rla.census.planning.simulators.areas import AreaSimulator, MatchedAreas
from census_rla.census.planning.simulators.simulator import Simulator
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.intervals import DUAL_SYSTEM
from census_rla.census.synthetic.error_model import SimulationRequest
from census_rla.census.synthetic.surveys import synthetic_survey
from census_rla.census.synthetic.totals import population_from_totals
from census_rla.core.arrays import totals
from census_rla.core.sampling.shares import whole_shares
from census_rla.tables.districts import read_districts
from census_rla.tables.extract.columns import Wish
from census_rla.tables.extract.extracts import open_extracts
from census_rla.tables.population import Population
from census_rla.tables.sizes import read_sizes


def describe_census(census: Census, *, synthetic: bool) -> Finding:
    """Give the size of the frame."""
    count = census.frame if census.has_households else int(census.frame_units.sum())
    unit = "household" if census.has_households else "area"
    return Finding("census-of-size", count=count, unit=unit, synthetic=synthetic)


class Read(NamedTuple):
    """The census or its synthetic stand-in, what reading its tables showed, and any --sizes."""

    population: Population
    synthetic: bool
    warnings: list[Finding]
    reading: list[dict[str, Any]]
    sizes: dict[str, int] | None


def read_population(request: SimulationRequest) -> Read:
    """Read the census, or make one from the districts' totals."""
    design = design_for(request.settings)
    with open_extracts(request.inputs) as extracts:
        if not request.inputs.sources.keys() & {"census", "areas"}:
            area_size = synthetic_survey(design).area_size(request.area_size)
            extracts.open({"sizes": Wish()})
            districts = read_districts(extracts)
            population = population_from_totals(districts, request.settings.gmax, area_size)
        else:
            linker = design.read(extracts, survey=True)
            population = design.population(linker)
            extracts.stop_on_problems()
            if "census" not in extracts.tables:
                population = _with_expected_counts(population)
            if request.replays:
                population = simulating(design).second_count(linker, population)
        sizes = None
        if "sizes" in extracts.tables:
            census = design.census(population)
            listed = zip(census.strata, census.frame_units.tolist())
            sizes = read_sizes(extracts, {name: count for name, count in listed if count})
    synthetic = extracts.synthetic or "census" not in request.inputs.sources
    reading = [
        one | {"table": "truth"} if one["table"] == "pes" else one for one in extracts.reading
    ]
    return Read(population, synthetic, of_kind(extracts.findings, "warning"), reading, sizes)


def _with_expected_counts(population: Population) -> Population:
    """Before there is a census, spread each district's population over the frame by its measure."""
    areas, districts = population.area_rows, population.districts
    if None in districts.population:
        raise refusal("plan-needs-populations", file=districts.label)
    measure, district = areas["measure"].fill_null(1).to_numpy(), areas["district"].to_numpy()
    residents = np.zeros(len(areas), dtype=np.int64)
    for s, people in enumerate(districts.population):
        own = district == s
        if own.any():
            residents[own] = whole_shares(measure[own] + 1e-9, people or 0)
    return replace(population, areas=areas.with_columns(residents=residents))


def _with_missed(population: Population, missed: float) -> Population:
    counted = population.cells.filter("in_census", "in_frame")
    extra = counted.group_by("district", "stratum", maintain_order=True).agg(
        pl.col("households").sum()
    )
    extra = extra.with_columns(
        (pl.col("households") * missed).round().cast(pl.Int64),
        size=0,
        in_census=False,
        in_frame=True,
    )
    cells = pl.concat(
        [population.cells, extra.filter(pl.col("households") > 0)], how="diagonal_relaxed"
    )
    return replace(population, cells=cells)


def _with_guessed_households(population: Population, gmax: int) -> Population:
    """Give a census of area totals synthetic households, for errors to be made in."""
    areas = population.area_rows
    districts = population.districts
    people = totals(
        areas["district"].to_numpy(), areas["residents"].to_numpy(), len(districts.names)
    )
    counted = replace(
        districts, population=tuple(map(int, people)), households=(None,) * len(people)
    )
    cells = population_from_totals(counted, gmax, None).cells
    homes = totals(cells["district"].to_numpy(), cells["households"].to_numpy(), len(people))
    share = pl.Series(homes / np.maximum(people, 1)).gather(areas["district"])
    areas = areas.with_columns(households=(pl.col("residents") * share).ceil().cast(pl.Int64))
    return replace(population, cells=cells, areas=areas, guessed=True)


def simulator_for(population: Population, design: Design, request: SimulationRequest) -> Simulator:
    """Work out each kind of household's chances of each PES outcome, for the design to sample."""
    if request.replays:
        return simulating(design).replay(population)
    model = request.model
    if population.cells.is_empty():
        population = _with_guessed_households(population, design.settings.gmax)
    if design.policy.by_area:
        # A dual-system figure does without non-respondents, and a mean stands in for them with
        # an error that a new size covers.
        guessed = 0 if design.policy is DUAL_SYSTEM else model.nonresponse_rate
        model = replace(
            model, nonresponse_rate=0, disagreement=min(model.disagreement + guessed, 1)
        )
    census = design.census(_with_missed(population, model.missed))
    cells = census.cells
    seen, seen_shares = size_shares(census)
    sizes = np.unique(np.clip([seen - 1, seen, seen + 1], 0, census.settings.gmax))
    shares = np.zeros((census.size, len(sizes)))
    shares[:, np.searchsorted(sizes, seen)] = seen_shares
    chances = np.zeros((len(cells.count), len(sizes) + 1))
    row = np.where(cells.in_census, np.searchsorted(sizes, cells.residents), -1)
    for s, undercount in enumerate(model.undercounts(census.names)):
        own = cells.district == s
        chances[own] = model.outcomes(sizes, shares[s], undercount)[row[own]]
    chances[~cells.in_frame] = np.eye(1, len(sizes) + 1)
    plain = simulating(design).simulator(census, sizes, chances, model.growth)
    matched = request.fieldwork
    return MatchedAreas(plain, matched) if matched and isinstance(plain, AreaSimulator) else plain
