"""Simulated election audits."""

from dataclasses import dataclass

import numpy as np

from census_rla.base.progress import announce
from census_rla.core.arrays import Bools, Ints
from census_rla.elections.ballot_test import BallotTest, Progress, in_chunks, random_ballots
from census_rla.elections.election import Election

_MISREAD_AS_INVALID = 0.1


def misread(rng: np.random.Generator, reported: Ints, rate: float) -> Ints:
    """Return true tallies under the paper's model.

    Each ballot differs from its report with chance ``rate``. It is then invalid one time in ten,
    and otherwise for a party picked uniformly.
    """
    if not rate:
        return reported
    parties = reported.shape[1] - 1
    wrong = rng.binomial(reported, rate)
    chances = [*[(1 - _MISREAD_AS_INVALID) / parties] * parties, _MISREAD_AS_INVALID]
    return np.asarray(reported - wrong + rng.multinomial(wrong.sum(axis=1), chances))


def audit_once(test: BallotTest, true: Ints, reported: Ints, rng: np.random.Generator) -> Progress:
    """Audit in a random order: ballots uniformly, or batches in proportion to their size."""
    if test.name == "alpha":
        return test.run(random_ballots(rng, true.sum(axis=0)))
    sizes = reported.sum(axis=1)
    filled = np.flatnonzero(sizes)
    order = filled[np.argsort(rng.exponential(size=len(filled)) / sizes[filled])]
    return test.run(in_chunks(true[order], reported[order]))


@dataclass(frozen=True)
class Runs:
    """By test, run and claim: the ballots examined, and whether the claim was confirmed."""

    ballots: Ints
    confirmed: Bools
    wrong: Bools


def simulate_audits(
    election: Election, tests: list[BallotTest], runs: int, rate: float, rng: np.random.Generator
) -> Runs:
    """Run every test on the same truths. A claim that is never confirmed costs a full recount."""
    reported = election.tallies.reported.counts
    ballots = np.zeros((len(tests), runs, len(election.claims)), dtype=np.int64)
    confirmed, wrong = np.zeros(ballots.shape, dtype=bool), np.zeros(runs, dtype=bool)
    holds: list[bool] = []
    for run in range(runs):
        announce(f"Simulating audit {run + 1:,} of {runs:,}", run / runs)
        true = misread(rng, reported, rate)
        if rate or not run:
            votes = true[:, :-1].sum(axis=0).tolist()
            holds = [claim.holds(votes) for claim in election.claims]
        wrong[run] = not all(holds)
        order_seed = rng.integers(2**63)
        for number, test in enumerate(tests):
            found = audit_once(test, true, reported, np.random.default_rng(order_seed)).ballots
            early = (found >= 0) & (found < test.total)
            ballots[number, run] = np.where(early, found, test.total)
            confirmed[number, run] = early | np.array(holds, dtype=bool)
    return Runs(ballots, confirmed, wrong)
