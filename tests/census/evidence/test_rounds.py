"""The risk holds over rounds that are aimed by earlier counts."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from areas import AreaAudit
from helpers import at_most, model
from laws import pivotal_law

from census_rla.census.audit.claims import check_claims
from census_rla.census.audit.next_round import next_round
from census_rla.census.designs import design_for
from census_rla.core.assertions import seat_claims
from census_rla.core.sampling.pps import pps_probabilities
from census_rla.tables.frames import SURVEY, declared
from census_rla.tables.survey import Survey

RULE = {"gmax": 2, "seats": 1, "method": "dhondt"}


def law(units, measure, size):
    """Every sample of these units with its chance: srs without a measure, or else pivotal."""
    if measure is None:
        samples = list(itertools.combinations(units, size))
        return {sample: 1 / len(samples) for sample in samples}
    chances = pps_probabilities(np.zeros(len(units), dtype=int), measure[units], np.array([size]))
    exact = [Fraction(p).limit_denominator(10_000) for p in chances]
    return {tuple(units[u] for u in s): float(p) for s, p in pivotal_law(exact).items()}


class Areas:
    """Districts 0 and 1, of which the census gives 0 the only seat."""

    def __init__(self, district, census, truth, selection):
        areas = pl.DataFrame({"district": district, "residents": census})
        options = RULE | {"selection": selection, "cap_areas": True}
        self.audit = AreaAudit(areas, pl.DataFrame({"pes": truth}), **options)
        self.census = self.audit.census
        self.measure = None if selection == "srs" else np.maximum(census, 2.0)

    def observe(self, rounds):
        numbers = [number for number, units in enumerate(rounds, 1) for _ in units]
        pes = self.audit.pes[np.concatenate(rounds).astype(int)]
        pes = pes.with_columns(round=pl.Series(numbers))
        survey = Survey(
            pl.DataFrame(schema=dict(SURVEY)),
            pes["area"],
            listed=True,
            totals=pes,
            committed=pes.select("area", "round"),
        )
        return self.audit.design.observe(self.census, self.audit.population, survey, None, [], [])


class Households:
    """The same, as a stratified sample of households."""

    measure = None

    def __init__(self, district, census, truth, _=None):
        self.census, self.population = model(
            list(zip(district, census)), **RULE, design="stratified"
        )
        rows = pl.DataFrame({"district": district, "census": census, "pes": truth})
        self.rows = rows.with_columns(
            household_id=pl.int_range(pl.len()).cast(pl.String),
            stratum="district",
            in_census=True,
            in_pes=True,
        )

    def observe(self, rounds):
        numbers = [number for number, units in enumerate(rounds, 1) for _ in units]
        rows = self.rows[np.concatenate(rounds).astype(int)].with_columns(round=pl.Series(numbers))
        rows = declared(rows, SURVEY, *(set(SURVEY) - set(rows.columns)))
        survey = replace(Survey(rows, pl.Series(dtype=pl.String), listed=False), committed=rows)
        return design_for(self.census.settings).observe(
            self.census, self.population, survey, None, [], []
        )


def risk(world, *rounds):
    claims = seat_claims(world.census.allocation).assertions(world.census.allocation)
    return float(np.exp(-world.observe(rounds).evidence.log_evidence(claims).min()))


def enumerated(world, district, census, truth):
    """Return the chance and the risks of every pair of rounds. The second follows agreement."""
    outcomes = []
    members = [[u for u, d in enumerate(district) if d == own] for own in (0, 1)]
    for (a, p), (b, q) in itertools.product(
        law(members[0], world.measure, 3).items(), law(members[1], world.measure, 3).items()
    ):
        agreed = all(census[u] == truth[u] for u in a)
        left = [u for u in members[0 if agreed else 1] if u not in a + b]
        first = risk(world, a + b)
        for more, r in law(left, world.measure, 2 if agreed else 1).items():
            outcomes.append((p * q * r, first, risk(world, a + b, more)))
    return np.array(outcomes).T


@pytest.mark.parametrize(
    ("kind", "selection", "census", "truth"),
    [
        (Households, None, [2] * 10, [2, 0, 2, 2, 0, 2, 2, 2, 2, 2]),
        (Areas, "srs", [6] * 10, [6, 0, 6, 6, 0, 6, 6, 6, 6, 6]),
        (Areas, "pivotal", [8, 7, 5, 4, 6, 6, 5, 5, 6, 6], [8, 0, 5, 4, 0, 6, 5, 5, 6, 7]),
    ],
)
def test_an_aimed_second_round_by_enumeration(kind, selection, census, truth):
    district = [0] * 6 + [1] * 4
    assert sum(truth[:6]) == sum(truth[6:])  # a tie, so that the claim is false by a hair
    chance, first, second = enumerated(
        kind(district, census, truth, selection), district, census, truth
    )
    assert chance.sum() == pytest.approx(1)
    assert (second <= first + 1e-12).all()
    assert second.min() < 1
    for limit in np.unique(second):
        assert chance[second <= limit].sum() <= limit + 1e-9
    right = kind(district, census, census, selection)
    assert risk(right, (0, 1, 2, 6, 7, 8), (3, 4)) < risk(right, (0, 1, 2, 6, 7, 8))


def persist(world, district, rng):
    """Add rounds where the report says, or else anywhere, until the seat is confirmed."""
    left = [list(rng.permutation(np.flatnonzero(district == own))) for own in (0, 1)]
    rounds, sizes = [], [6, 6]
    for _ in range(4):
        rounds.append([left[own].pop() for own, n in enumerate(sizes) for _ in range(n)])
        observed = world.observe(rounds)
        tested = check_claims(world.audit.design, observed)
        if tested.risks.max() <= 0.05:
            return len(rounds)
        advice = next_round(observed, tested).sizes
        sizes = [min(advice.get(name, 6), 15) for name in world.census.strata]
    return 0


def test_an_auditor_who_goes_on_until_it_confirms():
    district, rng = np.repeat([0, 1], 60), np.random.default_rng(0)
    census = np.repeat([30, 22], 60)
    tied = np.where(np.arange(120) < 16, 0, census)
    assert tied[:60].sum() == tied[60:].sum()
    wrong, right = (Areas(district, census, truth, "srs") for truth in (tied, census))
    assert at_most(sum(persist(wrong, district, rng) > 0 for _ in range(40)), 40, 0.05)
    assert persist(right, district, rng) > 1
