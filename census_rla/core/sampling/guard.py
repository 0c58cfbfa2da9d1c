"""Tests of whether a sample can be a simple random one.

Every p-value here is valid at any size: none leans on a large-sample approximation.
"""

import math

import numpy as np
from scipy.special import chdtrc, chdtri, gammaln, logsumexp

from census_rla.core.arrays import Floats, Ints

WARN_BELOW = 1e-3
REFUSE_BELOW = 1e-9


def _hypergeometric_tails(total: int, marked: int, drawn: int, seen: int) -> tuple[float, float]:
    """Return the chances of landing at least, and at most, as far from the mean as ``seen``."""
    mean = drawn * marked / total
    window = int(40 * math.sqrt(mean) + 300)
    low = max(0, drawn + marked - total, int(mean) - window)
    values = np.arange(low, min(marked, drawn, int(mean) + window) + 1, dtype=float)
    below = values[:-1]
    steps = (marked - below) * (drawn - below) / (below + 1) / (total - marked - drawn + below + 1)
    log_mass = np.concatenate([[0.0], np.cumsum(np.log(steps))])
    mass = np.exp(log_mass - log_mass.max())
    distance = np.abs(values - mean) - abs(seen - mean)
    far = mass[distance > -1e-9].sum()
    near = mass[distance < 1e-9].sum()
    return max(float(far / mass.sum()), 1e-300), min(float(near / mass.sum()), 1.0)


def spread(listed: Ints, drawn: Ints) -> tuple[float, float]:
    """Return p-values for a sample being too uneven, and too even, over the groups.

    Given the groups before it, each group's count is hypergeometric. Its exact tail becomes a
    χ² score, and the scores add up to Pearson's statistic when the groups are large.
    """
    total = int(listed.sum())
    sample = int(drawn.sum())
    tails = []
    for group in np.argsort(listed, kind="stable")[:-1]:
        if listed[group]:
            tails.append(
                _hypergeometric_tails(total, int(listed[group]), sample, int(drawn[group]))
            )
        total -= int(listed[group])
        sample -= int(drawn[group])
    if not tails:
        return 1.0, 1.0
    far, near = np.minimum(np.array(tails).T, 1.0)
    uneven = chdtrc(len(tails), chdtri(1, far).sum())
    return float(uneven), float(chdtrc(2 * len(tails), -2 * np.log(near).sum()))


def clumping(
    stratum_listed: Ints, stratum_drawn: Ints, stratum: Ints, listed: Ints, drawn: Ints
) -> float:
    """Return a p-value for the sample falling into too few groups within its strata.

    ``stratum``, ``listed`` and ``drawn`` describe the groups that were hit at least once. The
    p-value is the reciprocal of a likelihood ratio: Dirichlet-multinomial samples of several
    concentrations against the multivariate hypergeometric one.
    """
    if not len(drawn):
        return 1.0
    sampled = stratum_drawn > 0
    total = stratum_listed[sampled]
    sample = stratum_drawn[sampled]
    null = _rising(listed - drawn + 1.0, drawn) - _rising(total - sample + 1.0, sample)
    rate = stratum_drawn[stratum] / stratum_listed[stratum]
    ratios = [
        _rising(strength * rate * listed, drawn) - _rising(strength * sample, sample) - null
        for strength in 4.0 ** np.arange(-3, 4)
    ]
    return math.exp(-max(float(logsumexp(ratios)) - math.log(len(ratios)), 0.0))


def _rising(start: Floats, steps: Ints) -> float:
    """Return the log of a product of rising factorials."""
    return float((gammaln(start + steps) - gammaln(start)).sum())


def poisson_count(expected: float, seen: int) -> float:
    """Return Chernoff's two-sided bound on a Poisson sample's size being this far off."""
    if expected == 0:
        return float(seen == 0)
    exponent = expected - seen + (seen * math.log(seen / expected) if seen else 0.0)
    return min(1.0, 2 * math.exp(-exponent))
