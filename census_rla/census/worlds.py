"""Simulated truths and samples of them, drawn as counts and never row by row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from census_rla.census.error_model import ErrorModel, area_proneness
from census_rla.census.evidence import Evidence, Voided
from census_rla.census.model import Census, size_shares
from census_rla.census.observed import area_differences
from census_rla.census.simple import Draws
from census_rla.census.unequal import UnequalDesign
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.oneshot import Differences
from census_rla.core.settings import Settings
from census_rla.tables.population import Population


def _with_missed(population: Population, missed: float) -> Population:
    counted = population.cells.filter("in_census", "in_frame")
    extra = counted.group_by("district", "stratum", maintain_order=True).agg(
        pl.col("households").sum()
    )
    extra = extra.with_columns(
        (pl.col("households") * missed).round().cast(pl.Int64),
        size=0,
        in_census=False,
        in_frame=True,
    )
    cells = pl.concat(
        [population.cells, extra.filter(pl.col("households") > 0)], how="diagonal_relaxed"
    )
    return replace(population, cells=cells)


@dataclass(frozen=True)
class Run:
    """One simulated audit: the sample's evidence, and the true populations."""

    evidence: Evidence
    truth: Floats


class Worlds:
    """The truths that an error model allows, and samples from them.

    Households are sorted into kinds: a stratum, a district, and what they show the test.
    """

    def __init__(self, population: Population, settings: Settings, model: ErrorModel) -> None:
        self.census = census = Census(_with_missed(population, model.missed), settings)
        cells = census.cells
        seen, seen_shares = size_shares(census)
        sizes = np.unique(np.clip([seen - 1, seen, seen + 1], 0, settings.gmax))
        shares = np.zeros((census.size, len(sizes)))
        shares[:, np.searchsorted(sizes, seen)] = seen_shares
        self._chances = np.zeros((len(cells.count), len(sizes) + 1))
        row = np.where(cells.in_census, np.searchsorted(sizes, cells.residents), -1)
        for s, undercount in enumerate(model.undercounts(census.names)):
            own = cells.district == s
            self._chances[own] = model.outcomes(sizes, shares[s], undercount)[row[own]]
        self._chances[~cells.in_frame] = np.eye(1, len(sizes) + 1)
        self.random = bool((self._chances.max(axis=1) < 1).any())

        counted = cells.residents[:, None]
        absent: dict[str, tuple[Ints | int, ...]] = {
            "zero": (0, 0, 0),
            "census": (counted,) * 3,
            "worst": (0, settings.gmax, counted),
        }
        shape = self._chances.shape
        responded = np.arange(shape[1]) < len(sizes)
        largest, smallest, true = (
            (counted - np.where(responded, np.append(sizes, 0), value)) * cells.in_frame[:, None]
            + counted * ~cells.in_frame[:, None]
            for value in absent[settings.nonresponse]
        )
        stratum = cells.stratum * (settings.design == "stratified")
        columns = (
            ~cells.in_frame[:, None],
            stratum[:, None],
            cells.district[:, None],
            largest,
            smallest,
            true,
        )
        self._possible = self._chances > 0
        kinds, self._kind = np.unique(
            np.column_stack([np.broadcast_to(c, shape)[self._possible] for c in columns]),
            axis=0,
            return_inverse=True,
        )
        self._outside, self._stratum, self._district = kinds[:, 0] > 0, kinds[:, 1], kinds[:, 2]
        self._largest, self._smallest, self._true = kinds[:, 3:].T.astype(float)
        self._differs = (self._largest != 0) | (self._smallest != 0)
        self._expected = self._by_kind(self._chances * cells.count[:, None])
        self.random |= bool(self._outside.any()) or bool(self._differs.any())
        self.discrepancy_rate = (
            float(self._expected[self._differs | self._outside].sum()) / census.total
        )

    def _by_kind(self, counts: Floats | Ints) -> Floats:
        return totals(self._kind, counts[self._possible], len(self._district))

    def _truth(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        counts = self._by_kind(rng.multinomial(self.census.cells.count, self._chances))
        overcount = totals(self._district, counts * self._true, self.census.size)
        return counts.astype(np.int64), self.census.less(overcount)

    def moments(self) -> tuple[Floats, Floats]:
        """Return a household's mean census minus PES, and mean square, by district."""
        size, mass = self.census.size, self._expected * ~self._outside
        households = np.maximum(totals(self._district, mass, size), 1)
        squares = np.maximum(self._largest**2, self._smallest**2)
        mean = totals(self._district, mass * self._true, size)
        return mean / households, totals(self._district, mass * squares, size) / households

    def simple(self, rng: np.random.Generator, surveyed: Ints) -> tuple[Draws, Ints, Floats]:
        """Return the draws, how many each of the increasing sample sizes takes, and the truth."""
        census = self.census
        counts, truth = self._truth(rng)
        wanted = int(surveyed[-1])
        drawn = wanted
        if census.total > census.frame:  # enough draws to hold that many frame households
            drawn = min(
                census.total, int((wanted + 8 * wanted**0.5 + 40) * census.total / census.frame)
            )
        marked = np.flatnonzero(self._differs | self._outside)
        taken = rng.multivariate_hypergeometric(
            [*counts[marked], census.total - counts[marked].sum()], drawn
        )
        kind = rng.permutation(np.repeat(marked, taken[:-1]))
        position = 1 + np.sort(rng.choice(drawn, len(kind), replace=False, shuffle=False))
        outside = position[self._outside[kind]]
        stops = surveyed + np.searchsorted(outside - np.arange(1, len(outside) + 1), surveyed)
        stops = np.where(surveyed == census.frame, census.total, np.minimum(stops, drawn))
        draws = Draws(
            census,
            int(stops[-1]),
            position,
            self._district[kind],
            self._largest[kind],
            self._smallest[kind],
        )
        return draws, stops, truth

    def run(self, rng: np.random.Generator, sizes: Ints, design: UnequalDesign | None) -> Run:
        """Simulate one audit of ``sizes`` units by stratum; without ``design``, a simple sample."""
        if design is None:
            draws, _, truth = self.simple(rng, sizes)
            return Run(draws, truth)
        if self.census.settings.design == "cluster":
            return self._cluster(rng, sizes, design)
        counts, truth = self._truth(rng)
        framed = int((~self._outside).sum())
        edges = np.searchsorted(self._stratum[:framed], np.arange(1, len(sizes)))
        strata = zip(np.split(counts[:framed], edges), sizes)
        taken = np.concatenate(
            [rng.multivariate_hypergeometric(kinds, n) if n else 0 * kinds for kinds, n in strata]
        )
        rows = np.flatnonzero(taken)
        probability = self.census.rates(sizes)[self._stratum[rows]]
        sample = Differences(
            self._district[rows],
            probability,
            taken[rows] * 1.0,
            self._largest[rows],
            self._smallest[rows],
        )
        return Run(design.observe(sample), truth)

    @cached_property
    def _members(self) -> list[Ints]:
        """The frame's areas, by stratum."""
        areas = self.census.units
        listed = np.flatnonzero(areas.in_frame)
        listed = listed[np.argsort(areas.stratum[listed], kind="stable")]
        return np.split(listed, np.cumsum(self.census.listed)[:-1])

    @cached_property
    def _framed(self) -> Floats:
        """The households of the frame's areas, by district."""
        areas = self.census.units
        return self.census.by_district(areas, areas.households * areas.in_frame)

    @cached_property
    def _district_errors(self) -> tuple[Floats, Floats]:
        """By district and kind: a household's chance of that error, and its three values."""
        census = self.census
        counted = census.by_district(census.cells, census.cells.in_census)
        rates = np.zeros((census.size, int(np.bincount(self._district).max())))
        values = np.zeros((3, *rates.shape))
        slot = np.arange(len(self._district)) - np.searchsorted(self._district, self._district)
        rates[self._district, slot] = (
            self._differs * self._expected / np.maximum(counted, 1)[self._district]
        )
        values[:, self._district, slot] = self._largest, self._smallest, self._true
        return rates, values

    def _cluster(self, rng: np.random.Generator, sizes: Ints, design: UnequalDesign) -> Run:
        census, areas = self.census, self.census.units
        district_rates, values = self._district_errors
        rows = np.concatenate(
            [rng.choice(members, n, replace=False) for members, n in zip(self._members, sizes)]
        )
        district, households = areas.district[rows], areas.households[rows]
        rates = district_rates[district]
        chance = np.minimum(rates.sum(axis=1) * area_proneness(rng, len(rows)), 1)
        mix = rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)
        errors = rng.multinomial(rng.binomial(households, chance), mix * (1 - 1e-12))
        over_most, over_least, overcount = (errors * values[:, district]).sum(axis=2)

        # The areas that were not drawn enter the truth through their mean and variance.
        rest = self._framed - totals(district, households, census.size)
        mean, square = ((district_rates * values[2] ** power).sum(axis=1) for power in (1, 2))
        unseen = rng.normal(rest * mean, np.sqrt(rest * square))
        truth = census.less(census.outside + totals(district, overcount, census.size) + unseen)
        counted = areas.residents[rows] * 1.0
        low, high = np.maximum(counted - over_most, 0), np.maximum(counted - over_least, 0)
        largest, smallest, broken = area_differences(counted, low, high, census.settings)
        sample = Differences(
            district, design.probability[rows], np.ones(len(rows)), largest, smallest
        )
        return Run(Voided(census) if broken else design.observe(sample), truth)

    def design(self, sizes: Ints) -> UnequalDesign | None:
        """Return the design for these sizes, or None for a simple sample."""
        simple = self.census.settings.design == "simple"
        return None if simple else UnequalDesign.simple_within_strata(self.census, sizes)

    @property
    def listed(self) -> Ints:
        """The frame's units by stratum; the simple design has one stratum."""
        simple = self.census.settings.design == "simple"
        return np.array([self.census.frame]) if simple else self.census.listed
