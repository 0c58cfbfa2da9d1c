"""The sequential test, for a simple random sample: ALPHA's test supermartingale.

References
----------
Stark (2023), ALPHA. Karov and Naor (2023), the census audit.
"""

import math

import numpy as np

from census_rla.core.arrays import Floats

EPSILON = 1e-12
# A sum must pass its bound by this share before a claim counts as certain, so that rounding
# cannot turn an exact tie into risk 0.
SAFETY = 1e-9


def log_supermartingale(
    A: Floats, size: Floats, N: int, eta_0: float, U_0: float, *, adaptive: bool = False
) -> Floats:
    """Return log T after each draw. Proof: "The test supermartingale".

    Parameters
    ----------
    A
        The assorter's value on each draw, in order: at least 0. A false claim has mean A ≤ ½.
    size, N
        The households or ballots in each draw, and in the whole population.
    eta_0, U_0
        The first guess of the mean of A, and a number above it.
    adaptive
        Whether the guess follows the reported mean of what is left.
    """
    earlier = np.cumsum(A * size) - A * size
    left = N - (np.cumsum(size) - size)
    mu = (N / 2 - earlier) / left
    guess = (N * eta_0 - earlier) / left if adaptive else eta_0
    eta = np.maximum(guess, mu + EPSILON)
    U = np.maximum.accumulate(np.maximum(U_0, eta + EPSILON))
    bet = (eta - mu) / (U - mu)
    ratio = np.divide(A, mu, out=np.ones(len(A)), where=mu > SAFETY)
    log_T = np.cumsum(np.log1p((ratio - 1) * bet))
    return np.where(earlier + A * size > N / 2 * (1 + SAFETY), math.inf, log_T)


def log_evidence(M: float, Z: float, N: int, e: Floats, delta: float) -> float:
    """Return the log of the largest T so far. Proof: "The sequential test".

    Parameters
    ----------
    M, Z, N
        The margin, the most that any household can overstate it by, and the households.
    e
        The overstatement of each household drawn, in order.
    delta
        δ, which keeps the bet below 1.

    Examples
    --------
    >>> e = np.zeros(20)
    >>> e[[4, 11]] = 0.25, 0.5
    >>> round(math.exp(-log_evidence(5, 2, 100, e, 1e-10)), 7)
    0.8591401
    """
    if M <= 0:
        return 0.0
    if len(e) == N:
        return math.inf if math.fsum(e) < M else 0.0
    A = (Z - e) / (2 * (Z - M / N))
    eta_0 = Z / (2 * (Z - M / N))
    log_T = log_supermartingale(A, np.ones(len(e)), N, eta_0, eta_0 * (1 + delta))
    return float(log_T.max(initial=0))
