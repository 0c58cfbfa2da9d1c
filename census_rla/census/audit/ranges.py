"""Seat ranges: how far each district's seats could be from the census', one by one."""

import numpy as np

from census_rla.base.parallel import in_parallel
from census_rla.base.progress import announce
from census_rla.census.evidence.evidence import Evidence
from census_rla.core.arrays import Bools, Ints
from census_rla.core.seats.rule import SeatClaims

# The claims to test for one end of the ranges, and how many of them at a time.
_CLAIM_BUDGET = 30_000
_AT_ONCE = 100_000


def steps_to_test(room: int, claims_per_step: int, tolerance: int) -> list[int]:
    """Return the k of "within k seats": all where that is cheap, else the small ones and a few."""
    if room * claims_per_step <= _CLAIM_BUDGET:
        return list(range(room))
    close = max(3, _CLAIM_BUDGET // (2 * claims_per_step))
    steps = {*range(close), tolerance, tolerance + 1, *(close * 3**power for power in range(12))}
    return sorted(step for step in steps if step < room)


def _widen(moved: Ints, evidence: Evidence, claims: SeatClaims, if_open: Ints) -> None:
    """Raise each district's ``moved`` to the most that an unconfirmed claim about it allows.

    One failure at a step is enough, so each district's thinnest claim is tried before the others.
    """
    people = claims.margins_in_people(evidence.census.populations)
    least = np.full(evidence.census.size, np.inf)
    np.minimum.at(least, claims.subject, people)
    thinnest = people == least[claims.subject]

    def failures(rows: Ints) -> Ints:
        rows = rows[if_open[rows] > moved[claims.subject[rows]]]
        return rows[~evidence.confirms(claims[rows].assertions())] if len(rows) else rows

    for wanted in map(np.flatnonzero, (thinnest, ~thinnest)):
        for _, failed in in_parallel(failures, claims.tiles(wanted)):
            np.maximum.at(moved, claims.subject[failed], if_open[failed])


def seat_ranges(evidence: Evidence, tested: SeatClaims, confirmed: Bools) -> tuple[Ints, Ints]:
    """Return each district's fewest and most seats at the risk limit. Proof: "Seat ranges".

    ``tested`` is the audit's own claims, whose results are the step at its tolerance.
    """
    allocation = tested.allocation
    rule = allocation.rule
    tolerance = evidence.census.settings.tolerance
    room = rule.room_to_move(allocation)
    per_step = max(int(np.count_nonzero(room.lose)) * (len(allocation.won) - 1), 1)
    together = max(1, _AT_ONCE // per_step)
    failed = tested[~confirmed]
    ends = [(failed.donor, rule.at_least, room.lose), (failed.recipient, rule.at_most, room.gain)]
    found = []
    for number, (district, claims_of, most) in enumerate(ends):
        moved = np.zeros(len(most), dtype=np.int64)
        moved[district[(district == failed.subject) | (tolerance == 0)]] = tolerance + 1
        ks = steps_to_test(int(most.max()), per_step, tolerance)
        # A failure allows all up to the next step, so the highest failure settles a district.
        steps = [step for step in zip(ks, [*ks[1:], int(most.max())]) if step[0] != tolerance]
        for end in range(len(steps), 0, -together):
            announce("Finding the seat ranges", (number + 1 - end / len(steps)) / 2)
            batch = steps[max(end - together, 0) : end]
            parts = [claims_of(allocation, k, moved < following) for k, following in batch]
            if_open = np.repeat([following for _, following in batch], list(map(len, parts)))
            _widen(moved, evidence, SeatClaims.join(parts), if_open)
        found.append(np.minimum(moved, most))
    return allocation.seats - found[0], allocation.seats + found[1]
