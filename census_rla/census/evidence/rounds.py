"""Several rounds of a stratified or cluster sample.

Assumptions: each round is drawn from the units not yet drawn, with probabilities and bets that
depend on earlier rounds alone. Claim: under a false assertion the product of the rounds' E is a
non-negative supermartingale, so it ever reaches 1/α with a chance of at most α, wherever the rounds
are aimed. ``tests/census/evidence/test_rounds.py`` checks this by enumeration.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from census_rla.census.evidence.evidence import Evidence, within_limit
from census_rla.census.evidence.one_shot import Earlier, OneShotSample
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.cushion import Lowered
from census_rla.core.oneshot import Differences

_WORTH_BOUNDING = 20_000


@dataclass(frozen=True)
class Rounds(Evidence):
    """The rounds so far, and what they leave to the ``next``.

    ``seen`` is every sampled unit's differences, and ``rows`` its place among the census' units.
    """

    census: Census
    samples: tuple[OneShotSample, ...]
    next: Earlier
    seen: Differences
    rows: Ints

    def _products(self, claims: Assertions) -> Callable[[Ints, Floats], Floats]:
        factors = [
            sample.factor(claims, may_sit_out=number > 0)
            for number, sample in enumerate(self.samples)
        ]
        return lambda rows, people: np.cumsum([factor(rows, people) for factor in factors], axis=0)

    def lowered(self, claims: Assertions) -> Lowered:
        products = self._products(claims)
        return lambda rows, people: products(rows, people).max(axis=0, initial=0)

    def confirms(self, claims: Assertions) -> Bools:
        if len(claims) < _WORTH_BOUNDING or not self.samples:
            return super().confirms(claims)
        # Later rounds never raise a risk, so a bound on the first settles most wide margins.
        confirmed = within_limit(self.samples[0].at_least(claims), self.census)
        confirmed[~confirmed] = super().confirms(claims[~confirmed])
        return confirmed

    def running(self, claims: Assertions) -> Floats:
        """Return the log of the product so far, which a next round would multiply."""
        return np.asarray(self._products(claims)(np.arange(len(claims)), np.zeros(len(claims)))[-1])

    def growth_needed(self, claims: Assertions) -> Floats:
        """Return the size of one error-free round like the first, as a multiple of all so far."""
        first = self.samples[0].sampling
        share = float(
            (first.probability * self.census.units.count * self.census.units.in_frame).sum()
        ) / max(len(self.rows), 1)
        return self.samples[0].growth_needed(claims) * (share if len(self.samples) > 1 else 1)
