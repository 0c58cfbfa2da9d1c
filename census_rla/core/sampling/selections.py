"""Samples with given inclusion probabilities, for simulations: they use NumPy's generator.

Each function returns the indexes of the units drawn. All but Poisson's need probabilities that
add up to a whole number.
"""

import numpy as np

from census_rla.core.arrays import Floats, Ints

_ROUNDING = 1e-9


def simple(rng: np.random.Generator, probability: Floats) -> Ints:
    """Draw a simple random sample, for equal probabilities."""
    return rng.choice(len(probability), round(float(probability.sum())), replace=False)


def poisson(rng: np.random.Generator, probability: Floats) -> Ints:
    """Draw each unit on its own."""
    return np.flatnonzero(rng.random(len(probability)) < probability)


def systematic(rng: np.random.Generator, probability: Floats) -> Ints:
    """Step through the list from a random start."""
    points = rng.random() + np.arange(round(float(probability.sum())))
    return np.searchsorted(np.cumsum(probability), points, side="right").clip(
        max=len(probability) - 1
    )


def sampford(rng: np.random.Generator, probability: Floats) -> Ints:
    """Draw one unit by size and the rest by Poisson sampling, until they make a sample."""
    certain = np.flatnonzero(probability >= 1)
    chance = np.where(probability < 1, probability, 0)
    size = round(float(chance.sum()))
    while size:
        first = rng.choice(len(chance), p=chance / chance.sum())
        rest = poisson(rng, chance)
        if len(rest) == size - 1 and first not in rest:
            return np.concatenate([certain, [first], rest])
    return certain


def ordered_pivotal(rng: np.random.Generator, probability: Floats) -> Ints:
    """Draw by ordered pivotal sampling, a whole unit of probability at a time.

    The law is that of ``pps.pivotal``, at a cost that follows the sample: each step picks the unit
    that would be carried through the next stretch, and settles it against the one on its border.
    """
    certain = np.flatnonzero(probability >= 1)
    open_ = np.flatnonzero((probability > 0) & (probability < 1))
    ends = np.cumsum(probability[open_])
    steps = np.arange(round(float(ends[-1])) if len(ends) else 0)
    borders = np.searchsorted(ends, steps + 1 - _ROUNDING).clip(max=len(ends) - 1)
    weight = probability[open_[borders]]
    held = ends[borders] - weight - steps
    within = np.searchsorted(ends, steps + rng.random(len(steps)) * held, side="right")
    wins = rng.random(len(steps)) * (2 - held - weight) < 1 - weight
    drawn = []
    carried = -1
    before = -1
    for border, unit, won in zip(borders.tolist(), within.tolist(), wins.tolist()):
        unit = carried if unit <= before else min(unit, border - 1)
        drawn.append(unit if won else border)
        carried = border if won else unit
        before = border
    return np.concatenate([certain, open_[np.array(drawn, dtype=np.int64)]])
