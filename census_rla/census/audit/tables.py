"""The tables of a report: districts, curves, household sizes and draws."""

import numpy as np
import polars as pl

from census_rla.base.progress import announce
from census_rla.census.apportion import seat_table
from census_rla.census.audit.claims import Checked, claim_table, own_claims
from census_rla.census.audit.diagnosis import Size, diagnose
from census_rla.census.audit.ranges import seat_ranges
from census_rla.census.designs.design import Design
from census_rla.census.designs.observed import Observed
from census_rla.census.evidence.evidence import Evidence, Voided
from census_rla.census.evidence.sample_size import error_free_size
from census_rla.census.evidence.sequential import Draws
from census_rla.census.model import Census
from census_rla.core.arrays import Ints, risk_from
from census_rla.core.assertions import SeatClaims

# An estimate is clearly against an assertion where its p-value is above this.
_CLEARLY_AGAINST = 0.95


def with_names(census: Census, rows: pl.DataFrame) -> pl.DataFrame:
    """Replace district numbers with names."""
    return rows.with_columns(
        district=pl.Series(census.names, dtype=pl.String).gather(rows["district"])
    )


def _sizes_needed(
    observed: Observed, tested: Checked, own: list[Ints], surveyed: int, frame: int
) -> pl.Series:
    """Return, for each unconfirmed district, the sample that would do without errors."""
    census, needed = observed.sample.census, np.full(len(own), np.inf)
    limit = census.settings.risk_limit
    open_ = [s for s, rows in enumerate(own) if len(rows) and tested.risks[rows[0]] > limit]
    if observed.evidence and open_:
        # Each district's three thinnest claims, and its weakest.
        chosen = [np.append(own[s][np.argsort(tested.spare[own[s]])[:3]], own[s][0]) for s in open_]
        rows, place = np.unique(np.concatenate(chosen), return_inverse=True)
        claims = tested.claims[rows].assertions(census.allocation)
        sizes = error_free_size(observed.evidence, claims, surveyed, frame)[place]
        needed[open_] = np.maximum.reduceat(sizes, np.cumsum([0, *map(len, chosen[:-1])]))
    return pl.Series(needed).cast(pl.Int64, strict=False)


def district_table(
    design: Design, observed: Observed, tested: Checked, coverage: pl.DataFrame
) -> pl.DataFrame:
    """Return each district's figures and diagnosis."""
    sample, evidence = observed.sample, observed.evidence
    census, claims, assertions, approximate = (
        sample.census,
        tested.claims,
        tested.table,
        tested.approximate,
    )
    own = own_claims(census, claims, tested.order)
    weakest = pl.Series(
        [int(rows[0]) if len(rows) and evidence else None for rows in own], dtype=pl.Int64
    )
    risks = (
        assertions["risk"].gather(weakest).fill_null(0.0) if evidence else weakest.cast(pl.Float64)
    )
    low = high = unknown = pl.Series([None] * census.size, dtype=pl.Int64)
    if evidence:
        low, high = map(
            pl.Series, seat_ranges(evidence, claims, tested.risks <= census.settings.risk_limit)
        )
    announce("Diagnosing the districts")
    # The size that a diagnosis speaks of: households where both tables have them, else areas.
    size = Size("household", len(sample.households), census.frame)
    areas = Size("area", len(sample.ledger.rows), int(census.frame_units.sum()))
    if sample.survey.totals is not None or not census.has_households:
        size = areas
    needed = {
        one.unit: _sizes_needed(observed, tested, own, one.surveyed, one.frame)
        for one in {size, areas if design.by_area else size}
    }
    cushions = assertions["cushion"].to_numpy()
    table = seat_table(census.districts, census.residents.tolist(), census.allocation).with_columns(
        risk=risks,
        seats_low=low,
        seats_high=high,
        weakest=assertions["name"].gather(weakest),
        **_sample_counts(design, observed),
        households_needed=needed.get("household", unknown),
        estimate=approximate.districts.to_struct(),
    )
    tied = claims.tied(census.allocation)
    against = (approximate.margins < 0) & ~(approximate.p_values < _CLEARLY_AGAINST)
    fixed = pl.Series([s in census.districts.fixed_seats for s in range(census.size)])
    facts = table.with_columns(
        tied=pl.Series([bool(tied[rows].any()) for rows in own]),
        contradicted=pl.Series([bool(against[rows].any()) for rows in own]),
        needed=needed[size.unit],
        areas_needed=needed.get("area", unknown),
        by_area=design.by_area,
        fixed=fixed,
    )
    voided = isinstance(evidence, Voided)
    diagnoses = [diagnose(row, census, size, voided=voided) for row in facts.iter_rows(named=True)]
    least = pl.Series(
        [cushions[rows].min() if len(rows) else np.nan for rows in own], dtype=pl.Float64
    )
    return table.hstack(
        pl.DataFrame(diagnoses, schema=["status", "diagnosis"], orient="row")
    ).with_columns(
        areas_needed=needed.get("area", unknown),
        cushion=least.fill_nan(None).cast(pl.Int64),
        coverage=coverage.to_struct(),
        fixed=fixed,
    )


def _sample_counts(design: Design, observed: Observed) -> dict[str, pl.Expr]:
    """Count by district. Households are unknown in a table of area totals."""
    census, households = observed.sample.census, observed.sample.households

    def count(rows: pl.DataFrame, known: bool) -> pl.Expr:
        counts = np.bincount(rows["district"].to_numpy(), minlength=census.size)
        return pl.when(pl.lit(known)).then(pl.Series(counts))

    listed, surveyed = (
        census.by_district(census.cells, census.cells.in_census),
        observed.sample.survey.totals is None,
    )
    return {
        "households": pl.when(pl.lit(census.has_households)).then(pl.Series(listed).cast(pl.Int64)),
        "surveyed": count(households, surveyed),
        "nonresponse": count(households.filter(pl.col("pes").is_null()), surveyed),
        "disagreements": count(observed.units.filter("differs"), True),
        "areas": count(observed.units, design.by_area),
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


def size_table(design: Design, observed: Observed) -> pl.DataFrame:
    """Count the sampled households by district, census size and PES size, if they are linked."""
    rows = observed.sample.households.clear() if design.by_area else observed.sample.households
    keys = ["district", "census", "pes"]
    return rows.group_by(keys).agg(households=pl.len().cast(pl.Int64)).sort(keys, nulls_last=True)


def draw_table(design: Design, observed: Observed) -> pl.DataFrame:
    """Return the confidential households, in the order drawn where there is one."""
    rows = observed.draws
    if rows is None:
        rows = observed.sample.households.rename({"household_id": "unit"}).sort("unit")
    return with_names(observed.sample.census, rows).select(
        "district",
        census_residents=pl.when(pl.lit(not design.by_area)).then("census"),
        pes_residents=pl.col("pes").cast(pl.Int64),
        household_id="unit",
    )
