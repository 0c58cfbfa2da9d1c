"""The joint district test: one district's seat against all its rivals' cells at once.

It is for divisor rules, where w(i) = 1/d(i), and it is built from the one-shot test.

References
----------
Brändén and Jonasson (2012), for the selections that it covers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from census_rla.core.arrays import Floats, Ints
from census_rla.core.risk.one_shot import FRACTIONS, SHARES

# The numbers of crossings that are tried.
QS = (1, 2, 4, 8, 16)
# Which way a district's count must be wrong to harm a claim.
FALL = 0
RISE = 1


@dataclass(frozen=True)
class House:
    """R contested cells, w by cell, and the cells that each district wins at ``least`` and at
    ``most``. A list of divisors has only so many ``listed`` cells."""

    R: int
    w: Floats
    least: Ints
    most: Ints
    listed: int


class Side(NamedTuple):
    """The claim that district a keeps its i-th cell or, if ``gaining``, does not gain it."""

    a: int
    i: int
    gaining: bool


@dataclass(frozen=True)
class Seen:
    """One round, with a row for a FALL and one for a RISE, and a column for each district.

    Attributes
    ----------
    known, possible
        The populations if the units left to chance are right, and if they are as wrong as they
        can be.
    cut
        The weighted people that capping took off.
    f
        f(district, direction, μ) = Σ log(1 − min(γ, μe/π)) − μX(μ), for errors e in people.
    """

    known: Floats
    possible: Floats
    cut: Floats
    f: Callable[[int, int, float], float]


def counted_cells(house: House, side: Side, P: Floats, q: int) -> list[int] | None:
    """Return each n_b, or None for a q that does not fit. Proof: "The joint district test".

    When keeping, those are the rivals' cells that are conceded. When gaining, they are the ones of
    which q must fall.
    """
    most = np.minimum(house.most, house.listed if side.gaining else house.R + q)
    ranked = sorted(
        (-math.inf if cell <= house.least[b] else -P[b] * house.w[cell], b)
        for b in range(len(P))
        for cell in range(1, min(most[b], house.R + q) + 1)
        if b != side.a
    )
    count = house.R - side.i + (q if side.gaining else 1 - q)
    outright = sum(height == -math.inf for height, _ in ranked)
    if not outright <= count <= len(ranked):
        return None
    return [sum(owner == b for _, owner in ranked[:count]) for b in range(len(P))]


def score(
    house: House, side: Side, seen: Seen, crossing: tuple[int, int, int, int], lam: float, K: float
) -> float:
    """Return S(b, t) for the ``crossing`` (q, b, n_b, t). Proof: "The joint district test".

    ``K`` people are taken off its margin, for the cushion.
    """
    q, b, n_b, t = crossing
    cell = n_b + 1 - t if side.gaining else n_b + t
    if not house.least[b] < cell <= house.most[b]:
        return math.inf
    w_a = house.w[side.i]
    w_b = house.w[cell]
    of_a, of_b = (RISE, FALL) if side.gaining else (FALL, RISE)

    def margin(P: Floats) -> float:
        own = w_a * P[of_a, side.a]
        rival = w_b * P[of_b, b]
        rounding = 10 * np.finfo(float).eps * (abs(own) + abs(rival))
        return float((rival - own if side.gaining else own - rival) - rounding)

    less = w_a * seen.cut[of_a, side.a] + w_b * seen.cut[of_b, b] + K * max(w_a, w_b)
    if margin(seen.possible) > less:  # the bounds cannot use the margin up
        return math.inf
    if lam == 0:
        return 0.0
    own_share = t / q * seen.f(side.a, of_a, q * lam * w_a / t)
    return float(lam * (margin(seen.known) - less) + own_share + seen.f(b, of_b, lam * w_b))


def log_e_value(
    house: House, side: Side, seen: Seen, q: int, bets: Floats, K: float = 0
) -> float | None:
    """Return log E_q, or None for a q that does not fit. Proof: "The joint district test".

    ``bets`` has λ for the crossing (b, t) in row b and column t − 1.
    """
    n = counted_cells(house, side, seen.known[FALL if side.gaining else RISE], q)
    if n is None:
        return None
    increments = []
    for b in (b for b in range(len(n)) if b != side.a):
        before = 0.0
        for t in range(1, q + 1):
            S = score(house, side, seen, (q, b, n[b], t), bets[b, t - 1], K)
            if math.inf == S:  # and so is every later crossing of b
                break
            increments.append(S - before)
            before = S
    return math.fsum(sorted(increments)[:q]) if len(increments) >= q else math.inf


def log_factor(
    house: House, side: Side, seen: Seen, chosen: Sequence[tuple[int, Floats]], K: float = 0
) -> float:
    """Return log E of one round. Proof: "The joint district test".

    It is the plain mean over the ``chosen`` q, each with its bets, of the usual mixture.
    """
    terms = []
    for q, bets in chosen:
        logs = [log_e_value(house, side, seen, q, fraction * bets, K) for fraction in FRACTIONS]
        if None not in logs:
            terms.append(np.logaddexp.reduce(np.array(logs) + np.log(SHARES)))
    return float(np.logaddexp.reduce(terms) - math.log(len(terms))) if terms else 0.0
