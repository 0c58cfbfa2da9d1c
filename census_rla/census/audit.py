"""The census audit: from checked tables to a report."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from census_rla.census import verdict
from census_rla.census.apportion import seat_table
from census_rla.census.disclosure import suppress
from census_rla.census.estimate import Estimate, estimate
from census_rla.census.evidence import Draws, Voided
from census_rla.census.loading import load, settings_of
from census_rla.census.model import Census, tie_warnings
from census_rla.census.observed import Observed, observe
from census_rla.census.outlook import error_free_size, further_households
from census_rla.census.ranges import seat_ranges
from census_rla.census.sampler import own_seed
from census_rla.core.arrays import Floats, Ints, risk_from
from census_rla.core.assertions import SeatClaims, seat_claims
from census_rla.core.errors import plural
from census_rla.core.progress import announce
from census_rla.core.settings import require, whole
from census_rla.core.wording import percent
from census_rla.results import Result
from census_rla.tables.config import Call
from census_rla.tables.fingerprint import describe_file

_CURVES = 5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(Result):
    """The result of a census audit. docs/report.md explains every field.

    Attributes
    ----------
    risk
        The overall risk, or None where the design has no guarantee.
    districts, assertions
        A row for each, with its risk and its approximate ``estimate``.
    sizes
        Sampled households by district, census size and PES size (empty: no response).
    curves
        Risk against draws for the weakest assertions of a simple random sample.
    """

    risk: float | None
    confirmed: bool
    further_households: int | None
    assumptions: tuple[str, ...]
    settings: dict[str, Any]
    inputs: dict[str, dict[str, Any]]
    households: dict[str, int]
    districts: pl.DataFrame
    assertions: pl.DataFrame
    sizes: pl.DataFrame
    curves: pl.DataFrame


def audit(call: Call) -> tuple[Report, pl.DataFrame]:
    """Run the audit. Returns the report, and the confidential draws."""
    require("report", **call.pick("census", "pes", "gmax", "seats", "method"))
    settings = settings_of(call, "report")
    min_cell = whole("min_cell", call.get("min_cell", 0), 0)
    loaded = load(call, settings)
    warnings = loaded.warnings
    census = Census(loaded.population, settings)

    announce("Testing the assertions")
    seed, source = call.seed, "commitment" if call.get("commitment") else "given"
    if seed is None and settings.design == "simple":
        seed, source = own_seed(loaded.survey.households), "sample"
    observed = observe(census, loaded.population, loaded.survey, seed or "", warnings)
    claims = seat_claims(census.allocation, settings.tolerance)
    evidence, surveyed = observed.evidence, len(observed.households)
    risks = risk_from(evidence.of_seats(claims)) if evidence else np.full(len(claims), np.nan)
    risk = float(risks.max(initial=0)) if evidence else None
    approximate = estimate(census, observed.units, claims)
    assertions = _assertion_table(census, claims, risks, approximate)
    # Among equal risks, the weaker claim is the one with fewer people to spare.
    order = np.lexsort((_spare(census, claims), -np.nan_to_num(risks)))
    districts = _district_table(census, observed, claims, order, assertions, approximate)

    summary = verdict.headline(settings, risk, districts, observed.obstacle)
    more, curves = (
        None,
        pl.DataFrame(schema={"assertion": pl.String, "draws": pl.Int64, "risk": pl.Float64}),
    )
    if isinstance(evidence, Draws) and len(claims):
        weakest = claims[order[:_CURVES]].assertions(census.allocation)
        stops = np.unique(np.linspace(0, evidence.drawn, 101).astype(np.int64))
        names = assertions["name"].gather(np.repeat(order[:_CURVES], len(stops)))
        points = [
            names,
            np.tile(stops, len(weakest)),
            risk_from(evidence.at(weakest, stops)).ravel(),
        ]
        curves = pl.DataFrame(dict(zip(curves.columns, points)))
        unconfirmed = order[risks[order] > settings.risk_limit]
        if len(unconfirmed) and surveyed < census.frame and not census.allocation.tied:
            more = further_households(
                evidence, claims[unconfirmed[:200]].assertions(census.allocation)
            )
            summary.append(verdict.second_round(more, surveyed))

    synthetic = loaded.synthetic or bool(call.get("synthetic"))
    households = _household_counts(census, observed)
    warnings += tie_warnings(census.allocation, census.names, census.districts.seats)
    warnings += _coverage_warnings(households, settings.nonresponse)
    committed = (
        {"commitment": describe_file(call.get("commitment"))} if source == "commitment" else {}
    )
    report = Report(
        synthetic=synthetic,
        summary=(*["These results are from synthetic data."] * synthetic, *summary),
        warnings=tuple(dict.fromkeys(warnings)),
        risk=risk,
        confirmed=risk is not None and risk <= settings.risk_limit,
        further_households=more,
        assumptions=tuple(verdict.assumptions(census, areas_listed="areas" in loaded.inputs)),
        settings=asdict(settings)
        | asdict(call.inputs().reading)
        | {
            "min_cell": min_cell,
            "seed": seed,
            "seed_source": source if seed else None,
            "example": False,
        },
        inputs=loaded.inputs | committed,
        households=households,
        districts=districts,
        assertions=assertions,
        sizes=_named(census, suppress(_size_table(census, observed), min_cell)),
        curves=curves,
        _protected=call.protected,
    )
    draws = observed.households.sort("household_id") if observed.draws is None else observed.draws
    unlinked = pl.when(pl.lit(settings.design != "cluster")).then("census")
    return report, _named(census, draws).select(
        "district", census_residents=unlinked, pes_residents="pes", household_id="household_id"
    )


def _named(census: Census, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(
        district=pl.Series(census.names, dtype=pl.String).gather(rows["district"])
    )


def _spare(census: Census, claims: SeatClaims) -> Floats:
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


def _assertion_table(
    census: Census, claims: SeatClaims, risks: Floats, approximate: Estimate
) -> pl.DataFrame:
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


def _district_table(
    census: Census,
    observed: Observed,
    claims: SeatClaims,
    order: Ints,
    assertions: pl.DataFrame,
    approximate: Estimate,
) -> pl.DataFrame:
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
        spare = _spare(census, claims)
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


def _size_table(census: Census, observed: Observed) -> pl.DataFrame:
    rows = (
        observed.households.clear() if census.settings.design == "cluster" else observed.households
    )
    keys = ["district", "census", "pes"]
    return rows.group_by(keys).agg(households=pl.len().cast(pl.Int64)).sort(keys, nulls_last=True)


def _household_counts(census: Census, observed: Observed) -> dict[str, int]:
    cells = census.cells
    return {
        "census": int(cells.count[cells.in_census].sum()),
        "frame": census.frame,
        "total": census.total,
        "surveyed": len(observed.households),
        "nonresponse": observed.households["pes"].null_count(),
        "outside_frame": census.total - census.frame,
        "frame_only": int(cells.count[~cells.in_census].sum()),
        "drawn": len(observed.households if observed.draws is None else observed.draws),
    }


def _coverage_warnings(households: dict[str, int], policy: str) -> list[str]:
    warnings = []
    if not households["surveyed"]:
        warnings.append("The PES is empty, so every assertion that could be false has risk 1.")
    if households["outside_frame"] > 0.05 * households["census"]:
        warnings.append(
            f"{percent(households['outside_frame'] / households['census'])} of census households "
            "are outside the frame, and count as empty. Check that the frame lists every unit "
            "that could have been drawn, not only those that were."
        )
    effect = {"zero": "count as empty", "census": "count as agreeing with the census"}.get(policy)
    if effect and households["nonresponse"] > 0.02 * households["surveyed"]:
        warnings.append(
            f"{plural(households['nonresponse'], 'sampled household')} "
            f"({percent(households['nonresponse'] / households['surveyed'])}) did not respond. "
            f"Under --nonresponse {policy} they {effect}, in the risk and in the estimate."
        )
    return warnings
