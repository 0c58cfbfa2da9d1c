"""The comparison test against the paper's own algorithm, draw by draw."""

import numpy as np
import pytest
from helpers import DIVISORS, model
from paper import paper_risk

from census_rla.census.evidence.sequential import Draws
from census_rla.core.arrays import risk_from
from census_rla.core.risk.fast.runs import log_evidence


def risks_of(census, draws):
    district, counted, found = np.array(draws).T
    rows = np.flatnonzero(counted != found)
    change = (counted - found)[rows] * 1.0
    claims = census.allocation.claims()
    evidence = Draws(census, len(draws), rows + 1, district[rows], change, change)
    return claims, risk_from(evidence.of_seats(claims))


def test_worked_example():
    census, _ = model([(0, 3)] * 60 + [(1, 2)] * 40, gmax=4, seats=5, method="dhondt")
    draws = [(0, 3, 3)] * 20
    draws[4], draws[11] = (0, 3, 2), (1, 2, 3)
    claims, risks = risks_of(census, draws)
    assert census.allocation.seats == [4, 1]
    assert claims.margins(census.populations).tolist() == [5, 44]
    assert risks == pytest.approx([0.8591401, 0.0543136], abs=5e-8)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.one_in(2)
def test_agrees_with_the_papers_loop(seed):
    rng = np.random.default_rng(seed)
    method, states = list(DIVISORS)[seed % 7], 10 if seed % 8 == 5 else 3
    n = int(rng.integers(200, 1500 if states == 3 else 400))
    homes = list(zip(rng.integers(0, states, n).tolist(), rng.integers(0, 6, n).tolist()))
    constants = rng.integers(0, 20, states).tolist()
    census, _ = model(homes, constants, gmax=7, seats=4 * states + 1, method=method)
    draws = []
    for h in rng.permutation(n)[: int(n * rng.uniform(0.05, 0.97))]:
        wrong = rng.random() < (0.01, 0.1, 0.5)[seed % 3]
        draws.append((*homes[h], int(rng.integers(0, 8)) if wrong else homes[h][1]))
    claims, risks = risks_of(census, draws)
    bounds = [census.by_district(census.units, bound) for bound in census.bounds]
    for row, risk in enumerate(risks):
        a, b = int(claims.donor[row]), int(claims.recipient[row])
        d1, d2 = (DIVISORS[method](int(s[row])) for s in (claims.donor_seat, claims.recipient_seat))
        margin = census.populations[a] / d1 - census.populations[b] / d2
        expected = paper_risk(homes, draws, a, b, d1, d2, 7, constants)
        if margin > bounds[0][a] / d1 + bounds[1][b] / d2:
            expected = 0.0
        assert risk == pytest.approx(1.0 if margin < 1e-9 else expected, rel=1e-6, abs=1e-250)


def test_errors_that_use_up_the_margin_and_then_give_it_back():
    homes = [(0, 3)] * 6000 + [(1, 2)] * 4490
    census, _ = model(homes, gmax=6, seats=5, method="dhondt")
    draws = [(0, 3, 3)] * 9000
    for i in (10, 300, 700, 2000):
        draws[i] = (1, 2, 5)
    for i in range(4000, 9000, 150):
        draws[i] = (1, 2, 0)
    claims, risks = risks_of(census, draws)
    # Those errors spend 6 of a margin of 10, and the next four spend 8 more.
    assert claims.margins(census.populations)[0] == 10
    for extra in (2500, 2600, 2700, 3500):
        draws[extra] = (1, 2, 6)
    _, worse = risks_of(census, draws)
    expected = paper_risk(homes, draws, 0, 1, 4, 2, 6, [0, 0])
    assert risks[0] < worse[0] == pytest.approx(expected, rel=1e-6)


def test_a_margin_of_one_in_a_hundred_million():
    total, margin, drawn = 126_505_132, 1.7, 1_265_051
    found = log_evidence(
        total, np.array([margin]), np.zeros(0, int), np.zeros((1, 0)), np.array([drawn]), 1e-10
    )
    gap = margin / (total - np.arange(drawn, dtype=np.longdouble))
    expected = np.log1p(gap / (1 - gap) * gap / (gap + 1e-10)).sum()
    assert found[0, 0] == pytest.approx(float(expected), rel=1e-9)


def test_an_exact_tie_never_gets_risk_zero():
    # Σe + (N − i)Z equals M exactly here, though tenths do not add up exactly in floating point.
    for errors in range(1, 60):
        margin = np.array([100 - errors + errors / 10])
        found = log_evidence(
            100,
            margin,
            np.arange(1, errors + 1),
            np.full((1, errors), 0.1),
            np.array([errors]),
            1e-10,
        )
        assert np.isfinite(found).all()
        surer = log_evidence(
            100,
            margin + 0.01,
            np.arange(1, errors + 1),
            np.full((1, errors), 0.1),
            np.array([errors]),
            1e-10,
        )
        assert np.isinf(surer).all()
