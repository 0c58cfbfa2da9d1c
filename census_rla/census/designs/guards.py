"""Whether the sample looks like the design that was declared."""

import numpy as np
import polars as pl

from census_rla.base.errors import InputError
from census_rla.census.designs.observed import Sampled
from census_rla.census.model import Census
from census_rla.core.arrays import Ints, totals
from census_rla.core.sampling.guard import REFUSE_BELOW, WARN_BELOW, clumping, spread

# Each test gets a share of the level, so that together they keep it.
_SHARES = {"districts": 0.6, "few districts": 0.1, "strata": 0.1, "areas": 0.1, "even": 0.1}
# Weights within this ratio are equal but for rounding.
_EQUAL_WEIGHTS = 1.01
# A sample of single households hardly ever has more than this many to an area.
_MANY_TO_AN_AREA = 5
_STRATIFIED = "If strata had their own sampling rates, declare --design stratified."
_CLUSTER = "If whole areas were drawn, declare --design cluster."


def judge(p: float, finding: str, remedy: str, warnings: list[str]) -> None:
    """Refuse, or warn of, a finding that chance would hardly give."""
    if p < REFUSE_BELOW:
        raise InputError(f"{finding} (p < {REFUSE_BELOW:g}), so the test would be void. {remedy}")
    if p < WARN_BELOW:
        warnings.append(f"{finding} (p = {p:.1g}), which would void the test. {remedy}")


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
    size, hit = int(group.max(initial=0)) + 1, hits > 0
    in_group, hit_in_group = (totals(group, n, size).astype(np.int64) for n in (listed, hits))
    return clumping(in_group, hit_in_group, group[hit], listed[hit], hits[hit])


def _spread_of_round(
    census: Census, rows: pl.DataFrame, number: int, column: str
) -> tuple[float, float, float]:
    """Return p-values for a round being too uneven, in too few groups, and too even."""
    listed, drawn = _counts(census, rows.filter(round=number), column)
    listed = listed - _counts(census, rows.filter(pl.col("round") < number), column)[1]
    (uneven, even), hit = spread(listed, drawn), drawn > 0
    sums = listed.sum(keepdims=True), drawn.sum(keepdims=True)
    return uneven, clumping(*sums, 0 * drawn[hit], listed[hit], drawn[hit]), even


def _bunching_in_areas(sample: Sampled) -> float:
    if sample.survey.area_sizes is None:
        return 1.0
    sizes = sample.survey.area_sizes.with_columns(sample.census.stratum_number())
    return _clumping(sample.households, sizes)


def guard_simple(sample: Sampled) -> None:
    """Warn of, or refuse, a sample that a simple random one would hardly ever resemble."""
    census, rows, warnings = sample.census, sample.households, sample.warnings
    finding = "The sample is bunched in fewer areas than a simple random one"
    judge(_bunching_in_areas(sample) / _SHARES["areas"], finding, _CLUSTER, warnings)
    rounds, evenness = rows["round"].unique().sort(), 1.0
    for number in rounds:
        uneven, few, even = _spread_of_round(census, rows, number, "district")
        evenness = min(evenness, even / _SHARES["even"] * len(rounds))
        found = {"districts": min(uneven / _SHARES["districts"], few / _SHARES["few districts"])}
        if set(census.strata) - set(census.names):
            found["strata"] = (
                2 * min(_spread_of_round(census, rows, number, "stratum")[:2]) / _SHARES["strata"]
            )
        which = f"Round {number} of the sample" if len(rounds) > 1 else "The sample"
        for over, p in found.items():
            finding = f"{which} is spread over {over} unlike a simple random one"
            judge(p * len(rounds), finding, f"{_STRATIFIED} {_CLUSTER}", warnings)
    if evenness < WARN_BELOW:
        warnings.append(
            "The sample matches the districts' sizes more closely than chance would. If each "
            "district's number was fixed beforehand, declare --design stratified."
        )
    _warn_of_unchecked_areas(sample)
    weights = rows.filter(round=1)["weight"].drop_nulls().to_numpy()
    if len(weights) and weights.max() > _EQUAL_WEIGHTS * weights.min():
        warnings.append(f"The PES weights differ, unlike a simple random sample's. {_STRATIFIED}")


def guard_stratified(sample: Sampled) -> None:
    """Warn of, or refuse, a sample of households that is bunched within its strata."""
    cells, warnings = sample.census.cells, sample.warnings
    finding = "Within strata, the sample is bunched in fewer {} than chance allows"
    judge(2 * _bunching_in_areas(sample), finding.format("areas"), _CLUSTER, warnings)
    _warn_of_unchecked_areas(sample)
    parts = pl.DataFrame(
        {
            "district": cells.district,
            "stratum": cells.stratum,
            "households": cells.count * cells.in_frame,
        }
    )
    parts = parts.group_by("district", "stratum").sum().with_columns(area=0)
    p = _clumping(sample.households.with_columns(area=0, in_census=True), parts)
    remedy = (
        "If districts had their own rates, add them to the strata: --column stratum=district+NAME."
    )
    judge(2 * p, finding.format("districts"), remedy, warnings)


def _warn_of_unchecked_areas(sample: Sampled) -> None:
    areas = sample.households["area"].drop_nulls()
    if sample.survey.area_sizes is None and len(areas) > _MANY_TO_AN_AREA * areas.n_unique():
        sample.warnings.append(
            f"The PES has {len(areas) / areas.n_unique():.0f} households to an area, and the "
            "census has no area column to hold that against. If areas were drawn, the test is "
            "void. Then give the census its areas and declare --design cluster."
        )
