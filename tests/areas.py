"""Audits of area totals without files, for tests that need thousands of them."""

from fractions import Fraction

import numpy as np
import polars as pl

from census_rla.base.settings import Settings
from census_rla.census.sample.designs import design_for
from census_rla.tables.districts import Districts
from census_rla.tables.frames import AREA_FACTS, AREAS, CELLS, SURVEY, SURVEY_TOTALS, declared
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey


class AreaAudit:
    """A census of ``areas`` (district index, residents, any facts), and a PES of all of them."""

    def __init__(self, areas, pes, constants=None, **settings):
        codes = pl.int_range(pl.len()).cast(pl.String).str.zfill(6)
        listed = pl.coalesce(pl.col("^in_frame$"), True).alias("in_frame")
        areas = areas.with_columns(listed, area=codes, households=0, excess=0)
        if "stratum" not in areas.columns:
            areas = areas.with_columns(stratum="district")
        areas = declared(areas, AREAS, *(set(AREA_FACTS) - set(areas.columns)))
        count = areas["district"].max() + 1
        unknown, constant = (None,) * count, tuple(map(Fraction, constants or [0] * count))
        names = tuple(f"D{s}" for s in range(count))
        districts = Districts(names, unknown, constant, unknown, {}, unknown, "")
        self.population = Population(districts, pl.DataFrame(schema=dict(CELLS)), areas)
        self.design = design_for(Settings(design="cluster", **settings))
        self.census = self.design.census(self.population)
        pes = pes.with_columns(area=codes, round=1)
        self.pes = declared(pes, SURVEY_TOTALS, *(set(SURVEY_TOTALS) - set(pes.columns)))

    def observe(self, sample):
        pes = self.pes[np.array(sample)]
        survey = Survey(pl.DataFrame(schema=dict(SURVEY)), pes["area"], listed=True, totals=pes)
        return self.design.observe(self.census, self.population, survey, None, [])
