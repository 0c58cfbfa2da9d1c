"""Seat rules: one class for each kind, which gives its seats and the claims that they rest on."""

from census_rla.base.findings import refusal
from census_rla.core.seats.bands import Bands
from census_rla.core.seats.divisor import DivisorRule
from census_rla.core.seats.hamilton import Hamilton
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.quota import Quota
from census_rla.core.seats.repeated import Repeated, Swiss
from census_rla.core.seats.rule import SeatRule

_RULES: dict[str, type[SeatRule]] = {"hamilton": Hamilton, "quota": Quota, "bands": Bands}
_MINIMUM_RULES: dict[str | None, type[SeatRule]] = {"repeated": Repeated, "swiss": Swiss}


def kind_of(method: str) -> type[SeatRule]:
    """Return the class of rule that a method names."""
    return _RULES.get(method, DivisorRule)


def rule_for(law: SeatLaw) -> SeatRule:
    """Return a law's rule, and refuse settings that belong to another.

    Examples
    --------
    >>> rule_for(SeatLaw("dhondt", 5)).allocate([180, 80]).seats
    [4, 1]
    >>> rule_for(SeatLaw("quota", quota=50)).allocate([180, 80]).seats
    [4, 2]
    """
    kind = kind_of(law.method)
    for method, other in _RULES.items():
        for name in other.own_settings if other is not kind else ():
            if getattr(law, name) is not None:
                raise refusal("setting-needs-method", name=name, method=method)
    return _MINIMUM_RULES.get(law.minimum_rule, kind)(law)
