"""A table or view of a DuckDB file, on a connection that can reach no other file."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import duckdb

from census_rla.base.findings import refusal
from census_rla.base.names import fold
from census_rla.formats.columnar import open_relation
from census_rla.formats.databases.named_tables import at_rest, choose_table, quoted
from census_rla.formats.text.grid import Opened

_OFFLINE = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}
_TABLES = """SELECT table_schema, table_name FROM system.information_schema.tables
    WHERE table_catalog = current_database()"""
_LOCKED = ("could not set lock", "another process", "already open", "file handle conflict")


@contextmanager
def _connected(
    path: Path, file: str, limits: dict[str, Any]
) -> Iterator[duckdb.DuckDBPyConnection]:
    # A view may call its database by the file's name.
    name = path.name.lstrip(".").partition(".")[0]
    name = quoted(name + "_db" if name.lower() in ("main", "memory", "system", "temp") else name)
    literal = "'" + str(path).replace("'", "''") + "'"
    with duckdb.connect(config=_OFFLINE | limits) as connection:
        try:
            connection.execute(f"ATTACH {literal} AS {name} (TYPE duckdb, READ_ONLY)").complete()
        except duckdb.Error as error:
            text = str(error).lower()
            if any(sign in text for sign in _LOCKED):
                raise refusal("database-in-use", file=file) from None
            if "encrypt" in text or "version number" in text:
                raise refusal("database-not-supported", file=file) from None
            raise
        connection.execute(f"USE {name}").complete()
        connection.execute("SET enable_progress_bar = false").complete()
        connection.execute("SET enable_external_access = false").complete()
        try:
            yield connection
        except (duckdb.PermissionException, duckdb.CatalogException, duckdb.BinderException):
            raise refusal("view-not-readable", file=file) from None


def open_duckdb(
    path: Path, file: str, wanted: str | None, limits: dict[str, Any], stack: ExitStack
) -> Opened:
    """Stream one table. Outside the main schema, it is called ``schema.table``."""
    path = path.resolve()
    stack.enter_context(at_rest(path, ".wal", file))
    connection = stack.enter_context(_connected(path, file, limits))
    tables = connection.sql(_TABLES).fetchall()
    names = [table if schema == "main" else f"{schema}.{table}" for schema, table in tables]
    # DuckDB's own names may begin with the database's, and with the schema main.
    ((database,),) = connection.sql("SELECT current_database()").fetchall()
    if wanted and fold(wanted) not in map(fold, names):
        own = f"{re.escape(database)}|{re.escape(path.stem)}"
        wanted = re.sub(rf"(?i)^(({own})\.)?(main\.)?", "", wanted)
    name = choose_table(file, names, wanted)
    source = ".".join(map(quoted, tables[names.index(name)]))
    return replace(
        open_relation(connection.sql(f"SELECT * FROM {source}")), sheet=name, tables=names
    )
