"""The ``simulate`` command: the paper's experiment, for any country and design."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from census_rla.census import verdict
from census_rla.census.error_model import ErrorModel
from census_rla.census.loading import read_population, settings_of
from census_rla.census.simple import Draws
from census_rla.census.strata import spread_over_strata
from census_rla.census.worlds import Worlds
from census_rla.core.arrays import Floats, Ints, risk_from
from census_rla.core.assertions import SeatClaims, seat_claims
from census_rla.core.draws import generator
from census_rla.core.errors import InputError, plural
from census_rla.core.progress import announce
from census_rla.core.settings import as_list, share, whole
from census_rla.core.wording import percent
from census_rla.results import Result
from census_rla.tables.call import Call

SHARES = (0.001, 0.0025, 0.005, 0.0075, 0.01, 0.0125, 0.015, 0.02)
CLUSTER_SHARES = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)
RUNS = 200


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """Simulated risks.

    Attributes
    ----------
    points
        By share surveyed: the risk's mean and median, its 10th and 90th percentiles (``low`` and
        ``high``), and the share of runs ``confirmed``.
    other_seats
        The share of runs in which a full PES would not bear the census' seats out.
    """

    settings: dict[str, Any]
    points: pl.DataFrame
    other_seats: float


def _shares(value: Any) -> list[float]:
    parts = [part for item in as_list(value) for part in str(item).split(",")]
    try:
        return sorted({share("shares", float(part)) for part in parts or [""]})
    except ValueError:
        raise InputError(
            "--shares takes numbers separated by commas, such as 0.005,0.01."
        ) from None


def simulate(call: Call) -> Simulation:
    """Audit simulated surveys of each size."""
    settings, model = settings_of(call, "simulate"), call.build(ErrorModel)
    shares = _shares(call.get("shares", CLUSTER_SHARES if settings.design == "cluster" else SHARES))
    runs = whole("runs", call.get("runs", RUNS), 1, 1_000_000)
    population, synthetic, warnings = read_population(call, settings, "simulate")
    worlds = Worlds(population, settings, model)
    census, listed = worlds.census, worlds.listed
    sizes = [spread_over_strata(listed, listed, round(x * listed.sum())) for x in shares]
    claims = seat_claims(census.allocation, settings.tolerance)
    rng = generator(call.seed, "simulate")
    risks, other_seats = _risks(worlds, claims, sizes, runs if worlds.random else 1, rng)

    low, median, high = np.quantile(risks, [0.1, 0.5, 0.9], axis=0)
    points = pl.DataFrame(
        {
            "share": shares,
            "households": [int(households_in(worlds, n).sum()) for n in sizes],
            "mean": risks.mean(axis=0),
            "median": median,
            "low": low,
            "high": high,
            "confirmed": (risks <= settings.risk_limit).mean(axis=0),
        }
    )
    if other_seats:
        warnings.append(
            f"In {percent(other_seats)} of runs the simulated truth has other seats than the "
            f"census{', beyond the tolerance' * bool(settings.tolerance)}. An audit should not "
            "confirm those."
        )
    return Simulation(
        synthetic=synthetic,
        summary=(
            f"{plural(runs, 'simulated survey')} of each size, on a "
            f"{'synthetic ' * synthetic}census of "
            f"{plural(census.frame, 'frame household')}: {settings.design} design, "
            f"{model.describe()}.",
            f"A run confirms {verdict.goal(settings)} if its risk is at most "
            f"{settings.risk_limit:g}.",
            *verdict.area_assumption(settings),
        ),
        warnings=tuple(warnings),
        settings=asdict(settings) | asdict(model) | {"runs": runs, "seed": call.open_seed},
        points=points,
        other_seats=other_seats,
        _protected=call.protected,
    )


def households_in(worlds: Worlds, sizes: Ints) -> Ints:
    """Return the households to expect in a sample of ``sizes`` units, by stratum."""
    if worlds.census.settings.design != "cluster":
        return sizes
    areas = worlds.census.units
    households = np.bincount(areas.stratum, areas.households * areas.in_frame, len(sizes))
    return np.asarray(np.round(households * sizes / np.maximum(worlds.listed, 1)), dtype=np.int64)


def _risks(
    worlds: Worlds, claims: SeatClaims, sizes: list[Ints], runs: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return the overall risk by run and size, and the share of truths that break a claim."""
    blocks = [block for _, block in claims.blocks(worlds.census.allocation)]
    evidence, wrong = np.full((runs, len(sizes)), np.inf), []

    def note(truth: Floats) -> None:
        wrong.append(any((block.worst(truth, truth) <= 0).any() for block in blocks))

    if worlds.census.settings.design == "simple":
        # The test is sequential, so one series of draws serves every size.
        for run in range(runs):
            announce(f"Simulating run {run + 1:,} of {runs:,}")
            draws: Draws
            draws, stops, truth = worlds.simple(rng, np.concatenate(sizes))
            note(truth)
            for block in blocks:
                evidence[run] = np.minimum(evidence[run], draws.at(block, stops).min(axis=0))
    else:
        for column, units in enumerate(sizes):
            design = worlds.design(units)
            for run in range(runs):
                announce(
                    f"Simulating size {column + 1} of {len(sizes)}, run {run + 1:,} of {runs:,}"
                )
                result = worlds.run(rng, units, design)
                note(result.truth)
                found = (result.evidence.log_evidence(block).min() for block in blocks)
                evidence[run, column] = min(found, default=np.inf)
    return risk_from(evidence), float(np.mean(wrong))
