"""The one-shot test, for stratified and cluster samples: an e-value for each round.

References
----------
Brändén and Jonasson (2012), for the selections that it covers. Ville (1939), for the rounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from census_rla.core.arrays import Floats

GAMMA = 0.99
# The mixture: each bet as a fraction of λ₀, and its share.
FRACTIONS = np.array([1, 1 / 2, 1 / 4, 1 / 8])
SHARES = np.array([0.9, 0.05, 0.03, 0.02])


@dataclass(frozen=True)
class Round:
    """One round, as one claim sees it.

    Attributes
    ----------
    M
        The margin, less the overstatements of the units that are known for certain.
    b, pi, count
        Of each kind of unit that is left to chance: the most that it can overstate the margin by,
        its inclusion probability, and how many there are.
    e, sampled_pi, sampled_count
        The same for the sampled ones, with the overstatement that was seen.
    cut
        What capping took off those overstatements, each divided by its inclusion probability.
    """

    M: float
    b: Floats
    pi: Floats
    count: Floats
    e: Floats
    sampled_pi: Floats
    sampled_count: Floats
    cut: float = 0.0


def log_e_value(lam: float, one: Round) -> float:
    """Return log E(λ) for the bet λ > 0. Proof: "The one-shot test".

    Examples
    --------
    >>> b, pi, count = np.array([0.75, 1.0]), np.array([0.5, 0.6]), np.array([60, 40])
    >>> one = Round(5, b, pi, count, np.array([0.25, 0.5]), pi, np.ones(2))
    >>> round(log_e_value(0.3, one), 6), round(log_e_value(0.6, one), 6)
    (1.049799, 1.710178)
    """
    X = np.sum(one.count * np.maximum(0, one.b - GAMMA * one.pi / lam))
    z = 1 - np.minimum(GAMMA, lam * one.e / one.sampled_pi)
    return float(lam * (one.M - X - one.cut) + np.sum(one.sampled_count * np.log(z)))


def log_mixture(lam_0: float, one: Round) -> float:
    """Return log E for E = Σ share · E(fraction · λ₀). Proof: "The one-shot test"."""
    logs = [log_e_value(fraction * lam_0, one) for fraction in FRACTIONS]
    return float(np.logaddexp.reduce(logs + np.log(SHARES)))


def log_factor(lam_0: float, one: Round, *, first: bool) -> float:
    """Return log Eⱼ, what a round multiplies the evidence by. Proof: "Rounds"."""
    if one.M - one.cut > np.sum(one.count * one.b):  # the bounds cannot use the margin up
        return math.inf
    without_errors = replace(one, e=0 * one.e, cut=0.0)
    if one.M <= 0 or not (first or log_mixture(lam_0, without_errors) > 0):
        return 0.0
    found = log_mixture(lam_0, one)
    return found if one.M - one.cut > 0 else min(found, 0.0)


def log_evidence(log_factors: Sequence[float]) -> float:
    """Return the log of the largest of 1, E₁, E₁E₂, … Proof: "Rounds"."""
    return float(np.cumsum(log_factors).max(initial=0))
