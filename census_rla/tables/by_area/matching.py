"""A P sample and an E sample, from people with statuses to each area's figures."""

import polars as pl
from duckdb import ColumnExpression

from census_rla.base.codes import BLANK, MEANINGS, code_key
from census_rla.base.findings import Finding
from census_rla.tables.by_area.statuses import meanings, refuse_meaningless
from census_rla.tables.extract.table import Table
from census_rla.tables.frames import E_COUNTS
from census_rla.tables.linker import Linker

# By procedure: the movers who are counted, and those whose matches give their rate.
PROCEDURES = {
    "a": ("out_mover", "out_mover"),
    "b": ("in_mover", "in_mover"),
    "c": ("in_mover", "out_mover"),
}
# So many households with one imputed person each, and none with more, may be a flag.
_LIKE_A_FLAG = 200


def _people(*conditions: pl.Expr, **equal: str) -> pl.Expr:
    return pl.col("row_count").filter(*conditions, **equal).sum()


def _placed(linker: Linker, table: Table) -> pl.DataFrame:
    """Return a table's summary with its districts as numbers, which are empty if it has none."""
    none = pl.lit(None, dtype=pl.Int64).alias("district")
    district = linker.index.number("district", table.name) if table.has("district") else none
    return table.summary.with_columns(district)


def imputed_by_area(linker: Linker) -> pl.DataFrame:
    """Return the census' ``imputed`` people by ``area``, and refuse more than were counted."""
    census = linker.tables["census"]
    if not census.has("imputed"):
        return pl.DataFrame(schema={"area": pl.String, "imputed": pl.Float64})
    imputed = census.summary["imputed"]
    if (imputed > census.summary["residents"]).any():
        above = ColumnExpression("imputed") > ColumnExpression("residents")
        linker.problems.add_rows(census, above, pl.Series([True]), "imputed-above-count")
    by_household = not (census.layout.totals or census.layout.persons)
    several = census.summary.select(_people(pl.col("imputed") == 1, pl.col("residents") > 1)).item()
    if by_household and imputed.max() == 1 and several >= _LIKE_A_FLAG:
        linker.extracts.findings.append(Finding("imputed-may-be-flag", file=census.label))
    linker.db.bind(subject=census.rows)
    return linker.db.fetch("imputed_by_area")


def _with_statuses(linker: Linker, procedure: str | None, *, matching: bool) -> pl.DataFrame:
    """Return the P sample's summary with the meanings ``mover`` and ``match``."""
    pes = linker.tables["pes"]
    rows = _placed(linker, pes).with_columns(
        meanings(linker, pes, "match"), mover=pl.lit("non_mover")
    )
    if pes.has("mover_status"):
        rows = rows.with_columns(meanings(linker, pes, "mover"))
        refuse_meaningless(linker, pes, "mover", rows.filter(pl.col("mover").is_null()))
    blanks = [value for value in rows["match_status"].unique() if code_key(value) == BLANK]
    blank = pl.col("match_status").is_in(blanks, nulls_equal=True)
    movers = rows.filter(pl.col("mover").is_in(["in_mover", "out_mover"]))
    if len(movers) and procedure is None:
        usable = [
            name
            for name, (_, rated) in PROCEDURES.items()
            if len(movers.filter(~blank, mover=rated))
        ]
        count = int(movers["row_count"].sum())
        linker.problems.add(
            "pes", Finding("movers-need-procedure", file=pes.label, count=count, usable=usable)
        )
    needed = ["non_mover"]
    if procedure and matching:
        rated = PROCEDURES[procedure][1]
        own = movers.filter(mover=rated)
        if len(own) and own.filter(~blank | pl.col("match").is_not_null()).is_empty():
            said = {"file": pes.label, "procedure": procedure, "movers": rated.replace("_", "-")}
            linker.problems.add("pes", Finding("movers-not-matched", **said))
        else:
            needed.append(rated)
    if matching:
        unknown = rows.filter(pl.col("match").is_null(), ~blank | pl.col("mover").is_in(needed))
        refuse_meaningless(linker, pes, "match", unknown)
    return rows


def p_sample_totals(
    linker: Linker, procedure: str | None, unmatchable: pl.Series, *, matching: bool
) -> pl.DataFrame:
    """Return by area: P as ``pes``, K as ``matched``, the ``P_COUNTS``, and where its people are.

    ``unmatchable`` is the areas in which the census has nobody to match. Any other area without a
    resolved non-mover has no ``pes``. Without ``matching``, only P is needed.
    """
    pes = linker.tables["pes"]
    rows = _with_statuses(linker, procedure, matching=matching)
    counted, rated = PROCEDURES[procedure or "a"]
    absent = (name for name in ("round", "weight") if not pes.has(name))
    rows = rows.with_columns(pl.lit(None, dtype=pl.Float64).alias(name) for name in absent)
    weighted = pl.col("weight") * pl.col("row_count")
    round_ = pl.col("round").cast(pl.Int64, strict=False)
    areas = rows.group_by("area", pes_district="district", pes_round=round_).agg(
        *(_people(mover=mover).alias(mover) for mover in MEANINGS["mover"]),
        *(
            _people(mover=mover, match=match).alias(f"{mover} {match}")
            for mover in ("non_mover", rated)
            for match in MEANINGS["match"]
        ),
        weight=(weighted.sort().sum() / _people(weighted.is_not_null())).fill_nan(None),
    )
    nobody_to_match = pl.col("area").is_in(unmatchable.implode())

    def rate(mover: str) -> pl.Expr:
        """Return a group's match rate, among the resolved unless nobody could be matched."""
        matched = pl.col(f"{mover} matched")
        cases = (
            pl.when(nobody_to_match).then(mover).otherwise(matched + pl.col(f"{mover} unmatched"))
        )
        return pl.when(cases > 0).then(matched / cases)

    NM = pl.col("non_mover")
    movers = pl.col(counted)
    own_rate = pl.coalesce(rate("non_mover"), pl.when(nobody_to_match).then(0.0))
    K = NM * own_rate + movers * pl.coalesce(rate(rated), own_rate)
    return areas.with_columns(
        pes=pl.when(own_rate.is_not_null() | (not matching)).then(NM + movers).cast(pl.Float64),
        matched=pl.when(pl.lit(matching)).then(K.fill_null(0)),
        p_sample=NM + pl.col(rated),
        unresolved_matches=pl.col("non_mover unresolved") + pl.col(f"{rated} unresolved"),
        in_movers="in_mover",
        out_movers="out_mover",
    )


def e_sample_totals(linker: Linker) -> pl.DataFrame:
    """Return by area and ``e_district``: the ``E_COUNTS`` and the ``correct_rate``."""
    table = linker.tables["e_sample"]
    rows = _placed(linker, table).with_columns(meanings(linker, table, "enumeration"))
    refuse_meaningless(linker, table, "enumeration", rows.filter(pl.col("enumeration").is_null()))
    correct = _people(enumeration="correct")
    resolved = correct + _people(enumeration="erroneous")
    counts = pl.sum("row_count"), _people(enumeration="unresolved")
    return rows.group_by("area", e_district="district").agg(
        correct_rate=pl.when(resolved > 0).then(correct / resolved), **dict(zip(E_COUNTS, counts))
    )
