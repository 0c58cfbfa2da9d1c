"""The seats that a census gives, held against the published figures."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from fractions import Fraction

import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.base.wording import differences
from census_rla.core.seats import rule_for
from census_rla.core.seats.law import BY_DISTRICT, UNLIMITED, SeatLaw
from census_rla.core.seats.rule import Allocation
from census_rla.tables.districts import Districts


def require_population(districts: Districts, residents: Sequence[int]) -> None:
    """Refuse a census that does not give the published populations."""
    wrong = differences(districts.names, districts.population, residents)
    if wrong:
        raise refusal("population-not-published", file=districts.label, differences=wrong)


def published_seats(
    districts: Districts, residents: Sequence[int], settings: Settings
) -> Allocation:
    """Apportion, and refuse a census that does not reproduce the published figures."""
    require_population(districts, residents)
    names = {item.name for item in fields(SeatLaw)}
    law = SeatLaw(**{name: value for name, value in vars(settings).items() if name in names})
    allocation = allocate(law, districts, residents)
    wrong = differences(districts.names, districts.seats, allocation.seats)
    if wrong:
        file = districts.label
        raise refusal("seats-not-published", file=file, method=law.method, differences=wrong)
    return allocation


def allocate(law: SeatLaw, districts: Districts, residents: Sequence[int]) -> Allocation:
    """Apportion each district's residents plus its constant."""
    people: list[Fraction] = [c + count for c, count in zip(districts.constant, residents)]
    negative = [name for name, count in zip(districts.names, people) if count < 0]
    if negative:
        raise refusal("population-negative", file=districts.label, districts=negative)
    law = replace(law, **{name: getattr(districts, name) for name in BY_DISTRICT})
    crossed = [s for s in law.members(len(people)) if law.minimum(s) > law.maximum(s)]
    if crossed:
        bounds = {"least": law.minimum(crossed[0]), "most": law.maximum(crossed[0])}
        raise refusal(
            "minimum-above-maximum", **bounds, names=[districts.names[s] for s in crossed]
        )
    allocation = rule_for(law).allocate(people, districts.seats)
    if law.seats not in (None, sum(allocation.seats)):
        raise refusal("house-not-as-stated", seats=law.seats, found=sum(allocation.seats))
    return allocation


def stated_law(allocation: Allocation, districts: Districts) -> list[Finding]:
    """Say what bounds the seats, and whose people make a quota."""
    law = allocation.rule.law
    found = []
    bounds: dict[tuple[int, int | None], list[str]] = {}
    for s in allocation.won:
        most = None if law.maximum(s) == UNLIMITED else law.maximum(s) + law.base_seats
        bounds.setdefault((law.minimum(s) + law.base_seats, most), []).append(districts.names[s])
    if law.minimums or law.maximums or law.max_seats is not None:
        groups = [(*pair, names) for pair, names in sorted(bounds.items(), key=lambda b: len(b[1]))]
        found.append(Finding("seats-within-bounds", groups=groups))
    if law.quota_seats is not None and law.in_quota is not None:
        others = [name for s, name in enumerate(districts.names) if s not in law.in_quota]
        found += [Finding("outside-the-quota", names=others)] if others else []
    return found


def ties(allocation: Allocation, districts: Districts) -> list[Finding]:
    """Name a tie for the last seat, and say who was given it."""
    if not allocation.tied:
        return []
    tied = [districts.names[s] for s in allocation.tied]
    if not allocation.rule.fixed_house:
        return [Finding("districts-on-boundary", districts=tied)]
    winners = [districts.names[s] for s in allocation.tied_winners]
    official = all(districts.seats[s] is not None for s in allocation.tied)
    return [Finding("districts-tie", districts=tied, winners=winners, official=official)]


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
