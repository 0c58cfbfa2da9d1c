"""The ``simulate`` command: the paper's experiment, for any country and design."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.audit.scope import scope_of
from census_rla.census.audit.verdict import goal
from census_rla.census.planning.outcomes import Outcomes
from census_rla.census.planning.simulators import simulating
from census_rla.census.planning.truths import describe_census, read_population, simulator_for
from census_rla.census.sample.designs import design_for
from census_rla.census.synthetic.error_model import SimulationRequest
from census_rla.core.arrays import risk_from
from census_rla.core.sampling.draws import generator
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.results import Result

RUNS = 200


@dataclass(frozen=True, kw_only=True)
class SimulateRequest(SimulationRequest):
    """What ``simulate`` is asked."""

    shares: Sequence[float] = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """Simulated risks.

    Attributes
    ----------
    points
        By share surveyed: the risk's mean and median, its 10th and 90th percentiles (``low`` and
        ``high``), and the share of runs ``confirmed``; the mean districts confirmed ``exact`` and
        ``within_one``; and ``wrong``, the largest share of runs that confirm any one false claim.
        The runs that do not confirm are ``refuted`` or ``undecided``.
    other_seats
        The share of runs in which a full PES would not bear the census' seats out.
    """

    settings: dict[str, Any]
    points: pl.DataFrame
    other_seats: float


def simulate(request: SimulateRequest) -> Simulation:
    """Audit simulated surveys of each size."""
    settings = request.settings
    runs = request.runs or RUNS
    design = design_for(settings)
    population, synthetic, warnings, reading, _ = read_population(request)
    simulator = simulator_for(population, design, request)
    shares = request.shares or simulating(design).shares
    census = simulator.census
    listed = simulator.census.frame_units
    sizes = [spread_over_strata(listed, listed, round(x * listed.sum())) for x in shares]
    outcomes = Outcomes(census)
    rng = generator(request.seed, "simulate")
    found = simulator.by_size(rng, sizes, runs if simulator.random else 1, outcomes.blocks)
    tallies = outcomes.tally(found, len(sizes))
    risks = risk_from(np.array([tally.least for tally in tallies]).T)
    other_seats = sum(tally.other_seats for tally in tallies) / risks.size
    low, median, high = np.quantile(risks, [0.1, 0.5, 0.9], axis=0)
    households = [
        int(simulator.households(n).sum()) if census.has_households else None for n in sizes
    ]
    points = {
        "share": shares,
        "households": pl.Series(households, dtype=pl.Int64),
        "mean": risks.mean(axis=0),
        "median": median,
        "low": low,
        "high": high,
        "confirmed": (risks <= settings.risk_limit).mean(axis=0),
    }
    table = pl.DataFrame(points).hstack(pl.DataFrame([tally.figures() for tally in tallies]))
    table = table.with_columns(
        undecided=(1 - pl.col("confirmed") - pl.col("refuted")).round(12).clip(0)
    )
    said = {"census": describe_census(census, synthetic=synthetic), "design": settings.design}
    findings = [
        Finding("surveys-simulated", runs=runs, errors=request.describe_errors(), **said),
        Finding("what-a-run-confirms", goal=goal(census), limit=settings.risk_limit),
        *scope_of(design).assumed_bounds(),
        *warnings,
    ]
    if other_seats:
        findings.append(
            Finding("truth-has-other-seats", share=other_seats, tolerance=settings.tolerance)
        )
    return Simulation(
        synthetic=synthetic,
        reading=reading,
        findings=findings,
        settings=asdict(settings) | request.assumed | {"runs": runs, "seed": request.open_seed},
        points=table.with_columns(areas=design.as_areas(np.sum(sizes, axis=1))),
        other_seats=other_seats,
        _protected=request.inputs.protected,
    )
