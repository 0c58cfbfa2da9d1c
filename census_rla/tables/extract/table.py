"""One input table as a DuckDB relation with standard columns, whatever its files look like."""

import operator
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import polars as pl
from duckdb import (
    CaseExpression,
    CoalesceOperator,
    ColumnExpression,
    ConstantExpression,
    Expression,
    StarExpression,
)
from duckdb import FunctionExpression as call
from duckdb.sqltypes import BIGINT, DOUBLE, VARCHAR, DuckDBPyType

from census_rla.base.checks import as_number
from census_rla.base.findings import Finding, refusal
from census_rla.base.names import fold
from census_rla.base.progress import announce
from census_rla.base.settings import Source
from census_rla.formats.failures import explained
from census_rla.formats.fingerprint import Fingerprinter
from census_rla.formats.locate import File, locate, paths_of, printable
from census_rla.formats.text.grid import Role
from census_rla.formats.text.keys import may_have_fraction
from census_rla.tables.extract.columns import TRAIT, Layout, header_key
from census_rla.tables.extract.engine import Database, Relation
from census_rla.tables.extract.parts import Part, Piece, read_file, read_object

# A row's position is its file's number times this, plus its row number.
FILE_STRIDE = 2**40
IDS = ("household_id", "area")
_WORTH_A_SHORTCUT = 500_000
_TEXTS = (*IDS, "district", "stratum")
_EXACT_BELOW = {"double": 2.0**53, "float": 2.0**24, "decimal": 1e38}


@dataclass
class Shortcut:
    """Spares a table of alike files the cleaning of its text in every scan, once that proves clean.

    Attributes
    ----------
    texts
        The roles that are one column of text, and ``clean`` those that are known to need nothing.
    rows
        Gives the table's rows with some of those roles as they are stored.
    keys
        For the household ids, a column that is quick to hash. Equal ids have equal keys. An id
        that is empty, or that is a text and not clean, has none.
    """

    texts: set[str]
    rows: Callable[[set[str]], Relation]
    keys: Relation | None
    clean: set[str] = field(default_factory=set)


@dataclass
class Table:
    """A table's rows: text as VARCHAR, numbers as DOUBLE, and absent roles as NULL.

    Ids that every file stores as integers stay BIGINT, which is several times quicker to join.

    ``columns`` maps each role that the table has to its column in ``rows``. Two more columns
    give each row's ``position``, and any text that was ``unreadable`` as a number.
    ``people`` is the rows as the files have them, with a column for each of the table's ``traits``.
    """

    layout: Layout
    label: str
    parts: list[Part]
    files: list[File]
    rows: Relation
    columns: dict[str, str]
    shortcut: Shortcut | None
    people: Relation
    traits: dict[str, str]
    summary: pl.DataFrame = field(default_factory=pl.DataFrame)
    row_count: int = 0
    distinct: int = 0
    unit: str = "row"  # what one of ``rows`` is called in a message
    blanks: dict[str, int] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)  # rows that were read, but are no data

    @property
    def name(self) -> str:
        """The table's flag, without the dashes."""
        return self.layout.table

    def has(self, role: str) -> bool:
        """Whether the files have a column for this role."""
        return role in self.columns

    def found_clean(self, roles: set[str]) -> None:
        """Read these roles as they are stored from now on."""
        if self.shortcut:
            self.shortcut.clean |= roles & self.shortcut.texts
            self.rows = self.shortcut.rows(self.shortcut.clean)

    def labels(self, role: str) -> dict[str, str]:
        """Return the value label of each of a role's codes."""
        return {
            code: text for part in self.parts for code, text in part.labels.get(role, {}).items()
        }

    def where(self, positions: list[int]) -> Finding:
        """Describe positions by file and row number."""
        by_file: dict[int, list[int]] = {}
        for position in positions:
            by_file.setdefault(position // FILE_STRIDE, []).append(position % FILE_STRIDE)
        places = [(self.parts[file].file, rows) for file, rows in by_file.items()]
        return Finding("rows-by-file", places=places, several=len(self.parts) > 1)

    def is_integer(self, column: str) -> bool:
        """Whether a column of ids is held as integers."""
        return column in IDS and bool(self.rows.project(column).types[0] == BIGINT)

    def ids_are(self, *kinds: str) -> bool:
        """Whether some file stores the household id as one of these kinds."""
        return any(p.kind in kinds for part in self.parts for p in part.pieces["household_id"])


@dataclass
class Files:
    """A table's files, read far enough to know their columns and labels."""

    layout: Layout
    label: str
    parts: list[Part]
    files: list[File]


def read_files(
    db: Database, source: Source, layout: Layout, findings: list[Finding], hashing: Fingerprinter
) -> Files:
    """Find a table's files, and make each a part."""
    announce(f"Reading the {layout.table} table")
    paths = paths_of(source)
    label = printable(", ".join(paths)) or Finding("table-without-file", table=layout.table).text
    files, parts = [], []
    for path in paths:
        with explained(path):
            found = locate(path, findings)
        hashing.watch(found)
        files += found
        for file in found:
            name = printable(str(file.path)) + (f"#{file.sheet}" if file.sheet else "")
            parts.append(read_file(db, file, name, layout, findings))
    return Files(layout, label, parts or [read_object(db, source, label, layout, findings)], files)


def open_table(db: Database, read: Files, findings: list[Finding]) -> Table:
    """Join the parts into one relation."""
    layout = read.layout
    label = read.label
    parts = read.parts
    if len({"person_id" in part.pieces for part in parts}) > 1:
        findings.append(Finding("person-id-not-in-all-files", file=label))
        for part in parts:
            part.pieces.pop("person_id", None)
    groups: dict[Any, list[int]] = {}
    for number, part in enumerate(parts):
        if differing := set(part.pieces) ^ set(parts[0].pieces):
            both = {"file": part.file, "first": parts[0].file}
            raise refusal("files-differ-in-columns", **both, columns=sorted(differing))
        # DuckDB casts all files of one scan to the first one's types, so unlike files go apart.
        stored = (part.staged, part.types, tuple(part.pieces.items()))
        groups.setdefault(stored, []).append(number)
    columns = {
        role: role if role in layout.roles else f"votes_{i}"
        for i, role in enumerate(parts[0].pieces)
        if not role.startswith(TRAIT)
    }
    grouping = {role: f"trait_{i}" for i, role in enumerate(parts[0].pieces) if role not in columns}
    # A column that plays a role can group people too.
    traits = {
        header_key(layout.headers[role][0]): columns[role]
        for role in columns
        if layout.traits and len(layout.headers[role]) == 1
    }
    traits = {name: traits[name] for name in layout.traits if name in traits}
    traits |= {role.removeprefix(TRAIT): column for role, column in grouping.items()}
    with explained(label):
        integers = [
            role
            for role in IDS
            if all([p.kind for p in part.pieces.get(role, ())] == ["integer"] for part in parts)
        ]
        scans = [_Scan(db, parts, numbers, layout) for numbers in groups.values()]
        large = (
            sum(part.account.held for part in parts) >= _WORTH_A_SHORTCUT and not layout.is_small
        )
        rows = _union([scan.rows(columns, integers) for scan in scans])
        table = Table(
            layout,
            label,
            parts,
            read.files,
            rows,
            columns,
            scans[0].shortcut(columns, integers) if len(scans) == 1 and large else None,
            _union([scan.rows(columns | grouping, integers) for scan in scans])
            if grouping
            else rows,
            traits,
        )
        for scan in scans:
            scan.check_folders(table)
    return table


def recast(rows: Relation, column: str, kind: DuckDBPyType) -> Relation:
    """Return the rows with one column in another type."""
    return rows.project(
        StarExpression(exclude=[column]), ColumnExpression(column).cast(kind).alias(column)
    )


def _union(relations: list[Relation]) -> Relation:
    middle = len(relations) // 2
    return _union(relations[:middle]).union(_union(relations[middle:])) if middle else relations[0]


class _Scan:
    """The expressions that read a group of alike Parquet files."""

    def __init__(self, db: Database, parts: list[Part], numbers: list[int], layout: Layout) -> None:
        self._db, self._layout, self._numbers = db, layout, numbers
        self._parts = [parts[number] for number in numbers]
        self._first = self._parts[0]

    def _scan(self) -> Relation:
        return self._db.scan([part.path for part in self._parts])

    def _by_file(self, values: list[Any]) -> Expression:
        if len(values) == 1:
            return ConstantExpression(values[0])
        index = ColumnExpression("file_index").cast(BIGINT) + ConstantExpression(1)
        return call("list_extract", ConstantExpression(values), index)

    def _position(self) -> Expression:
        start = self._by_file([number * FILE_STRIDE for number in self._numbers]).cast(BIGINT)
        if self._first.staged:
            return start + ColumnExpression("row_number")
        return start + ColumnExpression("file_row_number") + ConstantExpression(1)

    def _folder(self, key: str) -> Expression:
        values = [(part.folders[key] or "").strip() or None for part in self._parts]
        return self._by_file(values).cast(VARCHAR)

    def _text(self, piece: Piece, role: str = "") -> Expression:
        if piece.column is None:
            return self._folder(piece.folder or "")
        value = ColumnExpression(piece.column)
        if piece.kind in _EXACT_BELOW:
            macro = "number_text" if may_have_fraction(role) else "whole_text"
            return call(macro, value, ConstantExpression(_EXACT_BELOW[piece.kind]))
        text = value.cast(VARCHAR)
        return text if piece.kind == "integer" else call("clean_text", text)

    def _value(self, role: Role, pieces: tuple[Piece, ...]) -> Expression:
        if not pieces:
            return ConstantExpression(None).cast(VARCHAR if role.kind == "text" else DOUBLE)
        if role.kind == "text":
            if len(pieces) == 1:
                return self._text(pieces[0], role.name)
            texts = [(self._text(piece, role.name), piece.kind) for piece in pieces]
            escaped = [
                text if kind == "integer" else call("key_part", text) for text, kind in texts
            ]
            return reduce(lambda x, y: call("join_parts", x, y), escaped)
        piece = pieces[0]
        if piece.column is None:
            values = [_number(part.folders[piece.folder or ""]) for part in self._parts]
            value = self._by_file(values).cast(VARCHAR)
        else:
            value = ColumnExpression(piece.column)
        # Through its text, a 32-bit 0.1 stays 0.1.
        value = (value.cast(VARCHAR) if piece.kind == "float" else value).cast(DOUBLE)
        if role.name == "residents":
            codes = [c for code in self._layout.reading.missing if (c := _number(code, None))]
            if codes:
                listed = call("list_value", *(ConstantExpression(c).cast(DOUBLE) for c in codes))
                value = call("unless_missing", value, listed)
        return value

    def rows(self, columns: dict[str, str], integers: list[str], **given: Expression) -> Relation:
        """Return the standard columns, keeping the ids in ``integers`` as they are."""
        pieces = self._first.pieces
        for role in integers:
            given[role] = ColumnExpression(pieces[role][0].column or "").cast(BIGINT)
        values = [
            given.get(role, self._value(self._layout.role(role), pieces.get(role, ()))).alias(name)
            for role, name in ({name: name for name in self._layout.roles} | columns).items()
        ]
        text = ColumnExpression("unreadable") if self._first.staged else ConstantExpression(None)
        extras = self._position().alias("position"), text.cast(VARCHAR).alias("unreadable")
        return self._scan().project(*values, *extras)

    def shortcut(self, columns: dict[str, str], integers: list[str]) -> Shortcut:
        """Return the quicker ways to read these files."""
        stored = {
            role: ColumnExpression(first.column).cast(VARCHAR)
            for role, (first, *others) in self._first.pieces.items()
            if role in _TEXTS and first.column and first.kind == "text" and not others
        }
        pieces = self._first.pieces.get("household_id", ())
        key = call("if_clean", stored["household_id"]) if "household_id" in stored else None
        if len(pieces) > 1:
            parts = [
                ColumnExpression(p.column) if p.column and p.kind == "integer" else self._text(p)
                for p in pieces
            ]
            whole = reduce(operator.and_, (part.isnotnull() for part in parts))
            key = CaseExpression(whole, call("hash", *parts))
        return Shortcut(
            set(stored),
            lambda roles: self.rows(columns, integers, **{role: stored[role] for role in roles}),
            None if key is None else self._scan().project(key.alias("key")),
        )

    def check_folders(self, table: Table) -> None:
        """Refuse a folder name that contradicts the file's own column."""
        for role, pieces in self._first.pieces.items():
            for piece in pieces:
                if piece.column is None or piece.folder is None:
                    continue
                text = [
                    CoalesceOperator(value, ConstantExpression(""))
                    for value in (self._text(piece), self._folder(piece.folder))
                ]
                both = text[0].alias("in_file"), text[1].alias("in_folder")
                self._db.bind(
                    subject=self._scan().project(*both, self._position().alias("position"))
                )
                numeric = self._layout.role(role).kind != "text" or piece.kind != "text"
                same = (lambda value: _number(value, value)) if numeric else fold
                conflicts = [
                    (position, count)
                    for ours, theirs, count, position in self._db.fetch("folder_conflicts").rows()
                    if same(ours) != same(theirs)
                ]
                if conflicts:
                    raise refusal(
                        "folder-contradicts-column",
                        file=table.label,
                        count=sum(n for _, n in conflicts),
                        column=piece.folder,
                        where=table.where([min(conflicts)[0]]),
                    )


def _number(text: str | None, otherwise: str | None = "nan") -> str | None:
    """Return a number in a folder's name or a flag in standard form."""
    if not text:
        return text
    return otherwise if (number := as_number(text)) is None else repr(number)
