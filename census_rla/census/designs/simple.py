"""A simple random sample of households, audited by the paper's sequential test."""

from dataclasses import replace

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.designs.design import Sizes, in_all
from census_rla.census.designs.guards import guard_simple
from census_rla.census.designs.households import HouseholdDesign
from census_rla.census.designs.observed import Observed, Sampled
from census_rla.census.designs.probabilities import require_equal_chances
from census_rla.census.designs.simulators import SimpleSimulator, Simulator
from census_rla.census.designs.synthetic import SyntheticSimple
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sampler import discrepancies, order_draws, own_seed
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

# Each round has bets of its own, so a refutation reads only the first so many.
_MOST_ROUNDS = 20


class Simple(HouseholdDesign):
    """Equal chances across the whole frame, in any number of rounds."""

    _has_strata = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.synthetic = SyntheticSimple(settings)

    def _last_round(self, survey: Survey) -> None:
        return None

    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        census = sample.census
        rows = sample.ledger.rows
        rate = len(rows) / max(census.frame, 1)
        units = self._estimated(sample.households.with_columns(stratum=0, probability=rate))
        seed = seed or own_seed(rows)
        if self.obstacles():
            return Observed(sample, *units, obstacle=self.obstacle(), seed=seed)
        require_equal_chances(census)
        guard_simple(sample)
        draws = order_draws(census, rows, seed)
        evidence = discrepancies(census, draws)
        against = self._against(sample)
        return Observed(sample, *units, evidence, draws=draws, seed=seed, against=against)

    def _against(self, sample: Sampled) -> Rounds | None:
        """A refutation needs the one-shot test, which takes the frame as a single stratum."""
        rows = sample.ledger.rows.with_columns(stratum=pl.lit(0, dtype=pl.Int64))
        if len(rows) < sample.census.frame and rows["round"].n_unique() > _MOST_ROUNDS:
            rows = rows.filter(pl.col("round").rank("dense") <= _MOST_ROUNDS)
        ledger = replace(sample.ledger, rows=rows)
        as_one = replace(sample, census=sample.census.as_one_stratum(WHOLE_FRAME), ledger=ledger)
        return self._one_shot_at_one_rate(as_one).against

    def assumed_for_refutation(self) -> list[Finding]:
        return [*super().assumed_for_refutation(), Finding("round-sizes-fixed")]

    def frame_units(self, population: Population) -> dict[str, int]:
        return {WHOLE_FRAME: sum(super().frame_units(population).values())}

    def field_columns(self, rounds: int) -> list[str]:
        return ["round"]

    def can_add_round(self, survey: Survey) -> bool:
        return True

    def with_round_unseen(self, rounds: list[dict[str, int]], more: dict[str, int]) -> Sizes:
        if more[WHOLE_FRAME] < 0:
            raise refusal("size-below-drawn", drawn=in_all(rounds)[WHOLE_FRAME])
        return [*rounds, more]

    def simulator(self, census: Census, sizes: Ints, chances: Floats) -> Simulator:
        return SimpleSimulator(census, sizes, chances)

    def tuned_for(self, rates: list[float], population: Population) -> list[Settings]:
        return [self.settings]

    def rival(self) -> Settings:
        return replace(self.settings, design="stratified")
