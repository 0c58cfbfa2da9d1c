"""The search for a sample: its bets, its rates by stratum, and its size."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.errors import InputError
from census_rla.base.settings import Settings
from census_rla.census.designs import design_for
from census_rla.census.designs.design import Design
from census_rla.census.designs.simulators import Simulator
from census_rla.census.evidence.forecast import AFFORDABLE, Forecast, Prospect
from census_rla.census.evidence.spread import best_within, least_for
from census_rla.census.model import Census
from census_rla.census.planning.floor import floor_share
from census_rla.census.planning.search import Search, Trial
from census_rla.census.planning.truths import SimulationRequest, simulator_for
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.assertions import SeatClaims, seat_claims
from census_rla.core.sampling.draws import generator
from census_rla.tables.population import Population

# With more claims than this, fewer runs keep a plan quick.
_MANY_CLAIMS, _RUNS, _FEWER_RUNS = 200, 2000, 200
# Rates by stratum may need this many times less than the floor of a simple sample.
_GAIN_FROM_STRATA = 8
# With more districts than this, a sample is spread in proportion.
_MOST_DISTRICTS = 300
# A budget is spread for each district's nearest rivals. Being within one seat more than asked is
# worth this much beside being confirmed.
_RIVALS, _WORTH_OF_NEAR = 12, 0.25
# Another design is advised if a pilot confirms on this share of the sample, or this much oftener.
_PILOT_RUNS, _CLEARLY_FEWER, _CLEARLY_OFTENER = 100, 0.8, 0.2


@dataclass(frozen=True, kw_only=True)
class PlanRequest(SimulationRequest):
    """What ``plan`` is asked. ``tuned`` leaves --expected-disagreement to the plan."""

    tuned: bool
    power: float = 0.8
    size: int | None = None


@dataclass(frozen=True)
class Found:
    """A design's sample, and what it did in runs that played no part in choosing it.

    There is no ``trial`` where no sample would do. ``enough`` is whether it has the power.
    """

    design: Design
    simulator: Simulator
    claims: SeatClaims
    trial: Trial | None
    enough: bool

    @property
    def figures(self) -> dict[str, Any]:
        """The sample's households and areas, its share of the frame, and its power."""
        if self.trial is None:
            return dict.fromkeys(["households", "share", "power", "areas"])
        census, units = self.simulator.census, int(self.trial.sizes.sum())
        households = (
            int(self.simulator.households(self.trial.sizes).sum())
            if census.has_households
            else None
        )
        share = (
            units / census.frame_units.sum()
            if households is None
            else households / max(census.frame, 1)
        )
        return {
            "households": households,
            "share": float(share),
            "power": self.trial.power,
            "areas": units if self.design.by_area else None,
        }


def _weakest(census: Census, claims: SeatClaims, most: int = 120, each: int = 4) -> Ints:
    """Return the thinnest claims overall, and each district's thinnest on either side."""
    spare = np.concatenate(
        [
            np.zeros(0),
            *(block.spare(census.populations) for _, block in claims.blocks(census.allocation)),
        ]
    )
    ranked = (
        pl.DataFrame({"donor": claims.donor, "recipient": claims.recipient, "spare": spare})
        .with_row_index("row")
        .sort("spare", "row")
    )
    first = pl.int_range(pl.len())
    near = (first < most) | (first.over("donor") < each) | (first.over("recipient") < each)
    return np.sort(ranked.filter(near)["row"].to_numpy()).astype(np.int64)


def _forecast(simulator: Simulator, claims: SeatClaims) -> Forecast:
    """Return the forecast for these claims, under the simulator's errors."""
    census, (mean, square) = simulator.census, simulator.errors()
    units, weights = census.units, claims.assertions(census.allocation)
    truth = census.less(census.outside + census.by_district(units, mean * units.in_frame))
    cost = units.households.clip(1) if census.has_households else np.ones(len(mean))
    return Forecast(
        census, Prospect(units.count, square, cost.astype(float)), weights, (truth, truth)
    )


def _least_spread(simulator: Simulator, claims: SeatClaims, power: float) -> Ints | None:
    """Return sizes by stratum in the proportions that confirm every claim most cheaply."""
    claims = claims[_weakest(simulator.census, claims)]
    forecast = _forecast(simulator, claims)
    if not (true := forecast.true).all():
        forecast = _forecast(simulator, claims[true])
    sizes = least_for(forecast, power) if true.any() else None
    return None if sizes is None else forecast.by_stratum(sizes)


def _budget_spread(simulator: Simulator, claims: SeatClaims, budget: int) -> Ints:
    """Return the sizes by stratum that confirm the most districts, and keep the others narrow."""
    census = simulator.census
    tolerance, size = census.settings.tolerance, census.size
    wider = seat_claims(census.allocation, tolerance + 1)
    own, wider = (one[_weakest(census, one, each=_RIVALS)] for one in (claims, wider))
    sides = [own.subject] if tolerance else [own.donor, own.recipient]

    def worth(chances: Floats) -> float:
        confirmed = sum(totals(side, chances[: len(own)], size) for side in sides)
        near = totals(wider.subject, chances[len(own) :], size)
        return float(np.exp(confirmed).sum() + _WORTH_OF_NEAR * np.exp(near).sum())

    forecast = _forecast(simulator, SeatClaims.join([own, wider]))
    return forecast.by_stratum(best_within(forecast, budget, worth))


class Planner:
    """Finds samples of one population, under any settings."""

    def __init__(self, request: PlanRequest, population: Population) -> None:
        self._request, self._population = request, population
        self.rng = generator(request.seed, "plan")

    def runs(self, claims: SeatClaims) -> int:
        """Return how many runs a sample is checked on."""
        return self._request.runs or (_RUNS if len(claims) <= _MANY_CLAIMS else _FEWER_RUNS)

    def _bets(self, design: Design) -> list[Design]:
        """Return the design with each bet worth trying."""
        model, settings = self._request.model, design.settings
        if (
            design.sequential
            or not self._request.tuned
            or settings.cap_areas
            or not self._population.has_households
        ):
            return [design]
        # A bet for more errors than will come is steadier, which a high power rewards.
        rate = (
            model.disagreement
            + model.nonresponse_rate
            + model.missed
            + (0.1 if model.undercount else 0)
        )
        if "pes" in self._request.inputs.sources:
            rate = settings.expected_disagreement
        guesses = sorted({min(rate, 1.0), min(2 * rate, 1.0)})
        return [design_for(replace(settings, expected_disagreement=guess)) for guess in guesses]

    def _simulator(self, design: Design) -> Simulator:
        return simulator_for(self._population, design, self._request.model)

    def find(self, settings: Settings) -> Found:
        """Return the sample of the size asked for, or else the smallest with the power."""
        design, size, power = design_for(settings), self._request.size, self._request.power
        bets = self._bets(design)
        simulators = list(map(self._simulator, bets if size is None else bets[-1:]))
        claims = seat_claims(simulators[0].census.allocation, settings.tolerance)
        if size is not None:
            trial = self._of_size(design, simulators[-1], claims, size)
            return Found(design, simulators[-1], claims, trial, trial.power >= power)
        spread = None
        if design.stratified and simulators[0].census.size <= _MOST_DISTRICTS:
            spread = _least_spread(simulators[0], claims, power)
        weights = simulators[0].frame_units if spread is None else spread
        search, chosen = self._smallest(
            design, [Search(one, claims, weights, self.rng) for one in simulators], claims
        )
        fresh = chosen and search.trial(int(chosen.sizes.sum()), self.runs(claims))
        return Found(design, search.simulator, claims, fresh, chosen is not None)

    def _of_size(
        self, design: Design, simulator: Simulator, claims: SeatClaims, size: int
    ) -> Trial:
        census, listed = simulator.census, simulator.frame_units
        frame, unit = (
            (census.frame, "households") if census.has_households else (int(listed.sum()), "areas")
        )
        if size > frame:
            raise InputError(f"--size {size:,} is more than the frame's {frame:,} {unit}.")
        weights, total = listed, round(size * listed.sum() / frame)
        if design.stratified and len(claims) and census.size <= _MOST_DISTRICTS and size < frame:
            weights = _budget_spread(simulator, claims, size)
            if design.by_area and census.has_households:
                total = round(size * weights.sum() / max(simulator.households(weights).sum(), 1))
        return Search(simulator, claims, weights, self.rng).trial(
            min(total, int(listed.sum())), self.runs(claims)
        )

    def _smallest(
        self, design: Design, searches: list[Search], claims: SeatClaims
    ) -> tuple[Search, Trial | None]:
        first, runs, power = searches[0], self.runs(claims), self._request.power
        census = first.simulator.census
        start = round(floor_share(census, claims) * first.simulator.frame_units.sum())
        if design.stratified:
            start //= _GAIN_FROM_STRATA
        if (census.allocation.tied and not design.settings.tolerance) or start > first.limit:
            return first, None
        found = [search.estimate(start, power, runs) for search in searches]
        usable = [(total, number) for number, total in enumerate(found) if total is not None]
        if not usable:
            return first, None
        total, number = min(usable)
        return searches[number], searches[number].settle(total, power, runs)

    def one_shot_instead(self, simple: Found) -> Found | None:
        """Return a stratified sample, if its test does clearly better on the same households."""
        settings, census, power = (
            replace(simple.design.settings, design="stratified"),
            simple.simulator.census,
            self._request.power,
        )
        size, wanted = round(AFFORDABLE * census.frame), power
        if simple.trial and self._request.size is None:
            size = round(_CLEARLY_FEWER * simple.trial.sizes.sum())
        elif simple.trial:
            size, wanted = int(simple.trial.sizes.sum()), simple.trial.power + _CLEARLY_OFTENER
        simulator = self._simulator(self._bets(design_for(settings))[0])
        pilot = Search(simulator, simple.claims, simulator.frame_units, self.rng).trial(
            size, _PILOT_RUNS
        )
        return self.find(settings) if pilot.power >= wanted else None
