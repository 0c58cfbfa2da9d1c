"""Households with equal chances across the whole frame, drawn otherwise than by srs."""

from dataclasses import replace

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.designs.guards import guard_simple
from census_rla.census.designs.observed import Observed, Sampled
from census_rla.census.designs.probabilities import require_equal_chances
from census_rla.census.designs.stratified import Stratified
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

_AS_ONE = pl.lit(WHOLE_FRAME).alias("stratum")


class OneStratum(Stratified):
    """The sequential test needs srs, so the one-shot test takes the frame as a single stratum."""

    _has_strata = False

    def population(self, linker: Linker) -> Population:
        population = super().population(linker)
        return replace(population, cells=population.cells.with_columns(_AS_ONE))

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        survey = super().link(linker, population, drawn)
        sizes = None if survey.area_sizes is None else survey.area_sizes.with_columns(_AS_ONE)
        return replace(survey, households=survey.households.with_columns(_AS_ONE), area_sizes=sizes)

    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        census = sample.census
        require_equal_chances(census)
        guard_simple(sample)
        sample.findings.append(Finding("one-shot-for-selection"))
        if np.isnan(census.cells.probability).all():
            sample.findings.append(Finding("chances-taken-as-equal"))
        rate = len(sample.ledger.rows) / max(census.frame, 1)
        units = self._estimated(sample.households.with_columns(probability=rate))
        read = self._one_shot_at_one_rate(sample)
        return Observed(sample, *units, read.evidence, against=read.against)
