"""What every simulator can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from census_rla.base.progress import announce
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.refutation import Refuter
from census_rla.census.model import Census, Interval
from census_rla.census.sizing.forecast import Forecast, Prospect
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions


@dataclass(frozen=True)
class Run:
    """One simulated audit: the sample's evidence, and the true populations.

    ``against`` gives the sample as a refutation reads it, and ``cut`` is the share of its areas
    that a cap cut.
    """

    evidence: Evidence
    truth: Floats
    against: Callable[[], Evidence] | None
    cut: float = 0.0

    def refutes(self, refuter: Refuter | None) -> bool:
        """Return whether the sample refutes the exact seats."""
        if refuter is None or self.against is None:
            return False
        return refuter.test(self.against()).risk() <= self.evidence.census.settings.risk_limit


class Simulator(ABC):
    """The truths that a census may hide, and one design's samples from them."""

    census: Census
    test: type[Evidence]
    # Whether one run can differ from the next.
    random: bool = True
    # Rates by stratum may need this many times less than the floor of a simple sample.
    gain_from_strata = 8

    @property
    def largest_sample(self) -> int:
        """The most units that are worth simulating."""
        return int(self.census.frame_units.sum())

    def even_by_district(self) -> Floats:
        """Return weights for the strata that give each district about as many units."""
        census = self.census
        units = census.units
        share = units.count * units.in_frame / census.frame_by_district.clip(1)[units.district]
        return totals(units.stratum, share, len(census.strata))

    def households(self, sizes: Ints) -> Ints:
        """Return the households to expect in a sample of ``sizes`` units, by stratum."""
        return sizes

    def forecast(self, claims: Assertions, *, by_unit: bool = False) -> Forecast | None:
        """Return what spreads a sample over the strata for these claims, if it can be spread.

        A unit costs its households, unless the budget is ``by_unit``.
        """
        census = self.census
        units = census.units
        mean, square = self.errors()
        truth = census.less(census.outside + census.by_district(units, mean * units.in_frame))
        cost = (
            units.households.clip(1)
            if census.has_households and not by_unit
            else np.ones(len(mean))
        )
        prospect = Prospect(units.count, square, cost.astype(float), Interval(truth, truth))
        return Forecast(census, prospect, claims)

    @abstractmethod
    def errors(self) -> tuple[Floats, Floats]:
        """Return each unit's mean census minus PES, and the mean square of that."""

    @abstractmethod
    def runs(self, rng: np.random.Generator, sizes: Ints) -> Iterator[Run]:
        """Yield, without end, audits of ``sizes`` units by stratum."""

    def confirmations(
        self, rng: np.random.Generator, sizes: Ints, runs: int, claims: Assertions
    ) -> Bools:
        """Return by run and claim what so many of ``runs`` confirm."""
        audits = islice(self.runs(rng, sizes), runs)
        return np.array([run.evidence.confirms(claims) for run in audits])

    def by_size(
        self, rng: np.random.Generator, sizes: list[Ints], runs: int, claims: list[Assertions]
    ) -> Iterator[tuple[int, Floats, Run]]:
        """Yield for every run of every size: which size it is, its log evidence, and the run."""
        for column, units in enumerate(sizes):
            for row, run in zip(range(runs), self.runs(rng, units)):
                step = f"size {column + 1} of {len(sizes)}, run {row + 1:,} of {runs:,}"
                announce(f"Simulating {step}")
                evidence = np.concatenate([[], *map(run.evidence.log_evidence, claims)])
                yield column, evidence, run
