"""Simulated samples of areas."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property, partial
from typing import cast

import numpy as np
import polars as pl

from census_rla.census.evidence.evidence import Evidence, Voided
from census_rla.census.evidence.expected import error_scale
from census_rla.census.evidence.one_shot import Sampling
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import Census, Interval
from census_rla.census.planning.simulators.households import HouseholdErrors
from census_rla.census.planning.simulators.simulator import Run, Simulator
from census_rla.census.sample.areas.bounds import (
    all_have_figures,
    area_limits,
    break_the_bound,
    expectation,
)
from census_rla.census.sample.areas.centre import around_centre
from census_rla.census.sample.intervals import Drawn, DrawnRound, Known, State
from census_rla.census.synthetic.areas import PRONENESS_VARIANCE, heavy_proneness
from census_rla.census.synthetic.error_model import Fieldwork, area_proneness
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.risk.levels import sample_level
from census_rla.core.sampling.selections import ordered_pivotal


def drawn_areas(sampling: Sampling, rows: Ints, known: Known, *, broken: bool = False) -> Drawn:
    """Return these ``rows`` of the census' areas as a first round."""
    census = sampling.census
    chance, counted = sampling.probability[rows], census.units.residents[rows].astype(np.float64)
    limits = area_limits(census.settings, counted, chance < 1, broken)
    return Drawn(
        census.units.district[rows], chance, counted, known, limits, 0 * rows + State.COUNTED
    )


class _AreaSamples(Simulator):
    """Samples of areas, by srs or by pivotal PPS."""

    def households(self, sizes: Ints) -> Ints:
        areas = self.census.units
        expected = areas.households * areas.in_frame * self.census.probabilities(sizes)
        return np.round(totals(areas.stratum, expected, len(sizes))).astype(np.int64)

    def runs(self, rng: np.random.Generator, sizes: Ints) -> Iterator[Run]:
        census = self.census
        areas = self.census.units
        probability = census.probabilities(sizes)
        sampling = Sampling(census, probability, expectation(census))
        everywhere = bool((probability[areas.in_frame] == 1).all())
        listed = np.flatnonzero(areas.in_frame)
        listed = listed[np.argsort(areas.stratum[listed], kind="stable")]
        strata = np.split(listed, np.searchsorted(areas.stratum[listed], np.arange(1, len(sizes))))
        while True:
            if census.measure is None:
                parts = [rng.choice(one, n, replace=False) for one, n in zip(strata, sizes)]
                rows = np.concatenate(parts)
            else:  # each stratum's probabilities add up to a whole number, so one walk serves all
                rows = listed[ordered_pivotal(rng, probability[listed])]
            known, truth = self._figures(rng, rows)
            yield self._run(sampling, rows, known, everywhere and all_have_figures(known), truth)

    def _run(
        self, sampling: Sampling, rows: Ints, known: Known, complete: bool, truth: Floats
    ) -> Run:
        census = self.census
        broken = break_the_bound(
            census.settings, census.units.residents[rows].astype(np.float64), known
        )
        if broken and not complete:
            return Run(Voided(census, broken), truth, None)
        rounds = [
            DrawnRound(sampling, drawn_areas(sampling, rows, known, broken=bool(broken)), rows)
        ]
        test = cast(type[Rounds], self.test)
        evidence = around_centre(test, rounds, refuting=False, complete=complete)
        against = partial(around_centre, Pairwise, rounds, refuting=True, complete=complete)
        cut, _ = cast(Rounds, evidence.leading).capped()
        return Run(evidence, truth, against, cut / max(len(rows), 1))

    @abstractmethod
    def _figures(self, rng: np.random.Generator, rows: Ints) -> tuple[Known, Floats]:
        """Return what the fieldwork makes known of these areas, and the true populations."""


class ReplayedAreas(_AreaSamples):
    """Samples from a second count of every area: the figures that ``area_figures`` gives."""

    def __init__(self, census: Census, test: type[Evidence], areas: pl.DataFrame) -> None:
        self.census = census
        self.test = test
        self._known = Known.of(areas)
        low, high = self._known.confirming
        self._true = np.where(low == high, low, areas["best"].fill_null(0).to_numpy())
        kept = ~(census.units.in_frame | census.taken_as_empty)
        self._true = np.where(kept, census.units.residents, self._true)
        self._truth = census.less(
            census.by_district(census.units, census.units.residents - self._true)
        )

    def errors(self) -> tuple[Floats, Floats]:
        # A plan learns each district's errors, but not which of its areas will have them.
        census = self.census
        units = census.units
        fall, rise = census.bounds
        true = self._true
        if census.settings.cap_centre != "census":
            votes = units.in_frame & (units.residents > census.settings.gmax)
            true = true * (
                1 - sample_level(true[votes], units.residents[votes].astype(float)) / 100
            )
        change = np.clip(units.residents - true, -rise, fall).astype(float) * units.in_frame
        scale = error_scale(census) * units.in_frame

        def shared_out(values: Floats, share: Floats) -> Floats:
            """Spread each district's sum of the values over its areas."""
            sums = census.by_district(units, values)[units.district]
            return np.asarray(
                sums * share / census.by_district(units, share).clip(1)[units.district]
            )

        return shared_out(change, np.sqrt(scale)), shared_out(change**2, scale)

    def _figures(self, rng: np.random.Generator, rows: Ints) -> tuple[Known, Floats]:
        return self._known.take(rows), self._truth


class AreaSimulator(_AreaSamples, HouseholdErrors):
    """Samples of areas in which the households' errors bunch. All then rise by ``growth``."""

    def __init__(
        self, census: Census, test: type[Evidence], sizes: Ints, chances: Floats, growth: float
    ) -> None:
        super().__init__(census, test, sizes, chances)
        self._growth = growth

    def errors(self) -> tuple[Floats, Floats]:
        mean, square = super().errors()
        if (
            self._growth == 1 or self.census.settings.cap_centre != "census"
        ):  # the level takes it up
            return mean, square
        G = self.census.units.residents
        shifted = G - self._growth * (G - mean)
        return shifted, self._growth**2 * (square - mean**2).clip(0) + shifted**2

    @cached_property
    def _framed(self) -> Floats:
        """The households of the frame's areas, by district."""
        areas = self.census.units
        return self.census.by_district(areas, areas.households * areas.in_frame)

    @cached_property
    def _district_errors(self) -> tuple[Floats, Floats]:
        """By district and kind: a household's chance of that error, and its four values."""
        census = self.census
        counted = census.by_district(census.cells, census.cells.in_census)
        rates = np.zeros((census.size, int(np.bincount(self._district).max())))
        values = np.zeros((4, *rates.shape))
        slot = np.arange(len(self._district)) - np.searchsorted(self._district, self._district)
        rates[self._district, slot] = (
            self._differs * self._expected / np.maximum(counted, 1)[self._district]
        )
        values[:, self._district, slot] = (
            self._largest,
            self._smallest,
            self._true,
            self._smallest_refuting,
        )
        return rates, values

    def _figures(self, rng: np.random.Generator, rows: Ints) -> tuple[Known, Floats]:
        census = self.census
        areas = self.census.units
        district_rates, values = self._district_errors
        district = areas.district[rows]
        households = areas.households[rows]
        rates = district_rates[district]
        chance = np.minimum(rates.sum(axis=1) * area_proneness(rng, len(rows)), 1)
        mix = rates / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)
        errors = rng.multinomial(rng.binomial(households, chance), mix * (1 - 1e-12))
        largest, smallest, overcount, least = (errors * values[:, district]).sum(axis=2)

        # The areas that were not drawn enter the truth through their mean and variance.
        rest = self._framed - totals(district, households, census.size)
        mean, square = ((district_rates * values[2] ** power).sum(axis=1) for power in (1, 2))
        unseen = rng.normal(rest * mean, np.sqrt(rest * square))
        truth = census.less(census.outside + totals(district, overcount, census.size) + unseen)
        truth += (self._growth - 1) * (truth - census.less(census.measured))
        low, high, most = (areas.residents[rows] - np.array([largest, smallest, least])).clip(0)
        return Known(Interval(low, high), Interval(low, most), low).times(self._growth), truth


class MatchedAreas(AreaSimulator):
    """The same, where both counts omit people and the census has erroneous records besides."""

    def __init__(self, plain: AreaSimulator, fieldwork: Fieldwork) -> None:
        vars(self).update(vars(plain))
        self._fieldwork = fieldwork
        self._odds = fieldwork.omitted / (1 - fieldwork.omitted)
        self._dual = self.census.settings.yardstick == "dual-system"
        # The mean figure of an area, per person of the plain count.
        net = (1 - fieldwork.erroneous) * (
            1 + self._odds
        ) - fieldwork.erroneous * self._odds * PRONENESS_VARIANCE
        self._mean = net if self._dual else net * (1 - fieldwork.pes_omitted)

    def errors(self) -> tuple[Floats, Floats]:
        mean, square = super().errors()
        G, wrong = self.census.units.residents, self._fieldwork.erroneous
        variance = G * (self._odds + wrong) + (G * (self._odds - wrong)) ** 2 * PRONENESS_VARIANCE
        shift = G * (1 - self._mean) * (self.census.settings.cap_centre == "census")
        return mean + shift, square + variance + shift * (shift + 2 * mean)

    def _figures(self, rng: np.random.Generator, rows: Ints) -> tuple[Known, Floats]:
        known, truth = super()._figures(rng, rows)
        fieldwork = self._fieldwork
        people = np.round(known.seen).astype(np.int64)
        prone = heavy_proneness(rng, len(rows))
        correct = rng.binomial(people, 1 - np.minimum(fieldwork.erroneous * prone, 1))
        omitted = rng.poisson(correct * self._odds * prone)
        matched, others = rng.binomial([correct, omitted], 1 - fieldwork.pes_omitted)
        found = matched + others
        figure = (correct + 1) * (found + 1) / (matched + 1) - 1 if self._dual else found
        measured = truth - self.census.less(self.census.measured)
        return known.times(figure / people.clip(1)), truth + (self._mean - 1) * measured
