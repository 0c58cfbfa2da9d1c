"""One round's evidence for the claims of the joint district test."""

import math
from typing import TYPE_CHECKING

import numpy as np

from census_rla.census.evidence.evidence import Grown
from census_rla.core.arrays import Floats
from census_rla.core.risk import joint, one_shot
from census_rla.core.risk.fast.cushion import Lowered
from census_rla.core.risk.fast.joint import ENOUGH, JointBets, mean_over_q
from census_rla.core.risk.joint import FALL, QS
from census_rla.core.seats.jointly import JointAssertions

if TYPE_CHECKING:
    from census_rla.census.evidence.one_shot import OneShotSample


def _bets(sample: "OneShotSample", claims: JointAssertions) -> JointBets:
    return sample.sampling.joint_bets(claims, np.array(sample.known), np.array(sample.possible))


def _allowed(sample: "OneShotSample", claims: JointAssertions, found: Floats, K: Floats) -> Floats:
    """An empty round earns only what is certain, and what the census does not bear out nothing."""
    if sample.empty:
        found = np.where(found == np.inf, found, 0.0)
    borne_out = claims.least_margins(sample.census.populations) > K * claims.largest_weight
    return np.where(borne_out, found, np.minimum(found, 0))


def factor(sample: "OneShotSample", claims: JointAssertions) -> Lowered:
    """Return this round's log E, given the people to take off the margins."""
    logs = _bets(sample, claims).log_e_values(sample.differences, np.array(sample.cut))
    return lambda rows, K: _allowed(sample, claims[rows], mean_over_q(logs(rows, K)), K)


def factor_by_formula(sample: "OneShotSample", claim: JointAssertions, people: float) -> float:
    """Return the same for a single claim, by ``joint.log_factor``."""
    units = sample.sampling.units
    errors = sample.differences

    def f(district: int, direction: int, mu: float) -> float:
        own = units.district == district
        seen = errors.district == district
        b = (units.fall if direction == FALL else units.rise)[own]
        e = (errors.largest if direction == FALL else -errors.smallest)[seen]
        listed = b, units.probability[own], units.count[own]
        drawn = e, errors.probability[seen], errors.count[seen]
        return one_shot.log_e_value(mu, one_shot.Round(0.0, *listed, *drawn))

    bets = _bets(sample, claim)
    chosen = [(part.q, part.lam[0]) for part, used in zip(bets.parts, bets.chosen[:, 0]) if used]
    side = joint.Side(*(column[0].item() for column in claim.sides))
    seen = joint.Seen(np.array(sample.known), np.array(sample.possible), np.array(sample.cut), f)
    found = joint.log_factor(claim.house, side, seen, chosen, people)
    return float(_allowed(sample, claim, np.array([found]), np.array([people]))[0])


def lower_bound(sample: "OneShotSample", claims: JointAssertions) -> Floats:
    """Return at most the log evidence, from q = 1 alone where that is sure to be chosen."""
    known, possible = np.array(sample.known), np.array(sample.possible)
    bets = JointBets(sample.sampling.test, claims.house, claims.sides, known, possible, QS[:1])
    nobody = np.zeros(len(claims))
    logs = bets.log_e_values(sample.differences, np.array(sample.cut))
    found = mean_over_q(logs(np.arange(len(claims)), nobody)) - math.log(len(QS))
    return _allowed(sample, claims, np.where(bets.expected[0] >= ENOUGH, found, 0), nobody)


def without_errors(sample: "OneShotSample", claims: JointAssertions) -> Grown:
    """Return about the log E of a sample that agrees, given a factor on all its rates."""
    known = np.array([sample.census.in_frame] * 2)
    possible = known + np.array(sample.possible) - np.array(sample.known)
    bets = sample.sampling.joint_bets(claims, known, possible)
    return _grown(bets.log_e_values(None, 0 * known), len(claims))


def as_seen(sample: "OneShotSample", claims: JointAssertions) -> Grown:
    """Return the same if the errors of this sample recur."""
    bets = _bets(sample, claims)
    return _grown(bets.log_e_values(sample.differences, np.array(sample.cut)), len(claims))


def _grown(log_e_values: Lowered, count: int) -> Grown:
    logs = log_e_values(np.arange(count), np.zeros(count))
    return lambda rows, growth: mean_over_q(growth[:, None] * logs[:, rows])
