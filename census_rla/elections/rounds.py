"""A real audit: the order of the draws, the hand counts so far, and what is still needed."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.core.arrays import Ints
from census_rla.core.draws import ballot_order, batch_order, generator
from census_rla.core.errors import InputError, listing, plural
from census_rla.elections.testing import BallotTest, Progress, in_chunks, random_ballots
from census_rla.tables.ballots import Batches

_GUESSES = 5


@dataclass(frozen=True)
class Counted:
    """The hand counts up to the first gap in the order, beside what was reported of them.

    ``gap`` is the first draw without a count, if later ones have counts.
    """

    counts: Ints
    reported: Ints
    gap: str | None = None
    waiting: frozenset[str] = frozenset()


class Order:
    """The draws that a seed gives: batches, or under ALPHA single ballots named BATCH#POSITION."""

    def __init__(self, batches: Batches, seed: str, test: BallotTest) -> None:
        self._batches, self._seed, self._test = batches, seed, test
        self._sizes = batches.counts.sum(axis=1)
        self._numbers = {name: number for number, name in enumerate(batches.names)}
        self.single = test.name == "alpha"
        self.unit = "ballot" if self.single else "batch"
        self._order = np.zeros(0, dtype=np.int64) if self.single else batch_order(seed, self._sizes)
        self.length = test.total if self.single else len(self._order)

    def count(self, draws: int) -> str:
        """Write a number of draws in words."""
        return plural(draws, self.unit, "ballots" if self.single else "batches")

    def first(self, draws: int) -> pl.DataFrame:
        """Return the first draws: order, batch and ballots."""
        names = pl.Series(self._batches.names, dtype=pl.String)
        if self.single:
            ballots = np.fromiter(
                itertools.islice(ballot_order(self._seed, self.length), draws), dtype=np.int64
            )
            ends = np.cumsum(self._sizes)
            boxes = np.searchsorted(ends, ballots, side="right")
            position = pl.Series(ballots - (ends - self._sizes)[boxes] + 1).cast(pl.String)
            table = pl.DataFrame(
                {"batch": names.gather(boxes) + "#" + position, "ballots": np.ones_like(ballots)}
            )
        else:
            table = pl.DataFrame(
                {
                    "batch": names.gather(self._order[:draws]),
                    "ballots": self._sizes[self._order[:draws]],
                }
            )
        return table.select(pl.int_range(1, len(table) + 1).alias("order"), pl.all())

    def _size(self, name: str) -> int | None:
        """Return the reported ballots of a draw, or None if there is no such draw."""
        if not self.single:
            return int(self._sizes[self._numbers[name]]) if name in self._numbers else None
        box, _, position = name.rpartition("#")
        known = box in self._numbers and position.isdecimal() and str(int(position)) == position
        return 1 if known and 1 <= int(position) <= self._sizes[self._numbers[box]] else None

    def line_up(self, recount: Batches, warnings: list[str]) -> Counted:
        """Put hand counts in the order of the draws, padding short batches with invalid ballots."""
        sizes = [self._size(name) for name in recount.names]
        if unknown := [name for name, size in zip(recount.names, sizes) if size is None]:
            raise InputError(
                f"{recount.label} has {self.count(len(unknown))} that {self._batches.label} does "
                f"not: {listing(unknown, 5)}. Use the names that `election draw` gives, with the "
                "same --test."
            )
        short = np.array(sizes, dtype=np.int64) - recount.counts.sum(axis=1)
        if larger := [name for name, gap in zip(recount.names, short) if gap < 0]:
            raise InputError(
                f"{recount.label}: {listing(larger, 5)} came to more ballots than reported. The "
                "audit assumes that cannot happen, so it stops. Count again; if the ballots are "
                "really there, correct the reported batches and start afresh with a new seed."
            )
        if smaller := [name for name, gap in zip(recount.names, short) if gap > 0]:
            warnings.append(
                f"{recount.label}: {listing(smaller, 5)} came to fewer ballots than reported. "
                f"The {int(short.sum()):,} missing count as invalid."
            )
        counts = recount.counts.copy()
        counts[:, -1] += short
        rows = {name: row for row, name in enumerate(recount.names) if sizes[row]}
        drawn = self.first(min(len(rows) + 1, self.length))["batch"].to_list()
        used = list(itertools.takewhile(rows.__contains__, drawn))
        lined = counts[[rows[name] for name in used]].reshape(-1, counts.shape[1])
        reported = lined if self.single else self._batches.counts[self._order[: len(used)]]
        waiting = frozenset(rows) - set(used)
        return Counted(lined, reported, drawn[len(used)] if waiting else None, waiting)

    def needed(self, counted: Counted) -> int:
        """Return how many draws the audit takes in all, if those to come are as reported."""

        def draws(progress: Progress) -> int:
            return int(np.where(progress.draws < 0, self.length, progress.draws).max(initial=0))

        def so_far() -> Iterator[tuple[Ints, Ints]]:
            return in_chunks(counted.counts, counted.reported)

        if not self.single:
            rest = self._batches.counts[self._order[len(counted.counts) :]]
            return draws(self._test.run(itertools.chain(so_far(), in_chunks(rest, rest))))
        rng = generator(self._seed, "estimate")
        left = np.maximum(self._batches.counts.sum(axis=0) - counted.counts.sum(axis=0), 0)
        left = rng.multivariate_hypergeometric(left, self.length - len(counted.counts))
        guesses = (
            self._test.run(itertools.chain(so_far(), random_ballots(rng, left)))
            for _ in range(_GUESSES)
        )
        return int(np.median([draws(progress) for progress in guesses]))
