"""The sample size that would confirm a claim."""

import math
from dataclasses import replace

import numpy as np

from census_rla.census.evidence.evidence import Evidence, within_limit
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.evidence.sequential import Draws
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions

# A projection stops at this many discrepancies.
_MOST_PROJECTED = 1_000_000
# More than the same evidence can differ by, when it is summed with other stops.
_SLACK = 1e-6
_GOLDEN = (math.sqrt(5) - 1) / 2


def error_free_size(evidence: Evidence, claims: Assertions, surveyed: int, frame: int) -> Floats:
    """Return about what sample would confirm each claim if all of it agreed with the census.

    It is in the units of ``surveyed`` and ``frame``, and infinite where no sample of this design
    would do. Households outside the frame are still empty.
    """
    census = evidence.census
    if isinstance(evidence, Rounds):
        growth = evidence.growth_needed(claims)
        return np.where(
            np.isfinite(growth),
            np.minimum(np.ceil(surveyed * np.nan_to_num(growth, posinf=0)), frame),
            np.inf,
        )
    if not isinstance(evidence, Draws):
        return np.full(len(claims), np.inf)
    stops = np.unique([*np.round(np.geomspace(1, census.total, 1500)), max(evidence.drawn, 1)])
    agreeing = _only(evidence, _outside(evidence))
    fresh = replace(_only(evidence, np.zeros(len(evidence.position), dtype=bool)), drawn=0)
    needed = _first_enough(fresh, claims, stops.astype(np.int64))
    # Scale draws to surveyed households, keeping "no more than this sample" exact.
    households = np.ceil(needed * census.frame / census.total)
    return np.where(
        agreeing.confirms(claims),
        np.minimum(households, surveyed),
        np.maximum(households, surveyed + 1),
    )


def further_households(draws: Draws, claims: Assertions) -> int | None:
    """Return about how many more households would confirm all claims, or None if none would.

    The disagreements seen so far are taken to recur at the same rate. The weakest claims should
    come first: one that is never confirmed spares testing the rest.
    """
    census, drawn = draws.census, max(draws.drawn, 1)
    last, rate = drawn, _rate(draws)
    while last < census.total - 1 and rate * last < _MOST_PROJECTED:
        last = min(4 * last if rate else census.total, census.total - 1)
        stops = drawn + np.unique(np.round(np.geomspace(1, last - drawn, 600))).astype(np.int64)
        projected, enough, done = _carried_on(draws, last), np.ones(len(stops), dtype=bool), 0
        while done < len(claims) and enough.any():
            some, done = claims[done : 2 * done + 1], 2 * done + 1
            enough &= within_limit(projected.at(some, stops), census).all(axis=0)
        if enough.any():
            more = int(stops[enough.argmax()]) - draws.drawn
            return math.ceil(more * census.frame / census.total)
    return None


def further_each(draws: Draws, claims: Assertions, most: float) -> Floats:
    """Return the same for each claim on its own, and infinity where ``most`` would not do."""
    census = draws.census
    more = np.unique(np.round(np.geomspace(1, max(census.total - draws.drawn, 1), 400)))
    within = (draws.drawn + more < census.total) & (
        np.ceil(more * census.frame / census.total) <= most
    )
    needed = _first_enough(draws, claims, draws.drawn + more[within].astype(np.int64))
    return np.ceil((needed - draws.drawn) * census.frame / census.total)


def _rate(draws: Draws) -> float:
    """Return the share of draws to come that will be discrepancies."""
    outside = 1 - draws.census.frame / draws.census.total
    return int((~_outside(draws)).sum()) / max(draws.drawn, 1) + outside


def _outside(draws: Draws) -> Bools:
    return np.zeros(len(draws.position), dtype=bool) if draws.outside is None else draws.outside


def _only(draws: Draws, rows: Bools) -> Draws:
    """Return the draws with all other discrepancies taken to agree."""
    return Draws(
        draws.census,
        draws.drawn,
        draws.position[rows],
        draws.district[rows],
        draws.largest[rows],
        draws.smallest[rows],
    )


def _first_enough(draws: Draws, claims: Assertions, stops: Ints) -> Floats:
    """Return the first stop at which the draws, carried on, confirm each claim; else infinity."""
    census, needed = draws.census, np.full(len(claims), np.inf)
    horizon, rate = max(draws.drawn, 1000), _rate(draws)
    while len(stops) and np.isinf(needed).any() and rate * horizon < _MOST_PROJECTED:
        horizon *= 4
        near, stops = stops[stops <= horizon], stops[stops > horizon]
        if len(near):
            projected = _carried_on(draws, int(near[-1]))
            # Evidence never falls, so a claim that the last stop does not confirm can wait.
            rows = np.flatnonzero(np.isinf(needed))
            rows = rows[within_limit(projected.at(claims[rows], near[-1:])[:, 0] + _SLACK, census)]
            enough = within_limit(projected.at(claims[rows], near), census)
            needed[rows] = np.where(enough.any(axis=1), near[enough.argmax(axis=1)], np.inf)
    return needed


def _carried_on(draws: Draws, last: int) -> Draws:
    """Go on to draw ``last``: disagreements recur, and those outside the frame come evenly."""
    census, cells, drawn = draws.census, draws.census.cells, draws.drawn
    errors = np.flatnonzero(~_outside(draws))
    starts = drawn * np.arange(1, math.ceil(last / drawn) if len(errors) else 1)
    again = np.tile(errors, len(starts))

    kinds = np.flatnonzero(~cells.in_frame & (cells.residents > 0))
    spacing = census.total / cells.count[kinds]
    # Each kind starts at its own point of its spacing, so that rare kinds come in their turn.
    phase = (0.5 + _GOLDEN * np.arange(len(kinds))) % 1
    times = np.ceil((last - drawn) / spacing - phase).clip(0).astype(np.int64)
    kind = np.repeat(np.arange(len(kinds)), times)
    turn = np.arange(len(kind)) - np.repeat(np.cumsum(times) - times, times)
    empty = cells.residents[kinds[kind]].astype(float)

    position = np.concatenate(
        [
            draws.position,
            (starts[:, None] + draws.position[errors]).ravel(),
            drawn + 1 + ((turn + phase[kind]) * spacing[kind]).astype(np.int64),
        ]
    )
    order, steps = np.argsort(position, kind="stable"), np.arange(len(position))
    position = np.maximum.accumulate(position[order] - steps) + steps  # one to a draw
    inside = position <= last

    def joined(column: Floats | Ints, outside: Floats | Ints) -> np.ndarray:
        return np.asarray(np.concatenate([column, column[again], outside])[order][inside])

    return Draws(
        census,
        last,
        position[inside],
        joined(draws.district, cells.district[kinds[kind]]),
        joined(draws.largest, empty),
        joined(draws.smallest, empty),
    )
