"""A published PES: the seats on its estimate, and in normal draws around it."""

from fractions import Fraction

import numpy as np
import polars as pl

from census_rla.base.progress import announce
from census_rla.core.arrays import Floats, Ints
from census_rla.core.seats.divisor import DivisorRule
from census_rla.core.seats.hamilton import Hamilton
from census_rla.core.seats.rule import Allocation
from census_rla.tables.districts import Districts

DRAWS = 20_000
_AT_ONCE = 500
# A draw of a larger undercount counts as this one.
_MOST = 0.99


def _populations(districts: Districts, allocation: Allocation, undercounts: Floats) -> Floats:
    """Return population / (1 − undercount) + constant."""
    constant = np.array(districts.constant, dtype=float)
    residents = np.array(allocation.populations, dtype=float) - constant
    return np.asarray((residents / (1 - np.minimum(undercounts, _MOST)) + constant).clip(0))


def official_figures(districts: Districts, allocation: Allocation) -> pl.DataFrame:
    """Return each district's ``undercount``, ``standard_error`` and ``estimate_seats``."""
    undercount, error = np.array(districts.official).T
    seats = seats_in_turn(allocation, _populations(districts, allocation, undercount)[None])[0]
    return pl.DataFrame(
        {"undercount": undercount, "standard_error": error, "estimate_seats": seats}
    )


def shares_of_draws(districts: Districts, allocation: Allocation) -> tuple[pl.DataFrame, float]:
    """Return each district's shares of draws by its seats, and the share in which all stand."""
    undercount, error = np.array(districts.official).T
    rng = np.random.default_rng(0)
    counts, all_stand = np.zeros((3, len(error))), 0
    for done in range(0, DRAWS, _AT_ONCE):
        announce("Drawing undercounts", done / DRAWS)
        people = _populations(
            districts, allocation, rng.normal(undercount, error, (_AT_ONCE, len(error)))
        )
        moves = seats_of_many(allocation, people) - allocation.seats
        counts += np.sum([moves == 0, moves < 0, moves > 0], axis=1)
        all_stand += int((moves == 0).all(axis=1).sum())
    shares = dict(zip(("share_same", "share_fewer", "share_more"), counts / DRAWS))
    return pl.DataFrame(shares), all_stand / DRAWS


def seats_in_turn(allocation: Allocation, people: Floats) -> Ints:
    """Return the seats for each row of populations, by the rule itself."""
    rule = allocation.rule
    return np.array(
        [rule.allocate(list(map(Fraction, row)), allocation.seats).seats for row in people]
    )


def seats_of_many(allocation: Allocation, people: Floats) -> Ints:
    """Return the same much sooner: move the seat of the lowest cell to the highest next one."""
    rule, members = allocation.rule, allocation.members
    if not (len(members) and (isinstance(rule, DivisorRule) or type(rule) is Hamilton)):
        return seats_in_turn(allocation, people)
    own = people[:, members]
    won = np.tile(allocation.cells_won[members], (len(people), 1))
    least, most = (np.array(list(map(bound, members))) for bound in (rule.least, rule.most))
    contested = int(won[0].sum())
    reciprocals = rule.reciprocals(contested + 1) if isinstance(rule, DivisorRule) else None

    def cells(seat: Ints) -> Floats:
        if reciprocals is not None:
            return np.asarray(own * reciprocals[seat])
        return np.asarray(contested * own / own.sum(axis=1, keepdims=True) - (seat - 1))

    while True:
        held = np.where(won > least, cells(won), np.inf)
        waiting = np.where(won < most, cells(won + 1), -np.inf)
        rows = np.flatnonzero(waiting.max(axis=1) > held.min(axis=1))
        if not len(rows):
            seats = np.tile(allocation.seats, (len(people), 1))
            seats[:, members] = won + rule.law.base_seats
            return seats
        won[rows, held[rows].argmin(axis=1)] -= 1
        won[rows, waiting[rows].argmax(axis=1)] += 1
