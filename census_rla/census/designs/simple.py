"""A simple random sample of households, audited by the paper's sequential test."""

from census_rla.census.designs.design import WHOLE_FRAME, Design
from census_rla.census.designs.guards import guard_simple
from census_rla.census.designs.observed import Observed, Sampled
from census_rla.census.designs.probabilities import require_equal_chances
from census_rla.census.designs.simulators import SimpleSimulator, Simulator
from census_rla.census.evidence.sampler import discrepancies, order_draws, own_seed
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints
from census_rla.tables.population import Population


class Simple(Design):
    """Equal chances across the whole frame, in any number of rounds."""

    sequential, stratified = True, False

    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        census, rows = sample.census, sample.ledger.rows
        rate = len(rows) / max(census.frame, 1)
        units = self._estimated(sample.households.with_columns(stratum=0, probability=rate))
        seed = seed or own_seed(rows)
        if obstacle := self.obstacle():
            return Observed(sample, *units, obstacle=obstacle, seed=seed)
        require_equal_chances(census)
        guard_simple(sample)
        draws = order_draws(census, rows, seed)
        return Observed(sample, *units, discrepancies(census, draws), draws=draws, seed=seed)

    def frame_units(self, population: Population) -> dict[str, int]:
        return {WHOLE_FRAME: sum(super().frame_units(population).values())}

    def simulator(
        self, population: Population, census: Census, sizes: Ints, chances: Floats
    ) -> Simulator:
        return SimpleSimulator(census, sizes, chances)
