"""Refutation: the one-shot test on the reverse of each claim that the seats need.

References
----------
Ville (1939). The weighted mean of e-values is an e-value, however they depend on each other.
"""

import math

import numpy as np

from census_rla.core.arrays import Floats
from census_rla.core.risk.one_shot import Round, log_e_value

# m: the reversed claim's true margins that the bets are tuned for, as shares of the claim's size.
HYPOTHESES = np.array([0.01, 0.02, 0.04, 0.08])


def rank_weights(margins: Floats, sizes: Floats) -> Floats:
    """Return each claim's v: in proportion to 1/rank, narrowest first. Proof: "Refutation".

    Examples
    --------
    >>> (11 * rank_weights(np.array([30.0, 10, 5]), np.array([100.0, 200, 50]))).round(9).tolist()
    [2.0, 6.0, 3.0]
    """
    rank = np.empty(len(margins))
    rank[np.argsort(margins / np.maximum(sizes, 1e-9), kind="stable")] = 1 + np.arange(len(rank))
    return np.asarray((1 / rank) / np.sum(1 / rank))


def log_factor(lambdas: Floats, reversed_claim: Round) -> float:
    """Return the log of the plain mean of E(λₘ) in one round. Proof: "Refutation".

    Examples
    --------
    >>> pi, e = np.full(3, 0.1), np.array([-10.0, -20, -30])
    >>> one = Round(-100, np.full(3, 40.0), pi, np.full(3, 10), e, pi, np.ones(3))
    >>> round(log_factor(np.array([0.002]), one), 6)
    0.788797
    """
    one = reversed_claim
    if one.M - one.cut > np.sum(one.count * one.b):  # the bounds cannot use the margin up
        return math.inf
    logs = [log_e_value(lam, one) for lam in lambdas]
    return float(np.logaddexp.reduce(logs) - math.log(len(logs)))


def log_evidence(v: Floats, log_factors: Floats) -> float:
    """Return the log of the largest Σ v·E after any round, or 0. Proof: "Refutation".

    ``log_factors`` has a row for each round and a column for each claim.
    """
    log_E = np.cumsum(log_factors, axis=0)
    return float(np.logaddexp.reduce(np.log(v) + log_E, axis=1).max(initial=0))
