"""Households with equal chances across the whole frame, drawn otherwise than by srs."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.sample.designs.households import at_one_rate, household_rounds
from census_rla.census.sample.designs.simple import Simple
from census_rla.census.sample.designs.stratified import Stratified
from census_rla.census.sample.guards import guard_simple
from census_rla.census.sample.ledger import Ledger
from census_rla.census.sample.observed import Observed
from census_rla.census.sample.probabilities import require_equal_chances
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

_AS_ONE = pl.lit(WHOLE_FRAME).alias("stratum")


class OneStratum(Stratified):
    """The sequential test needs srs, so the one-shot test takes the frame as a single stratum."""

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
        chances = at_one_rate(ledger)
        return self._one_shot(ledger, chances[0], household_rounds(ledger, chances))
