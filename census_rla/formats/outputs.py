"""Output files: whole or not at all, and never over an input."""

import fnmatch
import itertools
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq

from census_rla.base import long_paths
from census_rla.base.findings import refusal
from census_rla.base.settings import PathLike, Source
from census_rla.base.undo import undone_by
from census_rla.formats import journal
from census_rla.formats.held import move, patiently
from census_rla.formats.locate import paths_of, split_sheet

_SHARING_VIOLATION = 32


class Outputs:
    """Files that are written under temporary names, and take their own only once all are whole."""

    def __init__(self, inputs: Iterable[Source]) -> None:
        self.protect(inputs)
        self.private: set[Path] = set()
        self.pending: dict[Path, Path] = {}
        self.folders: list[Path] = []
        self.placed: dict[Path, Path | None] = {}  # each with the file that it replaced, set aside

    def protect(self, inputs: Iterable[Source]) -> None:
        """Name the inputs, none of which may be written over."""
        paths = (split_sheet(path)[0] for source in inputs for path in paths_of(source))
        self._inputs = [Path(long_paths.real(path)) for path in paths]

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
        self.make(path.parent)
        if path not in self.pending:
            self.pending[path] = self._partial(path)
            self.pending[path].touch(0o600 if private or path.exists() else 0o666)
        if private:
            self.private.add(path)
        return self.pending[path]

    def make(self, folder: Path) -> None:
        """Make a folder, and those above it."""
        for lacking in reversed([p for p in (folder, *folder.parents) if not p.exists()]):
            with suppress(FileExistsError):  # another run was quicker
                lacking.mkdir()
                self.folders.append(lacking)

    def _partial(self, path: Path) -> Path:
        return _beside(path, "partial")

    def place(self) -> None:
        """Give every file its own name, and keep what it replaces."""
        for path in filter(Path.is_dir, self.pending):
            raise refusal("output-is-folder", file=path)
        for path in filter(Path.exists, self.pending):
            _copy_access(path, self.pending[path], private=path in self.private)
        self._rename()

    def _rename(self) -> None:
        for path, partial in self.pending.items():
            self.placed[path] = move(path, _beside(path, "old")) if path.exists() else None
            move(partial, path)

    def keep(self) -> None:
        """Let the new files stand."""
        replaced = list(filter(None, self.placed.values()))
        self.placed.clear()
        self.folders.clear()
        _remove_all(replaced)

    def discard(self) -> None:
        """Put back what was there before, and remove the folders that were made."""
        for path, old in list(self.placed.items()):
            with suppress(OSError):
                if old:
                    move(old, path)
                else:
                    patiently(path.unlink)
        self.placed.clear()
        _remove_all(list(self.pending.values()))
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


class Committing(Outputs):
    """The files of a commitment, which change together and by one run at a time."""

    def __init__(self, commitment: Path, folders: Iterable[Path]) -> None:
        super().__init__(())
        self._commitment, self._locks = commitment, ExitStack()
        self._guarded = list({folder.resolve(): folder for folder in folders}.values())
        self._found: bytes | None = None
        self._copies: dict[Path, Path] = {}

    def lock(self) -> None:
        """Take the folders, or refuse."""
        for folder in self._guarded:
            self.make(folder)
            self._locks.enter_context(journal.alone_in(folder))
        self._found = self._committed()

    def _committed(self) -> bytes | None:
        return self._commitment.read_bytes() if self._commitment.is_file() else None

    def _partial(self, path: Path) -> Path:
        return journal.hidden(path)

    def _rename(self) -> None:
        if self._committed() != self._found:
            raise refusal("folder-in-use", folder=self._commitment.parent)
        # Copies, so that the commitment is never away from its place.
        self._copies = {path: journal.hidden(path) for path in self.pending if path.exists()}
        for path, copy in self._copies.items():
            copy.touch(0o600)
            shutil.copy2(path, copy)
        journal.note(self.pending, self._guarded if self.pending else [])
        for path, partial in self.pending.items():
            self.placed[path] = self._copies.get(path)
            move(partial, path)
        journal.forget(self._guarded)

    def discard(self) -> None:
        """Put back what was there before, and let the next run in."""
        # If this fails too, a journal and its files stay, and the next run finishes them.
        with suppress(OSError):
            if self.placed:
                journal.note(self.placed, self._guarded)
                journal.make(self.placed)
            journal.forget(self._guarded if self.pending else [])
            _remove_all([*self.pending.values(), *self._copies.values()])
        self.placed.clear()
        self.pending.clear()
        self._copies.clear()
        self._locks.close()
        super().discard()


def _remove_all(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            patiently(path.unlink)


def _copy_access(old: Path, new: Path, *, private: bool) -> None:
    """Let nobody read a file who could not read the one that it replaces."""
    if os.name != "nt":
        before = old.stat()
        mode = before.st_mode & (0o700 if private else 0o777)
        try:
            os.chown(new, -1, before.st_gid)
        except OSError:
            mode &= ~0o070
        with suppress(OSError):  # some disks have no modes
            new.chmod(mode)


def _beside(path: Path, ending: str) -> Path:
    """Return a temporary name, which is short, as the file's own may be as long as names can be."""
    return path.with_name(f".{secrets.token_hex(4)}.{ending}")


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
    with _placing(outputs):
        yield outputs


@contextmanager
def committing(commitment: PathLike, *others: PathLike) -> Iterator[Committing]:
    """Like ``writing``, for a commitment and the ``others`` that go with it. Read it inside."""
    folders = [Path(path).parent for path in (*others, commitment)]
    outputs = Committing(Path(commitment), folders)
    with _placing(outputs):
        outputs.lock()
        yield outputs


@contextmanager
def _placing(outputs: Outputs) -> Iterator[None]:
    with all_or_none() as written:
        written.append(outputs)
        try:
            yield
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
