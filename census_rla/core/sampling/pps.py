"""Sampling with probability proportional to size (PPS).

``tests/core/test_pps.py`` holds the probabilities to R's, and the pivotal draws to their exact law.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from census_rla.core.arrays import Floats, Ints, totals

_WORD = 2**64


def pps_probabilities(
    measure: Floats, sizes: Ints | int, stratum: Ints | None = None, count: Floats | float = 1.0
) -> Floats:
    """Return π = n·m / Σm within strata. Units that reach 1 are certain, and the rest are rescaled.

    ``sizes`` is n, by ``stratum`` if there are several. A row stands for ``count`` alike units.

    Examples
    --------
    >>> pps_probabilities(np.array([10.0, 20, 30, 40, 300]), 2).tolist()
    [0.1, 0.2, 0.3, 0.4, 1.0]
    """

    def within(values: Floats) -> Floats:
        """Return, for each row, the sum over its stratum."""
        if stratum is None:
            return np.asarray(values.sum())
        return totals(stratum, values, np.size(sizes))[stratum]

    wanted = sizes if stratum is None else np.asarray(sizes)[stratum]
    certain = np.zeros(len(measure), dtype=bool)
    while True:
        left = wanted - within(certain * count)
        mass = within(measure * count * ~certain)
        # Fractional measures can leave a product that is exactly the mass a rounding error short.
        reached = ~certain & (measure > 0) & (left * measure >= mass * (1 - 1e-13))
        if not reached.any():
            return np.where(certain, 1.0, left * measure / np.where(mass > 0, mass, 1))
        certain |= reached


def pivotal(weights: Sequence[int], whole: int, stream: Iterator[int]) -> list[int]:
    """Draw by ordered pivotal sampling, in integers alone. A unit's π is its weight / ``whole``.

    The weights lie strictly between 0 and ``whole``, and add up to a multiple of it. Each meeting
    of two units takes one number from ``stream``, which is uniform below 2⁶⁴.
    """
    selected = []
    carried = -1
    held = 0
    for unit, weight in enumerate(weights):
        if not held:
            carried = unit
            held = weight
        elif held + weight < whole:
            held += weight
            if next(stream) * held >= (held - weight) * _WORD:
                carried = unit
        else:
            if next(stream) * (2 * whole - held - weight) < (whole - weight) * _WORD:
                selected.append(carried)
                carried = unit
            else:
                selected.append(unit)
            held += weight - whole
    return selected


def pivotal_sample(measure: Floats, size: int, stream: Iterator[int]) -> Ints:
    """Return, in order, ``size`` units of one stratum drawn by ordered pivotal PPS."""
    probability = pps_probabilities(measure, size)
    certain = np.flatnonzero(probability == 1)
    open_ = np.flatnonzero((probability > 0) & (probability < 1))
    # A double is a fraction over a power of 2, so the largest such power makes every measure whole.
    ratios = [value.as_integer_ratio() for value in measure[open_].tolist()]
    scale = max((denominator for _, denominator in ratios), default=1)
    wholes = [numerator * (scale // denominator) for numerator, denominator in ratios]
    drawn = pivotal([(size - len(certain)) * m for m in wholes], sum(wholes), stream)
    return np.sort(np.concatenate([certain, open_[drawn]]))
