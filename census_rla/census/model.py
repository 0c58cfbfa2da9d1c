"""The census as arrays, with the seats it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
import polars as pl

from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.errors import InputError, listing
from census_rla.core.names import natural
from census_rla.core.seats import Allocation, SeatRule, allocate
from census_rla.core.settings import Settings
from census_rla.core.wording import differences
from census_rla.tables.districts import Districts
from census_rla.tables.population import Population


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
        The households of census and frame.
    units
        What the design samples: ``cells``, or the areas.
    residents, excess
        By district: the residents as counted, and those above gmax, who join the constant.
    """

    def __init__(self, population: Population, settings: Settings) -> None:
        self.settings, self.districts = settings, population.districts
        self.names = population.districts.names
        self.size = len(self.names)
        cells, areas = population.cells, population.areas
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
        self.residents = self.by_district(self.cells, counted).astype(np.int64)
        self.capped = self.by_district(self.cells, self.cells.residents).astype(np.int64)
        self.excess = self.residents - self.capped
        self.allocation = published_seats(self.districts, self.residents.tolist(), settings)
        self._whole = np.array([math.floor(p) for p in self.allocation.populations], dtype=float)
        self._fraction = np.array([float(p % 1) for p in self.allocation.populations])
        self.populations = self._whole + self._fraction

    def _units(self, rows: pl.DataFrame) -> Units:
        rows = rows.with_columns(self.stratum_number(), pl.col("probability").fill_null(math.nan))
        return Units(**{name: rows[name].to_numpy() for name in Units.__annotations__})

    def stratum_number(self) -> pl.Expr:
        """Turn the stratum column's names into indexes of ``strata``."""
        numbers = {name: number for number, name in enumerate(self.strata)}
        return pl.col("stratum").replace_strict(numbers, default=-1, return_dtype=pl.Int64)

    def by_district(self, units: Units, values: Floats | Ints | Bools) -> Floats:
        """Add up one value per unit over each district."""
        return totals(units.district, units.count * values, self.size)

    def less(self, overcount: Floats) -> Floats:
        """Return the populations once ``overcount`` is taken off, with a single rounding."""
        return np.asarray((self._whole - overcount) + self._fraction)

    @cached_property
    def listed(self) -> Ints:
        """The frame's units in each stratum."""
        units = self.units
        return totals(units.stratum, units.count * units.in_frame, len(self.strata)).astype(
            np.int64
        )

    def rates(self, sampled: Ints) -> Floats:
        """Return each stratum's inclusion probability under srs: sampled / listed."""
        return np.asarray(sampled / np.maximum(self.listed, 1))

    @cached_property
    def total(self) -> int:
        """N: the households of census and frame together."""
        return int(self.cells.count.sum())

    @cached_property
    def frame(self) -> int:
        """The households in the frame."""
        return int((self.units.count * self.units.households)[self.units.in_frame].sum())

    @cached_property
    def outside(self) -> Floats:
        """By district, the residents outside the frame, whom a full PES would not count."""
        return self.by_district(self.units, self.units.residents * ~self.units.in_frame)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """How far each unit's count can fall, and how far it can rise."""
        residents = self.units.residents.astype(float)
        if self.settings.design != "cluster":
            return residents, self.settings.gmax - residents
        reach = area_reach(residents, self.settings)
        return np.minimum(residents, reach), reach

    @cached_property
    def extremes(self) -> tuple[Floats, Floats]:
        """The lowest and the highest populations that the bounds allow."""
        fall, rise = (self.by_district(self.units, bound) for bound in self.bounds)
        return self.less(fall), self.less(-rise)


def area_reach(residents: Floats, settings: Settings) -> Floats:
    """Return D = max(x·G, gmax), rounded up so that an area exactly at its bound is within it."""
    return np.maximum((settings.max_area_error or 0.0) * residents * (1 + 1e-12), settings.gmax)


def published_seats(
    districts: Districts, residents: Sequence[int], settings: Settings
) -> Allocation:
    """Apportion, and refuse a census that does not reproduce the published figures."""
    _require_equal(districts, "population", districts.population, residents, "the census")
    rule = SeatRule(
        settings.method,
        settings.seats,
        settings.min_seats,
        settings.base_seats,
        districts.fixed_seats,
    )
    allocation = allocate(rule, with_constants(districts, residents), districts.seats)
    _require_equal(districts, "seats", districts.seats, allocation.seats, settings.method)
    return allocation


def with_constants(districts: Districts, residents: Sequence[int]) -> list[Fraction]:
    """Return each district's residents plus its constant."""
    people = [constant + count for constant, count in zip(districts.constant, residents)]
    if negative := [name for name, count in zip(districts.names, people) if count < 0]:
        raise InputError(
            f"{districts.label}: the constant leaves {listing(negative)} with a negative "
            "population. Correct it."
        )
    return people


def _require_equal(
    districts: Districts,
    column: str,
    published: Sequence[int | None],
    found: Sequence[int],
    source: str,
) -> None:
    if wrong := differences(districts.names, published, found):
        remedy = (
            "Check that the extract is whole. People outside households belong in constant."
            if column == "population"
            else "Check --seats, --method, --min-seats, --base-seats and the constants."
        )
        raise InputError(
            f"{districts.label}: {source} does not give the published {column}: "
            f"{listing(wrong, 12)}. {remedy}"
        )


def tie_warnings(
    allocation: Allocation, names: Sequence[str], official: Sequence[int | None]
) -> list[str]:
    """Name a tie for the last seat, and say who was given it."""
    if not allocation.tied:
        return []
    settled = all(official[s] is not None for s in allocation.tied)
    winners = listing(names[s] for s in allocation.tied_winners)
    how = "as the official seats have it" if settled else "only for being listed first"
    return [
        f"{listing(names[s] for s in allocation.tied)} tie for the last seat. It is shown with "
        f"{winners}, {how}. No sample can confirm a tied seat."
    ]


def size_shares(census: Census) -> tuple[Ints, Floats]:
    """Return the household sizes that occur, and each one's share of each district's census."""
    cells = census.cells
    sizes, column = np.unique(cells.residents, return_inverse=True)
    counts = np.zeros((census.size, len(sizes)))
    np.add.at(counts, (cells.district, column), cells.count * cells.in_census)
    counts[counts.sum(axis=1) == 0] = counts.sum(axis=0)
    return sizes, counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
