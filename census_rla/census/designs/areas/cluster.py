"""Areas sampled within strata, audited by the one-shot test on their totals."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.errors import InputError, plural
from census_rla.base.findings import Finding
from census_rla.base.settings import Settings
from census_rla.census.designs.areas import wording
from census_rla.census.designs.areas.bounds import area_bounds, bounded_areas, expectation
from census_rla.census.designs.areas.draw import draw_by_size
from census_rla.census.designs.areas.estimates import subsampled_areas, whole_areas
from census_rla.census.designs.areas.simulator import AreaSimulator, ReplayedAreas
from census_rla.census.designs.areas.yardsticks import area_figures
from census_rla.census.designs.design import MATCHES, Design, Sizes, in_rounds
from census_rla.census.designs.ledger import ABSENT
from census_rla.census.designs.observed import Observed, Obstacle, Sampled
from census_rla.census.designs.probabilities import (
    check_probabilities,
    check_weights,
    inclusion_probabilities,
    warn_of_unsampled,
)
from census_rla.census.designs.rounds import Tested, one_shot_evidence
from census_rla.census.designs.simulators import Simulator
from census_rla.census.designs.wording import (
    NONRESPONSE,
    caveats,
    household_sizes,
    obstacles,
    untraceable,
)
from census_rla.census.evidence.evidence import Voided
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.sampling.draws import hash_order
from census_rla.core.sampling.guard import WARN_BELOW
from census_rla.tables.area_survey import WHOLE_AREAS, link_areas
from census_rla.tables.areas import list_areas
from census_rla.tables.extract.columns import Wish
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population, count_households
from census_rla.tables.survey import Survey
from census_rla.tables.truth import refuse_gaps

_SYNTHETIC_BOUND = 0.25
# Weights this many times the areas' own show that only part of each was visited.
_SUBSAMPLE_WEIGHT = 1.25
# A PES with less than this share of its areas' households is worth a warning.
_FEW_HOUSEHOLDS = 0.6
# Matches in neighbouring areas do not explain this many times a district's census records.
_TOO_MANY_MATCHES = 1.1


class Cluster(Design):
    """Only each area's two figures are compared, so no household needs linking."""

    unit, by_area = "area", True
    shares = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if settings.cap_areas and settings.max_area_error is not None:
            raise InputError(
                "--cap-areas and --max-area-error exclude each other. Keep one, in the flags and "
                "in audit.toml."
            )

    @property
    def policy(self) -> str | None:
        return None if self.settings.yardstick == "dual-system" else self.settings.nonresponse

    def _wishes(self) -> dict[str, Wish]:
        unread = MATCHES if self.policy else ()
        counts = dict.fromkeys(["census", "pes"], Wish(["area"], unread, totals=True))
        return {**counts, "areas": Wish(skip=unread), "districts": Wish()}

    def population(self, linker: Linker) -> Population:
        for table in linker.tables.values():
            if table.layout.totals and self.settings.over_gmax == "cap":
                linker.problems.add(
                    table.name,
                    Finding("totals-cannot-be-cut", file=table.label),
                )
        return replace(count_households(linker), areas=list_areas(linker))

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        return link_areas(linker, population.area_rows, drawn, self.settings, self.policy)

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

    def outside_frame(self, population: Population) -> list[Finding]:
        areas = population.area_rows.filter(~pl.col("in_frame"))
        people = (areas["residents"] + areas["excess"]).sum()
        return (
            [Finding("areas-outside-frame", areas=len(areas), people=people)] if len(areas) else []
        )

    def obstacles(self, population: Population | None = None) -> list[Obstacle]:
        found = super().obstacles(population)
        if self.settings.subsampled and not (
            population and population.area_rows["subsample"].count()
        ):
            found.append(wording.SUBSAMPLED)
        if self.settings.max_area_error is None and not self.settings.cap_areas:
            found.append(wording.UNBOUNDED)
        return found

    def observe(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        seed: str | None,
        warnings: list[str],
        findings: list[Finding],
    ) -> Observed:
        areas = population.area_rows
        measured = areas["measure"].count() and not areas["probability"].count()
        if census.measure is not None and (measured or survey.committed is not None):
            drawn = areas["area"].is_in(survey.sampled_areas.implode()).to_numpy()
            probability = census.probabilities(
                np.bincount(census.units.stratum[drawn], minlength=len(census.strata))
            )
            census = census.with_probabilities(probability)
            population = replace(population, areas=areas.with_columns(probability=probability))
        observed = super().observe(census, population, survey, seed, warnings, findings)
        people = (areas["residents"] + areas["excess"]) * ~areas["in_frame"]
        return replace(observed, left_out=census.by_district(census.units, people.to_numpy()))

    def _drawn(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        households: pl.DataFrame,
        findings: list[Finding],
    ) -> pl.DataFrame:
        figures = area_figures(
            census, population.area_rows, survey, households, self.policy, findings
        )
        # A household's weight allows for the subsample, and its area's must not.
        within = "share" if survey.totals is None else pl.lit(1)
        return figures.with_columns(pl.col("weight").mul(within))

    def _observe(self, sample: Sampled, seed: str | None) -> Observed:
        census, rows, warnings = sample.census, sample.ledger.rows, sample.warnings
        if absent := sample.ledger.count(ABSENT):
            warnings.append(
                f"The PES has no row from {plural(absent, 'drawn area')}, "
                f"{wording.absent_as(self.policy)}. Check that the file is whole."
            )
        own, probability = inclusion_probabilities(census, rows, sample.selection)
        areas = sample.drawn.with_columns(
            probability=own, given=pl.col("probability").is_not_null()
        )
        found, visited = self.obstacles(sample.population), _share_visited(sample)
        if (
            wording.SUBSAMPLED not in found
            and visited < WHOLE_AREAS
            and _weighted_as_subsample(areas)
        ):
            found.append(wording.WEIGHTED_AS_SUBSAMPLE)
        if wording.SUBSAMPLED in found or wording.WEIGHTED_AS_SUBSAMPLE in found:
            if not (len(sample.households) and census.has_households) and len(rows):
                raise InputError(
                    f"{obstacles(found)} Area totals give no estimate without it either."
                )
            return Observed(
                sample, *subsampled_areas(areas, sample.households), obstacle=obstacles(found)
            )
        if len(rows) and visited < _FEW_HOUSEHOLDS:
            warnings.append(wording.few_households(visited))
        sample.findings.extend(_against_the_census(sample))
        estimated = whole_areas(areas, self._weight(), self.policy)
        if found:
            return Observed(sample, *estimated, obstacle=obstacles(found))
        if rows["round"].n_unique() == 1:
            _check_chances(sample, areas)
        warn_of_unsampled(census, probability, warnings)
        everywhere = len(rows) == census.units.in_frame.sum()
        complete = bool(everywhere and (areas["in_pes"] | (areas["census"] == 0)).all())

        def read(rows: pl.DataFrame, by_chance: Bools) -> Tested:
            figures = [rows[name].to_numpy().astype(float) for name in ("census", "low", "high")]
            district, chance = rows["district"].to_numpy(), rows["probability"].to_numpy()
            return bounded_areas(
                self.settings, district, chance, figures, by_chance, complete=complete
            )

        evidence, cut = one_shot_evidence(
            sample,
            areas["row"].to_numpy(),
            (own, probability),
            expectation(census),
            read,
            complete=complete,
        )
        void = (
            wording.voided(evidence.broken, self.settings) if isinstance(evidence, Voided) else None
        )
        capped = (int(np.count_nonzero(cut)), float(cut.sum())) if self.settings.cap_areas else None
        return Observed(sample, *estimated, evidence, void, capped=capped)

    def about(self, observed: Observed) -> str:
        return wording.about(observed, self.policy)

    def caveats(self, observed: Observed) -> list[str]:
        return wording.gaps(observed.sample, self.policy) + caveats(observed)

    def blind_spots(self, sample: Sampled) -> list[str]:
        return wording.all_listed(sample) + untraceable(sample)

    def assumed_bounds(self) -> list[str]:
        return [] if self.settings.max_area_error is None else [wording.area_bound(self.settings)]

    def _policy_assumed(self, sample: Sampled) -> list[str]:
        lines = [wording.OWN_TOTALS]
        if sample.survey.totals is None:
            lines = [
                household_sizes(sample.census),
                *([NONRESPONSE[self.policy]] if self.policy else []),
            ]
        if not self.policy:
            lines.append(wording.INDEPENDENCE)
        return lines + ([wording.area_cap(self.settings)] if self.settings.cap_areas else [])

    @property
    def drawable(self) -> bool:
        return (self.selection.equal or self.selection.seeded) and not self.settings.subsampled

    @property
    def simulable(self) -> bool:
        return self.selection.fixed_size and not self.settings.subsampled

    def _drawable_areas(self, population: Population) -> pl.DataFrame:
        measure = self._measure(population)
        areas = population.area_rows.with_columns(
            household_id=None, size="residents", measure=1.0 if measure is None else measure
        )
        return areas.filter("in_frame", pl.col("measure") > 0).cast({"stratum": pl.String})

    def frame_units(self, population: Population) -> dict[str, int]:
        return dict(
            self._drawable_areas(population).group_by("stratum").len().sort("stratum").rows()
        )

    def _draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        areas = self._drawable_areas(population)
        if not self.selection.equal:
            return draw_by_size(areas, seed, rounds)
        areas = areas[hash_order(seed, "sample", areas["area"].to_list())]
        return in_rounds(areas.with_columns(rank=pl.int_range(pl.len()).over("stratum")), rounds)

    def second_count(self, linker: Linker, population: Population) -> Population:
        areas = population.area_rows.with_columns(subsample=pl.lit(None, dtype=pl.Float64))
        everything = areas.filter("in_frame").select("area", round=pl.lit(1, dtype=pl.Int64))
        survey = link_areas(linker, areas, everything, self.settings, self.policy)
        linker.extracts.stop_on_problems()
        households = self._with_policy(survey, [])
        figures = area_figures(self.census(population), areas, survey, households, self.policy, [])
        lacking = len(everything) - len(figures.filter(pl.col("in_pes") | (pl.col("census") == 0)))
        refuse_gaps(linker, lacking, 0, self.unit)
        known = figures.select("low", "high", best=pl.coalesce("best", "census"), area="unit")
        return replace(
            population, areas=areas.join(known, on="area", how="left", maintain_order="left")
        )

    def synthetic_settings(self) -> dict[str, Any]:
        return {} if self.settings.cap_areas else {"max_area_error": _SYNTHETIC_BOUND}

    def simulator(
        self, population: Population, census: Census, sizes: Ints, chances: Floats
    ) -> Simulator:
        if "best" in population.area_rows.columns:
            return ReplayedAreas(census, population.area_rows)
        return AreaSimulator(census, sizes, chances)


def _share_visited(sample: Sampled) -> float:
    """Return the PES's households, or else its people, as a share of the census' there."""
    areas = sample.drawn
    found, listed = "found", "households"
    if sample.survey.totals is not None or not sample.census.has_households:
        found, listed = "pes", "census"
    return float(areas[found].sum()) / max(float((areas[listed] * areas["share"]).sum()), 1)


def _against_the_census(sample: Sampled) -> Iterator[Finding]:
    """Name the districts where the PES counted far fewer than the census has, or matched more."""
    counted = pl.col("census") * pl.col("share")
    areas = sample.drawn.filter("in_pes").with_columns(census=counted)
    sums = areas.group_by("district").agg(pl.sum("pes", "matched", "census")).sort("district")
    names = pl.Series(sample.census.names, dtype=pl.String)
    short = sums.filter(2 * pl.col("pes") < pl.col("census"))
    if len(short):
        share = float(short["pes"].sum()) / float(short["census"].sum())
        yield Finding("pes-under-half", districts=names[short["district"]].to_list(), share=share)
    excess = sums.filter(pl.col("matched") > _TOO_MANY_MATCHES * pl.col("census"))
    if len(excess):
        yield Finding("matched-above-census", districts=names[excess["district"]].to_list())


def _weighted_as_subsample(areas: pl.DataFrame) -> bool:
    ratios = (areas["weight"] * areas["probability"]).drop_nulls().to_numpy()
    return bool(len(ratios) and np.median(ratios) > _SUBSAMPLE_WEIGHT)


def _check_chances(sample: Sampled, areas: pl.DataFrame) -> None:
    """Hold the sampled areas against their probabilities, and against being drawn by size."""
    check_probabilities(sample, "--areas")
    rates = areas.select(area="unit", rate=pl.col("probability") * pl.col("share"))
    if sample.survey.totals is None:
        rated = sample.households.join(rates, on="area")
        check_weights(rated["weight"], rated["rate"], "household", sample.warnings)
    else:
        check_weights(areas["weight"], areas["probability"], "area", sample.warnings)
    if not sample.selection.equal:
        return
    units, listed = sample.census.units, np.maximum(sample.census.frame_units, 1)
    means = totals(units.stratum, units.residents * units.in_frame, len(listed)) / listed
    large = (
        totals(
            units.stratum, (units.residents > means[units.stratum]) & units.in_frame, len(listed)
        )
        / listed
    )
    stratum = areas["stratum"].to_numpy()
    surplus = float(((areas["census"].to_numpy() > means[stratum]) - large[stratum]).sum())
    # Hoeffding's bound, which holds for sampling without replacement at any size.
    by_size = surplus > 0 and math.exp(-2 * surplus**2 / len(areas)) < WARN_BELOW
    if (measured := sample.population.area_rows["measure"].n_unique() > 1) or by_size:
        sample.warnings.append(wording.larger_areas(measured))
