"""The seats that a census gives, held against the published figures."""

from collections.abc import Sequence
from dataclasses import fields, replace
from fractions import Fraction

from census_rla.base.findings import Finding, refusal
from census_rla.base.settings import Settings
from census_rla.base.wording import differences
from census_rla.core.seats import rule_for
from census_rla.core.seats.rule import Allocation, SeatLaw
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
    rule = rule_for(replace(law, fixed_seats=districts.fixed_seats))
    return rule.allocate(people, districts.seats)


def ties(allocation: Allocation, districts: Districts) -> list[Finding]:
    """Name a tie for the last seat, and say who was given it."""
    if not allocation.tied:
        return []
    tied = [districts.names[s] for s in allocation.tied]
    winners = [districts.names[s] for s in allocation.tied_winners]
    official = all(districts.seats[s] is not None for s in allocation.tied)
    return [Finding("districts-tie", districts=tied, winners=winners, official=official)]
