"""The risk holds over rounds that are aimed by earlier counts."""

import itertools

import numpy as np
import pytest
from helpers import at_most
from samples import Areas, Households, law

from census_rla.census.audit.audited import Audited
from census_rla.census.audit.further import further_round


def risk(world, *rounds):
    claims = world.census.allocation.claims().assertions()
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
@pytest.mark.one_in(5)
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
        audited = Audited(world.audit.design, world.observe(rounds))
        if audited.confirmed:
            return len(rounds)
        advice = further_round(audited).sizes
        sizes = [min(advice.get(name, 6), 15) for name in world.census.strata]
    return 0


@pytest.mark.slow
def test_an_auditor_who_goes_on_until_it_confirms():
    district, rng = np.repeat([0, 1], 60), np.random.default_rng(0)
    census = np.repeat([30, 22], 60)
    tied = np.where(np.arange(120) < 16, 0, census)
    assert tied[:60].sum() == tied[60:].sum()
    wrong, right = (Areas(district, census, truth, "srs") for truth in (tied, census))
    assert at_most(sum(persist(wrong, district, rng) > 0 for _ in range(40)), 40, 0.05)
    assert persist(right, district, rng) > 1
