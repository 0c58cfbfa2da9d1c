"""Simulated truths, and each design's samples of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.model import Census
from census_rla.census.planning.simulators.areas import AreaSimulator, ReplayedAreas
from census_rla.census.planning.simulators.households import SimpleSimulator, StratifiedSimulator
from census_rla.census.planning.simulators.simulator import Simulator
from census_rla.census.sample.areas.yardsticks import area_figures
from census_rla.census.sample.designs.cluster import Cluster
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.designs.households import Simple
from census_rla.census.sample.intervals import KNOWN
from census_rla.census.sample.ledger import sampled_households
from census_rla.census.synthetic.error_model import grown_chances
from census_rla.core.arrays import Floats, Ints
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.truth import refuse_gaps, with_truth


class Simulating:
    """Simulates households within strata. By default ``simulate`` tries these ``shares``."""

    shares: Sequence[float] = (0.001, 0.0025, 0.005, 0.0075, 0.01, 0.0125, 0.015, 0.02)

    def __init__(self, design: Design) -> None:
        self.design = design
        self.settings = design.settings

    def require_simulable(self, command: str) -> None:
        """Refuse a design that ``plan`` and ``simulate`` cannot draw."""
        if not self.design.selection.equal:
            raise refusal("selection-not-simulable", command=command)

    def as_planned(self) -> tuple[Settings, list[Finding]]:
        """Return the settings of a plan, which ``sample`` must be able to draw, and any warning."""
        return self.settings, []

    def simulator(
        self, census: Census, sizes: Ints, chances: Floats, growth: float = 1
    ) -> Simulator:
        """Return what simulates this design, given each cell's chances of each PES size."""
        sizes, chances = grown_chances(sizes, chances, growth, self.settings.gmax)
        return StratifiedSimulator(census, self.design.test, sizes, chances)

    def second_count(self, linker: Linker, population: Population) -> Population:
        """Add to the population the counts of a PES of every unit."""
        return with_truth(linker, population)

    def replay(self, population: Population) -> Simulator:
        """Return what draws samples from a second count of every unit."""
        truth = population.cells["truth"].clip(upper_bound=self.settings.gmax)
        sizes = np.unique([0, *truth.drop_nulls()])
        column = np.where(truth.is_null(), len(sizes), np.searchsorted(sizes, truth.fill_null(0)))
        return self.simulator(self.design.census(population), sizes, np.eye(len(sizes) + 1)[column])

    def tuned_for(self, rates: list[float], population: Population) -> list[Settings]:
        """Return the settings with the bets tuned for each rate of disagreement, if that counts."""
        return [replace(self.settings, expected_disagreement=rate) for rate in rates]

    def rival(self) -> Settings | None:
        """Return the settings of a design that may do better on the same units."""
        return None


class SimulatingSimple(Simulating):
    """Households of the whole frame, under a test whose bets need no tuning."""

    def simulator(
        self, census: Census, sizes: Ints, chances: Floats, growth: float = 1
    ) -> Simulator:
        sizes, chances = grown_chances(sizes, chances, growth, self.settings.gmax)
        return SimpleSimulator(census.as_one_stratum(WHOLE_FRAME), self.design.test, sizes, chances)

    def tuned_for(self, rates: list[float], population: Population) -> list[Settings]:
        return [self.settings]

    def rival(self) -> Settings:
        return replace(self.settings, design="stratified")


class SimulatingAreas(Simulating):
    """Whole areas."""

    shares = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)

    def require_simulable(self, command: str) -> None:
        """Any selection by size is simulated as a pivotal one."""
        if not self.design.selection.fixed_size or self.settings.subsampled:
            raise refusal("selection-not-simulable", command=command)

    def as_planned(self) -> tuple[Settings, list[Finding]]:
        selection = self.settings.selection
        if self.design.selection.equal or self.design.selection.seeded:
            return self.settings, []
        if self.design.selection.uncovered:
            raise refusal("selection-not-plannable", selection=selection)
        pivotal = replace(self.settings, selection="pivotal")
        return pivotal, [Finding("planned-as-pivotal", selection=selection)]

    def simulator(
        self, census: Census, sizes: Ints, chances: Floats, growth: float = 1
    ) -> Simulator:
        return AreaSimulator(census, self.design.test, sizes, chances, growth)

    def second_count(self, linker: Linker, population: Population) -> Population:
        areas = population.area_rows.with_columns(subsample=pl.lit(None, dtype=pl.Float64))
        everything = areas.filter("in_frame").select("area", round=pl.lit(1, dtype=pl.Int64))
        survey = self.design.link(linker, replace(population, areas=areas), everything)
        linker.extracts.stop_on_problems()
        households = sampled_households(survey, self.settings, self.design.policy, [])
        figures = area_figures(
            self.design.census(population), areas, survey, households, self.design.policy, []
        )
        lacking = len(everything) - len(figures.filter(pl.col("in_pes") | (pl.col("census") == 0)))
        refuse_gaps(linker, lacking, 0, self.design.unit)
        known = figures.select(*KNOWN, best=pl.coalesce("best", "census"), area="unit")
        areas = areas.join(known, on="area", how="left", maintain_order="left")
        return replace(population, areas=areas)

    def replay(self, population: Population) -> Simulator:
        return ReplayedAreas(self.design.census(population), self.design.test, population.area_rows)

    def tuned_for(self, rates: list[float], population: Population) -> list[Settings]:
        if self.settings.cap or not population.has_households:
            return [self.settings]
        return super().tuned_for(rates, population)


def simulating(design: Design) -> Simulating:
    """Return what simulates this design."""
    return design.part({Cluster: SimulatingAreas, Simple: SimulatingSimple, Design: Simulating})
