"""An area's figure, which follows from that area's own data alone.

The audit is then about the same fieldwork done in every area of the frame.
"""

import math

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.model import Census
from census_rla.census.sample.intervals import DUAL_SYSTEM, KNOWN, POLICIES, Policy, State
from census_rla.census.sample.ledger import with_intervals
from census_rla.tables.blanks import fill_blanks
from census_rla.tables.by_area.drawn import with_outcome
from census_rla.tables.frames import E_COUNTS, P_COUNTS, Columns, declared
from census_rla.tables.survey import Survey

# A drawn area. ``census`` is G and ``pes`` is P, both cut to gmax; ``excess`` and ``cut`` are what
# that took off. ``found`` is the PES's households, ``silent`` those without a count, and ``share``
# is f. ``best`` is the figure for the coverage, and ``row`` its place among the census' units.
# ``due`` is whether its round's fieldwork had to count it, which a written outcome may rule out.
# Without an E sample, ``imputed`` is 0 and ``correct_rate`` is 1.
FIGURES: Columns = {
    "unit": pl.String,
    **dict.fromkeys(["state", "district", "stratum", "round", "census", "excess"], pl.Int64),
    **dict.fromkeys(["row", "households", "found", "silent"], pl.Int64),
    **dict.fromkeys(["pes", "cut", *KNOWN, "best", "share"], pl.Float64),
    **dict.fromkeys(["matched", "erroneous"], pl.Float64),
    **dict.fromkeys(["probability", "weight", "responded"], pl.Float64),
    **dict.fromkeys(["in_pes", "due"], pl.Boolean),
    **dict.fromkeys(["imputed", "correct_rate"], pl.Float64),
    **dict.fromkeys([*P_COUNTS, *E_COUNTS], pl.Int64),
}
_G = pl.col("census")
_F = pl.col("share")
_CORRECT_RATE = pl.col("correct_rate")
# The records that an area's E sample should have, and whether it is far from that. A subsample of
# dwellings holds only about its share of them.
RECORDS_TO_CHECK = (_G + pl.col("excess") - pl.col("imputed")) * _F
_SLACK = (RECORDS_TO_CHECK * pl.when(_F < 1).then(0.5).otherwise(0.05)).clip(1)
RECORDS_AMISS = (pl.col("e_sample") > 0) & ((pl.col("e_sample") - RECORDS_TO_CHECK).abs() > _SLACK)
# The records that it surely lacks, or if negative has too many.
_GAP = RECORDS_TO_CHECK - pl.col("e_sample")
_WHOLE = (pl.col("e_sample") > 0) & (_F == 1)
RECORDS_LACKING = pl.when(RECORDS_AMISS | _WHOLE).then(_GAP).otherwise(0)
_ENDS = KNOWN[:4]


def _sum(column: str) -> pl.Expr:
    """Add fractions up in one order, whatever that of the rows."""
    return pl.col(column).sort().sum()


def _from_households(households: pl.DataFrame) -> pl.DataFrame:
    kept = pl.col("pes") / (pl.col("pes") + pl.col("cut"))
    rows = households.with_columns(kept_matches=(pl.col("matched") * kept).fill_nan(0))
    return rows.group_by("area").agg(
        pl.col(*_ENDS, "cut").sum(),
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
        **dict.fromkeys(_ENDS, "pes"), kept_matches="matched", cut=0, found=0, silent=0
    )
    return rows.rename({"erroneous": "found_erroneous"})


def _correct(records: pl.Expr, rate: pl.Expr = _CORRECT_RATE) -> pl.Expr:
    """Return C, the correct enumerations. It is empty where no E-sample record was resolved."""
    matchable = records - pl.col("imputed")
    correct = matchable * rate - pl.col("erroneous") / _F
    return pl.when(matchable > 0).then(correct.clip(0)).otherwise(0)


def _correct_rates() -> tuple[pl.Expr, pl.Expr]:
    """Return the rate if every record that the E sample lacks is erroneous, and if it is correct.

    Surplus records may likewise be of either kind.
    """
    rated = pl.col("rated")
    ends = [
        ((_CORRECT_RATE * rated + gained) / (rated + RECORDS_LACKING).clip(1e-9)).clip(0, 1)
        for gained in (RECORDS_LACKING.clip(upper_bound=0), RECORDS_LACKING.clip(0))
    ]
    low, high = (pl.when(RECORDS_LACKING == 0).then(_CORRECT_RATE).otherwise(end) for end in ends)
    return low, pl.max_horizontal(high, _CORRECT_RATE)


def _with_samples(drawn: pl.DataFrame, survey: Survey) -> pl.DataFrame:
    """Add what a P sample and an E sample say of each area."""
    if survey.statuses is not None:
        drawn = drawn.join(survey.statuses, on="area", how="left", maintain_order="left")
    counts = [*P_COUNTS, *E_COUNTS]
    drawn = drawn.with_columns(
        pl.col(n).fill_null(0) if n in drawn.columns else pl.lit(0).alias(n) for n in counts
    )
    if survey.enumerations is None:
        return drawn.with_columns(imputed=0.0, correct_rate=1.0, rated=0.0)
    drawn = drawn.join(survey.enumerations, on="area", how="left", maintain_order="left")
    return drawn.with_columns(pl.col("imputed").fill_null(0))


def _with_outcomes(drawn: pl.DataFrame, survey: Survey, *, erroneous_in_pes: bool) -> pl.DataFrame:
    """Mark the ``unreached`` areas, and give an empty one that has no count a total of 0."""
    empty, unreached, replacement = (
        pl.col("area").is_in(with_outcome(survey.stated, outcome).implode())
        for outcome in ("empty", "unreached", "replacement")
    )
    nought = pl.when(empty, pl.col("found") == 0).then(0)
    counts = ["pes", *_ENDS, "matched", "kept_matches", *["erroneous"] * (not erroneous_in_pes)]
    return drawn.with_columns(
        *(pl.coalesce(name, nought) for name in counts),
        in_pes=(pl.col("in_pes") | empty) & ~unreached,
        unreached=unreached,
        due=~(empty | unreached | replacement),
    )


def _chapman(correct: pl.Expr, people: pl.Expr, matched: pl.Expr) -> pl.Expr:
    return (correct + 1) * (people + 1) / (matched + 1) - 1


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
    erroneous_in_pes = bool(rows["erroneous"].count())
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
        erroneous=pl.coalesce("erroneous", "found_erroneous"),
        district_mean=means.gather(drawn["district"]),
        responded=None,
    )
    drawn = _with_outcomes(drawn, survey, erroneous_in_pes=erroneous_in_pes)
    if policy is DUAL_SYSTEM:
        figures = _dual_system(
            drawn, census.settings.gmax, findings, by_status=survey.statuses is not None
        )
    else:
        figures = _counted(drawn, policy)
    blank = len(figures.filter(state=State.NO_RESPONSE))
    if blank:
        effect = POLICIES[policy.blank_area].effect
        findings.append(Finding("areas-blank", count=blank, of=len(figures), effect=effect))
    figures = with_intervals(
        figures, policy.blank_area, math.inf, findings, census.settings.unreached
    )
    # The coverage leaves out the areas without a figure, unless the census found them empty too.
    best = pl.when(~pl.col("unreached")).then(pl.coalesce("best", pl.when(_G == 0).then(0)))
    return declared(figures.with_columns(best=best), FIGURES)


def _state(no_figure: pl.Expr) -> pl.Expr:
    return (
        pl.when("unreached")
        .then(State.UNREACHED)
        .when(~pl.col("in_pes"))
        .then(State.ABSENT)
        .when(no_figure)
        .then(State.NO_FIGURE)
        .when(pl.col("pes").is_null(), pl.col("found") == 0)
        .then(State.NO_RESPONSE)
        .when(RECORDS_AMISS)
        .then(State.DOUBTFUL)
        .otherwise(State.COUNTED)
    )


def _dual_system(
    drawn: pl.DataFrame, gmax: int, findings: list[Finding], *, by_status: bool
) -> pl.DataFrame:
    """Add Chapman's figure, and each area's state."""
    # The sum over no respondent is 0, but a blank total is unknown.
    people = pl.when(pl.col("found") > 0).then(pl.col("pes").fill_null(0)).otherwise("pes")
    # With P = 0 the formula gives C, so a PES of nobody would agree with any census.
    silent = pl.col("pes").is_null()
    unchecked = pl.lit(not by_status)  # an empty area's erroneous records are not given
    nobody = people.eq_missing(0) & (silent | (_correct(_G) > gmax).fill_null(unchecked))
    nobody &= ~pl.col("unreached")
    count = len(drawn.filter(nobody))
    if count:
        findings.append(Finding("areas-without-figure", count=count, of=len(drawn)))
    figure = _chapman(_correct(_G), people, pl.col("kept_matches"))
    unresolved = pl.col("in_pes") & figure.is_null() & by_status
    count = len(drawn.filter(unresolved))
    if count:
        findings.append(Finding("areas-unresolved", count=count, of=len(drawn)))
    low, high = (
        _chapman(_correct(_G, rate), people, pl.col("kept_matches")) for rate in _correct_rates()
    )
    uncut = _chapman(_correct(_G + pl.col("excess")), people + pl.col("cut"), pl.col("matched"))
    return drawn.with_columns(
        **dict(zip(KNOWN, (low, high, low, high, figure))),
        state=_state(no_figure=nobody | unresolved),
        best=pl.when(pl.col("in_pes") & ~nobody).then(uncut),
    )


def _counted(drawn: pl.DataFrame, policy: Policy) -> pl.DataFrame:
    """Add the people counted, with non-respondents as the policy has them, and each state."""
    people = pl.col("pes")
    ends = [_by_mean(people, _G) if policy.by_area else pl.col(end) / _F for end in _ENDS]
    visited = pl.when(people.is_not_null() | (pl.col("found") > 0))
    return drawn.with_columns(
        **dict(zip(KNOWN, (*ends, ends[0]))),
        state=_state(no_figure=pl.lit(False)),
        best=visited.then(_by_mean(people + pl.col("cut"), _G + pl.col("excess"))),
    )
