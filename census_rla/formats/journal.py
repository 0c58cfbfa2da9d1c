"""A commitment's folder: one run at a time, and files that change together even if it is killed.

The new files are first written whole under hidden names. A journal then lists the renames that are
due. Whoever finds a journal finishes them, so nothing that a user may have seen is taken back.
"""

import json
import os
import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from census_rla.base.findings import InputError, refusal
from census_rla.formats.held import patiently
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


def note(moves: Moves, folders: Sequence[Path]) -> None:
    """Write the journal of these moves into each folder."""
    for source in filter(None, moves.values()):
        _flush(source)
    for folder in folders:
        listed = {portable(path, folder): source and source.name for path, source in moves.items()}
        draft = hidden(folder / _JOURNAL)
        draft.write_text(json.dumps(listed), encoding="utf-8")
        _flush(draft)
        _rename(draft, folder / _JOURNAL)


def forget(folders: Sequence[Path]) -> None:
    """Remove the journals, once their moves are made."""
    for folder in folders:
        _remove(folder / _JOURNAL)


def _rename(source: Path, target: Path) -> None:
    patiently(lambda: source.replace(target))


def _remove(path: Path) -> None:
    patiently(lambda: path.unlink(missing_ok=True))


def _finish(folder: Path) -> None:
    """Make the moves that a killed run left undone, and remove its hidden files."""
    with suppress(FileNotFoundError, ValueError):
        for name, source in dict(json.loads((folder / _JOURNAL).read_bytes())).items():
            path = folder / name
            # A folder may come from anyone, so its journal can touch nothing else.
            if source is None and path.name == name:
                _remove(path)
            elif re.fullmatch(rf"{re.escape(_PREFIX)}[0-9a-f]{{8}}", str(source)):
                with suppress(FileNotFoundError):
                    _rename(path.with_name(source), path)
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
    with suppress(OSError, InputError):
        if any(folder.glob(f"{_PREFIX}*")):
            with alone_in(folder):
                pass
