"""The tables of a report: districts, curves, household sizes and draws."""

from collections import defaultdict

import numpy as np
import polars as pl

from census_rla.base.progress import announce
from census_rla.base.settings import MAX_GMAX
from census_rla.census.apportion import seat_table
from census_rla.census.audit.claims import Checked, claim_table, own_claims
from census_rla.census.audit.diagnosis import diagnose
from census_rla.census.audit.ranges import upper_ends
from census_rla.census.designs.design import Design
from census_rla.census.designs.observed import Observed, Size
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.refutation import Refutation
from census_rla.census.model import Census
from census_rla.core.arrays import Ints, packed, risk_from, totals
from census_rla.core.seats.claims import SeatClaims
from census_rla.core.seats.jointly import Jointly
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


def _sizes_needed(observed: Observed, tested: Checked, own: list[Ints], size: Size) -> pl.Series:
    """Return, for each unconfirmed district, the sample that would do without errors."""
    needed = np.full(len(own), np.inf)
    limit = observed.sample.census.settings.risk_limit
    open_ = [s for s, rows in enumerate(own) if len(rows) and tested.risks[rows[0]] > limit]
    if observed.evidence and open_:
        # Each district's thinnest claims, and its weakest. On its own, one sample serves both ways.
        most = 3 if tested.claims.allocation.rule.fixed_house else 1
        chosen = [
            np.append(own[s][np.argsort(tested.people[own[s]])[:most]], own[s][0]) for s in open_
        ]
        rows, place = np.unique(np.concatenate(chosen), return_inverse=True)
        claims = tested.claims[rows].assertions()
        sizes = observed.evidence.error_free_size(claims, size.surveyed, size.frame)[place]
        needed[open_] = np.maximum.reduceat(sizes, np.cumsum([0, *map(len, chosen[:-1])]))
    return pl.Series(needed).cast(pl.Int64, strict=False)


def district_table(
    design: Design, observed: Observed, tested: Checked, coverage: pl.DataFrame, named: pl.DataFrame
) -> pl.DataFrame:
    """Return each district's figures and diagnosis. ``named`` is the claims that are refuted."""
    census = observed.sample.census
    own = own_claims(census, tested.claims, tested.order)
    low = high = weakest = unknown = pl.Series([None] * census.size, dtype=pl.Int64)
    risks = unknown.cast(pl.Float64)
    if tested.decision:
        weakest = pl.Series([int(rows[0]) if len(rows) else None for rows in own], dtype=pl.Int64)
        risks = tested.table["risk"].gather(weakest).fill_null(0.0)
        low = pl.Series(tested.decision.low)
        high = upper_ends(tested.decision.high)
    announce("Diagnosing the districts")
    sizes = design.sizes(observed.sample)
    needed = {size.unit: _sizes_needed(observed, tested, own, size) for size in sizes}
    table = seat_table(census.districts, census.residents.tolist(), census.allocation).with_columns(
        risk=risks,
        seats_low=low,
        seats_high=high,
        weakest=tested.table["name"].gather(weakest),
        **_sample_counts(design, observed),
        households_needed=needed.get("household", unknown),
        estimate=tested.approximate.districts.to_struct(),
    )
    cushions = tested.table["cushion"].to_numpy()
    least = [cushions[rows].min() if len(rows) else np.nan for rows in own]
    last = {
        "areas_needed": needed.get("area", unknown),
        "cushion": pl.Series(least, dtype=pl.Float64).fill_nan(None).cast(pl.Int64),
        "coverage": coverage.to_struct(),
        "fixed": pl.Series([s in census.districts.fixed_seats for s in range(census.size)]),
        "refutation_risk": _refutation_risks(census, tested.refutation),
        "statuses": _status_counts(observed),
    }
    rivals: dict[str | None, list[str | None]] = defaultdict(list)
    for donor, recipient in named["donor", "recipient"].rows():
        rivals[donor].append(recipient)
        rivals[recipient].append(donor)
    tied = tested.claims.tied()
    against = (tested.approximate.margins < 0) & ~(tested.approximate.p_values < _CLEARLY_AGAINST)
    facts = table.with_columns(
        **last,
        tied=pl.Series([bool(tied[rows].any()) for rows in own]),
        contradicted=pl.Series([bool(against[rows].any()) for rows in own]),
        needed=needed[sizes[0].unit],
        refuted_with=pl.Series([rivals[name] for name in census.names], dtype=pl.List(pl.String)),
    )
    thin = (needed[sizes[0].unit] > sizes[0].surveyed).any() and observed.sample.ledger.rows.height
    facts = facts.with_columns(
        planned=design.as_plan_would(observed, tested.claims) if thin else None
    )
    statuses, diagnoses = zip(*(diagnose(row, observed, sizes[0]) for row in facts.to_dicts()))
    words = pl.Series([diagnosis.text for diagnosis in diagnoses])
    return table.with_columns(status=pl.Series(statuses), diagnosis=words, **last)


def _status_counts(observed: Observed) -> pl.Series:
    """Count the people of a P sample and an E sample by district. One not given has no counts."""
    sample = observed.sample
    given = () if sample.survey.statuses is None else sample.survey.statuses.columns
    size = sample.census.size

    def counts(name: str) -> pl.Series:
        if name not in given:
            return pl.Series([None] * size, dtype=pl.Int64)
        rows = sample.drawn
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


def _sample_counts(design: Design, observed: Observed) -> dict[str, pl.Expr | pl.Series]:
    """Count by district. Households are unknown in a table of area totals."""
    census = observed.sample.census
    households = observed.sample.households

    def count(rows: pl.DataFrame) -> Ints:
        return np.bincount(rows["district"].to_numpy(), minlength=census.size)

    listed = census.by_district(census.cells, census.cells.in_census).astype(np.int64)
    if_surveyed = pl.when(pl.lit(observed.sample.survey.totals is None))
    return {
        "households": pl.when(pl.lit(census.has_households)).then(listed),
        "surveyed": if_surveyed.then(count(households)),
        "nonresponse": if_surveyed.then(count(households.filter(pl.col("pes").is_null()))),
        "disagreements": pl.Series(count(observed.units.filter("differs"))),
        "areas": design.areas(count(observed.units)),
    }


def side_table(census: Census, tested: Checked) -> pl.DataFrame:
    """Return the claims of the joint test, each with its closest rivals. Other tests have none."""
    rule = tested.claims.allocation.rule
    if not isinstance(rule, Jointly):
        return pl.DataFrame(schema=_SIDES)
    rivals = rule.rivals(tested.claims)
    table = tested.table.with_columns(
        district=pl.coalesce("donor", "recipient"),
        keeps=pl.col("donor").is_not_null(),
        seat=pl.coalesce("donor_seat", "recipient_seat"),
        crossings=pl.Series([one.needed for one in rivals], dtype=pl.Int64),
        rivals=pl.Series([[census.names[s] for s in one.closest] for one in rivals], dtype=_NAMES),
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


def size_table(design: Design, observed: Observed) -> pl.DataFrame:
    """Count the sampled households by district, census size and PES size, if they are linked."""
    linked = design.linked(observed.sample.households)
    rows = observed.sample.households.clear() if linked is None else linked
    keys = ["district", "census", "pes"]
    # Grouping by the three columns would take hundreds of megabytes for a large sample.
    kinds = packed(*(rows[key].fill_null(MAX_GMAX + 1).to_numpy().astype(np.int64) for key in keys))
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    return rows[keys][first].with_columns(households=pl.Series(counts, dtype=pl.Int64))


def draw_table(design: Design, observed: Observed) -> pl.DataFrame:
    """Return the confidential households, in the order drawn where there is one."""
    rows = observed.draws
    if rows is None:
        rows = observed.sample.households.rename({"household_id": "unit"}).sort("unit")
    return with_names(observed.sample.census, rows).select(
        "district",
        census_residents=pl.when(pl.lit(design.linked(rows) is not None)).then("census"),
        pes_residents=pl.col("pes").cast(pl.Int64),
        household_id="unit",
    )
