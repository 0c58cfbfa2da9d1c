"""The ``apportion`` command: seats from district totals."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from census_rla.census.model import tie_warnings, with_constants
from census_rla.core.distances import distances
from census_rla.core.errors import listing, plural
from census_rla.core.seats import Allocation, SeatRule, allocate
from census_rla.core.settings import Settings, require
from census_rla.core.wording import differences
from census_rla.results import Result
from census_rla.tables.call import Call
from census_rla.tables.districts import Districts, read_districts
from census_rla.tables.extracts import open_extracts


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
    sides = zip(*distances(allocation, residents))
    for (people, rival), side in zip((("to_gain", "gain_from"), ("to_lose", "lose_to")), sides):
        table[people] = pl.Series([near and near.people for near in side], dtype=pl.Int64)
        table[rival] = pl.Series([near and names[near.rival] for near in side], dtype=pl.String)
    return pl.DataFrame(table)


def apportion(call: Call) -> Apportionment:
    """Run the seat rule on a districts table."""
    require("apportion", **call.pick("districts", "seats", "method"))
    given = {name: call.get(name, 0) for name in ("seats", "method", "min_seats", "base_seats")}
    checked = Settings(gmax=1, **given)
    settings = {name: getattr(checked, name) for name in given}
    with open_extracts(call.inputs()) as extracts:
        districts, warnings = read_districts(extracts, listed_order=True), extracts.warnings
    residents = [count or 0 for count in districts.population]
    rule = SeatRule(**settings, fixed_seats=districts.fixed_seats)
    allocation = allocate(rule, with_constants(districts, residents), districts.seats)
    summary = [
        f"{plural(rule.seats, 'seat')} among {plural(len(residents), 'district')} by {rule.method}"
        f"{', on synthetic figures' if call.get('synthetic') else ''}."
    ]
    if wrong := differences(districts.names, districts.seats, allocation.seats):
        warnings.append(f"These are not the seats that {districts.label} gives: {listing(wrong)}.")
    elif None not in districts.seats:
        summary.append("They match the seats in the table.")
    return Apportionment(
        summary=tuple(summary),
        synthetic=bool(call.get("synthetic")),
        warnings=(*warnings, *tie_warnings(allocation, districts.names, districts.seats)),
        settings=settings,
        districts=seat_table(districts, residents, allocation),
        ties=tuple(districts.names[s] for s in allocation.tied),
        _protected=call.protected,
    )
