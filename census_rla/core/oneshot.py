"""The one-shot test, for stratified and cluster samples.

Assumptions: every unit's inclusion probability π was fixed before any PES count was seen; within
strata the selection was simple random, Poisson, conditional Poisson, Sampford or pivotal; no unit's
count can fall or rise by more than its stated bound. Claim: if an assertion is false, its E has
mean at most 1, so the chance that 1/E ≤ α is at most α. ``tests/census/evidence/test_oneshot.py``
checks this by enumeration, and shows that it fails for systematic sampling.

log E(λ) is λM plus a sum over districts of a function of λ·w alone. Each district has two such
functions, one for each sign of w, which this module calls its two sides. Where a claim gives a
whole pool of districts one weight, their sides are added up once, and its own two are taken out
again.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions

GAMMA = 0.99
MIXTURE = ((1.0, 0.9), (1 / 2, 0.05), (1 / 4, 0.03), (1 / 8, 0.02))
_LARGEST_STAKE = 64.0
_CHUNK = 250_000
# The widths at which a search in log λ stops, and far more than rounding can add to a log E.
_FINE, _ROUGH, _ROUNDING = 1e-4, 1.5, 1e-3
# Below this expected log E, the cheap bound seldom confirms a claim.
_WIDE = 25
# Where no loss is above this, so many terms of the logarithm's series give all its digits.
_SMALL_LOSS, _SERIES_TERMS = 0.25, 28


@dataclass(frozen=True)
class Units:
    """Groups of alike units with π < 1: how many, and how far each count can fall and rise."""

    district: Ints
    probability: Floats
    count: Floats
    fall: Floats
    rise: Floats


@dataclass(frozen=True)
class Differences:
    """Groups of sampled units: how many, and census minus PES at its largest and smallest."""

    district: Ints
    probability: Floats
    count: Floats
    largest: Floats
    smallest: Floats


def _tally(group: Ints, value: Floats, mass: Floats, groups: int) -> list[tuple[Floats, Floats]]:
    """Return each group's distinct values in increasing order, and the mass on each."""
    values, rank = np.unique(value, return_inverse=True)
    keys, cell = np.unique(group * len(values) + rank, return_inverse=True)
    sums = totals(cell, mass, len(keys))
    edges = np.searchsorted(keys, np.arange(groups + 1) * len(values))
    return [
        (values[keys[a:b] % max(len(values), 1)], sums[a:b]) for a, b in itertools.pairwise(edges)
    ]


def _by_side(
    sample: Differences, districts: int, *, coarse: bool = False
) -> list[tuple[Floats, Floats]]:
    """Tally each side's overstatements per unit of weight, divided by π."""
    side = np.concatenate([2 * sample.district, 2 * sample.district + 1])
    value = np.concatenate([sample.largest, -sample.smallest]) / np.tile(sample.probability, 2)
    if coarse:  # about 3% is exact enough for choosing a bet
        mantissa, exponent = np.frexp(value)
        value = np.ldexp(np.round(mantissa * 32) / 32, exponent)
    return _tally(side, value, np.tile(sample.count, 2), 2 * districts)


def _log_product(stakes: Floats, values: Floats, counts: Floats) -> Floats:
    """Return Σ count · log(1 − min(γ, stake · value)) for each stake."""
    result = np.empty(len(stakes))
    step = max(1, _CHUNK // max(len(values), 1))
    for start in range(0, len(stakes), step):
        losses = np.minimum(stakes[start : start + step, None] * values, GAMMA)
        result[start : start + step] = (np.log1p(-losses) * counts).sum(axis=1)
    return result


def _log_product_of_many(stakes: Floats, values: Floats, counts: Floats) -> Floats:
    """Return the same for many values: from their moments, wherever the stake is small enough."""
    stakes, place = np.unique(stakes, return_inverse=True)
    largest, powers = np.abs(values).max(initial=1e-300), np.arange(1, _SERIES_TERMS + 1)
    moments = np.array([counts @ (values / largest) ** power for power in powers])
    small = int(np.searchsorted(stakes * largest, _SMALL_LOSS))
    series = np.polynomial.polynomial.polyval(stakes[:small] * largest, [0, *-moments / powers])
    return np.asarray(np.append(series, _log_product(stakes[small:], values, counts))[place])


def _joined(tallies: list[tuple[Floats, Floats]], pool: Bools) -> tuple[Floats, Floats]:
    """Return one tally for all districts of a pool."""
    values, mass = map(np.concatenate, zip(*itertools.compress(tallies, pool)))
    return _tally(np.zeros(len(values), dtype=np.int64), values, mass, 1)[0]


def written_off(starts: Floats, slopes: Floats, stakes: Floats) -> Floats:
    """Return λ·X for each stake, where units are written off from their sorted ``starts`` on."""
    passed = np.searchsorted(starts, stakes)
    slope = np.concatenate([[0.0], np.cumsum(slopes)])[passed]
    offset = np.concatenate([[0.0], np.cumsum(slopes * starts)])[passed]
    return np.asarray(stakes * slope - offset)


class OneShotTest:
    """The test for one design. ``expected`` holds the differences that the bets are chosen for."""

    def __init__(self, districts: int, units: Units, expected: Differences) -> None:
        self._districts = districts
        # A unit is written off from the stake λ·|w| = γπ/b on, and then by b for each further
        # unit of stake. So each side's λ·X is piecewise linear.
        self._write_offs = []
        for bound in (units.fall, units.rise):
            some = bound > 0
            start = GAMMA * units.probability[some] / bound[some]
            slope = (units.count * bound)[some]
            self._write_offs.append(_tally(units.district[some], start, slope, districts))
        guesses = _by_side(expected, districts, coarse=True)
        starts = np.concatenate([start for sides in self._write_offs for start, _ in sides])
        self._least_stake = float(starts[starts > 0].min(initial=1.0)) / 1024
        octaves = np.log2(_LARGEST_STAKE / self._least_stake)
        grid = np.geomspace(self._least_stake, _LARGEST_STAKE, int(16 * octaves))
        self._curves = []
        for side in range(2 * districts):
            kinks = self._write_offs[side % 2][side // 2][0]
            kinks = kinks[:: 1 + len(kinks) // 64]
            stakes = np.unique(np.concatenate([[0.0], grid, kinks[kinks < _LARGEST_STAKE]]))
            heights = _log_product(stakes, *guesses[side]) - self._written_off(side, stakes)
            self._curves.append((stakes, heights))
        self._keys = np.concatenate(
            [2 * side + stakes / _LARGEST_STAKE for side, (stakes, _) in enumerate(self._curves)]
        )
        self._heights = np.concatenate([heights for _, heights in self._curves])
        self._pools: dict[bytes, list[_PoolSide]] = {}

    def _written_off(self, side: int, stakes: Floats) -> Floats:
        return written_off(*self._write_offs[side % 2][side // 2], stakes)

    def _pool(self, pool: Bools) -> list["_PoolSide"]:
        """Return the two sides of a pool of districts."""

        def side(sign: int) -> _PoolSide:
            curves = list(itertools.compress(self._curves[sign::2], pool))
            stakes = np.unique(np.concatenate([stakes for stakes, _ in curves]))
            heights = np.asarray(sum(np.interp(stakes, *curve) for curve in curves))
            return _PoolSide(stakes, heights, _joined(self._write_offs[sign], pool))

        if pool.tobytes() not in self._pools:
            self._pools[pool.tobytes()] = [side(0), side(1)]
        return self._pools[pool.tobytes()]

    def bets(self, claims: Assertions, margins: Floats) -> Floats:
        """Return the λ₀ that maximises each claim's expected log E. No sample enters it."""
        low, width, _ = self._search(claims, margins, _FINE)
        return np.asarray(np.exp(low + width / 2) / claims.heaviest)

    def at_least(
        self, claims: Assertions, margins: Floats, sample: Differences, less: Floats
    ) -> Floats:
        """Return a lower bound on the mixture's log E, with ``less`` taken off each margin.

        The search for λ₀ stops early, and the bound holds wherever it would have ended: without a
        sample log E is concave in λ, and the errors that harm a claim do more harm as λ grows.
        """
        (low, width, hoped), (fraction, share) = self._search(claims, margins, _ROUGH), MIXTURE[2]
        found, rows = np.full(len(claims), -np.inf), np.flatnonzero(hoped > _WIDE)
        if len(rows):
            bets = fraction * np.exp(low[rows, None] + [0, width]) / claims.heaviest[rows, None]
            wager = self.wager(claims[rows], (margins - less)[rows], bets)
            harmful = replace(
                sample, largest=sample.largest.clip(min=0), smallest=sample.smallest.clip(max=0)
            )
            lost = (wager.start - wager.log_values(harmful))[:, 1]
            found[rows] = wager.start.min(axis=1) - lost + np.log(share) - _ROUNDING
        return found

    def _search(
        self, claims: Assertions, margins: Floats, until: float
    ) -> tuple[Floats, float, Floats]:
        """Return an interval for log(λ₀ · max |w|), as start and width, and the best log E met."""
        (sides, sizes, signs), largest = _terms(claims), claims.heaviest
        # A term to a row, so that each look-up lands near the last.
        offsets, shares = (
            np.ascontiguousarray(terms.T)
            for terms in (2.0 * sides, sizes / largest[:, None] / _LARGEST_STAKE)
        )
        pooled = [
            (self._pool(pool)[sign], rows, size / largest[rows])
            for pool, sign, rows, size in _pool_terms(claims)
        ]

        def expected(log_stake: Floats) -> Floats:
            stake = np.exp(log_stake)
            heights = np.interp(offsets + stake * shares, self._keys, self._heights)
            total = stake * margins / largest + (signs[:, None] * heights).sum(axis=0)
            for side, rows, share in pooled:
                total[rows] += np.interp(stake[rows] * share, side.stakes, side.heights)
            return np.asarray(total)

        # Golden-section search: the expectation is concave in λ wherever it is worth a bet.
        ratio = (np.sqrt(5) - 1) / 2
        width = np.log(_LARGEST_STAKE / self._least_stake)
        low = np.full(len(claims), np.log(self._least_stake))
        lower, upper = expected(low + (1 - ratio) * width), expected(low + ratio * width)
        while width > until:
            rising = upper > lower
            low = low + rising * (1 - ratio) * width
            width *= ratio
            probe = expected(low + np.where(rising, ratio, 1 - ratio) * width)
            lower, upper = np.where(rising, upper, probe), np.where(rising, probe, lower)
        return low, width, np.maximum(lower, upper)

    def wager(self, claims: Assertions, margins: Floats, bets: Floats) -> "Wager":
        """Fix all of log E that does not depend on the sample; ``bets`` has a column for each λ."""
        sides, sizes, signs = _terms(claims)
        order, width = np.argsort(sides.ravel(), kind="stable"), len(signs)
        start = bets * margins[:, None]
        groups, pools = [], []
        for terms in np.split(order, np.flatnonzero(np.diff(sides.ravel()[order])) + 1):
            if len(terms):
                side, (rows, term) = int(sides.flat[terms[0]]), np.divmod(terms, width)
                stakes, sign = bets[rows] * sizes[rows, term, None], signs[term, None]
                _add(
                    start, rows, -sign * self._written_off(side, stakes), pooled=bool(claims.shared)
                )
                groups.append((side, rows, stakes, sign))
        for pool, side, rows, size in _pool_terms(claims):
            stakes = bets[rows] * size[:, None]
            start[rows] -= written_off(*self._pool(pool)[side].write_off, stakes)
            pools.append((pool, side, rows, stakes))
        return Wager(self._districts, bets, start, groups, pools)

    def mixture(self, claims: Assertions, margins: Floats) -> "Wager":
        """Return the wager on λ₀ and its fractions."""
        fractions = np.array([fraction for fraction, _ in MIXTURE])
        return self.wager(claims, margins, self.bets(claims, margins)[:, None] * fractions)


@dataclass(frozen=True)
class _PoolSide:
    """One side of all a pool's districts: the expected log E by stake, and the write-off."""

    stakes: Floats
    heights: Floats
    write_off: tuple[Floats, Floats]


def _terms(claims: Assertions) -> tuple[Ints, Floats, Floats]:
    """Return each term's side (even if it may fall, odd if rise), its |w|, and each column's sign.

    Columns of sign −1 take a claim's own districts out of its pool.
    """
    members, weights, signs = claims.members, claims.weights, np.ones(claims.weights.shape[1])
    if claims.shared:
        members, signs = np.tile(members, 2), np.array([1.0, 1, -1, -1])
        weights = np.column_stack([weights, claims.shared.weight, claims.shared.weight])
    return 2 * members + (weights < 0), np.abs(weights), signs


def _pool_terms(claims: Assertions) -> Iterator[tuple[Bools, int, Ints, Floats]]:
    """Yield for each side of the claims' pool: the pool, the side, its claims and their |w|."""
    if claims.shared:
        weight = claims.shared.weight
        for side, rows in enumerate(map(np.flatnonzero, (weight > 0, weight < 0))):
            yield claims.shared.pool, side, rows, np.abs(weight[rows])


def _add(sums: Floats, rows: Ints, values: Floats, *, pooled: bool) -> None:
    """Add to rows that are in order. Under a pool, a claim may have two terms on one side."""
    if pooled and (rows[1:] == rows[:-1]).any():
        np.add.at(sums, rows, values)
    else:
        sums[rows] += values


@dataclass(frozen=True)
class Wager:
    """Bets on some claims, waiting for a sample."""

    districts: int
    bets: Floats
    start: Floats
    groups: list[tuple[int, Ints, Floats, Floats]]
    pools: list[tuple[Bools, int, Ints, Floats]]

    def log_values(self, sample: Differences) -> Floats:
        """Return log E(λ), by claim and bet."""
        seen = _by_side(sample, self.districts)
        result = self.start.copy()
        for side, rows, stakes, sign in self.groups:
            if len(seen[side][0]):
                found = _log_product(stakes.ravel(), *seen[side])
                _add(result, rows, sign * found.reshape(stakes.shape), pooled=bool(self.pools))
        for pool, side, rows, stakes in self.pools:
            found = _log_product_of_many(stakes.ravel(), *_joined(seen[side::2], pool))
            result[rows] += found.reshape(stakes.shape)
        return result

    def log_evidence(self, sample: Differences) -> Floats:
        """Return log E of the mixture, by claim."""
        return mixed(self.log_values(sample))


def mixed(log_values: Floats) -> Floats:
    """Return log E of the mixture from log E(λ), whose last axis runs over the bets."""
    shares = np.log([share for _, share in MIXTURE])
    return np.asarray(np.logaddexp.reduce(log_values + shares, axis=-1))
