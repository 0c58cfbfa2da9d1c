"""Every kind of source becomes Parquet that DuckDB can scan: as it is, or through a staged copy."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from census_rla.base.findings import Finding, refusal
from census_rla.base.long_paths import is_long
from census_rla.base.progress import announce
from census_rla.formats.account import Account
from census_rla.formats.columnar import Frames, open_feather, open_object, open_parquet
from census_rla.formats.databases.duckdb_file import open_duckdb
from census_rla.formats.databases.sqlite import open_sqlite
from census_rla.formats.failures import explained
from census_rla.formats.locate import File, printable
from census_rla.formats.packages.excel import open_excel
from census_rla.formats.packages.r_files import open_r
from census_rla.formats.packages.statistical import open_statistical
from census_rla.formats.packages.transport import one_member
from census_rla.formats.text import numbers
from census_rla.formats.text.delimited import open_delimited
from census_rla.formats.text.encodings import Decoder
from census_rla.formats.text.grid import HEADER_WITHIN, ROW, Opened, check_label_row
from census_rla.formats.text.keys import key_text
from census_rla.formats.text.label_row import stands_apart
from census_rla.tables.extract.columns import OFFICIAL, TRAIT, Layout, header_key
from census_rla.tables.extract.engine import Database
from census_rla.tables.extract.unread import note_unread, warn_of_nameless

SYNTHETIC_MARK = b"census_rla.synthetic"
_READER_ERRORS = (Exception, pl.exceptions.PanicException)
# Columns of these names would hide the ones by which DuckDB numbers files and rows.
_RESERVED = {"file_row_number", "file_index"}


@dataclass(frozen=True)
class Piece:
    """Where one column of a role comes from: the Parquet file, its folder's name, or both.

    ``labels`` has the value label of each code.
    """

    column: str | None
    kind: str
    folder: str | None = None
    labels: dict[str, str] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Part:
    """One Parquet file of a table, and what its columns are."""

    account: Account
    path: Path
    pieces: dict[str, tuple[Piece, ...]]
    folders: dict[str, str | None]
    staged: bool
    types: tuple[str, ...]
    header: Sequence[str]
    digest: str | None = None
    synthetic: bool = False
    sheet: str | None = None

    @property
    def file(self) -> str:
        """How messages call it."""
        return self.account.file

    @property
    def labels(self) -> dict[str, dict[str, str]]:
        """The value labels of each role that is a single column, and has any."""
        single = {role: pieces[0] for role, pieces in self.pieces.items() if len(pieces) == 1}
        return {role: piece.labels for role, piece in single.items() if piece.labels}


def _kind(arrow_type: Any) -> str:
    types = pa.types
    if types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    tests = {
        "unsigned": types.is_uint64,
        "integer": types.is_integer,
        "double": types.is_float64,
        "float": types.is_floating,
        "wide": types.is_decimal256,  # DuckDB would round it to a double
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
        account = Account(name, findings)
        parquet = None
        if file.format == "parquet":
            parquet = pq.ParquetFile(stack.enter_context(file.path.open("rb")))
            opened = open_parquet(parquet, layout)
        else:
            opened = _open(db, file, layout, stack, account, decoder)
        account.sheets |= {other: False for other in opened.tables if other != opened.sheet}
        own = {header_key(column) for column in opened.header}
        header = opened.header + [key for key in file.folders if header_key(key) not in own]
        found = layout.resolve(name, header, findings)
        note_unread(account, opened.header, found, layout)
        folders = {header_key(key): value for key, value in file.folders.items()}
        synthetic = bool(parquet and SYNTHETIC_MARK in (parquet.metadata.metadata or {}))
        if parquet and not (own & _RESERVED or layout.is_small or is_long(file.path)):
            kinds = [_kind(column.type) for column in parquet.schema_arrow]
            kinds += ["index"] * (len(opened.header) - len(kinds))
            pieces = _pieces(found, header, dict(enumerate(zip(opened.header, kinds))), folders)
            if _scannable(pieces, layout):
                account.held = parquet.metadata.num_rows
                for batch in islice(
                    opened.batches.read(list(account.aside)), 2 * bool(account.aside)
                ):
                    _set_aside(account, batch)
                warn_of_nameless(account, header, layout)
                if set(kinds) <= {"text", "empty"}:
                    names = [p.column for own in pieces.values() for p in own if p.column]
                    first = next(parquet.iter_batches(HEADER_WITHIN, columns=names), None)
                    _check_first_row(account, opened, layout, pl.DataFrame(first))
                types = tuple(f"{c.name} {c.type}" for c in parquet.schema_arrow)
                return Part(
                    account, file.path, pieces, folders, False, types, header, None, synthetic
                )
        part = _stage(db, account, opened, header, found, folders, layout, decoder)
        return replace(part, synthetic=synthetic)


def _check_first_row(account: Account, opened: Opened, layout: Layout, top: pl.DataFrame) -> None:
    """Refuse a row of labels that a conversion has kept. ``top`` has the columns that are read."""
    if isinstance(opened.batches, Frames) and not any(c.dtype.is_numeric() for c in top):
        text = top.cast(pl.String, strict=False).fill_null("")
        if stands_apart(text.rows()):
            rows = opened.batches.first_rows(len(top))
            account.findings.extend(check_label_row(account.file, layout, opened.header, rows, 1))


def _open(
    db: Database, file: File, layout: Layout, stack: ExitStack, account: Account, decoder: Decoder
) -> Opened:
    """Open a file of any format but Parquet."""
    name = account.file
    if file.format == "excel":
        return open_excel(file.path, file.sheet, layout, stack, account)
    if file.format == "statistical" and file.path.suffix.lower() == ".xpt":
        path, member, members = one_member(file.path, name, file.sheet, db.scratch(".xpt"))
        return replace(open_statistical(path, decoder), sheet=member, tables=members)
    if file.format == "statistical":
        return open_statistical(file.path, decoder)
    if file.format == "r":
        return open_r(file.path, account, file.sheet, decoder)
    if file.format == "sqlite":
        return open_sqlite(file.path, name, file.sheet, stack)
    if file.format == "duckdb":
        return open_duckdb(file.path, name, file.sheet, _limits(db), stack)
    if file.format == "feather":
        return open_feather(stack.enter_context(file.path.open("rb")))
    return open_delimited(file.path, layout, account)


def _set_aside(account: Account, batch: pl.DataFrame) -> None:
    for column in account.aside:
        account.set_aside(column, batch[ROW], batch[str(column)])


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
        account = Account(name, findings)
        note_unread(account, opened.header, found, layout)
        digest = hashlib.sha256()
        return _stage(db, account, opened, opened.header, found, {}, layout, decoder, digest)


def _pieces(
    found: dict[str, list[int]],
    header: Sequence[str],
    stored: dict[int, tuple[str, str]],
    folders: dict[str, str | None],
    labels: dict[int, dict[str, str]] | None = None,
) -> dict[str, tuple[Piece, ...]]:
    def piece(i: int) -> Piece:
        column, kind = stored.get(i, (None, "text"))
        key = header_key(header[i])
        return Piece(column, kind, key if key in folders else None, (labels or {}).get(i, {}))

    return {role: tuple(map(piece, positions)) for role, positions in found.items()}


def _scannable(pieces: dict[str, tuple[Piece, ...]], layout: Layout) -> bool:
    """Whether DuckDB can take the columns as they are, with no text to turn into numbers."""
    unfit = {"text": {"nested"}, "flag": {"nested", "text"}}
    return not any(
        piece.column is not None
        and (
            piece.kind in unfit.get(layout.role(role).kind, {"nested", "text", "boolean"})
            or piece.kind in ("bytes", "index", "wide")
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
    account: Account,
    opened: Opened,
    header: list[str],
    found: dict[str, list[int]],
    folders: dict[str, str | None],
    layout: Layout,
    decoder: Decoder,
    digest: "hashlib._Hash | None" = None,
) -> Part:
    """Copy the wanted columns to the private folder, batch by batch."""
    name = account.file
    wanted = sorted(
        {i for positions in found.values() for i in positions if i < len(opened.header)}
    )
    numeric = {at[0]: layout.role(r) for r, at in found.items() if layout.role(r).kind != "text"}
    roles = {i: role for role, positions in found.items() for i in positions}
    roles |= dict.fromkeys(found.get("district", ()), "district")  # even as a part of a key
    evidence = {role: numbers.Marks() for role in numeric.values()}
    path, rows, top = db.scratch(".parquet"), 0, pl.DataFrame()
    with ExitStack() as stack:
        writer = None
        for batch in opened.batches.read([*wanted, *account.aside]):
            _set_aside(account, batch)
            if rows < HEADER_WITHIN and isinstance(opened.batches, Frames):
                top = pl.concat(
                    [top, batch.select(map(str, wanted)).head(HEADER_WITHIN - rows)],
                    how="diagonal_relaxed",
                )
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
                    if (unread := point.is_nan().fill_null(False)).any():
                        unreadable = values.zip_with(unread, unreadable)
                columns += [point.alias(f"c{i}point"), comma.alias(f"c{i}comma")]
            staged = pl.DataFrame([*columns, unreadable.alias("unreadable")])
            if digest is not None:
                # No risk follows from these, and stored fingerprints are without them.
                aside = [i for i in wanted if roles[i].startswith(("person_id", TRAIT, *OFFICIAL))]
                unbound = [f"c{i}{mark}" for i in aside for mark in ("", "point", "comma")]
                digest.update(
                    staged.drop(unbound, strict=False).write_csv(include_header=False).encode()
                )
            table = staged.to_arrow(compat_level=pl.CompatLevel.oldest())
            writer = writer or stack.enter_context(_writer(path, table.schema, roles))
            writer.write_table(table, row_group_size=250_000)
            rows += len(batch)
            announce(f"Reading {name}: {rows:,} rows")
    if isinstance(opened.batches, Frames):
        account.held = opened.batches.rows
    _check_first_row(account, opened, layout, top.select(pl.exclude(pl.Binary)))
    warn_of_nameless(account, header, layout)
    mark = layout.reading.decimal or numbers.decimal_mark(account, evidence, opened.separator)
    names = {i: f"c{i}{mark if i in numeric else ''}" for i in wanted}
    stored = {i: (column, _kind(table.schema.field(column).type)) for i, column in names.items()}
    return Part(
        account,
        path,
        _pieces(found, header, stored, folders, opened.labels),
        folders,
        staged=True,
        types=tuple(f"{column.name} {column.type}" for column in table.schema),
        header=header,
        digest=digest.hexdigest() if digest else None,
        sheet=opened.sheet,
    )
