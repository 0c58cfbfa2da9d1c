"""The one-shot test: its formula, and its guarantee."""

import itertools
import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import at_most, model, plain_seats

from census_rla.base.settings import Settings
from census_rla.census.evidence.expected import redrawn_households
from census_rla.census.evidence.one_shot import Sampling
from census_rla.census.evidence.pairwise import Pairwise
from census_rla.census.sample.designs import design_for
from census_rla.core.arrays import risk_from
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast.one_shot import OneShotTest, mixed
from census_rla.core.risk.fast.tallies import Differences, OpenUnits
from census_rla.tables.frames import AREA_FACTS
from census_rla.tables.survey import Survey

CLAIM = Assertions.from_matrix(np.array([[1.0, -0.5]]))


def differences(district, probability, change):
    district, change = np.array(district, dtype=int), np.array(change, dtype=float)
    return Differences(
        district, np.array(probability, dtype=float), np.ones(len(change)), change, change
    )


def within_strata(census, sizes):
    return Sampling(census, census.rates(np.array(sizes))[census.units.stratum], redrawn_households)


def test_worked_example():
    census, _ = model(
        [(0, 3)] * 60 + [(1, 2)] * 40, gmax=4, seats=5, method="dhondt", design="stratified"
    )
    test = within_strata(census, [30, 24]).test
    claim = census.allocation.claims().assertions()[:1]
    bets = test.place(claim, np.array([5.0]), np.array([[0.3, 0.6]]))
    found = bets.log_e_values(differences([0, 1], [0.5, 0.6], [1, -1]))
    assert found[0] == pytest.approx([1.049799, 1.710178], abs=5e-7)


@pytest.mark.parametrize("method", ["dhondt", "hamilton"])
@pytest.mark.parametrize("guess", [0, 0.1, 0.5])
def test_agrees_with_a_plain_loop_and_its_bet_is_the_best(method, guess):
    rng = np.random.default_rng(2)
    homes = [
        (int(d), int(g), True, True, str(rng.integers(3)))
        for d, g in rng.integers(0, (3, 6), (900, 2))
    ]
    census, _ = model(
        homes, gmax=8, seats=10, method=method, design="stratified", expected_disagreement=guess
    )
    design = within_strata(census, [30, 60, 100])
    rates = np.array([30, 60, 100]) / census.frame_units
    claims = census.allocation.claims().assertions()
    margins = claims.margins(census.populations)
    sample = [(0, rates[0], 5), (1, rates[2], -3), (2, rates[1], 1), (0, rates[1], -1)]
    found = Pairwise(census, (design.observe(differences(*zip(*sample))),)).log_evidence(claims)
    district, size, pi = np.array([(d, g, rates[int(s)]) for d, g, _, _, s in homes]).T
    shares = np.array(
        [np.bincount(size[district == d].astype(int)) / (district == d).sum() for d in district]
    )

    for w, margin, bet, got in zip(
        claims.matrix(3), margins, design.test.best_bets(claims, margins), found
    ):
        weight = w[district.astype(int)]
        bound = np.where(weight > 0, weight * size, -weight * (8 - size))

        def start(lam, margin=margin, bound=bound):
            return lam * (margin - np.maximum(0, bound - 0.99 * pi / lam).sum())

        def expected(lam, weight=weight):
            loss = lam * (weight / pi)[:, None] * (size[:, None] - np.arange(6))
            return (
                start(lam)
                + guess * (pi[:, None] * shares * np.log1p(-np.minimum(0.99, loss))).sum()
            )

        def e_value(lam, w=w):
            return math.exp(start(lam)) * math.prod(
                1 - min(0.99, lam * w[d] * x / p) for d, p, x in sample
            )

        mixture = sum(
            share * e_value(bet / 2**k) for k, share in enumerate((0.9, 0.05, 0.03, 0.02))
        )
        assert got == pytest.approx(max(math.log(mixture), 0), rel=1e-9, abs=1e-9)
        assert expected(bet) >= 0.995 * max(expected(bet * f) for f in np.geomspace(0.1, 10, 60))


def srs(_):
    for first, second in itertools.product(
        itertools.combinations(range(4), 2), itertools.combinations(range(4, 8), 1)
    ):
        yield first + second, 1.0


def poisson(odds):
    for size in range(9):
        yield from ((s, math.prod(odds[list(s)])) for s in itertools.combinations(range(8), size))


def conditional_poisson(odds):
    return ((sample, weight) for sample, weight in poisson(odds) if len(sample) == 3)


def systematic(_):
    return ((tuple(range(start, 8, 2)), 1.0) for start in range(2))


def mean_e(selection, changes, odds):
    """Return the exact mean of E, by bet and for the mixture, when the claim just fails."""
    samples, chances = zip(*selection(odds))
    chances = np.array(chances) / sum(chances)
    pi = np.array([sum(c for s, c in zip(samples, chances) if u in s) for u in range(8)])
    district = np.array([0, 0, 0, 0, 0, 0, 1, 1])
    units = OpenUnits(district, pi, np.ones(8), np.full(8, 2.0), np.full(8, 2.0))
    test = OneShotTest(2, units, differences([], [], []))
    margin = np.array([CLAIM.weights[0, district] @ changes])
    placed = (
        test.place(CLAIM, margin, np.array([[0.05, 0.1, 0.2, 0.24, 0.5, 2.0]])),
        test.mixture(CLAIM, margin),
    )
    means = np.zeros(7)
    for sample, chance in zip(map(list, samples), chances):
        seen = differences(district[sample], pi[sample], changes[sample])
        means += chance * np.exp(
            [*placed[0].log_e_values(seen)[0], mixed(placed[1].log_e_values(seen))[0]]
        )
    return means


def false_claims():
    rng = np.random.default_rng(4)
    patterns = [
        [2, 0] * 3 + [-2, 0],
        [2] + [0] * 7,
        [1] * 6 + [-1] * 2,
        *rng.integers(-2, 3, (25, 8)),
    ]
    return [np.array(p) for p in patterns if np.dot(p, [1] * 6 + [-0.5] * 2) > 0]


@pytest.mark.parametrize("selection", [srs, poisson, conditional_poisson])
def test_mean_of_e_is_at_most_one(selection):
    odds = np.array([0.3, 1, 2, 0.5, 4, 0.7, 1.5, 0.2])
    means = np.array([mean_e(selection, changes, odds) for changes in false_claims()])
    assert 0.95 < means.max() <= 1 + 1e-12


def test_the_same_check_catches_systematic_sampling():
    assert max(mean_e(systematic, changes, None).max() for changes in false_claims()) > 1.5


# District, stratum and size of 1,500 households. Stratum c cuts across the districts.
HOMES = [(0, "a", 3)] * 600 + [(1, "b", 2)] * 500 + [(0, "c", 2)] * 150 + [(1, "c", 2)] * 150
HOMES += [(1, "d", 1)] * 100
FRAME = pl.DataFrame(HOMES, schema=["district", "stratum", "census"], orient="row").with_columns(
    household_id=pl.int_range(pl.len()).cast(pl.String),
    area=(pl.int_range(pl.len()) // 10).cast(pl.String),
    in_census=True,
    in_pes=True,
    responded=None,
    matched=None,
    erroneous=None,
    round=1,
    weight=pl.lit(None, dtype=pl.Float64),
    probability=pl.lit(None, dtype=pl.Float64),
)
CONSTANTS = [300, 0]
RULE = {"gmax": 5, "seats": 4, "method": "dhondt"}


def wrong_truth(order, most):
    """Add people to the second district, ``most`` to a household, until the seats tie or change."""
    truth, homes = FRAME["census"].to_numpy().copy(), iter(order)
    home, district = next(homes), FRAME["district"].to_numpy()
    while plain_seats((np.bincount(district, truth) + CONSTANTS).tolist(), 4, "dhondt") == [3, 1]:
        home = next(homes) if truth[home] >= min(5, HOMES[home][2] + most) else home
        truth[home] += 1
    return FRAME.with_columns(pes=truth)


def build(**settings):
    rows = [(d, g, True, True, s) for d, s, g in HOMES]
    census, population = model(rows, CONSTANTS, **RULE | settings)
    assert census.allocation.seats == [3, 1]
    return census, population


def overall_risk(census, population, rows, areas=None):
    survey = Survey(rows) if areas is None else Survey(rows, areas)
    evidence = design_for(census.settings).observe(census, population, survey, None, []).evidence
    return risk_from(evidence.of_seats(census.allocation.claims())).max()


def assert_valid(risks):
    for alpha in (0.05, 0.2, 0.5):
        assert at_most((np.array(risks) <= alpha).sum(), len(risks), alpha)


def stratified(rng, truth, sizes):
    strata = truth["stratum"].to_numpy()
    return truth[
        np.concatenate(
            [rng.choice(np.flatnonzero(strata == s), n, replace=False) for s, n in sizes.items()]
        )
    ]


@pytest.mark.parametrize("least", [0, 4], ids=["unsampled", "least sampled"])
@pytest.mark.slow
def test_error_hidden_in_a_neglected_stratum(least):
    rng, (census, population) = np.random.default_rng(1), build(design="stratified")
    truth, sizes = wrong_truth(range(1400, 1500), 4), {"a": 120, "b": 100, "c": 60, "d": least}
    assert_valid(
        [overall_risk(census, population, stratified(rng, truth, sizes)) for _ in range(250)]
    )
    right = FRAME.with_columns(pes="census")
    assert overall_risk(census, population, stratified(rng, right, sizes | {"d": 30})) < 0.05


@pytest.mark.slow
def test_a_second_round_aimed_at_the_errors_is_not_used():
    rng, (census, population) = np.random.default_rng(2), build(design="stratified")
    truth, risks = wrong_truth(range(600, 1100), 3), []
    for _ in range(250):
        first = stratified(rng, truth, {"a": 20, "b": 15, "c": 10, "d": 5})
        seen = first.filter(pl.col("pes") != pl.col("census"))["stratum"]
        rest = truth.join(first, on="household_id", how="anti")
        second = stratified(rng, rest, {s: 100 * (s in seen) for s in "abc"}).with_columns(round=2)
        risks.append(overall_risk(census, population, pl.concat([first, second])))
        assert not len(second) or risks[-1] == overall_risk(census, population, first)
    assert_valid(risks)


@pytest.mark.slow
def test_a_poisson_draw_that_takes_a_whole_stratum_is_not_certain():
    """The whole error lies in three households, which the draw takes all of about half the time."""
    rows = (
        [(0, 5, True, True, "big")] * 41
        + [(1, 5, True, True, "big")] * 38
        + [(1, 0, True, True, "few")] * 3
    )
    _, population = model(rows, gmax=5, seats=1, method="dhondt")
    chance = pl.when(pl.col("stratum") == "few").then(0.8).otherwise(0.5)
    cells = population.cells.with_columns(
        probability=chance, expected=chance * pl.col("households")
    )
    population = replace(population, cells=cells)
    census = design_for(
        Settings(gmax=5, seats=1, method="dhondt", design="stratified", selection="poisson")
    ).census(population)
    homes = pl.DataFrame(
        rows, schema=["district", "census", "in_census", "listed", "stratum"], orient="row"
    )
    homes = homes.with_columns(
        household_id=pl.int_range(pl.len()),
        in_pes=True,
        responded=None,
        pes=5,
        round=1,
        probability=chance,
        area=pl.lit(None, dtype=pl.String),
        weight=1 / chance,
    )
    rng, risks, whole = np.random.default_rng(3), [], 0
    for _ in range(300):
        sample = homes.filter(rng.random(len(homes)) < homes["probability"].to_numpy())
        whole += (sample["stratum"] == "few").sum() == 3
        risks.append(overall_risk(census, population, sample))
    assert whole > 100
    assert_valid(risks)
    # Had the three agreed, luck alone would still not make the claim certain.
    assert overall_risk(census, population, sample.with_columns(pes="census")) > 0


@pytest.mark.slow
def test_error_hidden_in_a_few_areas_at_their_bound():
    areas = FRAME.group_by("area", "district", "stratum").agg(
        households=pl.len().cast(pl.Int64), residents=pl.col("census").sum()
    )
    areas = areas.with_columns(
        in_frame=True, excess=0, **dict.fromkeys(AREA_FACTS, pl.lit(None, dtype=pl.Float64))
    ).sort("area")
    census, population = build(design="cluster", max_area_error=1.0, areas=areas)
    truth, rng, risks = wrong_truth(range(600, 1100), 2), np.random.default_rng(4), []

    def audit(homes, sizes):
        drawn = stratified(rng, areas, sizes)["area"]
        return overall_risk(
            census, population, homes.filter(pl.col("area").is_in(drawn.implode())), drawn
        )

    risks = [audit(truth, {"a": 12, "b": 10, "c": 6, "d": 2}) for _ in range(250)]
    assert min(risks) < 1
    assert_valid(risks)
    assert audit(FRAME.with_columns(pes="census"), {"a": 30, "b": 25, "c": 15, "d": 5}) < 0.05
