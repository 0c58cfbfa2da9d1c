"""The sequential test of many claims on one sample, each claim on its own discrepancies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast import runs
from census_rla.core.risk.fast.shared_weight import Background, SharedWeightTest
from census_rla.core.risk.sequential import EPSILON

_CHUNK = 60_000
# Claims times discrepancies: from this many on, the series for a shared weight pays.
_WORTH_A_SERIES = 10_000


@dataclass(frozen=True)
class SequentialTest:
    """The discrepancies among the draws from ``total`` households in so many ``districts``.

    ``position`` counts the draws from 1. ``largest`` and ``smallest`` are census minus PES.
    """

    total: int
    districts: int
    gmax: int
    delta: float
    position: Ints
    district: Ints
    largest: Floats
    smallest: Floats
    _backgrounds: dict[tuple[bytes, int, bool], Background] = field(
        default_factory=dict, init=False
    )

    def log_evidence(self, claims: Assertions, M: Floats, wanted: Bools, stops: Ints) -> Floats:
        """Return the log of the largest T by claim and stop, and 0 for a claim not ``wanted``."""
        claims = claims.in_short
        margins = M / (self.gmax * claims.largest_weight)
        found = np.zeros((len(claims), len(stops)))
        seen = int(np.searchsorted(self.position, stops[-1], side="right"))
        left = wanted.copy()
        if len(stops) == 1:
            stop = int(stops[0])
            for rows, values in self._by_series(claims, margins, wanted, stop):
                found[rows, 0] = values
                left[rows] = False
        rows = np.flatnonzero(left)
        for part, events in self._discrepancies(
            claims, rows, seen, len(stops), own=not claims.shared
        ):
            positions = self._padded[0][events]
            errors = self._errors(claims[part], events)
            found[part] = runs.log_evidence(
                self.total, margins[part], positions, errors, stops, self.delta
            )
        return found

    def lower_bound(self, claims: Assertions, M: Floats, drawn: int) -> Floats:
        """Return at most the log evidence, from sums by district. Proof: "Lower bounds"."""
        stop = min(drawn, self.total // 2)
        seen = self.position <= stop

        def summed(cost: Callable[[Floats], Floats], sign: int) -> Floats:
            """Return Σ |w|/max|w| · cost(size), over the errors that harm (1) or help (−1)."""
            fall, rise = (
                totals(self.district[seen], cost((sign * x / self.gmax).clip(0)), self.districts)
                for x in (self.largest[seen], -self.smallest[seen])
            )
            return claims.harm(fall, rise) / claims.largest_weight

        margins = M / (self.gmax * claims.largest_weight)
        gap = ((margins - summed(np.abs, 1)) / self.total).clip(0)
        gained = (stop - seen.sum()) * gap**2 / (gap + max(self.delta, 4 * EPSILON))
        # δ keeps the bet off 1, so even an error of all of gmax loses less than 40.
        lost = summed(lambda size: -np.log(np.maximum(1 - size, np.exp(-40))), 1)
        mu_stays_positive = margins + summed(np.abs, -1) < 0.9 * (self.total - stop)
        return np.where(mu_stays_positive & (gap > 1e-9), 0.99 * gained - lost, 0.0)

    @cached_property
    def _padded(self) -> list[np.ndarray]:
        """Position, district, largest and smallest, with one more past every stop as padding."""
        others = [np.append(column, 0) for column in (self.district, self.largest, self.smallest)]
        return [np.append(self.position, self.total + 1), *others]

    def _errors(self, claims: Assertions, events: Ints) -> Floats:
        """Return e/Z for these discrepancies."""
        _, district, largest, smallest = self._padded
        weights = claims.weights_on(district[events])
        errors = weights * np.where(weights > 0, largest[events], smallest[events])
        return np.asarray(errors / (self.gmax * claims.largest_weight)[:, None])

    def _by_series(
        self, claims: Assertions, margins: Floats, wanted: Bools, stop: int
    ) -> Iterator[tuple[Ints, Floats]]:
        """Yield those wanted claims that the series is worth it for and holds for."""
        if not claims.shared:
            return
        seen = int(np.searchsorted(self.position, stop, side="right"))
        weights = claims.shared.weight / claims.largest_weight
        for weight, count in zip(*np.unique(weights[wanted], return_counts=True)):
            if count * seen < _WORTH_A_SERIES:
                continue
            background = self._background(claims.shared.members, seen, stop, bool(weight > 0))
            test = SharedWeightTest(background, weight, self.delta)
            alike = np.flatnonzero(wanted & (weights == weight))
            for rows, events in self._own_discrepancies(claims, alike, seen, 1):
                errors = self._errors(claims[rows], events)
                events = np.minimum(events, seen)
                found, holds = test.log_evidence(margins[rows], events, errors)
                yield rows[holds], found[holds]

    def _background(self, members: Bools, seen: int, stop: int, positive: bool) -> Background:
        key = members.tobytes(), stop, positive
        if key not in self._backgrounds:
            errors = (self.largest if positive else self.smallest)[:seen]
            errors = errors * members[self.district[:seen]] / self.gmax
            self._backgrounds[key] = Background(self.total, self.position[:seen], errors, stop)
        return self._backgrounds[key]

    def _discrepancies(
        self, claims: Assertions, rows: Ints, seen: int, stops: int, *, own: bool
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield a few claims at a time, with their ``own`` discrepancies or with one row of all."""
        if own and claims.are_pairs:
            return self._own_discrepancies(claims, rows, seen, stops)
        step = max(1, _CHUNK // (seen + stops))
        starts = range(0, len(rows), step)
        return ((rows[start : start + step], np.arange(seen)[None, :]) for start in starts)

    @cached_property
    def _by_district(self) -> Ints:
        # Narrow integers sort much faster.
        narrow = self.district.astype(np.min_scalar_type(self.districts))
        return np.argsort(narrow, kind="stable").astype(np.int32)

    def _own_discrepancies(
        self, claims: Assertions, rows: Ints, seen: int, stops: int
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield a few claims at a time, each with a row of its two districts' discrepancies."""
        padding = np.int32(len(self.position))
        grouped = np.append(self._by_district[self._by_district < seen], padding)
        counts = np.bincount(self.district[:seen], minlength=self.districts)
        firsts = np.cumsum(counts) - counts
        lengths = counts[claims.members[rows, 0]] + counts[claims.members[rows, 1]]
        order = np.argsort(-lengths, kind="stable")
        start = 0
        while start < len(rows):
            slot = np.arange(lengths[order[start]])
            some = rows[order[start : start + max(1, _CHUNK // (len(slot) + stops))]]
            a, b = claims.members[some].T[:, :, None]
            index = np.where(slot < counts[a], firsts[a], firsts[b] - counts[a]) + slot
            index[slot >= counts[a] + counts[b]] = seen
            yield some, np.sort(grouped[index], axis=1).astype(np.int64)
            start += len(some)
