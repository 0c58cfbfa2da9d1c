"""``core.risk.cushion`` for many claims, in a few tests each."""

import math
from collections.abc import Callable

import numpy as np

from census_rla.core.arrays import Floats, Ints, risk_from

# The log evidence of these rows of claims, with so many people taken off each margin.
AtReducedMargins = Callable[[Ints, Floats], Floats]


def cushions(evidence: AtReducedMargins, start: Floats, people: Floats, alpha: float) -> Floats:
    """Return each claim's largest K below ``people`` that passes, and NaN where 0 does not.

    ``start`` is the evidence at K = 0. Evidence falls as K rises, and nearly in a straight line,
    so secant steps reach the answer in a few tests. A bracket keeps them exact.
    """
    goal = -math.log(alpha)
    confirmed = risk_from(start) <= alpha
    passes = np.zeros(len(start))
    fails = np.where(confirmed, np.maximum(np.ceil(people), 1), 1)
    # The last two points with finite, positive evidence. At first, the whole margin has none.
    older = np.column_stack([fails, np.zeros(len(start))])
    newer = np.column_stack([passes, start])
    slow_steps = np.zeros(len(start), dtype=np.int64)
    while (fails - passes > 1).any():
        rows = np.flatnonzero(fails - passes > 1)
        low = passes[rows]
        high = fails[rows]
        with np.errstate(all="ignore"):
            run, rise = (older[rows] - newer[rows]).T
            secant = newer[rows, 0] + (goal - newer[rows, 1]) * run / rise
        usable = (secant >= low) & (secant <= high) & (slow_steps[rows] < 4)
        guess = np.clip(np.floor(np.where(usable, secant, (low + high) / 2)), low + 1, high - 1)
        found = evidence(rows, guess)
        passed = risk_from(found) <= alpha
        passes[rows] = np.where(passed, guess, low)
        fails[rows] = np.where(passed, high, guess)
        halved = ~usable | (2 * (fails[rows] - passes[rows]) <= high - low)
        slow_steps[rows] = np.where(halved, 0, slow_steps[rows] + 1)
        telling = np.isfinite(found) & (found > 0)
        older[rows[telling]] = newer[rows[telling]]
        newer[rows[telling]] = np.column_stack([guess, found])[telling]
    return np.where(confirmed, passes, np.nan)
