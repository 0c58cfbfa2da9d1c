"""The audit's assertions, each with its risk and its estimate."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.base.parallel import in_parallel
from census_rla.base.progress import announce
from census_rla.census.audit.estimate import Estimate, estimate
from census_rla.census.designs.design import Design
from census_rla.census.designs.observed import Observed
from census_rla.census.evidence.evidence import NextRound
from census_rla.census.evidence.forecast import AFFORDABLE
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints, risk_from
from census_rla.core.seats.rule import SeatClaims

_ROUNDING = 1e-6
# A round is affordable too up to this many times the sample so far.
_TIMES_THE_SAMPLE = 2


@dataclass(frozen=True)
class Checked:
    """``people`` is each margin over max|w|, and ``order`` ranks the claims, weakest first.

    Without a guarantee, the risks are NaN.
    """

    claims: SeatClaims
    risks: Floats
    people: Floats
    order: Ints
    approximate: Estimate
    table: pl.DataFrame


def check_claims(observed: Observed) -> Checked:
    """Test every assertion."""
    announce("Testing the assertions")
    census = observed.sample.census
    evidence = observed.evidence
    claims = census.allocation.claims(census.settings.tolerance)

    def test(rows: Ints) -> Floats:
        block = claims[rows].assertions()
        figures = np.full((3, len(rows)), np.nan)
        figures[0] = block.margins_in_people(census.populations)
        if evidence and len(rows):
            found = evidence.log_evidence(block)
            figures[1:] = risk_from(found), evidence.cushions(block, found)
        return figures

    figures = np.empty((3, len(claims)))
    tiles = claims.tiles(np.arange(len(claims)))
    for number, (rows, found) in enumerate(in_parallel(test, tiles)):
        announce("Testing the assertions", (number + 1) / len(tiles))
        figures[:, rows] = found
    people, risks, cushions = figures
    approximate = estimate(observed, claims)
    estimates = pl.DataFrame({"margin": approximate.margins, "approximate_p": approximate.p_values})
    table = claim_table(census, claims).with_columns(
        risk=pl.Series(risks, nan_to_null=True),
        estimate=estimates.fill_nan(None).to_struct(),
        cushion=pl.Series(cushions, nan_to_null=True).cast(pl.Int64),
        people=whole_people(claims, people),
    )
    order = np.lexsort((people, -np.nan_to_num(risks)))
    return Checked(claims, risks, people, order, approximate, table)


def next_round(
    design: Design, observed: Observed, tested: Checked, size: int | None = None
) -> NextRound | None:
    """Plan a round of ``size`` units, or of as many as it takes. None if there can be none."""
    announce("Sizing a next round")
    sample = observed.sample
    if observed.evidence is None or not design.can_add_round(sample.survey):
        return None
    open_ = tested.order[tested.risks[tested.order] > design.settings.risk_limit]
    frame = sample.census.frame_units.sum()
    budget = max(AFFORDABLE * frame, _TIMES_THE_SAMPLE * len(sample.ledger.rows))
    return observed.evidence.next_round(tested.claims, open_, budget, size)


def whole_people(claims: SeatClaims, people: Floats) -> Ints:
    """Return the fewest people who would use each margin up."""
    # A whole number of people must not be rounded up past itself.
    return np.where(claims.tied(), 0, np.ceil(people - _ROUNDING)).clip(0).astype(np.int64)


def claim_table(census: Census, claims: SeatClaims) -> pl.DataFrame:
    """Return the claims by name, with whole seats and their margins."""
    names = pl.Series(census.names, dtype=pl.String)
    table = pl.DataFrame(
        {
            "donor": names.gather(claims.donor),
            "recipient": names.gather(claims.recipient),
            "donor_seat": claims.donor_seat + census.settings.base_seats,
            "recipient_seat": claims.recipient_seat + census.settings.base_seats,
            "margin": np.where(claims.tied(), 0.0, claims.margins(census.populations)),
        }
    )
    name = pl.format("{} → {}", "donor", "recipient")
    if census.settings.tolerance:
        name = pl.format(
            "{} seat {} → {} seat {}", "donor", "donor_seat", "recipient", "recipient_seat"
        )
    return table.select(name.alias("name"), pl.all())


def own_claims(census: Census, claims: SeatClaims, order: Ints) -> list[Ints]:
    """Return, in the given order, the claims that each district's risk covers."""
    roles = [claims.subject] if census.settings.tolerance else [claims.donor, claims.recipient]
    district = np.column_stack([role[order] for role in roles]).ravel()
    by_district = np.argsort(district, kind="stable")
    edges = np.searchsorted(district[by_district], np.arange(1, census.size))
    return np.split(np.repeat(order, len(roles))[by_district], edges)
