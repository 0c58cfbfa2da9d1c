"""An area's figure, which follows from that area's own data alone.

The audit is then about the same fieldwork done in every area of the frame.
"""

import math

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.designs.nonresponse import DUAL_SYSTEM, POLICIES, Policy, stand_in
from census_rla.census.model import Census
from census_rla.tables.blanks import fill_blanks
from census_rla.tables.frames import E_COUNTS, P_COUNTS, Columns, declared
from census_rla.tables.survey import Survey

# A drawn area. ``census`` is G and ``pes`` is P, both cut to gmax; ``excess`` and ``cut`` are what
# that took off. ``found`` is the PES's households, ``silent`` those without a count, and ``share``
# is f. ``low`` and ``high`` bound the audit's figure; ``best`` is the one for the coverage.
# ``least`` and ``most`` bound it for a refutation. ``row`` is its place among the census' units.
# Without an E sample, ``imputed`` is 0 and ``correct_rate`` is 1.
FIGURES: Columns = {
    "unit": pl.String,
    **dict.fromkeys(["district", "stratum", "round", "census", "excess"], pl.Int64),
    **dict.fromkeys(["row", "households", "found", "silent"], pl.Int64),
    **dict.fromkeys(["pes", "cut", "low", "high", "best", "share"], pl.Float64),
    **dict.fromkeys(["matched", "erroneous", "least", "most"], pl.Float64),
    **dict.fromkeys(["probability", "weight", "responded"], pl.Float64),
    "in_pes": pl.Boolean,
    **dict.fromkeys(["imputed", "correct_rate"], pl.Float64),
    **dict.fromkeys([*P_COUNTS, *E_COUNTS], pl.Int64),
}
_G = pl.col("census")
_F = pl.col("share")
# The records that an area's E sample should have, and whether it is far from that. A subsample of
# dwellings holds only about its share of them.
RECORDS_TO_CHECK = (_G + pl.col("excess") - pl.col("imputed")) * _F
_SLACK = (RECORDS_TO_CHECK * pl.when(_F < 1).then(0.5).otherwise(0.05)).clip(1)
RECORDS_AMISS = (pl.col("e_sample") > 0) & ((pl.col("e_sample") - RECORDS_TO_CHECK).abs() > _SLACK)


def _sum(column: str) -> pl.Expr:
    """Add fractions up in one order, whatever that of the rows."""
    return pl.col(column).sort().sum()


def _from_households(households: pl.DataFrame) -> pl.DataFrame:
    kept = pl.col("pes") / (pl.col("pes") + pl.col("cut"))
    rows = households.with_columns(kept_matches=(pl.col("matched") * kept).fill_nan(0))
    return rows.group_by("area").agg(
        pl.col("low", "high", "cut").sum(),
        pl.col("round").min(),
        *map(_sum, ("matched", "kept_matches")),
        found_erroneous=_sum("erroneous"),
        pes=pl.when(pl.col("pes").count() > 0).then(pl.col("pes").sum()),
        found=pl.len(),
        silent=pl.col("pes").null_count(),
        weight=pl.col("weight").sort().mean(),
    )


def _from_totals(areas: pl.DataFrame) -> pl.DataFrame:
    rows = areas.with_columns(
        low="pes", high="pes", kept_matches="matched", cut=0, found=0, silent=0
    )
    return rows.rename({"erroneous": "found_erroneous"})


def _correct(records: pl.Expr) -> pl.Expr:
    """Return C, the correct enumerations. It is empty where no E-sample record was resolved."""
    matchable = records - pl.col("imputed")
    correct = matchable * pl.col("correct_rate") - pl.col("erroneous") / _F
    return pl.when(matchable > 0).then(correct.clip(0)).otherwise(0)


def _with_samples(drawn: pl.DataFrame, survey: Survey) -> pl.DataFrame:
    """Add what a P sample and an E sample say of each area."""
    if survey.statuses is not None:
        drawn = drawn.join(survey.statuses, on="area", how="left", maintain_order="left")
    counts = [*P_COUNTS, *E_COUNTS]
    drawn = drawn.with_columns(
        pl.col(n).fill_null(0) if n in drawn.columns else pl.lit(0).alias(n) for n in counts
    )
    if survey.enumerations is None:
        return drawn.with_columns(imputed=0.0, correct_rate=1.0)
    drawn = drawn.join(survey.enumerations, on="area", how="left", maintain_order="left")
    return drawn.with_columns(pl.col("imputed").fill_null(0))


def _chapman(records: pl.Expr, people: pl.Expr, matched: pl.Expr) -> pl.Expr:
    return (_correct(records) + 1) * (people + 1) / (matched + 1) - 1


def _with_match_results(
    rows: pl.DataFrame, elsewhere: bool, findings: list[Finding]
) -> pl.DataFrame:
    """Fill the match results that may be blank. Another table may have erroneous, ``elsewhere``."""
    # Where anyone was counted, a blank has been refused.
    matched = fill_blanks(rows["matched"], 0, "matched-blank", findings)
    policy = "erroneous-blank" if rows["erroneous"].count() else "erroneous-not-given"
    erroneous = fill_blanks(rows["erroneous"], 0, policy, [] if elsewhere else findings)
    return rows.with_columns(matched, erroneous)


def _by_mean(people: pl.Expr, records: pl.Expr) -> pl.Expr:
    """Count each non-respondent as its area's respondents, its area's census, or its district's."""
    found = pl.col("found")
    silent = pl.col("silent")
    households = pl.col("households")
    census_mean = pl.when(households > 0).then(records / households).otherwise("district_mean")
    return (
        pl.when(found > silent)
        .then(people * found / (found - silent) / _F)
        .when(people.is_not_null())
        .then(people / _F)
        .when((found > 0) & census_mean.is_not_null())
        .then(found * census_mean / _F)
        .otherwise(records)
    )


def area_figures(
    census: Census,
    areas: pl.DataFrame,
    survey: Survey,
    households: pl.DataFrame,
    policy: Policy,
    findings: list[Finding],
) -> pl.DataFrame:
    """Return the ``FIGURES`` of the drawn areas."""
    rows = households if survey.totals is None else survey.totals
    if policy is DUAL_SYSTEM:
        elsewhere = bool(areas["erroneous"].count()) or survey.enumerations is not None
        rows = _with_match_results(rows, elsewhere, findings)
    sums = _from_households(rows) if survey.totals is None else _from_totals(rows)
    codes = pl.concat([survey.sampled_areas, sums["area"]])
    drawn = (
        areas.with_row_index("row")
        .filter(pl.col("area").is_in(codes.implode()))
        .join(sums, on="area", how="left")
        .with_columns(in_pes=pl.col("round").is_not_null())
        .sort("area")
    )
    if survey.committed is not None:  # an area without rows still has its round
        drawn = drawn.update(survey.committed.select("area", "round"), on="area")
    homes = census.by_district(census.cells, census.cells.in_census)
    means = pl.Series(census.residents / np.where(homes > 0, homes, np.nan), nan_to_null=True)
    # Without the column, every area was visited in full.
    said = findings if areas["subsample"].count() else []
    share = fill_blanks(drawn["subsample"], 1, "subsample-blank", said)
    drawn = _with_samples(drawn, survey).with_columns(
        census.stratum_number(),
        pl.col("found", "silent", "cut").fill_null(0),
        pl.col("round").fill_null(1),
        unit="area",
        census="residents",
        share=share,
        share_blank=pl.col("subsample").is_null() & bool(areas["subsample"].count()),
        erroneous=pl.coalesce("erroneous", "found_erroneous"),
        district_mean=means.gather(drawn["district"]),
        responded=None,
    )
    if policy is DUAL_SYSTEM:
        figures = _dual_system(
            drawn, census.settings.gmax, findings, by_status=survey.statuses is not None
        )
    else:
        figures = _counted(drawn, policy)
    figures = _with_blank_totals(figures, policy, findings)
    most: float = census.settings.gmax
    if census.settings.over_gmax == "keep":  # nothing then bounds a household without a count
        most = math.inf
        unbounded = (pl.col("silent") > 0) & (policy.name == "worst")
        figures = figures.with_columns(high=pl.when(unbounded).then(most).otherwise("high"))
    return declared(_for_refutation(figures, policy, most), FIGURES)


def _for_refutation(figures: pl.DataFrame, policy: Policy, most: float) -> pl.DataFrame:
    """Widen the figures wherever silence was taken for a number that could speak against seats."""
    blank = pl.col("pes").is_null() & (pl.col("found") == 0) & (policy.blank_area != "census")
    known = pl.when(pl.col("in_pes") & ~blank & ~pl.col("share_blank") & ~RECORDS_AMISS)
    taken_as_empty = (pl.col("silent") > 0) & (policy.name == "zero")
    unseen = pl.when(taken_as_empty).then(pl.col("silent") * most / _F).otherwise(0)
    return figures.with_columns(
        least=known.then("low").otherwise(0),
        most=known.then(pl.col("high") + unseen).otherwise(math.inf),
    )


def _dual_system(
    drawn: pl.DataFrame, gmax: int, findings: list[Finding], *, by_status: bool
) -> pl.DataFrame:
    """Add Chapman's figure. An area that has none may hold anything."""
    # The sum over no respondent is 0, but a blank total is unknown.
    people = pl.when(pl.col("found") > 0).then(pl.col("pes").fill_null(0)).otherwise("pes")
    # With P = 0 the formula gives C, so a PES of nobody would agree with any census.
    nobody = people.eq_missing(0) & (_correct(_G) > gmax).fill_null(False)
    count = len(drawn.filter(nobody))
    if count:
        findings.append(Finding("areas-without-figure", count=count, of=len(drawn)))
    figure = _chapman(_G, people, pl.col("kept_matches"))
    unresolved = pl.col("in_pes") & figure.is_null() & by_status
    count = len(drawn.filter(unresolved))
    if count:
        findings.append(Finding("areas-unresolved", count=count, of=len(drawn)))
    known = pl.when(pl.col("in_pes") & ~nobody & ~unresolved)
    uncut = _chapman(_G + pl.col("excess"), people + pl.col("cut"), pl.col("matched"))
    return drawn.with_columns(
        low=known.then(figure).otherwise(0),
        high=known.then(figure).when(_G > 0).then(math.inf).otherwise(0),
        best=known.then(uncut),
    )


def _counted(drawn: pl.DataFrame, policy: Policy) -> pl.DataFrame:
    """Add the people counted, with non-respondents as the policy has them."""
    people = pl.col("pes")
    visited = pl.when(people.is_not_null() | (pl.col("found") > 0))
    low = pl.col("low") / _F
    high = pl.col("high") / _F
    if policy.by_area:
        low = high = visited.then(_by_mean(people, _G))
    # Where silence would agree, an absent area that the census found empty may be taken as such.
    unknown = pl.lit(policy.absent_area == "worst") & ((_G > 0) | (not policy.agrees))
    seen = pl.when("in_pes")
    return drawn.with_columns(
        low=seen.then(low).otherwise(0),
        high=seen.then(high).when(unknown).then(math.inf).otherwise(0),
        best=visited.then(_by_mean(people + pl.col("cut"), _G + pl.col("excess"))),
    )


def _with_blank_totals(
    figures: pl.DataFrame, policy: Policy, findings: list[Finding]
) -> pl.DataFrame:
    """Bound the area totals that are blank. The coverage leaves them out, as it does the absent."""
    value = stand_in(policy.blank_area, figures["census"].cast(pl.Float64), math.inf)
    effect = POLICIES[policy.blank_area].effect
    return figures.with_columns(
        fill_blanks(figures["low"], value.low, "areas-blank", findings, effect=effect),
        fill_blanks(figures["high"], value.high, "areas-blank", findings, effect=effect),
        best=pl.coalesce("best", pl.when(_G == 0).then(0)),
    )
