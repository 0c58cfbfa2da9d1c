"""Evidence from a simple random sample, by the sequential test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from census_rla.census.evidence.evidence import Evidence, within_limit
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions, Shared
from census_rla.core.cushion import Lowered
from census_rla.core.pooled import Background, PooledTest
from census_rla.core.sequential import EPSILON, comparison_evidence

_CHUNK = 12_000
# Claims times discrepancies: from this many on, it pays to pool.
_WORTH_POOLING = 10_000
# Claims: from this many on, it pays to try a cheap bound first.
_WORTH_BOUNDING = 100


@dataclass(frozen=True)
class Draws(Evidence):
    """A simple random sample in the order drawn, of which only the discrepancies are kept.

    ``largest`` and ``smallest`` are census minus PES; they differ for a non-respondent under the
    policy ``worst``. ``position`` counts from 1. ``round_ends`` is the draws after which earlier
    rounds ended: stopping there too repeats their arithmetic, so no rounding can raise a risk.
    ``outside`` marks the discrepancies that are households outside the frame.
    """

    census: Census
    drawn: int
    position: Ints
    district: Ints
    largest: Floats
    smallest: Floats
    round_ends: tuple[int, ...] = ()
    outside: Bools | None = None

    def log_evidence(self, claims: Assertions) -> Floats:
        return self._now(claims, 0.0)

    def lowered(self, claims: Assertions) -> Lowered:
        return lambda rows, people: self._now(claims[rows], people * claims.heaviest[rows])

    def _now(self, claims: Assertions, less: Floats | float) -> Floats:
        stops = np.array([*self.round_ends, self.drawn])
        if self.drawn == self.census.total:  # a full count overrules whatever earlier rounds showed
            stops = stops[-1:]
        if not claims.shared:
            return self.at(claims, stops, less)[:, -1]
        return np.asarray(np.max([self.at(claims, stop, less)[:, 0] for stop in stops[:, None]], 0))

    def confirms(self, claims: Assertions) -> Bools:
        if self.drawn == self.census.total:  # the short cuts below rest on the first draws
            return super().confirms(claims)
        confirmed = np.zeros(len(claims), dtype=bool)
        if len(claims) >= _WORTH_BOUNDING:
            confirmed = within_limit(self.at_least(claims), self.census)
        # The risk never rises with more draws, so a wide margin is settled by the first few.
        many = len(self.position) * np.count_nonzero(~confirmed) > 1_000_000
        for stop in (self.drawn // 64, self.drawn // 8, self.drawn) if many else (self.drawn,):
            rows = np.flatnonzero(~confirmed)
            confirmed[rows] = within_limit(
                self.at(claims[rows], np.array([stop]))[:, 0], self.census
            )
        return confirmed

    def at_least(self, claims: Assertions) -> Floats:
        """Return a lower bound on the log evidence, from sums by district.

        It gives no credit for errors in a claim's favour, and takes all others to come first. An
        agreeing draw earns at least g²/(g + δ) for a margin of g a household, and an error e
        loses at most −log(1 − e), which is convex in the district's weight.
        """
        census, gmax = self.census, self.census.settings.gmax
        stop = min(self.drawn, census.total // 2)
        used = self.position <= stop

        def weighted(values: Callable[[Floats], Floats], sign: int = 1) -> Floats:
            """Return Σ |w|/max |w| · values(size), over the errors that harm, or else that help."""
            down, up = (
                totals(self.district[used], values((sign * ends[used] / gmax).clip(0)), census.size)
                for ends in (self.largest, -self.smallest)
            )
            return claims.margins(down, -up) / claims.heaviest

        scale = gmax * claims.heaviest
        margins = claims.worst(census.populations, census.populations) / scale
        gap = ((margins - weighted(np.abs)) / census.total).clip(0)
        agreeing = (stop - used.sum()) * gap**2 / (gap + max(census.settings.delta, 4 * EPSILON))
        # δ keeps the bet off 1, so even an error of all of gmax loses less than 40.
        lost = weighted(lambda size: -np.log(np.maximum(1 - size, np.exp(-40))))
        known = claims.worst(*(census.less(census.outside),) * 2) > 0
        modest = margins + weighted(np.abs, -1) < 0.9 * (census.total - stop)
        return np.where(known & modest & (gap > 1e-9), 0.99 * agreeing - lost, 0.0)

    def at(self, claims: Assertions, stops: Ints, less: Floats | float = 0.0) -> Floats:
        """Return the log evidence by claim, after each of the increasing numbers of draws.

        ``less`` is taken off each margin.
        """
        census = self.census
        margins = claims.worst(census.populations, census.populations) - less
        certain = claims.worst(*census.extremes) > less
        evidence = np.zeros((len(claims), len(stops)))
        evidence[certain] = np.inf
        is_open = ~certain & (margins > 0)
        if census.outside.any():  # they are known to be empty, whether or not the seed draws them
            is_open &= claims.worst(*(census.less(census.outside),) * 2) > less
        if stops[-1] == census.total:
            low, high = (
                totals(self.district, d, census.size) for d in (self.largest, self.smallest)
            )
            holds = claims.worst(census.less(low), census.less(high)) > less
            evidence[holds & (margins > 0), int(np.searchsorted(stops, census.total)) :] = np.inf
            stops = stops[stops < census.total]
        if not len(stops):
            return evidence
        margins = margins / (census.settings.gmax * claims.heaviest)
        used = int(np.searchsorted(self.position, stops[-1], side="right"))
        if claims.shared and len(stops) == 1:
            for rows, found in self._pooled(
                claims, claims.shared, margins, is_open.copy(), int(stops[0])
            ):
                evidence[rows, 0], is_open[rows] = found, False
        open_rows = np.flatnonzero(is_open)
        chunks = self._own_events(claims, open_rows, used, len(stops))
        if claims.shared or claims.members.shape[1] != 2:  # every discrepancy touches them
            step = max(1, _CHUNK // (used + len(stops)))
            parts = (open_rows[start : start + step] for start in range(0, len(open_rows), step))
            chunks = ((rows, np.arange(used)[None, :]) for rows in parts)
        for rows, events in chunks:
            evidence[rows, : len(stops)] = comparison_evidence(
                census.total,
                margins[rows],
                self._padded.position[events],
                self._errors(claims[rows], events),
                stops,
                census.settings.delta,
            )
        return evidence

    @cached_property
    def _padded(self) -> "Draws":
        """These draws with one more discrepancy, past every stop, to pad the shorter rows."""
        position = np.append(self.position, self.census.total + 1)
        district, largest = np.append(self.district, 0), np.append(self.largest, 0)
        return Draws(
            self.census, self.drawn, position, district, largest, np.append(self.smallest, 0)
        )

    def _errors(self, claims: Assertions, events: Ints) -> Floats:
        """Return e/Z for these discrepancies."""
        padded = self._padded
        weights = claims.on(padded.district[events])
        errors = weights * np.where(weights > 0, padded.largest[events], padded.smallest[events])
        return np.asarray(errors / (self.census.settings.gmax * claims.heaviest)[:, None])

    def _pooled(
        self, claims: Assertions, shared: Shared, margins: Floats, wanted: Bools, stop: int
    ) -> Iterator[tuple[Ints, Floats]]:
        """Yield those wanted claims that the pooled test is worth it for and holds for."""
        census, used = self.census, int(np.searchsorted(self.position, stop, side="right"))
        share = shared.pool[self.district[:used]] / census.settings.gmax

        @cache
        def background(positive: bool) -> Background:
            errors = (self.largest if positive else self.smallest)[:used] * share
            return Background(census.total, self.position[:used], errors, stop)

        weights = shared.weight / claims.heaviest
        for weight, count in zip(*np.unique(weights[wanted], return_counts=True)):
            if count * used < _WORTH_POOLING:
                continue
            test = PooledTest(background(bool(weight > 0)), weight, census.settings.delta)
            alike = np.flatnonzero(wanted & (weights == weight))
            for rows, events in self._own_events(claims, alike, used, 1):
                errors = self._errors(claims[rows], events)
                found, holds = test.evidence(margins[rows], np.minimum(events, used), errors)
                yield rows[holds], found[holds]

    @cached_property
    def _by_district(self) -> Ints:
        return np.argsort(self.district, kind="stable")

    def _own_events(
        self, claims: Assertions, rows: Ints, used: int, stops: int
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield a few claims at a time, each with a row of its two districts' discrepancies."""
        grouped = np.append(self._by_district[self._by_district < used], len(self.position))
        counts = np.bincount(self.district[:used], minlength=self.census.size)
        firsts = np.cumsum(counts) - counts
        lengths = counts[claims.members[rows, 0]] + counts[claims.members[rows, 1]]
        order = np.argsort(-lengths, kind="stable")
        start = 0
        while start < len(rows):
            slot = np.arange(lengths[order[start]])
            some = rows[order[start : start + max(1, _CHUNK // (len(slot) + stops))]]
            a, b = claims.members[some].T[:, :, None]
            index = np.where(slot < counts[a], firsts[a], firsts[b] - counts[a]) + slot
            index[slot >= counts[a] + counts[b]] = used
            yield some, np.sort(grouped[index], axis=1)
            start += len(some)
