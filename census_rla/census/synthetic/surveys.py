"""How each design's survey is made up, for ``synthesize`` and the examples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from census_rla.base.findings import refusal
from census_rla.census.sample.designs.cluster import Cluster
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.designs.households import Simple
from census_rla.census.synthetic.error_model import MATCHED_ERRORS
from census_rla.core.arrays import Floats, Ints

# The share of a subsampled area that is visited.
_SUBSAMPLE = 0.5
_AREA_ERROR = 0.25


@dataclass(frozen=True)
class SyntheticSample:
    """By district: the units to draw. They are ``whole_areas`` or not, and may have weights."""

    sizes: Ints
    whole_areas: bool = False
    weighted: bool = True


class SyntheticSurvey:
    """Households, at a rate of its own in each district."""

    def __init__(self, design: Design) -> None:
        self._settings = design.settings
        self._selection = design.selection

    def defaults(self) -> dict[str, Any]:
        """Return the settings that such a survey needs for a risk, unless others are given."""
        return {}

    def example(self) -> dict[str, Any]:
        """Return the settings that give an example what these settings would read."""
        return {}

    def area_size(self, households: int) -> int | None:
        """Return the households in an area, if a synthetic census needs areas."""
        return None

    def fieldwork(self, given: Mapping[str, float]) -> dict[str, float] | None:
        """Return the errors of a real area survey: those ``given``, and any that it needs."""
        if given or not self._selection.equal:
            raise refusal("synthetic-needs-areas", setting=next(iter(given), "selection"))
        return None

    def check(self, *, outside_frame: bool, shares_by_district: bool) -> None:
        """Refuse what such a survey cannot have."""

    def sample(
        self, rng: np.random.Generator, rates: Floats, households: Ints, areas: Ints
    ) -> SyntheticSample:
        """Return how much to draw of the frame's households and areas, by district."""
        return SyntheticSample(_at_rates(rates, households))


class SyntheticSimple(SyntheticSurvey):
    """Households, at one rate across the whole frame."""

    def check(self, *, outside_frame: bool, shares_by_district: bool) -> None:
        if shares_by_district:
            raise refusal("shares-need-strata")

    def sample(
        self, rng: np.random.Generator, rates: Floats, households: Ints, areas: Ints
    ) -> SyntheticSample:
        sizes = rng.multivariate_hypergeometric(households, round(rates[0] * households.sum()))
        return SyntheticSample(sizes, weighted=False)


class SyntheticAreas(SyntheticSurvey):
    """Whole areas."""

    def defaults(self) -> dict[str, Any]:
        return {} if self._settings.cap else {"max_area_error": _AREA_ERROR}

    def example(self) -> dict[str, Any]:
        settings = self._settings
        own: dict[str, Any] = {"yardstick": settings.yardstick, "cap_areas": bool(settings.cap)}
        bounded = settings.cap or settings.max_area_error is not None
        covered = not self._selection.uncovered or settings.assume_random_order
        if self._selection.simulate and bounded and covered and not settings.subsampled:
            own["selection"] = settings.selection
        return own

    def area_size(self, households: int) -> int:
        return households

    def fieldwork(self, given: Mapping[str, float]) -> dict[str, float] | None:
        settings = self._settings
        if self._selection.simulate is None:
            raise refusal("selection-not-synthesized", selection=settings.selection)
        if settings.movers and settings.yardstick != "dual-system":
            raise refusal("synthetic-movers-need-matching")
        needed = MATCHED_ERRORS if settings.yardstick == "dual-system" else {}
        errors = {**needed, **({"subsample": _SUBSAMPLE} if settings.subsampled else {}), **given}
        return errors if errors or settings.cap or not self._selection.equal else None

    def check(self, *, outside_frame: bool, shares_by_district: bool) -> None:
        if outside_frame:
            raise refusal("outside-frame-needs-households")

    def sample(
        self, rng: np.random.Generator, rates: Floats, households: Ints, areas: Ints
    ) -> SyntheticSample:
        return SyntheticSample(_at_rates(rates, areas), whole_areas=True)


def synthetic_survey(design: Design) -> SyntheticSurvey:
    """Return what makes up a survey of this design."""
    return design.part({Cluster: SyntheticAreas, Simple: SyntheticSimple, Design: SyntheticSurvey})


def _at_rates(rates: Floats, units: Ints) -> Ints:
    """Two units are the fewest that give a standard error."""
    wanted = np.maximum(np.round(rates * units), 2 * (rates > 0))
    return np.asarray(np.minimum(wanted, units), dtype=np.int64)
