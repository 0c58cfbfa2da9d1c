"""The sequential test of Karov and Naor: ALPHA's martingale, for sampling without replacement.

Assumptions: every assorter value A is non-negative, and each draw is uniform over what is left
(for batches, in proportion to size). Claim: if the mean of A is at most ½, the chance that T ever
reaches 1/α is at most α. ``tests/core/test_sequential.py`` compares both forms below with a plain
loop; ``tests/census/evidence/test_validity.py`` and ``tests/elections/test_election_validity.py``
check the claim.
"""

import numpy as np

from census_rla.base.settings import DELTA
from census_rla.core.arrays import Bools, Floats, Ints

EPSILON = 1e-12
# A sum must pass its bound by this share before a claim counts as certain, so that rounding
# cannot turn an exact tie into risk 0.
_SAFETY = 1e-9
# Two-point quadrature over a run in which the terms vary by this share is exact to about 1e-9.
_SMOOTH = 0.02
_PIECES = 16


def log_factor(mean: Floats, excess: Floats, lead: Floats, room: Floats, eps: Floats) -> Floats:
    """Return log(1 + (A/μ − 1)(η − μ)/(U − μ)), and 0 where μ is not positive.

    The arguments are μ, A − μ, η − μ and U − μ, the last two before ε keeps them apart.
    """
    lead = np.maximum(lead, eps)
    bet = lead / np.maximum(room, lead + eps)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.log1p(bet * np.maximum(excess / mean, -1.0))
    return np.where(mean > _SAFETY, factor, 0.0)


class RunningTest:
    """The test of several assertions at once, fed with assorter values as they are drawn.

    Parameters
    ----------
    total
        The ballots in the whole population.
    guess, ceiling
        The starting η and U of each assertion.
    adaptive
        Whether η follows the reported mean of what is left (ALPHA) or stays put (Batchcomp).
    all_in
        Use the simplified factor A/μ, the limit of a vanishing δ.
    """

    def __init__(
        self, total: int, guess: Floats, ceiling: Floats, *, adaptive: bool, all_in: bool = False
    ) -> None:
        self._total, self._left = total, float(total)
        self._guess, self._ceiling = guess, ceiling.copy()
        self._adaptive, self._all_in = adaptive, all_in
        self._sum = np.zeros(len(guess))
        self._log_t = np.zeros(len(guess))
        self._best = np.zeros(len(guess))

    def feed(self, rows: Ints, values: Floats, sizes: Floats) -> Floats:
        """Take the next draws, and return the log of the largest T so far after each.

        ``values`` has a row for each assertion in ``rows`` and a column for each draw; ``sizes``
        is each draw's ballots. An assertion that is left out once must stay out.
        """
        weighted = values * sizes
        after = self._sum[rows, None] + np.cumsum(weighted, axis=1)
        before = np.column_stack([self._sum[rows], after[:, :-1]])
        left = self._left - (np.cumsum(sizes) - sizes)
        mean = (self._total / 2 - before) / left
        guess = self._guess[rows, None]
        if self._adaptive:
            guess = (self._total * guess - before) / left
        ceiling = np.maximum(np.maximum(guess, mean + EPSILON) + EPSILON, self._ceiling[rows, None])
        np.maximum.accumulate(ceiling, axis=1, out=ceiling)
        if self._all_in:
            one = np.ones(1)
            steps = log_factor(mean, values - mean, one, one, np.zeros(1))
        else:
            steps = log_factor(mean, values - mean, guess - mean, ceiling - mean, _EPS)
        log_t = self._log_t[rows, None] + np.cumsum(steps, axis=1)
        best = np.maximum(np.maximum.accumulate(log_t, axis=1), self._best[rows, None])
        best[after > self._total / 2 * (1 + _SAFETY)] = np.inf

        self._left -= sizes.sum()
        self._sum[rows], self._ceiling[rows] = after[:, -1], ceiling[:, -1]
        self._log_t[rows], self._best[rows] = log_t[:, -1], best[:, -1]
        return best


_EPS = np.array([EPSILON])


def comparison_evidence(
    total: int, margins: Floats, positions: Ints, errors: Floats, stops: Ints, delta: float = DELTA
) -> Floats:
    """Run the comparison test, at a cost that grows with the discrepancies and not the draws.

    Parameters
    ----------
    total
        N, the households.
    margins
        M/Z for each assertion, below N.
    positions
        The draws, counted from 1, that have a discrepancy: one row for all assertions, or a row
        for each. Those past the last stop are ignored, and can serve as padding.
    errors
        e/Z, with a row for each assertion and a column for each position.
    stops
        Increasing numbers of draws, below N, after which to read the result.

    Returns
    -------
    The log of the largest T so far, by assertion and stop; infinite once the claim is certain.

    Notes
    -----
    Everything is measured in units of η₀. With D the margin that is left and n the households
    that are left, η₀ − μ is then D/n and A is 1 − e/Z, so no small difference is ever taken.

    Examples
    --------
    >>> evidence = comparison_evidence(
    ...     100, np.array([2.5]), np.array([5, 12]), np.array([[0.125, 0.25]]), np.array([20])
    ... )
    >>> round(float(np.exp(-evidence[0, 0])), 7)
    0.8591401
    """
    # Discrepancies and stops are the events. Each ends a run of agreeing draws.
    positions = np.atleast_2d(positions)
    order, is_draw, end = _events(positions, stops)
    padded = np.column_stack([errors, np.zeros((len(errors), len(stops)))])
    error = np.take_along_axis(padded, order, axis=1) * is_draw
    at = np.nonzero(order >= positions.shape[1])[1].reshape(len(positions), -1)

    spent = np.cumsum(error, axis=1)
    margin = margins[:, None] - np.column_stack([np.zeros(len(margins)), spent[:, :-1]])
    left = total + 1 - end
    run = np.diff(end, prepend=0, axis=1) - is_draw
    eps = (2 * EPSILON * (1 - margins / total))[:, None]

    # U − η₀ rises only when μ comes within ε of η₀, which it does at one end of a run if at all.
    gap = margin / left
    least_gap = np.minimum(gap, margin / (left + is_draw + run - 1))
    raised = np.maximum(np.maximum.accumulate(2 * eps - least_gap, axis=1), np.maximum(delta, eps))
    ceiling = np.column_stack([np.maximum(delta, eps), raised[:, :-1]])

    runs = sum_runs(margin, left + is_draw, run, np.where(margin > 0, raised, ceiling), eps)
    steps = log_factor(1 - gap, gap - error, gap, raised + gap, eps) * is_draw
    path = np.cumsum(np.stack([runs, steps], axis=2).reshape(len(margins), -1), axis=1)
    # Within a run T moves one way, so its peaks lie on this path.
    best = np.take_along_axis(np.maximum.accumulate(path, axis=1), 2 * at + 1, axis=1)
    unspent = margins[:, None] - np.take_along_axis(spent, at, axis=1)
    slack = _SAFETY * (margins + np.abs(error).sum(axis=1))[:, None]
    return np.where(unspent - (total - stops) > slack, np.inf, np.maximum(best, 0.0))


def _events(positions: Ints, stops: Ints) -> tuple[Ints, Floats, Floats]:
    """Sort discrepancies and stops together. Returns their order, which are draws, and when."""
    # Doubled, with stops on the odd numbers, so that a stop sorts after the draw that it ends on.
    keys = np.column_stack([2 * positions, np.tile(2 * stops + 1, (len(positions), 1))])
    order = np.argsort(keys, axis=1, kind="stable")
    keys = np.minimum(np.take_along_axis(keys, order, axis=1), 2 * stops[-1] + 1)
    return order, 1.0 - (keys & 1), (keys >> 1).astype(float)


def sum_runs(margin: Floats, low: Floats, length: Floats, ceiling: Floats, eps: Floats) -> Floats:
    """Sum log factors over runs of agreeing draws with ``low``, ``low`` + 1, … households left.

    The two-point Gauss rule for sums is exact for runs of one or two draws. A longer run whose
    terms are not smooth is cut into pieces.
    """
    middle = low + (length - 1) / 2
    spread = np.sqrt(np.maximum(length**2 - 1, 0) / 12)
    sums = np.zeros(margin.shape)
    for node in (middle - spread, middle + spread):
        gap = margin / node
        sums += log_factor(1 - gap, gap, gap, ceiling + gap, eps)
    sums *= length / 2

    rough = _rough(margin, low, length, ceiling, eps)
    if rough.any():
        margin, low, length, ceiling, eps = (
            np.broadcast_to(array, rough.shape)[rough][:, None]
            for array in (margin, low, length, ceiling, eps)
        )
        edges = np.floor(length * np.arange(_PIECES + 1) / _PIECES)
        margin = np.broadcast_to(margin, (len(margin), _PIECES))
        pieces = sum_runs(margin, low + edges[:, :-1], np.diff(edges, axis=1), ceiling, eps)
        sums[rough] = pieces.sum(axis=1)
    return sums


def _rough(margin: Floats, low: Floats, length: Floats, ceiling: Floats, eps: Floats) -> Bools:
    rough = (length > _SMOOTH * (low - np.maximum(margin, 0))) & (margin < low + length)
    far = margin / (low + length)
    if (spent := far < 2 * eps).any():
        # With the margin used up, the bet changes its form where η or U starts to follow μ.
        near = margin / low
        rooms = [np.maximum(ceiling + gap, 2 * eps) for gap in (near, far)]
        bends = ((near < eps) != (far < eps)) | ((rooms[0] > 2 * eps) != (rooms[1] > 2 * eps))
        rough |= spent & (bends | (np.abs(rooms[0] - rooms[1]) > _SMOOTH * np.minimum(*rooms)))
    return np.asarray(rough & (length > 2))
