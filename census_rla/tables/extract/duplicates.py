"""Repeated ids among hundreds of millions, exactly and in bounded memory.

Grouping by id is the slowest thing a database can be asked here. Counting 64-bit hashes is many
times quicker, and equal ids have equal hashes, so only ids whose hash repeats need comparing.
Quicker still is to find that integer ids were exported in order, as they often are.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import polars as pl
from duckdb import ColumnExpression
from duckdb.sqltypes import BIGINT
from numpy.typing import NDArray

from census_rla.base.findings import refusal
from census_rla.base.progress import announce
from census_rla.tables.extract.engine import Database, Relation

RUN = 500_000
_MOST_BREAKS = 1_000
_BUCKETS = 256
_STARTS = np.arange(_BUCKETS, dtype=np.uint64) << np.uint64(56)
_FIRST_FEW = 1_000


class Ids:
    """What one pass over a column of ids shows. ``present`` is the rows that have one."""

    def __init__(self, db: Database, rows: Relation, column: str, step: str) -> None:
        self._db, self._ids = db, rows.project(ColumnExpression(column).alias("row_key"))
        db.bind(subject=self._ids)
        self._step, self._rows = step, rows.count("*").fetchall()[0][0]
        self.present, self._hashes = 0, np.zeros(0, dtype=np.uint64)
        if self._ids.types[0] != BIGINT or not self._in_order():
            self._hashes = self._repeated_hashes()

    @property
    def complete(self) -> bool:
        """Whether every row has an id."""
        return bool(self.present == self._rows)

    @property
    def all_differ(self) -> bool:
        """Whether the hashes alone show that no id repeats."""
        return not len(self._hashes)

    def repeated(self, most: int | None = None) -> Relation | None:
        """Return ids that repeat (``row_key``) and their ``row_count``, or None if no hash does."""
        if self.all_differ:
            return None
        self._db.bind(subject=self._ids, wanted=pl.DataFrame({"id_hash": self._hashes[:most]}))
        return self._db.keep(self._db.relation("repeated_ids"))

    def any_repeats(self) -> bool:
        """Whether some id repeats, without listing the millions that may."""
        found = (self.repeated(most) for most in (_FIRST_FEW, None))
        return any(rows is not None and rows.limit(1).fetchall() for rows in found)

    def _count(self, ids: int) -> None:
        self.present += ids
        announce(self._step, self.present / max(self._rows, 1))

    def _in_order(self) -> bool:
        """Whether the ids fall into a few increasing stretches, no two of which overlap."""
        firsts, lasts = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
        with self._db.keeping_order(), self._db.relation("ids").to_arrow_reader(RUN) as batches:
            for batch in filter(len, batches):
                ids = batch.column(0).to_numpy()
                breaks = np.flatnonzero(ids[1:] <= ids[:-1])
                if len(breaks) > _MOST_BREAKS:
                    return False
                firsts.append(ids[np.append(0, breaks + 1)])
                lasts.append(ids[np.append(breaks, -1)])
                self._count(len(ids))
        first, last = np.concatenate(firsts), np.concatenate(lasts)
        order = np.argsort(first)
        return bool((first[order][1:] > last[order][:-1]).all())

    def _repeated_hashes(self) -> NDArray[np.uint64]:
        """Write the hashes in sorted runs, and compare those that share their first byte."""
        path, runs, written, self.present = self._db.scratch(".hashes"), [], 0, 0
        # Leaving empty ids out in SQL would clean every id twice.
        ((empty,),) = self._db.connection.sql("SELECT hash(NULL)").fetchall()
        with path.open("wb") as spill:
            for batch in self._db.relation("id_hashes").to_arrow_reader(RUN):
                run = np.sort(batch.column(0).to_numpy())
                spill.write(run.data)
                runs.append(written + np.append(np.searchsorted(run, _STARTS), len(run)))
                written += len(run)
                self._count(int(np.count_nonzero(run != empty)))

        step = max(1, _BUCKETS * RUN // max(written, RUN))

        def repeats(first: int) -> NDArray[np.uint64]:
            spans = [(int(run[first]), int(run[min(first + step, _BUCKETS)])) for run in runs]
            hashes, filled = np.empty(sum(b - a for a, b in spans), dtype=np.uint64), 0
            with path.open("rb") as spill:
                for start, end in spans:
                    spill.seek(8 * start)
                    filled += spill.readinto(hashes[filled : filled + end - start].data) // 8
            if filled != len(hashes):
                raise refusal("scratch-file-changed", file=str(path))
            hashes.sort()
            return np.unique(hashes[1:][hashes[1:] == hashes[:-1]])

        with ThreadPoolExecutor(min(self._db.threads, 4)) as pool:
            found = np.concatenate(list(pool.map(repeats, range(0, _BUCKETS, step))))
        with suppress(PermissionError):  # it then goes with the folder
            path.unlink()
        return found
