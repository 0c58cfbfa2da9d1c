"""The interface of a design, and what those that sample households have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import polars as pl

from census_rla.base.errors import InputError, plural
from census_rla.base.findings import Finding
from census_rla.base.settings import Settings
from census_rla.census.designs import wording
from census_rla.census.designs.ledger import build_ledger, with_policy
from census_rla.census.designs.observed import ADJUSTED, ESTIMATED, Observed, Obstacle, Sampled
from census_rla.census.designs.probabilities import lost_units, require_equal_weights
from census_rla.census.designs.selections import SELECTIONS
from census_rla.census.designs.simulators import Simulator
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints
from census_rla.tables.extract.columns import Wish
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.frames import DRAWN, declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population, count_households
from census_rla.tables.survey import Survey, link_households
from census_rla.tables.tickets import lowest_tickets
from census_rla.tables.truth import with_truth

WHOLE_FRAME = "all"
MATCHES = ("matched", "erroneous")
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
    by_area
        Whether the units are areas, whose households need no link to the census.
    sequential
        Whether the test takes the draws one by one, in an order that a seed gives.
    stratified
        Whether each stratum has a sample size of its own.
    shares
        The shares of the frame that ``simulate`` tries by default.
    """

    unit: ClassVar[str] = "household"
    by_area: ClassVar[bool] = False
    sequential: ClassVar[bool] = False
    stratified: ClassVar[bool] = True
    shares: ClassVar[Sequence[float]] = (0.001, 0.0025, 0.005, 0.0075, 0.01, 0.0125, 0.015, 0.02)

    def __init__(self, settings: Settings) -> None:
        self.settings, self.selection = settings, SELECTIONS[settings.selection]
        self.assumes_order = self.selection.ordered and settings.assume_random_order
        of_areas = {
            "--subsampled": settings.subsampled,
            "--cap-areas": settings.cap_areas,
            f"--yardstick {settings.yardstick}": settings.yardstick != "count",
            "--nonresponse mean": settings.nonresponse == "mean",
        }
        for given in (name for name, used in of_areas.items() if used and not self.by_area):
            raise InputError(f"{given} describes areas, so it needs --design cluster.")

    @property
    def policy(self) -> str | None:
        """The policy for non-response, or None where the yardstick needs none."""
        return self.settings.nonresponse

    def _wishes(self) -> dict[str, Wish]:
        return {"census": Wish(), "pes": Wish(skip=MATCHES), "frame": Wish(), "districts": Wish()}

    def read(self, extracts: Extracts, *, survey: bool, check_gmax: bool = True) -> Linker:
        """Read and check the tables that this design uses."""
        wishes = self._wishes()
        for unused in sorted(set(extracts.inputs.sources) - set(wishes)):
            extracts.warnings.append(
                f"The {unused} table is ignored: the {self.settings.design} design does not use it."
            )
        extracts.read({name: wish for name, wish in wishes.items() if survey or name != "pes"})
        gmax = self.settings.gmax if check_gmax else None
        linker = Linker(extracts, gmax, cap=self.settings.over_gmax == "cap")
        extracts.stop_on_problems()
        return linker

    def population(self, linker: Linker) -> Population:
        """Reduce census and frame to what the audit needs."""
        return count_households(linker, need_strata=self.stratified)

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        """Reconcile the PES with the census, and with the ``DRAWN`` units of a commitment."""
        return link_households(linker, drawn, nonresponse=self.settings.nonresponse)

    def census(self, population: Population) -> Census:
        """Return the census, with the bounds that this design puts on its units."""
        return Census(
            replace(population, areas=None),
            self.settings,
            lambda size: (size, self.settings.gmax - size),
        )

    def outside_frame(self, population: Population) -> list[Finding]:
        """Count the census' units that no sample could have held."""
        cells = population.cells.filter(~pl.col("in_frame"))
        if cells.is_empty():
            return []
        people = (cells["size"] * cells["households"]).sum()
        return [
            Finding("households-outside-frame", households=cells["households"].sum(), people=people)
        ]

    def obstacles(self, population: Population | None = None) -> list[Obstacle]:
        """List why these settings give no risk, on this population where it is known."""
        if not self.selection.uncovered or self.assumes_order:
            return []
        reason = wording.UNCOVERED.format(self.selection.uncovered)
        if not self.selection.ordered:
            return [Obstacle(reason)]
        remedy = "--assume-random-order, if errors follow no pattern along the list"
        return [Obstacle(reason, remedy, {"assume_random_order": True})]

    def obstacle(self, population: Population | None = None) -> str | None:
        """Say why there is no risk, and what would give one."""
        return wording.obstacles(self.obstacles(population))

    def observe(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        seed: str | None,
        warnings: list[str],
        findings: list[Finding],
    ) -> Observed:
        """Check the sample against this design, and make it ready for the test."""
        later = 0
        if not self.sequential:
            # Only a commitment shows that later rounds were drawn as the one-shot test needs.
            last = 1 if survey.committed is None else max(survey.committed["round"], default=1)
            rows = survey.households if survey.totals is None else survey.totals
            key = "area" if self.by_area else "household_id"
            later = rows.filter(pl.col("round") > last)[key].n_unique()
            survey = survey.up_to(last)
        if later:
            warnings.append(wording.later_rounds(plural(later, self.unit)))
        households = self._with_policy(survey, findings).with_columns(census.stratum_number())
        drawn = self._drawn(census, population, survey, households, findings)
        ledger = build_ledger(
            drawn,
            self.unit,
            findings,
            listed=survey.listed,
            later=later,
            agreeing=self.policy not in ("zero", "worst"),
        )
        selection = self.selection
        if self.assumes_order and np.isnan(census.units.probability).all():
            selection = replace(selection, equal=True)
        sample = Sampled(
            census, population, survey, selection, ledger, drawn, households, warnings, findings
        )
        observed = self._observe(sample, seed)
        if observed.evidence is None or survey.committed is not None:
            return observed
        if selection.equal and selection.ordered:
            require_equal_weights(sample)
        return replace(observed, lost=lost_units(sample, self.stratified))

    def _with_policy(self, survey: Survey, findings: list[Finding]) -> pl.DataFrame:
        """Return the survey's households as ``with_policy`` leaves them."""
        rows = survey.households
        absent = rows.filter(
            pl.col("pes").is_null(), ~pl.col("in_pes"), pl.col("responded").ne_missing(0)
        )
        return with_policy(
            rows,
            self.settings,
            findings,
            effect=wording.EFFECT[self.policy],
            absent=None if self.by_area else len(absent),
        )

    def _drawn(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        households: pl.DataFrame,
        findings: list[Finding],
    ) -> pl.DataFrame:
        """Return the units that were drawn, as ``build_ledger`` takes them."""
        return households.with_columns(unit="household_id")

    @abstractmethod
    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        """Guard against another design, and return the evidence and the estimate's units."""

    def _weight(self) -> pl.Expr:
        """A unit's weight in the estimate: the PES's own only where the design does not give it."""
        own = pl.col("weight") if self.selection.uncovered and not self.assumes_order else None
        return pl.coalesce(own, 1 / pl.col("probability"))

    def _estimated(self, households: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return households that have their probability as ``ESTIMATED`` and as ``ADJUSTED``."""
        rows = households.sort("weight", "probability").with_columns(
            weight=self._weight(), differs=(pl.col("pes") != pl.col("census")).fill_null(False)
        )
        weight, responded = pl.col("weight"), pl.col("pes").is_not_null()
        # Respondents stand in for their whole stratum, as a smaller sample of it.
        response = ((weight * responded).sum() / weight.sum()).over("stratum").fill_nan(1)
        uncut = pl.col("uncut_census") - pl.col("pes") - pl.col("cut")
        adjusted = rows.with_columns(
            weighted=uncut * weight / response, probability=pl.col("probability") * response
        ).filter(responded)
        units = rows.with_columns(weighted=(pl.col("census") - pl.col("counted")) * weight)
        return declared(units, ESTIMATED), declared(adjusted, ADJUSTED, "erroneous")

    def assumed_bounds(self) -> list[str]:
        """State any bound on the errors besides gmax. Every view repeats it."""
        return []

    def about(self, observed: Observed) -> str:
        """Say in one sentence what the guarantee is about."""
        return wording.about_households(self.settings)

    def caveats(self, observed: Observed) -> list[str]:
        """Say which units gave no count, and what else narrows this survey's guarantee."""
        return wording.household_gaps(observed.sample) + wording.caveats(observed)

    def blind_spots(self, sample: Sampled) -> list[str]:
        """Say where a lost row would leave no trace."""
        return wording.untraceable(sample)

    def _policy_assumed(self, sample: Sampled) -> list[str]:
        return [
            wording.household_sizes(sample.census),
            wording.NONRESPONSE[self.settings.nonresponse],
        ]

    def assumptions(self, sample: Sampled) -> list[str]:
        """List what the guarantee rests on."""
        units = sample.census.units
        strata = len(np.unique(units.stratum[units.in_frame]))
        within = f"within {plural(strata, 'stratum', 'strata')}"
        drawn = (
            f"{'Areas' if self.by_area else 'Households'} were drawn "
            f"{within if self.stratified else 'from the whole frame'} by {self.selection.words}"
        )
        own = [*self._policy_assumed(sample), *self.assumed_bounds()]
        if self.assumes_order:
            own.append(wording.random_order(sample.selection))
        return wording.assumptions(sample.census, drawn, own)

    @property
    def drawable(self) -> bool:
        """Whether ``sample`` can draw this design."""
        return self.selection.equal

    @property
    def simulable(self) -> bool:
        """Whether ``plan`` and ``simulate`` can. Unequal chances are simulated as pivotal."""
        return self.selection.equal

    def second_count(self, linker: Linker, population: Population) -> Population:
        """Add to the population the counts of a PES of every unit, for ``simulator`` to replay."""
        return with_truth(linker, population)

    def frame_units(self, population: Population) -> dict[str, int]:
        """Return the frame's units by the strata that have a sample size of their own."""
        counts = population.cells.filter("in_frame").group_by("stratum").agg(pl.sum("households"))
        return dict(counts.sort("stratum").rows())

    def draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        """Return the ``DRAWN`` units that a seed gives, for each round's sizes by stratum."""
        listed = self.frame_units(population)
        if any(size > listed.get(name, 0) for name, size in in_all(rounds).items()):
            raise InputError(
                "The commitment asks for more units than the frame has. Use the files as they were."
            )
        return declared(self._draw(linker, population, seed, rounds), DRAWN)

    def _draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        listed, whole = self.frame_units(population), None if self.stratified else WHOLE_FRAME
        return in_rounds(lowest_tickets(linker, seed, in_all(rounds), listed, whole=whole), rounds)

    def synthetic_settings(self) -> dict[str, Any]:
        """Return the settings that a synthetic survey needs for a risk, unless others are given."""
        return {}

    @abstractmethod
    def simulator(
        self, population: Population, census: Census, sizes: Ints, chances: Floats
    ) -> Simulator:
        """Return what simulates this design, given each cell's chances of each PES size."""
