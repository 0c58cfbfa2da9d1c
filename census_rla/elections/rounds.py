"""A real audit: the order of the draws, the hand counts so far, and what is still needed."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.core.arrays import Bools, Ints
from census_rla.core.sampling.draws import ballot_order, batch_order, generator
from census_rla.elections.ballot_test import BallotTest, Progress, in_chunks, random_ballots
from census_rla.tables.votes.ballots import Batches

_GUESSES = 5


@dataclass(frozen=True)
class Counted:
    """The hand counts so far, as the test takes them.

    Attributes
    ----------
    counts, reported
        The draws up to the first gap in the order, and what was reported of them.
    gap
        The first draw without a count, if later ones have counts.
    waiting
        The counts of those later draws, by name.
    empty
        The batches that were reported as empty, and have yet to be counted.
    overrun
        By claim: whether extra ballots leave it to a full recount.
    missing, padded
        The ballots that were not found: those that count as the worst, and as invalid.
    """

    counts: Ints
    reported: Ints
    gap: str | None
    waiting: dict[str, Ints]
    empty: list[str]
    overrun: Bools
    missing: int
    padded: int


class Order:
    """The draws that a seed gives: batches, or under ALPHA single ballots named BATCH#POSITION."""

    def __init__(self, batches: Batches, seed: str, test: BallotTest) -> None:
        self._batches, self._seed, self.test = batches, seed, test
        self._sizes = batches.counts.sum(axis=1)
        self._numbers = {name: number for number, name in enumerate(batches.names)}
        self.single = test.name == "alpha"
        self.units = ("ballot", "ballots") if self.single else ("batch", "batches")
        self._order = np.zeros(0, dtype=np.int64) if self.single else batch_order(seed, self._sizes)
        self.length = test.total if self.single else len(self._order)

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

    def to_fetch(self, counted: Counted, draws: int) -> pl.DataFrame:
        """Return what has no count among the first draws, and then every batch reported empty."""
        drawn = self.first(draws).slice(len(counted.counts))
        empty = pl.DataFrame({"batch": counted.empty}, schema={"batch": pl.String})
        empty = empty.select(
            order=self.length + 1 + pl.int_range(pl.len()),
            batch="batch",
            ballots=pl.lit(0, dtype=pl.Int64),
        )
        rows = pl.concat([drawn.filter(~pl.col("batch").is_in(list(counted.waiting))), empty])
        if not self._batches.labels:
            return rows
        box = pl.col("batch").str.replace("#[0-9]+$", "")
        return rows.with_columns(label=box.replace_strict(self._batches.labels, default=None))

    def _size(self, name: str) -> int | None:
        """Return the reported ballots of a draw, or None if there is no such draw.

        A batch reported as empty has size 0, and so has a ballot past the end of its batch.
        """
        if name in self._numbers and not (self.single and self._sizes[self._numbers[name]]):
            return int(self._sizes[self._numbers[name]])
        box, _, position = name.rpartition("#")
        known = box in self._numbers and re.fullmatch("[1-9][0-9]*", position)
        return (
            int(int(position) <= self._sizes[self._numbers[box]]) if known and self.single else None
        )

    def _sizes_of(self, recount: Batches) -> Ints:
        sizes = [self._size(name) for name in recount.names]
        if unknown := [name for name, size in zip(recount.names, sizes) if size is None]:
            raise refusal(
                "recount-draws-not-known",
                file=recount.label,
                names=unknown,
                units=self.units,
                reported=self._batches.label,
            )
        found = recount.counts.sum(axis=1)
        several = [
            name for name, n in zip(recount.names, found) if n > 1 and name not in self._numbers
        ]
        if several:
            raise refusal("ballot-with-several-votes", file=recount.label, names=several)
        return np.array(sizes, dtype=np.int64)

    def line_up(
        self, recount: Batches | None, missing_ballots: str, findings: list[Finding]
    ) -> Counted:
        """Put hand counts in the order of the draws, and allow for missing and extra ballots."""
        recount = recount or Batches("", [], self._batches.counts[:0])
        sizes = self._sizes_of(recount)
        short = sizes - recount.counts.sum(axis=1)
        findings += _odd_sizes(recount, short, missing_ballots)
        counts = recount.counts.copy()
        padding = short if missing_ballots == "invalid" else np.minimum(short, 0)
        counts[:, -1] += padding
        reported = np.zeros_like(counts)
        if self.single:
            reported[:, -1] = sizes
        else:
            reported = self._batches.counts[[self._numbers[name] for name in recount.names]]

        rows = {name: row for row, name in enumerate(recount.names) if sizes[row]}
        drawn = self.first(min(len(rows) + 1, self.length))["batch"].to_list()
        used = [rows.pop(name) for name in list(itertools.takewhile(rows.__contains__, drawn))]
        seen = set(recount.names)
        return Counted(
            counts[used],
            reported[used],
            drawn[len(used)] if rows else None,
            {name: counts[row] for name, row in rows.items()},
            [n for n, size in zip(self._batches.names, self._sizes) if not size and n not in seen],
            self.test.overrun(counts, reported),
            int((short - padding).sum()),
            int(np.maximum(padding, 0).sum()),
        )

    def needed(self, counted: Counted) -> int:
        """Return how many draws the audit takes in all, if those to come are as reported."""

        def draws(progress: Progress) -> int:
            return int(np.where(progress.draws < 0, self.length, progress.draws).max(initial=0))

        def so_far() -> Iterator[tuple[Ints, Ints]]:
            return in_chunks(counted.counts, counted.reported)

        if counted.overrun.any():
            return self.length
        if not self.single:
            coming = self._batches.counts.copy()
            for name, counts in counted.waiting.items():
                coming[self._numbers[name]] = counts
            rest = self._order[len(counted.counts) :]
            later = in_chunks(coming[rest], self._batches.counts[rest])
            return draws(self.test.run(itertools.chain(so_far(), later)))
        rng = generator(self._seed, "estimate")
        left = np.maximum(self._batches.counts.sum(axis=0) - counted.counts.sum(axis=0), 0)
        left = rng.multivariate_hypergeometric(left, self.length - len(counted.counts))
        guesses = (
            self.test.run(itertools.chain(so_far(), random_ballots(rng, left)))
            for _ in range(_GUESSES)
        )
        return int(np.median([draws(progress) for progress in guesses]))


def _odd_sizes(recount: Batches, short: Ints, policy: str) -> Iterator[Finding]:
    file = recount.label
    if names := [name for name, gap in zip(recount.names, short) if gap > 0]:
        count = int(short[short > 0].sum())
        yield Finding("ballots-missing", file=file, names=names, count=count, policy=policy)
    if names := [name for name, gap in zip(recount.names, short) if gap < 0]:
        yield Finding("ballots-extra", file=file, names=names, count=-int(short[short < 0].sum()))
