"""``sequential.log_evidence``, at a cost that follows the discrepancies and not the draws.

Between two discrepancies lies a run of agreeing draws, whose terms of log T are smooth and are
summed by quadrature. Everything is in units of η₀, and margins and errors in units of Z. With D the
margin that is left and n the households that are left, the gap η₀ − μ is then D/n and A is 1 − e,
so no small difference is ever taken.
"""

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.risk.sequential import EPSILON, SAFETY

# Two-point quadrature over a run in which the terms vary by this share is exact to about 1e-9.
_SMOOTH = 0.02
_PIECES = 16

Values = Floats | float


def log_factor(mu: Floats, excess: Floats, lead: Values, room: Values, eps: Values) -> Floats:
    """Return log(1 + (A/μ − 1)(η − μ)/(U − μ)), and 0 where μ is not positive.

    ``excess`` is A − μ, ``lead`` is η − μ and ``room`` is U − μ, the last two before ε is applied.
    """
    lead = np.maximum(lead, eps)
    bet = lead / np.maximum(room, lead + eps)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.log1p(bet * np.maximum(excess / mu, -1.0))
    return np.where(mu > SAFETY, factor, 0.0)


def log_evidence(
    total: int, margins: Floats, positions: Ints, errors: Floats, stops: Ints, delta: float
) -> Floats:
    """Return the log of the largest T so far, by claim and stop. Proof: "Runs of agreeing draws".

    Parameters
    ----------
    total
        N, the households.
    margins
        M/Z for each claim, below N.
    positions
        The draws, counted from 1, that have a discrepancy: one row for all claims, or a row for
        each. Those past the last stop are ignored, and can serve as padding.
    errors
        e/Z, with a row for each claim and a column for each position.
    stops
        Increasing numbers of draws, below N, after which to read the result.
    """
    # Discrepancies and stops are the events. Each ends a run of agreeing draws.
    positions = np.atleast_2d(positions)
    order, is_draw, end = _events(positions, stops)
    padded = np.column_stack([errors, np.zeros((len(errors), len(stops)))])
    error = np.take_along_axis(padded, order, axis=1) * is_draw
    at_stops = np.nonzero(order >= positions.shape[1])[1].reshape(len(positions), -1)

    spent = np.cumsum(error, axis=1)
    margin = margins[:, None] - np.column_stack([np.zeros(len(margins)), spent[:, :-1]])
    left = total + 1 - end
    length = np.diff(end, prepend=0, axis=1) - is_draw
    eps = (2 * EPSILON * (1 - margins / total))[:, None]

    # U − η₀ rises only when μ comes within ε of η₀, which it does at one end of a run if at all.
    gap = margin / left
    least_gap = np.minimum(gap, margin / (left + is_draw + length - 1))
    first_U = np.maximum(delta, eps)
    U_after = np.maximum(np.maximum.accumulate(2 * eps - least_gap, axis=1), first_U)
    U_before = np.column_stack([first_U, U_after[:, :-1]])

    runs = sum_runs(margin, left + is_draw, length, np.where(margin > 0, U_after, U_before), eps)
    steps = log_factor(1 - gap, gap - error, gap, U_after + gap, eps) * is_draw
    path = np.cumsum(np.stack([runs, steps], axis=2).reshape(len(margins), -1), axis=1)
    # Within a run T moves one way, so its peaks lie on this path.
    best = np.take_along_axis(np.maximum.accumulate(path, axis=1), 2 * at_stops + 1, axis=1)

    unspent = margins[:, None] - np.take_along_axis(spent, at_stops, axis=1)
    slack = SAFETY * (margins + np.abs(error).sum(axis=1))[:, None]
    return np.where(unspent - (total - stops) > slack, np.inf, np.maximum(best, 0.0))


def _events(positions: Ints, stops: Ints) -> tuple[Ints, Floats, Floats]:
    """Sort discrepancies and stops together. Returns their order, which are draws, and when."""
    # Doubled, with stops on the odd numbers, so that a stop sorts after the draw that it ends on.
    keys = np.column_stack([2 * positions, np.tile(2 * stops + 1, (len(positions), 1))])
    order = np.argsort(keys, axis=1, kind="stable")
    keys = np.minimum(np.take_along_axis(keys, order, axis=1), 2 * stops[-1] + 1)
    return order, 1.0 - (keys & 1), (keys >> 1).astype(float)


def sum_runs(margin: Floats, left: Floats, length: Floats, U: Values, eps: Values) -> Floats:
    """Sum log factors over runs of agreeing draws with ``left``, ``left`` + 1, … households left.

    ``U`` is U − η₀. The two-point Gauss rule for sums is exact for runs of one or two draws. A
    longer run whose terms are not smooth is cut into pieces.
    """
    middle = left + (length - 1) / 2
    spread = np.sqrt(np.maximum(length**2 - 1, 0) / 12)
    sums = np.zeros(margin.shape)
    for node in (middle - spread, middle + spread):
        gap = margin / node
        sums += log_factor(1 - gap, gap, gap, U + gap, eps)
    sums *= length / 2

    rough = _is_rough(margin, left, length, U, eps)
    if rough.any():

        def of_rough(values: Values) -> Floats:
            return np.asarray(np.broadcast_to(values, rough.shape)[rough][:, None])

        edges = np.floor(of_rough(length) * np.arange(_PIECES + 1) / _PIECES)
        margins = np.broadcast_to(of_rough(margin), (len(edges), _PIECES))
        starts = of_rough(left) + edges[:, :-1]
        pieces = sum_runs(margins, starts, np.diff(edges, axis=1), of_rough(U), of_rough(eps))
        sums[rough] = pieces.sum(axis=1)
    return sums


def _is_rough(margin: Floats, left: Floats, length: Floats, U: Values, eps: Values) -> Bools:
    rough = (length > _SMOOTH * (left - np.maximum(margin, 0))) & (margin < left + length)
    first_gap = margin / (left + length)
    used_up = first_gap < 2 * eps
    if used_up.any():
        # With the margin used up, the bet changes its form where η or U starts to follow μ.
        last_gap = margin / left
        first_room = np.maximum(U + first_gap, 2 * eps)
        last_room = np.maximum(U + last_gap, 2 * eps)
        bends = (last_gap < eps) != (first_gap < eps)
        bends |= (last_room > 2 * eps) != (first_room > 2 * eps)
        varies = np.abs(last_room - first_room) > _SMOOTH * np.minimum(last_room, first_room)
        rough |= used_up & (bends | varies)
    return np.asarray(rough & (length > 2))
