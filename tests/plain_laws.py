"""Each seat law as its statute would run it, with no claims and no cells. None is a tie."""

import math
from fractions import Fraction

from helpers import DIVISORS


def bounded_divisor(people, seats, method, least, most):
    """Everyone starts at the minimum. Each seat goes to the highest average below a maximum."""
    won = list(least)

    def average(s, seat):
        divisor = DIVISORS[method](seat)
        return people[s] / divisor if divisor else math.inf

    def waiting():
        return [(average(s, won[s] + 1), s) for s in range(len(won)) if won[s] < most[s]]

    last = None
    while sum(won) < seats:
        last, winner = max(waiting())
        won[winner] += 1
    tie = last is not None and any(math.isclose(one, last) for one, s in waiting() if s != winner)
    return None if tie else won


def _by_remainders(people, quota, seats, least):
    """Give whole quotas, raised to the minimum. Then add or take seats by what is left over."""
    won = {s: max(math.floor(p / quota), least[s]) for s, p in people.items()}

    def left_over(s):
        return people[s] / quota - won[s]

    while sum(won.values()) < seats:
        won[max(won, key=left_over)] += 1
    while sum(won.values()) > seats:
        won[min((s for s in won if won[s] > least[s]), key=left_over)] -= 1
    held = [s for s in won if won[s] > least[s]]
    tie = any(left_over(s) + 1 == left_over(t) for s in held for t in won if s != t)
    return None if tie else won


def once(people, seats, least):
    won = _by_remainders(dict(enumerate(people)), Fraction(sum(people), seats), seats, least)
    return won and list(won.values())


def repeated(people, seats, least, swiss=False):
    left = dict(enumerate(people))
    while True:
        to_give = seats - sum(n for s, n in enumerate(least) if s not in left)
        quota = Fraction(sum(left.values()), to_give)
        quota = Fraction(math.floor(quota) + 1) if swiss else quota
        small = [s for s in left if left[s] < least[s] * quota]
        if not small:
            won = _by_remainders(left, quota, to_give, least)
            return won and [won.get(s, n) for s, n in enumerate(least)]
        left = {s: p for s, p in left.items() if s not in small}
        if not left:
            return None


def by_quota(people, quota, rounding, least, most):
    """A tie is a population on a boundary between two numbers of seats that it could have."""
    rounded = {
        "nearest": lambda x: math.floor(x + Fraction(1, 2)),
        "up": math.ceil,
        "down": math.floor,
    }

    def seats(shift):
        shares = (Fraction(p) / quota + shift for p in people)
        return [min(max(rounded[rounding](x), a), b) for x, a, b in zip(shares, least, most)]

    hair = Fraction(1, 10**12)
    return seats(0) if seats(-hair) == seats(hair) else None


def by_bands(people, bands, least, most):
    seats = ([n for start, n in bands.items() if p >= start][-1] for p in people)
    return [min(max(n, a), b) for n, a, b in zip(seats, least, most)]


def seats_by(law, people):
    """Run the statute that a SeatLaw stands for."""
    members = [s for s in range(len(people)) if s not in law.fixed_seats]
    own = [people[s] for s in members]
    least = [law.minimums.get(s, law.min_seats) for s in members]
    most = [
        law.maximums.get(s, math.inf if law.max_seats is None else law.max_seats) for s in members
    ]
    seats = (law.seats or 0) - sum(law.fixed_seats.values()) - law.base_seats * len(members)
    if law.method == "bands":
        bands = dict(map(int, band.split(":")) for band in law.bands.split(","))
        won = by_bands(own, bands, least, most)
    elif law.method == "quota":
        pool = sum(p for s, p in enumerate(people) if law.in_quota is None or s in law.in_quota)
        quota = Fraction(law.quota) if law.quota else Fraction(pool, law.quota_seats)
        won = by_quota(own, quota, law.rounding or "nearest", least, most)
    elif law.method == "hamilton" and law.minimum_rule in (None, "once"):
        won = once(own, seats, least)
    elif law.minimum_rule:
        won = repeated(own, seats, least, law.minimum_rule == "swiss")
    else:
        won = bounded_divisor(own, seats, law.method, least, most)
    found = won and law.fixed_seats | {s: n + law.base_seats for s, n in zip(members, won)}
    return found and [found[s] for s in range(len(people))]
