"""The one-shot test, for stratified and cluster samples.

Assumptions: every unit's inclusion probability π was fixed before any PES count was seen; within
strata the selection was simple random, Poisson or conditional Poisson; no unit's count can fall
or rise by more than its stated bound. Claim: if an assertion is false, its E has mean at most 1,
so the chance that 1/E ≤ α is at most α. ``tests/test_oneshot.py`` checks this by enumeration,
and shows that it fails for systematic sampling.

log E(λ) is λM plus a sum over districts of a function of λ·w alone. Each district has two such
functions, one for each sign of w, which this module calls its two sides.
"""

from dataclasses import dataclass

import numpy as np

from census_rla.core.arrays import Floats, Ints
from census_rla.core.assertions import Assertions

GAMMA = 0.99
MIXTURE = ((1.0, 0.9), (1 / 2, 0.05), (1 / 4, 0.03), (1 / 8, 0.02))
_LARGEST_STAKE = 64.0
_CHUNK = 250_000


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


def _by_side(
    district: Ints, for_positive: Floats, for_negative: Floats, mass: Floats, size: int
) -> list[tuple[Floats, Floats]]:
    """Return each side's distinct values in increasing order, and the mass on each."""
    side = np.concatenate([2 * district, 2 * district + 1])
    value, mass = np.concatenate([for_positive, for_negative]), np.concatenate([mass, mass])
    order = np.lexsort((mass, value, side))
    side, value, mass = side[order], value[order], mass[order]
    first = np.flatnonzero((np.diff(side, prepend=-1) != 0) | (np.diff(value, prepend=0.5) != 0))
    side, value, mass = side[first], value[first], np.add.reduceat(mass, first)
    edges = np.searchsorted(side, np.arange(2 * size + 1))
    return [(value[a:b], mass[a:b]) for a, b in zip(edges[:-1], edges[1:], strict=True)]  # noqa: RUF007


def _log_product(stakes: Floats, values: Floats, counts: Floats) -> Floats:
    """Return Σ count · log(1 − min(γ, stake · value)) for each stake."""
    result = np.empty(len(stakes))
    step = max(1, _CHUNK // max(len(values), 1))
    for start in range(0, len(stakes), step):
        losses = np.minimum(stakes[start : start + step, None] * values, GAMMA)
        result[start : start + step] = (np.log1p(-losses) * counts).sum(axis=1)
    return result


def _coarse(values: Floats) -> Floats:
    """Round to about 3%, which is enough for choosing a bet."""
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.round(mantissa * 32) / 32, exponent))


class OneShotTest:
    """The test for one design. ``expected`` holds the differences that the bets are chosen for."""

    def __init__(self, districts: int, units: Units, expected: Differences) -> None:
        self._districts = districts
        # A unit is written off from the stake λ·|w| = γπ/b on, and then by b for each further
        # unit of stake. So each side's λ·X is piecewise linear.
        self._write_offs = []
        for sign, bound in enumerate((units.fall, units.rise)):
            start = GAMMA * units.probability / np.maximum(bound, 1e-300)
            some = bound > 0
            sides = _by_side(
                units.district[some],
                start[some],
                start[some],
                (units.count * bound)[some],
                districts,
            )
            self._write_offs.append(sides[sign::2])
        guesses = _by_side(
            expected.district,
            _coarse(expected.largest / expected.probability),
            _coarse(-expected.smallest / expected.probability),
            expected.count,
            districts,
        )
        starts = np.concatenate([start for sides in self._write_offs for start, _ in sides])
        self._least_stake = float(starts[starts > 0].min(initial=1.0)) / 1024
        octaves = np.log2(_LARGEST_STAKE / self._least_stake)
        grid = np.geomspace(self._least_stake, _LARGEST_STAKE, int(16 * octaves))
        keys, heights = [], []
        for side in range(2 * districts):
            kinks = self._write_offs[side % 2][side // 2][0]
            kinks = kinks[:: 1 + len(kinks) // 64]
            stakes = np.unique(np.concatenate([[0.0], grid, kinks[kinks < _LARGEST_STAKE]]))
            keys.append(2 * side + stakes / _LARGEST_STAKE)
            heights.append(_log_product(stakes, *guesses[side]) - self._written_off(side, stakes))
        self._keys, self._heights = np.concatenate(keys), np.concatenate(heights)

    def _written_off(self, side: int, stakes: Floats) -> Floats:
        starts, slopes = self._write_offs[side % 2][side // 2]
        passed = np.searchsorted(starts, stakes)
        slope = np.concatenate([[0.0], np.cumsum(slopes)])[passed]
        offset = np.concatenate([[0.0], np.cumsum(slopes * starts)])[passed]
        return np.asarray(stakes * slope - offset)

    def bets(self, claims: Assertions, margins: Floats) -> Floats:
        """Return the λ₀ that maximises each claim's expected log E. No sample enters it."""
        sizes = np.abs(claims.weights)
        largest = sizes.max(axis=1)
        offsets = 2.0 * _sides(claims)
        shares = sizes / largest[:, None] / _LARGEST_STAKE

        def expected(log_stake: Floats) -> Floats:
            stake = np.exp(log_stake)
            heights = np.interp(offsets + stake[:, None] * shares, self._keys, self._heights)
            return np.asarray(stake * margins / largest + heights.sum(axis=1))

        # Golden-section search: the expectation is concave in λ wherever it is worth a bet.
        ratio = (np.sqrt(5) - 1) / 2
        width = np.log(_LARGEST_STAKE / self._least_stake)
        low = np.full(len(claims), np.log(self._least_stake))
        lower, upper = expected(low + (1 - ratio) * width), expected(low + ratio * width)
        while width > 1e-4:
            rising = upper > lower
            low = low + rising * (1 - ratio) * width
            width *= ratio
            probe = expected(low + np.where(rising, ratio, 1 - ratio) * width)
            lower, upper = np.where(rising, upper, probe), np.where(rising, probe, lower)
        return np.asarray(np.exp(low + width / 2) / largest)

    def wager(self, claims: Assertions, margins: Floats, bets: Floats) -> "Wager":
        """Fix all of log E that does not depend on the sample; ``bets`` has a column for each λ."""
        sides = _sides(claims).ravel()
        order = np.argsort(sides, kind="stable")
        width = claims.weights.shape[1]
        start = bets * margins[:, None]
        groups = []
        for terms in np.split(order, np.flatnonzero(np.diff(sides[order])) + 1):
            if len(terms):
                side, rows = int(sides[terms[0]]), terms // width
                stakes = bets[rows] * np.abs(claims.weights[rows, terms % width])[:, None]
                start[rows] -= self._written_off(side, stakes)
                groups.append((side, rows, stakes))
        return Wager(self._districts, start, groups)

    def mixture(self, claims: Assertions, margins: Floats) -> "Wager":
        """Return the wager on λ₀ and its fractions."""
        fractions = np.array([fraction for fraction, _ in MIXTURE])
        return self.wager(claims, margins, self.bets(claims, margins)[:, None] * fractions)


def _sides(claims: Assertions) -> Ints:
    return np.asarray(2 * claims.members + (claims.weights < 0))


@dataclass(frozen=True)
class Wager:
    """Bets on some claims, waiting for a sample."""

    districts: int
    start: Floats
    groups: list[tuple[int, Ints, Floats]]

    def log_values(self, sample: Differences) -> Floats:
        """Return log E(λ), by claim and bet."""
        seen = _by_side(
            sample.district,
            sample.largest / sample.probability,
            -sample.smallest / sample.probability,
            sample.count,
            self.districts,
        )
        result = self.start.copy()
        for side, rows, stakes in self.groups:
            result[rows] += _log_product(stakes.ravel(), *seen[side]).reshape(stakes.shape)
        return result

    def log_evidence(self, sample: Differences) -> Floats:
        """Return log E of the mixture, by claim."""
        return mixed(self.log_values(sample))


def mixed(log_values: Floats) -> Floats:
    """Return log E of the mixture from log E(λ), whose last axis runs over the bets."""
    shares = np.log([share for _, share in MIXTURE])
    return np.asarray(np.logaddexp.reduce(log_values + shares, axis=-1))
