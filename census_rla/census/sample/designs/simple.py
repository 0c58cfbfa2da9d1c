"""A simple random sample of households, audited by the paper's sequential test."""

from dataclasses import replace
from typing import ClassVar

import polars as pl

from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sampler import discrepancies, order_draws, own_seed
from census_rla.census.evidence.sequential import Draws
from census_rla.census.sample.designs.households import (
    HouseholdDesign,
    at_one_rate,
    household_rounds,
)
from census_rla.census.sample.guards import guard_simple
from census_rla.census.sample.ledger import Ledger
from census_rla.census.sample.observed import Observed
from census_rla.census.sample.probabilities import require_equal_chances
from census_rla.census.sample.rounds import in_turn

# Each round has bets of its own, so a refutation reads only the first so many.
_MOST_ROUNDS = 20


class Simple(HouseholdDesign):
    """Equal chances across the whole frame, in any number of rounds."""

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
        draws = order_draws(census, rows, seed)
        evidence = discrepancies(census, draws)
        against = self._against(ledger)
        return Observed(
            ledger, self.test, chance, evidence, draws=draws, seed=seed, against=against
        )

    def _against(self, ledger: Ledger) -> Rounds | None:
        """A refutation needs the one-shot test, which takes the frame as a single stratum."""
        rows = ledger.rows.with_columns(stratum=pl.lit(0, dtype=pl.Int64))
        if len(rows) < ledger.census.frame and rows["round"].n_unique() > _MOST_ROUNDS:
            rows = rows.filter(pl.col("round").rank("dense") <= _MOST_ROUNDS)
        as_one = replace(ledger, census=ledger.census.as_one_stratum(WHOLE_FRAME), rows=rows)
        return in_turn(Pairwise, household_rounds(as_one, at_one_rate(as_one)), refuting=True)
