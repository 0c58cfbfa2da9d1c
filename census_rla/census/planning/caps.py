"""What each area cap would buy, so that an agency can choose one before its fieldwork."""

import numpy as np
import polars as pl

from census_rla.census.evidence.forecast import AFFORDABLE
from census_rla.census.planning.outcomes import Outcomes
from census_rla.census.planning.planner import Found, Planner, PlanRequest
from census_rla.census.planning.search import Search
from census_rla.core.sampling.draws import generator
from census_rla.core.sampling.shares import spread_over_strata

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


def by_cap(request: PlanRequest, planner: Planner, found: Found) -> pl.DataFrame:
    """Audit the planned sample under each cap. Where none was found, take an affordable one.

    Without a budget, ``areas_needed`` is about what each cap needs for the power, spread alike.
    """
    listed = found.simulator.frame_units
    even = found.simulator.even_by_district()
    sizes = spread_over_strata(listed, even, round(AFFORDABLE * listed.sum()))
    sizes = found.trial.sizes if found.trial else sizes
    rows = []
    for cap, settings in found.design.under_each_cap().items():
        # Every cap meets the same samples, so that chance does not blur the comparison.
        rng = generator(request.seed, "caps")
        simulator = planner.simulator(settings)
        outcomes = Outcomes(simulator.census)
        runs = min(planner.runs(found.claims), _RUNS)
        (tally,) = outcomes.tally(simulator.by_size(rng, [sizes], runs, outcomes.blocks), 1)
        chosen = cap == found.design.settings.cap
        needed = None
        if request.size is None and found.trial:
            search = Search(simulator, found.claims, sizes, rng)
            start = int(sizes.sum())
            needed = start if chosen else search.estimate(start // 2, request.power, runs)
        confirmed = simulator.census.within_limit(np.array(tally.least)).mean()
        own = {"cap": cap, "confirmed": confirmed, "cut": tally.cut / runs, "chosen": chosen}
        rows.append(tally.figures() | own | {"areas": sizes.sum(), "areas_needed": needed})
    return pl.DataFrame(rows, _CAPS)
