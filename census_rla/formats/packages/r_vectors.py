"""R's vectors, as rdata parses them, made into columns.

rdata's own conversion is not used: it takes integer64 for doubles, and expands 9:1 and
as.character(NA) wrongly.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from census_rla.formats.text.encodings import Decoder
from census_rla.formats.text.keys import key_text

_LATIN1, _UTF8 = 1 << 2, 1 << 3
# NA is the NaN whose low 32 bits are this number.
_NA = 1954


def pairs(node: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the names and the values of a pairlist."""
    while node is not None and node.info.type.name == "LIST":
        yield (node.tag.referenced_object or node.tag).value, node.value[0]
        node = node.value[1]


def attributes(vector: Any) -> dict[bytes, Any]:
    """Return a vector's attributes by name."""
    node = vector.value[2] if vector.info.type.name == "ALTREP" else vector.attributes
    return {name.value: value for name, value in pairs(node)}


def _compact(vector: Any) -> tuple[bytes, Any]:
    """Return the kind and the state of a vector that R has stored in a short form."""
    if vector.info.type.name != "ALTREP":
        return b"", None
    symbol = vector.value[0].value[0]
    return (symbol.referenced_object or symbol).value.value, vector.value[1]


def unwrapped(vector: Any) -> Any:
    """Return a vector without the wrapper that notes its order or gives it attributes."""
    kind, state = _compact(vector)
    return unwrapped(state.value[0]) if kind.startswith(b"wrap_") else vector


class Vectors:
    """Reads the vectors of one file. ``native`` is the encoding that it states, if any."""

    def __init__(self, native: str | None, decoder: Decoder) -> None:
        self._native, self._decoder = native, decoder

    def text(self, strings: list[Any]) -> list[str | None]:
        """Decode strings by their own mark, or else by the file's encoding, or else by a guess."""
        marks = {_LATIN1: "cp1252", _UTF8: "utf-8", 0: self._native or "ascii"}
        keys = [(s.value, s.info.gp & (_LATIN1 | _UTF8)) for s in strings]
        known: dict[tuple[bytes, int], str] = {}
        for mark, encoding in marks.items():
            own = sorted({raw for raw, flag in keys if flag == mark and raw is not None})
            try:
                texts = [raw.decode(encoding) for raw in own]
            except (UnicodeError, LookupError):
                texts = self._decoder(own)
            known |= {(raw, mark): text for raw, text in zip(own, texts)}
        return [known.get(key) for key in keys]

    def plain(self, vector: Any) -> pl.Series | None:
        """Return the stored values, whatever their class, or None for a list and the like."""
        vector = unwrapped(vector)
        (kind, state), stored = _compact(vector), vector.info.type.name
        if kind in (b"compact_intseq", b"compact_realseq"):
            count, start, step = map(int, state.value)
            return pl.Series(start + step * np.arange(count, dtype=np.int64))
        if kind == b"deferred_string":  # numbers that R has yet to write out
            return self.plain(state.value[0])
        if stored == "STR":
            return pl.Series(self.text(vector.value), dtype=pl.String)
        if stored not in ("LGL", "INT", "REAL"):
            return None
        values, missing = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
        if stored == "REAL":
            missing = np.isnan(values) & (values.view(np.int64) & 0xFFFFFFFF == _NA)
        return pl.Series(values).set(pl.Series(missing), None)

    def names(self, vector: Any) -> list[str]:
        """Return an attribute's values as text. One that is absent has none."""
        values = None if vector is None else self.plain(vector)
        return [] if values is None else _written(values).fill_null("").to_list()

    def column(self, vector: Any) -> pl.Series | None:
        """Return what the values mean: a factor's levels, dates, and declared missing values."""
        own, values = attributes(vector), self.plain(vector)
        classes = self.names(own.get(b"class"))
        if values is None:
            return None
        if "integer64" in classes:
            bits = pl.Series(unwrapped(vector).value.view(np.int64))
            return bits.set(bits == -(2**63), None)
        if "factor" in classes:
            levels = self.plain(own[b"levels"])
            return None if levels is None else _whole(_written(levels)).gather(values - 1)
        if "Date" in classes:
            return values.floor().cast(pl.Int32, strict=False).cast(pl.Date)
        if "POSIXct" in classes:
            return (values * 1e6).round().cast(pl.Int64, strict=False).cast(pl.Datetime("us"))
        if b"na_values" in own and (codes := self.plain(own[b"na_values"])) is not None:
            values = values.set(values.is_in(codes.cast(values.dtype).implode()), None)
        if b"na_range" in own and (ends := self.plain(own[b"na_range"])) is not None:
            values = values.set(values.is_between(*ends).fill_null(False), None)
        return _whole(values) if values.dtype == pl.String else values

    def labels(self, vector: Any, otherwise: Any) -> dict[str, str]:
        """Return the label of each code, as haven or foreign keeps them. A factor has no codes."""
        own = attributes(vector)
        older = None if b"levels" in own else own.get(b"value.labels", otherwise)
        if (labels := own.get(b"labels", older)) is None:
            return {}
        named = zip(self.names(labels), self.names(attributes(labels).get(b"names")))
        return {code: label for code, label in named if code}


def _written(values: pl.Series) -> pl.Series:
    text = values.cast(pl.String)
    return text.str.strip_suffix(".0") if values.dtype.is_float() else text


def _whole(text: pl.Series) -> pl.Series:
    """Among integers, undo the 1e+05 that factor() and paste() make of 100000."""
    integers = text.str.contains(r"^(\d*|\d(\.\d+)?e\+\d+)$").all()
    return key_text(text, "").fill_null(text) if integers else text
