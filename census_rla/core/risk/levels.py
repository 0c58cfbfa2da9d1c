"""The cap around the median area: which levels of undercount are possible, and the risk over all.

A level is an undercount u, as a whole percentage.

References
----------
Berger and Boos (1994), for a p-value that is maximised over a confidence set.
"""

import math
from collections.abc import Sequence

import numpy as np

from census_rla.core.arrays import Floats

LEVELS = range(-10, 51, 2)
STAKES = np.array([0.1, 0.2, 0.4, 0.8])
# The shares of the risk limit that go to the test at a level, and to ruling the other levels out.
FOR_THE_TEST = 0.95
FOR_THE_LEVEL = 0.05


def above(low: Floats, G: Floats, k: int) -> int:
    """Count the areas that are surely above an undercount of k%. Proof: "The median centre"."""
    return int(np.sum(low * (100 - k) > 100 * G))


def not_above(high: Floats, G: Floats, k: int) -> int:
    """Count the areas whose figure is surely not above it. Proof: "The median centre"."""
    return int(np.sum(high * (100 - k) <= 100 * G))


def log_f(n: int, counts: Sequence[int]) -> float:
    """Return log F of a level, from n voting areas. Proof: "The median centre".

    ``counts`` is A₊ and A₋, less the one that the top or the bottom level lacks.

    Examples
    --------
    >>> round(math.exp(log_f(40, [30, 4])), 6), round(math.exp(log_f(40, [35, 2])), 3)
    (22.825467, 35694.544)
    """
    terms = [A * np.log1p(STAKES) + (n - A) * np.log1p(-STAKES) for A in counts]
    return float(np.logaddexp.reduce(np.ravel(terms), initial=-math.inf) - math.log(8))


def log_f_by_level(low: Floats, high: Floats, G: Floats) -> dict[int, float]:
    """Return every log F, from the voting areas' intervals. Proof: "The median centre"."""
    found = {}
    for u in LEVELS:
        plus = [above(low, G, u + 1)] if u != LEVELS[-1] else []
        minus = [not_above(high, G, u - 1)] if u != LEVELS[0] else []
        found[u] = log_f(len(G), plus + minus)
    return found


def sample_level(low: Floats, G: Floats) -> int:
    """Return the least level with A₊ ≤ n/2, or 0 without a vote. Proof: "The median centre"."""
    fitting = (u for u in LEVELS if 2 * above(low, G, u + 1) <= len(G))
    return next(fitting, LEVELS[-1]) if len(G) else 0


def log_evidence_at(log_evidence: Floats, log_F: float) -> Floats:
    """Return −log min(1, r / 0.95, 1 / (0.05 F)) for one level. Proof: "The median centre".

    The evidence over all levels is the least of these.
    """
    ruled_out = max(math.log(FOR_THE_LEVEL) + log_F, 0)
    return np.asarray(np.maximum(math.log(FOR_THE_TEST) + log_evidence, ruled_out))
