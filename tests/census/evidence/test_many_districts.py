"""The short cuts for many districts give what the plain computations give."""

from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from helpers import at_most, figures, run, tables

from census_rla.base.settings import Settings
from census_rla.census.audit import ranges
from census_rla.census.designs import design_for
from census_rla.census.evidence import rounds, sequential
from census_rla.census.evidence.evidence import within_limit
from census_rla.census.evidence.one_shot import OneShotSample
from census_rla.census.evidence.sequential import Draws
from census_rla.core import assertions, oneshot
from census_rla.core.assertions import (
    Assertions,
    gain_claims,
    loss_claims,
    room_to_move,
    seat_claims,
)
from census_rla.core.oneshot import Differences, OneShotTest, Units
from census_rla.core.pooled import PooledTest
from census_rla.tables.districts import Districts
from census_rla.tables.population import Population

GMAX = 6


@pytest.fixture(autouse=True)
def share_weights_early(monkeypatch):
    monkeypatch.setattr(assertions, "FEW_MEMBERS", 32)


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


def dense(claims, census):
    assert claims.shared
    return Assertions.from_matrix(claims.matrix(census.size))


def test_shared_weights_are_the_papers():
    census = crowd(40, 100, fixed={7: 2})
    claims, seats = seat_claims(census.allocation), census.allocation.contested
    plain = np.zeros((len(claims), census.size))
    for row, (a, b) in enumerate(zip(claims.donor, claims.recipient)):
        plain[row] = claims.recipient_seat[row] - claims.donor_seat[row]
        plain[row, [a, b, 7]] += [seats, -seats, -plain[row, 7]]
    found = claims.assertions(census.allocation)
    low, high = census.populations - 30, census.populations + 20
    assert np.array_equal(found.matrix(census.size), plain)
    assert found.margins(low) == pytest.approx(plain @ low)
    assert np.array_equal(found.heaviest, np.abs(plain).max(axis=1))
    least = (plain * np.where(plain > 0, low, high)).sum(axis=1)
    assert found.worst(low, high) == pytest.approx(least)
    assert (found.worst(low, high) < least).all()


@pytest.mark.parametrize(
    ("households", "drawn", "errors", "tolerance"),
    [(50_000, 80_000, 400, 0), (50_000, 8_000, 600, 1), (2_000, 6_000, 300, 0)],
)
def test_the_series_gives_the_plain_test(monkeypatch, households, drawn, errors, tolerance):
    census, by_series = crowd(36, households, tolerance=tolerance), []
    sample, evidence = draws(census, drawn, errors), PooledTest.evidence

    def counted(*arguments):
        found, holds = evidence(*arguments)
        by_series.append(holds.sum())
        return found, holds

    monkeypatch.setattr(PooledTest, "evidence", counted)
    claims = seat_claims(census.allocation, tolerance).assertions(census.allocation)
    found = sample.log_evidence(claims)
    assert sum(by_series) > len(claims) / 10
    assert found.max() > 1
    assert found == pytest.approx(sample.log_evidence(dense(claims, census)), abs=1e-9, rel=1e-9)


def test_wrong_seats_under_a_shared_weight_are_seldom_confirmed(monkeypatch):
    monkeypatch.setattr(sequential, "_WORTH_POOLING", 0)
    census, rng, runs = crowd(36, 20_000), np.random.default_rng(1), 400
    claims = seat_claims(census.allocation)
    weights = claims.assertions(census.allocation)
    spare = weights.margins(census.populations) / weights.heaviest
    row = np.argsort(spare)[[len(spare) // 4]]
    claim, donor = weights[row], claims.donor[row][0]
    # Just enough of the donor's households have one resident too many to make the claim false.
    wrong = int(claim.margins(census.populations)[0] / claim.matrix(census.size)[0, donor]) + 1
    drawn, confirmed = 40_000, 0
    for _ in range(runs):
        seen = rng.hypergeometric(wrong, census.total - wrong, drawn)
        position = np.sort(rng.choice(drawn, seen, replace=False)) + 1
        sample = Draws(census, drawn, position, np.full(seen, donor), *np.ones((2, seen)))
        confirmed += sample.confirms(claim)[0]
    assert at_most(confirmed, runs, 0.05)
    assert draws(census, drawn, 0).confirms(claim)[0]


@pytest.mark.parametrize("method", ["hamilton", "sainte-lague"])
@pytest.mark.parametrize(("drawn", "errors"), [(3_000, 0), (3_000, 200), (60_000, 2_000)])
@pytest.mark.parametrize("delta", [1e-10, 1e-3])
def test_the_cheap_bound_is_below_the_evidence(method, drawn, errors, delta):
    census = crowd(34, 500, method=method, tolerance=1, delta=delta)
    sample = draws(census, drawn, errors)
    claims = seat_claims(census.allocation, 1)[::7].assertions(census.allocation)
    bound, found = sample.at_least(claims), sample.log_evidence(claims)
    assert (bound <= found).all()
    assert errors == 200 or (bound > 0).any()
    assert np.array_equal(sample.confirms(claims), within_limit(found, census))


@pytest.mark.parametrize("method", ["hamilton", "dhondt"])
@pytest.mark.parametrize("tolerance", [0, 1])
@pytest.mark.parametrize("at_once", [50, 100_000])
def test_ranges_are_those_of_a_plain_loop(monkeypatch, method, tolerance, at_once):
    monkeypatch.setattr(ranges, "_AT_ONCE", at_once)
    census = crowd(8, 4_000, method=method, seats=40, tolerance=tolerance)
    sample, allocation = draws(census, 1_500, 40), census.allocation

    def confirmed(claims):
        return within_limit(sample.of_seats(claims), census)

    moved = np.zeros((2, census.size), dtype=int)
    for side, make in enumerate((loss_claims, gain_claims)):
        for k in range(room_to_move(allocation)[side].max()):
            claims = make(allocation, k)
            moved[side, claims.subject[~confirmed(claims)]] = k + 1
    tested = seat_claims(allocation, tolerance)
    lowest, highest = ranges.seat_ranges(sample, tested, confirmed(tested))
    assert len(np.unique(moved)) > 1
    assert np.array_equal([allocation.seats - lowest, highest - allocation.seats], moved)


@pytest.mark.parametrize("scale", [1, 40])
def test_a_pool_in_the_one_shot_test_gives_the_plain_sum(scale):
    census, rng = crowd(36, 3_000), np.random.default_rng(scale)
    units, (fall, rise) = census.units, census.bounds
    chance = rng.uniform(0.01, 0.2, census.size)
    listed = Units(units.district, chance[units.district], units.count * 1.0, fall, rise)
    district, largest = rng.integers(census.size, size=200), rng.choice([-2.0, -1, 1, 2], 200)
    seen = Differences(district, chance[district], np.ones(200), largest, largest - (largest > 1))
    test = OneShotTest(census.size, listed, seen)
    claims = seat_claims(census.allocation).assertions(census.allocation)
    plain, margins = dense(claims, census), claims.margins(census.populations)
    bets = test.bets(plain, margins)
    assert test.bets(claims, margins) == pytest.approx(bets, rel=1e-3)
    stakes = scale * bets[:, None] * [fraction for fraction, _ in oneshot.MIXTURE]
    found, expected = (
        test.wager(form, margins, stakes).log_values(seen) for form in (claims, plain)
    )
    assert np.abs(expected).max() > 1
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("method", ["hamilton", "sainte-lague"])
@pytest.mark.parametrize(
    "design", [{"design": "stratified"}, {"design": "cluster", "cap_areas": True}]
)
def test_bounds_tiles_and_threads_change_no_figure(monkeypatch, method, design):
    sizes = np.random.default_rng(0).integers(1_500, 4_000, 34)
    census = tables([f"D{s}" for s in range(34)], sizes)[0].with_columns(
        area=pl.col("household_id").cum_count().over("district") // 2
        + 10_000 * pl.col("district").rle_id()
    )
    pes = census.filter(pl.col("area") * 2654435761 % 97 < 30).with_columns(
        pl.col("residents") + (pl.int_range(pl.len()) % 40 == 0)
    )
    if "cap_areas" not in design:
        census, pes = census.drop("area"), pes.drop("area")
    options = design | {"method": method, "seats": 150}
    plain, bounds, at_least = figures(run(census, pes, **options)), [], OneShotSample.at_least

    def checked(sample, claims):
        bounds.append(bound := at_least(sample, claims))
        assert (bound <= sample.log_evidence(claims)).all()
        return bound

    monkeypatch.setattr(OneShotSample, "at_least", checked)
    monkeypatch.setattr(rounds, "_WORTH_BOUNDING", 0)
    monkeypatch.setattr(assertions, "_BLOCK", 500)
    monkeypatch.setattr(assertions, "_TILE", 20)
    assert figures(run(census, pes, **options)) == plain
    found = np.concatenate(bounds)
    assert ((found > 3) & np.isfinite(found)).any()
    assert len({row["seats_high"] - row["seats_low"] for row in plain["districts"]}) > 1


@pytest.mark.slow
def test_hamilton_under_the_one_shot_test_takes_over_a_thousand_districts():
    census = tables([f"D{s}" for s in range(1_001)], [3] * 1_001)[0]
    found = run(census, census, method="hamilton", design="stratified", seats=3)
    assert len(found.districts) == 1_001


@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize("method", ["hamilton", "sainte-lague"])
def test_the_short_cuts_give_the_plain_test_over_rounds(monkeypatch, method, share):
    """The first round agrees, and the last holds errors that make some claims false."""
    monkeypatch.setattr(sequential, "_WORTH_POOLING", 0)
    census = crowd(36, 100, method=method)
    drawn = round(share * census.total)
    late = np.arange(drawn - 199, drawn + 1)
    errors = np.full(200, -2.0)
    sample = Draws(census, drawn, late, late % 2, errors, errors, (drawn // 2, drawn - 200))
    claims = seat_claims(census.allocation).assertions(census.allocation)
    matrix = Assertions.from_matrix(claims.matrix(census.size))
    expected = sample.at(matrix, np.array([drawn]))[:, 0]
    assert sample.log_evidence(claims) == pytest.approx(expected, abs=1e-6, rel=1e-6)
    assert np.array_equal(sample.confirms(claims), within_limit(expected, census))
    false = matrix.margins(census.populations + 200 * (np.arange(36) < 2)) <= 0
    assert within_limit(sample.at(matrix, np.array([drawn - 200]))[:, 0], census)[false].any()
    assert share < 1 or not sample.confirms(claims)[false].any()
