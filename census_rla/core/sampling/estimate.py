"""Horvitz-Thompson totals with design-based errors: an approximation, without a guarantee."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from census_rla.base.settings import MAX_DISTRICTS
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions


@dataclass(frozen=True)
class Totals:
    """Estimated totals by district. ``undefined`` marks those that have no standard error.

    Thousands of districts have no ``covariance``, which would be too large, and no claim needs.
    """

    estimate: Floats
    variance: Floats
    variance_of_sum: float
    covariance: Floats | None
    undefined: Bools
    freedom: int

    @property
    def standard_error(self) -> Floats:
        """The standard errors, NaN where undefined."""
        return np.where(self.undefined, np.nan, np.sqrt(np.maximum(self.variance, 0)))

    def quantile(self, level: float) -> float:
        """Return the standard errors that make half of a Student interval."""
        return float(stdtrit(max(self.freedom, 1), (1 + level) / 2))

    def half_width(self, level: float) -> Floats:
        """Return half of each Student interval, NaN where the error is zero or undefined."""
        error = self.standard_error
        return np.where(error > 0, self.quantile(level) * error, np.nan)

    def p_values(self, claims: Assertions, margins: Floats) -> Floats:
        """Return one-sided Student p-values for the estimated margins being positive."""
        if self.covariance is None:
            variance = claims.variance(self.variance)
        elif claims.are_pairs:
            variance = self._variance_of_pairs(claims, self.covariance)
        else:
            weights = claims.matrix(len(self.estimate))
            variance = np.einsum(
                "kj,kj->k", np.einsum("ki,ij->kj", weights, self.covariance), weights
            )
        undefined = self.undefined.astype(np.float64)
        missing = claims.harm(undefined, undefined) > 0
        error = np.sqrt(np.where(missing | (variance <= 0), np.nan, variance))
        return np.asarray(stdtr(max(self.freedom, 1), -margins / error))

    def _variance_of_pairs(self, claims: Assertions, covariance: Floats) -> Floats:
        """Write each claim as its shared weight, plus what its own two districts have more."""
        a, b = claims.members.T
        u, v = claims.weights.T
        of_shared = np.zeros(len(claims))
        if claims.shared:
            w = claims.shared.weight
            u = u - w
            v = v - w
            with_all = covariance @ claims.shared.members
            cross = u * with_all[a] + v * with_all[b]
            of_shared = w * (w * (with_all @ claims.shared.members) + 2 * cross)
        own = np.diag(covariance)
        return np.asarray(
            of_shared + u * u * own[a] + 2 * u * v * covariance[a, b] + v * v * own[b]
        )


def horvitz_thompson(
    districts: int,
    district: Ints,
    stratum: Ints,
    weighted: Floats,
    probability: Floats,
    count: Floats,
    *,
    fixed_size: bool,
) -> Totals:
    """Estimate each district's total from groups of alike sampled units.

    ``weighted`` is a unit's value times its weight, and ``count`` the units in its group. For a
    sample of fixed size the variance is Σ (1 − π) n/(n − 1) (z − z̄)² within each stratum: the
    textbook formula under simple random sampling, and Hájek's approximation otherwise. Under
    Poisson sampling it is Σ (1 − π) z².
    """
    estimate = totals(district, count * weighted, districts)
    variance = np.zeros(districts)
    of_sum = 0.0
    covariance = np.zeros((districts, districts)) if districts <= MAX_DISTRICTS else None
    undefined = np.zeros(districts, dtype=bool)
    random = np.flatnonzero(probability < 1)
    random = random[np.argsort(stratum[random], kind="stable")]
    freedom = 0
    for rows in np.split(random, np.flatnonzero(np.diff(stratum[random])) + 1):
        n = count[rows].sum()
        present, local = np.unique(district[rows], return_inverse=True)
        if not n or (fixed_size and n < 2):
            undefined[present] = True
            continue
        freedom += int(n) - fixed_size
        mass = count[rows] * (1 - probability[rows])
        squares = totals(local, mass * weighted[rows] ** 2, len(present))
        sums = totals(local, mass * weighted[rows], len(present)) * fixed_size
        less = n - fixed_size
        variance[present] += _unless_rounding((squares - sums**2 / mass.sum()) * n / less, squares)
        of_sum += (squares.sum() - sums.sum() ** 2 / mass.sum()) * n / less
        if covariance is not None:
            block = (np.diag(squares) - np.outer(sums, sums) / mass.sum()) * n / less
            size = np.sqrt(np.outer(squares, squares))
            covariance[np.ix_(present, present)] += _unless_rounding(block, size)
    of_sum = of_sum if covariance is None else covariance.sum()
    return Totals(estimate, variance, of_sum, covariance, undefined, freedom)


def _unless_rounding(values: Floats, size: Floats) -> Floats:
    """A constant value has no variance, whatever the rounding says."""
    return np.where(np.abs(values) < 1e-13 * size, 0.0, values)
