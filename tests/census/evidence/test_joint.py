"""The joint district test: its formula, its fast path, and worlds that are built to defeat it."""

import itertools
import math
import random
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import SEED, at_most, refused, visit
from plain_laws import seats_by
from samples import Areas, Households, law

import census_rla
from census_rla.census.evidence.joint import Joint
from census_rla.census.evidence.one_shot import Earlier, Sampling
from census_rla.census.planning.simulators.areas import drawn_areas
from census_rla.census.sample.areas.bounds import expectation
from census_rla.census.sample.intervals import Known
from census_rla.census.sample.rounds import observe_round
from census_rla.core.arrays import risk_from
from census_rla.core.risk import joint
from census_rla.core.risk.fast.ranking import Ranking
from census_rla.core.risk.joint import FALL, RISE, House, Seen, Side
from census_rla.core.sampling.selections import ordered_pivotal

JOINT = {"district_test": "joint"}


def test_the_worked_example():
    P = np.array([123_000, 40_500, 40_200, 39_800, 39_400, 38_500, 38_000.0])
    house = House(7, np.append(0, 1 / np.arange(1, 30)), np.zeros(7, int), np.full(7, 99), 99)
    errors = {(0, FALL): [10, -20], (3, RISE): [30]}

    def f(district, direction, mu):
        return sum(math.log(1 - mu * e / 0.1) for e in errors.get((district, direction), []))

    seen = Seen(np.array([P, P]), np.array([0 * P, 9 * P]), np.zeros((2, 7)), f)
    side = Side(0, 3, gaining=False)
    assert joint.counted_cells(house, side, P, 3) == [0, 1, 1, 0, 0, 0, 0]
    scores = [joint.score(house, side, seen, (3, b, 0, 1), 0.0006, 0) for b in range(3, 7)]
    assert scores == pytest.approx([0.538700, 0.977151, 1.517151, 1.817151], abs=1e-6)
    found = joint.log_e_value(house, side, seen, 3, np.full((7, 3), 0.0006))
    assert found == pytest.approx(3.033002, abs=1e-6)
    assert joint.log_e_value(house, side, seen, 6, np.full((7, 6), 0.0006)) is None


def drawn_world(seed):
    """Return a synthetic world under some divisor rule, and a sample of it in one round or two."""
    rng = np.random.default_rng(seed)
    pick = random.Random(seed).choice
    size = int(rng.integers(2, 7))
    district = np.repeat(np.arange(size), rng.integers(12, 40, size))
    census = rng.integers(20, 60, len(district))
    truth = np.maximum(census + rng.choice([0, 0, 1, -2, 3, 30], len(district)), 0)
    seats = 3 * size + int(rng.integers(0, 9))
    settings = {
        "method": pick(
            ["dhondt", "huntington-hill", "sainte-lague", ",".join(map(str, range(1, 30)))]
        ),
        "seats": seats,
        "min_seats": pick([0, 0, 2]),
        "max_seats": pick([None, math.ceil(seats / size) + 1]),
        "tolerance": pick([0, 1]),
        "cap_areas": False,
        "area_cap": pick([0.1, 0.25, 1.0]),
        "expected_area_error": 0.03,
    }
    world = Areas(district, census, truth, pick(["srs", "pivotal"]), **settings | JOINT)
    order = rng.permutation(len(district))
    rounds = np.array_split(order[: len(order) * 2 // 3], pick([1, 2]))
    absent = order[: pick([0, 0, 2])]
    if world.measure is not None:  # the probabilities of a single round would have to be given
        rounds = np.array_split(np.concatenate(rounds), 2)
    return world, world.observe(rounds, absent).evidence


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.one_in(23)
def test_the_joint_test_is_its_formula(seed):
    world, evidence = drawn_world(seed)
    claims = world.census.deciding.claims(world.census.settings.tolerance).assertions()
    rows = np.arange(len(claims))
    for people in (0, 25):
        found = evidence.at_reduced_margins(claims)(rows, np.full(len(rows), 1.0 * people))
        formula = [evidence.by_formula(claims[row : row + 1], people) for row in rows]
        assert found == pytest.approx(formula, rel=1e-9, abs=1e-9)
    assert np.array_equal(evidence.confirms_wide(claims), evidence.confirms(claims))
    assert (evidence.lower_bound(claims) <= evidence.log_evidence(claims) + 1e-9).all()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.one_in(3)
def test_a_side_is_false_just_when_the_seats_have_moved(seed):
    census = drawn_world(seed)[0].census
    law_ = census.allocation.rule.law
    law_ = law_ if law_.method[0].isalpha() else type(law_)(**vars(law_) | {"method": "dhondt"})
    rng = np.random.default_rng(seed)
    moves = 0
    for k, _ in itertools.product((0, 1), range(20)):
        truth = census.populations * rng.uniform(0.3, 1.7, census.size)
        move = np.subtract(seats_by(law_, truth.tolist()), census.allocation.seats)
        claims = census.deciding.claims(k)
        false = claims.assertions().are_false(truth)
        assert sorted(claims.subject[false]) == np.flatnonzero(abs(move) > k).tolist()
        moves += false.sum()
    assert moves > 5


def wrong_districts(census, truth):
    """Return, by a plain count, the districts whose seats differ if ties go against them."""
    law_ = census.allocation.rule.law
    wrong = []
    for s, seats in enumerate(census.allocation.seats):
        nudged = (
            [p + hair * (t == s) + 1e-6 * t for t, p in enumerate(truth)] for hair in (-0.01, 0.01)
        )
        wrong += [s] * any(seats_by(law_, people)[s] != seats for people in nudged)
    return wrong


def district_risks(census, claims, log_evidence):
    risks = np.zeros(census.size)
    np.maximum.at(risks, claims.subject, risk_from(log_evidence))
    return risks


def enumerated(kind, selection, truth, rule):
    """Return the chance of every sample of a tiny world, and the risks of its wrong districts."""
    district = [0] * 6 + [1] * 3 + [2] * 3
    census = [2] * 6 + [2, 2, 0] + [2, 1, 0]
    world = kind(district, census, truth, selection, **rule | JOINT)
    wrong = wrong_districts(world.census, np.bincount(district, truth).tolist())
    claims = world.census.deciding.claims()
    assertions = claims.assertions()
    laws = [
        law([u for u, d in enumerate(district) if d == s], None, n) for s, n in enumerate((4, 2, 3))
    ]
    chances, risks = [], []
    for parts in itertools.product(*(one.items() for one in laws)):
        evidence = world.observe([sum((units for units, _ in parts), ())]).evidence
        chances.append(math.prod(chance for _, chance in parts))
        risks.append(district_risks(world.census, claims, evidence.log_evidence(assertions))[wrong])
    return np.array(chances), np.array(risks)


def keeps_every_limit(chances, risks):
    assert chances.sum() == pytest.approx(1) and risks.size
    return all(chances[one <= a].sum() <= a + 1e-9 for one in risks.T for a in np.unique(one))


TINY = [
    (Households, None, [2, 0, 2, 2, 0, 2, 2, 2, 0, 2, 1, 0], {"seats": 2}),
    (Areas, "srs", [2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 0], {"seats": 2}),
    (Areas, "srs", [0, 1, 0, 1, 2, 1, 2, 2, 0, 2, 2, 2], {"seats": 4, "method": "huntington-hill"}),
    (
        Households,
        None,
        [2, 0, 2, 2, 0, 2, 2, 2, 2, 2, 1, 0],
        {"seats": 5, "min_seats": 1, "max_seats": 3},
    ),
]


@pytest.mark.parametrize("world", TINY, ids=range(len(TINY)))
@pytest.mark.one_in(4)
def test_the_joint_test_by_enumeration(world):
    chances, risks = enumerated(*world)
    assert keeps_every_limit(chances, risks)


# A has three cells near the line, and each of six rivals one. An area has 100 people.
AREAS = [186, 60, 60, 60, 59, 59, 58]
CROWDS = {
    "many rivals just past the line": ({}, "thin", [0, 200, 200, 200, 300, 300, 400]),
    "errors in a few areas": ({}, "hidden", [0, 200, 200, 200, 300, 300, 400]),
    "its own error hidden": ({}, "hidden", [-900, 0, 0, 0, 0, 0, 0]),
    "rivals ranked wrongly": ({}, "thin", [0, -300, 200, 200, 300, 300, 400]),
    "cut areas": (
        {"cap_areas": False, "area_cap": 0.25},
        "hidden",
        [0, 800, 800, 800, 1200, 1200, 0],
    ),
    "Huntington-Hill": (
        {"method": "huntington-hill", "seats": 12},
        "hidden",
        [-3900, 0, 0, 0, 0, 0, 0],
    ),
    "a minimum": ({"min_seats": 1, "seats": 13}, "hidden", [-900, 0, 0, 0, 0, 0, 0]),
    "a maximum": ({"max_seats": 3}, "hidden", [0, 200, 200, 200, 300, 300, 400]),
}


def crowd(name, honest=False):
    """Return a world, the true count of each area, and the districts whose seats are wrong."""
    settings, how, changes = CROWDS[name]
    district = np.repeat(np.arange(len(AREAS)), AREAS)
    census = np.full(len(district), 100) + np.append(0, np.diff(district)) * (7 - district)
    truth = census * 1.0
    for s, change in enumerate([0] * len(AREAS) if honest else changes):
        rows = np.flatnonzero(district == s)[1:]
        rows = rows if how == "thin" else rows[: abs(change) // 100]
        truth[rows] += change / max(len(rows), 1)
    settings = {"seats": 7, "expected_area_error": 0.01, "risk_limit": 0.3} | settings | JOINT
    world = Areas(district, census, truth, "srs", **settings)
    cap = 100 * world.census.settings.cap
    capped = np.bincount(district, truth.clip(census - cap, census + cap))
    return world, truth, wrong_districts(world.census, capped.tolist())


def confirmations(world, truth, runs, rate=0.4):
    """Count by district the samples that confirm it."""
    census = world.census
    chance = census.probabilities(np.round(rate * census.frame_units).astype(int))
    sampling = Sampling(census, chance, expectation(census))
    claims = census.deciding.claims()
    assertions = claims.assertions()
    rng = np.random.default_rng(0)
    counts = np.zeros(census.size)
    for _ in range(runs):
        order = np.lexsort((rng.random(len(chance)), census.units.district))
        rows = order[ordered_pivotal(rng, chance[order])]
        areas = drawn_areas(sampling, rows, Known.exactly(truth[rows]))
        sample = observe_round(sampling, areas, Earlier.for_confirmation(census), refuting=False)
        evidence = Joint(census, (sample,))
        counts += district_risks(census, claims, evidence.log_evidence(assertions)) <= 0.3
    return counts


@pytest.mark.parametrize("runs", [150, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", CROWDS)
@pytest.mark.one_in(2)
def test_worlds_built_to_defeat_the_joint_test(name, runs):
    world, truth, wrong = crowd(name)
    assert wrong
    assert at_most(confirmations(world, truth, runs)[wrong].max(), runs, 0.3)
    assert confirmations(*crowd(name, honest=True)[:2], 1, rate=0.8)[wrong].any()


@pytest.mark.parametrize("runs", [12, pytest.param(200, marks=pytest.mark.slow)])
def test_a_second_round_that_is_aimed_by_the_first(runs):
    world, truth, wrong = crowd("errors in a few areas")
    census = world.census
    claims = census.deciding.claims()
    members = [np.flatnonzero(census.units.district == s) for s in range(census.size)]
    rng = np.random.default_rng(0)
    counts = np.zeros(census.size)
    for _ in range(runs):
        orders = list(map(rng.permutation, members))
        first = [rows[: len(rows) // 4] for rows in orders]
        # Go back mostly to where all has agreed so far.
        agreed = [(truth[rows] == census.units.residents[rows]).all() for rows in first]
        second = [
            rows[len(rows) // 4 :][: len(rows) // (3 if ok else 9)]
            for rows, ok in zip(orders, agreed)
        ]
        evidence = world.observe([np.concatenate(first), np.concatenate(second)]).evidence
        counts += district_risks(census, claims, evidence.of_seats(claims)) <= 0.3
    assert at_most(counts[wrong].max(), runs, 0.3)


def test_those_checks_fail_when_a_q_that_does_not_fit_is_clipped(monkeypatch):
    counted = Ranking.counted

    def clipped(self, a, count):
        others = self.owners != a
        return counted(self, a, np.clip(count, np.isinf(self.heights[others]).sum(), others.sum()))

    monkeypatch.setattr(Ranking, "counted", clipped)
    assert not keeps_every_limit(*enumerated(*TINY[0]))
    for name in ("many rivals just past the line", "Huntington-Hill"):
        world, truth, wrong = crowd(name)
        assert not at_most(confirmations(world, truth, 40)[wrong].max(), 40, 0.3)


def towns():
    """A city, one tiny town whose cell is next in line, and towns that hold a seat each."""
    sizes = {"City": 3_060, "Tiny": 490, **{f"Town {n}": 500 + 2 * n for n in range(1, 5)}}
    sizes |= {"Middle": 1_600}
    names = np.repeat(list(sizes), list(sizes.values()))
    census = pl.DataFrame({"household_id": range(len(names)), "district": names, "residents": 3})
    return census.with_columns(area=pl.col("household_id") // 2)


RULE = {
    "gmax": 6,
    "seats": 13,
    "method": "dhondt",
    "design": "stratified",
    "expected_disagreement": 0,
}


@pytest.mark.parametrize(
    "design", [{}, {"design": "cluster", "area_cap": 0.9, "expected_area_error": 0}], ids=str
)
@pytest.mark.slow
def test_every_command_takes_the_joint_test(cli, design):
    census = towns()
    census.write_parquet("census.parquet")
    options = RULE | design | {"census": "census.parquet"}
    planned = census_rla.plan(**options, **JOINT, disagreement=0, size=100, runs=3, out="plan.json")
    by_pairs, jointly = planned.district_tests.to_dicts()
    assert (jointly["chosen"], jointly["exact"]) == (True, planned.exact)
    assert by_pairs["within_one"] < jointly["within_one"]
    assert (
        census_rla.simulate(**options, **JOINT, shares=[0.9], disagreement=0).points["confirmed"][0]
        == 1
    )
    census_rla.sample(**options, plan="plan.json", seed=SEED, out="f")
    visit(census, pl.read_csv("f/sample.csv")).write_csv("pes.csv")
    audit = {"config": "f/audit.toml", "pes": "pes.csv"}
    with refused("audit-not-as-committed"):
        census_rla.report(**audit, district_test="pairwise")
    report = census_rla.report(**audit, out=["r.json", "r.html", "r.xlsx"])
    assert census_rla.verify("r.json").verified
    assert "not what decides" in Path("r.html").read_text(encoding="utf-8")
    assert (report.risk, report.confirmed) == (report.sides["risk"].max(), False)
    seats, low, high = report.districts["seats", "seats_low", "seats_high"]
    assert ((low >= seats - 1) & (high <= seats + 1)).sum() == jointly["within_one"]
    side = report.sides.filter(district="City", keeps=True).row(0, named=True)
    assert (side["seat"], side["crossings"], side["rivals"][:2]) == (6, 5, ["Town 4", "Town 3"])
    assert (
        "Closest: Town 4, Town 3"
        in cli("report", "--config", "f/audit.toml", "--pes", "pes.csv", "--district", "City").text
    )
    census_rla.sample(**audit, next_round=True)
    visit(census, pl.read_csv("f/sample.csv")).write_csv("pes.csv")
    later = census_rla.report(**audit, out="r.json")
    assert later.districts["risk"].sum() < report.districts["risk"].sum()
    assert census_rla.verify("r.json").verified


def test_the_cushion_of_the_joint_test_covers_the_people_to_spare():
    # A keeps its third seat until the fifth rival passes it, at 3 × 5,903 people.
    world, truth, _ = crowd("its own error hidden", honest=True)
    truth[1:7] -= 20
    spare = truth[: AREAS[0]].sum() - 3 * 5_903
    claims = world.census.deciding.claims()
    own = claims[(claims.subject == 0) & (claims.donor == 0)].assertions()
    members = [np.flatnonzero(world.census.units.district == s) for s in range(len(AREAS))]
    rng = np.random.default_rng(0)
    found = []
    for _ in range(25):
        sample = np.concatenate([rng.permutation(rows)[: len(rows) * 4 // 5] for rows in members])
        evidence = world.observe([sample]).evidence
        found.append(evidence.cushions(own, evidence.log_evidence(own))[0])
    assert 0 < np.nanmedian(found) < spare
    assert at_most((np.array(found) >= spare).sum(), 25, 0.3)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"design": "simple"}, "joint-needs-strata"),
        ({"design": "simple", "selection": "pivotal"}, "joint-needs-strata"),
        ({"method": "hamilton"}, "joint-needs-divisors"),
        ({"method": "quota", "quota": 9}, "joint-needs-divisors"),
    ],
)
def test_where_the_joint_test_is_refused(census, pes, options, code):
    with refused(code):
        census_rla.report(census=census, pes=pes, **RULE | JOINT | options)
