"""The interface of a design. Code outside this folder has it do its work, and asks no name."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import FIELDWORK, Settings
from census_rla.census.designs.ledger import build_ledger, rounds_in_use, sampled_households
from census_rla.census.designs.nonresponse import POLICIES, Policy
from census_rla.census.designs.observed import Observed, Obstacle, Sampled, Size
from census_rla.census.designs.probabilities import (
    doubts_of_systematic,
    lost_units,
    require_equal_weights,
)
from census_rla.census.designs.selections import SELECTIONS
from census_rla.census.designs.simulators import Simulator
from census_rla.census.designs.synthetic import SyntheticSurvey
from census_rla.census.evidence.error_free import least_sample
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints
from census_rla.core.seats.claims import SeatClaims
from census_rla.tables.extract.columns import Wish
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.frames import DRAWN, declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

# With more districts or areas than this, a report leaves the spreading of a sample to ``plan``.
_MOST_PLANNED = 60
_MOST_UNITS_PLANNED = 100_000
# The units to draw, by round and stratum.
Sizes = Sequence[Mapping[str, int]]


def in_all(rounds: Sizes) -> dict[str, int]:
    """Return the units by stratum in all rounds together."""
    return {name: sum(sizes.get(name, 0) for sizes in rounds) for one in rounds for name in one}


def in_rounds(ranked: pl.DataFrame, rounds: Sizes) -> pl.DataFrame:
    """Give the units of lowest ``rank`` in each stratum to round 1, the next to round 2…"""
    ends = (in_all(rounds[:number]) for number in range(1, len(rounds) + 1))
    passed = (
        pl.col("rank") >= pl.col("stratum").replace_strict(end, default=0, return_dtype=pl.Int64)
        for end in ends
    )
    drawn = ranked.with_columns(round=1 + pl.sum_horizontal(passed), probability=None)
    return drawn.filter(pl.col("round") <= len(rounds))


class Design(ABC):
    """How a survey was drawn, and all that follows from that.

    Attributes
    ----------
    unit
        What it draws: "household" or "area".
    shares
        The shares of the frame that ``simulate`` tries by default.
    synthetic
        What makes up such a survey for ``synthesize``.
    """

    unit: ClassVar[str]
    shares: ClassVar[Sequence[float]]
    synthetic: SyntheticSurvey
    _has_strata: ClassVar[bool] = True

    def __init__(self, settings: Settings) -> None:
        if settings.joint and not self.tests_jointly:
            raise refusal("joint-needs-strata")
        self.settings = settings
        self.selection = SELECTIONS[settings.selection]
        self.policy: Policy = POLICIES[settings.nonresponse]
        self._assumes_order = self.selection.ordered and settings.assume_random_order

    @property
    def tests_jointly(self) -> bool:
        """Whether it can take the joint district test."""
        return self._has_strata

    # From the tables to the evidence

    @abstractmethod
    def _wishes(self, given: Collection[str]) -> dict[str, Wish]:
        """Return the tables that this design uses, and how, if those are ``given``."""

    def read(self, extracts: Extracts, *, survey: bool, check_gmax: bool = True) -> Linker:
        """Read and check those tables, the PES only with ``survey``."""
        wishes = self._wishes(extracts.inputs.sources)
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
        if not self.selection.uncovered or self._assumes_order:
            return []
        reason = Finding("selection-not-covered", systematic=self.selection.ordered)
        if not self.selection.ordered:
            return [Obstacle(reason)]
        return [Obstacle(reason, Finding("add-random-order"), {"assume_random_order": True})]

    def obstacle(self, population: Population | None = None) -> Finding | None:
        """Say why there is no risk, and what would give one."""
        return Obstacle.together(self.obstacles(population))

    def _last_round(self, survey: Survey) -> int | None:
        """Return the last round that the test can use, or None for all.

        Only a commitment shows that later rounds were drawn as the one-shot test needs.
        """
        return 1 if survey.committed is None else max(survey.committed["round"], default=1)

    def observe(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        seed: str | None,
        findings: list[Finding],
    ) -> Observed:
        """Check the sample against this design, and make it ready for the test."""
        survey, left_out = rounds_in_use(survey, self._last_round(survey), self.unit, findings)
        census, population = self._as_drawn(census, population, survey)
        households = sampled_households(survey, self.settings, self.policy, findings)
        households = households.with_columns(census.stratum_number())
        drawn = self._drawn(census, population, survey, households, findings)
        ledger = build_ledger(drawn, self.unit, self.policy, findings, survey.listed, left_out)
        selection = self.selection
        if self._assumes_order and np.isnan(census.units.probability).all():
            selection = replace(selection, equal=True)
        sample = Sampled(census, population, survey, selection, ledger, drawn, households, findings)
        observed = self._observe(sample, seed)
        if observed.evidence is None or survey.committed is not None:
            return observed
        if selection.equal and selection.ordered:
            require_equal_weights(sample)
        return replace(observed, lost=lost_units(sample, by_stratum=self._has_strata))

    def _as_drawn(
        self, census: Census, population: Population, survey: Survey
    ) -> tuple[Census, Population]:
        """Return both with any probabilities that follow from the sample's size."""
        return census, population

    @abstractmethod
    def _drawn(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        households: pl.DataFrame,
        findings: list[Finding],
    ) -> pl.DataFrame:
        """Return the units that were drawn, as ``build_ledger`` takes them."""

    @abstractmethod
    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        """Guard against another design, and return the evidence and the estimate's units."""

    def _weight(self) -> pl.Expr:
        """A unit's weight in the estimate: the PES's own only where the design does not give it."""
        own = pl.col("weight") if self.selection.uncovered and not self._assumes_order else None
        return pl.coalesce(own, 1 / pl.col("probability"))

    # What a report shows

    @abstractmethod
    def sizes(self, sample: Sampled) -> list[Size]:
        """Return the units in which a diagnosis gives a sample's size, the main one first."""

    @abstractmethod
    def areas(self, units: Ints) -> pl.Series:
        """Return these counts of units as counts of areas, which are unknown for households."""

    @abstractmethod
    def linked(self, households: pl.DataFrame) -> pl.DataFrame | None:
        """Return the sampled households, if each is compared with its own census count."""

    @abstractmethod
    def outside_frame(self, population: Population) -> list[Finding]:
        """Count the census' units that no sample could have held."""

    @abstractmethod
    def about(self, observed: Observed) -> Finding:
        """Say in one sentence what the guarantee is about."""

    def caveats(self, observed: Observed) -> list[Finding]:
        """Say what narrows the guarantee in this survey."""
        sample = observed.sample
        found = []
        if sample.selection.ordered:
            found.append(Finding("random-order-assumed", equal=sample.selection.equal))
            found += doubts_of_systematic(sample)
        later = sample.ledger.left_out.later
        if later:
            found.append(Finding("rounds-left-out", count=later, unit=self.unit))
        if observed.lost:
            found.append(Finding("units-may-be-missing", count=observed.lost, unit=self.unit))
        if self.settings.over_gmax == "cap":
            cut = {"pes": sample.households["cut"].sum(), "census": int(sample.census.excess.sum())}
            found.append(Finding("households-cut", gmax=self.settings.gmax, **cut))
        return found

    def blind_spots(self, sample: Sampled) -> list[Finding]:
        """Say where a lost row would leave no trace."""
        count = len(sample.ledger.rows)
        found = []
        if count and not sample.ledger.listed:
            found.append(Finding("pes-taken-as-whole", count=count, unit=self.unit))
        return found + [Finding("rows-taken-as-people")] * sample.survey.persons

    def assumed_bounds(self) -> list[Finding]:
        """State any bound on the errors besides gmax. Every view repeats it."""
        return []

    def _assumed_of_counts(self, sample: Sampled) -> list[Finding]:
        gmax = self.settings.gmax
        sizes = Finding("gmax-holds", gmax=gmax)
        if self.settings.over_gmax == "cap":
            sizes = Finding("both-counts-cut", gmax=gmax, excess=int(sample.census.excess.sum()))
        if self.settings.over_gmax == "keep":
            sizes = Finding("households-count-in-full")
        return [sizes, Finding("nonresponse-policy", policy=self.policy.name)]

    def assumptions(self, sample: Sampled) -> list[Finding]:
        """List what the guarantee rests on."""
        census = sample.census
        strata = np.count_nonzero(np.bincount(census.units.stratum[census.units.in_frame]))
        drawn = {"unit": self.unit, "selection": self.settings.selection}
        repeated = self.assumed_bounds()
        if self._assumes_order:
            repeated.append(Finding("random-order-assumed", equal=sample.selection.equal))
        return [
            Finding("pes-is-yardstick"),
            Finding("drawn-as-declared", **drawn, strata=strata if self._has_strata else None),
            *self._assumed_of_counts(sample),
            *(Finding("as-beside-verdict", finding=finding) for finding in repeated),
            Finding("settings-fixed"),
            census.allocation.rule.describe(),
            *[Finding("constants-correct")] * any(census.districts.constant),
            *[Finding("nobody-outside-frame")] * bool(census.outside.any()),
            *[Finding("pes-lists-all-drawn")] * (not sample.ledger.listed),
        ]

    def assumed_for_refutation(self) -> list[Finding]:
        """List what a refutation rests on besides."""
        said = {"agrees": self.policy.agrees, "outside": self.settings.unlisted_areas == "empty"}
        return [Finding("silence-refutes-nothing", unit=self.unit, **said)]

    def as_plan_would(self, observed: Observed, claims: SeatClaims) -> int | None:
        """Return the units that ``plan`` asks for without errors, if their spread is a choice."""
        census = observed.sample.census
        small = census.size <= _MOST_PLANNED and len(census.units.count) <= _MOST_UNITS_PLANNED
        if self.settings.joint or not (self._has_strata and observed.against and small):
            return None
        tuned = copy.copy(census)
        (tuned.settings,) = self.tuned_for([0.0], observed.sample.population)
        sizes = least_sample(tuned, claims, observed.against.samples[0].sampling.expected)
        return None if sizes is None else int(sizes.sum())

    def under_each_cap(self) -> dict[float, Settings]:
        """Return the settings under each area cap that is worth comparing, if there are areas."""
        return {}

    # Drawing a sample

    @abstractmethod
    def tables_to_draw(self, given: Collection[str]) -> list[str]:
        """Return the tables that ``sample`` needs, or refuse a design that it cannot draw."""

    @abstractmethod
    def frame_units(self, population: Population) -> dict[str, int]:
        """Return the frame's units by the strata that have a sample size of their own."""

    def draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        """Return the ``DRAWN`` units that a seed gives, for each round's sizes by stratum."""
        listed = self.frame_units(population)
        if any(size > listed.get(name, 0) for name, size in in_all(rounds).items()):
            raise refusal("commitment-exceeds-frame")
        return declared(self._draw(linker, population, seed, rounds), DRAWN)

    @abstractmethod
    def _draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        """Draw sizes that the frame has room for."""

    def field_columns(self, rounds: int) -> list[str]:
        """Return what the field list says of a unit, beside its ids."""
        return ["stratum", *["round"] * (rounds > 1 or not self.selection.equal)]

    def missing_totals(self, codes: list[float]) -> list[float] | None:
        """Return those missing codes for a commitment, if the PES may come as area totals."""
        return None

    def can_add_round(self, survey: Survey) -> bool:
        """Whether the test could use a next round of this survey."""
        return survey.committed is not None

    def with_round_unseen(self, rounds: list[dict[str, int]], more: dict[str, int]) -> Sizes:
        """Return the rounds with one that is added without a look at the PES."""
        raise refusal("sample-drawn-already")

    # Simulating

    @abstractmethod
    def require_simulable(self, command: str) -> None:
        """Refuse a design that ``plan`` and ``simulate`` cannot draw."""

    def as_planned(self) -> tuple[Settings, list[Finding]]:
        """Return the settings of a plan, which ``sample`` must be able to draw, and any warning."""
        return self.settings, []

    @abstractmethod
    def simulator(self, census: Census, sizes: Ints, chances: Floats) -> Simulator:
        """Return what simulates this design, given each cell's chances of each PES size."""

    @abstractmethod
    def second_count(self, linker: Linker, population: Population) -> Population:
        """Add to the population the counts of a PES of every unit."""

    @abstractmethod
    def replay(self, population: Population) -> Simulator:
        """Return what samples that second count."""

    def tuned_for(self, rates: list[float], population: Population) -> list[Settings]:
        """Return the settings with the bets tuned for each rate of disagreement, if that counts."""
        return [replace(self.settings, expected_disagreement=rate) for rate in rates]

    def rival(self) -> Settings | None:
        """Return the settings of a design that may do better on the same units."""
        return None
