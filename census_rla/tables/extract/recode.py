"""The values of one column of a part, and the same part with other values there."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from census_rla.tables.extract.engine import Database
from census_rla.tables.extract.parts import Part, Piece


def _code(piece: Piece) -> pl.Expr:
    """Write a value as the labels' codes are written."""
    text = pl.col(piece.column or "").cast(pl.String).str.strip_chars()
    return text if piece.kind == "text" else text.str.strip_suffix(".0")


def codes_in(part: Part, piece: Piece) -> dict[str, int]:
    """Return each value that occurs, with the number of its rows."""
    if piece.column is None:
        return {}
    rows = pl.scan_parquet(part.path, glob=False).group_by(code=_code(piece)).len()
    return dict(rows.drop_nulls().sort("code").collect().rows())


def recoded(
    db: Database,
    part: Part,
    role: str,
    new: Mapping[str, str | None],
    *,
    place: int = 0,
    number: bool = False,
) -> Part:
    """Replace some values of the column at this ``place`` in a role's key, and drop its labels."""
    pieces = list(part.pieces[role])
    column = f"recoded {len(part.types)}"
    values = _code(pieces[place]).replace(new).cast(pl.Float64 if number else pl.String)
    path = db.scratch(".parquet")
    pl.scan_parquet(part.path, glob=False).with_columns(values.alias(column)).sink_parquet(path)
    pieces[place] = Piece(column, "double" if number else "text")
    part.account.labels.add(role)
    changed = part.pieces | {role: tuple(pieces)}
    return replace(part, path=path, pieces=changed, types=(*part.types, column))
