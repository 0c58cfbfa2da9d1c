"""A simple random sample carried on, to find the size that would confirm a claim."""

import math
from dataclasses import replace

import numpy as np

from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.evidence.sequential import Draws
from census_rla.census.sizing.search import Limits, NextRound, least_sizes
from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.assertions import Assertions
from census_rla.core.seats.rule import SeatClaims

# A projection stops at this many discrepancies.
_MOST_PROJECTED = 1_000_000
_GOLDEN = (math.sqrt(5) - 1) / 2
# A projection holds half the time, and this many times as much mostly does.
_ALLOWANCE = 1.5
_EXACT_SIZES = 5
_FINE_STOPS = 200
_MANY_CLAIMS = 500
# Only this many claims, the weakest, are planned for.
_MOST_CLAIMS = 200


def error_free_size(draws: Draws, claims: Assertions, surveyed: int, frame: int) -> Floats:
    """Return the households that would confirm each claim, if all agreed with the census."""
    census = draws.census
    stops = np.unique([*np.round(np.geomspace(1, census.total, 1500)), max(draws.drawn, 1)])
    fresh = replace(_only(draws, np.zeros(len(draws.position), dtype=bool)), drawn=0)
    needed = _first_enough(fresh, claims, stops.astype(np.int64))
    # The largest sizes are those that a plan asks for, so they are found more finely.
    for end in np.unique(needed[np.isfinite(needed)])[-_EXACT_SIZES:]:
        rows = np.flatnonzero(needed == end)
        between = np.linspace(stops[stops < end].max(initial=1), end, _FINE_STOPS).round()
        needed[rows] = _first_enough(fresh, claims[rows], np.unique(between).astype(np.int64)).clip(
            max=end
        )
    # Scale draws to surveyed households, keeping "no more than this sample" exact.
    households = np.ceil(needed * frame / census.total)
    enough = _only(draws, _outside(draws)).confirms(claims)
    return np.where(enough, np.minimum(households, surveyed), np.maximum(households, surveyed + 1))


def size_as_seen(draws: Draws, claims: Assertions, most: float) -> Floats:
    """Return the households, up to ``most``, that would confirm each claim if the errors recur."""
    surveyed = draws.drawn - draws.drawn_outside
    # Errors under a shared weight matter little, and would be most of the work.
    own = replace(claims.in_short, shared=None)
    P = draws.census.populations
    own = replace(own, constant=own.constant + claims.margins(P) - own.margins(P))
    return surveyed + _more_for_each(draws, own, most - surveyed)


def next_round(draws: Draws, claims: SeatClaims, open_: Ints, limits: Limits) -> NextRound:
    """Size a round for the open claims, taking the disagreements so far to recur."""
    census, budget, size = draws.census, limits.budget, limits.size
    open_ = open_[:_MOST_CLAIMS]
    assertions = claims[open_].assertions()
    left = census.frame - (draws.drawn - draws.drawn_outside)
    for_all = None
    each = np.full(len(open_), np.inf)
    if len(open_) and left:
        for_all = None if census.allocation.tied else _more_for_all(draws, assertions)
        each = _more_for_each(draws, assertions, budget)
    affordable = each <= budget
    if size is None:
        size = min(math.ceil(_ALLOWANCE * each[affordable].max(initial=0)), left)
    return NextRound({WHOLE_FRAME: size} if size else {}, open_[~affordable], for_all, True)


def _more_for_all(draws: Draws, claims: Assertions) -> int | None:
    """Return about how many more households would confirm all claims, or None if none would.

    The weakest claims should come first: one that is never confirmed spares testing the rest.
    """
    census = draws.census
    last = drawn = max(draws.drawn, 1)
    rate = _rate(draws)
    while last < census.total - 1 and rate * last < _MOST_PROJECTED:
        last = min(4 * last if rate else census.total, census.total - 1)
        stops = drawn + np.unique(np.round(np.geomspace(1, last - drawn, 600))).astype(np.int64)
        needed, done = 0.0, 0
        while done < len(claims) and np.isfinite(needed):
            some = claims[done : 2 * done + 1]
            needed = max(needed, _first_of(draws, some, stops).max())
            done += len(some)
        if np.isfinite(needed):
            return math.ceil((needed - draws.drawn) * census.frame / census.total)
    return None


def _more_for_each(draws: Draws, claims: Assertions, most: float) -> Floats:
    """Return the further households for each claim on its own, or infinity beyond ``most``."""
    census = draws.census
    more = np.unique(np.round(np.geomspace(1, max(census.total - draws.drawn, 1), 400)))
    more = more[draws.drawn + more < census.total]
    more = more[np.ceil(more * census.frame / census.total) <= most]
    needed = _first_enough(draws, claims, draws.drawn + more.astype(np.int64))
    return np.ceil((needed - draws.drawn) * census.frame / census.total)


def _rate(draws: Draws) -> float:
    """Return the share of draws to come that will be discrepancies."""
    outside = 1 - draws.census.frame / draws.census.total
    return int((~_outside(draws)).sum()) / max(draws.drawn, 1) + outside


def _outside(draws: Draws) -> Bools:
    return np.zeros(len(draws.position), dtype=bool) if draws.outside is None else draws.outside


def _only(draws: Draws, rows: Bools) -> Draws:
    """Return the draws with all other discrepancies taken to agree."""
    return replace(
        draws,
        position=draws.position[rows],
        district=draws.district[rows],
        largest=draws.largest[rows],
        smallest=draws.smallest[rows],
        outside=None,
    )


def _first_enough(draws: Draws, claims: Assertions, stops: Ints) -> Floats:
    """Return the first stop at which the draws, carried on, confirm each claim; else infinity."""
    needed = np.full(len(claims), np.inf)
    horizon = max(draws.drawn, 1000)
    rate = _rate(draws)
    while len(stops) and np.isinf(needed).any() and rate * horizon < _MOST_PROJECTED:
        horizon *= 4
        near = stops[stops <= horizon]
        stops = stops[stops > horizon]
        if len(near):
            rows = np.flatnonzero(np.isinf(needed))
            needed[rows] = _first_of(draws, claims[rows], near)
    return needed


def _first_of(draws: Draws, claims: Assertions, stops: Ints) -> Floats:
    projected = _carried_on(draws, int(stops[-1]))

    def enough(rows: Ints, places: Ints) -> Bools:
        return draws.census.within_limit(projected.at(claims[rows], stops[places]))

    # One pass over the draws serves any number of stops, but a table by claim and stop is large.
    at_once = math.isqrt(len(stops)) + 1 if len(claims) > _MANY_CLAIMS else len(stops)
    return least_sizes(stops, enough, len(claims), at_once)


def _carried_on(draws: Draws, last: int) -> Draws:
    """Go on to draw ``last``: disagreements recur, and those outside the frame come evenly."""
    census = draws.census
    cells = census.cells
    drawn = draws.drawn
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

    recurring = (starts[:, None] + draws.position[errors]).ravel()
    outsiders = drawn + 1 + ((turn + phase[kind]) * spacing[kind]).astype(np.int64)
    position = np.concatenate([draws.position, recurring, outsiders])
    inside: Ints | slice = slice(int(np.searchsorted(position, last, side="right")))
    if not (np.diff(position) > 0).all():
        order = np.argsort(position, kind="stable")
        steps = np.arange(len(position))
        position[order] = np.maximum.accumulate(position[order] - steps) + steps  # one to a draw
        inside = order[position[order] <= last]

    def joined(column: Floats | Ints, outside: Floats | Ints) -> np.ndarray:
        return np.asarray(np.concatenate([column, column[again], outside])[inside])

    district = joined(draws.district, cells.district[kinds[kind]])
    errors_of = (joined(draws.largest, empty), joined(draws.smallest, empty))
    return Draws(census, last, position[inside], district, *errors_of)
