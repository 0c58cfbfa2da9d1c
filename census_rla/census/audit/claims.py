"""The audit's assertions, each with its risk and its estimate."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.base.parallel import in_parallel
from census_rla.base.progress import announce
from census_rla.census.audit.estimate import Estimate, estimate
from census_rla.census.designs.design import Design
from census_rla.census.designs.observed import Observed
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints, risk_from
from census_rla.core.assertions import SeatClaims, seat_claims

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Checked:
    """``spare`` is each margin in people of the district that weighs most, and ``order`` ranks
    the claims, weakest first. Without a guarantee, the risks are NaN.
    """

    claims: SeatClaims
    risks: Floats
    spare: Floats
    order: Ints
    approximate: Estimate
    table: pl.DataFrame


def check_claims(design: Design, observed: Observed) -> Checked:
    """Test every assertion."""
    census, evidence = observed.sample.census, observed.evidence
    claims = seat_claims(census.allocation, census.settings.tolerance)

    def test(rows: Ints) -> Floats:
        block = claims[rows].assertions(census.allocation)
        figures = np.full((3, len(rows)), np.nan)
        figures[0] = block.spare(census.populations)
        if evidence and len(rows):
            found = evidence.log_evidence(block)
            figures[1:] = risk_from(found), evidence.cushions(block, found)
        return figures

    spare, risks, cushions = figures = np.empty((3, len(claims)))
    tiles = claims.tiles(np.arange(len(claims)))
    for number, (rows, found) in enumerate(in_parallel(test, tiles)):
        announce("Testing the assertions", (number + 1) / len(tiles))
        figures[:, rows] = found
    approximate = estimate(census, observed.units, claims, fixed_size=design.selection.fixed_size)
    estimates = pl.DataFrame({"margin": approximate.margins, "approximate_p": approximate.p_values})
    table = claim_table(census, claims).with_columns(
        risk=pl.Series(risks, nan_to_null=True),
        estimate=estimates.fill_nan(None).to_struct(),
        cushion=pl.Series(cushions, nan_to_null=True).cast(pl.Int64),
        people=whole_people(census, claims, spare),
    )
    return Checked(
        claims, risks, spare, np.lexsort((spare, -np.nan_to_num(risks))), approximate, table
    )


def whole_people(census: Census, claims: SeatClaims, spare: Floats) -> Ints:
    """Return the fewest people who would use each margin up."""
    # A whole number of people must not be rounded up past itself.
    people = np.where(claims.tied(census.allocation), 0, np.ceil(spare - _ROUNDING))
    return people.clip(0).astype(np.int64)


def claim_table(census: Census, claims: SeatClaims) -> pl.DataFrame:
    """Return the claims by name, with whole seats and their margins."""
    names, base = pl.Series(census.names, dtype=pl.String), census.settings.base_seats
    margins = claims.margins(census.allocation, census.populations)
    table = pl.DataFrame(
        {
            "donor": names.gather(claims.donor),
            "recipient": names.gather(claims.recipient),
            "donor_seat": claims.donor_seat + base,
            "recipient_seat": claims.recipient_seat + base,
            "margin": np.where(claims.tied(census.allocation), 0.0, margins),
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
    sides = [claims.subject] if census.settings.tolerance else [claims.donor, claims.recipient]
    district = np.column_stack([side[order] for side in sides]).ravel()
    by_district = np.argsort(district, kind="stable")
    edges = np.searchsorted(district[by_district], np.arange(1, census.size))
    return np.split(np.repeat(order, len(sides))[by_district], edges)
