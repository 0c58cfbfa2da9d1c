"""Households sampled at a rate of their own in each stratum, audited by the one-shot test."""

import numpy as np
import polars as pl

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
from census_rla.census.designs.rounds import Tested, one_shot_evidence
from census_rla.census.designs.simulators import Simulator, StratifiedSimulator
from census_rla.census.designs.synthetic import SyntheticSurvey
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.expected import redrawn_households
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.fast.tallies import Differences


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
        return Observed(sample, *units, self._evidence(sample, own, probability))

    def _evidence(self, sample: Sampled, own: pl.Series, probability: Floats) -> Evidence:
        """Test the sample, given the probabilities of its ``own`` units and of all."""
        rows = sample.ledger.rows
        complete = rows["round"].n_unique() > 1 and len(rows) == sample.census.frame
        first = own, probability
        cells = _cells_of(sample)
        return one_shot_evidence(sample, cells, first, redrawn_households, _read, complete)[0]

    def simulator(self, census: Census, sizes: Ints, chances: Floats) -> Simulator:
        return StratifiedSimulator(census, sizes, chances)


def _cells_of(sample: Sampled) -> Ints:
    """Return a cell for each sampled household: any that is alike to the test will do."""
    cells = sample.census.units
    keys = ["district", "stratum", "census"]
    listed = pl.DataFrame(
        dict(zip(keys, (cells.district, cells.stratum, cells.residents)))
    ).with_row_index("cell")
    firsts = listed.filter(cells.in_frame).group_by(keys).agg(pl.min("cell"))
    found = sample.ledger.rows.join(firsts, on=keys, how="left", maintain_order="left")["cell"]
    return found.fill_null(0).to_numpy().astype(np.int64)


def _read(rows: pl.DataFrame, _: Bools) -> Tested:
    largest = (rows["census"] - rows["low"]).to_numpy()
    smallest = (rows["census"] - rows["high"]).to_numpy()
    place = rows["district"].to_numpy(), rows["probability"].to_numpy()
    return Tested(Differences(*place, np.ones(len(rows)), largest, smallest), np.zeros(len(rows)))
