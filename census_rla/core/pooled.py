"""The comparison test for claims that give most districts one small weight, as Hamilton's do.

Every discrepancy touches such a claim, but those of the other districts touch all claims of one
weight alike. Their effect on log T is a short series in the claim's margin, whose coefficients are
summed once. A claim then costs only as much as its own two districts' discrepancies.

With g the margin left over the households left, a draw with error e adds to log T

    h(g) + log(1 − e) + log(1 + (1 − β) · e/(1 − e)),    1 − β = u/(1 + u),    u = δ(1 − g)/g,

where h(g) is what an agreeing draw adds. The series is used only where its remainder is below
``EXACT_TO``. ``tests/census/evidence/test_many_districts.py`` compares it with the plain test.
"""

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.sequential import EPSILON, log_factor, sum_runs

EXACT_TO = 1e-10
_POWERS = np.arange(-2, 3)


class Background:
    """The discrepancies up to a ``stop``, as they touch a claim with a weight of 1 on all.

    Points number the moments that matter: 2j + 1 is just before discrepancy j, 2j + 2 just after
    it, and the last is the stop.
    """

    def __init__(self, total: int, positions: Ints, errors: Floats, stop: int) -> None:
        self.total, self.errors, self.stop = total, errors, stop
        self.drawn = np.concatenate(
            [[0], np.repeat(positions, 2) - np.tile([1, 0], len(errors)), [stop]]
        )
        self.spent = np.concatenate([[0.0], np.cumsum(errors)])
        self.left = total + 1.0 - positions
        # Σ spent/left, spent/left² and spent/left³ over the draws between points.
        share, spent = 1 / (total - np.arange(stop)), np.repeat(self.spent, 2)[:-1]
        self.drag = [
            spent * np.diff(np.concatenate([[0.0], np.cumsum(share**power)])[self.drawn])
            for power in (1, 2, 3)
        ]


class PooledTest:
    """The test of claims that have the same ``weight``, relative to their largest, on the pool."""

    def __init__(self, background: Background, weight: float, delta: float) -> None:
        self._background, self._weight, self._delta = background, weight, delta
        error = weight * background.errors
        self._usable = delta >= 2 * EPSILON and np.abs(error).max(initial=0) <= 0.5
        error = error * self._usable
        odds, reach = error / (1 - error), delta * background.left
        steps = np.zeros((len(_POWERS), len(background.drawn) - 1))
        steps[0, 1::2] = reach * (
            odds * weight * background.spent[:-1] - reach * (odds + odds**2 / 2)
        )
        steps[1, 1::2] = reach * odds
        steps[2, 1::2] = np.log1p(-error) - delta * odds
        steps[2:] -= weight * np.array(background.drag)
        self._series = np.column_stack([np.zeros(len(steps)), np.cumsum(steps, axis=1)])
        self._fallen = np.maximum.accumulate(self._series[2]) - self._series[2]
        self._spans = np.ptp(self._series, axis=1) * (_POWERS != 0)
        self._swing, self._odds = abs(weight) * np.abs(background.spent).max(), np.abs(odds).sum()

    def evidence(self, margins: Floats, events: Ints, errors: Floats) -> tuple[Floats, Bools]:
        """Return the log of the largest T, and for which claims the series holds.

        ``events`` has a row of each claim's own discrepancies in order, padded with the number of
        all, and ``errors`` their e/Z.
        """
        ground, real = self._background, events < len(self._background.errors)
        shared = self._weight * np.append(ground.errors, 0)[events]
        # A stretch runs from one of a claim's own discrepancies to the next.
        spent = np.cumsum((errors - shared) * real, axis=1)
        level = margins[:, None] - np.column_stack([np.zeros(len(margins)), spent])
        holds = self._holds(level.min(axis=1), level.max(axis=1))
        found = np.zeros(len(margins))
        if holds.any():
            found[holds] = self._peaks(level[holds], events[holds], errors[holds])
        return found, holds

    def _holds(self, low: Floats, high: Floats) -> Bools:
        """Bound the remainder, for margins that stay between ``low`` and ``high``."""
        ground, swing, delta = self._background, self._swing, self._delta
        least, left = np.maximum(low - swing, 1e-12), ground.total - ground.stop
        lag, gap, shift = delta * ground.total / least, (high + swing) / left, swing / least
        of_errors = 4 * self._odds * lag * ((lag + shift) ** 2 + 2 * delta)
        of_draws = 2 * swing * ground.stop / left * (gap**3 + lag**2 + swing / left)
        small = (np.maximum(np.maximum(lag, gap), shift) < 0.1) & self._usable
        return np.asarray(small & (of_errors + of_draws < EXACT_TO))

    def _rise(self, level: Floats, start: Ints, end: Ints) -> Floats:
        """Return the change in log T between two points of one stretch."""
        ground = self._background
        low, length = (
            ground.total + 1.0 - ground.drawn[end],
            ground.drawn[end] - ground.drawn[start],
        )
        level = np.broadcast_to(level, low.shape)
        series = np.zeros(low.shape)
        for sums in self._series[::-1]:
            series = series * level + (sums[end] - sums[start])
        agreeing = sum_runs(level, low, length * 1.0, np.array([self._delta]), np.array([EPSILON]))
        return np.asarray(agreeing + series / level**2)

    def _peaks(self, level: Floats, events: Ints, errors: Floats) -> Floats:
        ground, count = self._background, len(self._background.errors)
        last = np.full((len(level), 1), 2 * count + 1)
        start = np.minimum(np.column_stack([0 * last, 2 * events + 2]), last)
        end = np.column_stack([2 * events + 1, last])
        gap = (level[:, :-1] - self._weight * ground.spent[events]) / np.append(
            ground.left, ground.total
        )[events]
        own = log_factor(1 - gap, gap - errors, gap, gap + self._delta, np.array([EPSILON]))
        rise = self._rise(level, start, end)
        at_end = np.cumsum(rise + np.column_stack([0 * last, own * (events < count)]), axis=1)
        best = np.maximum(at_end.max(axis=1), 0)

        # T rises between discrepancies, so any higher peak lies just before one. Look back from
        # the end of each stretch, until the others' errors can no longer hide one.
        claim = np.repeat(np.arange(len(level)), level.shape[1])
        level, start, point, value = (a.ravel() for a in (level, start, end, at_end))
        base, width = value - rise.ravel(), 1
        room = sum(span * level**power for span, power in zip(self._spans, _POWERS))
        while (
            live := (point > start + 1) & (value + self._fallen[point] + room > best[claim])
        ).any():
            claim, level, start, point, base, room = (
                a[live] for a in (claim, level, start, point, base, np.asarray(room))
            )
            points = np.maximum(point[:, None] - 2 * np.arange(1, width + 1), start[:, None] + 1)
            values = base[:, None] + self._rise(level[:, None], start[:, None], points)
            np.maximum.at(best, claim, values.max(axis=1))
            point, value, width = points[:, -1], values[:, -1], 2 * width
        return np.asarray(best)
