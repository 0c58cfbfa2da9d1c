"""The tables of one run: opened, checked, and summed up in one list of problems."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import cached_property
from typing import Any

from census_rla.base.findings import Finding, InputError, refusal
from census_rla.base.progress import announce
from census_rla.base.settings import FIELDWORK, Inputs
from census_rla.formats.fingerprint import Fingerprinter
from census_rla.formats.locate import paths_of, portable
from census_rla.tables.extract.columns import Layout, Wish
from census_rla.tables.extract.engine import Database, open_database
from census_rla.tables.extract.labelled_figures import with_labelled_figures
from census_rla.tables.extract.labelled_keys import join_on_labels
from census_rla.tables.extract.problems import Problems
from census_rla.tables.extract.reading import doubts, reading_of
from census_rla.tables.extract.separators import grouped_ids
from census_rla.tables.extract.table import Table, open_table, read_files
from census_rla.tables.extract.validate import validate


class Extracts:
    """Open tables. With ``tolerant``, problems are collected and never raised."""

    def __init__(
        self, db: Database, inputs: Inputs, hashing: Fingerprinter, *, tolerant: bool
    ) -> None:
        self.db, self.inputs, self.tolerant = db, inputs, tolerant
        self.will_describe = False
        self.tables: dict[str, Table] = {}
        self.problems = Problems(db)
        self.findings: list[Finding] = []
        self._hashing, self._digests = hashing, dict[str, Future[str]]()

    def read(self, wanted: Mapping[str, Wish]) -> None:
        """Open and validate those wanted tables that were given."""
        self.open(wanted)
        self.validate()

    def open(self, wanted: Mapping[str, Wish]) -> None:
        """Find the columns of those wanted tables that were given."""
        read = []
        for name, wish in wanted.items():
            if name in self.inputs.sources:
                layout = Layout(name, self.inputs.reading, wish, self.inputs.most_districts)
                with self.collecting(name):
                    files = read_files(
                        self.db, self.inputs.sources[name], layout, self.findings, self._hashing
                    )
                    with_labelled_figures(self.db, files)
                    read.append(files)
        join_on_labels(self.db, read)
        for files in read:
            with self.collecting(files.layout.table):
                self.tables[files.layout.table] = open_table(self.db, files, self.findings)
        self.findings += doubts(self.tables)
        self.stop_on_problems()

    def validate(self) -> None:
        """Hold the open tables to their schemas."""
        if self.will_describe:  # much of this step leaves a core free
            self._start_fingerprints()
        for name, table in list(self.tables.items()):
            with self.collecting(name):
                del self.tables[name]
                validate(self.db, table, self.problems, self.findings)
                if not table.row_count and name not in (*FIELDWORK, "recount"):
                    raise refusal("table-without-rows", file=table.label)
                self.tables[name] = table
        if not self.problems.found:
            self._check_mappings()
            for name, finding in grouped_ids(self.tables.values()):
                self.problems.add(name, finding)
        self.stop_on_problems()

    def _check_mappings(self) -> None:
        """Refuse a --column that no table follows: it is most likely a slip."""
        for role, name in self.inputs.reading.column.items():
            concerned = [
                t
                for t in self.tables.values()
                if role in t.layout.schema.columns and role not in t.layout.skipped
            ]
            if concerned and not any(role in table.layout.followed for table in concerned):
                unused = Finding(
                    "column-map-unused", role=role, column=name, file=concerned[0].label
                )
                self.problems.add(concerned[0].name, unused)

    @contextmanager
    def collecting(self, table: str) -> Iterator[None]:
        """Record a refusal as a problem, so that the other tables are still checked."""
        try:
            yield
        except InputError as error:
            for finding in error.findings:
                self.problems.add(table, finding)

    def stop_on_problems(self) -> None:
        """Raise the problems so far, unless they are only being collected."""
        if not self.tolerant:
            self.problems.refuse(self.findings)

    @property
    def synthetic(self) -> bool:
        """Whether the user says so, or a file carries the mark that ``synthesize`` gives."""
        parts = (part for table in self.tables.values() for part in table.parts)
        return self.inputs.synthetic or any(part.synthetic for part in parts)

    @property
    def reading(self) -> tuple[dict[str, Any], ...]:
        """The account of each table."""
        return tuple(map(reading_of, self.tables.values()))

    def _start_fingerprints(self) -> None:
        """Begin on the open tables' fingerprints, to have them ready when they are asked for."""
        for name, table in self.tables.items():
            if name not in self._digests and not table.parts[0].digest:
                self._digests[name] = self._hashing.submit(table.files)

    @cached_property
    def described(self) -> dict[str, dict[str, Any]]:
        """Each table's path, rows and fingerprint."""
        announce("Fingerprinting the inputs")
        self._start_fingerprints()
        described = {}
        for name, table in self.tables.items():
            paths = list(map(portable, paths_of(self.inputs.sources[name])))
            described[name] = {
                "path": paths[0] if len(paths) == 1 else paths or None,
                "rows": table.row_count,
                "sha256": table.parts[0].digest or self._digests[name].result(),
            }
        self._hashing.require_unchanged()
        return described


@contextmanager
def open_extracts(inputs: Inputs, *, tolerant: bool = False) -> Iterator[Extracts]:
    """Give the tables a database for as long as the block runs."""
    with open_database(inputs.resources) as db, closing(Fingerprinter()) as hashing:
        try:
            yield Extracts(db, inputs, hashing, tolerant=tolerant)
        except Exception:
            hashing.require_unchanged()  # which would be the true cause
            raise
        hashing.require_unchanged()
