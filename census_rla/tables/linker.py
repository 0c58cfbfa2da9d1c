"""The checked tables of a census, made ready to be joined."""

import polars as pl
from duckdb.sqltypes import BIGINT, VARCHAR

from census_rla.base.names import fold, may_be_private, tidy
from census_rla.tables.districts import DistrictIndex
from census_rla.tables.extract.extracts import Extracts
from census_rla.tables.extract.table import Table, recast


class Linker:
    """Joins the checked tables, and records what does not fit between them."""

    def __init__(self, extracts: Extracts, gmax: int | None, *, cap: bool) -> None:
        self.extracts, self.db, self.problems = extracts, extracts.db, extracts.problems
        self.tables = extracts.tables
        self.gmax = gmax
        self.sound = not self.problems.found  # whether each table is valid on its own
        self.index = DistrictIndex(extracts)
        self.strata = self._strata()
        # DuckDB would join text to integers by casting, so that "007" matched 7.
        linked = [table for table in self.tables.values() if self.lists_households(table.name)]
        self.id_type = BIGINT if all(t.is_integer("household_id") for t in linked) else VARCHAR
        for table in linked:
            table.rows = recast(table.rows, "household_id", self.id_type)
        nobody = recast(self.db.relation("no_households"), "household_id", self.id_type)
        for name in ("census", "frame"):
            self.db.bind(
                **{name: self.tables[name].rows if self.lists_households(name) else nobody}
            )
        joined = "households_of_both" if "frame" in self.tables else "households_of_census"
        self.db.bind(households=self.db.relation(joined))
        for name in ("census", "pes"):
            if self.lists_households(name) and gmax is not None and not cap:
                self._refuse_large(self.tables[name], gmax)

    def lists_households(self, name: str) -> bool:
        """Whether this table was given, and has households and not area totals or statuses."""
        table = self.tables.get(name)
        return bool(table and table.has("household_id") and not table.layout.statuses)

    def _strata(self) -> dict[str, str]:
        """Return one name for all spellings of a stratum."""
        spellings = {
            spelling
            for table in self.tables.values()
            if table.has("stratum") and table.name != "sizes"
            for spelling in table.summary["stratum"].drop_nulls().unique()
        }
        names = {fold(spelling): tidy(spelling) for spelling in sorted(spellings, reverse=True)}
        return {spelling: names[fold(spelling)] for spelling in spellings}

    def placed(self, rows: pl.DataFrame, *tables: str) -> pl.DataFrame:
        """Give rows their district's number and their stratum's name, by default the district's."""
        rows = rows.with_columns(self.index.number("district", *tables))
        names = pl.Series(self.index.districts.names, dtype=pl.String)
        named = pl.col("stratum").replace(self.strata) if self.strata else pl.col("stratum")
        return rows.with_columns(stratum=named.fill_null(names.gather(rows["district"])))

    def _refuse_large(self, table: Table, gmax: int) -> None:
        sizes = table.summary["residents"]
        large = sizes.filter((sizes > gmax) & (sizes % 1 == 0))
        largest = str(int(max(large, default=0)))
        said = {"gmax": gmax, "largest": None if may_be_private(largest) else int(largest)}
        self.problems.add_rows(table, "residents", large, "household-above-gmax", **said)
