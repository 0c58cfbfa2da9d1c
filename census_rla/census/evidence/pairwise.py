"""The one-shot test of the seat rule's own assertions, each on its own."""

from functools import partial

import numpy as np

from census_rla.census.evidence.one_shot import SampleRound
from census_rla.census.evidence.rounds import AtHigherRates, Rounds
from census_rla.core.arrays import Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk import one_shot
from census_rla.core.risk.fast.cushion import AtReducedMargins
from census_rla.core.risk.fast.one_shot import Bets, mixed


def _bets(sample: SampleRound, claims: Assertions) -> Bets:
    margins = claims.least_margins(*sample.known)
    sampling = sample.sampling
    return sampling.kept(claims, margins, partial(sampling.test.mixture, claims, margins))


class Pairwise(Rounds):
    """A claim sits a later round out, with E = 1, if not even an error-free one would help it."""

    name = "one-shot test"
    proofs = ("The one-shot test",)

    def factor_by_formula(self, sample: SampleRound, claim: Assertions, people: float) -> float:
        less = people * claim.largest_weight[0]
        one = sample.for_formula(claim, less)
        lam_0 = sample.sampling.test.best_bets(claim, np.array([one.M]))[0]
        found = one_shot.log_factor(lam_0, one, first=sample is self.samples[0])
        # What the census itself does not bear out is never confirmed.
        return found if claim.least_margins(self.census.populations)[0] > less else min(found, 0.0)

    def factor(
        self, sample: SampleRound, claims: Assertions, counts: Floats | None = None
    ) -> AtReducedMargins:
        """With ``counts``, there is a row for each sample that has so many of each difference."""
        margins = claims.least_margins(*sample.known)
        worst = claims.least_margins(*sample.possible)
        reported = claims.least_margins(self.census.populations)
        cut = sample.cut_from(claims)
        lambdas = logs = np.zeros((len(claims), len(one_shot.SHARES)))
        takes_part = np.zeros(len(claims), dtype=bool)
        if not sample.empty and len(claims):
            bets = _bets(sample, claims)
            lambdas = bets.lambdas
            if counts is None:
                logs = bets.log_e_values(sample.differences)
            else:
                logs = bets.log_e_values_of_many(claims, sample.differences, counts)
            first = sample is self.samples[0]
            takes_part = (margins > 0) & ((mixed(bets.without_errors) > 0) | first)

        def evidence(rows: Ints, people: Floats) -> Floats:
            taken = people * claims.largest_weight[rows]
            less = taken + cut[rows]
            found = np.where(
                takes_part[rows], mixed(logs[..., rows, :] - lambdas[rows] * less[:, None]), 0
            )
            found = np.where(worst[rows] > less, np.inf, found)
            # A margin that is used up earns nothing, though it can still lose.
            left = (margins[rows] > less) & (reported[rows] > taken)
            return np.where(left, found, np.minimum(found, 0))

        return evidence

    def bets(self, claims: Assertions) -> Floats:
        def of(sample: SampleRound) -> Floats:
            if sample.empty or not len(claims):
                return np.full(len(claims), np.nan)
            open_ = claims.least_margins(*sample.known) > 0
            return np.where(open_, _bets(sample, claims).lambdas[:, 0], np.nan)

        return np.array(list(map(of, self.samples)))

    def at_higher_rates(self, sample: SampleRound, claims: Assertions) -> AtHigherRates:
        """With all rates multiplied by a factor, so are the best bet and each log E(λ)."""
        bets = _bets(sample, claims)
        lost = bets.lambdas * sample.cut_from(claims)[:, None]
        logs = bets.log_e_values(sample.differences) - lost
        return lambda rows, growth: mixed(growth[:, None] * logs[rows])
