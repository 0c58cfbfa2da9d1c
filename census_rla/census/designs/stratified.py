"""Households sampled at a rate of their own in each stratum, audited by the one-shot test."""

from census_rla.base.settings import Settings
from census_rla.census.designs.guards import guard_stratified
from census_rla.census.designs.households import HouseholdDesign
from census_rla.census.designs.observed import Observed, Sampled
from census_rla.census.designs.probabilities import (
    check_probabilities,
    check_weights,
    inclusion_probabilities,
    warn_of_unsampled,
)
from census_rla.census.designs.simulators import Simulator, StratifiedSimulator
from census_rla.census.designs.synthetic import SyntheticSurvey
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints


class Stratified(HouseholdDesign):
    """Each round's probabilities were fixed before any of its counts was seen."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.synthetic = SyntheticSurvey(settings)

    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        rows = sample.ledger.rows
        own, probability = inclusion_probabilities(sample)
        units = self._estimated(sample.households.with_columns(probability=own))
        if self.obstacles():
            return Observed(sample, *units, obstacle=self.obstacle())
        if rows["round"].n_unique() == 1:
            check_probabilities(sample, "--frame")
            if sample.selection.equal:
                guard_stratified(sample)
            check_weights(rows["weight"], own, self.unit, sample.findings)
        warn_of_unsampled(sample, probability)
        read = self._one_shot(sample, own, probability)
        return Observed(sample, *units, read.evidence, against=read.against)

    def simulator(self, census: Census, sizes: Ints, chances: Floats) -> Simulator:
        return StratifiedSimulator(census, sizes, chances)
