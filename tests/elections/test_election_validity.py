"""Wrong outcomes are confirmed no more often than the risk limit, by all three tests."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from helpers import at_most

from census_rla.elections.ballot_test import BallotTest
from census_rla.elections.contest import Contest
from census_rla.elections.simulation import audit_once

NAMES = ("A", "B", "C", "D")
# A contest, and the parties from which and to which votes were really moved.
CASES = {
    "plurality": (Contest("plurality", NAMES, 1, "dhondt", Fraction(0), {}), 0, 1),
    "supermajority": (Contest("supermajority", NAMES, 1, "dhondt", Fraction(51, 100), {}), 0, 1),
    "threshold": (Contest("list", NAMES, 20, "dhondt", Fraction(8, 100), {}), 1, 3),
    "alliance": (Contest("list", NAMES, 9, "sainte-lague", Fraction(2, 100), {1: 2, 2: 1}), 1, 2),
}


def least_wrong(contest, reported, source, target, thinly):
    """Move votes one by one until the outcome first changes, or ties."""
    true, before = reported.copy(), contest.outcome(reported[:, :-1].sum(axis=0).tolist())
    spread = itertools.cycle(range(len(true)))
    while True:
        batch = next(spread) if thinly else int(np.flatnonzero(true[:, source])[0])
        if true[batch, source]:
            true[batch, [source, target]] += (-1, 1)
        after = contest.outcome(true[:, :-1].sum(axis=0).tolist())
        if after.seats != before.seats or after.tied:
            return true


@pytest.mark.parametrize("thinly", [True, False], ids=["thinly", "in a few batches"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("test", "delta"), [("batchcomp", 1e-10), ("batchcomp", 0), ("alpha-batch", 0), ("alpha", 0)]
)
@pytest.mark.one_in(7)
def test_wrong_outcomes(test, delta, case, thinly):
    rng, runs, alpha = np.random.default_rng(6), 300, 0.2
    reported = rng.multinomial(rng.integers(5, 60, 60), [0.56, 0.27, 0.11, 0.05, 0.01])
    contest, source, target = CASES[case]
    votes = reported[:, :-1].sum(axis=0).tolist()
    audit = BallotTest(
        test, list(contest.claims(votes, contest.outcome(votes))), reported, delta, alpha
    )
    true = least_wrong(contest, reported, source, target, thinly)
    assert at_most(
        sum((audit_once(audit, true, reported, rng).draws >= 0).all() for _ in range(runs)),
        runs,
        alpha,
    )
    assert (audit_once(audit, reported, reported, rng).draws >= 0).all()


@pytest.mark.parametrize("tolerance", [0, 1, 2])
@pytest.mark.one_in(5)
def test_the_claims_bound_every_party_even_in_alliances(tolerance):
    contest = Contest("list", NAMES, 12, "dhondt", Fraction(1, 50), {0: 3, 3: 0, 1: 2, 2: 1})
    votes = [43, 29, 17, 10]
    reported = contest.outcome(votes)
    claims, beyond, held = list(contest.claims(votes, reported, tolerance)), 0, 0
    for truth in itertools.product((1, 5, 10, 17, 29, 43, 80), repeat=4):
        holds = all(claim.holds(truth) for claim in claims)
        moved = max(abs(a - b) for a, b in zip(contest.outcome(truth).seats, reported.seats))
        assert not (holds and moved > tolerance)
        beyond, held = beyond + (moved > tolerance), held + holds
    assert beyond
    assert held
