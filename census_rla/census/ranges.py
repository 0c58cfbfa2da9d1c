"""Seat ranges: how far each district's seats could be from the census', one by one."""

import numpy as np

from census_rla.census.evidence import Evidence
from census_rla.core.arrays import Ints
from census_rla.core.assertions import SeatClaims, gain_claims, loss_claims, room_to_move

_CLAIM_BUDGET = 30_000


def ladder(room: int, claims_per_step: int, tolerance: int) -> list[int]:
    """Return the k to test: all of them where that is cheap, else the small ones and a few more.

    A claim at one k implies those at every larger k, and the ladder depends on the census alone.
    Going down it until a step fails therefore passes a false claim with a chance of at most α.
    """
    if room * claims_per_step <= _CLAIM_BUDGET:
        return list(range(room))
    close = max(3, _CLAIM_BUDGET // (2 * claims_per_step))
    steps = {*range(close), tolerance, *(close * 3**power for power in range(12))}
    return sorted(step for step in steps if step < room)


def seat_ranges(evidence: Evidence) -> tuple[Ints, Ints]:
    """Return the fewest and the most seats that the sample leaves possible for each district."""
    census = evidence.census
    allocation = census.allocation
    reach = []
    for side, room in zip((loss_claims, gain_claims), room_to_move(allocation)):
        per_step = max(len(side(allocation, 0)), 1)
        steps = ladder(int(room.max()), per_step, census.settings.tolerance)
        following = np.array([*steps[1:], room.max()])
        moved = np.zeros(census.size, dtype=np.int64)
        together = max(1, 1_000_000 // per_step)
        for start in range(0, len(steps), together):
            parts = [side(allocation, k) for k in steps[start : start + together]]
            claims = SeatClaims.join(parts)
            beyond = np.repeat(following[start : start + together], [len(part) for part in parts])
            for rows, block in claims.blocks(allocation):
                failed = ~evidence.confirms(block)
                np.maximum.at(moved, claims.subject[rows][failed], beyond[rows][failed])
        reach.append(np.minimum(moved, room))
    seats = np.array(allocation.seats)
    return seats - reach[0], seats + reach[1]
