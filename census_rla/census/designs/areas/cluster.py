"""Areas sampled within strata, audited by the one-shot test on their totals."""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.designs.areas import checks
from census_rla.census.designs.areas.bounds import (
    Figures,
    all_have_figures,
    area_bounds,
    bounded_areas,
    expectation,
)
from census_rla.census.designs.areas.draw import draw_by_size
from census_rla.census.designs.areas.estimates import subsampled_areas, whole_areas
from census_rla.census.designs.areas.simulator import AreaSimulator, ReplayedAreas
from census_rla.census.designs.areas.yardsticks import area_figures
from census_rla.census.designs.design import Design, Sizes, in_rounds
from census_rla.census.designs.intervals import KNOWN, Known
from census_rla.census.designs.ledger import sampled_households
from census_rla.census.designs.nonresponse import DUAL_SYSTEM
from census_rla.census.designs.observed import Observed, Obstacle, Sampled, Size
from census_rla.census.designs.probabilities import inclusion_probabilities, warn_of_unsampled
from census_rla.census.designs.rounds import Tested, one_shot_evidence
from census_rla.census.designs.simulators import Simulator
from census_rla.census.designs.synthetic import SyntheticAreas
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.tables.area_survey import WHOLE_AREAS, link_areas
from census_rla.tables.areas import list_areas
from census_rla.tables.extract.columns import Wish
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population, count_households
from census_rla.tables.survey import Survey
from census_rla.tables.tickets import in_hash_order
from census_rla.tables.truth import refuse_gaps

# A PES with less than this share of its areas' households is worth a warning.
_FEW_HOUSEHOLDS = 0.6
# So is a cap that cuts more than this share of the sampled areas.
_MANY_CUT = 0.1
_SUBSAMPLED = Obstacle(Finding("subsample-unknown", by_weights=False), Finding("add-subsample"))
_WEIGHTED = replace(_SUBSAMPLED, reason=Finding("subsample-unknown", by_weights=True))
_UNBOUNDED = Obstacle(Finding("areas-unbounded"), Finding("add-area-cap"), {"cap_areas": True})


class Cluster(Design):
    """Only each area's two figures are compared, so no household needs linking."""

    unit = "area"
    shares = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        bounds = {
            "--area-cap": settings.area_cap is not None,
            "--cap-areas": settings.cap_areas,
            "--max-area-error": settings.max_area_error is not None,
        }
        if sum(bounds.values()) > 1:
            raise refusal("area-bounds-exclusive", flags=list(filter(bounds.get, bounds)))
        self.synthetic = SyntheticAreas(settings)
        self._dual = settings.yardstick == "dual-system"
        if self._dual:
            self.policy = DUAL_SYSTEM

    def _wishes(self, given: Collection[str]) -> dict[str, Wish]:
        unread = () if self._dual else ("matched", "erroneous")
        with_records = self._dual and ("e_sample" in given or self.settings.movers)
        # A table that has all that a PES of households needs is one, whatever else it has.
        households = [["residents"], ["household_id"]] if self.settings.movers is None else []
        pes = Wish(
            ["area"],
            unread,
            True,
            statuses=True,
            unless=[["matched"]] if self._dual else households,
        )
        return {
            "census": Wish(["area"], [*unread, *["imputed"] * (not with_records)], totals=True),
            "pes": pes,
            "areas": Wish(skip=unread),
            "districts": Wish(),
            "sampled": Wish(),
        } | ({"e_sample": Wish()} if self._dual else {})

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
        return Census(population, self.settings, bounds, self._measure(population))

    def _measure(self, population: Population) -> Floats | None:
        """Return each area's size for PPS: its ``measure``, or else max(census count, gmax)."""
        areas = population.area_rows
        if self.selection.equal or not self.selection.fixed_size:
            return None
        if areas["measure"].count():
            return areas["measure"].fill_null(0).to_numpy()
        return np.asarray(areas["residents"].clip(self.settings.gmax), dtype=float)

    def obstacles(self, population: Population | None = None) -> list[Obstacle]:
        found = super().obstacles(population)
        shares_known = population and population.area_rows["subsample"].count()
        if self.settings.subsampled and not shares_known:
            found.append(_SUBSAMPLED)
        if self.settings.max_area_error is None and not self.settings.cap:
            found.append(_UNBOUNDED)
        return found

    def observe(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        seed: str | None,
        findings: list[Finding],
    ) -> Observed:
        areas = population.area_rows
        observed = super().observe(census, population, survey, seed, findings)
        people = (areas["residents"] + areas["excess"]) * ~areas["in_frame"]
        return replace(observed, left_out=census.by_district(census.units, people.to_numpy()))

    def _as_drawn(
        self, census: Census, population: Population, survey: Survey
    ) -> tuple[Census, Population]:
        areas = population.area_rows
        measured = areas["measure"].count() and not areas["probability"].count()
        if census.measure is None or not (measured or survey.committed is not None):
            return census, population
        drawn = areas["area"].is_in(survey.sampled_areas.implode()).to_numpy()
        sizes = np.bincount(census.units.stratum[drawn], minlength=len(census.strata))
        probability = census.probabilities(sizes)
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

    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        census = sample.census
        rows = sample.ledger.rows
        own, probability = inclusion_probabilities(sample)
        given = pl.col("probability").is_not_null()
        areas = sample.drawn.with_columns(probability=own, given=given)
        found = self.obstacles(sample.population)
        visited = checks.share_visited(sample)
        if (
            _SUBSAMPLED not in found
            and visited < WHOLE_AREAS
            and checks.weighted_as_subsample(areas)
        ):
            found.append(_WEIGHTED)
        obstacle = Obstacle.together(found)
        if _SUBSAMPLED in found or _WEIGHTED in found:
            if not (len(sample.households) and census.has_households) and len(rows):
                raise refusal("totals-need-subsample", obstacle=obstacle)
            return Observed(sample, *subsampled_areas(areas, sample.households), obstacle=obstacle)

        if len(rows) and visited < _FEW_HOUSEHOLDS:
            sample.findings.append(Finding("pes-found-few", share=visited))
        sample.findings.extend(checks.against_the_census(sample))
        sample.findings.extend(checks.of_the_statuses(sample, self._dual))
        estimated = whole_areas(areas, self._weight(), self.policy)
        if obstacle:
            return Observed(sample, *estimated, obstacle=obstacle)
        if rows["round"].n_unique() == 1:
            checks.check_chances(sample, areas)
        sample.findings.extend(checks.against_the_list(sample, areas))
        warn_of_unsampled(sample, probability)
        everywhere = len(rows) == census.units.in_frame.sum()
        complete = bool(everywhere) and all_have_figures(Known.of(rows))

        def read(rows: pl.DataFrame, by_chance: Bools) -> tuple[Tested, Tested]:
            place = rows["district"].to_numpy(), rows["probability"].to_numpy()
            figures = Figures(*place, rows["census"].to_numpy() * 1.0, Known.of(rows))
            return bounded_areas(self.settings, figures, by_chance, complete)

        places = areas["row"].to_numpy()
        first = own, probability
        evidence, against, cut = one_shot_evidence(
            sample, places, first, expectation(census), read, complete
        )
        if evidence.broken:
            bound = self.settings.max_area_error
            obstacle = Finding("area-bound-broken", count=evidence.broken, bound=bound)
        capped = (int(np.count_nonzero(cut)), float(cut.sum())) if self.settings.cap else None
        if capped and capped[0] > _MANY_CUT * len(rows):
            sample.findings.append(Finding("many-areas-cut", count=capped[0], of=len(rows)))
        known = (pl.col("probability") >= 1) | (pl.col("round") < pl.max("round")) | complete
        noisy = len(areas.filter(known, pl.col("share") < 1, pl.col("seen").is_not_null()))
        if noisy:
            sample.findings.append(Finding("subsample-noise-counts", count=noisy))
        return Observed(
            sample,
            *estimated,
            evidence,
            obstacle,
            capped=capped,
            against=against,
            complete=complete,
        )

    def sizes(self, sample: Sampled) -> list[Size]:
        census = sample.census
        areas = Size("area", len(sample.ledger.rows), int(census.frame_units.sum()))
        if sample.survey.totals is not None or not census.has_households:
            return [areas]
        return [Size("household", len(sample.households), census.frame), areas]

    def areas(self, units: Ints) -> pl.Series:
        return pl.Series(units, dtype=pl.Int64)

    def linked(self, households: pl.DataFrame) -> None:
        return None

    def outside_frame(self, population: Population) -> list[Finding]:
        areas = population.area_rows.filter(~pl.col("in_frame"))
        people = (areas["residents"] + areas["excess"]).sum()
        code = (
            "areas-outside-frame" if self.settings.unlisted_areas == "empty" else "areas-unaudited"
        )
        return [Finding(code, areas=len(areas), people=people)] if len(areas) else []

    def about(self, observed: Observed) -> Finding:
        sample = observed.sample
        areas, people = observed.capped or (None, 0)
        return Finding(
            "about-areas",
            dual=self._dual,
            effect=self.policy.effect if sample.survey.totals is None else None,
            all_areas=bool(sample.census.units.in_frame.all()),
            subsampled=(sample.drawn["share"] < 1).any(),
            cap=self.settings.cap,
            complete=observed.complete,
            areas=areas,
            of=len(sample.ledger.rows),
            people=math.ceil(people),
        )

    def caveats(self, observed: Observed) -> list[Finding]:
        areas = observed.sample.drawn
        # Blank totals have a finding of their own.
        count = len(areas.filter(pl.col("pes").is_null(), pl.col("found") > 0))
        found = [Finding("areas-without-count", count=count, of=len(areas))] if count else []
        return found + super().caveats(observed)

    def blind_spots(self, sample: Sampled) -> list[Finding]:
        count = len(sample.households)
        visited = round(float((sample.drawn["households"] * sample.drawn["share"]).sum()))
        census = visited if sample.census.has_households else None
        found = [Finding("households-taken-as-all", count=count, census=census)] if count else []
        return found + super().blind_spots(sample)

    def assumed_bounds(self) -> list[Finding]:
        bound = self.settings.max_area_error
        return (
            []
            if bound is None
            else [Finding("area-bound-assumed", bound=bound, gmax=self.settings.gmax)]
        )

    def _assumed_of_counts(self, sample: Sampled) -> list[Finding]:
        sizes, policy = super()._assumed_of_counts(sample)
        found = [Finding("totals-from-own-data")]
        if sample.survey.totals is None:
            found = [sizes] if self._dual else [sizes, policy]
        if sample.survey.statuses is not None and self.settings.movers:
            found.append(Finding("movers-treated", procedure=self.settings.movers))
        if self._dual:
            found.append(Finding("counts-independent"))
        if self.settings.cap:
            found.append(Finding("areas-capped", cap=self.settings.cap, gmax=self.settings.gmax))
        return found

    def under_each_cap(self) -> dict[float, Settings]:
        return self.settings.with_each_cap()

    def tables_to_draw(self, given: Collection[str]) -> list[str]:
        if not (self.selection.equal or self.selection.seeded) or self.settings.subsampled:
            raise refusal("selection-not-drawable")
        return ["census"]

    def _drawable(self, population: Population) -> pl.DataFrame:
        measure = self._measure(population)
        areas = population.area_rows.with_columns(
            household_id=None, size="residents", measure=1.0 if measure is None else measure
        )
        return areas.filter("in_frame", pl.col("measure") > 0).cast({"stratum": pl.String})

    def frame_units(self, population: Population) -> dict[str, int]:
        return dict(self._drawable(population).group_by("stratum").len().sort("stratum").rows())

    def _draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        areas = self._drawable(population)
        if not self.selection.equal:
            return draw_by_size(areas, seed, rounds)
        areas = areas[in_hash_order(seed, "sample", areas["area"])]
        return in_rounds(areas.with_columns(rank=pl.int_range(pl.len()).over("stratum")), rounds)

    def missing_totals(self, codes: list[float]) -> list[float]:
        return codes

    def require_simulable(self, command: str) -> None:
        """Any selection by size is simulated as a pivotal one."""
        if not self.selection.fixed_size or self.settings.subsampled:
            raise refusal("selection-not-simulable", command=command)

    def as_planned(self) -> tuple[Settings, list[Finding]]:
        selection = self.settings.selection
        if self.selection.equal or self.selection.seeded:
            return self.settings, []
        if self.selection.uncovered:
            raise refusal("selection-not-plannable", selection=selection)
        pivotal = replace(self.settings, selection="pivotal")
        return pivotal, [Finding("planned-as-pivotal", selection=selection)]

    def simulator(self, census: Census, sizes: Ints, chances: Floats) -> Simulator:
        return AreaSimulator(census, sizes, chances)

    def second_count(self, linker: Linker, population: Population) -> Population:
        areas = population.area_rows.with_columns(subsample=pl.lit(None, dtype=pl.Float64))
        everything = areas.filter("in_frame").select("area", round=pl.lit(1, dtype=pl.Int64))
        survey = self.link(linker, replace(population, areas=areas), everything)
        linker.extracts.stop_on_problems()
        households = sampled_households(survey, self.settings, self.policy, [])
        figures = area_figures(self.census(population), areas, survey, households, self.policy, [])
        lacking = len(everything) - len(figures.filter(pl.col("in_pes") | (pl.col("census") == 0)))
        refuse_gaps(linker, lacking, 0, self.unit)
        known = figures.select(*KNOWN, best=pl.coalesce("best", "census"), area="unit")
        areas = areas.join(known, on="area", how="left", maintain_order="left")
        return replace(population, areas=areas)

    def replay(self, population: Population) -> Simulator:
        return ReplayedAreas(self.census(population), population.area_rows)

    def tuned_for(self, rates: list[float], population: Population) -> list[Settings]:
        if self.settings.cap or not population.has_households:
            return [self.settings]
        return super().tuned_for(rates, population)
