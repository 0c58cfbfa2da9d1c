"""The ``plan`` command: how large a PES must be, and where."""

import itertools
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from census_rla.census.audit.claims import claim_table, own_claims, whole_people
from census_rla.census.audit.ranges import seat_ranges
from census_rla.census.designs import as_simple_sample, design_for
from census_rla.census.designs.design import WHOLE_FRAME
from census_rla.census.evidence.forecast import AFFORDABLE
from census_rla.census.planning import wording
from census_rla.census.planning.floor import fewest_to_overturn, floor_share
from census_rla.census.planning.outcomes import Outcomes, Tally
from census_rla.census.planning.planner import Found, Planner, PlanRequest
from census_rla.census.planning.truths import read_population
from census_rla.census.published import tie_warnings
from census_rla.core.sampling.draws import generator
from census_rla.results import Result
from census_rla.tables.population import Population

_DRIVERS = 5
# The runs behind the mean districts confirmed, and behind the median ranges.
_TALLIED_RUNS, _RANGE_RUNS = 400, 9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Result):
    """A sample size and its spread over the strata. docs/planning.md explains every field."""

    settings: dict[str, Any]
    assumed: dict[str, Any]
    households: int | None
    share: float | None
    power: float | None
    areas: int | None
    exact: float | None
    within_one: float | None
    wrong: float | None
    within_reach: bool
    floor: float | None
    simple: dict[str, Any] | None
    alternative: dict[str, Any] | None
    recommended: dict[str, Any] | None
    strata: pl.DataFrame
    assertions: pl.DataFrame
    districts: pl.DataFrame


def plan(request: PlanRequest) -> Plan:
    """Find the smallest PES with the wanted power, or what a given size can confirm."""
    population, synthetic, warnings = read_population(request)
    planner, settings, sized = (
        Planner(request, population),
        request.settings,
        request.size is not None,
    )
    found = planner.find(settings)
    census = found.simulator.census
    within_reach = found.enough and found.figures["share"] <= AFFORDABLE
    districts, tally = _district_table(found, planner)
    expected = tally.figures() if tally else dict.fromkeys(["exact", "within_one", "wrong"])
    summary = wording.plan(request, found, districts["confirmed"], synthetic=synthetic)
    if tally:
        summary.insert(
            1, wording.expected(expected, census.size, false_claims=bool(tally.other_seats))
        )
    better = None if found.design.stratified else planner.one_shot_instead(found)
    if better:
        summary.insert(1, wording.other_design(better))
    alternative = None
    if not (found.enough if sized else within_reach):
        wider = _wider_tolerance(planner, request)
        summary += [wording.wider_tolerance(wider), *([] if sized else [wording.BUDGET])]
        if wider.enough:
            alternative = {"tolerance": wider.design.settings.tolerance, **wider.figures}
    simple, floor = _as_simple(planner, request, population, found)
    if simple and simple is not found:
        summary.append(f"As a simple random sample, it would take {wording.size(simple)}.")
    if floor is not None:
        summary.append(wording.floor(floor))
    assumed = {
        "power": request.power,
        "runs": planner.runs(found.claims),
        "seed": request.open_seed,
    }
    figures: dict[str, Any] = found.figures | expected
    return Plan(
        synthetic=synthetic,
        summary=(*summary, *found.design.assumed_bounds()),
        warnings=(
            *warnings,
            *tie_warnings(census.allocation, census.names, census.districts.seats),
        ),
        settings=asdict(census.settings),
        assumed=asdict(request.model) | assumed | {"truth": "pes" in request.inputs.sources},
        **figures,
        within_reach=within_reach,
        floor=floor,
        simple=simple.figures if simple else None,
        alternative=alternative,
        recommended={"design": better.design.settings.design, **better.figures} if better else None,
        strata=_strata_table(found),
        assertions=_drivers(found),
        districts=districts,
        _protected=request.inputs.protected,
    )


def _as_simple(
    planner: Planner, request: PlanRequest, population: Population, found: Found
) -> tuple[Found | None, float | None]:
    """Return the simple random sample to compare with, and its floor. Totals have neither."""
    if not found.simulator.census.has_households:
        return None, None
    settings = as_simple_sample(request.settings)
    floor = floor_share(design_for(settings).census(population), found.claims)
    if not found.design.stratified:
        return found, floor
    by_areas = found.design.by_area and "pes" in request.inputs.sources
    return None if request.size is not None or by_areas else planner.find(settings), floor


def _wider_tolerance(planner: Planner, request: PlanRequest) -> Found:
    """Return what one more seat of tolerance costs, or the least that a given size confirms."""
    for more in range(1, 2 if request.size is None else 4):
        found = planner.find(replace(request.settings, tolerance=request.settings.tolerance + more))
        if found.enough:
            break
    return found


def _strata_table(found: Found) -> pl.DataFrame:
    simulator, listed = found.simulator, found.simulator.frame_units
    sizes = found.trial.sizes if found.trial else 0 * listed
    table = {
        "stratum": simulator.census.strata if found.design.stratified else [WHOLE_FRAME],
        "households": pl.Series(
            simulator.households(sizes) if simulator.census.has_households else [None] * len(sizes),
            dtype=pl.Int64,
        ),
        "areas": pl.Series(sizes if found.design.by_area else [None] * len(sizes), dtype=pl.Int64),
        "listed": listed,
        "share": sizes / np.maximum(listed, 1),
    }
    return pl.DataFrame(table).head(len(sizes) if found.trial else 0)


def _drivers(found: Found) -> pl.DataFrame:
    """Return the assertions that drive the size: those that fail most, then the thinnest."""
    census, claims = found.simulator.census, found.claims
    confirmed = found.trial.confirmed.mean(axis=0) if found.trial else np.zeros(len(claims))
    thinness = fewest_to_overturn(census, claims)
    if found.trial and not found.simulator.random:
        run = next(found.simulator.runs(generator(None), found.trial.sizes))
        thinness = run.evidence.of_seats(claims)
    rows = np.lexsort((thinness, confirmed))[:_DRIVERS]
    table = claim_table(census, claims[rows]).select("name", "donor", "recipient", "margin")
    spare = claims[rows].assertions(census.allocation).spare(census.populations)
    return table.with_columns(
        confirmed=pl.Series(confirmed[rows]) if found.trial else pl.lit(None, dtype=pl.Float64),
        people=whole_people(census, claims[rows], spare),
    )


def _district_table(found: Found, planner: Planner) -> tuple[pl.DataFrame, Tally | None]:
    """Return how often each district is confirmed, and the range that it can expect."""
    simulator, census, trial = found.simulator, found.simulator.census, found.trial
    table = pl.DataFrame({"district": census.names, "seats": census.allocation.seats})
    if trial is None:
        unknown = {
            "confirmed": pl.Float64,
            "within_one": pl.Float64,
            "seats_low": pl.Int64,
            "seats_high": pl.Int64,
        }
        return table.with_columns(
            pl.lit(None, dtype=kind).alias(name) for name, kind in unknown.items()
        ), None
    outcomes, runs = Outcomes(census), min(len(trial.confirmed), _TALLIED_RUNS)
    (tally,) = outcomes.tally(
        simulator.by_size(planner.rng, [trial.sizes], runs, outcomes.blocks), 1
    )
    weights = found.claims.assertions(census.allocation)
    ranges = [
        seat_ranges(run.evidence, found.claims, run.evidence.confirms(weights))
        for run in itertools.islice(
            simulator.runs(planner.rng, trial.sizes), min(runs, _RANGE_RUNS)
        )
    ]
    low, high = np.quantile(ranges, 0.5, axis=0, method="nearest").astype(np.int64)
    own = own_claims(census, found.claims, np.arange(len(found.claims)))
    confirmed = [float(trial.confirmed[:, rows].all(axis=1).mean()) for rows in own]
    return table.with_columns(
        confirmed=pl.Series(confirmed),
        within_one=tally.districts[1] / runs,
        seats_low=low,
        seats_high=high,
    ), tally
