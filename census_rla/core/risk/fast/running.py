"""``sequential.log_supermartingale`` for many claims, fed with the draws as they come."""

import numpy as np

from census_rla.core.arrays import Floats, Ints
from census_rla.core.risk.fast.runs import log_factor
from census_rla.core.risk.sequential import EPSILON, SAFETY


class RunningTest:
    """The state of the test of several claims.

    Parameters
    ----------
    total
        N, the ballots in the whole population.
    eta, U
        The starting η and U of each claim.
    adaptive
        Whether η follows the reported mean of what is left (ALPHA) or stays put (Batchcomp).
    all_in
        Use the factor A/μ, which is the limit of a vanishing δ.
    """

    def __init__(
        self, total: int, eta: Floats, U: Floats, *, adaptive: bool, all_in: bool = False
    ) -> None:
        self._total = total
        self._left = np.full(len(eta), float(total))
        self._eta = eta
        self._U = U.copy()
        self._adaptive = adaptive
        self._all_in = all_in
        self._sum = np.zeros(len(eta))
        self._log_T = np.zeros(len(eta))
        self._best = np.zeros(len(eta))

    def feed(self, rows: Ints, A: Floats, sizes: Floats) -> Floats:
        """Take the next draws, and return the log of the largest T so far after each.

        ``A`` has a row for each claim in ``rows`` and a column for each draw; ``sizes`` is each
        draw's ballots. A claim that is left out once must stay out.
        """
        after = self._sum[rows, None] + np.cumsum(A * sizes, axis=1)
        before = np.column_stack([self._sum[rows], after[:, :-1]])
        left = self._left[rows, None] - (np.cumsum(sizes) - sizes)
        mu = (self._total / 2 - before) / left
        eta = self._eta[rows, None]
        if self._adaptive:
            eta = (self._total * eta - before) / left
        U = np.maximum(np.maximum(eta, mu + EPSILON) + EPSILON, self._U[rows, None])
        np.maximum.accumulate(U, axis=1, out=U)
        if self._all_in:
            steps = log_factor(mu, A - mu, 1.0, 1.0, 0.0)
        else:
            steps = log_factor(mu, A - mu, eta - mu, U - mu, EPSILON)
        log_T = self._log_T[rows, None] + np.cumsum(steps, axis=1)
        best = np.maximum(np.maximum.accumulate(log_T, axis=1), self._best[rows, None])
        best[after > self._total / 2 * (1 + SAFETY)] = np.inf

        self._left[rows] -= sizes.sum()
        self._sum[rows] = after[:, -1]
        self._U[rows] = U[:, -1]
        self._log_T[rows] = log_T[:, -1]
        self._best[rows] = best[:, -1]
        return best
