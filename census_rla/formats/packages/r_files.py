"""A data frame of R's .rds or .RData file. Such a file is parsed whole."""

import bz2
import gzip
import lzma
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.formats.account import Account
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


def _stata_labels(
    frame: Any, header: list[str], vectors: Vectors
) -> tuple[dict[str, Any], list[str]]:
    """Return by column the sets of labels that foreign keeps with a frame, and the other sets.

    A set belongs to the column that it is named after. R's own list of places goes stale as soon
    as a column is added or dropped.
    """
    table = attributes(frame).get(b"label.table")
    if table is None:
        return {}, []
    factors = [attributes(one).get(b"levels") for one in unwrapped(frame).value]
    levels = [set(vectors.names(one)) for one in factors if one is not None]
    own, spare = {}, []
    for name, labels in zip(vectors.names(attributes(table).get(b"names")), unwrapped(table).value):
        stem = re.sub("_?(lbl|lab|labels?)$", "", name.lower())
        named = [column for column in header if column.lower() in (stem, name.lower())]
        words = set(vectors.names(attributes(labels).get(b"names")))
        if len(named) == 1:
            own[named[0]] = labels
        elif words and words not in levels:
            spare.append(name)
    return own, spare


def open_r(path: Path, account: Account, wanted: str | None, decoder: Decoder) -> Opened:
    """Open the data frame of an .rds file, or one of those in a workspace."""
    file = account.file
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
    sets, spare = _stata_labels(frame, header, vectors)
    account.findings.extend([Finding("r-labels-not-used", file=file, names=spare)] * bool(spare))

    def column(name: str) -> pl.Series | None:
        vector = unwrapped(frame).value[header.index(name)]
        values, shape = vectors.column(vector), vectors.names(attributes(vector).get(b"dim"))
        if values is None or set(shape[1:]) - {"1"}:
            return None
        if labels := vectors.labels(vector, sets.get(name)):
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
