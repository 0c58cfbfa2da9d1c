"""The joint district test: each district's seat against all its rivals' cells at once."""

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, cast

import numpy as np

from census_rla.base.findings import Finding, refusal
from census_rla.census.evidence.one_shot import SampleRound
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.evidence.rounds import AtHigherRates, Rounds
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk import joint, one_shot
from census_rla.core.risk.fast.cushion import AtReducedMargins
from census_rla.core.risk.fast.joint import ENOUGH, JointBets, mean_over_q
from census_rla.core.risk.joint import FALL, QS
from census_rla.core.seats import rule_for
from census_rla.core.seats.divisor import DivisorRule
from census_rla.core.seats.jointly import JointAssertions, Jointly
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import Allocation, SeatClaims


class Joint(Rounds):
    """Its claims are two *sides* for each district: it keeps a seat, and it gains none."""

    name = "joint district test"
    method = f"sets a district against all its rivals at once, and {Rounds.method}"
    proofs = ("The one-shot test", "The joint district test")
    slow = True

    @classmethod
    def require_fit(cls, law: SeatLaw) -> None:
        if not isinstance(rule_for(law), DivisorRule):
            raise refusal("joint-needs-divisors", method=law.method)

    @classmethod
    def deciding(cls, allocation: Allocation) -> Allocation:
        cls.require_fit(allocation.rule.law)
        return Jointly(allocation.rule.law).of(allocation)

    @classmethod
    def assumptions(cls) -> list[Finding]:
        return [Finding("districts-tested-jointly")]

    @classmethod
    def sides(cls, claims: SeatClaims) -> dict[str, Any]:
        return cast(Jointly, claims.allocation.rule).rivals(claims)

    def by_pairs(self) -> Pairwise:
        return Pairwise(self.census, self.samples, self.rows)

    def factor_by_formula(self, sample: SampleRound, claim: Assertions, people: float) -> float:
        units, errors = sample.sampling.units, sample.differences
        units_of = cache(lambda district: np.flatnonzero(units.district == district))

        def f(district: int, direction: int, mu: float) -> float:
            own, seen = units_of(district), errors.district == district
            b = (units.fall if direction == FALL else units.rise)[own]
            e = (errors.largest if direction == FALL else -errors.smallest)[seen]
            listed = b, units.probability[own], units.count[own]
            drawn = e, errors.probability[seen], errors.count[seen]
            return one_shot.log_e_value(mu, one_shot.Round(0.0, *listed, *drawn))

        claim = cast(JointAssertions, claim)
        bets = _bets(sample, claim)
        chosen = [(part.q, part.lam[0]) for part, on in zip(bets.parts, bets.chosen[:, 0]) if on]
        side = joint.Side(*(column[0].item() for column in claim.sides))
        known, possible, cut = map(np.array, (sample.known, sample.possible, sample.cut))
        seen = joint.Seen(known, possible, cut, f)
        found = joint.log_factor(claim.house, side, seen, chosen, people)
        return float(self._allowed(sample, claim, np.array([found]), np.array([people]))[0])

    def factor(self, sample: SampleRound, claims: Assertions) -> AtReducedMargins:
        logs = _log_e_values(sample, claims)
        return lambda rows, K: self._allowed(sample, claims[rows], mean_over_q(logs(rows, K)), K)

    def at_higher_rates(self, sample: SampleRound, claims: Assertions) -> AtHigherRates:
        logs = _log_e_values(sample, claims)(np.arange(len(claims)), np.zeros(len(claims)))
        return lambda rows, growth: mean_over_q(growth[:, None] * logs[:, rows])

    def _allowed(self, sample: SampleRound, claims: Assertions, found: Floats, K: Floats) -> Floats:
        """An empty round earns only what is certain, and what the census does not bear out none."""
        if sample.empty:
            found = np.where(found == np.inf, found, 0.0)
        borne_out = claims.least_margins(self.census.populations) > K * claims.largest_weight
        return np.where(borne_out, found, np.minimum(found, 0))

    def lower_bound(self, claims: Assertions) -> Floats:
        """Return at most the log evidence, from q = 1 in round 1. Proof: "Lower bounds"."""
        first, nobody = self.samples[0], np.zeros(len(claims))
        bets = _bets(first, claims, QS[:1])
        logs = bets.log_e_values(first.differences, np.array(first.cut))
        found = mean_over_q(logs(np.arange(len(claims)), nobody)) - math.log(len(QS))
        return self._allowed(first, claims, np.where(bets.expected[0] >= ENOUGH, found, 0), nobody)

    def confirms_wide(self, claims: Assertions) -> Bools:
        confirmed = self.census.within_limit(self.lower_bound(claims))
        confirmed[~confirmed] = self.confirms(claims[~confirmed])
        return confirmed


def _bets(sample: SampleRound, claims: Assertions, qs: Sequence[int] = QS) -> JointBets:
    claims = cast(JointAssertions, claims)
    populations = np.array(sample.known), np.array(sample.possible)
    return JointBets(sample.sampling.test, claims.house, claims.sides, *populations, qs)


def _log_e_values(sample: SampleRound, claims: Assertions) -> AtReducedMargins:
    """Return log E_q by q, side and fraction. Of many sides, a block's bets are made as needed."""
    seen = sample.differences, np.array(sample.cut)
    if not len(claims):
        return lambda rows, K: np.zeros((len(QS), 0, len(one_shot.FRACTIONS)))
    if len(cast(JointAssertions, claims).in_blocks()) == 1:
        place = partial(_bets, sample, claims)
        return sample.sampling.kept(claims, np.array(sample.known), place).log_e_values(*seen)

    def block_by_block(rows: Ints, K: Floats) -> Floats:
        sides = cast(JointAssertions, claims[rows])
        found = (
            _bets(sample, sides[block]).log_e_values(*seen)(np.arange(len(block)), K[block])
            for block in sides.in_blocks()
        )
        return np.concatenate(list(found), axis=1)

    return block_by_block
