"""The census as arrays, with the seats it gives."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from census_rla.base.names import natural
from census_rla.base.settings import Settings
from census_rla.census.published import published_seats
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.risk.levels import FOR_THE_TEST
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.core.seats.rule import Allocation
from census_rla.tables.population import Population

# A count without an upper bound enters the arithmetic as this: far more people than there are.
UNBOUNDED = 1e15


class Bounds(NamedTuple):
    """How far each unit's count can fall, and how far it can rise."""

    fall: Floats
    rise: Floats


class Interval(NamedTuple):
    """The lowest and the highest count of each unit, or of each district."""

    low: Floats
    high: Floats


@dataclass(frozen=True)
class Units:
    """Groups of alike sampling units: households of one size, or single areas.

    ``residents`` and ``households`` are those of one unit, with sizes cut to gmax.
    ``probability`` is NaN where no table gives one.
    """

    district: Ints
    stratum: Ints
    residents: Ints
    households: Ints
    count: Ints
    in_census: Bools
    in_frame: Bools
    probability: Floats


class Census:
    """A census under given settings.

    Attributes
    ----------
    cells
        The households of census and frame, unless the census comes as area totals.
    units
        What the design samples: ``cells``, or the areas.
    measure
        Each unit's measure of size, where a sample is drawn in proportion to it.
    first_round
        The probabilities of round 1, where they do not follow from ``measure``.
    residents, excess
        By district: the residents as counted, and those above gmax, who join the constant.
    allocation, deciding
        The seats with the rule's own claims, and with those of the test in use.
    scale
        1 − u, where the census is set against figures that are deflated by a level u.
    """

    scale = 1.0
    first_round: Floats | None = None

    def __init__(
        self,
        population: Population,
        settings: Settings,
        bounds: Callable[[Floats], Bounds],
        deciding: Callable[[Allocation], Allocation],
        measure: Floats | None = None,
    ) -> None:
        self.measure = measure
        self.settings = settings
        self.districts = population.districts
        self.names = population.districts.names
        self.size = len(self.names)
        cells = population.cells
        areas = population.areas
        self.strata = sorted((cells if areas is None else areas)["stratum"].unique(), key=natural)
        counted = cells["size"].to_numpy()
        self.cells = self._units(
            cells.with_columns(
                residents=pl.col("size").clip(upper_bound=settings.gmax),
                households=pl.lit(1, dtype=pl.Int64),
                count="households",
            )
        )
        self.units = self.cells
        if areas is not None:
            self.units = self._units(
                areas.with_columns(count=pl.lit(1, dtype=pl.Int64), in_census=True)
            )
        self.bounds = bounds(self.units.residents.astype(float))
        self.has_households = population.has_households
        self.excess = self.by_district(self.cells, counted - self.cells.residents)
        uncut = self.by_district(self.units, self.units.residents) + self.excess
        if self.has_households:
            uncut = self.by_district(self.cells, counted)
        self.residents = uncut.astype(np.int64)
        self.allocation = published_seats(self.districts, self.residents.tolist(), settings)
        self.deciding = deciding(self.allocation)
        self._whole = np.array([math.floor(p) for p in self.allocation.populations], dtype=float)
        self._fraction = np.array([float(p % 1) for p in self.allocation.populations])
        self.populations = self._whole + self._fraction

    def _units(self, rows: pl.DataFrame) -> Units:
        rows = rows.with_columns(self.stratum_number(), pl.col("probability").fill_null(math.nan))
        return Units(**{name: rows[name].to_numpy() for name in Units.__annotations__})

    def with_probabilities(self, probability: Floats) -> "Census":
        """Return this census with other inclusion probabilities for its units."""
        other = copy.copy(self)
        other.units = replace(self.units, probability=probability)
        return other

    def with_measure(self, measure: Floats | None, first_round: Floats | None) -> "Census":
        """Return this census for a sample that an office drew, and that goes on by ``measure``."""
        other = copy.copy(self)
        other.measure, other.first_round = measure, first_round
        vars(other).pop("frame_units", None)
        return other

    def at_level(self, level: int) -> "Census":
        """Return this census for a test at a level of undercount. Proof: "The median centre".

        The people whom the PES does not measure are deflated, as its figures are. The seats stay.
        """
        other = copy.copy(self)
        other.scale = (100 - level) / 100
        other._whole = self.measured
        other._fraction = other.scale * self.less(self.measured)
        other.populations = other._whole + other._fraction
        other.allocation = replace(self.allocation, scale=other.scale)
        other.settings = replace(self.settings, risk_limit=FOR_THE_TEST * self.settings.risk_limit)
        for name in ("in_frame", "extremes"):  # these follow from the populations
            vars(other).pop(name, None)
        return other

    @cached_property
    def measured(self) -> Floats:
        """By district, the census' residents whom a full PES would count again."""
        return (
            self.by_district(self.units, self.units.residents * self.units.in_frame) + self.outside
        )

    def as_one_stratum(self, name: str) -> "Census":
        """Return this census of households with all its strata joined."""
        other = copy.copy(self)
        other.strata = [name]
        other.cells = other.units = replace(self.cells, stratum=0 * self.cells.stratum)
        other.frame_units = self.frame_units.sum(keepdims=True)
        return other

    def stratum_number(self) -> pl.Expr:
        """Turn the stratum column's names into indexes of ``strata``."""
        numbers = {name: number for number, name in enumerate(self.strata)}
        return pl.col("stratum").replace_strict(numbers, default=-1, return_dtype=pl.Int64)

    def by_district(self, units: Units, values: Floats | Ints | Bools) -> Floats:
        """Add up one value per unit over each district."""
        if not values.any():  # as for those outside the frame, among millions of areas
            return np.zeros(self.size)
        return totals(units.district, units.count * values, self.size)

    def less(self, overcount: Floats) -> Floats:
        """Return the populations once ``overcount`` is taken off, with a single rounding."""
        return np.asarray((self._whole - overcount) + self._fraction)

    @cached_property
    def frame_units(self) -> Ints:
        """The frame's units in each stratum."""
        units = self.units
        drawable = units.in_frame if self.measure is None else units.in_frame & (self.measure > 0)
        return totals(units.stratum, units.count * drawable, len(self.strata)).astype(np.int64)

    @cached_property
    def frame_by_district(self) -> Floats:
        """The frame's units in each district."""
        return self.by_district(self.units, self.units.in_frame)

    def probabilities(self, sizes: Ints, left: Ints | None = None) -> Floats:
        """Return each unit's chance when ``sizes`` are drawn by stratum from those ``left``."""
        units = self.units
        left = (units.count if left is None else left) * units.in_frame
        if self.measure is not None:
            return pps_probabilities(self.measure * left, sizes, units.stratum)
        return np.asarray(sizes / np.maximum(totals(units.stratum, left, len(sizes)), 1))[
            units.stratum
        ]

    def rates(self, sampled: Ints) -> Floats:
        """Return each stratum's inclusion probability under srs: sampled / listed."""
        return np.asarray(sampled / np.maximum(self.frame_units, 1))

    @cached_property
    def total(self) -> int:
        """N: the households of census and frame together."""
        return int(self.cells.count.sum())

    @cached_property
    def households(self) -> int:
        """The households of the census."""
        return int(self.cells.count[self.cells.in_census].sum())

    @cached_property
    def frame(self) -> int:
        """The households in the frame."""
        return int((self.units.count * self.units.households)[self.units.in_frame].sum())

    @cached_property
    def outside(self) -> Floats:
        """By district, the residents outside the frame, whom a full PES would not count."""
        return self.by_district(self.units, self.units.residents * self.taken_as_empty)

    @cached_property
    def taken_as_empty(self) -> Bools:
        """Which units are outside the frame, and do not keep their census count."""
        return ~self.units.in_frame & (self.settings.unlisted_areas == "empty")

    @cached_property
    def room_outside(self) -> Floats:
        """By district, how many more people the units that are taken as empty could hold."""
        return self.by_district(self.units, self.bounds.rise * self.taken_as_empty)

    @cached_property
    def in_frame(self) -> Floats:
        """The populations without the residents outside the frame."""
        return self.less(self.outside)

    @cached_property
    def extremes(self) -> Interval:
        """The populations that the bounds allow."""
        fall, rise = (self.by_district(self.units, bound) for bound in self.bounds)
        return Interval(self.less(fall), self.less(-rise))

    def within_limit(self, log_evidence: Floats) -> Bools:
        """Return whether this much evidence confirms a claim."""
        return np.exp(-np.maximum(log_evidence, 0)) <= self.settings.risk_limit


def size_shares(census: Census) -> tuple[Ints, Floats]:
    """Return the household sizes that occur, and each one's share of each district's census."""
    cells = census.cells
    sizes, column = np.unique(cells.residents, return_inverse=True)
    counts = np.zeros((census.size, len(sizes)))
    np.add.at(counts, (cells.district, column), cells.count * cells.in_census)
    counts[counts.sum(axis=1) == 0] = counts.sum(axis=0)
    return sizes, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
