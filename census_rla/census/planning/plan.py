"""The ``plan`` command: how large a PES must be, and where."""

import itertools
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.audit.claims import claim_table, own_claims, whole_people
from census_rla.census.audit.ranges import seat_ranges, upper_ends
from census_rla.census.audit.scope import scope_of
from census_rla.census.audit.verdict import goal
from census_rla.census.planning.choices import by_cap, by_district_test
from census_rla.census.planning.floor import fewest_to_overturn, floor_share
from census_rla.census.planning.outcomes import Outcomes, RunCounts
from census_rla.census.planning.planner import Found, Planner, PlanRequest
from census_rla.census.planning.simulators import simulating
from census_rla.census.planning.truths import describe_census, read_population
from census_rla.census.published import ties
from census_rla.census.sample.designs import as_simple_sample, design_for
from census_rla.census.sizing.search import AFFORDABLE
from census_rla.core.sampling.draws import generator
from census_rla.results import IF_ASKED, NOT_STORED, Result
from census_rla.tables.population import Population
from census_rla.tables.sizes import thin_strata

_DRIVERS = 5
# The runs behind the mean districts confirmed, and behind the median ranges.
_TALLIED_RUNS = 400
_RANGE_RUNS = 9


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
    refuted: float | None
    refuting: dict[str, Any] | None
    caps: pl.DataFrame = field(metadata=IF_ASKED)
    district_tests: pl.DataFrame = field(metadata=IF_ASKED)
    _in_pairs: bool = field(metadata=NOT_STORED)


def plan(request: PlanRequest) -> Plan:
    """Find the smallest PES with the wanted power, or what a given size can confirm."""
    settings, changed = simulating(design_for(request.settings)).as_planned()
    request = replace(request, settings=settings)
    population, synthetic, warnings, reading, sizes = read_population(request)
    request = replace(request, strata=sizes)
    planner = Planner(request, population)
    sized = request.sized
    found = planner.find(request.settings)
    census = found.simulator.census
    within_reach = found.enough and found.figures["share"] <= AFFORDABLE
    districts, tally = _district_table(found, planner)
    expected = (
        tally.figures() if tally else dict.fromkeys(["exact", "within_one", "wrong", "refuted"])
    )

    findings = [_headline(request, found)]
    better = planner.better_design(found)
    if better:
        findings.append(
            Finding("use-stratified", size=better.size, power=better.figures["power"] or 0)
        )
    if tally:
        other = bool(tally.other_seats)
        findings.append(Finding("plan-confirms", **expected, of=census.size, other_seats=other))
    if sized:
        count = (districts["confirmed"] >= request.power).sum()
        findings.append(
            Finding("each-with-power", count=count, of=census.size, power=request.power)
        )
    elif found.trial and found.figures["share"] > AFFORDABLE:
        findings.append(Finding("plan-unaffordable", share=AFFORDABLE))
    refuting = planner.refuting(found)
    if refuting:
        said = {"size": refuting.size, "power": refuting.figures["power"] or request.power}
        findings.append(Finding("plan-refutes", **said, own=expected["refuted"]))
    about = describe_census(census, synthetic=synthetic)
    findings.append(Finding("plan-is-for", census=about, errors=request.describe_errors()))
    alternative = None
    if not (found.enough if sized else within_reach):
        wider = _wider_tolerance(planner, request)
        figures = {"tolerance": wider.design.settings.tolerance, **wider.figures}
        alternative = figures if wider.enough else None
        code = "wider-tolerance-would-do" if wider.enough else "wider-tolerance-would-not"
        findings.append(Finding(code, size=wider.size, **figures))
        findings += [] if sized else [Finding("try-a-budget")]
    simple, floor = _as_simple(planner, request, population, found)
    if simple and simple is not found:
        findings.append(Finding("as-simple-sample", size=simple.size))
    if floor is not None:
        findings.append(Finding("floor-of-any-test", share=floor))
    findings += (
        scope_of(found.design).assumed_bounds()
        + changed
        + warnings
        + ties(census.allocation, census.districts)
    )

    strata = _strata_table(found)
    if found.design.unit == "area":
        thin = thin_strata(*(dict(strata["stratum", name].rows()) for name in ("areas", "listed")))
        said = {"of": len(strata), "households": request.size is not None and census.has_households}
        findings += [Finding("strata-thin", strata=thin, **said)] * bool(thin)

    assumed = {
        "power": request.power,
        "runs": planner.runs(found.claims),
        "seed": request.open_seed,
    }
    return Plan(
        synthetic=synthetic,
        reading=reading,
        findings=findings,
        settings=asdict(census.settings),
        assumed=request.assumed | assumed | {"truth": request.replays},
        **found.figures | expected,
        within_reach=within_reach,
        floor=floor,
        simple=simple.figures if simple else None,
        alternative=alternative,
        recommended={"design": better.design.settings.design, **better.figures} if better else None,
        strata=strata,
        assertions=_drivers(found),
        districts=districts,
        refuting=refuting.figures if refuting else None,
        caps=by_cap(request, planner, found),
        district_tests=by_district_test(request, planner, found),
        _in_pairs=census.deciding.rule.in_pairs,
        _protected=request.inputs.protected,
    )


def _headline(request: PlanRequest, found: Found) -> Finding:
    settings = request.settings
    aim = {"size": found.size, "goal": goal(found.simulator.census), "limit": settings.risk_limit}
    if found.trial is None:
        return Finding("plan-out-of-reach", **aim, power=request.power)
    runs = len(found.trial.confirmed) if found.simulator.random else None
    return Finding("plan-found", **aim, design=settings.design, power=found.trial.power, runs=runs)


def _as_simple(
    planner: Planner, request: PlanRequest, population: Population, found: Found
) -> tuple[Found | None, float | None]:
    """Return the simple random sample to compare with, and its floor. Totals have neither."""
    if not found.simulator.census.has_households:
        return None, None
    settings = as_simple_sample(request.settings)
    census = design_for(settings).census(population)
    floor = floor_share(census, census.allocation.claims(settings.tolerance))
    if settings == request.settings:
        return found, floor
    without_households = request.replays and "truth" not in population.cells.columns
    return None if request.sized or without_households else planner.find(settings), floor


def _wider_tolerance(planner: Planner, request: PlanRequest) -> Found:
    """Return what one more seat of tolerance costs, or the least that a given size confirms."""
    for more in range(1, 4 if request.sized else 2):
        found = planner.find(replace(request.settings, tolerance=request.settings.tolerance + more))
        if found.enough:
            break
    return found


def _strata_table(found: Found) -> pl.DataFrame:
    simulator = found.simulator
    listed = found.simulator.census.frame_units
    sizes = found.trial.sizes if found.trial else 0 * listed
    households = (
        simulator.households(sizes) if simulator.census.has_households else [None] * len(sizes)
    )
    table = {
        "stratum": simulator.census.strata,
        "households": pl.Series(households, dtype=pl.Int64),
        "areas": found.design.as_areas(sizes),
        "listed": listed,
        "share": sizes / np.maximum(listed, 1),
    }
    return pl.DataFrame(table).filter((listed > 0) & bool(found.trial))


def _drivers(found: Found) -> pl.DataFrame:
    """Return the assertions that drive the size: those that fail most, then the thinnest."""
    census = found.simulator.census
    claims = found.claims
    confirmed = found.trial.confirmed.mean(axis=0) if found.trial else np.zeros(len(claims))
    thinness = fewest_to_overturn(census, claims)
    if found.trial and not found.simulator.random:
        run = next(found.simulator.runs(generator(None), found.trial.sizes))
        thinness = run.evidence.of_seats(claims)
    rows = np.lexsort((thinness, confirmed))[:_DRIVERS]
    table = claim_table(census, claims[rows]).select("name", "donor", "recipient", "margin")
    return table.with_columns(
        confirmed=pl.Series(confirmed[rows]) if found.trial else pl.lit(None, dtype=pl.Float64),
        people=whole_people(claims[rows], claims[rows].margins_in_people(census.populations)),
    )


def _district_table(found: Found, planner: Planner) -> tuple[pl.DataFrame, RunCounts | None]:
    """Return how often each district is confirmed, and the range that it can expect."""
    simulator = found.simulator
    census = found.simulator.census
    trial = found.trial
    table = pl.DataFrame({"district": census.names, "seats": census.allocation.seats})
    if trial is None:
        shares = dict.fromkeys(["confirmed", "within_one"], pl.lit(None, dtype=pl.Float64))
        seats = dict.fromkeys(["seats_low", "seats_high"], pl.lit(None, dtype=pl.Int64))
        return table.with_columns(**shares, **seats), None
    outcomes = Outcomes(census)
    runs = min(len(trial.confirmed), _TALLIED_RUNS)
    (tally,) = outcomes.tally(
        simulator.by_size(planner.rng, [trial.sizes], runs, outcomes.blocks), 1
    )
    weights = found.claims.assertions()
    ranges = [
        seat_ranges(run.evidence, found.claims, run.evidence.confirms(weights))[:2]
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
        seats_high=upper_ends(high),
    ), tally
