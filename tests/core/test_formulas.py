"""Every fast path gives what the literal formula gives, on seeded random audits."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest
from helpers import model, run, tables
from samples import Areas, Households, crowd, draws

import census_rla
from census_rla.base.settings import Inputs
from census_rla.census.evidence.refutation import Refuter, log_factor_by_formula
from census_rla.census.evidence.sequential import Draws
from census_rla.census.planning.simulators.simulator import Simulator
from census_rla.census.planning.truths import simulator_for
from census_rla.census.sample.designs import design_for
from census_rla.census.sizing import confirming, projection
from census_rla.census.synthetic.error_model import ErrorModel, SimulationRequest
from census_rla.core.assertions import Assertions
from census_rla.core.risk import ballots, sequential
from census_rla.core.risk.cushion import cushion
from census_rla.core.risk.fast import brackets, runs, tallies
from census_rla.core.risk.fast import sequential as fast_sequential
from census_rla.core.risk.fast.running import RunningTest
from census_rla.core.seats import hamilton
from census_rla.core.seats.divisor import DivisorRule
from census_rla.core.seats.rule import SeatClaims

METHODS = ["dhondt", "hamilton", "huntington-hill", "sainte-lague"]
SEEDS = range(24)


def each(claims):
    return [claims[row : row + 1] for row in range(len(claims))]


def with_constants(claims, census, rng):
    """Move each margin by up to its own size, to either side. The first becomes an exact tie."""
    shift = claims.margins(census.populations) * rng.uniform(-1.1, 1, len(claims))
    shift[0] = -claims.margins(census.populations)[0]
    return replace(claims, constant=shift)


def assert_held(evidence, claims, close=1e-6):
    """Hold the evidence, the verdicts and the cushions to the formula. Returns the evidence."""
    census = evidence.census
    found = evidence.log_evidence(claims)
    expected = np.array([evidence.by_formula(claim) for claim in each(claims)])
    assert found == pytest.approx(expected, rel=close, abs=close)
    assert np.array_equal(evidence.confirms(claims), census.within_limit(expected))
    people = claims.margins_in_people(census.populations)
    for claim, most, fast in list(zip(each(claims), people, evidence.cushions(claims, found)))[:4]:
        plain = cushion(partial(evidence.by_formula, claim), most, census.settings.risk_limit)
        assert (None if math.isnan(fast) else fast) == plain
    return expected


def simple_sample(seed):
    """Return draws over three rounds, some outside the frame, with errors of every size."""
    rng = np.random.default_rng(seed)
    total = int(rng.integers(300, 3000))
    homes = np.column_stack([rng.integers(0, 3, total), rng.integers(0, 6, total)]).tolist()
    if seed % 6 == 5:  # two districts tie for the one seat
        homes = [[0, 3], [1, 3], [2, 1]] * (total // 3)
    outside = rng.random(len(homes)) < 0.002 * (seed % 4 == 1)
    rows = [(d, g, True, not out, "all") for (d, g), out in zip(homes, outside)]
    rule = {"seats": 1 if seed % 6 == 5 else 10, "method": METHODS[seed % 2]}
    census = model(rows, gmax=5, delta=(1e-10, 1e-3)[seed % 5 == 0], **rule)[0]
    drawn = len(homes) if seed % 7 == 3 else int(len(homes) * rng.uniform(0.1, 0.95))
    order = rng.permutation(len(homes))[:drawn]
    district, size = np.array(homes)[order].T
    wrong = rng.random(drawn) < (0.002, 0.02, 0.3)[seed % 3]
    found = np.where(wrong, rng.integers(0, 6, drawn), size) * ~outside[order]
    silent = wrong & (rng.random(drawn) < 0.1) & ~outside[order]
    largest = np.where(silent, size, size - found) * 1.0
    smallest = np.where(silent, size - 5, size - found) * 1.0
    at = np.flatnonzero((largest != 0) | (smallest != 0))
    ends = (drawn // 3, drawn // 2)
    return Draws(census, drawn, at + 1, district[at], largest[at], smallest[at], ends)


def test_the_sequential_test_is_its_formula():
    seen = []
    for seed in SEEDS:
        sample = simple_sample(seed)
        claims = sample.census.allocation.claims().assertions()
        moved = with_constants(claims, sample.census, np.random.default_rng(seed))
        seen += [*assert_held(sample, claims), *assert_held(sample, moved)]
        assert sample.log_evidence(moved[:1]) == 0
    assert_varied(seen)


def test_brackets_hold_the_formula():
    rng = np.random.default_rng(0)
    widths = []
    for _ in range(300):
        total = int(10 ** rng.uniform(3, 6))
        drawn = int(rng.integers(1, min(total // 2, 5_000)))
        delta = rng.choice([1e-13, 1e-10, 1e-7, 1e-5])
        margin = min(rng.uniform(0.5, 8) * total / drawn, total / 2)
        at = np.flatnonzero(rng.random(drawn) < rng.choice([0, 0.01, 0.2]))
        e = np.zeros(drawn)
        e[at] = rng.uniform(-1, 1, len(at)) * rng.choice([0.1, 0.98, 1])
        expected = sequential.log_evidence(margin, 1, total, e, delta)
        padded = np.append(at, drawn)[None], np.append(e[at], 0)[None]
        low, high = brackets.bracket(total, np.array([margin]), *padded, delta)
        assert low - 1e-6 <= expected <= high + 1e-6
        widths += list(high - low)
    assert 50 < (np.array(widths) < 0.02).sum() < 250


@pytest.mark.parametrize("design", ["simple", "stratified"])
@pytest.mark.parametrize(
    "errors", [{}, {"nonresponse_rate": 0.02, "missed": 0.01}, {"undercount": {"A": -0.2}}], ids=str
)
@pytest.mark.one_in(2)
def test_runs_at_once_are_the_runs_one_by_one(monkeypatch, design, errors):
    monkeypatch.setattr("census_rla.census.planning.simulators.many_draws._SAMPLES", 5)
    homes = [
        (d, 1 + n % 4, True, n > 3, str(d)) for d in range(3) for n in range(30_000 - 9_500 * d)
    ]
    settings = {"gmax": 6, "seats": 7, "method": "dhondt", "nonresponse": "worst"}
    census, population = model(homes, **settings, design=design)
    request = SimulationRequest(
        inputs=Inputs({}), settings=census.settings, model=ErrorModel(**errors)
    )
    simulator = simulator_for(population, design_for(census.settings), request)
    claims = simulator.census.allocation.claims().assertions()
    seen = []
    for share in (0, 1, 0.6, *np.geomspace(0.002, 0.04, 12)):
        job = (
            np.round(share * simulator.census.frame_units).astype(int),
            2 if share > 0.5 else 12,
            claims,
        )
        fast = simulator.confirmations(np.random.default_rng(0), *job)
        plain = Simulator.confirmations(simulator, np.random.default_rng(0), *job)
        assert np.array_equal(fast, plain)
        seen += list(fast.mean(axis=0))
    assert any(0 < share < 1 for share in seen)


def assert_varied(log_evidence):
    """The cases must hold open claims, confirmed ones and certain ones."""
    counts = np.histogram(np.minimum(log_evidence, 1e9), [0, 1e-9, 3, 1e8, 1e10])[0]
    assert counts.min() >= 5


@pytest.mark.parametrize("tolerance", [0, 1])
def test_a_shared_weight_is_its_formula(monkeypatch, tolerance):
    monkeypatch.setattr(hamilton, "FEW_MEMBERS", 32)
    monkeypatch.setattr(fast_sequential, "_WORTH_A_SERIES", 0)
    census = crowd(36, 2_000)
    sample = replace(draws(census, 6_000, 100), round_ends=(2_000,))
    claims = census.allocation.claims(tolerance)[::23].assertions()
    assert claims.shared
    assert assert_held(sample, claims).max() > 3
    assert_held(sample, with_constants(claims, census, np.random.default_rng(0)))


def one_shot_sample(seed, districts=3):
    return one_shot_survey(seed, districts).evidence


def one_shot_survey(seed, districts=3, drift=0.0):
    """Return up to three rounds. Some areas are past their cap, and some are drawn for certain."""
    rng = np.random.default_rng(seed)
    count = districts * int(rng.integers(30, 120))
    district = np.arange(count) % districts
    rule = {"seats": 3 * districts + 1, "method": METHODS[seed % 4]}
    if seed % 3:
        people = np.ceil(rng.lognormal(3, 0.8, count) * (1 + district % 3)).astype(int)
        error = rng.choice([0, 1, 1.02, 0.97, 3], count, p=[0.005, 0.5, 0.24, 0.24, 0.015])
        selection = "srs" if seed % 3 == 1 else "pivotal"
        rule |= {"cap_areas": False, "area_cap": 0.25} if seed % 2 else {}
        world = Areas(
            district, people, people * error * (1 + drift * (district == 0)), selection, **rule
        )
    else:
        people = rng.integers(0, 3 + district % 3)
        truth = np.where(rng.random(count) < 0.05, rng.integers(0, 6, count), people)
        truth = truth + (rng.random(count) < 3 * drift * (district == 0)) * (truth < 5)
        world = Households(district.tolist(), people.tolist(), truth, gmax=5, **rule)
    # The largest units come first, since a draw by size may be certain to take them.
    large = people > np.bincount(district, people)[district] * districts / count
    order = np.argsort(rng.random(count) - large * (seed % 3 == 2))
    ends = np.round(count * np.array([0.55, 0.7, 0.9])).astype(int)[: 1 + seed // 3 % 3]
    return world.observe([part.tolist() for part in np.split(order, ends)[:-1]])


def test_the_one_shot_test_is_its_formula():
    seen = []
    cut = 0
    for seed in SEEDS:
        sample = one_shot_sample(seed)
        claims = sample.census.allocation.claims(seed % 5 == 0).assertions()
        moved = with_constants(claims, sample.census, np.random.default_rng(seed))
        seen += [*assert_held(sample, claims, 1e-9), *assert_held(sample, moved, 1e-9)]
        assert sample.log_evidence(moved[:1]) == 0
        cut += any(np.any(one.cut) for one in sample.samples)
    assert cut > 3
    assert_varied(seen)


@pytest.mark.parametrize("seed", [1, 5, 9])
def test_the_one_shot_test_of_many_districts_is_its_formula(monkeypatch, seed):
    monkeypatch.setattr(hamilton, "FEW_MEMBERS", 8)
    sample = one_shot_sample(seed, districts=12)
    claims = sample.census.allocation.claims(1)[::7].assertions()
    assert claims.shared
    assert assert_held(sample, claims, 1e-9).max() > 3


@pytest.mark.parametrize(("districts", "seeds"), [(3, SEEDS), (12, [1, 5, 9])])
@pytest.mark.one_in(2)
def test_the_refutation_is_its_formula(monkeypatch, districts, seeds):
    monkeypatch.setattr(hamilton, "FEW_MEMBERS", 8)
    seen = []
    for seed in seeds:
        rounds = one_shot_survey(seed, districts, drift=0.2 * (1 + seed % 4)).against
        found = Refuter.of(rounds.census).test(rounds)
        claims = found.claims.assertions().reversed()
        w = found.claims.assertions().matrix(districts) * rounds.census.populations
        sizes = np.maximum(w.clip(0).sum(axis=1), -w.clip(max=0).sum(axis=1))
        assert found.supposed == pytest.approx(sizes[:, None] * [0.01, 0.02, 0.04, 0.08])
        assert found.v.sum() == pytest.approx(1)
        assert (np.diff((w.sum(axis=1) / sizes)[np.argsort(-found.v)]) > -1e-12).all()
        for row in range(0, len(claims), districts // 3):
            rows = slice(row, row + 1)
            plain = [
                log_factor_by_formula(r, claims[rows], found.supposed[rows]) for r in rounds.samples
            ]
            assert found.factors_of(rounds)[:, row] == pytest.approx(plain, rel=1e-9, abs=1e-9)
        seen.append(found.risk())
    assert min(seen) < (0.05 if districts == 3 else 1)


def test_the_lower_bound_is_below_the_formula():
    telling = 0
    for seed in SEEDS:
        sample = simple_sample(seed)
        if sample.drawn < sample.census.total:
            allocation = sample.census.allocation
            claims = SeatClaims.join([allocation.claims(), allocation.claims(1)]).assertions()
            claims = with_constants(claims, sample.census, np.random.default_rng(seed))
            bound = sample.lower_bound(claims)
            assert (bound <= [sample.by_formula(claim) for claim in each(claims)]).all()
            telling += np.sum((bound > 0) & np.isfinite(bound))
    assert telling > 0


@pytest.mark.parametrize("make", [simple_sample, one_shot_sample])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_constant_counts_as_people_do(make, seed):
    """A constant of −K·max|w| is what the cushion takes off. The one-shot test then bets afresh."""
    sample = make(seed)
    claims = sample.census.allocation.claims().assertions()
    rows = np.arange(len(claims))
    people = np.floor(claims.margins_in_people(sample.census.populations) / 3)
    smaller = replace(claims, constant=-people * claims.largest_weight)
    found = sample.log_evidence(smaller)
    assert (found <= sample.log_evidence(claims)).all()
    assert (found < sample.log_evidence(claims)).any()
    if make is simple_sample:
        assert found == pytest.approx(sample.at_reduced_margins(claims)(rows, people))
    sizing = projection if make is simple_sample else confirming
    frame = sample.census.frame if make is simple_sample else 10**6
    sizes = [sizing.error_free_size(sample, one, 100, frame) for one in (claims, smaller)]
    assert (sizes[0] <= sizes[1]).all()
    assert (sizes[0] < sizes[1]).any()


def test_a_claim_about_one_district():
    """A holds 1,800 people. The claim that it holds more than 1,500 has one weight."""
    census = model([(0, 3)] * 600 + [(1, 2)] * 400, gmax=3, seats=1, method="dhondt")[0]
    claim = Assertions.from_matrix(np.array([[1.0, 0.0]]), -1500)
    none = np.zeros(0, dtype=int)
    found = Draws(census, 30, none, none, none * 1.0, none * 1.0).log_evidence(claim)
    # It fails only if 100 households are empty, and the draws have missed them all.
    assert np.exp(-found) == pytest.approx(math.comb(900, 30) / math.comb(1000, 30), rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_running_test_is_its_formula(seed):
    """ALPHA-batch and Batchcomp, fed in uneven pieces."""
    rng = np.random.default_rng(seed)
    reported = rng.multinomial(rng.integers(1, 80, 90), [0.5, 0.3, 0.15, 0.05])
    counted = np.where(rng.random((90, 1)) < 0.1, reported[:, ::-1], reported)
    sizes = reported.sum(axis=1)
    total = int(sizes.sum())
    a = ballots.assorter(np.array([[1.0, -1, 0, 0], [0, 0.5, -0.7, 0], [-0.1, -0.1, 0.9, 0]]))
    mean = a @ reported.sum(axis=0) / total
    adaptive = seed % 2 == 0
    A, eta, U = ballots.batch_means(a, counted, sizes), mean, a.max(axis=1)
    if not adaptive:
        best = ballots.batch_means(a, reported, sizes).max(axis=1)
        difference = ballots.batch_means(a, counted - reported, sizes)
        A = ballots.batchcomp(difference, mean[:, None] - 0.5, best[:, None]).clip(0)
        eta, U = (ballots.batchcomp(x, mean - 0.5, best) for x in (0.0, 1e-4))
    test = RunningTest(total, eta, U, adaptive=adaptive)
    pieces = np.split(np.arange(90), np.sort(rng.choice(np.arange(1, 90), 3, replace=False)))
    found = np.hstack([test.feed(np.arange(3), A[:, one], sizes[one] * 1.0) for one in pieces])
    for row in range(3):
        log_T = sequential.log_supermartingale(
            A[row], sizes * 1.0, total, eta[row], U[row], adaptive=adaptive
        )
        assert found[row] == pytest.approx(np.maximum.accumulate(log_T.clip(0)), rel=1e-6, abs=1e-6)
    assert ((found > 3) & np.isfinite(found)).any()


@pytest.mark.parametrize("design", ["simple", "stratified"])
@pytest.mark.one_in(2)
def test_verify_catches_a_fast_path_that_is_wrong(monkeypatch, tmp_path, design):
    """The report and its rerun share the fault, so only the formula can show it."""
    for name, table in zip(("census", "pes"), tables(sampled=300)):
        table.write_parquet(tmp_path / f"{name}.parquet")

    def verified():
        report = run(tmp_path / "census.parquet", tmp_path / "pes.parquet", design=design)
        census_rla.save(report, tmp_path / "report.json")
        return census_rla.verify(tmp_path / "report.json")

    assert verified().verified
    monkeypatch.setattr(runs, "sum_runs", lambda *given, plain=runs.sum_runs: 1.1 * plain(*given))
    monkeypatch.setattr(tallies, "log_product", lambda errors, stakes: 0 * stakes)
    assert not verified().verified


@pytest.mark.parametrize("design", ["simple", "stratified"])
def test_a_plan_respects_a_constant(monkeypatch, design):
    """A constant of −600 in every claim is as good as 600 more people for the one rival."""
    totals = pl.DataFrame({"district": ["A", "B"], "population": [9000, 8000]})
    rule = {"gmax": 10, "seats": 1, "method": "dhondt", "design": design, "disagreement": 0}

    def planned(districts):
        found = census_rla.plan(districts=districts, **rule)
        return found.households, found.floor, found.assertions["people"].to_list()

    wide = planned(totals)
    narrow = planned(totals.with_columns(constant=pl.Series([0, 600])))
    plain = DivisorRule.assertions

    def with_constant(self, claims):
        return replace(plain(self, claims), constant=np.full(len(claims), -600.0))

    monkeypatch.setattr(DivisorRule, "assertions", with_constant)
    assert planned(totals) == narrow != wide
