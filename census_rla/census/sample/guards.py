"""Whether the sample looks like the design that was declared."""

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.census.model import Census
from census_rla.census.sample.ledger import Ledger
from census_rla.core.arrays import Ints, totals
from census_rla.core.sampling.guard import REFUSE_BELOW, WARN_BELOW, clumping, spread

# Each test gets a share of the level, so that together they keep it.
_SHARES = {"districts": 0.6, "few districts": 0.1, "strata": 0.1, "areas": 0.1, "even": 0.1}
# Weights within this ratio are equal but for rounding.
_EQUAL_WEIGHTS = 1.01
# A sample of single households hardly ever has more than this many to an area.
_MANY_TO_AN_AREA = 5


def judge(p: float, sign: Finding, remedy: Finding, findings: list[Finding]) -> None:
    """Refuse, or warn of, a sign of another design that chance would hardly give."""
    if p < REFUSE_BELOW:
        raise refusal("design-contradicted", sign=sign, remedy=remedy, below=REFUSE_BELOW)
    if p < WARN_BELOW:
        findings.append(Finding("design-doubtful", sign=sign, remedy=remedy, p=p))


def _counts(census: Census, rows: pl.DataFrame, column: str) -> tuple[Ints, Ints]:
    size = census.size if column == "district" else len(census.strata)
    listed = totals(getattr(census.cells, column), census.cells.count * census.cells.in_frame, size)
    return listed.astype(np.int64), np.bincount(rows[column].to_numpy(), minlength=size)


def _clumping(rows: pl.DataFrame, sizes: pl.DataFrame) -> float:
    """Test the sample's spread over areas within strata, among the census' households."""
    keys = ["area", "district", "stratum"]
    drawn = rows.filter("in_census").group_by(keys).len("drawn")
    areas = sizes.join(drawn, on=keys, how="left").select(
        "households", pl.col("drawn").fill_null(0).cast(pl.Int64), group="stratum"
    )
    listed, hits, group = (areas.sort(pl.all())[name].to_numpy() for name in areas.columns)
    size = int(group.max(initial=0)) + 1
    hit = hits > 0
    in_group, hit_in_group = (totals(group, n, size).astype(np.int64) for n in (listed, hits))
    return clumping(in_group, hit_in_group, group[hit], listed[hit], hits[hit])


def _spread_of_round(
    census: Census, rows: pl.DataFrame, number: int, column: str
) -> tuple[float, float, float]:
    """Return p-values for a round being too uneven, in too few groups, and too even."""
    listed, drawn = _counts(census, rows.filter(round=number), column)
    listed = listed - _counts(census, rows.filter(pl.col("round") < number), column)[1]
    uneven, even = spread(listed, drawn)
    hit = drawn > 0
    sums = listed.sum(keepdims=True), drawn.sum(keepdims=True)
    return uneven, clumping(*sums, 0 * drawn[hit], listed[hit], drawn[hit]), even


def _bunching_in_areas(ledger: Ledger) -> float:
    if ledger.survey.area_sizes is None:
        return 1.0
    sizes = ledger.survey.area_sizes.with_columns(ledger.census.stratum_number())
    return _clumping(ledger.households, sizes)


def guard_simple(ledger: Ledger) -> None:
    """Warn of, or refuse, a sample that a simple random one would hardly ever resemble."""
    census = ledger.census
    rows = ledger.households
    findings = ledger.findings
    p = _bunching_in_areas(ledger) / _SHARES["areas"]
    judge(p, Finding("bunched-in-areas"), Finding("declare-cluster"), findings)

    rounds = rows["round"].unique().sort()
    evenness = 1.0
    for number in rounds:
        uneven, few, even = _spread_of_round(census, rows, number, "district")
        evenness = min(evenness, even / _SHARES["even"] * len(rounds))
        found = {"districts": min(uneven / _SHARES["districts"], few / _SHARES["few districts"])}
        if set(census.strata) - set(census.names):
            uneven, few, _ = _spread_of_round(census, rows, number, "stratum")
            found["strata"] = 2 * min(uneven, few) / _SHARES["strata"]
        for over, p in found.items():
            sign = Finding("spread-unevenly", round=number if len(rounds) > 1 else None, over=over)
            judge(p * len(rounds), sign, Finding("declare-stratified-or-cluster"), findings)
    if evenness < WARN_BELOW:
        findings.append(Finding("sample-too-even"))
    _warn_of_unchecked_areas(ledger)
    weights = rows.filter(round=1)["weight"].drop_nulls().to_numpy()
    if len(weights) and weights.max() > _EQUAL_WEIGHTS * weights.min():
        findings.append(Finding("weights-differ"))


def guard_stratified(ledger: Ledger) -> None:
    """Warn of, or refuse, a sample of households that is bunched within its strata."""
    sign = Finding("bunched-within-strata", over="areas")
    judge(2 * _bunching_in_areas(ledger), sign, Finding("declare-cluster"), ledger.findings)
    _warn_of_unchecked_areas(ledger)
    cells = ledger.census.cells
    parts = pl.DataFrame({"district": cells.district, "stratum": cells.stratum})
    parts = parts.with_columns(area=0, households=cells.count * cells.in_frame)
    parts = parts.group_by("district", "stratum", "area").sum()
    p = _clumping(ledger.households.with_columns(area=0, in_census=True), parts)
    sign = Finding("bunched-within-strata", over="districts")
    judge(2 * p, sign, Finding("add-districts-to-strata"), ledger.findings)


def _warn_of_unchecked_areas(ledger: Ledger) -> None:
    areas = ledger.households["area"].drop_nulls()
    if ledger.survey.area_sizes is None and len(areas) > _MANY_TO_AN_AREA * areas.n_unique():
        each = round(len(areas) / areas.n_unique())
        ledger.findings.append(Finding("areas-not-checked", households=each))
