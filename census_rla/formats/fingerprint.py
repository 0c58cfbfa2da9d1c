"""SHA-256 fingerprints of inputs."""

import hashlib
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from threading import Event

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
