"""The choice of λ₀: the bet with the highest expected log E. No sample enters it.

Any bet that is fixed beforehand is valid, so the approximations here cost power at most.
"""

from typing import NamedTuple

import numpy as np

from census_rla.core.arrays import Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.tallies import (
    SharedTerm,
    Tally,
    exposure,
    log_product,
    own_terms,
    shared_terms,
    write_off,
)

_LARGEST_STAKE = 64.0
# Beyond this, a coarser grid of stakes keeps the search quick.
_MANY_EXPOSURES = 4_000
# The width at which the search stops.
_FINE = 1e-4
_GOLDEN = (np.sqrt(5) - 1) / 2


class Curve(NamedTuple):
    """An exposure's expected part of log E, at some stakes."""

    stakes: Floats
    heights: Floats


class BetSearch:
    """The expected log E of any claim, from the ``bounds`` and ``expected`` errors by exposure."""

    largest_stake = _LARGEST_STAKE

    def __init__(self, bounds: list[Tally], expected: list[Tally]) -> None:
        kinks = np.concatenate([tally.values for tally in bounds])
        self.least_stake = float(kinks[kinks > 0].min(initial=1.0)) / 1024
        octaves = np.log2(_LARGEST_STAKE / self.least_stake)
        steps = 16 if len(bounds) <= _MANY_EXPOSURES else 3
        self._grid = np.geomspace(self.least_stake, _LARGEST_STAKE, int(steps * octaves))
        self._bounds = bounds
        self._expected = expected
        self._curves: dict[int, Curve] = {}
        self._summed: dict[tuple[bytes, int], Curve] = {}

    def curve(self, exposure: int) -> Curve:
        """Return an exposure's curve, which is worked out when it is first needed."""
        if exposure not in self._curves:
            bound = self._bounds[exposure]
            kinks = bound.values[:: 1 + len(bound.values) // 64]
            stakes = np.unique(np.concatenate([[0.0], self._grid, kinks[kinks < _LARGEST_STAKE]]))
            heights = log_product(self._expected[exposure], stakes) - write_off(bound, stakes)
            self._curves[exposure] = Curve(stakes, heights)
        return self._curves[exposure]

    def _end_to_end(self, exposures: Ints) -> Curve:
        """Join curves, with exposure n from 2n on, so that one look-up serves every term."""
        used = np.flatnonzero(np.bincount(exposures)).tolist() or [0]
        curves = {n: self.curve(n) for n in used}
        places = [2 * n + curve.stakes / _LARGEST_STAKE for n, curve in curves.items()]
        return Curve(
            np.concatenate(places), np.concatenate([one.heights for one in curves.values()])
        )

    def _shared_curve(self, term: SharedTerm) -> Curve:
        key = term.members.tobytes(), term.direction
        if key not in self._summed:
            curves = list(map(self.curve, exposure(np.flatnonzero(term.members), term.direction)))
            stakes = np.unique(np.concatenate([curve.stakes for curve in curves]))
            heights = sum(np.interp(stakes, *curve) for curve in curves)
            self._summed[key] = Curve(stakes, np.asarray(heights))
        return self._summed[key]

    def best(self, claims: Assertions, margins: Floats, variance: Floats | None = None) -> Floats:
        """Return each claim's λ₀, found by golden sections of log(λ · max|w|).

        ``variance`` is what further errors add to that of the estimated margin.
        """
        terms = own_terms(claims)
        largest = claims.largest_weight
        # A term to a row, so that each look-up lands near the last.
        offsets = np.ascontiguousarray(2.0 * terms.exposure.T)
        shares = np.ascontiguousarray((terms.size / largest[:, None] / _LARGEST_STAKE).T)
        joined = self._end_to_end(terms.exposure.ravel())
        shared = [
            (self._shared_curve(term), term.rows, term.size / largest[term.rows])
            for term in shared_terms(claims)
        ]

        def expected(log_stake: Floats) -> Floats:
            stake = np.exp(log_stake)
            heights = np.interp(offsets + stake * shares, *joined)
            total = stake * margins / largest + (terms.sign[:, None] * heights).sum(axis=0)
            for curve, rows, share in shared:
                total[rows] += np.interp(stake[rows] * share, *curve)
            if variance is not None:
                total -= (stake / largest) ** 2 * variance / 2
            return np.asarray(total)

        # The expectation is concave in λ wherever it is worth a bet.
        width = np.log(_LARGEST_STAKE / self.least_stake)
        low = np.full(len(claims), np.log(self.least_stake))
        lower = expected(low + (1 - _GOLDEN) * width)
        upper = expected(low + _GOLDEN * width)
        while width > _FINE:
            rising = upper > lower
            low = low + rising * (1 - _GOLDEN) * width
            width *= _GOLDEN
            probe = expected(low + np.where(rising, _GOLDEN, 1 - _GOLDEN) * width)
            kept = np.where(rising, upper, lower)
            lower = np.where(rising, kept, probe)
            upper = np.where(rising, probe, kept)
        return np.asarray(np.exp(low + width / 2) / largest)
