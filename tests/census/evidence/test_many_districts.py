"""The short cuts for many districts give what the plain computations give."""

import numpy as np
import pytest
from helpers import at_most, run, tables
from samples import crowd, draws

from census_rla.census.audit import ranges
from census_rla.census.evidence.sequential import Draws
from census_rla.core.assertions import Assertions
from census_rla.core.risk.fast import sequential
from census_rla.core.risk.fast.one_shot import OneShotTest
from census_rla.core.risk.fast.shared_weight import SharedWeightTest
from census_rla.core.risk.fast.tallies import Differences, OpenUnits
from census_rla.core.risk.one_shot import FRACTIONS
from census_rla.core.seats import hamilton


@pytest.fixture(autouse=True)
def share_weights_early(monkeypatch):
    monkeypatch.setattr(hamilton, "FEW_MEMBERS", 32)


def dense(claims, census):
    assert claims.shared
    return Assertions.from_matrix(claims.matrix(census.size))


def test_shared_weights_are_the_papers():
    census = crowd(40, 100, fixed={7: 2})
    claims, seats = census.allocation.claims(), census.allocation.cells_won.sum()
    plain = np.zeros((len(claims), census.size))
    for row, (a, b) in enumerate(zip(claims.donor, claims.recipient)):
        plain[row] = claims.recipient_seat[row] - claims.donor_seat[row]
        plain[row, [a, b, 7]] += [seats, -seats, -plain[row, 7]]
    found = claims.assertions()
    low, high = census.populations - 30, census.populations + 20
    assert np.array_equal(found.matrix(census.size), plain)
    assert found.margins(low) == pytest.approx(plain @ low)
    assert np.array_equal(found.largest_weight, np.abs(plain).max(axis=1))
    least = (plain * np.where(plain > 0, low, high)).sum(axis=1)
    assert found.least_margins(low, high) == pytest.approx(least)
    assert (found.least_margins(low, high) < least).all()


@pytest.mark.parametrize(
    ("households", "drawn", "errors", "tolerance"),
    [(50_000, 80_000, 400, 0), (50_000, 8_000, 600, 1), (2_000, 6_000, 300, 0)],
)
def test_the_series_gives_the_plain_test(monkeypatch, households, drawn, errors, tolerance):
    census, by_series = crowd(36, households, tolerance=tolerance), []
    sample, evidence = draws(census, drawn, errors), SharedWeightTest.log_evidence

    def counted(*arguments):
        found, holds = evidence(*arguments)
        by_series.append(holds.sum())
        return found, holds

    monkeypatch.setattr(SharedWeightTest, "log_evidence", counted)
    claims = census.allocation.claims(tolerance).assertions()
    found = sample.log_evidence(claims)
    assert sum(by_series) > len(claims) / 10
    assert found.max() > 1
    assert found == pytest.approx(sample.log_evidence(dense(claims, census)), abs=1e-9, rel=1e-9)


def test_wrong_seats_under_a_shared_weight_are_seldom_confirmed(monkeypatch):
    monkeypatch.setattr(sequential, "_WORTH_A_SERIES", 0)
    census, rng, runs = crowd(36, 20_000), np.random.default_rng(1), 400
    claims = census.allocation.claims()
    weights = claims.assertions()
    spare = weights.margins(census.populations) / weights.largest_weight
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
    claims = census.allocation.claims(1)[::7].assertions()
    bound, found = sample.lower_bound(claims), sample.log_evidence(claims)
    assert (bound <= found).all()
    assert errors == 200 or (bound > 0).any()
    assert np.array_equal(sample.confirms(claims), census.within_limit(found))


@pytest.mark.parametrize("method", ["hamilton", "dhondt"])
@pytest.mark.parametrize("tolerance", [0, 1])
@pytest.mark.parametrize("at_once", [50, 100_000])
def test_ranges_are_those_of_a_plain_loop(monkeypatch, method, tolerance, at_once):
    monkeypatch.setattr("census_rla.core.seats.rule._AT_ONCE", at_once)
    census = crowd(8, 4_000, method=method, seats=40, tolerance=tolerance)
    sample, allocation = draws(census, 1_500, 40), census.allocation

    def confirmed(claims):
        return census.within_limit(sample.of_seats(claims))

    moved = np.zeros((2, census.size), dtype=int)
    for side, make in enumerate((allocation.rule.at_least, allocation.rule.at_most)):
        for k in range(allocation.rule.room_to_move(allocation)[side].max()):
            claims = make(allocation, k, True)
            moved[side, claims.subject[~confirmed(claims)]] = k + 1
    tested = allocation.claims(tolerance)
    lowest, highest, _ = ranges.seat_ranges(sample, tested, confirmed(tested))
    assert len(np.unique(moved)) > 1
    assert np.array_equal([allocation.seats - lowest, highest - allocation.seats], moved)


@pytest.mark.parametrize("scale", [1, 40])
def test_a_pool_in_the_one_shot_test_gives_the_plain_sum(scale):
    census, rng = crowd(36, 3_000), np.random.default_rng(scale)
    units, (fall, rise) = census.units, census.bounds
    chance = rng.uniform(0.01, 0.2, census.size)
    listed = OpenUnits(units.district, chance[units.district], units.count * 1.0, fall, rise)
    district, largest = rng.integers(census.size, size=200), rng.choice([-2.0, -1, 1, 2], 200)
    seen = Differences(district, chance[district], np.ones(200), largest, largest - (largest > 1))
    test = OneShotTest(census.size, listed, seen)
    claims = census.allocation.claims().assertions()
    plain, margins = dense(claims, census), claims.margins(census.populations)
    bets = test.best_bets(plain, margins)
    assert test.best_bets(claims, margins) == pytest.approx(bets, rel=1e-3)
    stakes = scale * bets[:, None] * FRACTIONS
    found, expected = (
        test.place(form, margins, stakes).log_e_values(seen) for form in (claims, plain)
    )
    assert np.abs(expected).max() > 1
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.slow
def test_hamilton_under_the_one_shot_test_takes_over_a_thousand_districts():
    census = tables([f"D{s}" for s in range(1_001)], [3] * 1_001)[0]
    found = run(census, census, method="hamilton", design="stratified", seats=3)
    assert len(found.districts) == 1_001


@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize("method", ["hamilton", "sainte-lague"])
def test_the_short_cuts_give_the_plain_test_over_rounds(monkeypatch, method, share):
    """The first round agrees, and the last holds errors that make some claims false."""
    monkeypatch.setattr(sequential, "_WORTH_A_SERIES", 0)
    census = crowd(36, 100, method=method)
    drawn = round(share * census.total)
    late = np.arange(drawn - 199, drawn + 1)
    errors = np.full(200, -2.0)
    sample = Draws(census, drawn, late, late % 2, errors, errors, (drawn // 2, drawn - 200))
    claims = census.allocation.claims().assertions()
    matrix = Assertions.from_matrix(claims.matrix(census.size))
    expected = sample.at(matrix, np.array([drawn]))[:, 0]
    assert sample.log_evidence(claims) == pytest.approx(expected, abs=1e-6, rel=1e-6)
    assert np.array_equal(sample.confirms(claims), census.within_limit(expected))
    false = matrix.margins(census.populations + 200 * (np.arange(36) < 2)) <= 0
    assert census.within_limit(sample.at(matrix, np.array([drawn - 200]))[:, 0])[false].any()
    assert share < 1 or not sample.confirms(claims)[false].any()
