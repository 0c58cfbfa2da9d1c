"""Seat ranges: how far each district's seats could be from the census', one by one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from census_rla.base.parallel import in_parallel
from census_rla.base.progress import announce
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.model import Census
from census_rla.core.arrays import Bools, Ints
from census_rla.core.seats.law import UNLIMITED
from census_rla.core.seats.rule import EVERYONE, NOBODY, SeatClaims


class Ranges(NamedTuple):
    """Each district's fewest and most seats.

    ``wider`` is an unconfirmed claim for each district whose own claims are all confirmed, but
    whose range is wider than the tolerance all the same.
    """

    low: Ints
    high: Ints
    wider: SeatClaims


def _widen(moved: Ints, evidence: Evidence, claims: SeatClaims, if_open: Ints) -> Iterator[Ints]:
    """Raise each district's ``moved`` to the most that an unconfirmed claim about it allows.

    Yields those claims' rows. One failure at a step is enough, so each district's thinnest claim
    is tried before the others.
    """
    people = claims.margins_in_people(evidence.census.populations)
    least = np.full(evidence.census.size, np.inf)
    np.minimum.at(least, claims.subject, people)
    thinnest = people == least[claims.subject]

    def failures(rows: Ints) -> Ints:
        rows = rows[if_open[rows] > moved[claims.subject[rows]]]
        return rows[~evidence.confirms_wide(claims[rows].assertions())] if len(rows) else rows

    for wanted in map(np.flatnonzero, (thinnest, ~thinnest)):
        for _, failed in in_parallel(failures, claims.in_parts(wanted), large=evidence.slow):
            np.maximum.at(moved, claims.subject[failed], if_open[failed])
            yield failed


def seat_ranges(evidence: Evidence, tested: SeatClaims, confirmed: Bools) -> Ranges:
    """Return each district's fewest and most seats at the risk limit. Proof: "Seat ranges".

    ``tested`` is the audit's own claims, whose results are the step at its tolerance.
    """
    allocation = tested.allocation
    rule = allocation.rule
    tolerance = evidence.census.settings.tolerance
    room = rule.room_to_move(allocation)
    failed = tested[~confirmed]
    seats = np.array(allocation.seats)
    if (failed.subject == EVERYONE).any():
        return Ranges(seats - room.lose, seats + room.gain, tested[:0])
    held_back = np.isin(np.arange(len(seats)), failed.covered(tolerance)[1])
    wider = [tested[:0]]
    found = []
    for gains, district, most in (
        (False, failed.donor, room.lose),
        (True, failed.recipient, room.gain),
    ):
        announce("Finding the seat ranges", gains / 2)
        moved = np.zeros(len(most), dtype=np.int64)
        own = (district != NOBODY) & ((district == failed.subject) | (tolerance == 0))
        moved[district[own]] = tolerance + 1
        for claims, if_open in rule.range_claims(allocation, tolerance, moved, gains=gains):
            for rows in _widen(moved, evidence, claims, if_open):
                rows = rows[(if_open[rows] > tolerance) & ~held_back[claims.subject[rows]]]
                subjects, first = np.unique(claims.subject[rows], return_index=True)
                held_back[subjects] = True
                wider.append(claims[rows[first]])
        found.append(np.minimum(moved, most))
    return Ranges(seats - found[0], seats + found[1], SeatClaims.join(wider))


def upper_ends(high: Ints) -> pl.Series:
    """Return the most seats as a table has them: empty where nothing limits a gain."""
    return pl.Series(high).set(pl.Series(high >= UNLIMITED), None)


def house_range(
    census: Census, districts: pl.DataFrame, *, confirmed: bool
) -> dict[str, Any] | None:
    """Return the range of a house that can change size, and whether that holds ``together``.

    Only a confirmation covers all districts at once. Otherwise their own ranges are added up.
    """
    allocation = census.allocation
    if allocation.rule.fixed_house:
        return None
    house = sum(allocation.seats)
    low, high = (
        None if end.has_nulls() else end.sum() for end in districts["seats_low", "seats_high"]
    )
    alone = len(allocation.won) == 1 and low is not None
    if confirmed and not alone:
        lose, gain = np.minimum(allocation.rule.room_to_move(allocation), census.settings.tolerance)
        low = house - int(lose.sum())
        high = house + int(gain.sum())
    return {"seats": house, "low": low, "high": high, "together": confirmed or alone}
