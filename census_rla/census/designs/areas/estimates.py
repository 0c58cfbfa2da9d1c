"""The sampled areas as the estimate and the coverage take them."""

import polars as pl

from census_rla.census.designs.nonresponse import DUAL_SYSTEM, Policy
from census_rla.census.designs.observed import ADJUSTED, COMPONENTS, ESTIMATED
from census_rla.tables.frames import declared

# With this share of households linked to the census, a subsample is compared one by one.
_MOSTLY_LINKED = 0.8


def whole_areas(
    areas: pl.DataFrame, weight: pl.Expr, policy: Policy
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return ``FIGURES`` that have their probability as ``ESTIMATED`` and as ``ADJUSTED``."""
    census = pl.col("census")
    total = pl.coalesce("seen", "low")
    if policy.household == "worst":  # non-respondents count at their area's census mean
        mean = pl.when(pl.col("households") > 0).then(census / pl.col("households"))
        respondents = pl.col("pes") / (pl.col("found") - pl.col("silent")).clip(1)
        unseen = pl.col("silent") * pl.coalesce(mean, pl.when(census == 0).then(0), respondents, 0)
        total = total + unseen / pl.col("share")
    difference = pl.when(pl.col("high").is_infinite()).then(0).otherwise(census - total)
    units = areas.with_columns(weighted=difference * weight, differs=difference != 0)
    # The areas that have a figure stand in for those of their stratum that have none.
    known = pl.col("best").is_not_null()
    response = known.mean().over("stratum")
    records = census + pl.col("excess")
    matchable = records - pl.col("imputed")
    wrong = pl.min_horizontal(pl.col("erroneous") / pl.col("share"), records)
    wrong += matchable * (1 - pl.col("correct_rate").fill_null(1))
    own = pl.coalesce(pl.when("given").then(1 / pl.col("probability")), weight) / response
    by_person = own / pl.col("share")
    adjusted = units.with_columns(
        weighted=(records - pl.col("best")) * own,
        erroneous=pl.when(pl.lit(policy is DUAL_SYSTEM)).then(wrong * own),
        people=pl.when(pl.lit(policy is DUAL_SYSTEM)).then(pl.col("pes") + pl.col("cut"))
        * by_person,
        matches=pl.col("matched") * by_person,
        cases=(pl.col("p_sample") + pl.col("e_sample")) * by_person,
        unresolved=(pl.col("unresolved_matches") + pl.col("unresolved_records")) * by_person,
        probability=pl.col("probability") * response,
    )
    return declared(units, ESTIMATED), declared(adjusted.filter(known), ADJUSTED)


def subsampled_areas(
    areas: pl.DataFrame, households: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Do the same where an unknown share of each area's households was visited."""
    even = pl.max_horizontal("households", "found") / pl.col("found") / pl.col("probability")
    rows = households.join(areas.select(area="unit", even=even), on="area")
    uncut = pl.col("pes") + pl.col("cut")
    rows = rows.with_columns(best=pl.coalesce(uncut, uncut.mean().over("area"), "uncut_census"))
    weight = pl.coalesce("weight", "even")
    parts = {
        f"{name}_part": (weight * pl.col(name)).sort().sum()
        for name in ("census", "uncut_census", "counted", "best")
    }
    areas = areas.join(
        rows.group_by(unit="area").agg(**parts), on="unit", how="left", maintain_order="left"
    )
    linked = households["in_census"].sum() >= _MOSTLY_LINKED * len(households)

    def frame(records: pl.Expr, census_part: str, pes_part: str) -> pl.DataFrame:
        census = pl.col(census_part) if linked else records / pl.col("probability")
        weighted = census.fill_null(0) - pl.col(pes_part).fill_null(0)
        return areas.with_columns(weighted=weighted, differs=weighted != 0)

    units = frame(pl.col("census"), "census_part", "counted_part")
    adjusted = frame(pl.col("census") + pl.col("excess"), "uncut_census_part", "best_part")
    return declared(units, ESTIMATED), declared(adjusted, ADJUSTED, *COMPONENTS)
