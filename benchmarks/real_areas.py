"""Audit real pairs of area counts, with the second count standing in for a full PES.

    python benchmarks/real_areas.py [caps] [centres] [systematic]

It prints the tables of docs/performance.md. The counts are public, and are not in the project.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import ndtri

from census_rla.base.settings import CENTRES, Inputs, Settings, usual_area_error
from census_rla.census.evidence.one_shot import Earlier, Sampling
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.planning.outcomes import Outcomes
from census_rla.census.planning.simulators.areas import drawn_areas
from census_rla.census.sample.areas.bounds import expectation
from census_rla.census.sample.areas.centre import around_centre
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.intervals import DrawnRound, Known
from census_rla.census.sample.rounds import observe_round
from census_rla.core.sampling.estimate import horvitz_thompson
from census_rla.core.sampling.selections import ordered_pivotal, systematic
from census_rla.tables.extract.extracts import open_extracts

SHARED = Path(__file__).resolve().parents[2] / "shared"
SCOTLAND = SHARED / "data" / "areas" / "scotland_2022_datazones.csv", 73
GERMANY = SHARED / "data" / "areas" / "germany_2011_municipalities.csv", 598
ENGLAND = SHARED / "data" / "areas" / "england_wales_2021_lsoas.csv", 150
AGENCY = SHARED / "cases" / "agency"
GMAX, LIMIT, SAMPLES, TIE_SAMPLES, NORMAL_DRAWS = 15, 0.05, 300, 1000, 400


class Country:
    """``rows`` has area, district, census, other and measure. ``sizes`` is areas by district."""

    def __init__(self, rows, seats, sizes, districts=None):
        rows = rows.with_columns(pl.col("area").cast(pl.String)).sort("area")
        tables = {
            "census": rows.select("area", "district", residents="census"),
            "areas": rows.select("area", "district", "measure"),
        }
        tables |= {} if districts is None else {"districts": districts}
        self.settings = Settings(
            GMAX, "sainte-lague", seats=seats, design="cluster", selection="pivotal"
        )
        design = design_for(self.settings)
        with open_extracts(Inputs(tables)) as extracts:
            self.population = design.population(design.read(extracts, survey=False))
        self.census = census = design.census(self.population)
        self.other = rows["other"].to_numpy() * 1.0
        self.error = census.units.residents - self.other
        self.claims = census.allocation.claims().assertions()
        self.truth = truth = census.less(census.by_district(census.units, self.error))
        self.ties = replace(self.claims, constant=-self.claims.margins(truth))
        wanted = [sizes if isinstance(sizes, int) else sizes[name] for name in census.strata]
        self.chance = census.probabilities(np.minimum(census.frame_units, wanted))
        order, rng = np.argsort(census.units.stratum, kind="stable"), np.random.default_rng(0)
        self.samples = [order[ordered_pivotal(rng, self.chance[order])] for _ in range(TIE_SAMPLES)]

    def audit(self, cap, test):
        """Return the mean districts exact and within one, and the worst rate of a false claim.

        By pairs, every claim is moved to a tie. The joint test has the second count as it is.
        """
        tuned = {"area_cap": cap, "expected_area_error": usual_area_error(cap)}
        settings = replace(self.settings, **tuned, district_test=test)
        census = design_for(settings).census(self.population)
        sampling, outcomes = Sampling(census, self.chance, expectation(census)), Outcomes(census)
        false = outcomes.false(self.truth)
        samples = self.samples[: SAMPLES if test == "joint" else None]
        districts, wrong = [], 0
        for number, rows in enumerate(samples):
            areas = drawn_areas(sampling, rows, Known.exactly(self.other[rows]))
            sample = observe_round(
                sampling, areas, Earlier.for_confirmation(census), refuting=False
            )
            evidence = design_for(settings).test(census, (sample,))
            if number < SAMPLES:
                confirmed = np.concatenate(list(map(evidence.confirms, outcomes.blocks)))
                districts.append(np.sum(outcomes.districts_within(confirmed), axis=1))
            own = confirmed[: len(false)] & false
            wrong += own if test == "joint" else evidence.confirms(self.ties)
        return np.mean(districts, axis=0).round(1).tolist(), wrong.max() / len(samples)

    def at_undercount(self, undercount, centre, samples=40):
        """Return the mean districts exact and within one, with the second count scaled evenly."""
        tuned = {"area_cap": 0.25, "expected_area_error": usual_area_error(0.25)}
        census = design_for(replace(self.settings, **tuned, cap_centre=centre)).census(
            self.population
        )
        sampling, outcomes = Sampling(census, self.chance, expectation(census)), Outcomes(census)
        other = self.other
        if undercount is not None:
            other = other * census.units.residents.sum() / other.sum() / (1 - undercount)
        districts = []
        for rows in self.samples[:samples]:
            rounds = [
                DrawnRound(sampling, drawn_areas(sampling, rows, Known.exactly(other[rows])), rows)
            ]
            evidence = around_centre(Pairwise, rounds, refuting=False, complete=False)
            confirmed = np.concatenate(list(map(evidence.confirms, outcomes.blocks)))
            districts.append(np.sum(outcomes.districts_within(confirmed), axis=1))
        return np.mean(districts, axis=0).round(1).tolist()

    def at_a_tie(self, select, cap=0.25, narrowest=12, samples=2_000):
        """Return the worst rate of the narrowest claims, each moved to a tie of the capped totals.

        ``select`` draws one stratum, whose areas are in the order of their codes.
        """
        tuned = {"area_cap": cap, "expected_area_error": usual_area_error(cap)}
        census = design_for(replace(self.settings, **tuned)).census(self.population)
        fall, rise = census.bounds
        error = np.where(self.chance < 1, np.clip(self.error, -rise, fall), self.error)
        claims = self.claims[
            np.argsort(self.claims.margins_in_people(census.populations))[:narrowest]
        ]
        truth = census.less(census.by_district(census.units, error))
        ties = replace(claims, constant=claims.constant - claims.margins(truth))
        sampling, rng = Sampling(census, self.chance, expectation(census)), np.random.default_rng(0)
        strata = [np.flatnonzero(census.units.stratum == n) for n in range(len(census.strata))]
        wrong = 0
        for _ in range(samples):
            rows = np.concatenate([own[select(rng, self.chance[own])] for own in strata])
            areas = drawn_areas(sampling, rows, Known.exactly(self.other[rows]))
            sample = observe_round(
                sampling, areas, Earlier.for_confirmation(census), refuting=False
            )
            wrong += Pairwise(census, (sample,)).confirms(ties)
        return wrong.max() / samples

    def normal_draws(self):
        """The same, for whatever holds in 95% of normal draws around the usual estimate."""
        census, rng = self.census, np.random.default_rng(0)
        districts, wrong = [], np.zeros(len(self.ties))
        for number, rows in enumerate(self.samples):
            place = census.units.district[rows], census.units.stratum[rows]
            values = self.error[rows] / self.chance[rows], self.chance[rows], np.ones(len(rows))
            found = horvitz_thompson(census.size, *place, *values, fixed_size=True)
            people, error = census.less(found.estimate), np.nan_to_num(found.standard_error)
            spread = np.sqrt(self.ties.variance(error**2))
            wrong += self.ties.least_margins(people) > ndtri(1 - LIMIT) * spread + 1e-6
            if number < SAMPLES:
                drawn = rng.normal(people, error, (NORMAL_DRAWS, census.size))
                moves = np.abs(sainte_lague(drawn, self.settings.seats) - census.allocation.seats)
                districts.append([((moves <= k).mean(axis=0) >= 1 - LIMIT).sum() for k in (0, 1)])
        return np.mean(districts, axis=0).round(1).tolist(), wrong.max() / TIE_SAMPLES


def sainte_lague(people, seats):
    cells = people[:, :, None] / (2 * np.arange(seats // 3) + 1)
    last = np.partition(cells.reshape(len(people), -1), -seats, axis=1)[:, -seats]
    return (cells >= last[:, None, None]).sum(axis=2)


def public(path, seats, size, largest=None):
    rows = pl.read_csv(path, schema_overrides={"area": pl.String})
    rows = rows.filter(
        pl.sum("census").over("district").rank("dense", descending=True) <= (largest or len(rows))
    )
    return Country(rows.with_columns(measure=pl.col("census").clip(GMAX)), seats, size)


def agency():
    """A synthetic country. Its institutions are outside the frame, and count as constants."""
    frame = pl.read_csv(AGENCY / "frame.csv").rename({"dwellings": "measure"})
    census = pl.read_parquet(AGENCY / "census.parquet").cast({"area": pl.Int64})
    census = census.group_by("area", "district").agg(census=pl.sum("residents"))
    truth = pl.read_csv(AGENCY / "truth.csv").select("area", other="residents")
    unlisted = pl.col("census").filter(~pl.col("area").is_in(frame["area"].implode()))
    districts = census.group_by("district").agg(constant=unlisted.sum()).sort("district")
    drawn = frame.join(pl.read_csv(AGENCY / "sample.csv"), on="area").group_by("district").len()
    rows = frame.join(census.drop("district"), on="area").join(truth, on="area")
    return Country(rows, 60, dict(drawn.rows()), districts)


def centres():
    countries = agency(), public(*SCOTLAND, 40)
    for undercount in (None, 0.107, 0.146, 0.31):
        cells = (one.at_undercount(undercount, centre) for one in countries for centre in CENTRES)
        print("undercount", undercount, *cells, flush=True)


def caps():
    for name, country in (
        ("Scotland", public(*SCOTLAND, 40)),
        ("Germany", public(*GERMANY, 100)),
        ("Synthetic agency", agency()),
    ):
        for cap in (1.0, 0.25, 0.1):
            for test in ("pairwise", "joint"):
                print(name, "cap", cap, test, *country.audit(cap, test), flush=True)
        print(name, "normal draws", *country.normal_draws(), flush=True)


def in_their_own_order():
    for name, country in (
        ("Scotland", public(*SCOTLAND, 40)),
        ("Germany", public(*GERMANY, 100)),
        ("England and Wales", public(*ENGLAND, 30, largest=32)),
    ):
        print(name, *map(country.at_a_tie, (systematic, ordered_pivotal)), flush=True)


if __name__ == "__main__":
    tables = {"caps": caps, "centres": centres, "systematic": in_their_own_order}
    for name in sys.argv[1:] or tables:
        tables[name]()
