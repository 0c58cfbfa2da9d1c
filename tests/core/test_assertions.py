"""By brute force over all small true populations: the claims mean what they say."""

import itertools

import numpy as np
import pytest
from helpers import DIVISORS, plain_seats

from census_rla.core.seats import rule_for
from census_rla.core.seats.law import SeatLaw

TRUTHS = [t for t in itertools.product((0, 3, 7, 12, 14, 21, 30, 47, 90), repeat=3) if any(t)]
RULES = [(method, 0, 0) for method in (*DIVISORS, "hamilton")]
RULES += [("dhondt", 2, 0), ("sainte-lague", 1, 1), ("hamilton", 0, 1)]


def holding(claims, truth):
    counts = np.array(truth, dtype=float)
    return claims.assertions().least_margins(counts, counts) > 0


@pytest.mark.parametrize(("method", "least", "base"), RULES)
@pytest.mark.one_in(2)
def test_exact_claims_hold_just_when_the_seats_are_right(method, least, base):
    allocation = rule_for(SeatLaw(method, 10, least, base)).allocate([47, 31, 13])
    claims, right = allocation.claims(), 0
    for truth in TRUTHS:
        same = plain_seats(truth, 10, method, least, base) == allocation.seats
        assert holding(claims, truth).all() == same
        right += same
    assert 0 < right < len(TRUTHS)


@pytest.mark.parametrize(("method", "least", "base"), RULES)
@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.one_in(9)
def test_within_k_claims_bound_each_district(method, least, base, k):
    allocation = rule_for(SeatLaw(method, 14, least, base)).allocate([47, 31, 13])
    sides = {
        -1: allocation.rule.at_least(allocation, k, True),
        1: allocation.rule.at_most(allocation, k, True),
    }
    beyond = 0
    for truth in TRUTHS:
        seats = allocation.rule.allocate(truth).seats
        for sign, claims in sides.items():
            holds = holding(claims, truth)
            for s in range(3):
                if sign * (seats[s] - allocation.seats[s]) > k:
                    beyond += 1
                    assert not holds[claims.subject == s].all()
    assert beyond


def test_fixed_seats_take_no_part():
    allocation = rule_for(SeatLaw("hamilton", 9, fixed_seats={1: 2})).allocate([50, 1000, 20])
    claims = allocation.claims().assertions()
    assert allocation.seats == [5, 2, 2]
    assert len(claims) == 2
    assert not claims.matrix(3)[:, 1].any()
