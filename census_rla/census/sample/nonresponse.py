"""The policies for non-response. ``intervals.py`` says what follows from each."""

from dataclasses import dataclass

from census_rla.base.findings import Finding


@dataclass(frozen=True)
class Policy:
    """What a non-respondent counts as: "zero", "census" or "worst".

    Attributes
    ----------
    household, blank_area
        For a household without a count, and for an area total that is blank.
    by_area
        Whether an area's own figure makes up for its households that do not respond.
    """

    name: str
    household: str
    blank_area: str
    by_area: bool = False

    @property
    def agrees(self) -> bool:
        """Whether non-response agrees with the census."""
        return self.by_area or self.household == "census"

    @property
    def effect(self) -> Finding:
        """What a non-respondent counts as, in words."""
        return Finding("counted-as", policy=self.name)


DUAL_SYSTEM = Policy("dual-system", "zero", "worst", by_area=True)
POLICIES = {
    "zero": Policy("zero", "zero", "zero"),
    "census": Policy("census", "census", "census"),
    "worst": Policy("worst", "worst", "worst"),
    "mean": Policy("mean", "zero", "census", by_area=True),
}
