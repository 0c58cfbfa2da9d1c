"""The sequential test of claims that give most districts one small weight, as Hamilton's do.

Every discrepancy touches such a claim, but those of the other districts touch all claims of one
weight alike. Their effect on log T is a short series in the claim's margin, whose coefficients are
summed once. A claim then costs only as much as its own two districts' discrepancies.

With g the margin left over the households left, a draw with error e adds to log T

    h(g) + log(1 − e) + log(1 + (1 − β) · e/(1 − e)),    1 − β = u/(1 + u),    u = δ(1 − g)/g,

where h(g) is what an agreeing draw adds, and β is the bet.
"""

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.fast.runs import log_factor, sum_runs
from census_rla.core.risk.sequential import EPSILON

# The series is used only where its remainder is below this.
EXACT_TO = 1e-10
_POWERS = np.arange(-3, 3)


class Background:
    """The discrepancies up to a ``stop``, as they touch a claim with a weight of 1 on all.

    Points number the moments that matter: 2j + 1 is just before discrepancy j, 2j + 2 just after
    it, and the last is the stop. ``drawn`` is the draws up to each point.
    """

    def __init__(self, total: int, positions: Ints, errors: Floats, stop: int) -> None:
        self.total = total
        self.errors = errors
        self.stop = stop
        around = np.repeat(positions, 2) - np.tile([1, 0], len(errors))
        self.drawn = np.concatenate([[0], around, [stop]])
        self.spent = np.concatenate([[0.0], np.cumsum(errors)])
        self.left = total + 1.0 - positions
        # Σ spent/left, spent/left² and spent/left³ over the draws between points, and Σ its square.
        reciprocal = 1 / (total - np.arange(stop))
        spent = np.repeat(self.spent, 2)[:-1]
        sums = [
            np.diff(np.concatenate([[0.0], np.cumsum(reciprocal**power)])[self.drawn])
            for power in (1, 2, 3)
        ]
        self.spent_over_left = spent * np.array(sums)
        self.squared = spent**2 * sums[1]


class SharedWeightTest:
    """The test of claims whose shared ``weight``, relative to their largest, is the same.

    A stretch runs from one of a claim's own discrepancies to the next, and its ``level`` is the
    margin less the claim's own errors so far.
    """

    def __init__(self, background: Background, weight: float, delta: float) -> None:
        self._background = background
        self._weight = weight
        self._delta = delta
        error = weight * background.errors
        self._usable = delta >= 2 * EPSILON and np.abs(error).max(initial=0) <= 0.5
        error = error * self._usable
        odds = error / (1 - error)
        delta_n = delta * background.left
        # A row for each of the level's powers, and a column for each step between points.
        steps = np.zeros((len(_POWERS), len(background.drawn) - 1))
        spent = weight * background.spent[:-1]
        second = odds + odds**2 / 2
        third = odds + odds**2 + odds**3 / 3
        steps[0, 1::2] = delta_n * (
            odds * spent**2 - delta_n * (2 * second * spent - delta_n * third)
        )
        steps[1, 1::2] = delta_n * (odds * spent - delta_n * second)
        steps[2, 1::2] = delta_n * odds
        steps[3, 1::2] = np.log1p(-error) - delta * odds
        steps[3] += weight**2 * background.squared / 2
        steps[3:] -= weight * background.spent_over_left
        self._series = np.column_stack([np.zeros(len(steps)), np.cumsum(steps, axis=1)])
        self._below_peak = np.maximum.accumulate(self._series[3]) - self._series[3]
        self._ranges = np.ptp(self._series, axis=1) * (_POWERS != 0)
        self._most_spent = abs(weight) * np.abs(background.spent).max()
        self._odds = np.abs(odds).sum()

    def log_evidence(self, margins: Floats, events: Ints, errors: Floats) -> tuple[Floats, Bools]:
        """Return the log of the largest T, and where the series holds. Proof: "A shared weight".

        ``events`` has a row of each claim's own discrepancies in order, padded with the number of
        all, and ``errors`` their e/Z.
        """
        all_errors = self._background.errors
        shared = self._weight * np.append(all_errors, 0)[events]
        spent = np.cumsum((errors - shared) * (events < len(all_errors)), axis=1)
        level = margins[:, None] - np.column_stack([np.zeros(len(margins)), spent])
        remainder = self._remainder(level.min(axis=1), level.max(axis=1))
        holds = remainder < EXACT_TO
        found = np.zeros(len(margins))
        if holds.any():
            found[holds] = self._peaks(level[holds], events[holds], errors[holds])
        return found, holds

    def _remainder(self, low: Floats, high: Floats) -> Floats:
        """Bound the remainder, for levels that stay between ``low`` and ``high``."""
        total = self._background.total
        stop = self._background.stop
        spent = self._most_spent
        least = np.maximum(low - spent, 1e-12)
        left = total - stop
        # The three small quantities of the expansion, each at its largest.
        u = self._delta * total / least
        g = (high + spent) / left
        shift = spent / least
        of_errors = 8 * self._odds * u * ((u + shift) ** 3 + self._delta)
        of_draws = 2 * spent * stop / left * (g**3 + u**2 + g * spent / left)
        small = (np.maximum(np.maximum(u, g), shift) < 0.1) & self._usable
        return np.where(small, of_errors + of_draws, np.inf)

    def _rise(self, level: Floats, start: Ints, end: Ints) -> Floats:
        """Return the change in log T between two points of one stretch."""
        drawn = self._background.drawn
        left = self._background.total + 1.0 - drawn[end]
        level = np.broadcast_to(level, left.shape)
        series = np.zeros(left.shape)
        for sums in self._series[::-1]:
            series = series * level + (sums[end] - sums[start])
        agreeing = sum_runs(level, left, (drawn[end] - drawn[start]) * 1.0, self._delta, EPSILON)
        return np.asarray(agreeing + series / level**3)

    def _peaks(self, level: Floats, events: Ints, errors: Floats) -> Floats:
        background = self._background
        count = len(background.errors)
        last = np.full((len(level), 1), 2 * count + 1)
        start = np.minimum(np.column_stack([0 * last, 2 * events + 2]), last)
        end = np.column_stack([2 * events + 1, last])
        left = np.append(background.left, background.total)[events]
        gap = (level[:, :-1] - self._weight * background.spent[events]) / left
        own = log_factor(1 - gap, gap - errors, gap, gap + self._delta, EPSILON)
        rise = self._rise(level, start, end)
        at_end = np.cumsum(rise + np.column_stack([0 * last, own * (events < count)]), axis=1)
        best = np.maximum(at_end.max(axis=1), 0)

        # T rises between discrepancies, so any higher peak lies just before one. Look back from
        # the end of each stretch, until the others' errors can no longer hide one.
        claim = np.repeat(np.arange(len(level)), level.shape[1])
        level, start, point, value = (one.ravel() for one in (level, start, end, at_end))
        at_start = value - rise.ravel()
        slack = np.asarray(sum(span * level**power for span, power in zip(self._ranges, _POWERS)))
        width = 1
        while True:
            live = (point > start + 1) & (value + self._below_peak[point] + slack > best[claim])
            if not live.any():
                return np.asarray(best)
            claim, level, start, point, at_start, slack = (
                one[live] for one in (claim, level, start, point, at_start, slack)
            )
            points = np.maximum(point[:, None] - 2 * np.arange(1, width + 1), start[:, None] + 1)
            values = at_start[:, None] + self._rise(level[:, None], start[:, None], points)
            np.maximum.at(best, claim, values.max(axis=1))
            point = points[:, -1]
            value = values[:, -1]
            width *= 2
