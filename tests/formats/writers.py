"""One synthetic table, written in every format."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import xlwt

GRIDS = ("csv", "tsv", "csv.gz", "xlsx", "xls")
TYPED = ("parquet", "feather", "dta", "sav", "xpt", "sqlite", "duckdb", "rds")

BATCHES = pl.DataFrame(
    {
        "batch": [f"B{n:02}" for n in range(1, 9)],
        "Oak": [131, 88, 142, 97, 120, 105, 76, 153],
        "Elm": [64, 109, 83, 91, 58, 117, 72, 95],
        "Ash": [33, 19, 41, 52, 27, 38, 44, 23],
        "invalid": [1, 0, 5, 2, 3, 0, 4, 2],
    }
)
VOTES = {"Oak": 912, "Elm": 689, "Ash": 277}
LONG = BATCHES.unpivot(index="batch", variable_name="party", value_name="votes").sort("batch")
AREAS = pl.DataFrame(
    {
        "area": [f"EA-{n:02}" for n in range(1, 19)],
        "district": ["North"] * 7 + ["South"] * 6 + ["West"] * 5,
        "residents": [1201 + 53 * n * n % 701 for n in range(18)],
    }
)
AREA_PES = AREAS.gather_every(2).with_columns(pl.col("residents") + pl.int_range(9) * 7 + 20)
AREA_RULE = {"design": "cluster", "cap_areas": True, "gmax": 15, "seats": 7, "method": "dhondt"}


def rows_of(table):
    return [table.columns, *map(list, table.rows())]


def write_grid(name, sheets, hidden=(), merged=()):
    """Write sheets of rows. A text file has the first alone. ``merged`` is of the first too."""
    path = Path(name)
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title in hidden else "visible"
            for row in rows:
                sheet.append(row)
        for first, last, column in merged:
            book.worksheets[0].merge_cells(None, first + 1, column + 1, last + 1, column + 1)
        book.active = [title in hidden for title in sheets].index(False)
        book.save(path)
    elif path.suffix == ".xls":
        book = xlwt.Workbook()
        for title, rows in sheets.items():
            sheet = book.add_sheet(title, cell_overwrite_ok=True)
            sheet.visibility = int(title in hidden)
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    sheet.write(r, c, cell)
        for first, last, column in merged:
            book.get_sheet(0).merge(first, last, column, column)
        book.save(path)
    else:
        separator = "\t" if path.suffix == ".tsv" else ","
        rows = next(iter(sheets.values()))
        lines = (separator.join("" if cell is None else str(cell) for cell in row) for row in rows)
        data = "".join(f"{line}\n" for line in lines).encode()
        path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return str(name)


def write(name, table, labels=None):
    """Write a frame in the format of the name's ending."""
    path = Path(name)
    path.unlink(missing_ok=True)
    kind = path.name.partition(".")[2]
    frame = pd.DataFrame(table.to_dict(as_series=False))
    if kind in GRIDS:
        write_grid(name, {"Table": rows_of(table)})
    elif kind in ("parquet", "feather"):
        (table.write_parquet if kind == "parquet" else table.write_ipc)(path)
    elif kind in ("dta", "sav"):
        getattr(pyreadstat, f"write_{kind}")(frame, path, variable_value_labels=labels)
    elif kind == "xpt":
        pyreadstat.write_xport(frame, path, table_name=path.stem.upper())
    elif kind == "sqlite":
        with closing(sqlite3.connect(path)) as connection:
            frame.to_sql("rows", connection, index=False)
    elif kind == "duckdb":
        with duckdb.connect(str(path)) as connection:
            connection.from_arrow(table.to_arrow()).create("rows")
    else:
        import rdata

        rdata.write_rds(
            path, frame.astype(dict.fromkeys(table.select(pl.col(pl.String)).columns, object))
        )
    return str(name)


def encoded(name, table, *columns):
    """Write a table with these columns as codes from 1, as Stata's encode makes them."""
    labels = {}
    for column in columns:
        texts = table[column].cast(pl.String)
        labels[column] = dict(enumerate(sorted(texts.unique()), 1))
        codes = {text: code for code, text in labels[column].items()}
        table = table.with_columns(texts.replace_strict(codes))
    return write(name, table, labels)
