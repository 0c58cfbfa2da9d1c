"""Audit real pairs of area counts, with the second count standing in for a full PES.

    python benchmarks/real_areas.py

It prints the table of docs/performance.md. The counts are public, and are not in the project.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from census_rla.base.settings import Inputs, Settings
from census_rla.census.audit.estimate import weighted_totals
from census_rla.census.audit.ranges import seat_ranges
from census_rla.census.designs import design_for
from census_rla.census.evidence.evidence import Evidence
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.core.sampling.selections import ordered_pivotal, systematic
from census_rla.tables.extract.extracts import open_extracts
from census_rla.tables.frames import SURVEY, SURVEY_TOTALS, declared
from census_rla.tables.survey import Survey

AREAS = Path(__file__).resolve().parents[2] / "shared" / "data" / "areas"
SCOTLAND = AREAS / "scotland_2022_datazones.csv", 73
GERMANY = AREAS / "germany_2011_municipalities.csv", 598
GMAX, LIMIT, SAMPLES, TIE_SAMPLES = 15, 0.05, 300, 1000


class StudentTest(Evidence):
    """The usual one-sided t-test on the survey estimate, dressed as evidence."""

    def __init__(self, observed):
        self.census = observed.sample.census
        self.totals = weighted_totals(self.census, observed.units, "weighted", fixed_size=True)[0]

    def p_values(self, claims, less=0.0):
        margins = claims.margins(self.census.less(self.totals.estimate)) - less
        # Districts that were counted in full have no error, and their margin decides.
        return np.nan_to_num(self.totals.p_values(claims, margins), nan=margins <= 0)

    def lowered(self, claims):
        return lambda rows, people: self.by_formula(claims[rows], people)

    def by_formula(self, claim, people=0):
        return -np.log(np.maximum(self.p_values(claim, people * claim.largest_weight), 1e-300))


class Country:
    def __init__(self, path, seats):
        rows = pl.read_csv(path, schema_overrides={"area": pl.String}).sort("area")
        census = rows.select("area", "district", residents="census")
        areas = rows.select("area", "district", measure=pl.col("census").clip(GMAX))
        settings = Settings(GMAX, seats, "sainte-lague", design="cluster", selection="pivotal")
        self.design = design_for(replace(settings, cap_areas=True))
        with open_extracts(Inputs({"census": census, "areas": areas})) as extracts:
            self.population = self.design.population(self.design.read(extracts, survey=False))
        self.census = self.design.census(self.population)
        pes = rows.with_columns(pes="other", round=1)
        self.pes = declared(pes, SURVEY_TOTALS, "weight", "matched", "erroneous")
        self.measure = areas["measure"].to_numpy() * 1.0
        self.truth = self.census.by_district(self.census.units, rows["other"].to_numpy())
        self.claims = self.census.allocation.claims()

    def samples(self, size, count, select=ordered_pivotal):
        rng, stratum = np.random.default_rng(0), self.census.units.stratum
        sizes = np.minimum(self.census.frame_units, size)
        chance = pps_probabilities(self.measure, sizes, stratum)
        members = [np.flatnonzero(stratum == h) for h in range(len(sizes))]
        for _ in range(count):
            pes = self.pes[np.concatenate([rows[select(rng, chance[rows])] for rows in members])]
            survey = Survey(pl.DataFrame(schema=dict(SURVEY)), pes["area"], listed=True, totals=pes)
            yield self.design.observe(self.census, self.population, survey, None, [])

    def row(self, size, select=ordered_pivotal):
        """Return, for the audit and the t-test, the mean districts within 0, 1 and 2 seats, and
        the share of samples that confirm the false claim that is confirmed most."""
        weights, seats = (
            self.claims.assertions(),
            self.census.allocation.seats,
        )
        false = weights.margins(self.truth) <= 0
        within, wrong = np.zeros((2, 3)), np.zeros((2, false.sum()))
        for observed in self.samples(size, SAMPLES, select):
            for test, evidence in enumerate((observed.evidence, StudentTest(observed))):
                confirmed = evidence.confirms(weights)
                low, high = seat_ranges(evidence, self.claims, confirmed)
                within[test] += [
                    (np.maximum(seats - low, high - seats) <= k).sum() for k in range(3)
                ]
                wrong[test] += confirmed[false]
        return (within / SAMPLES).round(1).tolist(), (wrong.max(axis=1) / SAMPLES).tolist()

    def ties(self, size):
        """Move every claim to an exact tie. Returns how often each test confirms its worst one."""
        weights = self.claims.assertions()
        spare, rows = weights.margins(self.truth), np.arange(len(weights))
        confirmed = np.zeros((2, len(weights)))
        for observed in self.samples(size, TIE_SAMPLES):
            # With the true margin taken off, the claim is false by a hair, if it was true at all.
            found = observed.evidence.lowered(weights)(
                rows, np.maximum(spare, 0) / weights.largest_weight
            )
            confirmed[0] += found >= -np.log(LIMIT)
            confirmed[1] += StudentTest(observed).p_values(weights, spare) <= LIMIT
        return (confirmed.max(axis=1) / TIE_SAMPLES).tolist()


if __name__ == "__main__":
    scotland, germany = Country(*SCOTLAND), Country(*GERMANY)
    for name, country, size in (
        ("Scotland", scotland, 20),
        ("Scotland", scotland, 40),
        ("Germany", germany, 100),
    ):
        print(name, size, *country.row(size), "at ties", country.ties(size), flush=True)
    print("Scotland 40, systematic", *scotland.row(40, systematic))
