"""Evidence from a stratified or cluster sample, by the one-shot test."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.expected import Expectation
from census_rla.census.model import Bounds, Census
from census_rla.core import oneshot
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.cushion import Lowered
from census_rla.core.oneshot import Differences, OneShotTest, Wager

_WORTH_GROUPING = 50_000
_WAGERS_KEPT = 3


@dataclass(frozen=True)
class Earlier:
    """What earlier rounds leave: the units still to draw, and the others' census minus PES.

    ``largest`` and ``smallest`` are by district, and include those outside the frame.
    """

    left: Ints
    largest: Floats
    smallest: Floats

    @classmethod
    def nothing(cls, census: Census) -> "Earlier":
        """Return the state before the first round."""
        return cls(census.units.count, census.outside, census.outside)


class Sampling:
    """One round: the inclusion probability of each of the census' units, and the bets that follow.

    ``expected`` gives the differences that the bets are chosen for.
    """

    def __init__(
        self,
        census: Census,
        probability: Floats,
        expected: Expectation,
        earlier: Earlier | None = None,
    ) -> None:
        self.census, self.probability, self._expected = census, probability, expected
        self.earlier, units = earlier or Earlier.nothing(census), census.units
        self._random = units.in_frame & (probability < 1) & (self.earlier.left != 0)
        open_ = self.earlier.left * self._random
        self._room = [totals(units.district, open_ * bound, census.size) for bound in census.bounds]
        self._cached: list[tuple[Assertions, Floats, Wager]] = []

    @cached_property
    def test(self) -> OneShotTest:
        """The one-shot test on the units that are left to chance."""
        units, (fall, rise) = self.census.units, self.census.bounds
        rows, count = self._alike()
        bounded = oneshot.Units(
            units.district[rows], self.probability[rows], count, fall[rows], rise[rows]
        )
        possible = self.probability[rows] > 0
        expected = self._expected(self.census, self.probability, rows[possible], count[possible])
        return OneShotTest(self.census.size, bounded, expected)

    def _alike(self) -> tuple[Ints, Floats]:
        """Return the first of each kind of unit that is left to chance, and how many there are."""
        units, rows = self.census.units, np.flatnonzero(self._random)
        if len(rows) < _WORTH_GROUPING:
            return rows, self.earlier.left[rows].astype(float)
        columns = {
            "district": units.district,
            "probability": self.probability,
            "residents": units.residents,
            "households": units.households,
        }
        kinds = (
            pl.DataFrame(columns | {"count": self.earlier.left, "random": self._random})
            .with_row_index("row")
            .filter("random")
        )
        kinds = kinds.group_by(*columns).agg(pl.min("row"), pl.sum("count")).sort("row")
        return kinds["row"].to_numpy().astype(np.int64), kinds["count"].to_numpy().astype(float)

    def wager(self, claims: Assertions, margins: Floats) -> Wager:
        """Return the bets on these claims, which a simulation can use for run after run."""
        for known, known_margins, wager in self._cached:
            if known is claims and np.array_equal(known_margins, margins):
                return wager
        wager = self.test.mixture(claims, margins)
        self._cached = [(claims, margins, wager), *self._cached[: _WAGERS_KEPT - 1]]
        return wager

    def observe(self, sample: Differences, cut: Floats | None = None) -> "OneShotSample":
        """Set aside what is known for certain, and keep the rest for the test.

        ``cut`` is the weighted people, by district, that capping took off the sampled areas.
        """
        census, certainty = self.census, sample.probability >= 1
        largest, smallest = (
            before + totals(sample.district, sample.count * values * certainty, census.size)
            for before, values in (
                (self.earlier.largest, sample.largest),
                (self.earlier.smallest, sample.smallest),
            )
        )
        differs = ~certainty & ((sample.largest != 0) | (sample.smallest != 0))
        return OneShotSample(
            census,
            self,
            Differences(*(column[differs] for column in vars(sample).values())),
            (census.less(largest), census.less(smallest)),
            (census.less(largest + self._room[0]), census.less(smallest - self._room[1])),
            np.zeros(census.size) if cut is None else cut,
            empty=not sample.count.sum(),
        )


@dataclass(frozen=True)
class OneShotSample(Evidence):
    """A stratified or cluster sample.

    ``known`` is the lowest and highest populations if the units left to chance are right, and
    ``possible`` if they are as wrong as they can be. The people ``cut`` from a district count
    against every claim that they could harm, once the bets are fixed.
    """

    census: Census
    sampling: Sampling
    differences: Differences
    known: Bounds
    possible: Bounds
    cut: Floats
    empty: bool

    def lowered(self, claims: Assertions) -> Lowered:
        factor = self.factor(claims, may_sit_out=False)
        return lambda rows, people: np.maximum(factor(rows, people), 0)

    def at_least(self, claims: Assertions) -> Floats:
        """Return a lower bound on the log evidence, at a fraction of its cost."""
        margins, populations = claims.worst(*self.known), self.census.populations
        cut = claims.margins(np.zeros(len(self.cut)), -self.cut)
        possible = (margins > cut) & (claims.worst(populations, populations) > 0)
        certain = claims.worst(*self.possible) > cut
        found, rows = np.where(possible & certain, np.inf, 0), np.flatnonzero(possible & ~certain)
        if len(rows) and not self.empty:
            test = self.sampling.test
            found[rows] = test.at_least(claims[rows], margins[rows], self.differences, cut[rows])
        return found

    def factor(self, claims: Assertions, *, may_sit_out: bool) -> Lowered:
        """Return this round's log E, which is negative where it speaks against a claim.

        A claim sits the round out, with E = 1, if not even an error-free sample would help it.
        """
        margins, surely = claims.worst(*self.known), claims.worst(*self.possible)
        reported, weight = (
            claims.worst(self.census.populations, self.census.populations),
            claims.heaviest,
        )
        cut = claims.margins(np.zeros(len(self.cut)), -self.cut)
        bets = values = np.zeros((len(claims), len(oneshot.MIXTURE)))
        playing = np.zeros(len(claims), dtype=bool)
        if not self.empty and len(claims):
            wager = self.sampling.wager(claims, margins)
            bets, values = wager.bets, wager.log_values(self.differences)
            playing = (margins > 0) & ((oneshot.mixed(wager.start) > 0) | (not may_sit_out))

        def evidence(rows: Ints, people: Floats) -> Floats:
            less = people * weight[rows] + cut[rows]
            tested = oneshot.mixed(values[rows] - bets[rows] * less[:, None])
            # A margin that is used up earns nothing, though it can still lose.
            ceiling = np.where(
                (margins[rows] > less) & (reported[rows] > people * weight[rows]), np.inf, 0
            )
            found = np.where(playing[rows], tested, 0.0)
            return np.minimum(np.where(surely[rows] > less, np.inf, found), ceiling)

        return evidence

    def growth_needed(self, claims: Assertions) -> Floats:
        """Return the factor on every sampling rate that would confirm each claim without errors."""
        margins = claims.worst(*(self.census.less(self.census.outside),) * 2)
        # With all rates multiplied by a factor, so are the best bet and each log E(λ).
        start = self.sampling.test.mixture(claims, margins).start
        factors = np.append(np.geomspace(1e-3, 1e7, 2400), np.inf)
        # The mixture is convex in the factor and starts from 0, so it passes the goal only once.
        low, high = np.full(len(claims), -1), np.full(len(claims), len(factors) - 1)
        while (rows := np.flatnonzero(high - low > 1)).size:
            middle = (low[rows] + high[rows]) // 2
            mixed = oneshot.mixed(factors[middle, None] * start[rows])
            enough = mixed >= -math.log(self.census.settings.risk_limit)
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
        return np.asarray(factors[high])
