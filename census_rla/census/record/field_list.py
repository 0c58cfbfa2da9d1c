"""The list that the field staff get: the units to visit, without their census counts."""

from pathlib import Path
from urllib.parse import unquote

import polars as pl

from census_rla.census.record.drawing import drawing_of
from census_rla.census.sample.designs.design import Design
from census_rla.tables.extract.columns import header_key
from census_rla.tables.extract.table import IDS
from census_rla.tables.linker import Linker
from census_rla.tables.population import Population

FILES = {"list": "sample.csv", "config": "audit.toml", "commitment": "commitment.json"}


def earlier_list(path: Path) -> pl.DataFrame | None:
    """Return a list of areas as text, if it is still plain CSV."""
    try:
        rows = pl.read_csv(path.read_bytes(), infer_schema=False)
    except (OSError, pl.exceptions.PolarsError):
        return None
    if "area" not in rows.columns:
        return None
    return rows.with_columns(pl.col("area").str.replace(r"^'([=+\-@])", "$1"))


def with_additions(rows: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    """Keep the columns that the field has added to a list, and the rows of its replacements."""
    added = [name for name in earlier.columns if name not in rows.columns]
    if not added:
        return rows
    kept = rows.join(earlier.select("area", *added), on="area", how="left", maintain_order="left")
    return pl.concat([kept, earlier.join(rows, on="area", how="anti")], how="diagonal_relaxed")


def field_list(
    design: Design, drawn: pl.DataFrame, population: Population, linker: Linker
) -> pl.DataFrame:
    """Return the ``DRAWN`` units in the order of rounds, districts and codes."""
    names = pl.Series(population.districts.names, dtype=pl.String)
    code = pl.coalesce("household_id", "area")
    rows = drawn.with_columns(district=names.gather(drawn["district"]))
    rows = rows.sort("round", "district", code.str.len_bytes(), code)
    columns = [name for name in ("household_id", "district", "area") if drawn[name].count()]
    columns += drawing_of(design).field_columns(drawn["round"].n_unique())
    if drawn["probability"].count():
        rows = rows.with_columns(weight=1 / pl.col("probability"))
        columns = [*columns, "probability", "weight"]
    return _with_key_columns(_with_labels(rows.select(columns), linker), linker)


def _with_labels(rows: pl.DataFrame, linker: Linker) -> pl.DataFrame:
    """Add the value labels of the ids, by which the field staff may know them."""
    for role in (role for role in IDS if role in rows.columns):
        labels = next((found for t in linker.tables.values() if (found := t.labels(role))), {})
        if labels:
            named = pl.col(role).replace_strict(labels, default=None)
            rows = rows.with_columns(named.alias(f"{role}_label"))
    return rows


def _with_key_columns(rows: pl.DataFrame, linker: Linker) -> pl.DataFrame:
    """Add the columns that a composite key was made of. Each replaces any of the same name."""
    parts = {}
    for role in (role for role in IDS if role in rows.columns):
        tables = (table for table in linker.tables.values() if table.has(role))
        names = next(
            (names for table in tables if len(names := table.layout.headers[role]) > 1), []
        )
        values = [key and key.split("+") for key in rows[role]]
        for number, name in enumerate(names):
            own = [
                unquote(key[number]) if key and len(key) == len(names) else None for key in values
            ]
            parts[header_key(name)] = pl.Series(name, own, dtype=pl.String)
    kept = [parts.pop(header_key(column.name), column) for column in rows]
    return pl.DataFrame([*kept, *parts.values()])
