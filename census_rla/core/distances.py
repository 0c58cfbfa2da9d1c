"""How many people each district is from gaining or losing a seat."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from census_rla.core.seats import Allocation

# Below this, sums of three terms fit NumPy's own integers, which are much quicker.
_FITS = 2**61


@dataclass(frozen=True)
class Distance:
    """The fewest whole people that move a seat outright (a tie is not a move), and the rival."""

    people: int
    rival: int


Distances = list[tuple[Distance | None, Distance | None]]


def distances(allocation: Allocation, removable: Sequence[int]) -> Distances:
    """Return each district's distance to a gain and to a loss, or None where none is possible.

    ``removable`` is the most people that can be taken from each district.
    """
    measure = _under_quota if allocation.rule.is_quota else _under_divisors
    result: Distances = [(None, None)] * len(removable)
    if len(allocation.won) > 1:
        limits = [min(n, math.floor(p)) for n, p in zip(removable, allocation.populations)]
        for district, pair in zip(allocation.won, measure(allocation, limits)):
            result[district] = pair
    return result


def _fewest(changes: Callable[[int], bool], limit: int = 2**62) -> int | None:
    """Return the least whole number up to ``limit`` for which a monotone test holds."""
    low, high = 0, 1
    while not changes(min(high, limit)):
        if high >= limit:
            return None
        low, high = high, high * 8
    high = min(high, limit)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if changes(middle) else (middle, high)
    return high


def _under_divisors(allocation: Allocation, limits: Sequence[int]) -> Distances:
    rule, people, won = allocation.rule, allocation.populations, allocation.won
    held = sorted((rule.cell(people[s], won[s]), s) for s in won if allocation.can_lose(s))
    waiting = sorted((-rule.cell(people[s], won[s] + 1), s) for s in won)

    def gain(s: int) -> Distance | None:
        for cell, rival in held:
            if rival != s:
                count = _fewest(lambda n: rule.cell(people[s] + n, won[s] + 1) > cell)  # noqa: B023
                return Distance(count, rival) if count else None
        return None

    def loss(s: int) -> Distance | None:
        if not allocation.can_lose(s):
            return None
        cell, rival = next(entry for entry in waiting if entry[1] != s)
        count = _fewest(lambda n: rule.cell(people[s] - n, won[s]) < -cell, limits[s])
        return Distance(count, rival) if count else None

    return [(gain(s), loss(s)) for s in won]


def _under_quota(allocation: Allocation, limits: Sequence[int]) -> Distances:
    members, house = list(allocation.won), allocation.contested
    person = math.lcm(*(Fraction(p).denominator for p in allocation.populations))
    people = np.array([int(allocation.populations[s] * person) for s in members], dtype=object)
    before = int(people.sum())
    scaled = people * house
    machine = np.minimum(scaled, _FITS).astype(np.int64)

    def move(k: int, direction: int) -> Distance | None:
        s = members[k]
        seat = allocation.won[s] + (direction > 0)
        if not 1 <= seat <= house:
            return None
        exact = np.delete(scaled, k)
        quick = np.delete(machine, k)

        def heights(n: int) -> tuple[np.ndarray, int]:
            """How far the others' first cells stand above this seat's, and a seat's height."""
            change = direction * n * person
            total = before + change
            others = quick if house * max(total, before) < _FITS else exact
            return others - (house * (people[k] + change) - (seat - 1) * total), total

        def changes(n: int) -> bool:
            height, total = heights(n)
            if total == 0:
                return False
            if direction > 0:
                return bool(np.maximum(height // total + 1, 0).sum() <= house - seat)
            return bool(np.maximum((height - 1) // total + 1, 0).sum() > house - seat)

        count = _fewest(changes) if direction > 0 else _fewest(changes, limits[s])
        if not count:
            return None
        height, total = heights(count)
        if direction > 0:  # the highest cell below this seat's
            nearest = np.argmax(np.where(height < 0, height, height % total - total))
        else:  # the lowest cell above it
            nearest = np.argmin(np.where(height > 0, (height - 1) % total, total))
        return Distance(count, members[int(nearest) + (int(nearest) >= k)])

    return [(move(k, 1), move(k, -1)) for k in range(len(members))]
