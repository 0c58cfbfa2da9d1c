"""SPSS, Stata and SAS files, read through pyreadstat in large chunks."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from census_rla.base.findings import InputError, refusal
from census_rla.formats.columnar import Frames
from census_rla.formats.text.encodings import Decoder
from census_rla.formats.text.grid import Opened

# A compressed file is read from its start for every chunk, so chunks are few.
_CHUNK = 2_000_000
_READERS = {".sav": "read_sav", ".zsav": "read_sav", ".dta": "read_dta", ".xpt": "read_xport"}
_TYPES = {"string": pl.String, "double": pl.Float64, "float": pl.Float32}
# This encoding hands every byte over unchanged.
_BYTES = "iso-8859-1"


def _is_unicode_stata(path: Path) -> bool:
    with path.open("rb") as stream:
        release = re.match(rb"<stata_dta><header><release>(\d+)", stream.read(40))
    return bool(release and int(release[1]) >= 118)


def _read(path: Path, function: str, **options: Any) -> Any:
    import pyreadstat

    try:
        return getattr(pyreadstat, function)(
            path, output_format="dict", disable_datetime_conversion=True, **options
        )
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            raise refusal("encoding-not-as-stated", file=path) from None
        raise


def open_statistical(path: Path, decoder: Decoder) -> Opened:
    """Stream an SPSS, Stata or SAS file. Declared missing values come out empty."""
    suffix = path.suffix.lower()
    if suffix == ".xpt" and path.stat().st_size % 80:
        raise EOFError  # a transport file states no row count, but is made of 80-byte cards
    reader = partial(_read, path, _READERS.get(suffix, "read_sas7bdat"))
    try:
        if suffix in (".dta", ".xpt"):
            stated = _is_unicode_stata(path) and bool(reader(metadataonly=True))
        else:
            stated = bool(reader(metadataonly=True)[1].file_encoding)
    except InputError:  # a label breaks the stated encoding, which the data may still keep
        stated = False
    reader = partial(reader, encoding=None if stated else _BYTES)
    metadata = reader(metadataonly=True)[1]

    def decoded(texts: list[str]) -> list[str]:
        return texts if stated else decoder([text.encode(_BYTES) for text in texts])

    def labels_of(texts: list[str]) -> list[str]:
        """Decode names or labels, which programs cut in the middle of a letter."""
        try:
            return decoded(texts)
        except InputError:
            return [text.encode(_BYTES).decode(errors="backslashreplace") for text in texts]

    def column(name: str, values: list[object]) -> pl.Series:
        kind = _TYPES.get(metadata.readstat_variable_types[stored[name]], pl.Int64)
        series = pl.Series(name, values, dtype=kind)
        if kind != pl.String:
            return series.fill_nan(None) if series.dtype.is_float() else series
        unusual = (
            series.filter(series.str.len_bytes() != series.str.len_chars())
            .unique()
            .sort()
            .to_list()
        )
        return series.replace(unusual, decoded(unusual)) if unusual else series

    def read(names: list[str]) -> Iterator[pl.DataFrame]:
        done, size = 0, _CHUNK
        while size == _CHUNK:
            values = reader(
                usecols=[stored[name] for name in names], row_offset=done, row_limit=_CHUNK
            )[0]
            chunk = pl.DataFrame([column(name, values.get(stored[name], [])) for name in names])
            done, size = done + len(chunk), len(chunk)
            yield chunk
        if suffix != ".xpt" and metadata.number_rows not in (None, done):
            raise EOFError
        # Labels come last, so that the data decide the encoding.
        for name in names:
            if labels := metadata.variable_value_labels.get(stored[name]):
                codes = [str(code).removesuffix(".0") for code in labels]
                opened.labels[opened.header.index(name)] = dict(
                    zip(labels_of(codes), labels_of(list(labels.values())))
                )

    stored = dict(zip(labels_of(metadata.column_names), metadata.column_names))
    opened = Opened(list(stored), Frames(list(stored), read))
    return opened
