"""``joint.log_factor`` for many sides, and the choice of its bets. No sample enters that choice.

Bets lie on a grid, so that many crossings put the same stake on a district.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.fast import tallies
from census_rla.core.risk.fast.cushion import AtReducedMargins
from census_rla.core.risk.fast.one_shot import OneShotTest, mixed
from census_rla.core.risk.fast.ranking import Ranking, Sides, crossings
from census_rla.core.risk.fast.tallies import Differences
from census_rla.core.risk.joint import FALL, QS, RISE, House
from census_rla.core.risk.one_shot import FRACTIONS

# The grid has this many bets to a doubling.
_STEPS = 16
_BELOW = np.round(-_STEPS * np.log2(FRACTIONS)).astype(np.int64)
# The expected log E that is enough: about log(1/0.05).
ENOUGH = 3


@dataclass
class _Part:
    """The crossings of one q, by side, rival and t. ``own`` is a's side of each, ``rival`` b's.

    Their exposures and weights come first. Placing the bets adds the rest: ``lam``, and where the
    stakes of its fractions stand among all that are placed.
    """

    q: int
    fits: Bools
    exists: Bools
    exposures: tuple[Ints, Ints]
    weights: tuple[Floats, Floats]
    margin: Floats
    worst: Floats
    lam: Floats
    places: tuple[Ints, Ints]

    @property
    def share(self) -> Floats:
        """t/q."""
        return np.arange(1, self.q + 1) / self.q


def _smallest_increments(scores: Floats, possible: Bools) -> Floats:
    """Return log E_q, from scores whose last two axes are the rival and t."""
    q = scores.shape[-1]
    increments = np.diff(scores, axis=-1, prepend=0)
    increments = np.where(np.logical_and.accumulate(possible, axis=-1), increments, np.inf)
    flat = increments.reshape(*scores.shape[:-2], scores.shape[-2] * q)
    if q == 1:
        return np.asarray(flat.min(axis=-1))
    return np.asarray(np.partition(flat, q - 1, axis=-1)[..., :q].sum(axis=-1))


class JointBets:
    """The bets on some sides in one round, with the q that are ``chosen`` for each side.

    ``known`` and ``possible`` are as in ``joint.Seen``. ``expected`` is log E_q by q and side.
    """

    def __init__(
        self,
        test: OneShotTest,
        house: House,
        sides: Sides,
        known: Floats,
        possible: Floats,
        qs: Sequence[int] = QS,
    ) -> None:
        self._test = test
        self._house = house
        self._sides = sides
        self._known = known
        self._possible = possible
        rankings = (
            Ranking(house, known[RISE], gaining=False),
            Ranking(house, known[FALL], gaining=True),
        )
        self.parts = [self._part(rankings, q) for q in qs]
        self.expected = self._place()
        self.chosen = self.expected >= np.minimum(self.expected.max(axis=0), ENOUGH)
        self.chosen &= np.array([part.fits for part in self.parts])

    def _part(self, rankings: tuple[Ranking, Ranking], q: int) -> _Part:
        cell, exists, fits = crossings(self._house, self._sides, rankings, q)
        a = self._sides.a[:, None, None]
        i = self._sides.i[:, None, None]
        gaining = self._sides.gaining[:, None, None]
        b = np.arange(cell.shape[1])[:, None]
        of_a = np.where(gaining, RISE, FALL)
        of_b = np.where(gaining, FALL, RISE)
        w_a = self._house.w[i]
        w_b = self._house.w[cell]

        def margins(P: Floats) -> Floats:
            own = w_a * P[of_a, a]
            rival = w_b * P[of_b, b]
            rounding = 10 * np.finfo(float).eps * (np.abs(own) + np.abs(rival))
            return np.asarray(np.where(gaining, rival - own, own - rival) - rounding)

        exposures = tallies.exposure(a, of_a), tallies.exposure(b, of_b)
        figures = margins(self._known), margins(self._possible)
        return _Part(q, fits, exists, exposures, (w_a, w_b), *figures, 0 * w_b, (cell, cell))

    def _kinds(self) -> tuple[Ints, Floats, list[Ints]]:
        """Number the distinct pairs of an exposure and its stake for λ = 1, by exposure.

        Returns those, and the numbers of each part's own terms and then its rivals'.
        """
        terms = []
        for part in self.parts:
            terms.append(np.broadcast_arrays(part.exposures[0], part.weights[0] / part.share))
            terms.append(np.broadcast_arrays(part.exposures[1], part.weights[1]))
        exposure, weight = (np.concatenate([one.ravel() for one in all_]) for all_ in zip(*terms))
        weights = np.unique(weight)
        keys = exposure * len(weights) + np.searchsorted(weights, weight)
        kinds, numbers = _numbered(keys, (exposure.max(initial=0) + 1) * len(weights))
        pieces = np.split(numbers, np.cumsum([one.size for one, _ in terms])[:-1])
        shaped = [piece.reshape(one.shape) for piece, (one, _) in zip(pieces, terms)]
        return kinds // len(weights), weights[kinds % len(weights)], shaped

    def _place(self) -> Floats:
        """Choose every bet, and return the expected log E_q by q and side."""
        search = self._test.search
        exposure, weight, kinds = self._kinds()
        # The grid follows from the house, so a side has the same bets in any company.
        w = self._house.w[self._house.w > 0]
        least = search.least_stake / (max(QS) * w.max(initial=1))
        octaves = math.log2(search.largest_stake / w.min(initial=1) / least)
        # The grid starts with 0, and leaves room below the least bet for its fractions.
        grid = np.append(0, least * 2 ** (np.arange(-_BELOW[-1], _STEPS * octaves) / _STEPS))
        table = np.empty((len(weight), len(grid)))
        for one, rows in _groups(exposure):
            table[rows] = np.interp(weight[rows, None] * grid, *search.curve(one), right=-np.inf)

        expected = []
        keys = []
        for part, own, rival in zip(self.parts, kinds[::2], kinds[1::2]):
            step, scores = _best_steps(part, own, rival, grid, table)
            part.lam = grid[step]
            found = _smallest_increments(scores, part.exists & (part.worst <= 0))
            expected.append(np.where(part.fits, found, -np.inf))
            steps = (step - _BELOW[:, None, None, None]) * (step > 0)
            keys += [own * len(grid) + steps, rival * len(grid) + steps]

        placed, numbers = _numbered(np.concatenate([key.ravel() for key in keys]), table.size)
        pieces = np.split(numbers, np.cumsum([key.size for key in keys])[:-1])
        for number, part in enumerate(self.parts):
            own, rival = (one.reshape(-1, *part.lam.shape) for one in pieces[2 * number :][:2])
            part.places = own, rival
        kind, step = np.divmod(placed, len(grid))
        self._stakes = weight[kind] * grid[step]
        self._groups = _groups(exposure[kind])
        self._write_off = np.zeros(len(placed))
        for one, rows in self._groups:
            self._write_off[rows] = tallies.write_off(self._test.bounds[one], self._stakes[rows])
        return np.array(expected)

    def _f(self, sample: Differences) -> Floats:
        """Return f at every stake that is placed."""
        found = -self._write_off
        errors = tallies.error_tallies(sample, len(self._house.least))
        for one, rows in self._groups:
            if len(errors[one].values):
                found[rows] += tallies.log_product(errors[one], self._stakes[rows])
        return found

    def log_e_values(self, sample: Differences, cut: Floats) -> AtReducedMargins:
        """Return log E_q by q, side and fraction, given the people to take off the margins.

        A q that is not chosen has −∞.
        """
        f = self._f(sample)
        by_exposure = cut.T.ravel()

        def of_part(part: _Part, rows: Ints, people: Floats) -> Floats:
            w_a, w_b = (weights[rows] for weights in part.weights)
            own, rival = (by_exposure[exposures[rows]] for exposures in part.exposures)
            less = w_a * own + w_b * rival + people[:, None, None] * np.maximum(w_a, w_b)
            gain = part.lam[rows] * (part.margin[rows] - less)
            f_a, f_b = (f[places[:, rows]] for places in part.places)
            scores = FRACTIONS[:, None, None, None] * gain + part.share * f_a + f_b
            return _smallest_increments(scores, part.exists[rows] & (part.worst[rows] <= less)).T

        def logs(rows: Ints, people: Floats) -> Floats:
            found = np.full((len(self.parts), len(rows), len(FRACTIONS)), -np.inf)
            for number, part in enumerate(self.parts):
                chosen = self.chosen[number, rows]
                found[number, chosen] = of_part(part, rows[chosen], people[chosen])
            return found

        return logs


def mean_over_q(logs: Floats) -> Floats:
    """Return log E by side, from what ``JointBets.log_e_values`` gives."""
    each = mixed(logs)
    return np.asarray(np.logaddexp.reduce(each, axis=0) - np.log((each > -np.inf).sum(axis=0)))


def _best_steps(
    part: _Part, own: Ints, rival: Ints, grid: Floats, table: Floats
) -> tuple[Ints, Floats]:
    """Return each crossing's place on the grid, and its expected score there.

    The bet rises for as long as both S and (S − 3t/q)/λ do. It is 0 if S is never positive.
    """
    rows = np.nonzero(part.exists & (part.margin > 0))
    margin = part.margin[rows]
    share = part.share[rows[2]]
    heights = table.ravel()
    own = np.broadcast_to(own, rival.shape)[rows] * len(grid)
    rival = rival[rows] * len(grid)

    def score(step: Ints) -> Floats:
        return np.asarray(grid[step] * margin + share * heights[own + step] + heights[rival + step])

    low = np.full(len(margin), 1 + _BELOW[-1])
    high = np.full(len(margin), len(grid) - 1)
    while (low < high).any():
        middle = np.minimum((low + high) // 2, len(grid) - 2)
        here = score(middle)
        beyond = score(middle + 1)
        spare = ENOUGH * share
        rising = (beyond > here) & (beyond - spare > (here - spare) * 2 ** (1 / _STEPS))
        low, high = np.where(rising, middle + 1, low), np.where(rising, high, middle)
    best = np.minimum(low, len(grid) - 1)
    steps = np.zeros(part.margin.shape, dtype=np.int64)
    steps[rows] = best * (score(best) > 0)
    scores = np.zeros(steps.shape)
    scores[rows] = np.maximum(score(best), 0)
    return steps, scores


def _numbered(keys: Ints, limit: int) -> tuple[Ints, Ints]:
    """Return the distinct keys below a limit in order, and each key's place among them."""
    used = np.zeros(limit, dtype=bool)
    used[keys] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[keys]


def _groups(ordered: Ints) -> list[tuple[int, slice]]:
    """Return each value with the rows that have it."""
    values, starts = np.unique(ordered, return_index=True)
    return list(zip(values.tolist(), map(slice, starts, [*starts[1:], len(ordered)])))
