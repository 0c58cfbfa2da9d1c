"""What every design does: read its tables, and lead from them to the evidence."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import FIELDWORK, Settings
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.joint import Joint
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import Census
from census_rla.census.sample.areas.centre import around_centre
from census_rla.census.sample.intervals import POLICIES, DrawnRound, Policy
from census_rla.census.sample.ledger import (
    LEDGER,
    Ledger,
    Observed,
    Obstacle,
    count_absent,
    rounds_in_use,
    sampled_households,
)
from census_rla.census.sample.probabilities import (
    lost_units,
    require_equal_weights,
)
from census_rla.census.sample.selections import SELECTIONS
from census_rla.core.arrays import Floats, Ints
from census_rla.tables.extract.columns import Wish
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.frames import declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

DISTRICT_TESTS: dict[str, type[Rounds]] = {"pairwise": Pairwise, "joint": Joint}
_Part = TypeVar("_Part")


class Design(ABC):
    """How a survey was drawn. Drawing, simulating and wording it are ``part``s of their own.

    Attributes
    ----------
    unit
        What it draws: "household" or "area".
    described
        What the methods annex says that the PES is.
    rounds_need_commitment
        Whether only a commitment shows that later rounds were drawn as the test needs.
    tests, test
        The tests of risk that it can take, by --district-test, and the one that was chosen.
    """

    unit: ClassVar[str]
    described: ClassVar[str]
    tests: ClassVar[Mapping[str, type[Evidence]]] = DISTRICT_TESTS
    has_strata: ClassVar[bool] = True
    rounds_need_commitment: ClassVar[bool] = True

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.selection = SELECTIONS[settings.selection]
        self.policy: Policy = POLICIES[settings.nonresponse]
        self.assumes_order = self.selection.ordered and settings.assume_random_order
        if settings.district_test not in self.tests:
            raise refusal("joint-needs-strata")
        self.test = self.tests[settings.district_test]

    def part(self, parts: Mapping[type, Callable[[Any], _Part]]) -> _Part:
        """Return the part that is listed for this design's class, or for its nearest parent."""
        return next(parts[kind] for kind in type(self).__mro__ if kind in parts)(self)

    def as_areas(self, units: Ints) -> pl.Series:
        """Return counts of units as counts of areas, which are unknown for households."""
        return pl.Series(units if self.unit == "area" else [None] * len(units), dtype=pl.Int64)

    @abstractmethod
    def _wishes(self, given: Collection[str]) -> dict[str, Wish]:
        """Return the tables that this design uses, and how, if those are ``given``."""

    def read(self, extracts: Extracts, *, survey: bool, check_gmax: bool = True) -> Linker:
        """Read and check this design's tables, the PES only with ``survey``."""
        wishes = self._wishes(extracts.inputs.sources)
        wishes |= {"sizes": Wish()} if self.has_strata else {}
        if not extracts.inputs.census_strata:
            wishes["census"] = replace(wishes["census"], skip=[*wishes["census"].skip, "stratum"])
        for name in sorted(set(extracts.inputs.sources) - set(wishes)):
            design = self.settings.design
            extracts.findings.append(Finding("table-not-used", table=name, design=design))
        extracts.read(
            {name: wish for name, wish in wishes.items() if survey or name not in FIELDWORK}
        )
        gmax = self.settings.gmax if check_gmax and self.settings.over_gmax != "keep" else None
        linker = Linker(extracts, gmax, cap=self.settings.over_gmax == "cap")
        extracts.stop_on_problems()
        return linker

    @abstractmethod
    def population(self, linker: Linker) -> Population:
        """Reduce census and frame to what the audit needs."""

    @abstractmethod
    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        """Reconcile the PES with the census, and with the ``DRAWN`` units of a commitment."""

    @abstractmethod
    def census(self, population: Population) -> Census:
        """Return the census, with the bounds that this design puts on its units."""

    def obstacles(self, population: Population | None = None) -> list[Obstacle]:
        """List why these settings give no risk, on this population where it is known."""
        if not self.selection.uncovered or self.assumes_order:
            return []
        reason = Finding("selection-not-covered", systematic=self.selection.ordered)
        if not self.selection.ordered:
            return [Obstacle(reason)]
        return [Obstacle(reason, Finding("add-random-order"), {"assume_random_order": True})]

    def obstacle(self, population: Population | None = None) -> Finding | None:
        """Say why there is no risk, and what would give one."""
        return Obstacle.together(self.obstacles(population))

    def observe(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        seed: str | None,
        findings: list[Finding],
    ) -> Observed:
        """Check the sample against this design, and make it ready for the test."""
        last = None
        if self.rounds_need_commitment:
            last = 1 if survey.committed is None else max(survey.committed["round"], default=1)
        survey, left_out = rounds_in_use(survey, last, self.unit, findings)
        census, population = self._as_drawn(census, population, survey)
        households = sampled_households(survey, self.settings, self.policy, findings)
        households = households.with_columns(census.stratum_number())
        rows = self._drawn(census, population, survey, households, findings)
        rows = rows.with_columns(declared(rows, LEDGER))
        selection = self.selection
        if self.assumes_order and np.isnan(census.units.probability).all():
            selection = replace(selection, equal=True)
        ledger = Ledger(
            census, population, survey, selection, self.unit, rows, households, left_out, findings
        )
        count_absent(ledger, self.policy)
        observed = self._observe(ledger, seed)
        if observed.evidence is None or survey.committed is not None:
            return observed
        if selection.equal and selection.ordered:
            require_equal_weights(ledger)
        return replace(observed, lost=lost_units(ledger, by_stratum=self.has_strata))

    def _as_drawn(
        self, census: Census, population: Population, survey: Survey
    ) -> tuple[Census, Population]:
        """Add to census and population any probabilities that follow from the sample's size."""
        return census, population

    def _drawn(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        households: pl.DataFrame,
        findings: list[Finding],
    ) -> pl.DataFrame:
        """Return the units that were drawn, with at least the columns of ``LEDGER``."""
        return households.with_columns(unit="household_id")

    @abstractmethod
    def _observe(self, ledger: Ledger, seed: str | None) -> Observed:
        """Guard against another design, and return the evidence."""

    @abstractmethod
    def tested(self, ledger: Ledger, own: pl.Series, probability: Floats) -> Observed:
        """Test a sample that has passed the guards, given its units' probabilities and all."""

    def _one_shot(
        self, ledger: Ledger, chance: pl.Series, rounds: list[DrawnRound], *, complete: bool = False
    ) -> Observed:
        """Read the rounds for the seats by this design's test, and against them by pairs."""
        test = DISTRICT_TESTS[self.settings.district_test]
        evidence = around_centre(test, rounds, refuting=False, complete=complete)
        against = around_centre(Pairwise, rounds, refuting=True, complete=complete)
        return Observed(
            ledger, self.test, chance, evidence, against=against, complete=complete, rounds=rounds
        )

    def under_each_cap(self) -> dict[float, Settings]:
        """Return the settings under each area cap that is worth comparing, if there are areas."""
        return {}
