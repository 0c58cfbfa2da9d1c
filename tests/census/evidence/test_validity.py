"""Wrong seats are confirmed no more often than the risk limit, under the simple design.

A household is (district, census count, true count); None marks one that is not on that list.
"""

import itertools

import numpy as np
import polars as pl
import pytest
from helpers import at_most, model, plain_seats

from census_rla.census.audit.ranges import seat_ranges
from census_rla.census.evidence.sequential import Draws, discrepancies, order_draws, own_seed
from census_rla.core.arrays import risk_from

RULES = [
    {"method": "dhondt"},
    {"method": "huntington-hill"},
    {"method": "hamilton", "base_seats": 1},
    {"method": "sainte-lague", "min_seats": 1, "base_seats": 1},
]


def true_seats(homes, seats, rule):
    people = [
        sum(t or 0 for d, _, t in homes if d == s) for s in range(max(h[0] for h in homes) + 1)
    ]
    return plain_seats(people, seats, **rule)


def build(homes, gmax, seats, rule):
    rows = [(d, g or 0, g is not None, t is not None, "all") for d, g, t in homes]
    return model(rows, gmax=gmax, seats=seats, **rule)[0]


def least_wrong(homes, hiding, gmax, seats, rule):
    """Add errors of one kind until the true seats first differ, or tie."""
    homes, before = list(homes), true_seats(homes, seats, rule)
    assert before is not None
    turn = itertools.cycle(i for i, home in enumerate(homes) if home[0] < 2)
    while true_seats(homes, seats, rule) == before:
        if hiding == "missed":
            homes.append(
                (1, None, 1) if homes[-1][1:] != (None, 1) and len(homes) % 2 else (1, None, gmax)
            )
            continue
        if hiding == "thin":
            i = next(turn)
            homes[i] = (
                *homes[i][:2],
                int(np.clip(homes[i][2] + (1 if homes[i][0] else -1), 0, gmax)),
            )
        elif hiding == "extreme":
            i = next(
                i
                for i, (d, _, t) in enumerate(homes)
                if (d == 1 and t < gmax) or (d == 0 and t and i > 2)
            )
            homes[i] = (*homes[i][:2], homes[i][2] + (1 if homes[i][0] else -1))
        else:
            i = next(i for i, (d, _, t) in enumerate(homes) if d == 0 and t is not None)
            homes[i] = (*homes[i][:2], None)
    return homes


def exact_risks(homes, gmax, seats, rule):
    """Return the overall risk after 1 … N − 1 draws, for every order of the households."""
    census = build(homes, gmax, seats, rule)
    claims = census.allocation.claims().assertions()
    kinds = [(d, (g or 0) - (t or 0)) if (g or 0) != (t or 0) else (0, 0) for d, g, t in homes]
    risks = []
    for order in set(itertools.permutations(kinds)):
        district, change = np.array(order).T
        rows = np.flatnonzero(change)
        draws = Draws(
            census, len(homes), rows + 1, district[rows], change[rows] * 1.0, change[rows] * 1.0
        )
        risks.append(risk_from(draws.at(claims, np.arange(1, len(homes) + 1)).min(axis=0)))
    return np.array(risks)


@pytest.mark.parametrize("hiding", ["extreme", "thin", "outside", "missed"])
@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["method"])
@pytest.mark.one_in(3)
def test_by_exact_enumeration(rule, hiding):
    right = [(0, 3, 3)] * 4 + [(1, 1, 1), (1, 2, 2), (1, 2, 2)]
    seats = 4 + 2 * rule.get("base_seats", 0)
    assert exact_risks(right, 3, seats, rule)[0, -1] == 0
    risks = exact_risks(least_wrong(right, hiding, 3, seats, rule), 3, seats, rule)
    assert (risks[:, -1] > 0).all()
    for column in risks.T:
        for alpha in np.unique(column):
            assert (column <= alpha).mean() <= alpha + 1e-9


def test_the_bound_is_reached_by_an_exact_tie():
    """With the whole error in extreme households, the test has no slack to hide a fault in."""
    homes = [(0, 2, 2)] * 3 + [(0, 2, 0)] * 2 + [(1, 2, 2)] * 3
    assert true_seats(homes, 1, {"method": "dhondt"}) is None
    risks = exact_risks(homes, 2, 1, {"method": "dhondt"})[:, 3]
    assert (risks <= risks.min()).mean() == pytest.approx(risks.min(), rel=1e-6)


def survey(homes, census, size, rng):
    """Draw a PES, and put it through the sampler as a report would."""
    frame = [i for i, home in enumerate(homes) if home[2] is not None]
    rows = [
        (str(i), homes[i][0], homes[i][1] or 0, homes[i][2], 1)
        for i in rng.choice(frame, size, replace=False)
    ]
    pes = pl.DataFrame(rows, schema=["unit", "district", "census", "pes", "round"], orient="row")
    figures = dict.fromkeys(["seen", "low", "high", "refuting_low", "refuting_high"], "pes")
    ledger = pes.with_columns(state=0, **figures)
    return discrepancies(census, order_draws(census, ledger, own_seed(pes)))


def larger():
    rng = np.random.default_rng(5)
    sizes = rng.integers(1, 5, 700).tolist()
    return [(d, g, g) for d, g in zip([1] * 200 + [0] * 330 + [2] * 170, sizes)]


@pytest.mark.parametrize("hiding", ["extreme", "thin", "outside", "missed"])
@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule["method"])
@pytest.mark.one_in(11)
def test_by_simulation(rule, hiding):
    rng, runs = np.random.default_rng(11), 300
    homes = least_wrong(larger(), hiding, 5, 11, rule)
    census = build(homes, 5, 11, rule)
    claims = census.allocation.claims()
    risks = np.array(
        [risk_from(survey(homes, census, 200, rng).of_seats(claims)).max() for _ in range(runs)]
    )
    for alpha in (0.05, 0.2, 0.5):
        assert at_most((risks <= alpha).sum(), runs, alpha)
    right = build(larger(), 5, 11, rule)
    assert (
        risk_from(survey(larger(), right, 600, rng).of_seats(right.allocation.claims())).max()
        < 0.05
    )


@pytest.mark.parametrize("moved", [1, 2])
@pytest.mark.parametrize("rule", [{"method": "dhondt"}, {"method": "hamilton"}], ids=str)
@pytest.mark.one_in(3)
def test_each_seat_range_covers_the_truth(rule, moved):
    rng, runs, homes = np.random.default_rng(3), 200, larger()
    census = model([home[:2] for home in homes], gmax=5, seats=40, risk_limit=0.2, **rule)[0]
    for i in itertools.count():
        truth = true_seats(homes, 40, rule)
        if truth and truth[1] - census.allocation.seats[1] >= moved:
            break
        homes[i] = (1, homes[i][1], 5)
    claims, missed, widths = census.allocation.claims(), np.zeros(3), []
    for _ in range(runs):
        draws = survey(homes, census, 150, rng)
        low, high, _ = seat_ranges(draws, claims, risk_from(draws.of_seats(claims)) <= 0.2)
        missed += (truth < low) | (truth > high)
        widths.append(high - low)
    assert all(at_most(count, runs, 0.2) for count in missed)
    assert np.mean(widths) < 6
