"""One round of a stratified or cluster sample, ready for the one-shot test."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from census_rla.census.evidence import joint
from census_rla.census.evidence.evidence import Evidence, Grown
from census_rla.census.evidence.expected import Expectation
from census_rla.census.model import Bounds, Census, Interval
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk import one_shot, refutation
from census_rla.core.risk.fast.cushion import Lowered
from census_rla.core.risk.fast.joint import JointBets
from census_rla.core.risk.fast.one_shot import Bets, OneShotTest, mixed
from census_rla.core.risk.fast.tallies import Differences, Units
from census_rla.core.seats.jointly import JointAssertions

_WORTH_GROUPING = 50_000
_BETS_KEPT = 4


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

    @classmethod
    def unknown(cls, census: Census) -> "Earlier":
        """Return the same for a refutation, to which units outside the frame may hold anything."""
        return cls(census.units.count, census.outside, -census.room_outside)


class Sampling:
    """One round: the inclusion probability of each of the census' units, and the bets that follow.

    ``expected`` gives the differences that the bets are chosen for, and ``left`` is the units that
    no earlier round has drawn.
    """

    def __init__(
        self,
        census: Census,
        probability: Floats,
        expected: Expectation,
        left: Ints | None = None,
    ) -> None:
        self.census = census
        self.probability = probability
        self._left = census.units.count if left is None else left
        self.expected = expected
        self._by_chance = census.units.in_frame & (probability < 1) & (self._left != 0)
        count = self._left * self._by_chance
        self._fall = totals(census.units.district, count * census.bounds.fall, census.size)
        self._rise = totals(census.units.district, count * census.bounds.rise, census.size)
        self._supposed: tuple[Assertions, Floats] | None = None
        self._placed: list[tuple[Assertions, Floats, Bets]] = []
        self._joint: list[tuple[Assertions, Floats, JointBets]] = []

    @cached_property
    def _kinds(self) -> tuple[Ints, Floats]:
        """The first of each kind of unit that is left to chance, and how many there are."""
        units = self.census.units
        rows = np.flatnonzero(self._by_chance)
        if len(rows) < _WORTH_GROUPING:
            return rows, self._left[rows].astype(float)
        columns = {
            "district": units.district,
            "probability": self.probability,
            "residents": units.residents,
            "households": units.households,
        }
        kinds = pl.DataFrame(columns | {"count": self._left, "open": self._by_chance})
        kinds = kinds.with_row_index("row").filter("open")
        found = kinds.group_by(*columns).agg(pl.min("row"), pl.sum("count")).sort("row")
        return found["row"].to_numpy().astype(np.int64), found["count"].to_numpy().astype(float)

    @cached_property
    def units(self) -> Units:
        """The units that are left to chance."""
        rows, count = self._kinds
        bounds = (bound[rows] for bound in self.census.bounds)
        return Units(self.census.units.district[rows], self.probability[rows], count, *bounds)

    @cached_property
    def test(self) -> OneShotTest:
        """The one-shot test on those units."""
        rows, count = self._kinds
        possible = self.probability[rows] > 0
        expected = self.expected(self.census, self.probability, rows[possible], count[possible])
        return OneShotTest(self.census.size, self.units, expected)

    def bets(self, claims: Assertions, margins: Floats, supposed: Floats | None = None) -> Bets:
        """Return the bets on these claims, which a simulation can use for run after run.

        They are the mixture, or else the best bet for each column of ``supposed`` true margins.
        """
        for known, known_margins, bets in self._placed:
            if known is claims and np.array_equal(known_margins, margins):
                return bets
        if supposed is None:
            bets = self.test.mixture(claims, margins)
        else:
            if self._supposed is None or self._supposed[0] is not claims:
                self._supposed = claims, self.supposed_bets(claims, supposed)
            bets = self.test.place(claims, margins, self._supposed[1])
        self._placed = [(claims, margins, bets), *self._placed[: _BETS_KEPT - 1]]
        return bets

    def joint_bets(self, claims: JointAssertions, known: Floats, possible: Floats) -> JointBets:
        """Return the same for the joint district test."""
        for placed, populations, bets in self._joint:
            if placed is claims and np.array_equal(populations, known):
                return bets
        bets = JointBets(self.test, claims.house, claims.sides, known, possible)
        self._joint = [(claims, known, bets), *self._joint[: _BETS_KEPT - 1]]
        return bets

    def supposed_bets(self, claims: Assertions, supposed: Floats) -> Floats:
        """Return the best bet for each column of true margins, which the census does not give.

        The errors that lead from its margin to those are taken to be of one person each.
        """
        units = self.units
        size = self.census.size
        drawable = units.count * (units.probability > 0)
        weight = totals(units.district, drawable / units.probability.clip(1e-300), size)
        weight /= totals(units.district, drawable, size).clip(1)
        mean_weight = claims.variance(weight) / claims.variance(np.ones(size))
        shift = np.abs(supposed - claims.margins(self.census.populations)[:, None])
        variance = shift * (claims.largest_weight * mean_weight)[:, None]
        lambdas = map(partial(self.test.best_bets, claims), supposed.T, variance.T)
        return np.column_stack(list(lambdas))

    def observe(
        self, sample: Differences, cut: Bounds | None = None, earlier: Earlier | None = None
    ) -> "OneShotSample":
        """Set aside what is known for certain, and keep the rest for the test.

        ``cut`` is the weighted people, by district, that capping took off falls and off rises.
        """
        census = self.census
        earlier = earlier or Earlier.nothing(census)
        certain = sample.probability >= 1
        count = sample.count * certain
        largest = earlier.largest + totals(sample.district, count * sample.largest, census.size)
        smallest = earlier.smallest + totals(sample.district, count * sample.smallest, census.size)
        differs = ~certain & ((sample.largest != 0) | (sample.smallest != 0))
        return OneShotSample(
            census,
            self,
            Differences(*(column[differs] for column in vars(sample).values())),
            known=Interval(census.less(largest), census.less(smallest)),
            possible=Interval(
                census.less(largest + self._fall), census.less(smallest - self._rise)
            ),
            cut=cut or Bounds(np.zeros(census.size), np.zeros(census.size)),
            empty=not sample.count.sum(),
        )


@dataclass(frozen=True)
class OneShotSample(Evidence):
    """The sample of one round.

    ``known`` is the populations if the units left to chance are right, and ``possible`` if they are
    as wrong as they can be. The people ``cut`` from a district count against every claim that they
    could harm, once the bets are fixed.
    """

    census: Census
    sampling: Sampling
    differences: Differences
    known: Interval
    possible: Interval
    cut: Bounds
    empty: bool

    def _cut(self, claims: Assertions) -> Floats:
        """Return what the cut takes off each margin. Proof: "Capped areas"."""
        return claims.harm(*self.cut)

    def _as_round(self, claim: Assertions, less: float) -> one_shot.Round:
        """Return this round as the formulas take it, for a single claim."""
        w = claim.matrix(self.census.size)[0]
        units = self.sampling.units
        own = np.flatnonzero(w[units.district])
        weight = w[units.district[own]]
        seen = self.differences
        return one_shot.Round(
            M=claim.least_margins(*self.known)[0],
            b=np.abs(weight) * np.where(weight > 0, units.fall[own], units.rise[own]),
            pi=units.probability[own],
            count=units.count[own],
            e=w[seen.district] * np.where(w[seen.district] > 0, seen.largest, seen.smallest),
            sampled_pi=seen.probability,
            sampled_count=seen.count,
            cut=self._cut(claim)[0] + less,
        )

    def factor_by_formula(self, claim: Assertions, people: float, *, first: bool) -> float:
        """Return this round's log E for a single claim, by ``one_shot.log_factor``."""
        if isinstance(claim, JointAssertions):
            return joint.factor_by_formula(self, claim, people)
        less = people * claim.largest_weight[0]
        one = self._as_round(claim, less)
        lam_0 = self.sampling.test.best_bets(claim, np.array([one.M]))[0]
        found = one_shot.log_factor(lam_0, one, first=first)
        # What the census itself does not bear out is never confirmed.
        return found if claim.least_margins(self.census.populations)[0] > less else min(found, 0.0)

    def refuting_by_formula(self, claim: Assertions, supposed: Floats) -> float:
        """Return this round's log E for a single reversed claim, by ``refutation.log_factor``."""
        lambdas = self.sampling.supposed_bets(claim, supposed)[0]
        return refutation.log_factor(lambdas, self._as_round(claim, 0))

    def refuting(self, claims: Assertions, supposed: Floats) -> Floats:
        """Return the same for many reversed claims, given a row of true margins to bet on."""
        cut = self._cut(claims)
        bets = self.sampling.bets(claims, claims.least_margins(*self.known), supposed)
        logs = bets.log_e_values(self.differences) - bets.lambdas * cut[:, None]
        found = np.logaddexp.reduce(logs, axis=1) - math.log(logs.shape[1])
        return np.where(claims.least_margins(*self.possible) > cut, np.inf, found)

    def factor(self, claims: Assertions, *, first: bool, counts: Floats | None = None) -> Lowered:
        """Return this round's log E for many claims, which is negative where it speaks against one.

        A claim sits a later round out, with E = 1, if not even an error-free sample would help it.
        With ``counts``, there is a row for each sample that has so many of each difference.
        """
        if isinstance(claims, JointAssertions) and len(claims):
            return joint.factor(self, claims)
        margins = claims.least_margins(*self.known)
        worst = claims.least_margins(*self.possible)
        reported = claims.least_margins(self.census.populations)
        cut = self._cut(claims)
        lambdas = logs = np.zeros((len(claims), len(one_shot.SHARES)))
        takes_part = np.zeros(len(claims), dtype=bool)
        if not self.empty and len(claims):
            bets = self.sampling.bets(claims, margins)
            lambdas = bets.lambdas
            if counts is None:
                logs = bets.log_e_values(self.differences)
            else:
                logs = bets.log_e_values_of_many(claims, self.differences, counts)
            takes_part = (margins > 0) & ((mixed(bets.without_errors) > 0) | first)

        def evidence(rows: Ints, people: Floats) -> Floats:
            taken = people * claims.largest_weight[rows]
            less = taken + cut[rows]
            found = np.where(
                takes_part[rows], mixed(logs[..., rows, :] - lambdas[rows] * less[:, None]), 0
            )
            found = np.where(worst[rows] > less, np.inf, found)
            # A margin that is used up earns nothing, though it can still lose.
            left = (margins[rows] > less) & (reported[rows] > taken)
            return np.where(left, found, np.minimum(found, 0))

        return evidence

    def by_formula(self, claim: Assertions, people: float = 0) -> float:
        return one_shot.log_evidence([self.factor_by_formula(claim, people, first=True)])

    def lowered(self, claims: Assertions) -> Lowered:
        factor = self.factor(claims, first=True)
        return lambda rows, people: np.maximum(factor(rows, people), 0)

    def confirms_wide(self, claims: Assertions) -> Bools:
        return self.confirms_by_bound(claims, self.lower_bound)

    def lower_bound(self, claims: Assertions) -> Floats:
        """Return at most the log evidence, at a fraction of its cost."""
        if isinstance(claims, JointAssertions):
            return joint.lower_bound(self, claims)
        margins = claims.least_margins(*self.known)
        cut = self._cut(claims)
        possible = (margins > cut) & (claims.least_margins(self.census.populations) > 0)
        certain = claims.least_margins(*self.possible) > cut
        found = np.where(possible & certain, np.inf, 0)
        rows = np.flatnonzero(possible & ~certain)
        if len(rows) and not self.empty:
            test = self.sampling.test
            found[rows] = test.lower_bound(claims[rows], margins[rows], self.differences, cut[rows])
        return found

    def without_errors(self, claims: Assertions) -> Grown:
        """With all rates multiplied by a factor, so are the best bet and each log E(λ)."""
        if isinstance(claims, JointAssertions):
            return joint.without_errors(self, claims)
        margins = claims.least_margins(self.census.in_frame)
        logs = self.sampling.test.mixture(claims, margins).without_errors
        return lambda rows, growth: mixed(growth[:, None] * logs[rows])

    def as_seen(self, claims: Assertions) -> Grown:
        """Return the same if the errors of this sample recur."""
        if isinstance(claims, JointAssertions):
            return joint.as_seen(self, claims)
        bets = self.sampling.bets(claims, claims.least_margins(*self.known))
        logs = bets.log_e_values(self.differences) - bets.lambdas * self._cut(claims)[:, None]
        return lambda rows, growth: mixed(growth[:, None] * logs[rows])
