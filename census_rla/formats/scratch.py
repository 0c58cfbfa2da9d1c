"""The private folder for spilled and staged rows, and the removal of what killed runs left."""

import os
import platform
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from census_rla.base.findings import refusal
from census_rla.base.settings import PathLike
from census_rla.base.undo import undone_by
from census_rla.formats.held import patiently

_PREFIX = "census_rla-"
# A run holds the lock while it lives. The mark, made once it has the lock, names its machine.
_LOCK, _MARK = "run.lock", "run.host"


def _remove_abandoned(parent: Path) -> None:
    """Remove this user's folders from this machine whose lock nobody holds."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # a lock that is held gives TimeoutError
            own = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
            if (
                own
                and not folder.is_symlink()
                and (folder / _MARK).read_bytes() == platform.node().encode()
            ):
                with FileLock(folder / _LOCK, timeout=0):
                    pass
                _remove(folder)


def _remove(folder: Path) -> None:
    """Remove a run's folder, and raise PermissionError if something in it is still held.

    The mark then stays too, so that the next run finishes the job.
    """
    with suppress(FileNotFoundError):  # once the lock is free, another run's sweep may do it
        for entry in folder.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry, ignore_errors=True)
            elif entry.name not in (_LOCK, _MARK):
                with suppress(OSError):
                    entry.unlink()
        if {entry.name for entry in folder.iterdir()} - {_LOCK, _MARK}:
            raise PermissionError
        for name in (_LOCK, _MARK):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():
            raise PermissionError


def _remove_in_use(folder: Path) -> None:
    """Remove a folder that is still being written to, without waiting."""
    for _ in range(3):
        with suppress(OSError):
            _remove(folder)


@contextmanager
def private_folder(parent: PathLike | None) -> Iterator[Path]:
    """Make a folder that only this user can read, and remove it whatever happens."""
    parent = Path(parent or tempfile.gettempdir())
    try:
        folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    except OSError as error:
        raise refusal("temp-dir-unusable", folder=parent, reason=error.strerror) from None
    with undone_by(lambda: _remove_in_use(folder)):
        try:
            with ExitStack() as stack:
                _remove_abandoned(parent)
                # Where the disk has no locks, the folder gets no mark, and no other run removes it.
                with suppress(OSError, NotImplementedError):
                    stack.enter_context(FileLock(folder / _LOCK, timeout=0))
                    (folder / _MARK).write_bytes(platform.node().encode())
                yield folder
        finally:
            with suppress(OSError):
                patiently(lambda: _remove(folder))
