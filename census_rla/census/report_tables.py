"""The tables of a report: districts, assertions and household sizes."""

import numpy as np
import polars as pl

from census_rla.census import verdict
from census_rla.census.apportion import seat_table
from census_rla.census.estimate import Estimate
from census_rla.census.evidence import Evidence, Voided
from census_rla.census.model import Census
from census_rla.census.observed import Observed
from census_rla.census.outlook import error_free_size
from census_rla.census.ranges import seat_ranges
from census_rla.census.simple import Draws
from census_rla.core.arrays import Floats, Ints, risk_from
from census_rla.core.assertions import SeatClaims
from census_rla.core.progress import announce


def with_names(census: Census, rows: pl.DataFrame) -> pl.DataFrame:
    """Replace district numbers with names."""
    return rows.with_columns(
        district=pl.Series(census.names, dtype=pl.String).gather(rows["district"])
    )


def spare_people(census: Census, claims: SeatClaims) -> Floats:
    """Return each margin in people of the district that weighs most."""
    spare = np.zeros(len(claims))
    for rows, block in claims.blocks(census.allocation):
        spare[rows] = block.margins(census.populations) / np.abs(block.weights).max(axis=1)
    return spare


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


def assertion_table(
    census: Census, claims: SeatClaims, risks: Floats, approximate: Estimate
) -> pl.DataFrame:
    """Return each assertion's margin, risk and approximate estimate."""
    estimates = pl.DataFrame({"margin": approximate.margins, "approximate_p": approximate.p_values})
    return claim_table(census, claims).with_columns(
        risk=pl.Series(risks, nan_to_null=True), estimate=estimates.fill_nan(None).to_struct()
    )


def own_claims(census: Census, claims: SeatClaims, order: Ints) -> list[Ints]:
    """Return, in the given order, the claims that each district's risk covers."""
    sides = [claims.subject] if census.settings.tolerance else [claims.donor, claims.recipient]
    district = np.column_stack([side[order] for side in sides]).ravel()
    by_district = np.argsort(district, kind="stable")
    edges = np.searchsorted(district[by_district], np.arange(1, census.size))
    return np.split(np.repeat(order, len(sides))[by_district], edges)


def district_table(
    census: Census,
    observed: Observed,
    claims: SeatClaims,
    order: Ints,
    spare: Floats,
    assertions: pl.DataFrame,
    approximate: Estimate,
) -> pl.DataFrame:
    """Return each district's figures and diagnosis.

    ``order`` ranks the claims, weakest first, and ``spare`` is their ``spare_people``.
    """
    evidence, surveyed = observed.evidence, len(observed.households)
    own = own_claims(census, claims, order)
    weakest = pl.Series(
        [int(rows[0]) if len(rows) and evidence else None for rows in own], dtype=pl.Int64
    )
    risks = (
        assertions["risk"].gather(weakest).fill_null(0.0) if evidence else weakest.cast(pl.Float64)
    )
    low = high = pl.Series([None] * census.size, dtype=pl.Int64)
    needed: list[int | None] = [None] * census.size
    if evidence:
        announce("Finding the seat ranges")
        confirmed = assertions["risk"].to_numpy() <= census.settings.risk_limit
        low, high = map(pl.Series, seat_ranges(evidence, claims, confirmed))
        for s in np.flatnonzero(risks.to_numpy() > census.settings.risk_limit):
            thinnest = own[s][np.argsort(spare[own[s]])[:3]]
            block = claims[np.append(thinnest, own[s][0])].assertions(census.allocation)
            size = error_free_size(evidence, block, surveyed).max()
            needed[s] = int(size) if np.isfinite(size) else None

    table = seat_table(census.districts, census.residents.tolist(), census.allocation).with_columns(
        risk=risks,
        seats_low=low,
        seats_high=high,
        weakest=assertions["name"].gather(weakest),
        households=census.by_district(census.cells, census.cells.in_census).astype(np.int64),
        **_sample_counts(census, observed),
        households_needed=pl.Series(needed, dtype=pl.Int64),
        estimate=approximate.districts.to_struct(),
    )
    tied = claims.tied(census.allocation)
    against = (approximate.margins < 0) & ~(approximate.p_values < 0.95)
    diagnoses = [
        verdict.diagnose(
            row | {"tied": tied[rows].any(), "contradicted": against[rows].any()},
            census,
            surveyed,
            voided=isinstance(evidence, Voided),
        )
        for row, rows in zip(table.iter_rows(named=True), own)
    ]
    return table.hstack(pl.DataFrame(diagnoses, schema=["status", "diagnosis"], orient="row"))


def _sample_counts(census: Census, observed: Observed) -> dict[str, pl.Series]:
    def count(rows: pl.DataFrame, *conditions: pl.Expr) -> pl.Series:
        district = (rows.filter(*conditions) if conditions else rows)["district"].to_numpy()
        return pl.Series(np.bincount(district, minlength=census.size))

    households, cluster = observed.households, census.settings.design == "cluster"
    return {
        "surveyed": count(households),
        "nonresponse": count(households, pl.col("pes").is_null()),
        "disagreements": count(observed.units, pl.col("difference") != 0)
        if cluster
        else count(households, pl.col("pes") != pl.col("census")),
        "areas": count(observed.units)
        if cluster
        else pl.Series([None] * census.size, dtype=pl.Int64),
    }


def curve_table(evidence: Evidence | None, claims: SeatClaims) -> pl.DataFrame:
    """Return risk against draws for some claims. Only a simple random sample has draws."""
    if not (isinstance(evidence, Draws) and len(claims)):
        return pl.DataFrame(schema={"assertion": pl.String, "draws": pl.Int64, "risk": pl.Float64})
    census = evidence.census
    stops = np.unique(np.linspace(0, evidence.drawn, 101).astype(np.int64))
    names = claim_table(census, claims)["name"].gather(
        np.repeat(np.arange(len(claims)), len(stops))
    )
    risks = risk_from(evidence.at(claims.assertions(census.allocation), stops))
    return pl.DataFrame(
        {"assertion": names, "draws": np.tile(stops, len(claims)), "risk": risks.ravel()}
    )


def size_table(census: Census, observed: Observed) -> pl.DataFrame:
    """Count the sampled households by district, census size and PES size."""
    rows = (
        observed.households.clear() if census.settings.design == "cluster" else observed.households
    )
    keys = ["district", "census", "pes"]
    return rows.group_by(keys).agg(households=pl.len().cast(pl.Int64)).sort(keys, nulls_last=True)
