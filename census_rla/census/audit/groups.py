"""The districts in three groups: confirmed, at stake and unproven."""

from typing import Any

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.audit.advice import reach, samples_to_settle
from census_rla.census.audit.audited import Audited
from census_rla.census.coverage.estimate import seat_column
from census_rla.core.seats.rule import EVERYONE, NOBODY

_MOST_NAMED = 60
# Where it takes over this share of the frame, the margin is at fault and not the sample.
_FEASIBLE = 0.5


def grouped(districts: pl.DataFrame, audited: Audited) -> pl.DataFrame:
    """Add each district's ``group``, and for an unproven one its ``sample_to_settle``."""
    census = audited.census
    moved = (seat_column(audited.estimated, census.size) - districts["seats"]).abs()
    named = pl.col("district").is_in(pl.concat(audited.refuted["donor", "recipient"]).implode())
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
    return districts.with_columns(sample_to_settle=samples_to_settle(audited, open_))


def settling(districts: pl.DataFrame, audited: Audited) -> dict[str, Finding]:
    """Say of each unproven district what sample would settle it. Every view quotes this."""
    ledger, evidence = audited.ledger, audited.observed.evidence
    if not evidence or evidence.broken:
        return {}
    # A district is held up by any assertion that it shares with others, and the estimate denies.
    denied = audited.tested.claims[audited.estimate.margins <= 0]
    shared = (denied.subject == EVERYONE) | (np.minimum(denied.donor, denied.recipient) != NOBODY)
    _, held_up = denied[shared].covered(audited.census.settings.tolerance)
    most, frame = reach(ledger), int(audited.census.frame_units.sum())
    return {
        row["district"]: Finding(
            "sample-to-settle",
            size=row["sample_to_settle"],
            unit=ledger.unit,
            tie=row["status"] == "tie",
            held_up=s in held_up,
            reach=most if most < frame else None,
            feasible=(row["sample_to_settle"] or frame) <= _FEASIBLE * frame,
        )
        for s, row in enumerate(
            districts["district", "group", "status", "sample_to_settle"].to_dicts()
        )
        if row["group"] == "unproven"
    }


def outline(districts: pl.DataFrame, audited: Audited, sizes: dict[str, Finding]) -> list[Finding]:
    """Name the districts of each group, and give the undercount of all together."""
    ledger, tolerance = audited.ledger, audited.census.settings.tolerance
    rows = districts.select(
        "district", "seats", "group", estimated=seat_column(audited.estimated, audited.census.size)
    )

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
            sizes=sizes,
            unit=ledger.unit,
            surveyed=len(ledger.rows),
        ),
        Finding("national-undercount", **audited.coverage.overall, pooled=len(audited.domains) > 0),
    ]
