"""Seat ranges: how far each district's seats could be from the census', one by one."""

import numpy as np

from census_rla.base.parallel import in_parallel
from census_rla.base.progress import announce
from census_rla.census.evidence.evidence import Evidence
from census_rla.core.arrays import Bools, Ints
from census_rla.core.assertions import SeatClaims, gain_claims, loss_claims, room_to_move

_CLAIM_BUDGET, _AT_ONCE = 30_000, 100_000


def ladder(room: int, claims_per_step: int, tolerance: int) -> list[int]:
    """Return the k to test: all of them where that is cheap, else the small ones and a few more.

    A claim at one k implies those at every larger k, and the ladder depends on the census alone.
    Going down it until a step fails therefore passes a false claim with a chance of at most α.
    """
    if room * claims_per_step <= _CLAIM_BUDGET:
        return list(range(room))
    close = max(3, _CLAIM_BUDGET // (2 * claims_per_step))
    steps = {*range(close), tolerance, tolerance + 1, *(close * 3**power for power in range(12))}
    return sorted(step for step in steps if step < room)


def _raise(moved: Ints, evidence: Evidence, claims: SeatClaims, leaves: Ints) -> None:
    """Raise each district's ``moved`` to the most that an unconfirmed claim about it ``leaves``.

    One failure at a step is enough, so each district's thinnest claim is tried before the others.
    """
    census = evidence.census
    spare, least = np.zeros(len(claims)), np.full(census.size, np.inf)
    for rows, block in claims.blocks(census.allocation):
        spare[rows] = block.spare(census.populations)
    np.minimum.at(least, claims.subject, spare)
    thinnest = spare == least[claims.subject]

    def failures(rows: Ints) -> Ints:
        rows = rows[leaves[rows] > moved[claims.subject[rows]]]
        if not len(rows):
            return rows
        return rows[~evidence.confirms(claims[rows].assertions(census.allocation))]

    for wanted in map(np.flatnonzero, (thinnest, ~thinnest)):
        for _, failed in in_parallel(failures, claims.tiles(wanted)):
            np.maximum.at(moved, claims.subject[failed], leaves[failed])


def seat_ranges(evidence: Evidence, tested: SeatClaims, confirmed: Bools) -> tuple[Ints, Ints]:
    """Return the fewest and the most seats that the sample leaves possible for each district.

    ``tested`` is the audit's own claims, whose results are the step at its tolerance.
    """
    census = evidence.census
    allocation, tolerance = census.allocation, census.settings.tolerance
    rooms, moved = room_to_move(allocation), np.zeros((2, census.size), dtype=np.int64)
    failed = tested[~confirmed]
    for side, district in enumerate((failed.donor, failed.recipient)):
        moved[side, district[(district == failed.subject) | (tolerance == 0)]] = tolerance + 1

    per_step = max(int(np.count_nonzero(rooms[0])) * (len(allocation.won) - 1), 1)
    for side, (claims, room) in enumerate(zip((loss_claims, gain_claims), rooms)):
        steps = ladder(int(room.max()), per_step, tolerance)
        # A failure leaves the next step above, so the highest failure settles a district.
        rungs = [rung for rung in zip(steps, [*steps[1:], int(room.max())]) if rung[0] != tolerance]
        together = max(1, _AT_ONCE // per_step)
        for end in range(len(rungs), 0, -together):
            announce("Finding the seat ranges", (side + 1 - end / len(rungs)) / 2)
            batch = rungs[max(end - together, 0) : end]
            parts = [claims(allocation, k, moved[side] < following) for k, following in batch]
            leaves = np.repeat([following for _, following in batch], list(map(len, parts)))
            _raise(moved[side], evidence, SeatClaims.join(parts), leaves)
    lost, gained = np.minimum(moved, rooms)
    return allocation.seats - lost, allocation.seats + gained
