"""What a larger sample would do."""

import math

import numpy as np

from census_rla.census.evidence import Evidence, within_limit
from census_rla.census.simple import Draws
from census_rla.census.unequal import UnequalSample
from census_rla.core.arrays import Floats
from census_rla.core.assertions import Assertions

_MOST_PROJECTED = 1_000_000


def error_free_size(evidence: Evidence, claims: Assertions, surveyed: int) -> Floats:
    """Return about how many households would confirm each claim if all agreed with the census.

    The result is infinite where no sample of this design would.
    """
    census = evidence.census
    if isinstance(evidence, UnequalSample):
        growth = evidence.growth_needed(claims)
        return np.where(
            np.isfinite(growth),
            np.minimum(np.ceil(surveyed * np.nan_to_num(growth, posinf=0)), census.frame),
            np.inf,
        )
    if not isinstance(evidence, Draws):
        return np.full(len(claims), np.inf)
    stops = np.unique(
        [*np.round(np.geomspace(1, census.total, 1500)), max(evidence.drawn, 1)]
    ).astype(np.int64)
    enough = within_limit(evidence.without_errors().at(claims, stops), census)
    needed = stops[enough.argmax(axis=1)]
    # Scale draws to surveyed households, keeping "no more than this sample" exact.
    households = np.ceil(needed * census.frame / census.total)
    households = np.where(
        needed <= evidence.drawn,
        np.minimum(households, surveyed),
        np.maximum(households, surveyed + 1),
    )
    return np.where(enough.any(axis=1), households, np.inf)


def further_households(draws: Draws, claims: Assertions) -> int | None:
    """Return about how many more households would confirm all claims, or None if none would.

    The discrepancies seen so far are taken to recur at the same rate.
    """
    census, drawn = draws.census, max(draws.drawn, 1)
    repeats = 1
    while drawn * repeats < census.total - 1 and repeats * len(draws.position) < _MOST_PROJECTED:
        repeats = repeats * 4 if len(draws.position) else census.total
        last = min(drawn * repeats, census.total - 1)
        starts = drawn * np.arange(math.ceil(last / drawn) if len(draws.position) else 0)
        position = (starts[:, None] + draws.position).ravel()
        source = np.tile(np.arange(len(draws.position)), len(starts))
        tiled = draws.district[source], draws.largest[source], draws.smallest[source]
        stops = drawn + np.unique(np.round(np.geomspace(1, max(last - drawn, 1), 600))).astype(
            np.int64
        )
        enough = within_limit(Draws(census, last, position, *tiled).at(claims, stops), census).all(
            axis=0
        )
        if enough.any():
            return math.ceil(
                (int(stops[enough.argmax()]) - draws.drawn) * census.frame / census.total
            )
    return None
