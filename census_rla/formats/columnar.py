"""Sources whose columns carry types: Parquet, frames, relations and Arrow streams."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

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

    def first_rows(self, count: int) -> list[tuple[str, ...]]:
        """Read all columns of the first rows again, as text. Empty where that cannot be done."""
        with suppress(Exception, pl.exceptions.PanicException):
            frames = self._read(list(dict.fromkeys(self._header)))
            texts = (frame.head(count).cast(pl.String).fill_null("") for frame in frames)
            rows = (row for text in texts for row in zip(*(text[name] for name in self._header)))
            return list(itertools.islice(rows, count))
        return []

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
    """Return an Arrow column in a form that polars has, with a UUID as its usual text."""
    kind = values.type
    if pa.types.is_run_end_encoded(kind):
        return _column(name, pc.run_end_decode(values))
    if pa.types.is_dictionary(kind):  # each chunk may have a dictionary of its own
        chunks = getattr(values, "chunks", [values])
        parts = [_column(name, c.dictionary).gather(pl.Series(c.indices)) for c in chunks]
        return pl.concat([_column(name, pa.nulls(0, kind.value_type)), *parts])
    if pa.types.is_decimal256(kind):
        return _wide(name, values)
    if pa.types.is_union(kind):
        return pl.Series(name, [None] * len(values), dtype=pl.List(pl.Null))
    if getattr(kind, "extension_name", None) != "arrow.uuid":
        return pl.Series(name, values)
    digits = pl.Series(name, values.cast(kind.storage_type)).bin.encode("hex")
    return digits.str.replace("(.{8})(.{4})(.{4})(.{4})", "$1-$2-$3-$4-")


def _wide(name: str, values: Any) -> pl.Series:
    """Return decimals of up to 76 digits: whole ones as their digits, so that ids stay apart."""
    text = pl.Series(name, values.cast("string"))
    return text.cast(pl.Float64) if values.type.scale > 0 else text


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
        empty = pa.table({name: pa.nulls(0, schema.field(name).type) for name in own})
        for batch in itertools.chain([empty], batches(own)):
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


def open_feather(stream: BinaryIO) -> Opened:
    """Stream a Feather file. polars has its own 128-bit integers, and Arrow has all the others."""
    try:
        reader = pa.ipc.open_file(stream)
    except pa.ArrowNotImplementedError:
        stream.seek(0)
        return open_lazy(pl.scan_ipc(stream))

    def batches(names: list[str]) -> Iterator[Any]:
        options = pa.ipc.IpcReadOptions(included_fields=list(map(reader.schema.names.index, names)))
        own = pa.ipc.open_file(stream, options=options)
        return map(own.get_batch, range(own.num_record_batches))

    return _open_arrow(reader.schema, batches)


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
    try:
        reader = pa.RecordBatchReader.from_stream(source)
    except (TypeError, pa.ArrowInvalid):  # no stream, or that of a single column
        raise refusal("source-type-unknown", table=table, type=type(source).__name__) from None

    def batches(names: list[str]) -> Iterator[Any]:
        held, rows, empty = [], 0, True
        for batch in source.to_batches() if isinstance(source, pa.Table) else reader:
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
