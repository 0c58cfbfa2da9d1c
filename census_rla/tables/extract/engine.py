"""A private, offline DuckDB database whose errors never quote a row."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import duckdb
import polars as pl

from census_rla.base.long_paths import usual
from census_rla.base.progress import announce
from census_rla.base.resources import query
from census_rla.base.settings import Resources
from census_rla.formats.failures import explained
from census_rla.formats.scratch import private_folder

Relation = duckdb.DuckDBPyRelation
OFFLINE: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


class Database:
    """A connection, and the private folder for its spill and staging files."""

    def __init__(self, connection: duckdb.DuckDBPyConnection, folder: Path, threads: int) -> None:
        self.connection = connection
        self._folder = folder
        self._numbers = itertools.count()
        self.threads = threads
        self._open, self._closing = Lock(), False  # progress is read from another thread

    def scratch(self, suffix: str) -> Path:
        """Return a new path in the private folder."""
        return self._folder / f"{next(self._numbers)}{suffix}"

    def bind(self, **views: Relation | pl.DataFrame) -> None:
        """Make relations or frames available to the queries under the given names."""
        for name, view in views.items():
            self.of(view).create_view(name, replace=True)

    def of(self, rows: Relation | pl.DataFrame) -> Relation:
        """Return a frame as a relation."""
        return (
            self.connection.from_arrow(rows.to_arrow()) if isinstance(rows, pl.DataFrame) else rows
        )

    def relation(self, name: str) -> Relation:
        """Return ``sql/NAME.sql`` without running it."""
        return self.connection.sql(query(name))

    def fetch(self, name: str, **parameters: Any) -> pl.DataFrame:
        """Run ``sql/NAME.sql``."""
        rows: pl.DataFrame = self.connection.sql(query(name), params=parameters or None).pl()
        return rows

    @contextmanager
    def keeping_order(self) -> Iterator[None]:
        """Have scans return rows in the order of their files, which costs some speed."""
        self.connection.execute("SET preserve_insertion_order = true").complete()
        yield
        self.connection.execute("SET preserve_insertion_order = false").complete()

    def scan(self, paths: list[Path]) -> Relation:
        """Return Parquet files as they are, with each row's file and row number."""
        # DuckDB would expand wildcards in a file's own name.
        literal = ["".join(f"[{c}]" if c in "[*?" else c for c in usual(path)) for path in paths]
        return self.connection.read_parquet(literal, hive_partitioning=False, binary_as_string=True)

    def keep(self, relation: Relation) -> Relation:
        """Run a relation once, into the private folder, and return the stored rows."""
        path = self.scratch(".parquet")
        relation.write_parquet(usual(path))
        return self.scan([path])

    def hold(self, relation: Relation) -> Relation:
        """Like ``keep``, but in memory as far as the limit allows, which is quicker to fill."""
        name = f"held_{next(self._numbers)}"
        relation.create(name)
        return self.connection.table(name)

    def announce(self, step: str) -> None:
        """Announce a step whose progress is that of the running query."""
        announce(step, self._progress)

    def _progress(self) -> float | None:
        with self._open:
            percent = -1 if self._closing else self.connection.query_progress()
        return percent / 100 if percent > 0 else None

    def stop(self) -> None:
        """End any query, before the connection is closed."""
        with self._open:
            self._closing = True
        self.connection.interrupt()


@contextmanager
def open_database(resources: Resources) -> Iterator[Database]:
    """Open a database that lives as long as the block."""
    with private_folder(resources.temp_dir) as folder, explained():
        config: dict[str, Any] = {
            **OFFLINE,
            "enable_external_file_cache": False,
            "preserve_insertion_order": False,
            "python_enable_replacements": False,
            "temp_directory": usual(folder / "spill"),
        }
        limits = {"memory_limit": resources.memory_limit, "threads": resources.threads}
        config |= {name: value for name, value in limits.items() if value is not None}
        with duckdb.connect(config=config) as connection:
            db = Database(connection, folder, resources.threads or os.cpu_count() or 1)
            try:
                # DuckDB measures progress only with its own bar switched on.
                connection.execute("SET enable_progress_bar = true").complete()
                connection.execute("SET enable_progress_bar_print = false").complete()
                # Parquet statistics leave NaN out, and DuckDB would otherwise trust them.
                connection.execute("SET parquet_can_have_nan = true").complete()
                connection.execute(query("macros")).complete()
                yield db
            finally:
                db.stop()
