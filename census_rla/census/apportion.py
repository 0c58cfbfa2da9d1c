"""The ``apportion`` command: seats from district totals."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from census_rla.base.findings import Finding
from census_rla.base.settings import Inputs
from census_rla.base.wording import differences
from census_rla.census.published import allocate, stated_law, ties
from census_rla.core.seats.law import BY_DISTRICT, SeatLaw
from census_rla.core.seats.rule import Allocation
from census_rla.results import Result
from census_rla.tables.districts import Districts, read_districts
from census_rla.tables.extract.extracts import open_extracts


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Apportionment(Result):
    """Seats by district, and the names of any districts that tie for the last one."""

    settings: dict[str, Any]
    districts: pl.DataFrame
    ties: tuple[str, ...]


def seat_table(districts: Districts, residents: list[int], allocation: Allocation) -> pl.DataFrame:
    """Return each district's population and seats, and how near it is to a change."""
    names = districts.names
    table = {
        "district": pl.Series(names, dtype=pl.String),
        "population": pl.Series(residents, dtype=pl.Int64),
        "constant": pl.Series([float(constant) for constant in districts.constant]),
        "seats": pl.Series(allocation.seats),
    }
    removable = [min(n, math.floor(p)) for n, p in zip(residents, allocation.populations)]
    for people, rival, distances in (
        ("to_gain", "gain_from", allocation.rule.to_gain(allocation)),
        ("to_lose", "lose_to", allocation.rule.to_lose(allocation, removable)),
    ):
        table[people] = pl.Series([one and one.people for one in distances], dtype=pl.Int64)
        rivals = pl.Series([one and one.rival for one in distances], dtype=pl.Int64)
        table[rival] = table["district"].gather(rivals)
    return pl.DataFrame(table)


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
    return Apportionment(
        synthetic=synthetic,
        findings=findings + ties(allocation, districts),
        reading=extracts.reading,
        settings=settings,
        districts=seat_table(districts, residents, allocation),
        ties=tuple(districts.names[s] for s in allocation.tied),
        _protected=inputs.protected,
    )
