"""A data frame of R's .rds or .RData file. Such a file is parsed whole."""

import bz2
import gzip
import lzma
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from census_rla.base.findings import refusal
from census_rla.formats.columnar import Frames
from census_rla.formats.databases.named_tables import choose_table
from census_rla.formats.packages.r_vectors import Vectors, attributes, pairs, unwrapped
from census_rla.formats.text.encodings import Decoder
from census_rla.formats.text.grid import Opened

_BATCH = 500_000


def _unpacked(data: bytes) -> bytes:
    import pyarrow as pa

    if data.startswith(b"\x28\xb5\x2f\xfd"):
        return bytes(pa.CompressedInputStream(pa.BufferReader(data), "zstd").read())
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    if data.startswith(b"BZh"):
        return bz2.decompress(data)
    return lzma.decompress(data) if data.startswith(b"\xfd7zXZ") else data


def _parse(data: bytes, file: str, *, whole: bool) -> Any:
    """Parse a file, which its packing's checksum may have shown to be ``whole``."""
    from rdata.parser import parse_data

    if data.startswith((b"A\n", b"A\r\n", b"RDA")):  # as text, R rounds its numbers
        raise refusal("r-file-not-supported", file=file)
    if not data.startswith((b"X\n", b"B\n", b"RDX", b"RDB")):
        raise EOFError
    try:
        ending = ".rda" if data.startswith(b"RD") else ".rds"
        return parse_data(data, expand_altrep=False, extension=ending)
    except (NotImplementedError, RecursionError):
        raise refusal("r-file-not-supported", file=file) from None
    except (ValueError, LookupError, AssertionError) as error:
        if whole or "RObjectType" in str(error):
            raise refusal("r-file-not-supported", file=file) from None
        raise EOFError from None


def open_r(path: Path, file: str, wanted: str | None, decoder: Decoder) -> Opened:
    """Open the data frame of an .rds file, or one of those in a workspace."""
    data = _unpacked(stored := path.read_bytes())
    parsed, table = _parse(data, file, whole=data is not stored), None
    frame, vectors = parsed.object, Vectors(parsed.extra.encoding, decoder)

    def is_frame(item: Any) -> bool:
        return "data.frame" in vectors.names(attributes(item).get(b"class"))

    frames = {}
    if data.startswith(b"RD"):
        frames = {str(vectors.text([n])[0]): item for n, item in pairs(frame) if is_frame(item)}
        table = choose_table(file, list(frames), wanted)
        frame = frames[table]
    elif not is_frame(frame):
        raise refusal("r-file-without-frame", file=file)
    header = vectors.names(attributes(frame).get(b"names"))

    def stata_labels(place: int) -> Any:
        """foreign and readstata13 keep the labels with the frame, in sets that have names."""
        sets = attributes(frame).get(b"label.table")
        own = vectors.names(attributes(frame).get(b"val.labels"))
        names = [] if sets is None else vectors.names(attributes(sets).get(b"names"))
        if len(own) != len(header) or not own[place] or own[place] not in names:
            return None
        return unwrapped(sets).value[names.index(own[place])]

    def column(name: str) -> pl.Series | None:
        vector = unwrapped(frame).value[header.index(name)]
        values, shape = vectors.column(vector), vectors.names(attributes(vector).get(b"dim"))
        if values is None or set(shape[1:]) - {"1"}:
            return None
        if labels := vectors.labels(vector, stata_labels(header.index(name))):
            opened.labels[header.index(name)] = labels
        return values.alias(name)

    def read(names: list[str]) -> Iterator[pl.DataFrame]:
        columns = {name: column(name) for name in names}
        plain = [values for values in columns.values() if values is not None]
        if len(set(map(len, plain))) > 1:
            raise EOFError
        nested = pl.lit(None, dtype=pl.List(pl.Null))
        rows = pl.DataFrame(plain).with_columns(
            nested.alias(name) for name, values in columns.items() if values is None
        )
        yield rows.clear()
        yield from rows.iter_slices(_BATCH)

    opened = Opened(header, Frames(header, read), sheet=table, tables=list(frames))
    return opened
