"""A P sample and an E sample, from people with statuses to each area's figures."""

import polars as pl
from duckdb import ColumnExpression
from duckdb.sqltypes import VARCHAR

from census_rla.base.codes import BLANK, MEANINGS, STATUS_COLUMNS, code_key
from census_rla.base.findings import Finding
from census_rla.base.settings import Settings
from census_rla.tables.by_area.statuses import meanings, refuse_meaningless
from census_rla.tables.extract.table import Table, recast
from census_rla.tables.frames import E_COUNTS
from census_rla.tables.linker import Linker

# By procedure: the movers who are counted, and those whose matches give their rate.
PROCEDURES = {
    "a": ("out_mover", "out_mover"),
    "b": ("in_mover", "in_mover"),
    "c": ("in_mover", "out_mover"),
}
_PROBABILITIES = {"match": "match_probability", "enumeration": "correct_probability"}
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


def with_credit(
    linker: Linker, table: Table, rows: pl.DataFrame, group: str, used: pl.Expr, *, imputed: bool
) -> pl.DataFrame:
    """Add what each row counts for in its group's rate. That is empty if the rate leaves it out.

    With ``imputed``, an unresolved row counts as its probability, which a ``used`` one must have.
    """
    yes, no, unresolved = MEANINGS[group]
    credit = pl.col(group).replace_strict({yes: 1, no: 0}, default=None, return_dtype=pl.Float64)
    if not imputed:
        return rows.with_columns(credit=credit)
    column = _PROBABILITIES[group]
    chance = pl.col(column) if table.has(column) else pl.lit(None, dtype=pl.Float64)
    open_ = pl.col(group) == unresolved
    faults = {
        "probability-blank": rows.filter(open_, used, chance.is_null()),
        "probability-contradicts-status": rows.filter(chance != credit),
    }
    keys = [name for name in ("area", column, *STATUS_COLUMNS.values()) if table.has(name)]
    for code, found in faults.items():
        if len(found):
            every = recast(table.rows, "area", VARCHAR).pl()
            found = every.join(found.select(keys), on=keys, how="semi", nulls_equal=True)
            linker.problems.add_rows(table, "position", found, code, column=column)
    return rows.with_columns(credit=pl.when(open_).then(chance).otherwise(credit))


def _credited(*conditions: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """Return a group's credit, added up in one order, and the people whom its rate is among."""
    rated = pl.all_horizontal(pl.col("credit").is_not_null(), *conditions)
    return (pl.col("credit") * pl.col("row_count")).filter(rated).sort().sum(), _people(rated)


def _with_statuses(linker: Linker, procedure: str | None, *, matching: bool) -> pl.DataFrame:
    """Return the P sample's summary with the meanings ``mover`` and ``match``."""
    pes = linker.tables["pes"]
    rows = _placed(linker, pes)
    rows = rows.with_columns(meanings(linker, pes, "match", rows), mover=pl.lit("non_mover"))
    if pes.has("mover_status"):
        rows = rows.with_columns(meanings(linker, pes, "mover", rows))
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
    linker: Linker, settings: Settings, unmatchable: pl.Series, *, matching: bool
) -> pl.DataFrame:
    """Return by area: P as ``pes``, K as ``matched``, the ``P_COUNTS``, and where its people are.

    ``unmatchable`` is the areas in which the census has nobody to match. Any other area without a
    resolved non-mover has no ``pes``. Without ``matching``, only P is needed.
    """
    pes = linker.tables["pes"]
    rows = _with_statuses(linker, settings.movers, matching=matching)
    counted, rated = PROCEDURES[settings.movers or "a"]
    used = pl.col("mover").is_in(["non_mover", rated])
    imputed = matching and settings.unresolved == "probability"
    rows = with_credit(linker, pes, rows, "match", used, imputed=imputed)
    absent = (name for name in ("round", "weight") if not pes.has(name))
    rows = rows.with_columns(pl.lit(None, dtype=pl.Float64).alias(name) for name in absent)
    weighted = pl.col("weight") * pl.col("row_count")
    round_ = pl.col("round").cast(pl.Int64, strict=False)
    areas = rows.group_by("area", pes_district="district", pes_round=round_).agg(
        *(_people(mover=mover).alias(mover) for mover in MEANINGS["mover"]),
        *(
            total.alias(f"{mover} {name}")
            for mover in ("non_mover", rated)
            for name, total in zip(("matched", "rated"), _credited(pl.col("mover") == mover))
        ),
        unresolved_matches=_people(used, match="unresolved"),
        weight=(weighted.sort().sum() / _people(weighted.is_not_null())).fill_nan(None),
    )
    nobody_to_match = pl.col("area").is_in(unmatchable.implode())

    def rate(mover: str) -> pl.Expr:
        """Return a group's match rate, among the rated unless nobody could be matched."""
        cases = pl.when(nobody_to_match).then(mover).otherwise(f"{mover} rated")
        return pl.when(cases > 0).then(pl.col(f"{mover} matched") / cases)

    NM = pl.col("non_mover")
    movers = pl.col(counted)
    own_rate = pl.coalesce(rate("non_mover"), pl.when(nobody_to_match).then(0.0))
    K = NM * own_rate + movers * pl.coalesce(rate(rated), own_rate)
    return areas.with_columns(
        pes=pl.when(own_rate.is_not_null() | (not matching)).then(NM + movers).cast(pl.Float64),
        matched=pl.when(pl.lit(matching)).then(K.fill_null(0)),
        p_sample=NM + pl.col(rated),
        in_movers="in_mover",
        out_movers="out_mover",
    )


def e_sample_totals(linker: Linker, *, imputed: bool) -> pl.DataFrame:
    """Return by area and ``e_district``: the ``E_COUNTS``, and the ``rated`` records' rate."""
    table = linker.tables["e_sample"]
    rows = _placed(linker, table)
    rows = rows.with_columns(meanings(linker, table, "enumeration", rows))
    refuse_meaningless(linker, table, "enumeration", rows.filter(pl.col("enumeration").is_null()))
    rows = with_credit(linker, table, rows, "enumeration", pl.lit(True), imputed=imputed)
    correct, rated = _credited()
    counts = pl.sum("row_count"), _people(enumeration="unresolved")
    return rows.group_by("area", e_district="district").agg(
        correct_rate=pl.when(rated > 0).then(correct / rated),
        rated=rated,
        **dict(zip(E_COUNTS, counts)),
    )
