"""Every kind of source becomes Parquet that DuckDB can scan: as it is, or through a staged copy."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import fold
from census_rla.base.progress import announce
from census_rla.formats import numbers
from census_rla.formats.columnar import open_lazy, open_object, open_parquet
from census_rla.formats.delimited import open_delimited
from census_rla.formats.duckdb_file import open_duckdb
from census_rla.formats.encodings import Decoder
from census_rla.formats.excel import open_excel
from census_rla.formats.failures import explained
from census_rla.formats.grid import ROW, Opened
from census_rla.formats.keys import key_text
from census_rla.formats.locate import File, printable
from census_rla.formats.r_files import open_r
from census_rla.formats.sqlite import open_sqlite
from census_rla.formats.statistical import open_statistical
from census_rla.tables.extract.columns import Layout, header_key
from census_rla.tables.extract.engine import Database

SYNTHETIC_MARK = b"census_rla.synthetic"
_READER_ERRORS = (Exception, pl.exceptions.PanicException)
# Columns of these names would hide the ones by which DuckDB numbers files and rows.
_RESERVED = {"file_row_number", "file_index"}


@dataclass(frozen=True)
class Piece:
    """Where one column of a role comes from: the Parquet file, its folder's name, or both."""

    column: str | None
    kind: str
    folder: str | None = None


@dataclass(frozen=True)
class Part:
    """One Parquet file of a table, and what its columns are."""

    file: str
    path: Path
    pieces: dict[str, tuple[Piece, ...]]
    folders: dict[str, str | None]
    staged: bool
    types: tuple[str, ...]
    labels: dict[str, dict[str, str]] = field(default_factory=dict)
    digest: str | None = None
    synthetic: bool = False
    sheet: str | None = None


def _kind(arrow_type: Any) -> str:
    types = pa.types
    if types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    tests = {
        "unsigned": types.is_uint64,
        "integer": types.is_integer,
        "double": types.is_float64,
        "float": types.is_floating,
        "decimal": types.is_decimal,
        "boolean": types.is_boolean,
        "empty": types.is_null,
        "nested": types.is_nested,
        "bytes": lambda kind: "binary" in str(kind) or "uuid" in str(kind),
    }
    return next((kind for kind, test in tests.items() if test(arrow_type)), "text")


def read_file(db: Database, file: File, name: str, layout: Layout, findings: list[Finding]) -> Part:
    """Return one file as a part. ``name`` is how messages call it."""
    with explained(name, _READER_ERRORS), ExitStack() as stack:
        decoder = Decoder(name, layout.reading.encoding, findings)
        if file.path.stat().st_size == 0:
            raise refusal("file-empty", file=name)
        odd_name = printable(str(file.path)) != str(file.path)
        if odd_name and file.format in ("parquet", "statistical", "duckdb"):
            raise refusal("file-name-not-utf8", file=name)
        if file.format == "parquet":
            parquet = pq.ParquetFile(stack.enter_context(file.path.open("rb")))
            opened = open_parquet(parquet, layout)
        elif file.format == "excel":
            opened = open_excel(file.path, name, file.sheet, layout, stack, findings)
        elif file.format == "statistical":
            opened = open_statistical(file.path, decoder)
        elif file.format == "r":
            opened = open_r(file.path, name, file.sheet, decoder)
        elif file.format == "sqlite":
            opened = open_sqlite(file.path, name, file.sheet, stack)
        elif file.format == "duckdb":
            opened = open_duckdb(file.path, name, file.sheet, _limits(db), stack)
        elif file.format == "feather":
            opened = open_lazy(pl.scan_ipc(stack.enter_context(file.path.open("rb"))))
        else:
            opened = open_delimited(file.path, name, layout, findings)
        own = {header_key(column) for column in opened.header}
        header = opened.header + [key for key in file.folders if header_key(key) not in own]
        found = layout.resolve(name, header, findings)
        folders = {header_key(key): value for key, value in file.folders.items()}
        if file.format == "parquet" and not own & _RESERVED:
            kinds = [_kind(column.type) for column in parquet.schema_arrow]
            kinds += ["index"] * (len(opened.header) - len(kinds))
            pieces = _pieces(found, header, dict(enumerate(zip(opened.header, kinds))), folders)
            if _scannable(pieces, layout):
                types = tuple(f"{c.name} {c.type}" for c in parquet.schema_arrow)
                synthetic = SYNTHETIC_MARK in (parquet.metadata.metadata or {})
                return Part(name, file.path, pieces, folders, False, types, synthetic=synthetic)
        return _stage(db, name, opened, header, found, folders, layout, decoder)


def _limits(db: Database) -> dict[str, Any]:
    """Return the settings that keep a second connection within the bounds of the first."""
    ((memory,),) = db.connection.sql("SELECT current_setting('memory_limit')").fetchall()
    return {"memory_limit": memory, "threads": db.threads, "temp_directory": str(db.scratch(""))}


def read_object(
    db: Database, source: Any, name: str, layout: Layout, findings: list[Finding]
) -> Part:
    """Return a frame, a relation or an Arrow stream as a part."""
    with explained(name, _READER_ERRORS):
        opened = open_object(source, layout.table)
        found = layout.resolve(name, opened.header, findings)
        decoder = Decoder(name, layout.reading.encoding, findings)
        return _stage(db, name, opened, opened.header, found, {}, layout, decoder, hashlib.sha256())


def _pieces(
    found: dict[str, list[int]],
    header: Sequence[str],
    stored: dict[int, tuple[str, str]],
    folders: dict[str, str | None],
) -> dict[str, tuple[Piece, ...]]:
    def piece(i: int) -> Piece:
        column, kind = stored.get(i, (None, "text"))
        key = header_key(header[i])
        return Piece(column, kind, key if key in folders else None)

    return {role: tuple(map(piece, positions)) for role, positions in found.items()}


def _scannable(pieces: dict[str, tuple[Piece, ...]], layout: Layout) -> bool:
    """Whether DuckDB can take the columns as they are, with no text to turn into numbers."""
    unfit = {"text": {"nested"}, "flag": {"nested", "text"}}
    return not any(
        piece.column is not None
        and (
            piece.kind in unfit.get(layout.role(role).kind, {"nested", "text", "boolean"})
            or piece.kind in ("bytes", "index")
            or bool({'"', "."} & set(piece.column))
        )
        for role, parts in pieces.items()
        for piece in parts
    )


def _as_text(values: pl.Series, decoder: Decoder) -> pl.Series:
    """Return values as text. Bytes that are not UTF-8 are in some code page."""
    with suppress(pl.exceptions.ComputeError):
        return values.cast(pl.String)
    known = values.drop_nulls().unique().sort()
    return values.replace_strict(
        known, decoder(known.to_list()), default=None, return_dtype=pl.String
    )


def with_own_labels(db: Database, parts: list[Part]) -> list[Part]:
    """Put labels in the place of their codes, where the files label one code differently."""
    for role in ("district", "stratum", "match_status", "mover_status", "enumeration_status"):
        pairs = {
            (code, fold(label))
            for part in parts
            for code, label in part.labels.get(role, {}).items()
        }
        if len(pairs) > len(dict(pairs)):
            parts = [_labelled(db, part, role) if role in part.labels else part for part in parts]
    return parts


def _labelled(db: Database, part: Part, role: str) -> Part:
    (piece,), path = part.pieces[role], db.scratch(".parquet")
    code = pl.col(piece.column or "").cast(pl.String).str.strip_suffix(".0")
    pl.scan_parquet(part.path, glob=False).with_columns(
        code.replace(part.labels[role])
    ).sink_parquet(path)
    return replace(
        part,
        path=path,
        pieces=part.pieces | {role: (replace(piece, kind="text"),)},
        labels={other: labels for other, labels in part.labels.items() if other != role},
    )


def _writer(path: Path, schema: Any, roles: dict[int, str]) -> Any:
    """Open a staged file. Packing only the values that repeat makes it quick, and no larger."""
    ids = {f"c{i}" for i, role in roles.items() if role in ("household_id", "person_id")}
    return pq.ParquetWriter(
        path,
        schema,
        compression="none",
        write_statistics=False,
        use_dictionary=[name for name in schema.names[1:] if name not in ids],
        column_encoding={"row_number": "DELTA_BINARY_PACKED"},
    )


def _stage(
    db: Database,
    name: str,
    opened: Opened,
    header: list[str],
    found: dict[str, list[int]],
    folders: dict[str, str | None],
    layout: Layout,
    decoder: Decoder,
    digest: "hashlib._Hash | None" = None,
) -> Part:
    """Copy the wanted columns to the private folder, batch by batch."""
    wanted = sorted(
        {i for positions in found.values() for i in positions if i < len(opened.header)}
    )
    numeric = {at[0]: layout.role(r) for r, at in found.items() if layout.role(r).kind != "text"}
    roles = {i: role for role, positions in found.items() for i in positions}
    roles |= dict.fromkeys(found.get("district", ()), "district")  # even as a part of a key
    evidence = {role: numbers.Marks() for role in numeric.values()}
    path, rows = db.scratch(".parquet"), 0
    with ExitStack() as stack:
        writer = None
        for batch in opened.batches.read(wanted):
            columns = [batch[ROW].alias("row_number")]
            unreadable = pl.repeat(None, len(batch), dtype=pl.String, eager=True)
            for i in wanted:
                values, role = batch[str(i)], numeric.get(i)
                if values.dtype.is_nested() or values.dtype == pl.Object:
                    raise refusal("column-nested", file=name, column=header[i])
                as_is = (
                    values.dtype.is_numeric() and values.dtype not in (pl.Int128, pl.UInt128)
                ) or (values.dtype == pl.Boolean and role is not None and role.kind == "flag")
                values = values if as_is else _as_text(values, decoder)
                if role is None:
                    key = values if opened.typed or as_is else key_text(values, roles[i])
                    columns.append(key.alias(f"c{i}"))
                    continue
                missing = layout.reading.missing if role.name == "residents" else ()
                point = comma = values
                if not as_is:
                    point, comma = numbers.parse(values, batch[ROW], role, missing, evidence[role])
                    unreadable = values.zip_with(point.is_nan().fill_null(False), unreadable)
                columns += [point.alias(f"c{i}point"), comma.alias(f"c{i}comma")]
            staged = pl.DataFrame([*columns, unreadable.alias("unreadable")])
            if digest is not None:
                # No figure follows from person_id, and stored fingerprints are without it.
                checked_only = [f"c{i}" for i in wanted if roles[i] == "person_id"]
                digest.update(staged.drop(checked_only).write_csv(include_header=False).encode())
            table = staged.to_arrow(compat_level=pl.CompatLevel.oldest())
            writer = writer or stack.enter_context(_writer(path, table.schema, roles))
            writer.write_table(table, row_group_size=250_000)
            rows += len(batch)
            announce(f"Reading {name}: {rows:,} rows")
    mark = layout.reading.decimal or numbers.decimal_mark(name, evidence, opened.separator)
    names = {i: f"c{i}{mark if i in numeric else ''}" for i in wanted}
    stored = {i: (column, _kind(table.schema.field(column).type)) for i, column in names.items()}
    return Part(
        name,
        path,
        _pieces(found, header, stored, folders),
        folders,
        staged=True,
        types=tuple(f"{column.name} {column.type}" for column in table.schema),
        labels={
            role: opened.labels[at[0]]
            for role, at in found.items()
            if len(at) == 1 and at[0] in opened.labels
        },
        digest=digest.hexdigest() if digest else None,
        sheet=opened.sheet,
    )
