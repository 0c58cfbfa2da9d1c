"""The districts in three groups: confirmed, at stake and unproven."""

import math
from typing import Any

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.audit.claims import Checked, own_claims
from census_rla.census.audit.estimate import seat_column
from census_rla.census.designs.observed import Observed
from census_rla.census.evidence.forecast import AFFORDABLE
from census_rla.core.seats.rule import Allocation

# A sample that would settle a district is looked for up to this many times the present one.
_TIMES_THE_SAMPLE = 10
# The open claims that are projected: of all districts together, and of each at the least.
_CLAIMS = 200
_OWN_CLAIMS = 2
_MOST_NAMED = 60


def grouped(
    districts: pl.DataFrame,
    observed: Observed,
    tested: Checked,
    estimated: Allocation | None,
    refuted: pl.DataFrame,
) -> pl.DataFrame:
    """Add each district's ``group``, and for an unproven one its ``sample_to_settle``."""
    census = observed.sample.census
    moved = (seat_column(estimated, census.size) - districts["seats"]).abs()
    named = pl.col("district").is_in(pl.concat(refuted["donor", "recipient"]).implode())
    group = (
        pl.when("fixed")
        .then(pl.lit("fixed"))
        .when(pl.col("status") == "confirmed")
        .then(pl.lit("confirmed"))
        .when(pl.lit(moved > census.settings.tolerance) | named)
        .then(pl.lit("at_stake"))
        .otherwise(pl.lit("unproven"))
    )
    districts = districts.with_columns(group=group)
    open_ = (districts["group"] == "unproven") & (districts["status"] != "tie")
    return districts.with_columns(sample_to_settle=_samples(observed, tested, open_))


def _reach(observed: Observed) -> int:
    frame = int(observed.sample.census.frame_units.sum())
    most = max(AFFORDABLE * frame, _TIMES_THE_SAMPLE * len(observed.sample.ledger.rows))
    return min(math.ceil(most), frame)


def _samples(observed: Observed, tested: Checked, open_: pl.Series) -> pl.Series:
    census = observed.sample.census
    needed = np.full(census.size, np.inf)
    if observed.evidence and open_.any():
        unconfirmed = tested.order[tested.risks[tested.order] > census.settings.risk_limit]
        own = own_claims(census, tested.claims, unconfirmed)
        most = max(_CLAIMS // int(open_.sum()), _OWN_CLAIMS)
        chosen = [own[s][:most] for s in open_.arg_true()]
        rows, place = np.unique(np.concatenate(chosen), return_inverse=True)
        sizes = observed.evidence.size_as_seen(tested.claims[rows].assertions(), _reach(observed))
        starts = np.cumsum([0, *map(len, chosen[:-1])])
        needed[open_.to_numpy()] = np.maximum.reduceat(sizes[place], starts)
    return pl.Series(needed).cast(pl.Int64, strict=False)


def outline(
    districts: pl.DataFrame,
    observed: Observed,
    tested: Checked,
    estimated: Allocation | None,
    coverage: dict[str, Any],
) -> list[Finding]:
    """Name the districts of each group, and give the undercount of all together."""
    census = observed.sample.census
    ledger = observed.sample.ledger
    tolerance = census.settings.tolerance
    # By pairs, a district is held up by any assertion that names it, and that the estimate denies.
    denied = np.flatnonzero(tested.approximate.margins <= 0)
    _, held_up = tested.claims[denied].covered(tolerance)
    rows = districts.select(
        "district",
        "seats",
        "group",
        "status",
        "sample_to_settle",
        estimated=seat_column(estimated, census.size),
        held_up=pl.Series(np.isin(range(census.size), held_up) & (not census.settings.joint)),
    )
    reach = _reach(observed)
    sized = bool(observed.evidence and not observed.evidence.broken)

    def members(group: str) -> dict[str, Any]:
        own = rows.filter(group=group)
        return {
            "count": len(own),
            "of": len(rows.filter(pl.col("group") != "fixed")),
            "districts": own.head(_MOST_NAMED).to_dicts(),
        }

    return [
        Finding("group-confirmed", **members("confirmed"), tolerance=tolerance),
        Finding("group-at-stake", **members("at_stake"), tolerance=tolerance),
        Finding(
            "group-unproven",
            **members("unproven"),
            sized=sized,
            unit=ledger.unit,
            surveyed=len(ledger.rows),
            reach=reach if reach < census.frame_units.sum() else None,
        ),
        Finding("national-undercount", **coverage),
    ]
