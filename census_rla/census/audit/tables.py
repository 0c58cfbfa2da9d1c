"""The tables of a report: districts, curves, household sizes and draws."""

from collections import defaultdict

import numpy as np
import polars as pl

from census_rla.base.progress import announce
from census_rla.base.settings import MAX_GMAX
from census_rla.census.audit.advice import error_free_sizes
from census_rla.census.audit.audited import Audited, Tested
from census_rla.census.audit.claims import Checked, claim_table, own_claims
from census_rla.census.audit.diagnosis import diagnose
from census_rla.census.audit.ranges import upper_ends
from census_rla.census.audit.scope import scope_of
from census_rla.census.coverage.estimate import estimate
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.refutation import Refutation
from census_rla.census.model import Census
from census_rla.census.published import seat_table
from census_rla.census.sample.intervals import State
from census_rla.census.sample.ledger import UNSEEN, Observed
from census_rla.core.arrays import Ints, packed, risk_from, totals
from census_rla.core.seats.rule import SeatClaims
from census_rla.tables.frames import E_COUNTS, P_COUNTS

# An estimate is clearly against an assertion where its p-value is above this.
_CLEARLY_AGAINST = 0.95
_NAMES = pl.List(pl.String)
_SIDES = pl.Schema(
    {
        **dict.fromkeys(["name", "district"], pl.String()),
        "keeps": pl.Boolean(),
        "seat": pl.Int64(),
        "risk": pl.Float64(),
        **dict.fromkeys(["cushion", "people", "crossings"], pl.Int64()),
        "rivals": _NAMES,
    }
)


def with_names(census: Census, rows: pl.DataFrame) -> pl.DataFrame:
    """Replace district numbers with names."""
    names = pl.Series(census.names, dtype=pl.String)
    return rows.with_columns(district=names.gather(rows["district"]))


def assertion_table(audited: Audited, pairs: Checked) -> pl.DataFrame:
    """Return the seat rule's own assertions, with each one's estimate after its risk."""
    found = audited.estimate
    if pairs is not audited.tested:
        found = estimate(audited.ledger, audited.weighted.units, pairs.claims)
    columns = pl.DataFrame({"margin": found.margins, "approximate_p": found.p_values})
    place = pairs.table.get_column_index("risk") + 1
    return pairs.table.clone().insert_column(place, columns.fill_nan(None).to_struct("estimate"))


def guaranteed_figures(audited: Tested, own: list[Ints]) -> pl.DataFrame:
    """Return each district's seats, and what the test says of them. ``own`` is its claims."""
    census, tested = audited.census, audited.tested
    low = high = weakest = unknown = pl.Series([None] * census.size, dtype=pl.Int64)
    risks = unknown.cast(pl.Float64)
    if tested.decision:
        weakest = pl.Series([int(rows[0]) if len(rows) else None for rows in own], dtype=pl.Int64)
        risks = tested.table["risk"].gather(weakest).fill_null(0.0)
        low = pl.Series(tested.decision.low)
        high = upper_ends(tested.decision.high)
    cushions = tested.table["cushion"].to_numpy()
    least = [cushions[rows].min() if len(rows) else np.nan for rows in own]
    return seat_table(census.districts, census.residents.tolist(), census.allocation).with_columns(
        risk=risks,
        seats_low=low,
        seats_high=high,
        weakest=tested.table["name"].gather(weakest),
        cushion=pl.Series(least, dtype=pl.Float64).fill_nan(None).cast(pl.Int64),
        refutation_risk=_refutation_risks(census, tested.refutation),
    )


def district_table(audited: Audited) -> pl.DataFrame:
    """Return each district's figures and diagnosis."""
    census, tested, observed = audited.census, audited.tested, audited.observed
    own = own_claims(census, tested.claims, tested.order)
    guaranteed = guaranteed_figures(audited, own)
    unknown = pl.Series([None] * census.size, dtype=pl.Int64)
    announce("Diagnosing the districts")
    sizes = scope_of(audited.design).sizes(audited.ledger)
    needed = {size.unit: error_free_sizes(audited, own, size) for size in sizes}
    table = guaranteed.drop("cushion", "refutation_risk").with_columns(
        **_sample_counts(audited),
        households_needed=needed.get("household", unknown),
        estimate=audited.estimate.districts.to_struct(),
    )
    last = {
        "areas_needed": needed.get("area", unknown),
        "cushion": guaranteed["cushion"],
        "coverage": audited.coverage.districts.to_struct(),
        "fixed": pl.Series([s in census.districts.fixed_seats for s in range(census.size)]),
        "refutation_risk": guaranteed["refutation_risk"],
        "statuses": _status_counts(observed),
    }
    rivals: dict[str | None, list[str | None]] = defaultdict(list)
    for donor, recipient in audited.refuted["donor", "recipient"].rows():
        rivals[donor].append(recipient)
        rivals[recipient].append(donor)
    tied = tested.claims.tied()
    against = (audited.estimate.margins < 0) & ~(audited.estimate.p_values < _CLEARLY_AGAINST)
    facts = table.with_columns(
        **last,
        tied=pl.Series([bool(tied[rows].any()) for rows in own]),
        contradicted=pl.Series([bool(against[rows].any()) for rows in own]),
        needed=needed[sizes[0].unit],
        refuted_with=pl.Series([rivals[name] for name in census.names], dtype=pl.List(pl.String)),
    )
    statuses, diagnoses = zip(*(diagnose(row, observed, sizes[0]) for row in facts.to_dicts()))
    words = pl.Series([diagnosis.text for diagnosis in diagnoses])
    return table.with_columns(status=pl.Series(statuses), diagnosis=words, **last)


def _status_counts(observed: Observed) -> pl.Series:
    """Count the people of a P sample and an E sample by district. One not given has no counts."""
    ledger = observed.ledger
    given = () if ledger.survey.statuses is None else ledger.survey.statuses.columns
    size = ledger.census.size

    def counts(name: str) -> pl.Series:
        if name not in given:
            return pl.Series([None] * size, dtype=pl.Int64)
        rows = ledger.rows
        return pl.Series(
            totals(rows["district"].to_numpy(), rows[name].to_numpy(), size), dtype=pl.Int64
        )

    return pl.DataFrame({name: counts(name) for name in (*P_COUNTS, *E_COUNTS)}).to_struct()


def _refutation_risks(census: Census, refutation: Refutation | None) -> pl.Series:
    """Return by district the risk of saying that one of the claims that name it is false."""
    if refutation is None:
        return pl.Series([None] * census.size, dtype=pl.Float64)
    risks = np.ones(census.size)
    rows, districts = refutation.claims.covered(0)
    for s in np.unique(districts):
        risks[s] = refutation.risk(rows[districts == s])
    return pl.Series(risks)


def _sample_counts(audited: Audited) -> dict[str, pl.Expr | pl.Series]:
    """Count by district. Households are unknown in a table of area totals."""
    census, households, units = audited.census, audited.ledger.households, audited.weighted.units

    def count(rows: pl.DataFrame) -> Ints:
        return np.bincount(rows["district"].to_numpy(), minlength=census.size)

    listed = census.by_district(census.cells, census.cells.in_census).astype(np.int64)
    if_surveyed = pl.when(pl.lit(audited.ledger.survey.totals is None))
    return {
        "households": pl.when(pl.lit(census.has_households)).then(listed),
        "surveyed": if_surveyed.then(count(households)),
        "nonresponse": if_surveyed.then(count(households.filter(pl.col("pes").is_null()))),
        "disagreements": pl.Series(count(units.filter("differs"))),
        "areas": audited.design.as_areas(count(audited.ledger.rows)),
    }


def side_table(audited: Tested) -> pl.DataFrame:
    """Return the claims that stand against many rivals at once, each with its closest ones."""
    sides = audited.observed.test.sides(audited.tested.claims)
    if sides is None:
        return pl.DataFrame(schema=_SIDES)
    names = audited.census.names
    table = audited.tested.table.with_columns(
        district=pl.coalesce("donor", "recipient"),
        keeps=pl.col("donor").is_not_null(),
        seat=pl.coalesce("donor_seat", "recipient_seat"),
        crossings=pl.Series(sides["crossings"], dtype=pl.Int64),
        rivals=pl.Series([[names[s] for s in one] for one in sides["rivals"]], dtype=_NAMES),
    )
    return table.select(*_SIDES)


def curve_table(evidence: Evidence | None, claims: SeatClaims) -> pl.DataFrame:
    """Return risk against draws for some claims. Only a simple random sample has draws."""
    if not (evidence and len(claims)):
        return pl.DataFrame(schema={"assertion": pl.String, "draws": pl.Int64, "risk": pl.Float64})
    stops, found = evidence.curves(claims.assertions())
    rows = np.repeat(np.arange(len(claims)), len(stops))
    names = claim_table(evidence.census, claims)["name"].gather(rows)
    draws = np.tile(stops, len(claims))
    return pl.DataFrame({"assertion": names, "draws": draws, "risk": risk_from(found).ravel()})


def size_table(observed: Observed) -> pl.DataFrame:
    """Count the sampled households by district, census size and PES size, if they are linked."""
    rows = observed.ledger.households
    rows = rows if observed.ledger.unit == "household" else rows.clear()
    keys = ["district", "census", "pes"]
    # Grouping by the three columns would take hundreds of megabytes for a large sample.
    kinds = packed(*(rows[key].fill_null(MAX_GMAX + 1).to_numpy().astype(np.int64) for key in keys))
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    return rows[keys][first].with_columns(households=pl.Series(counts, dtype=pl.Int64))


def draw_table(observed: Observed) -> pl.DataFrame:
    """Return the confidential households, in the order drawn where there is one."""
    rows = observed.draws
    if rows is None:
        rows = observed.ledger.households.rename({"household_id": "unit"}).sort("unit")
    return with_names(observed.ledger.census, rows).select(
        "district",
        census_residents=pl.when(pl.lit(observed.ledger.unit == "household")).then("census"),
        pes_residents=pl.col("pes").cast(pl.Int64),
        household_id="unit",
    )


def household_counts(observed: Observed) -> dict[str, int | None]:
    """Count the households, which are unknown in a table of area totals."""
    census = observed.ledger.census
    households = observed.ledger.households
    reached = pl.col("state") != State.UNREACHED
    counts: dict[str, int | None] = {
        "census": census.households,
        "frame": census.frame,
        "total": census.total,
        "surveyed": len(households),
        "nonresponse": households["pes"].null_count(),
        "absent": len(observed.ledger.rows.filter(pl.col("pes").is_null(), UNSEEN, reached)),
        "outside_frame": census.total - census.frame,
        "frame_only": census.total - census.households,
        "drawn": len(households if observed.draws is None else observed.draws),
    }
    if not census.has_households:
        counts |= dict.fromkeys(["census", "frame", "total", "outside_frame", "frame_only"])
    if observed.ledger.survey.totals is not None:
        counts |= dict.fromkeys(["surveyed", "nonresponse", "drawn"])
    return counts
