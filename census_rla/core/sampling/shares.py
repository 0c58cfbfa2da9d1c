"""Whole numbers split in proportion, and samples split over strata."""

import numpy as np

from census_rla.core.arrays import Floats, Ints


def whole_shares(weights: Floats | Ints, total: int) -> Ints:
    """Split a whole number in proportion to the weights, by largest remainders."""
    exact = total * (weights / weights.sum()) if weights.sum() else weights * 0.0
    counts = np.floor(exact).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts


def spread_over_strata(listed: Ints, weights: Floats | Ints, total: int) -> Ints:
    """Split a sample over strata by weight: none above its size, and two each where that can be.

    Two units are the fewest that give a standard error.
    """
    least = np.minimum(listed, 2)
    if total < least.sum():
        return whole_shares(least, total)
    weights = weights + 1e-12 * listed
    # Bisect for the log of the factor that turns the weights into sizes.
    low = -60.0
    high = 60.0
    for _ in range(80):
        middle = (low + high) / 2
        if np.clip(np.exp(middle) * weights, least, listed).sum() < total:
            low = middle
        else:
            high = middle
    exact = np.clip(np.exp(low) * weights, least, listed)
    sizes = np.floor(exact).astype(np.int64)
    order = np.argsort(np.where(sizes < listed, sizes - exact, 1), kind="stable")
    sizes[order[: min(total, listed.sum()) - sizes.sum()]] += 1
    return np.asarray(sizes)
