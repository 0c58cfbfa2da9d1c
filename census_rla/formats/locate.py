"""From a path, folder or glob to the files of one table."""

import glob
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from census_rla.base.findings import Finding, refusal
from census_rla.base.long_paths import usual
from census_rla.base.settings import PathLike, Source
from census_rla.formats.held import patiently

_FORMATS = {
    "parquet": (".parquet", ".parq", ".pq"),
    "text": (".csv", ".tsv", ".tab", ".txt", ".gz"),
    "excel": (".xlsx", ".xlsm", ".xls"),
    "statistical": (".sav", ".zsav", ".dta", ".sas7bdat", ".xpt"),
    "r": (".rds", ".rdata", ".rda"),
}
# These are known by their first bytes, whatever their ending.
_MARKS = {
    "parquet": rb"PAR1",
    "feather": rb"ARROW1",
    "sqlite": rb"SQLite format 3\x00",
    "duckdb": rb"(?s).{8}DUCK..\x00",
}
_WITH_TABLES = r"(?is)(.+?\.(?:duckdb|ddb|db3?|sqlite3?|gpkg|rdata|rda|xpt))#(.+)"
# Beside the other formats these are working copies, and so are all but Feather beside Feather.
_COPIES = ({"r", "sqlite", "duckdb"}, {"feather"})
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class File:
    """One file of a table. ``name`` is its path within the table's folder."""

    path: Path
    name: str
    format: str
    sheet: str | None = None
    folders: dict[str, str | None] = field(default_factory=dict)


def split_sheet(source: PathLike) -> tuple[str, str | None]:
    """Split ``book.xlsx#Sheet`` into its path and its sheet, and ``file.db#table`` likewise."""
    text = os.fspath(source)
    match = re.fullmatch(r"(?is)(.+\.xls[xm]?)#(.+)", text) or re.fullmatch(_WITH_TABLES, text)
    return (match[1], match[2]) if match and not os.path.exists(text) else (text, None)  # noqa: PTH110


def portable(path: PathLike, start: PathLike = ".") -> str:
    """Return a path relative to ``start`` where it can be, with forward slashes."""
    try:
        return Path(os.path.relpath(usual(path), usual(start))).as_posix()
    except ValueError:  # on another drive
        return Path(usual(path)).absolute().as_posix()


def locate(source: PathLike, findings: list[Finding]) -> list[File]:
    """Return the files that a path names, in a fixed order."""
    text, sheet = split_sheet(source)
    if re.match(r"[A-Za-z][A-Za-z0-9+]+://", text):
        raise refusal("file-not-local", file=text)
    root = Path(text)
    if os.path.isfile(text):  # noqa: PTH113
        return [File(root, root.name, _format(root) or "text", sheet, _folders(root, root.parent))]
    if os.path.isdir(text):  # noqa: PTH112
        found = _walk(root)
    else:
        matches = _matches(text)
        if not matches:
            nearby = [p.name for p in root.parent.iterdir()] if root.parent.is_dir() else []
            raise refusal("file-not-found", file=text, name=root.name, nearby=nearby)
        found = [p for match in matches for p in (_walk(match) if match.is_dir() else [match])]
        while glob.has_magic(str(root)) and not root.is_dir():
            root = root.parent

    found = [p for p in sorted(set(found)) if not (_is_marker(p.name) or _is_empty_part(p, root))]
    formats = {path: _format(path) for path in found}
    for copies in _COPIES:
        if set(formats.values()) - {*copies, None}:
            formats |= {path: None for path, kind in formats.items() if kind in copies}
    if any(kind and path.suffix.lower() != ".txt" for path, kind in formats.items()):
        notes = [path for path in formats if re.match(r"(?i)read_?me|notes?\b", path.name)]
        formats |= dict.fromkeys(notes)
    files = [
        File(path, path.relative_to(root).as_posix(), kind, sheet, _folders(path, root))
        for path, kind in formats.items()
        if kind
    ]
    if not files:
        raise refusal("folder-without-tables", file=text)
    if skipped := [path.name for path, kind in formats.items() if not kind]:
        findings.append(Finding("files-left-out", file=text, names=skipped))
    return files


def _matches(pattern: str) -> list[Path]:
    """Expand a glob. Brackets in the name of a folder that exists are just brackets."""
    folder = next((parent for parent in Path(pattern).parents if parent.is_dir()), Path())
    rest = str(Path(pattern).relative_to(folder))
    return [folder / match for match in glob.glob(rest, root_dir=folder, recursive=True)]  # noqa: PTH207


def printable(name: str) -> str:
    """Return a file's name with a question mark for each byte that is not UTF-8."""
    return name.encode(errors="replace").decode()


def _is_empty_part(path: Path, root: Path) -> bool:
    """Whether this is a partition without rows, of a Spark job that finished."""
    finished = any((folder / "_SUCCESS").exists() for folder in (root, path.parent))
    return path.name.startswith("part-") and not path.stat().st_size and finished


def _is_marker(name: str) -> bool:
    """Whether this is a hidden file, a lock file, or a marker that Spark and the like leave."""
    return name.startswith((".", "~$")) or (name.startswith("_") and "." not in name)


def _walk(folder: Path) -> list[Path]:
    found = []
    for path in folder.iterdir():
        if path.name == "_delta_log":
            raise refusal("delta-table", file=folder)
        if not path.is_dir():
            found.append(path)
        elif "=" in path.name or not _is_marker(path.name):
            found += _walk(path)
    return found


def _format(path: Path) -> str | None:
    try:
        with patiently(lambda: path.open("rb")) as stream:
            head = stream.read(16)
    except PermissionError:
        # On Windows, a database that is being written to cannot even be looked at.
        if re.fullmatch(_WITH_TABLES, f"{path.name}#any") and os.access(path, os.R_OK):
            raise refusal("database-in-use", file=path) from None
        raise
    if marked := [kind for kind, mark in _MARKS.items() if re.match(mark, head)]:
        return marked[0]
    return next((kind for kind, ends in _FORMATS.items() if path.suffix.lower() in ends), None)


def _folders(path: Path, root: Path) -> dict[str, str | None]:
    """Read ``column=value`` from the folders below the root, and from the root's own name."""
    root, parents = root.absolute(), path.absolute().parent
    while "=" in root.name:
        root = root.parent
    named = (part.partition("=") for part in parents.relative_to(root).parts)
    return {
        unquote(column): None if value == _NO_VALUE else unquote(value)
        for column, sign, value in named
        if sign
    }


def paths_of(source: Source) -> list[str]:
    """Return the paths that a source names: none for a frame or a relation."""
    items = source if isinstance(source, list | tuple) else [source]
    return [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]


def found_at(source: PathLike) -> bool:
    """Whether a path, with or without a sheet, or a glob names anything."""
    text = split_sheet(source)[0]
    return Path(text).exists() or bool(_matches(text))
