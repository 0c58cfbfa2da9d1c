"""What a household or an area without a count is taken for. Nothing else decides that."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from census_rla.base.findings import Finding


class StandIn(NamedTuple):
    """The ``low`` and the ``high`` end for the test, and the one value that an estimate takes."""

    low: Any
    high: Any
    counted: Any


def stand_in(rule: str, census: Any, most: float) -> StandIn:
    """Return what stands in for a count, given the ``census``' own and the ``most`` it can be."""
    rules = {"zero": (0, 0, 0), "census": (census,) * 3, "worst": (0, most, census)}
    return StandIn(*rules[rule])


@dataclass(frozen=True)
class Policy:
    """The rule of ``stand_in`` for each way in which a count can be missing.

    Attributes
    ----------
    household, blank_area, absent_area
        For a household without a count, an area total that is blank, and an area without a row.
    by_area
        Whether an area's own figure makes up for its households that do not respond.
    """

    name: str
    household: str
    blank_area: str
    absent_area: str
    by_area: bool = False

    @property
    def agrees(self) -> bool:
        """Whether silence, left alone, would agree with the census."""
        return self.by_area or self.household == "census"

    @property
    def effect(self) -> Finding:
        """What a non-respondent counts as, in words."""
        return Finding("counted-as", policy=self.name)


DUAL_SYSTEM = Policy("dual-system", "zero", "worst", "worst", by_area=True)
POLICIES = {
    "zero": Policy("zero", "zero", "zero", "zero"),
    "census": Policy("census", "census", "census", "zero"),
    "worst": Policy("worst", "worst", "worst", "worst"),
    "mean": Policy("mean", "zero", "census", "worst", by_area=True),
}
