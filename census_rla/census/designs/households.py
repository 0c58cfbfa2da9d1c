"""What the designs that sample households have in common."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.census.designs.design import Design, Sizes, in_all, in_rounds
from census_rla.census.designs.intervals import Known
from census_rla.census.designs.observed import (
    ADJUSTED,
    COMPONENTS,
    ESTIMATED,
    Observed,
    Sampled,
    Size,
)
from census_rla.census.designs.rounds import Readings, Tested, one_shot_evidence
from census_rla.census.designs.simulators import Simulator
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.evidence.expected import redrawn_households
from census_rla.census.model import Bounds, Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.fast.tallies import Differences
from census_rla.tables.extract.columns import Wish
from census_rla.tables.frames import declared
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population, count_households
from census_rla.tables.survey import Survey, link_households
from census_rla.tables.tickets import lowest_tickets
from census_rla.tables.truth import with_truth


class HouseholdDesign(Design):
    """Each sampled household is compared with its own census count."""

    unit = "household"
    shares = (0.001, 0.0025, 0.005, 0.0075, 0.01, 0.0125, 0.015, 0.02)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        of_areas = {
            "--subsampled": settings.subsampled,
            "--cap-areas": settings.cap_areas,
            "--area-cap": settings.area_cap is not None,
            f"--yardstick {settings.yardstick}": settings.yardstick != "count",
            "--movers": settings.movers is not None,
            "--unlisted-areas census": settings.unlisted_areas != "empty",
            "--over-gmax keep": settings.over_gmax == "keep",
            "--nonresponse mean": self.policy.by_area,
        }
        for flag in filter(of_areas.get, of_areas):
            raise refusal("setting-needs-areas", flag=flag)

    def _wishes(self, given: Collection[str]) -> dict[str, Wish]:
        pes = Wish(skip=("matched", "erroneous"))
        return {"census": Wish(skip=["imputed"]), "pes": pes, "frame": Wish(), "districts": Wish()}

    def population(self, linker: Linker) -> Population:
        return count_households(linker, need_strata=self._has_strata)

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        return link_households(linker, drawn, nonresponse=self.policy.name)

    def census(self, population: Population) -> Census:
        gmax = self.settings.gmax
        return Census(replace(population, areas=None), self.settings, lambda g: Bounds(g, gmax - g))

    def _drawn(
        self,
        census: Census,
        population: Population,
        survey: Survey,
        households: pl.DataFrame,
        findings: list[Finding],
    ) -> pl.DataFrame:
        return households.with_columns(unit="household_id")

    def _one_shot(self, sample: Sampled, own: pl.Series, probability: Floats) -> Readings:
        """Test the sample, given the probabilities of its ``own`` units and of all."""
        rows = sample.ledger.rows
        complete = rows["round"].n_unique() > 1 and len(rows) == sample.census.frame
        first = own, probability
        return one_shot_evidence(
            sample, _cells_of(sample), first, redrawn_households, _read, complete
        )

    def _one_shot_at_one_rate(self, sample: Sampled) -> Readings:
        """Test a sample of a census that has a single stratum."""
        rate = len(sample.ledger.rows) / max(sample.census.frame, 1)
        own = pl.repeat(rate, len(sample.ledger.rows), dtype=pl.Float64, eager=True)
        return self._one_shot(sample, own, np.full(len(sample.census.cells.count), rate))

    def _estimated(self, households: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return households that have their probability as ``ESTIMATED`` and as ``ADJUSTED``."""
        counts = "census", "uncut_census", "pes", "cut", "counted"
        rows = households["district", "stratum", "weight", "probability", *counts]
        rows = rows.sort("weight", "probability").with_columns(
            weight=self._weight(), differs=(pl.col("pes") != pl.col("census")).fill_null(False)
        )
        weight = pl.col("weight")
        responded = pl.col("pes").is_not_null()
        # Respondents stand in for their whole stratum, as a smaller sample of it.
        response = ((weight * responded).sum() / weight.sum()).over("stratum").fill_nan(1)
        uncut = pl.col("uncut_census") - pl.col("pes") - pl.col("cut")
        adjusted = rows.with_columns(
            weighted=uncut * weight / response, probability=pl.col("probability") * response
        ).filter(responded)
        units = rows.with_columns(weighted=(pl.col("census") - pl.col("counted")) * weight)
        return declared(units, ESTIMATED), declared(adjusted, ADJUSTED, *COMPONENTS)

    def sizes(self, sample: Sampled) -> list[Size]:
        return [Size("household", len(sample.households), sample.census.frame)]

    def areas(self, units: Ints) -> pl.Series:
        return pl.Series([None] * len(units), dtype=pl.Int64)

    def linked(self, households: pl.DataFrame) -> pl.DataFrame:
        return households

    def outside_frame(self, population: Population) -> list[Finding]:
        cells = population.cells.filter(~pl.col("in_frame"))
        count = cells["households"].sum()
        people = (cells["size"] * cells["households"]).sum()
        return (
            [Finding("households-outside-frame", households=count, people=people)] if count else []
        )

    def about(self, observed: Observed) -> Finding:
        return Finding("about-households", effect=self.policy.effect)

    def caveats(self, observed: Observed) -> list[Finding]:
        found = [Finding("frame-is-census")] * bool(observed.sample.census.cells.in_census.all())
        return found + super().caveats(observed)

    def tables_to_draw(self, given: Collection[str]) -> list[str]:
        if not self.selection.equal:
            raise refusal("selection-not-drawable")
        return [] if "frame" in given else ["census"]

    def frame_units(self, population: Population) -> dict[str, int]:
        counts = population.cells.filter("in_frame").group_by("stratum").agg(pl.sum("households"))
        return dict(counts.sort("stratum").rows())

    def _draw(
        self, linker: Linker, population: Population, seed: str, rounds: Sizes
    ) -> pl.DataFrame:
        listed = self.frame_units(population)
        whole = None if self._has_strata else WHOLE_FRAME
        return in_rounds(lowest_tickets(linker, seed, in_all(rounds), listed, whole=whole), rounds)

    def require_simulable(self, command: str) -> None:
        if not self.selection.equal:
            raise refusal("selection-not-simulable", command=command)

    def second_count(self, linker: Linker, population: Population) -> Population:
        return with_truth(linker, population)

    def replay(self, population: Population) -> Simulator:
        """Each cell has the count that it has in the truth, for certain."""
        truth = population.cells["truth"].clip(upper_bound=self.settings.gmax)
        sizes = np.unique([0, *truth.drop_nulls()])
        column = np.where(truth.is_null(), len(sizes), np.searchsorted(sizes, truth.fill_null(0)))
        return self.simulator(self.census(population), sizes, np.eye(len(sizes) + 1)[column])


def _cells_of(sample: Sampled) -> Ints:
    """Return a cell for each sampled household: any that is alike to the test will do."""
    cells = sample.census.units
    keys = ["district", "stratum", "census"]
    listed = pl.DataFrame(
        dict(zip(keys, (cells.district, cells.stratum, cells.residents)))
    ).with_row_index("cell")
    firsts = listed.filter(cells.in_frame).group_by(keys).agg(pl.min("cell"))
    drawn = sample.ledger.rows.select(keys)
    found = drawn.join(firsts, on=keys, how="left", maintain_order="left")["cell"]
    return found.fill_null(0).to_numpy().astype(np.int64)


def _read(rows: pl.DataFrame, _: Bools) -> tuple[Tested, Tested]:
    census = rows["census"].to_numpy()
    place = rows["district"].to_numpy(), rows["probability"].to_numpy()
    uncut = Bounds(np.zeros(len(rows)), np.zeros(len(rows)))
    confirming, refuting = (
        Tested(Differences(*place, np.ones(len(rows)), census - low, census - high), uncut)
        for low, high in Known.of(rows)[:2]
    )
    return confirming, refuting
