"""Sources whose columns carry types: Parquet, frames, relations and Arrow streams."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import duckdb
import polars as pl

from census_rla.base.findings import refusal
from census_rla.formats.databases.named_tables import quoted
from census_rla.formats.text.grid import ROW, Opened, Stream, Wanted

_BATCH = 500_000


class Frames(Stream):
    """A stream whose ``read`` yields frames with the named columns. ``rows`` counts them."""

    rows = 0

    def __init__(
        self, header: list[str], read: Callable[[list[str]], Iterable[pl.DataFrame]]
    ) -> None:
        self._header, self._read = header, read

    def read(self, columns: list[int]) -> Iterator[pl.DataFrame]:
        names = [self._header[i] for i in columns]
        for frame in self._read(list(dict.fromkeys(names))):
            picked = pl.DataFrame([frame[name].alias(str(i)) for i, name in zip(columns, names)])
            numbers = pl.int_range(self.rows + 1, self.rows + 1 + len(frame))
            self.rows += len(frame)
            yield picked.with_columns(numbers.alias(ROW))


def open_lazy(frame: pl.LazyFrame) -> Opened:
    """Stream a lazy frame."""
    header = frame.collect_schema().names()

    def read(names: list[str]) -> Iterator[pl.DataFrame]:
        picked = frame.select(pl.selectors.by_name(names))
        yield pl.DataFrame(schema=picked.collect_schema())
        yield from picked.collect_batches(chunk_size=_BATCH)

    return Opened(header, Frames(header, read))


def _column(name: str, values: Any) -> pl.Series:
    """Return an Arrow column, with a UUID as its usual text."""
    if hasattr(values.type, "index_type"):  # each batch may have a dictionary of its own
        values = values.cast(values.type.value_type)
    if getattr(values.type, "extension_name", None) != "arrow.uuid":
        return pl.Series(name, values)
    digits = pl.Series(name, values.cast(values.type.storage_type)).bin.encode("hex")
    return digits.str.replace("(.{8})(.{4})(.{4})(.{4})", "$1-$2-$3-$4-")


def _range_indexes(schema: Any) -> list[dict[str, Any]]:
    """Return the named indexes that pandas has stored as their start and step alone."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    return [
        i for i in indexes if isinstance(i, dict) and i["name"] and i["name"] not in schema.names
    ]


def _open_arrow(
    schema: Any, batches: Callable[[list[str]], Iterable[Any]], *, with_index: bool = False
) -> Opened:
    ranges = {str(i["name"]): i for i in _range_indexes(schema) if with_index}

    def read(names: list[str]) -> Iterator[pl.DataFrame]:
        own, done = [name for name in names if name not in ranges], 0
        for batch in itertools.chain([schema.empty_table()], batches(own)):
            rows = pl.int_range(done, done := done + len(batch), eager=True)
            spaced = [
                (index["start"] + rows * index["step"]).alias(name)
                for name, index in ranges.items()
            ]
            yield pl.DataFrame([*(_column(name, batch[name]) for name in own), *spaced])
        if any(
            len(range(i["start"], i["stop"], i["step"])) != done
            for name, i in ranges.items()
            if name in names
        ):
            raise refusal("pandas-index-does-not-fit")

    header = [*schema.names, *ranges]
    return Opened(header, Frames(header, read))


def open_parquet(parquet: Any, layout: Wanted) -> Opened:
    """Stream an open ``pyarrow.parquet.ParquetFile``. A pandas index is read if it plays a role."""
    schema = parquet.schema_arrow
    index = {str(i["name"]) for i in _range_indexes(schema)}
    plays_role = len(layout.find([*schema.names, *index])) > len(layout.find(schema.names))
    return _open_arrow(
        schema, lambda names: parquet.iter_batches(_BATCH, columns=names), with_index=plays_role
    )


def open_object(source: Any, table: str) -> Opened:
    """Stream a polars or pandas frame, a DuckDB relation, or whatever offers an Arrow stream."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return open_lazy(source.lazy())
    if isinstance(source, duckdb.DuckDBPyRelation):
        return open_relation(source)
    pandas = sys.modules.get("pandas")
    if pandas is not None and isinstance(source, pandas.DataFrame):
        return _open_pandas(source)
    return _open_stream(source, table)


def open_relation(rows: duckdb.DuckDBPyRelation) -> Opened:
    """Stream a DuckDB relation of any connection."""
    return _open_arrow(
        rows.limit(0).to_arrow_table().schema,
        lambda names: rows.project(", ".join(map(quoted, names))).to_arrow_reader(_BATCH),
    )


def _open_stream(source: Any, table: str) -> Opened:
    """Ask for the stream only once, since it may not start again."""
    import pyarrow as pa

    try:
        reader = pa.RecordBatchReader.from_stream(source)
    except (TypeError, pa.ArrowInvalid):  # no stream, or that of a single column
        raise refusal("source-type-unknown", table=table, type=type(source).__name__) from None

    def batches(names: list[str]) -> Iterator[Any]:
        held, rows, empty = [], 0, True
        for batch in reader:
            for start in range(0, len(batch), _BATCH):
                held.append(batch.select(names).slice(start, _BATCH))
                rows, empty = rows + len(held[-1]), False
                if rows >= _BATCH:
                    yield pa.Table.from_batches(held)
                    held, rows = [], 0
        if empty and isinstance(source, pa.RecordBatchReader):
            raise refusal("stream-empty", table=table)
        if held:
            yield pa.Table.from_batches(held)

    return _open_arrow(reader.schema, batches)


def _open_pandas(frame: Any) -> Opened:
    import pyarrow as pa

    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = [str(name) for name in frame.columns]

    def column(name: str) -> pl.Series:
        values = frame.iloc[:, header.index(name)]
        try:
            return _column(name, pa.array(values, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # numbers and text in one column
            return pl.Series(name, pa.array(values.astype("string"), from_pandas=True))

    return Opened(header, Frames(header, lambda names: [pl.DataFrame(list(map(column, names)))]))
