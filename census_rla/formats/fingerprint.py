"""SHA-256 fingerprints of inputs."""

import hashlib
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from threading import Event

from census_rla.base.findings import refusal
from census_rla.base.settings import PathLike
from census_rla.core.sampling.draws import sha256
from census_rla.formats.locate import File, portable, printable

_BLOCK = 1 << 22


def _digest(path: Path, stop: Event | None = None) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while (block := stream.read(_BLOCK)) and not (stop and stop.is_set()):
            digest.update(block)
    return digest.hexdigest()


def _state(path: Path) -> object:
    """Return what any saving changes. A small file's bytes are quick to compare, and surer."""
    try:
        found = path.stat()
        content = _digest(path) if found.st_size <= _BLOCK else None
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns, found.st_ctime_ns, found.st_ino, content


def fingerprint(files: list[File], stop: Event | None = None) -> str:
    """Return a file's SHA-256, or for several the SHA-256 of their ``sha256sum`` listing."""
    if len(files) == 1 and not files[0].folders:
        return _digest(files[0].path, stop)
    ordered = sorted(files, key=lambda file: file.name)
    return sha256("".join(f"{_digest(f.path, stop)}  {printable(f.name)}\n" for f in ordered))


class Fingerprinter:
    """Takes fingerprints beside other work. Closing it abandons any that are under way."""

    def __init__(self) -> None:
        self._pool, self._stop = ThreadPoolExecutor(1), Event()
        self._states: dict[Path, object] = {}

    def watch(self, files: list[File]) -> None:
        """Note how files are, before they are read."""
        for file in files:
            self._states.setdefault(file.path, _state(file.path))

    def require_unchanged(self) -> None:
        """Refuse a file that was saved again: its figures and its fingerprint may not agree."""
        for path, state in self._states.items():
            if _state(path) != state:
                raise refusal("file-changed", file=printable(str(path)))

    def submit(self, files: list[File]) -> Future[str]:
        """Begin on one table's files."""
        return self._pool.submit(fingerprint, files, self._stop)

    def close(self) -> None:
        """Stop at the next block."""
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


def describe_file(path: PathLike) -> dict[str, str | None]:
    """Return the path and fingerprint of a file that is not a table."""
    return {"path": portable(path), "rows": None, "sha256": _digest(Path(path))}
