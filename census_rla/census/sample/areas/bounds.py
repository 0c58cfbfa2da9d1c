"""How far an area's true count may be from its census count: by assumption, or by capping.

Under --max-area-error the bound is an assumption, which a sampled area can break. Under
a cap c it defines what is audited: an area left to chance counts as within max(c·G, gmax) of G.
``tests/census/sample/test_area_validity.py`` checks both by enumeration.
"""

import numpy as np

from census_rla.base.settings import Settings
from census_rla.census.evidence.expected import Expectation, redrawn_in_areas, relative_area_errors
from census_rla.census.model import UNBOUNDED, Bounds, Census, Interval
from census_rla.census.sample.intervals import Known
from census_rla.core.arrays import Bools, Floats


def area_bounds(counted: Floats, settings: Settings) -> Bounds:
    """Return how far a count can fall, and D = max(x·G, gmax), how far it can rise."""
    # Rounded up, so that an area exactly at its bound is within it.
    factor = settings.cap or (settings.max_area_error or 0.0) * (1 + 1e-12)
    rise = np.maximum(factor * counted, settings.gmax)
    return Bounds(np.minimum(counted, rise), rise)


def expectation(census: Census) -> Expectation:
    """Return what the bets are tuned for."""
    relative = census.settings.cap or not census.has_households
    return relative_area_errors if relative else redrawn_in_areas


def all_have_figures(known: Known) -> bool:
    """Whether every one of these areas has a figure, or at least an upper end."""
    return bool(np.isfinite(known.confirming.high).all())


def area_limits(
    settings: Settings, census: Floats, by_chance: Bools, broken: bool = False
) -> Interval:
    """Return what each area can count for.

    A cap holds the areas that were left ``by_chance``. A bound holds all, unless it is ``broken``.
    """
    fall, rise = area_bounds(census, settings)
    limited = by_chance if settings.cap else not broken
    return Interval(
        np.where(limited, census - fall, 0), np.where(limited, census + rise, UNBOUNDED)
    )


def break_the_bound(settings: Settings, census: Floats, known: Known) -> int:
    """Count the areas that are surely beyond --max-area-error. Nothing breaks a cap."""
    fall, rise = area_bounds(census, settings)
    low, high = known.confirming
    return 0 if settings.cap else int(((high < census - fall) | (low > census + rise)).sum())
