"""The choice of λ₀: the bet with the highest expected log E. No sample enters it.

Any bet that is fixed beforehand is valid, so the approximations here cost power at most.
"""

import itertools
from typing import NamedTuple

import numpy as np

from census_rla.core.arrays import Floats
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.tallies import (
    SharedTerm,
    Tally,
    log_product,
    own_terms,
    shared_terms,
    write_off,
)

_LARGEST_STAKE = 64.0
_GOLDEN = (np.sqrt(5) - 1) / 2


class Curve(NamedTuple):
    """An exposure's expected part of log E, at some stakes."""

    stakes: Floats
    heights: Floats


class Bracket(NamedTuple):
    """An interval for each claim's log(λ₀ · max|w|), and the best expected log E that was met."""

    low: Floats
    width: float
    expected: Floats


class BetSearch:
    """The expected log E of any claim, from the ``bounds`` and ``expected`` errors by exposure."""

    def __init__(self, bounds: list[Tally], expected: list[Tally]) -> None:
        kinks = np.concatenate([tally.values for tally in bounds])
        self._least_stake = float(kinks[kinks > 0].min(initial=1.0)) / 1024
        octaves = np.log2(_LARGEST_STAKE / self._least_stake)
        grid = np.geomspace(self._least_stake, _LARGEST_STAKE, int(16 * octaves))
        self._curves = []
        for bound, errors in zip(bounds, expected):
            kinks = bound.values[:: 1 + len(bound.values) // 64]
            stakes = np.unique(np.concatenate([[0.0], grid, kinks[kinks < _LARGEST_STAKE]]))
            heights = log_product(errors, stakes) - write_off(bound, stakes)
            self._curves.append(Curve(stakes, heights))
        # All curves end to end, so that one look-up serves every term.
        places = [2 * n + curve.stakes / _LARGEST_STAKE for n, curve in enumerate(self._curves)]
        self._places = np.concatenate(places)
        self._heights = np.concatenate([curve.heights for curve in self._curves])
        self._summed: dict[tuple[bytes, int], Curve] = {}

    def _shared_curve(self, term: SharedTerm) -> Curve:
        key = term.members.tobytes(), term.direction
        if key not in self._summed:
            curves = list(itertools.compress(self._curves[term.direction :: 2], term.members))
            stakes = np.unique(np.concatenate([curve.stakes for curve in curves]))
            heights = sum(np.interp(stakes, *curve) for curve in curves)
            self._summed[key] = Curve(stakes, np.asarray(heights))
        return self._summed[key]

    def bracket(
        self, claims: Assertions, margins: Floats, until: float, variance: Floats | None = None
    ) -> Bracket:
        """Narrow the interval by golden sections, until it is no wider than ``until``.

        ``variance`` is what further errors add to that of the estimated margin.
        """
        terms = own_terms(claims)
        largest = claims.largest_weight
        # A term to a row, so that each look-up lands near the last.
        offsets = np.ascontiguousarray(2.0 * terms.exposure.T)
        shares = np.ascontiguousarray((terms.size / largest[:, None] / _LARGEST_STAKE).T)
        shared = [
            (self._shared_curve(term), term.rows, term.size / largest[term.rows])
            for term in shared_terms(claims)
        ]

        def expected(log_stake: Floats) -> Floats:
            stake = np.exp(log_stake)
            heights = np.interp(offsets + stake * shares, self._places, self._heights)
            total = stake * margins / largest + (terms.sign[:, None] * heights).sum(axis=0)
            for curve, rows, share in shared:
                total[rows] += np.interp(stake[rows] * share, *curve)
            if variance is not None:
                total -= (stake / largest) ** 2 * variance / 2
            return np.asarray(total)

        # The expectation is concave in λ wherever it is worth a bet.
        width = np.log(_LARGEST_STAKE / self._least_stake)
        low = np.full(len(claims), np.log(self._least_stake))
        lower = expected(low + (1 - _GOLDEN) * width)
        upper = expected(low + _GOLDEN * width)
        while width > until:
            rising = upper > lower
            low = low + rising * (1 - _GOLDEN) * width
            width *= _GOLDEN
            probe = expected(low + np.where(rising, _GOLDEN, 1 - _GOLDEN) * width)
            kept = np.where(rising, upper, lower)
            lower = np.where(rising, kept, probe)
            upper = np.where(rising, probe, kept)
        return Bracket(low, width, np.maximum(lower, upper))
