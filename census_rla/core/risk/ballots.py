"""The assorters of ALPHA, ALPHA-batch and Batchcomp, for ``sequential.log_supermartingale``.

Each function takes one claim, or several with a row each.

References
----------
Stark (2020), SHANGRLA. Stark (2023), ALPHA. Karov and Naor (2023), Batchcomp.
"""

import numpy as np

from census_rla.core.arrays import Floats, Ints


def assorter(w: Floats) -> Floats:
    """Return a = ½ + w / (2 |min w|) for each kind of ballot. Proof: "Elections".

    Examples
    --------
    >>> assorter(np.array([1.0, -1.0, 0.0])).tolist()
    [1.0, 0.0, 0.5]
    """
    least = -w.min(axis=-1, keepdims=True)
    # A claim without a negative weight cannot fail, and any scale serves it.
    return np.asarray(0.5 + w / (2 * np.where(least > 0, least, 1.0)))


def batch_means(a: Floats, counts: Ints, sizes: Ints) -> Floats:
    """Return ALPHA's A: each batch's sum of a, over its reported size. Proof: "Elections"."""
    return np.asarray(a @ counts.T / sizes)


def batchcomp(difference: Floats | float, m: Floats, best: Floats) -> Floats:
    """Return Batchcomp's A = ½ + (m + difference) / (2 (best − m)). Proof: "Elections".

    ``difference`` is a batch's counted mean of a less its reported one, ``m`` the reported mean of
    all ballots less ½, and ``best`` the highest reported mean of a batch. A difference of 0 gives
    η, and one of δ gives U.
    """
    return np.asarray((best + difference) / (2 * (best - m)))
