"""The designs that sample households."""

from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.evidence.expected import redrawn_households
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sequential import Draws, discrepancies, order_draws, own_seed
from census_rla.census.model import Bounds, Census, Interval
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.guards import guard_simple, guard_stratified
from census_rla.census.sample.intervals import DrawnRound
from census_rla.census.sample.ledger import Ledger, Observed
from census_rla.census.sample.probabilities import (
    check_probabilities,
    check_weights,
    inclusion_probabilities,
    require_equal_chances,
    warn_of_unsampled,
)
from census_rla.census.sample.rounds import drawn_rounds, in_turn
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.tables.extract.columns import Wish
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population, count_households
from census_rla.tables.survey import Survey, link_households

# Each round has bets of its own, so a refutation reads only the first so many.
_MOST_ROUNDS = 20
_AS_ONE = pl.lit(WHOLE_FRAME).alias("stratum")


class HouseholdDesign(Design):
    """Each sampled household is compared with its own census count."""

    unit = "household"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        of_areas = {
            "--subsampled": settings.subsampled,
            "--cap-areas": settings.cap_areas,
            "--area-cap": settings.area_cap is not None,
            "--cap-centre median": settings.cap_centre != "census",
            f"--yardstick {settings.yardstick}": settings.yardstick != "count",
            "--movers": settings.movers is not None,
            "--unreached": settings.unreached is not None,
            "--unresolved probability": settings.unresolved != "area",
            "--unlisted-areas census": settings.unlisted_areas != "empty",
            "--over-gmax keep": settings.over_gmax == "keep",
            "--nonresponse mean": self.policy.by_area,
        }
        for flag in filter(of_areas.get, of_areas):
            raise refusal("setting-needs-areas", flag=flag)

    def _wishes(self, given: Collection[str]) -> dict[str, Wish]:
        pes = Wish(skip=("matched", "erroneous"))
        return {"census": Wish(skip=["imputed"]), "pes": pes, "frame": Wish(), "districts": Wish()}

    def population(self, linker: Linker) -> Population:
        return count_households(linker, need_strata=self.has_strata)

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        return link_households(linker, drawn, nonresponse=self.policy.name)

    def census(self, population: Population) -> Census:
        gmax = self.settings.gmax
        homes = replace(population, areas=None)
        return Census(homes, self.settings, lambda g: Bounds(g, gmax - g), self.test.deciding)


def household_rounds(ledger: Ledger, chances: tuple[pl.Series, Floats]) -> list[DrawnRound]:
    """Return the rounds of a sample, given the probabilities of its households and of all."""
    complete = ledger.rows["round"].n_unique() > 1 and len(ledger.rows) == ledger.census.frame

    def limits(census: Floats, _: Bools) -> Interval:
        return Interval(0 * census, np.full(len(census), float(ledger.census.settings.gmax)))

    cells = _cells_of(ledger)
    return drawn_rounds(ledger, cells, chances, redrawn_households, limits, complete=complete)


def at_one_rate(ledger: Ledger) -> tuple[pl.Series, Floats]:
    """Return the probabilities of the sampled households and of all, in a single stratum."""
    rate = len(ledger.rows) / max(ledger.census.frame, 1)
    own = pl.repeat(rate, len(ledger.rows), dtype=pl.Float64, eager=True)
    return own, np.full(len(ledger.census.cells.count), rate)


def _cells_of(ledger: Ledger) -> Ints:
    """Return a cell for each sampled household: any that is alike to the test will do."""
    cells = ledger.census.units
    keys = ["district", "stratum", "census"]
    listed = pl.DataFrame(
        dict(zip(keys, (cells.district, cells.stratum, cells.residents)))
    ).with_row_index("cell")
    firsts = listed.filter(cells.in_frame).group_by(keys).agg(pl.min("cell"))
    drawn = ledger.rows.select(keys)
    found = drawn.join(firsts, on=keys, how="left", maintain_order="left")["cell"]
    return found.fill_null(0).to_numpy().astype(np.int64)


class Stratified(HouseholdDesign):
    """A rate of its own in each stratum, fixed before any of a round's counts was seen."""

    described = "a sample of households, drawn separately in each stratum"

    def _observe(self, ledger: Ledger, seed: str | None) -> Observed:
        rows = ledger.rows
        own, probability = inclusion_probabilities(ledger)
        if self.obstacles():
            return Observed(ledger, self.test, own, obstacle=self.obstacle())
        if rows["round"].n_unique() == 1:
            check_probabilities(ledger, "--frame")
            if ledger.selection.equal:
                guard_stratified(ledger)
            check_weights(rows["weight"], own, self.unit, ledger.findings)
        warn_of_unsampled(ledger, probability)
        return self.tested(ledger, own, probability)

    def tested(self, ledger: Ledger, own: pl.Series, probability: Floats) -> Observed:
        return self._one_shot(ledger, own, household_rounds(ledger, (own, probability)))


class Simple(HouseholdDesign):
    """A simple random sample, in any number of rounds, under the paper's sequential test."""

    described = "a sample of households, drawn with equal chances from the whole frame"
    tests: ClassVar = {"pairwise": Draws}
    has_strata = False
    rounds_need_commitment = False

    def _observe(self, ledger: Ledger, seed: str | None) -> Observed:
        census = ledger.census
        rows = ledger.rows
        chance, _ = at_one_rate(ledger)
        seed = seed or own_seed(rows)
        if self.obstacles():
            return Observed(ledger, self.test, chance, obstacle=self.obstacle(), seed=seed)
        require_equal_chances(census)
        guard_simple(ledger)
        in_order = replace(ledger, rows=order_draws(census, rows, seed))
        return replace(self.tested(in_order, *at_one_rate(ledger)), ledger=ledger, seed=seed)

    def tested(self, ledger: Ledger, own: pl.Series, probability: Floats) -> Observed:
        """The ledger's rows are the draws: in their order, with those from outside the frame."""
        draws = ledger.rows
        against = self._against(replace(ledger, rows=draws.drop_nulls("round")))
        evidence = discrepancies(ledger.census, draws)
        return Observed(ledger, self.test, own, evidence, draws=draws, against=against)

    def _against(self, ledger: Ledger) -> Rounds | None:
        """A refutation needs the one-shot test, which takes the frame as a single stratum."""
        rows = ledger.rows.with_columns(stratum=pl.lit(0, dtype=pl.Int64))
        if len(rows) < ledger.census.frame and rows["round"].n_unique() > _MOST_ROUNDS:
            rows = rows.filter(pl.col("round").rank("dense") <= _MOST_ROUNDS)
        as_one = replace(ledger, census=ledger.census.as_one_stratum(WHOLE_FRAME), rows=rows)
        return in_turn(Pairwise, household_rounds(as_one, at_one_rate(as_one)), refuting=True)


class OneStratum(Stratified):
    """Equal chances, but not by srs: the one-shot test takes the frame as a single stratum."""

    described = Simple.described
    tests: ClassVar = {"pairwise": Pairwise}
    has_strata = False

    def population(self, linker: Linker) -> Population:
        population = super().population(linker)
        return replace(population, cells=population.cells.with_columns(_AS_ONE))

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        survey = super().link(linker, population, drawn)
        sizes = None if survey.area_sizes is None else survey.area_sizes.with_columns(_AS_ONE)
        return replace(survey, households=survey.households.with_columns(_AS_ONE), area_sizes=sizes)

    def _observe(self, ledger: Ledger, seed: str | None) -> Observed:
        census = ledger.census
        require_equal_chances(census)
        guard_simple(ledger)
        ledger.findings.append(Finding("one-shot-for-selection"))
        if np.isnan(census.cells.probability).all():
            ledger.findings.append(Finding("chances-taken-as-equal"))
        return self.tested(ledger, *at_one_rate(ledger))
