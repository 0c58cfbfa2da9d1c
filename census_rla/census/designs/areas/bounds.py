"""How far an area's true count may be from its census count: by assumption, or by capping.

Under --max-area-error the bound is an assumption, which a sampled area can break. Under
a cap c it defines what is audited: an area left to chance counts as within max(c·G, gmax) of G.
``tests/census/designs/test_area_validity.py`` checks both by enumeration.
"""

from typing import NamedTuple

import numpy as np

from census_rla.base.settings import Settings
from census_rla.census.designs.intervals import Known, area_limits, closed
from census_rla.census.designs.rounds import Tested
from census_rla.census.evidence.expected import Expectation, redrawn_in_areas, relative_area_errors
from census_rla.census.model import Bounds, Census, Interval
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.fast.tallies import Differences


class Figures(NamedTuple):
    """Sampled areas, with their census count G and what is known of their figure t."""

    district: Ints
    probability: Floats
    census: Floats
    known: Known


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


def bounded_areas(
    settings: Settings, areas: Figures, by_chance: Bools, complete: bool
) -> tuple[Tested, Tested]:
    """Apply the cap or the bound, for confirming and for refuting. Proof: "Capped areas".

    ``complete`` says that every area of the frame has a figure, so that no bound is needed.
    """
    G = areas.census
    known = areas.known
    bounds = area_bounds(G, settings)
    limits = area_limits(G, bounds, by_chance | (not settings.cap))
    broken = 0
    if not settings.cap:
        low, high = known.confirming
        broken = int(((high < limits.low) | (low > limits.high)).sum())
    if broken and complete:
        limits = area_limits(G, bounds, np.zeros(len(G), dtype=bool))
        broken = 0

    def tested(interval: Interval) -> Tested:
        low, high = closed(interval, known.seen, limits)
        beyond = np.maximum(limits.low - low, 0), np.maximum(high - limits.high, 0)
        cut = Bounds(*(people * bool(settings.cap) for people in beyond))
        largest, smallest = (G - np.clip(end, *limits) for end in (low, high))
        place = areas.district, areas.probability
        return Tested(Differences(*place, np.ones(len(G)), largest, smallest), cut, broken)

    return tested(known.confirming), tested(known.refuting)
