"""A commitment's folder: one run at a time, and files that change together even if it is killed.

The new files are first written whole under hidden names. A journal then lists the renames that are
due. Whoever finds a journal finishes them, so nothing that a user may have seen is taken back.
"""

import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from census_rla.base.findings import InputError, refusal
from census_rla.formats.held import move, patiently
from census_rla.formats.locate import portable

_PREFIX = ".census_rla-"
_JOURNAL, _LOCK = f"{_PREFIX}journal", f"{_PREFIX}lock"
# Each file, with the hidden one that is to take its place. None removes it.
Moves = Mapping[Path, Path | None]


def hidden(path: Path) -> Path:
    """Return a new hidden name beside a file."""
    return path.with_name(f"{_PREFIX}{secrets.token_hex(4)}")


def _flush(path: Path) -> None:
    """Have a file's bytes on the disk before a rename says that they are."""
    with suppress(PermissionError), path.open("r+b") as stream:
        os.fsync(stream.fileno())


def _content(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def note(moves: Moves, folders: Sequence[Path]) -> None:
    """Write the journal of these moves into each folder, with what each one will replace."""
    for source in filter(None, moves.values()):
        _flush(source)
    for folder in folders:
        listed = {
            portable(path, folder): [source and source.name, _content(path)]
            for path, source in moves.items()
        }
        draft = hidden(folder / _JOURNAL)
        draft.write_text(json.dumps(listed), encoding="utf-8")
        _flush(draft)
        move(draft, folder / _JOURNAL)


def forget(folders: Sequence[Path]) -> None:
    """Remove the journals, once their moves are made."""
    for folder in folders:
        _remove(folder / _JOURNAL)


def _remove(path: Path) -> None:
    patiently(lambda: path.unlink(missing_ok=True))


def make(moves: Moves) -> None:
    """Make the moves that have not been made."""
    for path, source in moves.items():
        if source is None:
            _remove(path)
        elif source.exists():
            move(source, path)


def _left_undone(folder: Path) -> Moves:
    """Return the moves of a journal that are still due."""
    try:
        stored = json.loads((folder / _JOURNAL).read_bytes())
        listed = [(name, source, before) for name, (source, before) in dict(stored).items()]
    except (FileNotFoundError, ValueError, TypeError):
        return {}
    due: dict[Path, Path | None] = {}
    for name, source, before in listed:
        path = folder / name
        # A folder may come from anyone, so its journal can touch nothing else.
        ours = re.fullmatch(rf"{re.escape(_PREFIX)}[0-9a-f]{{8}}", str(source))
        if (ours and path.with_name(source).exists()) or (source is None and path.name == name):
            if _content(path) not in (before, None):
                raise refusal("file-changed-after-kill", file=path)
            due[path] = source and path.with_name(source)
    # A commitment whose list and seed have been cleared away is of no use.
    cleared = len(due) == 1 < len(listed) and not any((folder / one[0]).exists() for one in listed)
    return {} if cleared else due


def _finish(folder: Path) -> None:
    """Make the moves that a killed run left undone, and remove its hidden files."""
    make(_left_undone(folder))
    forget([folder])
    for path in folder.glob(f"{_PREFIX}*"):
        if path.name != _LOCK:
            _remove(path)


@contextmanager
def alone_in(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, and first finish what any killed one began."""
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise refusal("folder-in-use", folder=folder) from None
    except (OSError, NotImplementedError):
        pass  # a disk without locks: the commitment is still compared before it is replaced
    try:
        _finish(folder)
        yield
    finally:
        # Windows removes the file on release. Elsewhere it must go while it is still held.
        with suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()


def recover(folder: Path) -> None:
    """Finish what a killed run began in a folder, unless a live run is at work there."""
    try:
        with suppress(OSError):
            if any(folder.glob(f"{_PREFIX}*")):
                with alone_in(folder):
                    pass
    except InputError as error:
        if error.code != "folder-in-use":
            raise
