"""What the designs that sample households have in common."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import polars as pl

from census_rla.base.findings import refusal
from census_rla.base.settings import Settings
from census_rla.census.evidence.expected import redrawn_households
from census_rla.census.model import Bounds, Census, Interval
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Ledger
from census_rla.census.sample.rounds import DrawnRound, drawn_rounds
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.tables.extract.columns import Wish
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population, count_households
from census_rla.tables.survey import Survey, link_households


class HouseholdDesign(Design):
    """Each sampled household is compared with its own census count."""

    unit = "household"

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
        return count_households(linker, need_strata=self.has_strata)

    def link(self, linker: Linker, population: Population, drawn: pl.DataFrame | None) -> Survey:
        return link_households(linker, drawn, nonresponse=self.policy.name)

    def census(self, population: Population) -> Census:
        gmax = self.settings.gmax
        homes = replace(population, areas=None)
        return Census(homes, self.settings, lambda g: Bounds(g, gmax - g), self.test.deciding)


def household_rounds(ledger: Ledger, chances: tuple[pl.Series, Floats]) -> list[DrawnRound]:
    """Return the rounds of a sample, given the probabilities of its households and of all."""
    complete = ledger.rows["round"].n_unique() > 1 and len(ledger.rows) == ledger.census.frame

    def limits(census: Floats, _: Bools) -> Interval:
        return Interval(0 * census, np.full(len(census), float(ledger.census.settings.gmax)))

    cells = _cells_of(ledger)
    return drawn_rounds(ledger, cells, chances, redrawn_households, limits, complete=complete)


def at_one_rate(ledger: Ledger) -> tuple[pl.Series, Floats]:
    """Return the probabilities of the sampled households and of all, in a single stratum."""
    rate = len(ledger.rows) / max(ledger.census.frame, 1)
    own = pl.repeat(rate, len(ledger.rows), dtype=pl.Float64, eager=True)
    return own, np.full(len(ledger.census.cells.count), rate)


def _cells_of(ledger: Ledger) -> Ints:
    """Return a cell for each sampled household: any that is alike to the test will do."""
    cells = ledger.census.units
    keys = ["district", "stratum", "census"]
    listed = pl.DataFrame(
        dict(zip(keys, (cells.district, cells.stratum, cells.residents)))
    ).with_row_index("cell")
    firsts = listed.filter(cells.in_frame).group_by(keys).agg(pl.min("cell"))
    drawn = ledger.rows.select(keys)
    found = drawn.join(firsts, on=keys, how="left", maintain_order="left")["cell"]
    return found.fill_null(0).to_numpy().astype(np.int64)
