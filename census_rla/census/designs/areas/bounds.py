"""How far an area's true count may be from its census count: by assumption, or by capping.

Under --max-area-error the bound is an assumption, which a sampled area can break. Under
a cap c it defines what is audited: an area left to chance counts as within max(c·G, gmax) of G.
``tests/census/designs/test_area_validity.py`` checks both by enumeration.
"""

from typing import NamedTuple

import numpy as np

from census_rla.base.settings import Settings
from census_rla.census.designs.rounds import Tested
from census_rla.census.evidence.expected import Expectation, redrawn_in_areas, relative_area_errors
from census_rla.census.model import Bounds, Census
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.fast.tallies import Differences


class Figures(NamedTuple):
    """Sampled areas: G, and t at its least and its most, which is infinite where it is unknown."""

    district: Ints
    probability: Floats
    census: Floats
    low: Floats
    high: Floats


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


def bounded_areas(settings: Settings, areas: Figures, by_chance: Bools, complete: bool) -> Tested:
    """Apply the cap or the bound. Proof: "Capped areas".

    ``complete`` says that every area of the frame has a figure, so that no bound is needed.
    """
    G = areas.census
    D = area_bounds(G, settings).rise
    unknown = np.isinf(areas.high)
    low = areas.low
    cut = Bounds(np.zeros(len(G)), np.zeros(len(G)))
    broken = 0
    if settings.cap:
        floor = np.where(by_chance, G - D, -np.inf)
        ceiling = np.where(by_chance, G + D, np.inf)
        # An area that nobody counted lies at its cap, with no cut. One that was drawn for certain
        # would have counted in full, so it may be empty or double under a narrow cap too.
        low = np.where(unknown, np.maximum(floor, low), low)
        most = np.where(by_chance, G + D, G + np.maximum(G, D))
        high = np.where(unknown, np.maximum(most, low), areas.high)
        cut = Bounds(np.maximum(floor - low, 0), np.maximum(high - ceiling, 0))
        largest = G - np.clip(low, floor, ceiling)
        smallest = G - np.clip(high, floor, ceiling)
    else:
        high = np.where(unknown, np.maximum(G + D, low), areas.high)
        broken = int(((G - high > D) | (low - G > D)).sum())
        largest = np.minimum(G - low, D)
        smallest = np.maximum(G - high, -D)
    if broken and complete:
        largest = G - low
        smallest = G - high
        broken = 0
    differences = Differences(areas.district, areas.probability, np.ones(len(G)), largest, smallest)
    return Tested(differences, cut, broken)
