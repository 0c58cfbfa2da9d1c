"""Array types that the mathematics shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def totals(groups: Ints, values: Floats | Ints | Bools, size: int) -> Floats:
    """Sum ``values`` within each of ``size`` groups."""
    return np.bincount(groups, weights=values, minlength=size).astype(np.float64)


def risk_from(log_evidence: Floats) -> Floats:
    """Turn log evidence, which is log(1/risk), into a risk. Only infinite evidence gives 0."""
    return np.where(np.isposinf(log_evidence), 0.0, np.exp(-np.clip(log_evidence, 0.0, 690.0)))


def packed(first: Ints, second: Ints, third: Ints) -> Ints:
    """Join three keys, the last two below 2¹⁶, into one: NumPy groups that many times faster."""
    return (first * 2**16 + second) * 2**16 + third
