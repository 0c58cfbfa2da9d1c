"""Whole lines of a text file in which no field is quoted."""

from dataclasses import dataclass

import polars as pl
import pyarrow as pa
import pyarrow.csv

from census_rla.formats.text.grid import ROW, Block


@dataclass(frozen=True)
class Lines(Block):
    """``count`` lines, of which the first has the number ``first``."""

    text: str
    separator: str
    first: int
    count: int

    def _numbers(self) -> pl.Series:
        return pl.int_range(self.first, self.first + self.count, eager=True).alias(ROW)

    def cells(self) -> pl.DataFrame:
        lines = pl.Series("cells", [self.text]).str.split("\n").explode().head(self.count)
        return pl.DataFrame([self._numbers(), lines.str.split(self.separator)])

    def regular(self, header: list[str], columns: list[int]) -> pl.DataFrame | None:
        # Arrow would drop a byte-order mark, and could not tell a comment in a single column.
        if self.text.startswith("\ufeff") or len(header) < 2 or not header[-1].strip():
            return None
        if "#" in self.text and (self.text.startswith("#") or "\n#" in self.text):
            return None
        data, names = self.text.encode(), list(map(str, columns))
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    block_size=len(data) + 1,
                    column_names=list(map(str, range(len(header)))),
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator, quote_char=False),
                pyarrow.csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=names,
                ),
            )
        except pa.ArrowInvalid:  # a line has more or fewer fields than the header
            return None
        rows = pl.DataFrame(table)
        if not columns or len(rows) != self.count or (rows[names[0]] == header[columns[0]]).any():
            return None
        # No row is blank if some column always starts with a visible ASCII character.
        filled = any(str(cells.min()) >= "!" and str(cells.max()) < "\x7f" for cells in rows)
        return rows.insert_column(0, self._numbers()) if filled else None
