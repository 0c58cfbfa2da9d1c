"""The columns of an election table whose figures, in any language, are unlike a party's votes.

A real party can look like any of these, so they bring a warning and no refusal.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from census_rla.core.arrays import Floats

# Fewer rows show no pattern at all, none of shares, and none of codes.
_FEWEST_ROWS, _SOME_ROWS, _MANY_ROWS = 3, 5, 30
# A sum may be off in this share of rows, and a constant of this size is large.
_SLIPS, _LARGE = 0.01, 1000
# Invalid ballots are at most this share of the valid, and postal batches of all batches.
_INVALID, _POSTAL = 0.15, 0.35


def odd_figures(
    names: Sequence[str], counts: Floats, invalid: Floats, *, by_size: bool = True
) -> list[str]:
    """Return the columns like a code, a percentage, a sum, or ``by_size`` an electorate."""
    left = np.flatnonzero(counts.any(axis=0))
    used = set(left)
    # Each kind is looked for without the kinds before it, which would hide it or blame a party.
    for look in (_constants, _codes, _shares):
        left = np.delete(left, look(counts[:, left]))
    left = np.delete(left, _sums(counts[:, left], invalid))
    for look in (_about_the_rest, _above_the_rest) if by_size else ():
        left = np.delete(left, look(counts[:, left]))
    # readr names a column by its number if it has no name.
    nameless = {i for i in used if re.fullmatch(r"\.\.\.\d+", names[int(i)])}
    return [names[int(i)] for i in sorted(used - set(left) | nameless)]


def _constants(counts: Floats) -> list[int]:
    """Return the columns with one figure throughout: a large one, or where most others vary."""
    varied = np.ptp(counts, axis=0) > 0 if len(counts) else np.array([], dtype=bool)
    if not varied.any():
        return []
    usual = len(counts) >= _SOME_ROWS and varied.mean() > 0.5
    return [int(i) for i in np.flatnonzero(~varied) if usual or counts[0, i] >= _LARGE]


def _codes(counts: Floats) -> list[int]:
    """Return the columns that are like serial numbers, or the code of a place."""
    if len(counts) < _MANY_ROWS or not counts.size:
        return []
    # The share of rows that repeat a large figure of the row before.
    stays = ((counts[1:] == counts[:-1]) & (counts[1:] > 20)).mean(axis=0)
    usually = np.median(stays)
    return [
        i
        for i, column in enumerate(counts.T)
        if (np.ptp(column) < 1.1 * len(column) and len(np.unique(column)) == len(column))
        or stays[i] > 0.5 > 5 * usually
    ]


def _shares(counts: Floats) -> list[int]:
    """Return the columns that are about the percentage that the one before is of its row."""
    rows, found = counts.sum(axis=1), []
    for i in range(1, counts.shape[1]) if len(counts) >= _SOME_ROWS else ():
        column, votes = counts[:, i], counts[:, i - 1]
        if column.max() > 100 or len(np.unique(column)) < 4 or (column == votes).all():
            continue
        # Other columns of percentages add up to 100 at most.
        shares = (100 * votes / np.maximum(rows - own, 1) for own in (column, 100))
        found += [i] * any((np.abs(share - column) <= 1).all() for share in shares)
    return found


def _sums(counts: Floats, invalid: Floats) -> list[int]:
    """Return the columns that add up others, and any that a sum of most columns leaves out.

    From the smallest column up, each is fitted by least squares to those before it that are no
    such fit themselves. A sum has the weights 0 and 1.
    """
    both = np.column_stack([counts, invalid])
    products, size = both.T @ both, counts.shape[1]
    factor = np.zeros_like(products)  # Cholesky's, of the products of the basis
    basis: list[int] = []
    found: set[int] = set()
    for i in [*[size] * bool(invalid.any()), *np.argsort(counts.sum(axis=0), kind="stable")]:
        known = factor[: len(basis), : len(basis)]
        along = solve_triangular(known, products[basis, i], lower=True) if basis else np.zeros(0)
        weights = solve_triangular(known.T, along) if basis else along
        # With few batches many weights fit, so all the smaller columns are tried too.
        smaller = [j for j in range(size) if j not in found and products[j, j] < products[i, i]]
        tried = [[j for j, w in zip(basis, weights) if w > 0.5], smaller, [*smaller, size]]
        parts = next((one for one in tried if i < size and _adds_up(both, products, one, i)), None)
        if parts:
            found.add(int(i))
            if len(set(parts) - {size}) > size / 2 and size in parts:  # all the ballots
                found |= set(range(size)) - set(parts)
        elif (rest := products[i, i] - along @ along) > 1e-9 * products[i, i]:
            factor[len(basis), : len(basis) + 1] = [*along, np.sqrt(rest)]
            basis.append(i)
    return sorted(found)


def _adds_up(columns: Floats, products: Floats, parts: list[int], total: int) -> bool:
    """Whether a column is the sum of two or more ``parts``, too often for chance."""
    near = abs(products[total, parts].sum() / products[total, total] - 1) <= _SLIPS
    if len(parts) < 2 or not near or len(np.unique(columns[:, total])) <= _FEWEST_ROWS:
        return False
    return bool((columns[:, parts].sum(axis=1) != columns[:, total]).mean() <= _SLIPS)


def _about_the_rest(counts: Floats) -> list[int]:
    """Return a column that is a little over the smaller ones together, and all larger columns.

    Those are like the ballots that were cast, and like the electorate.
    """
    order, rest = np.argsort(-counts.sum(axis=0)), counts.sum(axis=1)
    for place, i in enumerate(order[:-2] if len(counts) >= _MANY_ROWS else ()):
        rest = rest - counts[:, i]
        near = (rest <= counts[:, i]) & (counts[:, i] <= (1 + _INVALID) * rest) & (rest > 0)
        if near.mean() >= 0.95:
            return [int(j) for j in order[: place + 1]]
    return []


def _above_the_rest(counts: Floats) -> list[int]:
    """Return, from the largest down, the columns that are at least all smaller ones together."""
    order, rest, found = np.argsort(-counts.sum(axis=0)), counts.sum(axis=1), []
    for i in order[:-2] if len(counts) >= _FEWEST_ROWS else ():
        rest = rest - counts[:, i]
        stated = counts[:, i] > 0  # a postal batch has no electorate
        if stated.mean() < 1 - _POSTAL or (counts[:, i] < rest)[stated].mean() > _SLIPS:
            break
        found.append(int(i))
    return found
