"""Areas sampled within strata, audited by the one-shot test on their totals."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.evidence.evidence import Evidence, Voided
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.model import Census
from census_rla.census.sample.areas import checks
from census_rla.census.sample.areas.bounds import (
    all_have_figures,
    area_bounds,
    area_limits,
    break_the_bound,
    expectation,
)
from census_rla.census.sample.areas.yardsticks import area_figures
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.intervals import DUAL_SYSTEM, Known, State
from census_rla.census.sample.ledger import Ledger, Observed, Obstacle
from census_rla.census.sample.probabilities import inclusion_probabilities, warn_of_unsampled
from census_rla.census.sample.rounds import drawn_rounds
from census_rla.core.arrays import Floats
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.tables.by_area.drawn import with_shares
from census_rla.tables.by_area.frame import list_areas
from census_rla.tables.by_area.survey import WHOLE_AREAS, link_areas
from census_rla.tables.extract.columns import Wish
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population, count_households
from census_rla.tables.survey import Survey

# A PES with less than this share of its areas' households is worth a warning.
_FEW_HOUSEHOLDS = 0.6
_SUBSAMPLED = Obstacle(Finding("subsample-unknown", by_weights=False), Finding("add-subsample"))
_WEIGHTED = replace(_SUBSAMPLED, reason=Finding("subsample-unknown", by_weights=True))
_UNBOUNDED = Obstacle(Finding("areas-unbounded"), Finding("add-area-cap"), {"cap_areas": True})


def _chances_differ(areas: pl.DataFrame) -> bool:
    """Whether the frame gives the areas of some stratum unequal probabilities."""
    if not areas["probability"].count():
        return False
    kinds = areas.filter("in_frame").group_by("stratum").agg(pl.n_unique("probability"))
    return bool((kinds["probability"] > 1).any())


class Cluster(Design):
    """Only each area's two figures are compared, so no household needs linking."""

    unit = "area"
    described = "a sample of areas, in which the people were counted again"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        bounds = {
            "--area-cap": settings.area_cap is not None,
            "--cap-areas": settings.cap_areas,
            "--max-area-error": settings.max_area_error is not None,
        }
        if sum(bounds.values()) > 1:
            raise refusal("area-bounds-exclusive", flags=list(filter(bounds.get, bounds)))
        if settings.cap_centre != "census" and not settings.cap:
            raise refusal("centre-needs-cap", bound=settings.max_area_error is not None)
        self._dual = settings.yardstick == "dual-system"
        if self._dual:
            self.policy = DUAL_SYSTEM
        elif settings.unresolved != "area":
            raise refusal("probabilities-need-matching")

    def _wishes(self, given: Collection[str]) -> dict[str, Wish]:
        unread = () if self._dual else ("matched", "erroneous")
        with_records = self._dual and ("e_sample" in given or self.settings.movers)
        # A table that has all that a PES of households needs is one, whatever else it has.
        households = [["residents"], ["household_id"]] if self.settings.movers is None else []
        imputing = "--unresolved probability"
        imputes = self.settings.unresolved == "probability"
        chances = (
            {} if imputes else dict.fromkeys(["match_probability", "correct_probability"], imputing)
        )
        outcomes = {} if self.settings.unreached else {"outcome": "--unreached"}
        pes = Wish(
            ["area"],
            unread,
            True,
            statuses=True,
            unless=[["matched"]] if self._dual else households,
            behind=chances,
        )
        return {
            "census": Wish(["area"], [*unread, *["imputed"] * (not with_records)], totals=True),
            "pes": pes,
            "areas": Wish(skip=unread),
            "districts": Wish(),
            "sampled": Wish(behind=outcomes),
        } | ({"e_sample": Wish(behind=chances)} if self._dual else {})

    def population(self, linker: Linker) -> Population:
        for table in linker.tables.values():
            by_area = table.layout.totals or (table.name == "pes" and table.layout.statuses)
            if by_area and self.settings.over_gmax == "cap":
                linker.problems.add(table.name, Finding("totals-cannot-be-cut", file=table.label))
        return replace(count_households(linker), areas=list_areas(linker))

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        policy = None if self._dual else self.policy.name
        return link_areas(linker, population.area_rows, drawn, self.settings, policy)

    def census(self, population: Population) -> Census:
        bounds = partial(area_bounds, settings=self.settings)
        return Census(
            population, self.settings, bounds, self.test.deciding, self.measure(population)
        )

    def measure(self, population: Population, *, adopted: bool = False) -> Floats | None:
        """Return each area's size for PPS: its ``measure``, or else max(census count, gmax).

        A sample that is ``adopted`` from an office goes on by round 1's probabilities instead.
        """
        areas = population.area_rows
        if self.selection.equal or not (self.selection.fixed_size or adopted):
            return None
        unequal = adopted and _chances_differ(areas)
        for column in ["measure", *["probability"] * unequal]:
            if areas[column].count():
                return areas[column].fill_null(0).to_numpy()
        return None if adopted else np.asarray(areas["residents"].clip(self.settings.gmax), float)

    def obstacles(self, population: Population | None = None) -> list[Obstacle]:
        found = super().obstacles(population)
        shares_known = population and population.area_rows["subsample"].count()
        if self.settings.subsampled and not shares_known:
            found.append(_SUBSAMPLED)
        if self.settings.max_area_error is None and not self.settings.cap:
            found.append(_UNBOUNDED)
        return found

    def _as_drawn(
        self, census: Census, population: Population, survey: Survey
    ) -> tuple[Census, Population]:
        areas = with_shares(population.area_rows, survey.stated)
        population = replace(population, areas=areas)
        given = None
        if survey.committed is None or survey.adopted:
            if areas["probability"].count() and not self.selection.equal:
                given = np.nan_to_num(census.units.probability)
            census = census.with_measure(self.measure(population, adopted=True), given)
        if given is None and (census.measure is None or not self.selection.fixed_size):
            return census, population
        drawn = survey.sampled_areas
        if given is not None:
            rounds = survey.committed
            drawn = drawn.clear() if rounds is None else rounds.filter(pl.col("round") > 1)["area"]
        strata = census.units.stratum[areas["area"].is_in(drawn.implode()).to_numpy()]
        sizes = np.bincount(strata, minlength=len(census.strata))
        # With several rounds, only the estimates use these: they take all rounds as one.
        if given is None:
            probability = census.probabilities(sizes)
        else:
            left = (census.units.in_frame if census.measure is None else census.measure) * (
                1 - given
            )
            probability = np.minimum(
                given + pps_probabilities(left, sizes, census.units.stratum), 1
            )
        areas = areas.with_columns(probability=probability)
        return census.with_probabilities(probability), replace(population, areas=areas)

    def _drawn(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        households: pl.DataFrame,
        findings: list[Finding],
    ) -> pl.DataFrame:
        areas = population.area_rows
        figures = area_figures(census, areas, survey, households, self.policy, findings)
        # A household's weight allows for the subsample, and its area's must not.
        within = "share" if survey.totals is None else pl.lit(1)
        return figures.with_columns(pl.col("weight").mul(within))

    def _observe(self, ledger: Ledger, seed: str | None) -> Observed:
        own, probability = inclusion_probabilities(ledger)
        areas = ledger.rows.with_columns(probability=own)
        found = self.obstacles(ledger.population)
        visited = checks.share_visited(ledger)
        partly = visited < WHOLE_AREAS and checks.weighted_as_subsample(areas)
        if partly and _SUBSAMPLED not in found:
            found.append(_WEIGHTED)
        obstacle = Obstacle.together(found)
        if _SUBSAMPLED in found or _WEIGHTED in found:
            if not (len(ledger.households) and ledger.census.has_households) and len(areas):
                raise refusal("totals-need-subsample", obstacle=obstacle)
            return Observed(ledger, self.test, own, obstacle=obstacle, shares_unknown=True)

        if len(areas) and visited < _FEW_HOUSEHOLDS:
            ledger.findings.append(Finding("pes-found-few", share=visited))
        ledger.findings.extend(checks.against_the_census(ledger))
        ledger.findings.extend(checks.of_the_statuses(ledger, self._dual))
        ledger.findings.extend(checks.of_the_outcomes(ledger))
        if obstacle:
            return Observed(ledger, self.test, own, obstacle=obstacle)
        if areas["round"].n_unique() == 1:
            checks.check_chances(ledger, areas)
        elif ledger.survey.adopted:
            first = checks.first_round(ledger)
            checks.check_chances(first, first.rows)
        ledger.findings.extend(checks.against_the_list(ledger))
        warn_of_unsampled(ledger, probability)
        observed = self.tested(ledger, own, probability)
        ledger.findings.extend(checks.of_cuts_and_noise(observed, areas))
        return observed

    def tested(self, ledger: Ledger, own: pl.Series, probability: Floats) -> Observed:
        """Hold the areas to their cap or their bound, and test them."""
        census, rows, settings = ledger.census, ledger.rows, self.settings
        known = Known.of(rows)
        reached = len(rows.filter(pl.col("state") != State.UNREACHED))
        complete = bool(reached == census.units.in_frame.sum()) and all_have_figures(known)
        broken = break_the_bound(settings, rows["census"].to_numpy() * 1.0, known)
        limits = partial(area_limits, settings, broken=bool(broken))
        places = rows["row"].to_numpy()
        rounds = drawn_rounds(
            ledger, places, (own, probability), expectation(census), limits, complete=complete
        )
        if broken and not complete:
            obstacle = Finding("area-bound-broken", count=broken, bound=settings.max_area_error)
            return Observed(ledger, self.test, own, Voided(census, broken), obstacle, rounds=rounds)
        observed = self._one_shot(ledger, own, rounds, complete=complete)
        leading = cast(Rounds, cast(Evidence, observed.evidence).leading)
        return replace(observed, capped=leading.capped() if settings.cap else None)

    def under_each_cap(self) -> dict[float, Settings]:
        return self.settings.with_each_cap()
