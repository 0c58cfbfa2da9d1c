"""Close bounds on ``sequential.log_evidence``, for simulations. Units are as in ``runs``."""

import numpy as np

from census_rla.core.arrays import Floats, Ints
from census_rla.core.risk.sequential import EPSILON

_SMALL = 0.01


def bracket(
    total: int, margins: Floats, before: Ints, errors: Floats, delta: float
) -> tuple[Floats, Floats]:
    """Return at most and at least the log of the largest T. Proof: "Brackets".

    The last axis of ``errors`` runs over a sample's discrepancies, and ``before`` is the draws
    before each. Both end in padding: no error, and all the draws, of which there are under N/2.
    """
    drawn = before[..., -1]
    H = np.cumsum(np.append(0, 1 / (total - np.arange(drawn.max() + 1))))
    spent = np.cumsum(errors, axis=-1)
    least = (margins - spent.max(axis=-1).clip(0)) / total
    most = (margins - spent.min(axis=-1).clip(max=0)) / (total - drawn)
    sizes = np.abs(errors)
    largest = sizes.max(axis=-1)
    usable = (_SMALL * least > delta) & (most < _SMALL) & (largest < 1 - _SMALL)
    usable &= delta >= 2 * EPSILON
    with np.errstate(divide="ignore", invalid="ignore"):  # only where it is not usable
        steps = np.log1p(-errors) + errors * H[before + 1]
        path = (margins[..., None] - spent + errors) * H[before] + np.cumsum(steps, axis=-1) - steps
        peak = path.max(axis=-1).clip(0)
        of_delta = 2 * delta * (drawn + sizes.sum(axis=-1) / (least * (1 - largest)))
        low, high = peak - of_delta, peak + of_delta + 0.51 * drawn * most**2
    return np.where(usable, low, 0), np.where(usable, high, np.inf)
