"""ALPHA, ALPHA-batch and Batchcomp: the sequential test with each one's A, η and U."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import cycle, islice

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
_CELLS = 1_000_000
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
        self._kinds = reported.shape[1]
        width = max((len(claim.terms) for claim in claims), default=1)
        terms = [list(islice(cycle(claim.terms.items()), width)) for claim in claims]
        own = np.array(terms, dtype=float).reshape(len(claims), width, 2)
        self._parties = own[:, :, 0].astype(np.int64)
        self._terms = own[:, :, 1]
        self._rest = np.array([float(claim.rest) for claim in claims])
        sizes = reported.sum(axis=1)
        self.total = int(sizes.sum())
        totals = reported.sum(axis=0) * 1.0
        self._certain, self._hopeless = np.zeros((2, len(claims)), dtype=bool)
        self._mean, self._best, self._highest = np.zeros((3, len(claims)))
        for rows in self._blocks(np.arange(len(claims)), len(sizes)):
            weights = self._weights(rows)
            a = assorter(weights)
            self._certain[rows] = weights.min(axis=1) == 0
            # A reported tie is never confirmed short of a full recount.
            self._hopeless[rows] = Assertions.from_matrix(weights).least_margins(totals) <= 0
            self._mean[rows] = a @ totals / self.total
            self._best[rows] = batch_means(a, reported[sizes > 0], sizes[sizes > 0]).max(axis=1)
            self._highest[rows] = a.max(axis=1)

    def _blocks(self, rows: Ints, draws: int) -> Iterator[Ints]:
        """Take claims a few at a time: with hundreds of parties, all would not fit in memory."""
        step = max(_CELLS // max(draws, self._kinds), 1)
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def _weights(self, rows: Ints) -> Floats:
        """Return w by claim and kind of ballot, the invalid last."""
        weights = np.zeros((len(rows), self._kinds))
        weights[:, :-1] = self._rest[rows, None]
        np.put_along_axis(weights, self._parties[rows], self._terms[rows], axis=1)
        return weights

    def _values(self, rows: Ints, counted: Ints, reported: Ints) -> Floats:
        """Return A by claim and draw. Only extra ballots can take it below 0."""
        a = assorter(self._weights(rows))
        sizes = reported.sum(axis=1)
        if self.name != "batchcomp":
            return batch_means(a, counted, sizes)
        difference = batch_means(a, counted - reported, sizes)
        return batchcomp(difference, self._mean[rows, None] - 0.5, self._best[rows, None])

    def overrun(self, counted: Ints, reported: Ints) -> Bools:
        """Mark the claims that extra ballots put beyond the test: only a recount settles those.

        A batch that was reported as empty has no room for any ballot against a claim.
        """
        empty = reported.sum(axis=1) == 0
        lowest = np.zeros(len(self._mean))
        for rows in self._blocks(np.arange(len(lowest)), len(counted)):
            values = self._values(rows, counted[~empty], reported[~empty])
            in_empty = assorter(self._weights(rows)) @ counted[empty].T
            lowest[rows] = np.column_stack([values, in_empty]).min(axis=1, initial=0)
        return np.asarray(lowest < -_ROUNDING)

    def run(self, chunks: Iterable[Chunk], *, stop: bool = True) -> Progress:
        """Test the draws in order. With ``stop``, a claim is dropped once it is confirmed."""
        if self.name == "batchcomp":
            eta = batchcomp(0.0, self._mean - 0.5, self._best)
            U = batchcomp(self._delta, self._mean - 0.5, self._best)
            test = RunningTest(self.total, eta, U, adaptive=False, all_in=self._delta == 0)
        else:
            test = RunningTest(self.total, self._mean, self._highest, adaptive=True)
        evidence = np.where(self._certain, np.inf, 0.0)
        draws = np.where(self._certain, 0, -1)
        ballots, drawn, seen = draws.copy(), 0, 0
        open_ = np.flatnonzero(~self._certain & ~self._hopeless)
        for counted, reported in chunks:
            if not len(open_):
                break
            sizes = reported.sum(axis=1)
            for rows in self._blocks(open_, len(sizes)):
                values = np.maximum(self._values(rows, counted, reported), 0)
                best = test.feed(rows, values, sizes * 1.0)
                evidence[rows] = best[:, -1]
                fresh = (risk_from(best[:, -1]) <= self.risk_limit) & (draws[rows] < 0)
                first = (risk_from(best[fresh]) <= self.risk_limit).argmax(axis=1)
                draws[rows[fresh]] = drawn + first + 1
                ballots[rows[fresh]] = seen + np.cumsum(sizes)[first]
            drawn += len(sizes)
            seen += int(sizes.sum())
            open_ = open_[draws[open_] < 0] if stop else open_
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
