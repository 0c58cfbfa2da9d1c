"""One round of a stratified or cluster sample: its chances, and what it showed."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from census_rla.census.evidence.expected import Expectation, pooled_areas
from census_rla.census.model import Bounds, Census, Interval
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk import one_shot
from census_rla.core.risk.fast.one_shot import OneShotTest
from census_rla.core.risk.fast.tallies import Differences, OpenUnits

_WORTH_GROUPING = 50_000
_BETS_KEPT = 4
_Bets = TypeVar("_Bets")


@dataclass(frozen=True)
class Earlier:
    """What is known before a round: the units ``left`` to draw, and the others' census minus PES.

    ``largest`` and ``smallest`` are by district, and include those outside the frame.
    """

    left: Ints
    largest: Floats
    smallest: Floats

    @classmethod
    def for_confirmation(cls, census: Census) -> "Earlier":
        """Return the state before round 1, in which units outside the frame are empty."""
        return cls(census.units.count, census.outside, census.outside)

    @classmethod
    def for_refutation(cls, census: Census) -> "Earlier":
        """Return the state before round 1, in which units outside the frame may hold anything."""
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
        self._refuting: tuple[Assertions, Floats] | None = None
        self._placed: list[tuple[Assertions, Floats, Any]] = []
        self._levels: dict[int, Sampling] = {}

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

    def _open_units(self, rows: Ints, count: Floats) -> OpenUnits:
        bounds = (bound[rows] for bound in self.census.bounds)
        return OpenUnits(self.census.units.district[rows], self.probability[rows], count, *bounds)

    @cached_property
    def units(self) -> OpenUnits:
        """The units that are left to chance, as the formulas read them: none are grouped."""
        rows = np.flatnonzero(self._by_chance)
        return self._open_units(rows, self._left[rows].astype(float))

    @cached_property
    def test(self) -> OneShotTest:
        """The fast one-shot test on the units that are left to chance."""
        rows, count = self._kinds
        possible = self.probability[rows] > 0
        expected = self.expected(self.census, self.probability, rows[possible], count[possible])
        return OneShotTest(self.census.size, self._open_units(rows, count), expected)

    def leading_areas(self) -> Ints:
        """Return the areas that the bets may be tuned on. No other area's place in line counts."""
        rows, count = self._kinds
        possible = self.probability[rows] > 0
        pools = partial(
            pooled_areas, self.census, self.probability, rows[possible], count[possible]
        )
        units = self.census.units
        return np.union1d(pools(units.residents)[0], pools(units.households)[0])

    def at_level(self, level: int) -> "Sampling":
        """Return this round for a test at a level of undercount. All levels share one ``test``."""
        if level not in self._levels:
            other = self._levels[level] = copy.copy(self)
            other.census = self.census.at_level(level)
            other.test = self.test
            other._refuting, other._placed = None, []
        return self._levels[level]

    def kept(self, claims: Assertions, known: Floats, place: Callable[[], _Bets]) -> _Bets:
        """Place bets, unless an earlier simulated run placed them with the same ``known``."""
        for placed_on, placed_with, kept in self._placed:
            if placed_on is claims and np.array_equal(placed_with, known):
                return cast(_Bets, kept)
        bets = place()
        self._placed = [(claims, known, bets), *self._placed[: _BETS_KEPT - 1]]
        return bets

    def refuting_bets(self, claims: Assertions, supposed: Floats) -> Floats:
        """Return the best bet for each column of true margins, which the census does not give.

        The errors that lead from its margin to those are taken to be of one person each.
        """
        if self._refuting is None or self._refuting[0] is not claims:
            units = self._open_units(*self._kinds)
            size = self.census.size
            drawable = units.count * (units.probability > 0)
            weight = totals(units.district, drawable / units.probability.clip(1e-300), size)
            weight /= totals(units.district, drawable, size).clip(1)
            mean_weight = claims.variance(weight) / claims.variance(np.ones(size))
            shift = np.abs(supposed - claims.margins(self.census.populations)[:, None])
            variance = shift * (claims.largest_weight * mean_weight)[:, None]
            lambdas = map(partial(self.test.best_bets, claims), supposed.T, variance.T)
            self._refuting = claims, np.column_stack(list(lambdas))
        return self._refuting[1]

    def observe(
        self, drawn: Differences, earlier: Earlier | None = None, cut_off: Bounds | None = None
    ) -> "SampleRound":
        """Set aside what is known for certain, and keep the rest for the test."""
        census = self.census
        earlier = earlier or Earlier.for_confirmation(census)
        cut_off = cut_off or Bounds(*np.zeros((2, len(drawn.count))))

        def by_district(values: Floats) -> Floats:
            return totals(drawn.district, values, census.size)

        certain = drawn.probability >= 1
        largest = earlier.largest + by_district(drawn.count * certain * drawn.largest)
        smallest = earlier.smallest + by_district(drawn.count * certain * drawn.smallest)
        differs = ~certain & ((drawn.largest != 0) | (drawn.smallest != 0))
        return SampleRound(
            self,
            earlier,
            drawn,
            cut_off,
            differences=Differences(*(column[differs] for column in vars(drawn).values())),
            known=Interval(census.less(largest), census.less(smallest)),
            possible=Interval(
                census.less(largest + self._fall), census.less(smallest - self._rise)
            ),
            cut=Bounds(*(by_district(people / drawn.probability) for people in cut_off)),
        )


@dataclass(frozen=True)
class SampleRound:
    """The sample of one round.

    Attributes
    ----------
    drawn, cut_off
        Every drawn unit, and the people that capping took off its fall and off its rise.
    differences
        Those of them that were left to chance, and differ from the census.
    known, possible
        The populations if the units left to chance are right, and if they are as wrong as can be.
    cut
        By district, the sum of cut_off / π. It counts against every claim that it could harm.
    """

    sampling: Sampling
    earlier: Earlier
    drawn: Differences
    cut_off: Bounds
    differences: Differences
    known: Interval
    possible: Interval
    cut: Bounds

    @property
    def empty(self) -> bool:
        """Whether nothing was drawn."""
        return not self.drawn.count.sum()

    def cut_from(self, claims: Assertions) -> Floats:
        """Return what the cut takes off each margin. Proof: "Capped areas"."""
        return claims.harm(*self.cut)

    def leaves(self, rows: Ints) -> Earlier:
        """Return what the next round knows, given the drawn units' ``rows`` among the census'."""
        before, drawn = self.earlier, self.drawn
        size = len(before.largest)
        return Earlier(
            before.left - np.bincount(rows, minlength=len(before.left)),
            before.largest + totals(drawn.district, drawn.largest + self.cut_off.fall, size),
            before.smallest + totals(drawn.district, drawn.smallest - self.cut_off.rise, size),
        )

    def without_errors(self) -> "SampleRound":
        """Return this round as it would be if every drawn unit agreed with the census."""
        agreeing = replace(self.drawn, largest=0 * self.drawn.count, smallest=0 * self.drawn.count)
        return self.sampling.observe(agreeing, self.earlier)

    def for_formula(self, claim: Assertions, less: float = 0) -> one_shot.Round:
        """Return this round as the formulas take it, with ``less`` off a single claim's margin."""
        w = claim.matrix(self.sampling.census.size)[0]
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
            cut=self.cut_from(claim)[0] + less,
        )
