"""Households sampled at a rate of their own in each stratum, audited by the one-shot test."""

import numpy as np
import polars as pl

from census_rla.census.designs.design import Design
from census_rla.census.designs.guards import guard_stratified
from census_rla.census.designs.observed import Observed, Sampled
from census_rla.census.designs.probabilities import (
    check_probabilities,
    check_weights,
    inclusion_probabilities,
    warn_of_unsampled,
)
from census_rla.census.designs.rounds import Tested, one_shot_evidence
from census_rla.census.designs.simulators import Simulator, StratifiedSimulator
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.expected import redrawn_households
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.oneshot import Differences
from census_rla.tables.population import Population


class Stratified(Design):
    """One round, whose probabilities were fixed before any count was seen."""

    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        census, rows = sample.census, sample.ledger.rows
        own, probability = inclusion_probabilities(census, rows, sample.selection)
        units = self._estimated(sample.households.with_columns(probability=own))
        if obstacle := self.obstacle():
            return Observed(sample, *units, obstacle=obstacle)
        several = rows["round"].n_unique() > 1
        if len(rows) and not several:
            check_probabilities(sample, "--frame")
            if sample.selection.equal:
                guard_stratified(sample)
            check_weights(rows["weight"], own, self.unit, sample.warnings)
        warn_of_unsampled(census, probability, sample.warnings)
        return Observed(sample, *units, self._evidence(sample, own, probability))

    def _evidence(self, sample: Sampled, own: pl.Series, probability: Floats) -> Evidence:
        """Test the sample, given the probabilities of its ``own`` units and of all."""
        rows = sample.ledger.rows
        complete = rows["round"].n_unique() > 1 and len(rows) == sample.census.frame
        return one_shot_evidence(
            sample,
            _cells_of(sample),
            (own, probability),
            redrawn_households,
            _read,
            complete=complete,
        )[0]

    def simulator(
        self, population: Population, census: Census, sizes: Ints, chances: Floats
    ) -> Simulator:
        return StratifiedSimulator(census, sizes, chances)


def _cells_of(sample: Sampled) -> Ints:
    """Return a cell for each sampled household: any that is alike to the test will do."""
    cells, keys = sample.census.units, ["district", "stratum", "census"]
    listed = pl.DataFrame(
        dict(zip(keys, (cells.district, cells.stratum, cells.residents)))
    ).with_row_index("cell")
    firsts = listed.filter(cells.in_frame).group_by(keys).agg(pl.min("cell"))
    found = sample.ledger.rows.join(firsts, on=keys, how="left", maintain_order="left")["cell"]
    return found.fill_null(0).to_numpy().astype(np.int64)


def _read(rows: pl.DataFrame, _: Bools) -> Tested:
    district, probability, census, low, high = (
        rows[name].to_numpy() for name in ("district", "probability", "census", "low", "high")
    )
    return Tested(
        Differences(district, probability, np.ones(len(rows)), census - low, census - high),
        np.zeros(len(rows)),
    )
