"""The sampled units as the estimates take them."""

from typing import NamedTuple

import polars as pl

from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.intervals import DUAL_SYSTEM, Policy, State
from census_rla.census.sample.ledger import Observed
from census_rla.tables.frames import Columns, declared

# With this share of households linked to the census, a subsample is compared one by one.
_MOSTLY_LINKED = 0.8


# The sampled units of the estimate. ``weighted`` is census minus PES, times the unit's weight.
ESTIMATED: Columns = {
    **dict.fromkeys(["district", "stratum"], pl.Int64),
    **dict.fromkeys(["probability", "weighted"], pl.Float64),
    "differs": pl.Boolean,
}
# Those of the coverage: uncapped, and adjusted for non-response. A dual-system survey
# has its ``COMPONENTS`` too, all weighted: P is ``people``, and ``cases`` is of both its samples.
COMPONENTS = ("erroneous", "people", "matches", "cases", "unresolved")
ADJUSTED: Columns = {**ESTIMATED, **dict.fromkeys(COMPONENTS, pl.Float64)}


class Weighted(NamedTuple):
    """The sampled units as ``ESTIMATED``, and as ``ADJUSTED``."""

    units: pl.DataFrame
    adjusted: pl.DataFrame


def weighted(design: Design, observed: Observed) -> Weighted:
    """Weight the sample: by the PES's own weights only where the design gives none."""
    ledger = observed.ledger
    uncovered = design.selection.uncovered and not design.assumes_order
    weight = pl.coalesce(pl.col("weight") if uncovered else None, 1 / pl.col("probability"))
    given = pl.col("probability").is_not_null()
    rows = ledger.rows.with_columns(probability=observed.chance, given=given)
    if ledger.unit == "household":
        return _households(rows if design.has_strata else rows.with_columns(stratum=0), weight)
    if observed.shares_unknown:
        return _subsampled_areas(rows, ledger.households)
    return _whole_areas(rows, weight, design.policy)


def _households(households: pl.DataFrame, own_weight: pl.Expr) -> Weighted:
    """Weight households, with respondents reweighted for the coverage."""
    counts = "census", "uncut_census", "pes", "cut", "counted"
    rows = households["district", "stratum", "weight", "probability", *counts]
    rows = rows.sort("weight", "probability").with_columns(
        weight=own_weight, differs=(pl.col("pes") != pl.col("census")).fill_null(False)
    )
    weight = pl.col("weight")
    responded = pl.col("pes").is_not_null()
    # Respondents stand in for their whole stratum, as a smaller sample of it.
    response = ((weight * responded).sum() / weight.sum()).over("stratum").fill_nan(1)
    uncut = pl.col("uncut_census") - pl.col("pes") - pl.col("cut")
    adjusted = rows.with_columns(
        weighted=uncut * weight / response, probability=pl.col("probability") * response
    ).filter(responded)
    units = rows.with_columns(weighted=(pl.col("census") - pl.col("counted")) * weight)
    return Weighted(declared(units, ESTIMATED), declared(adjusted, ADJUSTED, *COMPONENTS))


def _whole_areas(areas: pl.DataFrame, weight: pl.Expr, policy: Policy) -> Weighted:
    """Weight areas whose visited share is known."""
    census = pl.col("census")
    total = pl.coalesce("seen", "low")
    if policy.household == "worst":  # non-respondents count at their area's census mean
        mean = pl.when(pl.col("households") > 0).then(census / pl.col("households"))
        respondents = pl.col("pes") / (pl.col("found") - pl.col("silent")).clip(1)
        unseen = pl.col("silent") * pl.coalesce(mean, pl.when(census == 0).then(0), respondents, 0)
        total = total + unseen / pl.col("share")
    difference = pl.when(pl.col("high").is_infinite()).then(0).otherwise(census - total)
    # The areas that were reached stand in for the others of their stratum.
    reached = pl.col("state") != State.UNREACHED
    share_reached = reached.mean().over("stratum")
    units = areas.with_columns(
        weighted=difference * weight / share_reached, differs=difference != 0
    )
    # Likewise, the areas that have a figure stand in for those of their stratum that have none.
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
    units = units.with_columns(pl.col("probability") * share_reached).filter(reached)
    return Weighted(declared(units, ESTIMATED), declared(adjusted.filter(known), ADJUSTED))


def _subsampled_areas(areas: pl.DataFrame, households: pl.DataFrame) -> Weighted:
    """Weight areas of which an unknown share of the households was visited."""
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
    return Weighted(declared(units, ESTIMATED), declared(adjusted, ADJUSTED, *COMPONENTS))
