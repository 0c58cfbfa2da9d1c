"""The one-shot tests: each round gives an e-value, and the rounds multiply."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.one_shot import SampleRound
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk import one_shot
from census_rla.core.risk.fast.cushion import AtReducedMargins

# The log E of some rows of claims, if all sampling rates grew by a factor for each.
AtHigherRates = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class Rounds(Evidence):
    """The rounds so far. A subclass gives one round's factor.

    ``rows`` has each round's units among the census'. A simulation leaves them out.
    """

    census: Census
    samples: tuple[SampleRound, ...]
    rows: tuple[Ints, ...] = ()

    method = "weighs each sampled unit's error by its chance of being drawn"
    source = (
        "Brändén, P. and Jonasson, J. (2012). Negative dependence in sampling. "
        "Scandinavian Journal of Statistics 39."
    )

    @abstractmethod
    def factor(self, sample: SampleRound, claims: Assertions) -> AtReducedMargins:
        """Return one round's log E for many claims. It is negative where it speaks against one."""

    @abstractmethod
    def factor_by_formula(self, sample: SampleRound, claim: Assertions, people: float) -> float:
        """Return one round's log E for a single claim, by the literal formula."""

    @abstractmethod
    def at_higher_rates(self, sample: SampleRound, claims: Assertions) -> AtHigherRates:
        """Return about what a larger round with the same errors would give. No risk uses it."""

    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        factors = [self.factor_by_formula(sample, claim, people) for sample in self.samples]
        return one_shot.log_evidence(factors)

    def log_products(self, claims: Assertions) -> AtReducedMargins:
        """Return the log of E₁, E₁E₂ and so on, with a row for each round."""
        factors = [self.factor(sample, claims) for sample in self.samples]
        return lambda rows, people: np.cumsum([factor(rows, people) for factor in factors], axis=0)

    def at_reduced_margins(self, claims: Assertions) -> AtReducedMargins:
        products = self.log_products(claims)
        return lambda rows, people: products(rows, people).max(axis=0, initial=0)

    def capped(self) -> tuple[int, float]:
        """Return how many units a cap has cut, and by how many people."""
        cut = np.concatenate([np.maximum(*sample.cut_off) for sample in self.samples])
        return int(np.count_nonzero(cut)), float(cut.sum()) / self.census.scale
