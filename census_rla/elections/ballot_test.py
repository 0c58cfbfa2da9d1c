"""ALPHA, ALPHA-batch and Batchcomp: the sequential test with each one's A, η and U."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints, risk_from
from census_rla.core.assertions import Assertions
from census_rla.core.risk.ballots import assorter, batch_means, batchcomp
from census_rla.core.risk.fast.running import RunningTest
from census_rla.elections.contest import Claim

# Draws as counted by hand, and as reported: a row each, with a column per party and the invalid.
# A ballot that a count lacks has assorter 0, the worst. Extra ballots are taken off the invalid
# ones, so that each adds a − ½.
Chunk = tuple[Ints, Ints]
_CHUNK = 512
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Progress:
    """By claim: the risk, and the draws and ballots at which it was confirmed (−1 if never)."""

    risks: Floats
    draws: Ints
    ballots: Ints


class BallotTest:
    """One of the three tests, set up for an election's reported batches and claims.

    ALPHA bets on a ballot's assorter, ALPHA-batch on its mean over a batch, and Batchcomp on the
    gap between that mean and the reported one. A ``delta`` of 0 gives Batchcomp's simplified form.
    """

    def __init__(
        self, name: str, claims: list[Claim], reported: Ints, delta: float, risk_limit: float
    ) -> None:
        self.name = name
        self.risk_limit = risk_limit
        self._delta = delta
        weights = np.array([[*map(float, claim.weights), 0.0] for claim in claims])
        weights = weights.reshape(-1, reported.shape[1])
        self._assorters = assorter(weights)
        self._certain = weights.min(axis=1) == 0
        sizes = reported.sum(axis=1)
        self.total = int(sizes.sum())
        totals = reported.sum(axis=0) * 1.0
        self._mean = self._assorters @ totals / self.total
        # A reported tie is never confirmed short of a full recount.
        self._hopeless = Assertions.from_matrix(weights).least_margins(totals) <= 0
        self._best = batch_means(self._assorters, reported[sizes > 0], sizes[sizes > 0]).max(axis=1)

    def _values(self, rows: Ints | slice, counted: Ints, reported: Ints) -> Floats:
        """Return A by claim and draw. Only extra ballots can take it below 0."""
        sizes = reported.sum(axis=1)
        if self.name != "batchcomp":
            return batch_means(self._assorters[rows], counted, sizes)
        difference = batch_means(self._assorters[rows], counted - reported, sizes)
        return batchcomp(difference, self._mean[rows, None] - 0.5, self._best[rows, None])

    def overrun(self, counted: Ints, reported: Ints) -> Bools:
        """Mark the claims that extra ballots put beyond the test: only a recount settles those.

        A batch that was reported as empty has no room for any ballot against a claim.
        """
        empty = reported.sum(axis=1) == 0
        values = self._values(slice(None), counted[~empty], reported[~empty])
        lowest = np.column_stack([values, self._assorters @ counted[empty].T]).min(
            axis=1, initial=0
        )
        return np.asarray(lowest < -_ROUNDING)

    def run(self, chunks: Iterable[Chunk], *, stop: bool = True) -> Progress:
        """Test the draws in order. With ``stop``, a claim is dropped once it is confirmed."""
        if self.name == "batchcomp":
            eta = batchcomp(0.0, self._mean - 0.5, self._best)
            U = batchcomp(self._delta, self._mean - 0.5, self._best)
            test = RunningTest(self.total, eta, U, adaptive=False, all_in=self._delta == 0)
        else:
            test = RunningTest(self.total, self._mean, self._assorters.max(axis=1), adaptive=True)
        evidence = np.where(self._certain, np.inf, 0.0)
        draws = np.where(self._certain, 0, -1)
        ballots, drawn, seen = draws.copy(), 0, 0
        rows = np.flatnonzero(~self._certain & ~self._hopeless)
        for counted, reported in chunks:
            if not len(rows):
                break
            sizes = reported.sum(axis=1)
            values = np.maximum(self._values(rows, counted, reported), 0)
            best = test.feed(rows, values, sizes * 1.0)
            evidence[rows] = best[:, -1]
            fresh = (risk_from(best[:, -1]) <= self.risk_limit) & (draws[rows] < 0)
            first = (risk_from(best[fresh]) <= self.risk_limit).argmax(axis=1)
            draws[rows[fresh]], ballots[rows[fresh]] = (
                drawn + first + 1,
                seen + np.cumsum(sizes)[first],
            )
            drawn, seen = drawn + len(sizes), seen + int(sizes.sum())
            rows = rows[draws[rows] < 0] if stop else rows
        return Progress(risk_from(evidence), draws, ballots)


def in_chunks(counted: Ints, reported: Ints) -> Iterator[Chunk]:
    """Cut draws into pieces that stay in the processor's cache."""
    for start in range(0, len(counted), _CHUNK):
        yield counted[start : start + _CHUNK], reported[start : start + _CHUNK]


def random_ballots(rng: np.random.Generator, totals: Ints) -> Iterator[Chunk]:
    """Yield ballots one by one in random order, without ever holding them all."""
    left, kinds, size = totals.copy(), np.eye(len(totals), dtype=np.int64), 256
    while left.any():
        taken = rng.multivariate_hypergeometric(left, min(size, int(left.sum())))
        left -= taken
        size = min(2 * size, 8192)
        ballots = kinds[rng.permutation(np.repeat(np.arange(len(left)), taken))]
        yield ballots, ballots
