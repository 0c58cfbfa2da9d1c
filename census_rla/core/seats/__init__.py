"""Seat rules: one class for each kind, which gives its seats and the claims that they rest on."""

from census_rla.core.seats.divisor import DivisorRule
from census_rla.core.seats.hamilton import Hamilton
from census_rla.core.seats.rule import SeatLaw, SeatRule

_RULES: dict[str, type[SeatRule]] = {"hamilton": Hamilton}


def rule_for(law: SeatLaw) -> SeatRule:
    """Return the rule that a law's method names.

    Examples
    --------
    >>> rule_for(SeatLaw("dhondt", 5)).allocate([180, 80]).seats
    [4, 1]
    """
    return _RULES.get(law.method, DivisorRule)(law)
