"""Synthetic censuses and samples without files, for tests that need thousands of audits."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import polars as pl
from areas import AreaAudit
from helpers import model
from laws import pivotal_law

from census_rla.base.settings import Settings
from census_rla.census.evidence.sequential import Draws
from census_rla.census.sample.designs import design_for
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.tables.districts import Districts
from census_rla.tables.frames import SURVEY, declared
from census_rla.tables.population import Population
from census_rla.tables.survey import Survey

GMAX = 6
RULE = {"gmax": 2, "seats": 1, "method": "dhondt"}


def crowd(districts, households, fixed=(), **settings):
    """Return a synthetic census with about so many households of each size in each district."""
    rng = np.random.default_rng(0)
    counts = np.repeat(rng.lognormal(0, 0.5, districts), 4) * rng.uniform(0.9, 1.1, 4 * districts)
    cells = pl.DataFrame(
        {
            "district": np.repeat(np.arange(districts), 4),
            "size": np.tile(np.arange(1, 5), districts),
            "households": (counts * households).astype(np.int64),
        }
    ).with_columns(
        in_census=True,
        in_frame=True,
        stratum=pl.lit("all"),
        probability=pl.lit(None, dtype=pl.Float64),
        expected=0.0,
    )
    unknown, names = (None,) * districts, tuple(f"D{s}" for s in range(districts))
    listed = Districts(
        names, unknown, (Fraction(0),) * districts, unknown, dict(fixed), unknown, ""
    )
    settings = {"gmax": GMAX, "seats": 3 * districts, "method": "hamilton"} | settings
    return design_for(Settings(**settings)).census(Population(listed, cells, None))


def draws(census, drawn, errors):
    """Return draws with discrepancies of both signs, some of them non-respondents."""
    rng = np.random.default_rng(0)
    largest = rng.choice([-2.0, -1, -1, 1, 1, 3], errors)
    return Draws(
        census,
        drawn,
        np.sort(rng.choice(drawn, errors, replace=False)) + 1,
        rng.integers(census.size, size=errors),
        largest,
        largest - 3 * (rng.random(errors) < 0.05),
    )


def law(units, measure, size):
    """Every sample of these units with its chance: srs without a measure, or else pivotal."""
    if measure is None:
        samples = list(itertools.combinations(units, size))
        return {sample: 1 / len(samples) for sample in samples}
    chances = pps_probabilities(measure[units], size)
    exact = [Fraction(p).limit_denominator(10_000) for p in chances]
    return {tuple(units[u] for u in s): float(p) for s, p in pivotal_law(exact).items()}


class Areas:
    """A census and a PES of area totals. Unless ``settings`` differ, there is one seat."""

    def __init__(self, district, census, truth, selection, listed=True, **settings):
        areas = pl.DataFrame({"district": district, "residents": census})
        areas = areas.with_columns(in_frame=listed)
        options = RULE | {"selection": selection, "cap_areas": True} | settings
        self.audit = AreaAudit(areas, pl.DataFrame({"pes": truth}), **options)
        self.census = self.audit.census
        self.measure = None if selection == "srs" else np.maximum(census, 2.0)

    def observe(self, rounds, absent=()):
        numbers = [number for number, units in enumerate(rounds, 1) for _ in units]
        units = np.concatenate(rounds).astype(int)
        pes = self.audit.pes[units].with_columns(round=pl.Series(numbers))
        survey = Survey(
            pl.DataFrame(schema=dict(SURVEY)),
            pes["area"],
            listed=True,
            totals=pes.filter(~np.isin(units, absent)),
            committed=pes.select("area", "round"),
        )
        return self.audit.design.observe(self.census, self.audit.population, survey, None, [])


class Households:
    """The same, as a stratified sample of households."""

    measure = None

    def __init__(self, district, census, truth, _=None, **settings):
        self.census, self.population = model(
            list(zip(district, census)), **RULE | {"design": "stratified"} | settings
        )
        rows = pl.DataFrame({"district": district, "census": census, "pes": truth})
        self.rows = rows.with_columns(
            household_id=pl.int_range(pl.len()).cast(pl.String),
            stratum="district",
            in_census=True,
            in_pes=True,
        )

    def observe(self, rounds, absent=()):
        numbers = [number for number, units in enumerate(rounds, 1) for _ in units]
        there = ~pl.int_range(pl.len()).is_in(list(absent))
        rows = self.rows.with_columns(pes=pl.when(there).then("pes"), in_pes=there)
        rows = rows[np.concatenate(rounds).astype(int)].with_columns(round=pl.Series(numbers))
        rows = declared(rows, SURVEY, *(set(SURVEY) - set(rows.columns)))
        survey = replace(Survey(rows, pl.Series(dtype=pl.String), listed=False), committed=rows)
        return design_for(self.census.settings).observe(
            self.census, self.population, survey, None, []
        )
