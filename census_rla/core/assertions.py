"""Assertions: linear claims about true populations or true votes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints
from census_rla.core.seats import Allocation, reciprocal_divisors

_BLOCK, _TILE = 100_000, 256
# Hamilton's claims about more districts than this share one weight among all but two. That rounds
# differently, which can move a one-shot bet in its fourth digit, so fewer keep a weight each.
FEW_MEMBERS = 100


@dataclass(frozen=True)
class Shared:
    """Each claim's ``weight`` on those members of a ``pool`` that its own terms leave out."""

    pool: Bools
    weight: Floats


@dataclass(frozen=True)
class Assertions:
    """Claims Σ weight · (true count of a member) > 0, one to a row.

    A member is a district or a party. ``members`` and ``weights`` have a column for each term.
    Members that a row leaves out have weight 0, unless they have the ``shared`` one.
    """

    members: Ints
    weights: Floats
    shared: Shared | None = None

    @classmethod
    def from_matrix(cls, weights: Floats) -> "Assertions":
        """Build claims from a matrix that has a column for every member."""
        return cls(np.broadcast_to(np.arange(weights.shape[1]), weights.shape), weights)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Ints | Bools | slice) -> "Assertions":
        shared = self.shared and Shared(self.shared.pool, self.shared.weight[rows])
        return Assertions(self.members[rows], self.weights[rows], shared)

    def on(self, members: Ints) -> Floats:
        """Return the weights on a row of members. Claims of two terms may each have a row."""
        if self.members.shape[1] != 2:
            size = max(self.members.max(initial=0), members.max(initial=0)) + 1
            return self.matrix(size)[:, members[0]]
        weights = np.zeros((len(self), members.shape[1]))
        if self.shared:
            weights += self.shared.weight[:, None] * self.shared.pool[members]
        for term in (slice(0, 1), slice(1, 2)):
            weights = np.where(members == self.members[:, term], self.weights[:, term], weights)
        return weights

    def matrix(self, size: int) -> Floats:
        """Return the weights with a column for each of ``size`` members."""
        dense = np.zeros((len(self), size))
        if self.shared:
            dense += self.shared.weight[:, None] * self.shared.pool
        np.put_along_axis(dense, self.members, self.weights, axis=1)
        return dense

    def _terms(self, low: Floats, high: Floats) -> Floats:
        """Return weight · count by term, where positive weights take ``low``, others ``high``."""
        counts = low[self.members]
        if high is not low:
            counts = np.where(self.weights > 0, counts, high[self.members])
        if not self.shared:
            return self.weights * counts
        pool, weight = self.shared.pool, self.shared.weight
        rest = (math.fsum(ends[pool]) - _across(ends[self.members]) for ends in (low, high))
        return np.column_stack([self.weights * counts, weight * np.where(weight > 0, *rest)])

    def margins(self, counts: Floats, if_negative: Floats | None = None) -> Floats:
        """Return M = Σ weight · count, with other counts for the negative weights if given."""
        return _across(self._terms(counts, counts if if_negative is None else if_negative))

    def spare(self, counts: Floats) -> Floats:
        """Return each margin in people of the member that weighs most."""
        return self.margins(counts) / self.heaviest

    @cached_property
    def heaviest(self) -> Floats:
        """Each claim's max |w|: the most that one person can take off its margin."""
        return self.largest(None, None)

    def largest(self, positive: Floats | None, negative: Floats | None) -> Floats:
        """Return at least max |w| · value, with values by member for each sign of w, or else 1."""
        sizes, shared = np.abs(self.weights), self.shared
        rest = np.abs(shared.weight) if shared else np.zeros(len(self))
        if positive is not None and negative is not None:
            sizes *= np.where(self.weights > 0, positive[self.members], negative[self.members])
            if shared:
                tops = (values[shared.pool].max() for values in (positive, negative))
                rest *= np.where(shared.weight > 0, *tops)
        return np.asarray(reduce(np.maximum, sizes.T, rest))

    def worst(self, low: Floats, high: Floats) -> Floats:
        """Return the least margin for counts between ``low`` and ``high``, rounded toward safety.

        The result is positive only if the exact margin is, so an exact tie never passes.
        """
        terms = self._terms(low, high)
        count, size = terms.shape[1], _across(np.abs(terms))
        if self.shared:  # the rest of the pool is a difference, rounded as the whole pool is
            whole = np.maximum(np.abs(low), np.abs(high))[self.shared.pool]
            count, size = len(whole), size + np.abs(self.shared.weight) * whole.sum()
        return np.asarray(_across(terms) - (count + 8) * np.finfo(float).eps * size)


def _across(terms: Floats) -> Floats:
    """Sum each row. NumPy's own sum is slow on short ones."""
    return np.asarray(reduce(np.add, terms.T) if 0 < terms.shape[1] < 4 else terms.sum(axis=1))


@dataclass(frozen=True)
class SeatClaims:
    """Claims that a donor's seat outranks a recipient's, one to a row.

    ``subject`` is the district whose seats a within-k claim bounds.
    """

    donor: Ints
    donor_seat: Ints
    recipient: Ints
    recipient_seat: Ints
    subject: Ints

    def __len__(self) -> int:
        return len(self.donor)

    def __getitem__(self, rows: Ints | Bools | slice) -> "SeatClaims":
        return SeatClaims(*(column[rows] for column in vars(self).values()))

    @classmethod
    def join(cls, parts: "list[SeatClaims]") -> "SeatClaims":
        """Put lists of claims one after another."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    def assertions(self, allocation: Allocation) -> Assertions:
        """Return these claims as weights."""
        pair = np.column_stack([self.donor, self.recipient])
        if not allocation.rule.is_quota:
            last = max(self.donor_seat.max(initial=0), self.recipient_seat.max(initial=0))
            reciprocal = np.array(reciprocal_divisors(allocation.rule, int(last)))
            weights = [reciprocal[self.donor_seat], -reciprocal[self.recipient_seat]]
            return Assertions(pair, np.column_stack(weights))
        members, common = _members(allocation), 1.0 * (self.recipient_seat - self.donor_seat)
        pool = np.isin(np.arange(len(allocation.populations)), members)
        own = common[:, None] + allocation.contested * np.array([1, -1])
        claims = Assertions(pair, own, Shared(pool, common))
        if len(members) > FEW_MEMBERS:
            return claims
        dense = claims.on(members[None, :])
        return Assertions(np.broadcast_to(members, dense.shape), dense)

    def blocks(self, allocation: Allocation) -> Iterator[tuple[slice, Assertions]]:
        """Yield the weights in blocks of bounded size."""
        for start in range(0, len(self), _BLOCK):
            rows = slice(start, start + _BLOCK)
            yield rows, self[rows].assertions(allocation)

    def tiles(self, rows: Ints) -> list[Ints]:
        """Split rows into parts of bounded size. Each names few districts, which is quicker."""
        if len(rows) <= _BLOCK:
            return [rows]
        across = self.recipient.max() // _TILE + 1
        tile = self.donor[rows] // _TILE * across + self.recipient[rows] // _TILE
        order = np.argsort(tile.astype(np.uint16), kind="stable")
        return np.split(rows[order], np.flatnonzero(np.diff(tile[order])) + 1)

    def margins(self, allocation: Allocation, populations: Floats) -> Floats:
        """Return each claim's margin on the given populations."""
        margins = np.zeros(len(self))
        for rows, assertions in self.blocks(allocation):
            margins[rows] = assertions.margins(populations)
        return margins

    def tied(self, allocation: Allocation) -> Bools:
        """Mark the claims between two cells of the tie for the last seat."""
        won = _cells_won(allocation)
        return np.asarray(
            np.isin(self.donor, allocation.tied_winners)
            & np.isin(self.recipient, allocation.tied_losers)
            & (self.donor_seat == won[self.donor])
            & (self.recipient_seat == won[self.recipient] + 1)
        )


def _cells_won(allocation: Allocation) -> Ints:
    return np.array([allocation.won.get(s, 0) for s in range(len(allocation.populations))])


def room_to_move(allocation: Allocation) -> tuple[Ints, Ints]:
    """Return the most seats that each district could lose, and could gain."""
    districts = range(len(allocation.populations))
    lose = np.array([allocation.can_lose(s) for s in districts], dtype=np.int64)
    takes_part = np.array([s in allocation.won for s in districts])
    return lose * (len(allocation.won) > 1), (lose.sum() - lose) * takes_part


def _members(allocation: Allocation) -> Ints:
    return np.array(list(allocation.won), dtype=np.int64)


def _pairs(donors: Ints, recipients: Ints) -> tuple[Ints, Ints]:
    donor, recipient = np.repeat(donors, len(recipients)), np.tile(recipients, len(donors))
    return donor[donor != recipient], recipient[donor != recipient]


def loss_claims(allocation: Allocation, k: int, subjects: Bools | bool = True) -> SeatClaims:
    """Return the claims that show each of the ``subjects`` to have lost at most ``k`` seats."""
    members, won = _members(allocation), _cells_won(allocation)
    may_lose = (room_to_move(allocation)[0] > k) & subjects
    donor, recipient = _pairs(members[may_lose[members]], members)
    return SeatClaims(donor, won[donor] - k, recipient, won[recipient] + 1, donor)


def gain_claims(
    allocation: Allocation, k: int, subjects: Bools | bool = True, *, growing: bool = False
) -> SeatClaims:
    """Return the claims that show each of the ``subjects`` to have gained at most ``k`` seats.

    With ``growing`` the house itself may gain up to ``k`` seats, as an alliance's may.
    """
    members, won, (lose, gain) = (
        _members(allocation),
        _cells_won(allocation),
        room_to_move(allocation),
    )
    may_gain = ((gain > k) | growing) & subjects
    donor, recipient = _pairs(members[lose[members] > 0], members[may_gain[members]])
    return SeatClaims(donor, won[donor], recipient, won[recipient] + k + 1, recipient)


def seat_claims(allocation: Allocation, tolerance: int = 0, *, growing: bool = False) -> SeatClaims:
    """Return claims that together put every district within ``tolerance`` seats.

    At tolerance 0 they hold exactly when the seats are right. ``tests/core/test_assertions.py``
    checks both statements by brute force.
    """
    if tolerance == 0:
        return loss_claims(allocation, 0)
    gains = gain_claims(allocation, tolerance, growing=growing)
    return SeatClaims.join([loss_claims(allocation, tolerance), gains])
