"""The search for a sample: its bets, its rates by stratum, and its size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.planning.floor import floor_share
from census_rla.census.planning.simulators import simulating
from census_rla.census.planning.simulators.simulator import Simulator
from census_rla.census.planning.trials import RefutingSearch, Search, Trial
from census_rla.census.planning.truths import simulator_for
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.sizing.search import AFFORDABLE
from census_rla.census.sizing.spread import best_within, least_for, weakest_rows
from census_rla.census.synthetic.error_model import SimulationRequest
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.sampling.draws import generator
from census_rla.core.seats.rule import SeatClaims
from census_rla.tables.population import Population

# With more claims than this, fewer runs keep a plan quick.
_MANY_CLAIMS = 200
_RUNS = 2000
_FEWER_RUNS = 200
# With more districts than this, a sample is spread in proportion.
_MOST_DISTRICTS = 300
# A budget is spread for each district's nearest rivals. Being within one seat more than asked is
# worth this much beside being confirmed.
_RIVALS = 12
_WORTH_OF_NEAR = 0.25
# Another design is advised if a pilot confirms on this share of the sample, or this much oftener.
_PILOT_RUNS = 100
_CLEARLY_FEWER = 0.8
_CLEARLY_OFTENER = 0.2


@dataclass(frozen=True, kw_only=True)
class PlanRequest(SimulationRequest):
    """What ``plan`` is asked. ``tuned`` leaves --expected-disagreement to the plan.

    A budget is a ``size`` in households, ``size_areas``, or the ``strata`` of --sizes.
    """

    tuned: bool
    power: float = 0.8
    size: int | None = None
    size_areas: int | None = None
    strata: dict[str, int] | None = None

    @property
    def sized(self) -> bool:
        """Whether there is a budget."""
        return (self.size, self.size_areas, self.strata) != (None, None, None)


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
        census = self.simulator.census
        sizes = self.trial.sizes
        households = int(self.simulator.households(sizes).sum()) if census.has_households else None
        share = sizes.sum() / census.frame_units.sum()
        if households is not None:
            share = households / max(census.frame, 1)
        areas = self.design.as_areas(sizes.sum(keepdims=True)).item()
        return {
            "households": households,
            "share": float(share),
            "power": self.trial.power,
            "areas": areas,
        }

    @property
    def size(self) -> Finding:
        """The sample's size in words."""
        return Finding("size-of-sample", **self.figures)


def _least_spread(simulator: Simulator, claims: SeatClaims, power: float) -> Ints | None:
    """Return sizes by stratum in the proportions that confirm every claim most cheaply."""
    pairs, _ = claims.allocation.rule.as_pairs(claims, simulator.census.allocation)
    assertions = pairs[weakest_rows(simulator.census, pairs)].assertions()
    forecast = simulator.forecast(assertions)
    if forecast and forecast.true.any() and not forecast.true.all():
        forecast = simulator.forecast(assertions[forecast.true])
    sizes = least_for(forecast, power) if forecast and forecast.true.any() else None
    return forecast.by_stratum(sizes) if forecast and sizes is not None else None


def _budget_spread(
    simulator: Simulator, claims: SeatClaims, budget: int, *, by_unit: bool
) -> Ints | None:
    """Return the sizes by stratum that confirm the most districts, and keep the others narrow."""
    census = simulator.census
    tolerance = census.settings.tolerance

    def nearest(some: SeatClaims, k: int) -> tuple[SeatClaims, Ints, Ints]:
        """Return linear claims that stand in for ``some``, and the districts that each covers."""
        pairs, origin = some.allocation.rule.as_pairs(some, census.allocation)
        kept = weakest_rows(census, pairs, each=_RIVALS)
        return pairs[kept], *some[origin[kept]].covered(k)

    own, rows, districts = nearest(claims, tolerance)
    wider, wider_rows, subjects = nearest(census.deciding.claims(tolerance + 1), tolerance + 1)

    def worth(chances: Floats) -> float:
        confirmed = totals(districts, chances[rows], census.size)
        near = totals(subjects, chances[len(own) + wider_rows], census.size)
        return float(np.exp(confirmed).sum() + _WORTH_OF_NEAR * np.exp(near).sum())

    forecast = simulator.forecast(SeatClaims.join([own, wider]).assertions(), by_unit=by_unit)
    return forecast.by_stratum(best_within(forecast, budget, worth)) if forecast else None


class Planner:
    """Finds samples of one population, under any settings."""

    def __init__(self, request: PlanRequest, population: Population) -> None:
        self._request = request
        self._population = population
        self.rng = generator(request.seed, "plan")

    def runs(self, claims: SeatClaims) -> int:
        """Return how many runs a sample is checked on."""
        many = len(claims) > _MANY_CLAIMS or design_for(self._request.settings).test.slow
        return self._request.runs or (_FEWER_RUNS if many else _RUNS)

    def _tunings(self, settings: Settings) -> list[Settings]:
        """Return the settings with each tuning of the bets that is worth trying."""
        if not self._request.tuned:
            return [settings]
        model = self._request.model
        rate = model.disagreement + model.nonresponse_rate + model.missed
        rate += 0.1 if model.miscounts else 0
        if self._request.replays:
            rate = settings.expected_disagreement
        # A bet for more errors than will come is steadier, which a high power rewards.
        rates = sorted({min(rate, 1.0), min(2 * rate, 1.0)})
        return simulating(design_for(settings)).tuned_for(rates, self._population)

    def simulator(self, settings: Settings) -> Simulator:
        return simulator_for(self._population, design_for(settings), self._request)

    def find(self, settings: Settings) -> Found:
        """Return the sample of the size asked for, or else the smallest with the power."""
        design = design_for(settings)
        sized = self._request.sized
        power = self._request.power
        tunings = self._tunings(settings)
        simulators = list(map(self.simulator, tunings[-1:] if sized else tunings))
        first = simulators[0]
        claims = first.census.deciding.claims(settings.tolerance)
        if sized:
            trial = self._of_size(first, claims)
            return Found(design, first, claims, trial, trial.power >= power)
        spread = (
            _least_spread(first, claims, power) if first.census.size <= _MOST_DISTRICTS else None
        )
        weights = first.census.frame_units if spread is None else spread
        searches = [Search(one, claims, weights, self.rng) for one in simulators]
        search, chosen = self._smallest(searches, claims)
        fresh = chosen and search.trial(int(chosen.sizes.sum()), self.runs(claims))
        return Found(design, search.simulator, claims, fresh, chosen is not None)

    def _of_size(self, simulator: Simulator, claims: SeatClaims) -> Trial:
        census, request = simulator.census, self._request
        if request.strata is not None:
            sizes = np.array([request.strata.get(name, 0) for name in census.strata])
            return Search(simulator, claims, sizes, self.rng).of_sizes(sizes, self.runs(claims))
        listed = int(simulator.census.frame_units.sum())
        by_unit = request.size is None or not census.has_households
        size = request.size_areas or request.size or 0
        frame = listed if by_unit else census.frame
        if size > frame:
            name = "size_areas" if request.size is None else "size"
            unit = "area" if by_unit else "household"
            raise refusal("budget-above-frame", name=name, size=size, frame=frame, unit=unit)
        total = round(size * listed / frame)
        weights = None
        if len(claims) and census.size <= _MOST_DISTRICTS and size < frame:
            weights = _budget_spread(simulator, claims, size, by_unit=by_unit)
        if weights is None:
            weights = simulator.census.frame_units
        elif listed < frame:  # a unit holds several households
            total = round(size * weights.sum() / max(simulator.households(weights).sum(), 1))
        search = Search(simulator, claims, weights, self.rng)
        return search.trial(min(total, listed), self.runs(claims))

    def _smallest(self, searches: list[Search], claims: SeatClaims) -> tuple[Search, Trial | None]:
        first = searches[0]
        census = first.simulator.census
        runs = self.runs(claims)
        power = self._request.power
        floor = round(floor_share(census, claims) * first.simulator.census.frame_units.sum())
        start = floor // first.simulator.gain_from_strata
        if (census.allocation.tied and not census.settings.tolerance) or start > first.limit:
            return first, None
        found = [search.estimate(start, power, runs) for search in searches]
        usable = [(total, number) for number, total in enumerate(found) if total is not None]
        if not usable:
            return first, None
        total, number = min(usable)
        return searches[number], searches[number].settle(total, power, runs)

    def refuting(self, found: Found) -> Found | None:
        """Return the least sample that refutes the seats with the power, if the truth has others.

        It has about as many units in each district, since nobody knows beforehand which are wrong.
        """
        simulator = found.simulator
        allocation = simulator.census.allocation
        claims = allocation.rule.necessary_claims(allocation)
        if not claims or not (self._request.replays or self._request.model.miscounts):
            return None
        rng = generator(self._request.seed, "refute")
        truth = next(simulator.runs(rng, 0 * simulator.census.frame_units)).truth
        if claims.margins(truth).min() >= 0:
            return None
        search = RefutingSearch(simulator, claims, simulator.even_by_district(), rng)
        runs = min(self.runs(claims), _FEWER_RUNS)
        total = search.estimate(4 * simulator.census.size, self._request.power, runs)
        chosen = None if total is None else search.settle(total, self._request.power, runs)
        fresh = chosen and search.trial(int(chosen.sizes.sum()), runs)
        return Found(found.design, simulator, claims, fresh, chosen is not None)

    def better_design(self, found: Found) -> Found | None:
        """Return the sample of a rival design, if its test does clearly better."""
        settings = simulating(found.design).rival()
        if settings is None:
            return None
        size = round(AFFORDABLE * found.simulator.census.frame)
        wanted = self._request.power
        if found.trial and not self._request.sized:
            size = round(_CLEARLY_FEWER * found.trial.sizes.sum())
        elif found.trial:
            size = int(found.trial.sizes.sum())
            wanted = found.trial.power + _CLEARLY_OFTENER
        simulator = self.simulator(self._tunings(settings)[0])
        search = Search(simulator, found.claims, simulator.census.frame_units, self.rng)
        return self.find(settings) if search.trial(size, _PILOT_RUNS).power >= wanted else None
