"""On drawn small worlds, each rule's claims are held to the statute that it stands for."""

import itertools
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from plain_laws import seats_by

from census_rla.core.seats import rule_for
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import EVERYONE, SeatClaims

KINDS = ["divisor", "once", "repeated", "swiss", "fixed quota", "pooled quota", "bands"]


def draw_world(kind, rng):
    """Return a law and a census, with districts large and small, some of them near a minimum."""
    size = rng.randint(1 if kind in ("fixed quota", "bands") else 3, 6)
    people = [rng.choice([rng.randint(15, 70), rng.randint(60, 400)]) for _ in range(size)]
    least = rng.choice([0, 1, 1, 2]) or int(kind in ("once", "repeated", "swiss"))
    law = SeatLaw(
        "hamilton",
        min_seats=least,
        base_seats=rng.choice([0, 0, 1]),
        minimums={0: rng.randint(0, 3)} if rng.random() < 0.4 else {},
        fixed_seats={size - 1: 2} if size > 3 and rng.random() < 0.3 else {},
    )
    bounds = {
        "max_seats": rng.choice([None, 7, 9]),
        "maximums": {0: 5} if rng.random() < 0.3 else {},
    }
    house = 4 * size + 1 + rng.randint(0, 4)
    rounding = rng.choice(["nearest", "up", "down"])
    pool = frozenset(rng.sample(range(size), min(2, size))) if rng.random() < 0.6 else None
    own = {
        "divisor": {
            "method": rng.choice(["dhondt", "sainte-lague", "huntington-hill"]),
            "seats": house,
            **bounds,
        },
        "fixed quota": {
            "method": "quota",
            "quota": rng.randint(20, 60),
            "rounding": rounding,
            **bounds,
        },
        "pooled quota": {
            "method": "quota",
            "quota_seats": 9,
            "in_quota": pool,
            "rounding": rounding,
            **bounds,
        },
        "bands": {"method": "bands", "bands": "0:1,40:2,65:4,150:8,300:11", **bounds},
    }
    return replace(law, **own.get(kind, {"seats": house, "minimum_rule": kind})), people


def holding(claims, truths, *, allowance=True):
    weights = claims.assertions()
    weights = weights if allowance else replace(weights, constant=0 * weights.constant)
    return np.array([weights.least_margins(np.array(truth, dtype=float)) > 0 for truth in truths])


def exceptions(kind, worlds, *, lines=True, allowance=True):
    """Count the worlds that belie a claim, and those that put each kind of claim to the test."""
    rng = random.Random(kind)
    found = Counter()
    while found["worlds"] < worlds:
        law, census = draw_world(kind, rng)
        seats = seats_by(law, census)
        if seats is None:
            continue
        allocation = rule_for(law).allocate(census)
        rule = allocation.rule
        assert (allocation.seats, allocation.tied) == (seats, [])
        spreads = [rng.choice([2, 6, 20, 90]) for _ in range(25)]
        truths = [[max(p + rng.randint(-far, far), 1) for p in census] for far in spreads]
        true_seats = [seats_by(law, truth) for truth in truths]
        found["worlds"] += len(truths)
        for tolerance in (0, 1, 2):
            claims = allocation.claims(tolerance)
            claims = claims if lines else claims[claims.subject != EVERYONE]
            rows, districts = claims.covered(tolerance)
            for holds, true in zip(holding(claims, truths, allowance=allowance), true_seats):
                if true is None:
                    found["exceptions"] += tolerance == 0 and holds.all()
                    continue
                moved = np.flatnonzero(np.abs(np.subtract(true, seats)) > tolerance)
                found["moved"] += len(moved) > 0
                found["confirmable"] += holds.all()
                found["exceptions"] += not set(moved) <= set(districts[~holds[rows]])
        necessary = rule.necessary_claims(allocation)
        if necessary is not None:
            fails = ~holding(necessary, truths).all(axis=1)
            found["exceptions"] += sum(true == seats for true, no in zip(true_seats, fails) if no)
        room = rule.room_to_move(allocation)
        for true in filter(None, true_seats):
            move = np.subtract(true, seats)
            found["exceptions"] += ((move < -room.lose) | (move > room.gain)).any()
    return found


@pytest.mark.parametrize("worlds", [2_000, pytest.param(40_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.one_in(2)
def test_claims_imply_the_seats_of_each_law(kind, worlds):
    found = exceptions(kind, worlds)
    assert found["exceptions"] == 0
    assert min(found["moved"], found["confirmable"]) > worlds / 4


def test_the_check_finds_the_two_unsound_sets_of_claims():
    assert exceptions("repeated", 2_000, lines=False)["exceptions"] > 0
    assert exceptions("swiss", 2_000, allowance=False)["exceptions"] > 0


@pytest.mark.parametrize("house", [51, 31, 87])
@pytest.mark.parametrize("least", range(1, 8))
@pytest.mark.one_in(12)
def test_the_swiss_claims_around_every_line(least, house):
    """A is on its line and B near its last seat's, and both move by a few people at a time."""
    law = SeatLaw("hamilton", seats=house, min_seats=least, minimum_rule="swiss")
    tried = Counter()
    for quota, above in [(1_000, -3), (1_000, 2 * least)]:
        small = [least * quota + above, round((least + 0.7) * quota)]
        census = [*small, house * quota - sum(small)]
        seats = seats_by(law, census)
        if seats is None:
            continue
        near = range(-least - 2, least + 3)
        half = round((least + 0.5) * quota)
        truths = [
            [least * quota + a, half + b, house * quota - least * quota - a - half - b + c]
            for a, b, c in itertools.product(near, range(-4, 5), [-house, -3, 0, 2, 5])
        ]
        claims = rule_for(law).allocate(census).claims()
        for holds, truth in zip(holding(claims, truths).all(axis=1), truths):
            tried[bool(holds), seats_by(law, truth) == seats] += 1
    assert tried[True, False] == 0
    assert min(tried[False, False], tried[True, True]) > 20


@pytest.mark.parametrize("kind", KINDS)
def test_the_claims_of_a_range_cover_every_move(kind):
    rng = random.Random(kind)
    moves = 0
    for _ in range(60):
        law, census = draw_world(kind, rng)
        truth = [max(p + rng.randint(-120, 120), 1) for p in census]
        seats, true = (seats_by(law, people) for people in (census, truth))
        allocation = rule_for(law).allocate(census)
        rule = allocation.rule
        if not (seats and true and holding(rule.common_claims(allocation), [truth]).all()):
            continue
        for sign in (-1, 1):
            moved = np.zeros(len(census), dtype=np.int64)
            for claims, if_open in rule.range_claims(allocation, 99, moved, gains=sign > 0):
                false = ~holding(claims, [truth])[0]
                np.maximum.at(moved, claims.subject[false], if_open[false])
            move = (sign * np.subtract(true, seats)).clip(0)
            assert (moved == move).all() if law.seats is None else (moved >= move).all()
            moves += move.sum()
    assert moves > 10


@pytest.mark.parametrize("kind", KINDS)
def test_the_people_to_gain_or_lose_a_seat_are_the_fewest(kind):
    rng = random.Random(kind)
    checked = 0
    for _ in range(25):
        law, census = draw_world(kind, rng)
        seats = seats_by(law, census)
        allocation = rule_for(law).allocate(census)
        rule = allocation.rule
        ends = {1: rule.to_gain(allocation), -1: rule.to_lose(allocation, [p - 1 for p in census])}
        for sign, s in ((sign, s) for sign in ends for s in range(len(census)) if seats):
            distance = ends[sign][s]

            def move(count, sign=sign, s=s, law=law, census=census, seats=seats):
                after = seats_by(law, [p + sign * count * (t == s) for t, p in enumerate(census)])
                return after and sign * (after[s] - seats[s])

            if distance is None:
                assert not move(10**6 if sign > 0 else census[s] - 1)
            else:
                assert move(distance.people) != 0
                assert not move(distance.people - 1)
                checked += 1
    assert checked > 50


@pytest.mark.parametrize(
    ("law", "people", "seats"),
    [
        (SeatLaw("quota", quota=10), [25, 31], [3, 3]),
        (SeatLaw("quota", quota=10, rounding="up"), [20, 31], [2, 4]),
        (SeatLaw("quota", quota_seats=6, rounding="down"), [20, 17, 23], [2, 1, 2]),
        (SeatLaw("bands", bands="0:1,10:3"), [9.5, 4], [3, 1]),
    ],
)
def test_a_boundary_is_a_tie(law, people, seats):
    allocation = rule_for(law).allocate(people)
    claims = allocation.claims()
    assert (allocation.seats, allocation.tied) == (seats, [0])
    assert claims.tied().tolist() == (~holding(claims, [people])[0]).tolist()
    assert claims.tied().sum() == 1


def test_a_district_that_is_the_whole_pool_needs_no_claim():
    law = SeatLaw("quota", quota_seats=16, rounding="down", in_quota=frozenset([0]))
    allocation = rule_for(law).allocate([955, 420])
    assert (allocation.seats, allocation.tied) == ([16, 7], [])
    assert set(SeatClaims.join([allocation.claims(), allocation.claims(1)]).subject) == {1}
