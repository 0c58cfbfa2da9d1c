"""The dual-system estimate that offices publish: pooled within post-strata, with a jackknife.

Pooled rates tie one area's figure to the others', so no risk may use it.
docs/coverage.md has the formulas.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.special import stdtrit

from census_rla.base.findings import Finding, refusal
from census_rla.census.coverage.estimate import LEVEL
from census_rla.census.sample.intervals import State
from census_rla.census.sample.ledger import Observed
from census_rla.core.arrays import Bools, Floats, totals
from census_rla.tables.by_area.groups import FEW_PEOPLE, Groups

# A post-stratum's weighted sums. A rate is the credit of its cases over those cases.
SUMS = (
    "stays",
    "stays_cases",
    "stays_credit",
    "movers",
    "mover_cases",
    "mover_credit",
    "records",
    "correct",
)
DOMAINS = pl.Schema(
    {
        **dict.fromkeys(["by", "value"], pl.String()),
        "census": pl.Int64(),
        **dict.fromkeys(
            ["population", "undercount", "standard_error", "low", "high"], pl.Float64()
        ),
        **dict.fromkeys(["omissions", "erroneous"], pl.Float64()),
        "imputed": pl.Int64(),
        **{
            f"{name}_standard_error": pl.Float64()
            for name in ("population", "omissions", "erroneous")
        },
    }
)
_FEW_ROWS = 50


class Rates(NamedTuple):
    """By post-stratum: the share of its records that are correct, and P / K. NaN if it is empty."""

    correct: Floats
    raised: Floats

    @classmethod
    def of(cls, sums: Floats) -> "Rates":
        """Work them out from a row of ``SUMS`` for each post-stratum."""
        stays, stays_cases, stays_credit, movers, mover_cases, mover_credit, records, correct = (
            sums.T
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            own_rate = stays_credit / stays_cases
            mover_rate = np.where(mover_cases > 0, mover_credit / mover_cases, own_rate)
            K = np.where(stays > 0, stays * own_rate, 0) + np.where(
                movers > 0, movers * mover_rate, 0
            )
            return cls(correct / records, np.where(K > 0, (stays + movers) / K, np.nan))

    @property
    def empty(self) -> Bools:
        """Which post-strata lack an E sample or a match."""
        return np.isnan(self.correct * self.raised)


def domains(groups: Groups, observed: Observed, findings: list[Finding]) -> pl.DataFrame:
    """Return the ``DOMAINS``: the nation, each district, and each group of every other column."""
    strata = (
        groups.census.select(groups.post_strata).unique(maintain_order=True).with_row_index("post")
    )
    census = groups.census.join(strata, on=groups.post_strata)
    areas = _areas(observed)
    cells = _cells(groups, strata, areas)
    whole = _added(cells, len(strata))
    rates = Rates.of(whole)

    # A value that few people have could be a name in the wrong cell.
    common = {
        value
        for column in groups.post_strata
        for value, people in census.group_by(column).agg(pl.sum("people")).rows()
        if people >= FEW_PEOPLE
    }

    def named(chosen: Bools) -> list[str]:
        rows = strata.filter(chosen).drop("post").rows()
        return [", ".join(v if v in common else "(a rare value)" for v in row) for row in rows]

    if rates.empty.any():
        raise refusal("post-strata-empty", names=named(rates.empty))
    few = totals(cells["post"].to_numpy(), cells["p_rows"].to_numpy(), len(strata)) < _FEW_ROWS
    findings += [Finding("post-strata-small", names=named(few), least=_FEW_ROWS)] * bool(few.any())

    table, people, matchable = _domains(groups, census, len(strata))
    counted, DD = (one[[0]].toarray()[0] for one in (people, matchable))

    def figures(rates: Rates) -> Floats:
        """Return each domain's population, undercount, omissions and erroneous enumerations."""
        N = DD * rates.correct * rates.raised
        population, correct = people @ (N / counted), matchable @ rates.correct
        with np.errstate(divide="ignore", invalid="ignore"):
            undercount = 1 - table["census"].to_numpy() / population
        return np.array(
            [population, undercount, population - correct, matchable @ (1 - rates.correct)]
        )

    estimate = figures(rates)
    variance, emptied = np.zeros(estimate.shape), np.zeros(len(strata), dtype=bool)
    for factor, sums in _replicates(cells, areas, whole):
        own = Rates.of(sums)
        emptied |= own.empty
        kept = Rates(*(np.where(own.empty, full, part) for full, part in zip(rates, own)))
        variance += factor * (figures(kept) - estimate) ** 2
    findings += [Finding("post-strata-in-one-area", names=named(emptied))] * bool(emptied.any())
    sizes = areas.filter("by_chance").group_by("stratum").len().sort("stratum")
    if alone := [observed.ledger.census.strata[n] for n in sizes.filter(len=1)["stratum"]]:
        findings.append(Finding("strata-of-one-area", names=alone))

    freedom = int((sizes["len"] - 1).sum())
    errors = np.sqrt(variance) if freedom or sizes.is_empty() else variance * math.nan
    half = errors[1] * (stdtrit(freedom, (1 + LEVEL) / 2) if freedom else math.nan)
    names = ("population", "undercount", "omissions", "erroneous")
    columns = dict(zip(names, estimate)) | {f"{n}_standard_error": e for n, e in zip(names, errors)}
    columns |= {"standard_error": errors[1], "low": estimate[1] - half, "high": estimate[1] + half}
    return table.hstack(pl.DataFrame(columns).fill_nan(None)).select(*DOMAINS).cast(DOMAINS)


def _areas(observed: Observed) -> pl.DataFrame:
    """Return the completed areas, with the ``design`` weight of a person in each."""
    rows = observed.ledger.rows.with_columns(probability=observed.chance)
    completed = ~pl.col("state").is_in([State.UNREACHED, State.ABSENT])
    design = 1 / (pl.col("probability") * pl.col("share") * completed.mean().over("stratum"))
    rows = rows.with_columns(design=design, several=pl.col("round").n_unique() > 1)
    by_chance = pl.col("probability") < 1
    return rows.filter(completed).select(
        "stratum", "design", "several", area="unit", by_chance=by_chance
    )


def _cells(groups: Groups, strata: pl.DataFrame, areas: pl.DataFrame) -> pl.DataFrame:
    """Return the ``SUMS`` of each area and ``post``-stratum, and its ``p_rows``."""
    weight = pl.coalesce(pl.when(~pl.col("several")).then("weight"), "design") * pl.col("row_count")
    credit, mover = pl.col("credit"), pl.col("mover")

    def total(of: pl.Expr, *conditions: pl.Expr) -> pl.Expr:
        return of.filter(*conditions).sort().sum()  # in one order, whatever that of the rows

    def rated(among: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        return total(weight, among, credit.is_not_null()), total(weight * credit, among)

    stays, counted = mover == "stays", mover.is_in(["counted", "both"])
    of_p = (
        total(weight, stays),
        *rated(stays),
        total(weight, counted),
        *rated(mover.is_in(["rated", "both"])),
    )
    p_sample, e_sample = (
        rows.join(areas, on="area").join(strata, on=groups.post_strata).group_by("area", "post")
        for rows in (groups.p_sample, groups.e_sample)
    )
    p_sums = p_sample.agg(**dict(zip(SUMS, of_p)), p_rows=pl.sum("row_count"))
    e_sums = e_sample.agg(**dict(zip(SUMS[-2:], rated(stays))))
    return (
        p_sums.join(e_sums, on=["area", "post"], how="full", coalesce=True)
        .fill_null(0)
        .sort("area", "post")
    )


def _added(cells: pl.DataFrame, count: int) -> Floats:
    """Add cells up to a row of ``SUMS`` for each post-stratum."""
    sums = np.zeros((count, len(SUMS)))
    np.add.at(sums, cells["post"].to_numpy(), cells.select(SUMS).to_numpy())
    return sums


def _replicates(
    cells: pl.DataFrame, areas: pl.DataFrame, whole: Floats
) -> Iterator[tuple[float, Floats]]:
    """Yield (n − 1)/n, and the sums without one area and with the rest of its stratum raised."""
    by_area = cells.partition_by("area", as_dict=True)
    for stratum in areas.filter("by_chance").partition_by("stratum"):
        n = len(stratum)
        all_of_it = _added(
            cells.join(stratum, on="area", how="semi", maintain_order="left"), len(whole)
        )
        for area in stratum["area"] if n > 1 else ():
            own = _added(by_area.get((area,), cells.clear()), len(whole))
            sums = whole - all_of_it + (all_of_it - own) * n / (n - 1)
            yield (n - 1) / n, np.where(sums > 1e-12 * whole, sums, 0)


def _domains(
    groups: Groups, census: pl.DataFrame, count: int
) -> tuple[pl.DataFrame, csr_array, csr_array]:
    """Return the domains, and their census people by post-stratum: all, and those not imputed."""
    values = {"all": pl.lit("all")} | {name: pl.col(str(n)) for n, name in enumerate(groups.names)}
    rows = pl.concat(
        census.group_by("post", value=value)
        .agg(pl.sum("people", "imputed"))
        .sort("value", "post")
        .with_columns(pl.col("value").cast(pl.String), by=pl.lit(name))
        for name, value in values.items()
    ).with_columns(domain=pl.struct("by", "value").rle_id())
    table = rows.group_by("domain", "by", "value", maintain_order=True).agg(
        pl.sum("imputed"), census=pl.sum("people")
    )
    place = rows["domain"].to_numpy(), rows["post"].to_numpy()
    people, matchable = (
        csr_array((counts.to_numpy(), place), shape=(len(table), count))
        for counts in (rows["people"], rows["people"] - rows["imputed"])
    )
    return table, people, matchable
