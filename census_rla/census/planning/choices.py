"""What each area cap and each district test would buy, for an agency to choose beforehand."""

from dataclasses import replace

import numpy as np
import polars as pl

from census_rla.census.planning.outcomes import Outcomes
from census_rla.census.planning.planner import Found, Planner, PlanRequest
from census_rla.census.planning.simulators.simulator import Simulator
from census_rla.census.planning.trials import Search
from census_rla.census.sizing.search import AFFORDABLE
from census_rla.core.arrays import Ints
from census_rla.core.sampling.draws import generator
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.core.seats.divisor import DivisorRule

_RUNS = 40
_CAPS = pl.Schema(
    {
        "cap": pl.Float64(),
        **dict.fromkeys(["confirmed", "refuted", "exact", "within_one", "cut"], pl.Float64()),
        "areas": pl.Int64(),
        "areas_needed": pl.Int64(),
        "chosen": pl.Boolean(),
    }
)
_TESTS = pl.Schema(
    {
        "district_test": pl.String(),
        **dict.fromkeys(["confirmed", "exact", "within_one"], pl.Float64()),
        "chosen": pl.Boolean(),
    }
)
# With more districts than this, the joint test is tried only where it was chosen.
_MOST_COMPARED = 100


def _sizes(found: Found) -> Ints:
    """Return the planned sample or, where none was found, an affordable one."""
    listed = found.simulator.census.frame_units
    even = found.simulator.even_by_district()
    affordable = spread_over_strata(listed, even, round(AFFORDABLE * listed.sum()))
    return found.trial.sizes if found.trial else affordable


def _audit(
    simulator: Simulator, sizes: Ints, runs: int, rng: np.random.Generator
) -> dict[str, float]:
    outcomes = Outcomes(simulator.census)
    (tally,) = outcomes.tally(simulator.by_size(rng, [sizes], runs, outcomes.blocks), 1)
    confirmed = float(simulator.census.within_limit(np.array(tally.least)).mean())
    return tally.figures() | {"confirmed": confirmed, "cut": tally.cut / runs}


def by_cap(request: PlanRequest, planner: Planner, found: Found) -> pl.DataFrame:
    """Audit that sample under each cap.

    Without a budget, ``areas_needed`` is about what each cap needs for the power, spread alike.
    """
    sizes = _sizes(found)
    runs = min(planner.runs(found.claims), _RUNS)
    rows = []
    for cap, settings in found.design.under_each_cap().items():
        # Every cap meets the same samples, so that chance does not blur the comparison.
        rng = generator(request.seed, "caps")
        simulator = planner.simulator(settings)
        figures = _audit(simulator, sizes, runs, rng)
        chosen = cap == found.design.settings.cap
        needed = None
        if not request.sized and found.trial:
            search = Search(simulator, found.claims, sizes, rng)
            start = int(sizes.sum())
            needed = start if chosen else search.estimate(start // 2, request.power, runs)
        own = {"cap": cap, "chosen": chosen, "areas": sizes.sum(), "areas_needed": needed}
        rows.append(figures | own)
    return pl.DataFrame(rows, _CAPS)


def by_district_test(request: PlanRequest, planner: Planner, found: Found) -> pl.DataFrame:
    """Audit the same samples by pairs and jointly, where the design and the rule allow both."""
    census = found.simulator.census
    settings = census.settings
    possible = len(found.design.tests) > 1 and isinstance(census.allocation.rule, DivisorRule)
    if not (possible and (found.design.test.slow or census.size <= _MOST_COMPARED)):
        return pl.DataFrame(schema=_TESTS)
    runs = min(planner.runs(found.claims), _RUNS) if found.simulator.random else 1
    rows = []
    for test in found.design.tests:
        simulator = planner.simulator(replace(settings, district_test=test))
        figures = _audit(simulator, _sizes(found), runs, generator(request.seed, "tests"))
        rows.append(figures | {"district_test": test, "chosen": test == settings.district_test})
    return pl.DataFrame(rows, _TESTS)
