"""Assertions: linear claims Σ w·P + c > 0 about true populations or true votes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class SharedWeight:
    """Each claim's one ``weight`` on all those ``members`` that its own terms leave out."""

    members: Bools
    weight: Floats


@dataclass(frozen=True)
class Assertions:
    """Claims Σ w·(true count of a member) + c > 0, one to a row.

    A member is a district or a party. ``members`` and ``weights`` have a column for each term, and
    ``constant`` is c. Members that a row leaves out have weight 0, or else the ``shared`` one.
    Claims with many terms may have a ``short`` form too, which says the same with a shared weight.

    Examples
    --------
    >>> claim = Assertions.from_matrix(np.array([[1 / 4, -1 / 2]]))
    >>> claim.margins(np.array([180.0, 80.0])).tolist()
    [5.0]
    """

    members: Ints
    weights: Floats
    constant: Floats
    shared: SharedWeight | None = None
    short: "Assertions | None" = None

    @classmethod
    def from_matrix(cls, weights: Floats, constant: Floats | float = 0.0) -> "Assertions":
        """Build claims from a matrix that has a column for every member."""
        members = np.broadcast_to(np.arange(weights.shape[1]), weights.shape)
        return cls(members, weights, np.zeros(len(weights)) + constant)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Assertions":
        shared = self.shared and replace(self.shared, weight=self.shared.weight[rows])
        short = self.short and self.short[rows]
        return Assertions(
            self.members[rows], self.weights[rows], self.constant[rows], shared, short
        )

    def reversed(self) -> "Assertions":
        """Return the claims that these fail outright: all weights and constants negated."""
        shared = self.shared and replace(self.shared, weight=-self.shared.weight)
        return Assertions(self.members, -self.weights, -self.constant, shared)

    def deflated(self, scale: float) -> "Assertions":
        """Return the same claims about counts that are all multiplied by ``scale``."""
        if scale == 1 or not self.constant.any():
            return self
        short = self.short and self.short.deflated(scale)
        return replace(self, constant=scale * self.constant, short=short)

    @property
    def in_short(self) -> "Assertions":
        """The same claims with as few terms as they can have."""
        return self.short or self

    @property
    def are_pairs(self) -> bool:
        """Whether each claim has two terms of its own."""
        return bool(self.members.shape[1] == 2)

    def weights_on(self, members: Ints) -> Floats:
        """Return each claim's weights on one row of members. Pairs may each have their own row."""
        if not self.are_pairs:
            size = max(self.members.max(initial=0), members.max(initial=0)) + 1
            return self.matrix(size)[:, members[0]]
        weights = np.zeros((len(self), members.shape[1]))
        if self.shared:
            weights += self.shared.weight[:, None] * self.shared.members[members]
        for term in (slice(0, 1), slice(1, 2)):
            weights = np.where(members == self.members[:, term], self.weights[:, term], weights)
        return weights

    def matrix(self, size: int) -> Floats:
        """Return the weights with a column for each of ``size`` members."""
        dense = np.zeros((len(self), size))
        if self.shared:
            dense += self.shared.weight[:, None] * self.shared.members
        np.put_along_axis(dense, self.members, self.weights, axis=1)
        return dense

    def margins(self, counts: Floats) -> Floats:
        """Return M = Σ w·count + c."""
        return _row_sums(self._terms(counts, counts)) + self.constant

    def margins_in_people(self, counts: Floats) -> Floats:
        """Return M / max|w|: the fewest people who could use each margin up, unrounded."""
        return self.margins(counts) / self.largest_weight

    def sizes(self, counts: Floats) -> Floats:
        """Return the larger of Σ |w|·count over the positive weights, and over the negative."""
        return np.maximum(self.harm(counts, 0 * counts), self.harm(0 * counts, counts))

    def least_margins(self, low: Floats, high: Floats | None = None) -> Floats:
        """Return the least M for counts from ``low`` to ``high``, rounded down for safety.

        The result is positive only if the exact margin is, so an exact tie never passes.
        """
        high = low if high is None else high
        terms = self._terms(low, high)
        count = terms.shape[1]
        size = _row_sums(np.abs(terms)) + np.abs(self.constant)
        if self.shared:  # the shared term is a difference of sums over all its members
            whole = np.maximum(np.abs(low), np.abs(high))[self.shared.members]
            count = len(whole)
            size = size + np.abs(self.shared.weight) * whole.sum()
        rounding = (count + 8) * np.finfo(float).eps * size
        return np.asarray(_row_sums(terms) + self.constant - rounding)

    def are_false(self, truth: Floats) -> Bools:
        """Mark the claims that these true counts fail, or only tie."""
        return self.least_margins(truth) <= 0

    def harm(self, fall: Floats, rise: Floats) -> Floats:
        """Return what M loses if the counts with w > 0 ``fall``, and those with w < 0 ``rise``."""
        return _row_sums(self._terms(fall, -rise))

    def variance(self, variances: Floats) -> Floats:
        """Return Σ w²·variance: that of M, if the counts err independently."""
        shared = self.shared and replace(self.shared, weight=self.shared.weight**2)
        return Assertions(self.members, self.weights**2, 0 * self.constant, shared).margins(
            variances
        )

    @cached_property
    def largest_weight(self) -> Floats:
        """Each claim's max|w|: the most that one person can take off its margin."""
        shared = np.abs(self.shared.weight) if self.shared else np.zeros(len(self))
        return np.asarray(reduce(np.maximum, np.abs(self.weights).T, shared))

    def largest_harm(self, fall: Floats, rise: Floats) -> Floats:
        """Return at least the largest single term of ``harm``."""
        own = np.where(self.weights > 0, fall[self.members], rise[self.members])
        others = np.zeros(len(self))
        if self.shared:
            members = self.shared.members
            most = np.where(self.shared.weight > 0, fall[members].max(), rise[members].max())
            others = np.abs(self.shared.weight) * most
        return np.asarray(reduce(np.maximum, (np.abs(self.weights) * own).T, others))

    def _terms(self, low: Floats, high: Floats) -> Floats:
        """Return w·count by term, where positive weights take ``low`` and the others ``high``."""
        counts = low[self.members]
        if high is not low:
            counts = np.where(self.weights > 0, counts, high[self.members])
        if not self.shared:
            return self.weights * counts
        members = self.shared.members
        others = (math.fsum(one[members]) - _row_sums(one[self.members]) for one in (low, high))
        shared = self.shared.weight * np.where(self.shared.weight > 0, *others)
        return np.column_stack([self.weights * counts, shared])


def _row_sums(terms: Floats) -> Floats:
    """Sum each row. NumPy's own sum is slow on short ones."""
    return np.asarray(reduce(np.add, terms.T) if 0 < terms.shape[1] < 4 else terms.sum(axis=1))
