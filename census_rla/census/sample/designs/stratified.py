"""Households sampled at a rate of their own in each stratum, audited by the one-shot test."""

from census_rla.census.sample.designs.households import HouseholdDesign, household_rounds
from census_rla.census.sample.guards import guard_stratified
from census_rla.census.sample.ledger import Ledger
from census_rla.census.sample.observed import Observed
from census_rla.census.sample.probabilities import (
    check_probabilities,
    check_weights,
    inclusion_probabilities,
    warn_of_unsampled,
)


class Stratified(HouseholdDesign):
    """Each round's probabilities were fixed before any of its counts was seen."""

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
        return self._one_shot(ledger, own, household_rounds(ledger, (own, probability)))
