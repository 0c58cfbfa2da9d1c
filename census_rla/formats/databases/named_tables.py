"""What files of several named tables share: which table is meant, and whether it is all there."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from census_rla.base.findings import Finding, refusal
from census_rla.base.names import find, fold


def choose_table(file: str, names: list[str], wanted: str | None) -> str:
    """Return the table that is named, or the only one."""
    names, file = sorted(names), file.removesuffix(f"#{wanted}")
    if not names:
        raise refusal("database-without-tables", file=file)
    if wanted is None:
        if len(names) > 1:
            raise refusal("table-not-named", file=file, tables=names)
        return names[0]
    name = names[find(wanted, names, Finding("tables-of-file", file=file))]
    # A commitment could not tell these apart.
    if len(alike := [other for other in names if fold(other) == fold(name)]) > 1:
        raise refusal("table-names-alike", file=file, tables=alike)
    return name


def quoted(name: str) -> str:
    """Return a name as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


@contextmanager
def at_rest(path: Path, log_ending: str, file: str) -> Iterator[None]:
    """Refuse a database with changes in a log beside it, which its fingerprint would miss."""
    log = path.with_name(path.name + log_ending)

    def state() -> tuple[int, int]:
        if log.exists() and log.stat().st_size:
            raise refusal("database-has-log", file=file, log=log.name)
        return path.stat().st_size, path.stat().st_mtime_ns

    before = state()
    yield
    if state() != before:
        raise refusal("database-in-use", file=file)
