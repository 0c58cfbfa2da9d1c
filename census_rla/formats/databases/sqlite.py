"""A table or view of a SQLite file, whose every cell has a type of its own."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from urllib.parse import quote

import polars as pl

from census_rla.base.findings import refusal
from census_rla.formats.columnar import Frames
from census_rla.formats.databases.named_tables import at_rest, choose_table, quoted
from census_rla.formats.text.grid import Opened

_BATCH = 100_000
_EXACT = 2**53
_TABLES = """SELECT name FROM sqlite_master
    WHERE type IN ('table', 'view') AND substr(name, 1, 7) != 'sqlite_'"""
# One bit for each kind of value. An integer that a double would round is a kind of its own.
_INTEGER, _LONG, _REAL, _OTHER = 1, 2, 4, 8
_KINDS = f"""sum(DISTINCT CASE typeof({{0}})
    WHEN 'null' THEN 0
    WHEN 'integer' THEN
        CASE WHEN {{0}} BETWEEN -{_EXACT} AND {_EXACT} THEN {_INTEGER} ELSE {_LONG} END
    WHEN 'real' THEN {_REAL}
    ELSE {_OTHER} END)"""


@contextmanager
def _connected(path: Path, file: str) -> Iterator[sqlite3.Connection]:
    with path.open("rb") as stream:
        head = stream.read(20)
    page = int.from_bytes(head[16:18])
    if path.stat().st_size % (65536 if page == 1 else page):
        raise EOFError  # SQLite would fill the last page with zeros
    # In WAL mode, even a reader makes files beside the database, unless it is called immutable.
    uri = f"file:{quote(os.fsencode(path))}?mode=ro&immutable={int(head[18] == 2)}"
    try:
        with closing(sqlite3.connect(uri, uri=True, timeout=1)) as connection:
            connection.text_factory = bytes
            connection.execute("PRAGMA temp_store = MEMORY")
            connection.execute("BEGIN")
            yield connection
    except sqlite3.OperationalError as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith(("SQLITE_BUSY", "SQLITE_READONLY")):
            raise refusal("database-in-use", file=file) from None
        if code == "SQLITE_ERROR":
            raise refusal("view-not-readable", file=file) from None
        raise


def _type(kinds: int) -> type[pl.DataType]:
    """Return a type that holds all of a column's values exactly."""
    if kinds & _OTHER or (kinds & _REAL and kinds & _LONG):
        return pl.Binary
    return pl.Float64 if kinds & _REAL else pl.Int64


def _text(value: bytes | float | None) -> bytes | None:
    """Write a number among text so that no decimal mark can change its meaning."""
    if value is None or isinstance(value, bytes):
        return value
    exact = isinstance(value, int) or (value.is_integer() and abs(value) < _EXACT)
    return (str(int(value)) if exact else f"{value:.16E}").encode()


def open_sqlite(path: Path, file: str, wanted: str | None, stack: ExitStack) -> Opened:
    """Stream one table, and write nothing in or beside the file."""
    path = path.resolve()
    stack.enter_context(at_rest(path, "-wal", file))
    connection = stack.enter_context(_connected(path, file))
    tables = [name.decode() for (name,) in connection.execute(_TABLES)]
    table = choose_table(file, tables, wanted)

    def select(columns: list[str]) -> sqlite3.Cursor:
        # An index would give the rows in another order.
        source = f"{quoted(table)} AS t NOT INDEXED"
        return connection.execute(f"SELECT {', '.join(columns)} FROM {source}")

    def read(names: list[str]) -> Iterator[pl.DataFrame]:
        # A column's own collation may be one that only its program has.
        columns = [f"t.{quoted(name)} COLLATE BINARY" for name in names]
        kinds = select([_KINDS.format(column) for column in columns]).fetchone()
        schema = {name: _type(kind or 0) for name, kind in zip(names, kinds)}
        yield pl.DataFrame(schema=schema)
        cursor = select(columns)
        while rows := cursor.fetchmany(_BATCH):
            yield pl.DataFrame(
                pl.Series(name, list(map(_text, cells)) if kind == pl.Binary else cells, kind)
                for (name, kind), cells in zip(schema.items(), zip(*rows))
            )

    with closing(select(["*"])) as everything:
        header = [column[0] for column in everything.description]
    return Opened(header, Frames(header, read), typed=False, sheet=table, tables=tables)
