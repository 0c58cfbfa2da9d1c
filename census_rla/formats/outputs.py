"""Output files: whole or not at all, and never over an input."""

import fnmatch
import itertools
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from census_rla.base import long_paths
from census_rla.base.findings import refusal
from census_rla.base.settings import PathLike, Source
from census_rla.base.undo import undone_by
from census_rla.formats.held import patiently
from census_rla.formats.locate import paths_of, split_sheet

_SHARING_VIOLATION = 32


class Outputs:
    """Files that are written under temporary names, and take their own only once all are whole."""

    def __init__(self, inputs: Iterable[Source]) -> None:
        paths = (split_sheet(path)[0] for source in inputs for path in paths_of(source))
        self._inputs = [Path(long_paths.real(path)) for path in paths]
        self.pending: dict[Path, Path] = {}
        self.folders: list[Path] = []
        self.placed: dict[Path, Path | None] = {}  # each with the file that it replaced, set aside

    def check(self, target: PathLike) -> Path:
        """Refuse a path that is an input, or would become part of one."""
        path = Path(target)
        real = Path(long_paths.real(path))
        for given in self._inputs:
            matches = any(
                len(place.parts) == len(given.parts) and place.match(str(given))
                for place in (real, *real.parents)
            )
            deep = "**" in given.parts and fnmatch.fnmatch(
                str(real), str(given).replace("**" + os.sep, "")
            )
            same = os.path.exists(given) and os.path.exists(real) and real.samefile(given)  # noqa: PTH110
            if same or matches or deep or real.is_relative_to(given):
                raise refusal("output-is-input", file=target)
        return path

    def file(self, target: PathLike, *, private: bool = False) -> Path:
        """Return the temporary path to write ``target`` to."""
        path = self.check(target)
        for folder in reversed([p for p in path.parents if not p.exists()]):
            folder.mkdir()
            self.folders.append(folder)
        if path not in self.pending:
            self.pending[path] = _beside(path, "partial")
            self.pending[path].touch(0o600 if private else 0o666)
        return self.pending[path]

    def place(self) -> None:
        """Give every file its own name, and keep what it replaces."""
        for path in filter(Path.is_dir, self.pending):
            raise refusal("output-is-folder", file=path)
        for path, partial in self.pending.items():
            self.placed[path] = _move(path, _beside(path, "old")) if path.exists() else None
            _move(partial, path)

    def keep(self) -> None:
        """Let the new files stand."""
        replaced = list(filter(None, self.placed.values()))
        self.placed.clear()
        self.folders.clear()
        for old in replaced:
            with suppress(OSError):
                patiently(old.unlink)

    def discard(self) -> None:
        """Put back what was there before, and remove the folders that were made."""
        for path, old in list(self.placed.items()):
            with suppress(OSError):
                if old:
                    _move(old, path)
                else:
                    patiently(path.unlink)
        self.placed.clear()
        for partial in list(self.pending.values()):
            with suppress(OSError):
                patiently(partial.unlink)
        for folder in reversed(self.folders):
            with suppress(OSError):
                folder.rmdir()

    def text(self, target: PathLike, text: str, *, private: bool = False) -> None:
        """Write UTF-8 text."""
        self.file(target, private=private).write_bytes(text.encode(errors="replace"))

    def parquet(
        self, target: PathLike, frames: Iterable[pl.DataFrame], *, private: bool = False
    ) -> None:
        """Write frames of one schema as Parquet."""
        tables = (frame.to_arrow(compat_level=pl.CompatLevel.oldest()) for frame in frames)
        first = next(tables)
        with pq.ParquetWriter(self.file(target, private=private), first.schema) as writer:
            for table in itertools.chain([first], tables):
                writer.write_table(table)

    def csv(
        self, target: PathLike, frames: Iterable[pl.DataFrame], *, private: bool = False
    ) -> None:
        """Write CSV that Excel reads as UTF-8, with an apostrophe before any seeming formula."""
        text = pl.col(pl.String)
        formula = text.str.contains(r"^[=+\-@\t\r]") & ~text.str.contains(r"^-[0-9.]+$")
        with self.file(target, private=private).open("wb") as stream:
            for number, frame in enumerate(frames):
                frame = frame.with_columns(
                    pl.when(formula).then("'" + text).otherwise(text).name.keep()
                )
                frame = frame.rename(lambda name: f"'{name}" if name[:1] in "=+-@" else name)
                first = number == 0
                stream.write(frame.write_csv(include_header=first, include_bom=first).encode())


def _beside(path: Path, ending: str) -> Path:
    """Return a temporary name, which is short, as the file's own may be as long as names can be."""
    return path.with_name(f".{secrets.token_hex(4)}.{ending}")


def _move(source: Path, target: Path) -> Path:
    return patiently(lambda: source.replace(target))


def require_not_open(path: Path) -> None:
    """Refuse a file that another program, such as Excel, keeps to itself."""
    if os.path.isfile(path) and os.access(path, os.W_OK):  # noqa: PTH113
        try:
            patiently(lambda: path.open("r+b").close())
        except PermissionError:
            raise refusal("output-in-use", file=path) from None


_written: ContextVar[list[Outputs] | None] = ContextVar("written", default=None)


@contextmanager
def all_or_none() -> Iterator[list[Outputs]]:
    """Let the files of all ``writing`` inside the block stand only if the whole block succeeds."""
    outer = _written.get()
    if outer is not None:
        yield outer
        return
    written: list[Outputs] = []

    def undo() -> None:
        for outputs in reversed(written):
            outputs.discard()

    token = _written.set(written)
    try:
        with undone_by(undo):
            yield written
        for outputs in written:
            outputs.keep()
    finally:
        _written.reset(token)
        undo()


@contextmanager
def writing(inputs: Iterable[Source] = ()) -> Iterator[Outputs]:
    """Write files in a block. If it fails or is interrupted, nothing is left or lost."""
    outputs = Outputs(inputs)
    with all_or_none() as written:
        written.append(outputs)
        try:
            yield outputs
            outputs.place()
        except OSError as error:
            failed = {str(error.filename), str(error.filename2)}
            named = [path for path in outputs.pending if str(path) in failed]
            target = next(reversed(named or outputs.pending), None) or error.filename
            if target is None:
                raise
            if getattr(error, "winerror", None) == _SHARING_VIOLATION:
                raise refusal("output-in-use", file=target) from None
            raise refusal("output-not-writable", file=target, reason=error.strerror) from None
