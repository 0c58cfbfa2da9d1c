"""The ``apportion`` command: seats from district totals."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from census_rla.base.findings import Finding
from census_rla.base.settings import Inputs
from census_rla.base.wording import differences
from census_rla.census.coverage.official import DRAWS, official_figures, shares_of_draws
from census_rla.census.published import allocate, seat_table, stated_law, ties
from census_rla.core.seats.law import BY_DISTRICT, SeatLaw
from census_rla.results import Result
from census_rla.tables.districts import read_districts
from census_rla.tables.extract.extracts import open_extracts

_STEADY = 0.95
# No PES that is worth publishing has a standard error above this.
_WIDE = 0.1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Apportionment(Result):
    """Seats by district, and the names of any districts that tie for the last one.

    With a published PES, ``share_all_stand`` is the share of draws in which no seat moves.
    """

    settings: dict[str, Any]
    districts: pl.DataFrame
    ties: tuple[str, ...]
    share_all_stand: float | None


def apportion(inputs: Inputs, law: SeatLaw) -> Apportionment:
    """Run the seat rule on a districts table, which has any fixed seats."""
    with open_extracts(inputs) as extracts:
        districts = read_districts(extracts, listed_order=True)
    residents = [count or 0 for count in districts.population]
    allocation = allocate(law, districts, residents)
    settings = {name: value for name, value in asdict(law).items() if name not in BY_DISTRICT}
    synthetic = extracts.synthetic
    said = {"method": law.method, "seats": sum(allocation.seats)}
    findings = [
        Finding("seats-apportioned", **said, districts=len(residents), synthetic=synthetic),
        *stated_law(allocation, districts),
        *extracts.findings,
    ]
    wrong = differences(districts.names, districts.seats, allocation.seats)
    if wrong:
        findings.append(Finding("seats-differ-from-table", file=districts.label, differences=wrong))
    elif None not in districts.seats:
        findings.append(Finding("seats-match-table"))
    table, all_stand = seat_table(districts, residents, allocation), None
    if districts.official:
        shares, all_stand = shares_of_draws(districts, allocation)
        table = table.hstack(official_figures(districts, allocation)).hstack(shares)
        findings += _on_the_estimate(table, all_stand)
    return Apportionment(
        synthetic=synthetic,
        findings=findings + ties(allocation, districts),
        reading=extracts.reading,
        settings=settings,
        districts=table,
        share_all_stand=all_stand,
        ties=tuple(districts.names[s] for s in allocation.tied),
        _protected=inputs.protected,
    )


def _on_the_estimate(table: pl.DataFrame, all_stand: float) -> list[Finding]:
    move = pl.col("estimate_seats") - pl.col("seats")
    fewer, more = (
        table.filter(way).select("district", move.abs()).rows() for way in (move < 0, move > 0)
    )
    steady = len(table.filter(pl.col("share_same") >= _STEADY))
    found = [
        Finding("seats-on-official", fewer=fewer, more=more),
        Finding(
            "official-draws", count=steady, of=len(table), share=_STEADY, draws=DRAWS, all=all_stand
        ),
    ]
    return found + [Finding("official-may-be-percentages")] * bool(
        (table["standard_error"] > _WIDE).any()
    )
