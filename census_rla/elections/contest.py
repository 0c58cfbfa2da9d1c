"""Contests: who wins, and the claims that together say so."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial

import numpy as np

from census_rla.base.findings import refusal
from census_rla.core.seats.divisor import DivisorRule
from census_rla.core.seats.law import SeatLaw
from census_rla.core.seats.rule import Allocation, SeatClaims

Group = tuple[int, ...]


@dataclass(frozen=True)
class Claim:
    """Σ weight · votes > 0, or ≥ 0 if not ``strict``, with exact weights.

    ``terms`` has the weights of a few parties, and every other party has the weight ``rest``.
    """

    name: str
    kind: str
    terms: Mapping[int, Fraction]
    rest: Fraction = Fraction(0)
    strict: bool = True

    def total(self, votes: Sequence[int]) -> Fraction:
        """Return M, the weighted sum of the votes."""
        own = sum((weight - self.rest) * votes[party] for party, weight in self.terms.items())
        return own + self.rest * (sum(votes) if self.rest else 0)

    def _weights(self, votes: Sequence[int]) -> list[Fraction]:
        """Return the weights that a ballot can have. That of an invalid one is 0."""
        return [*self.terms.values(), self.rest * (len(self.terms) < len(votes)), Fraction(0)]

    def holds(self, votes: Sequence[int], missing: int = 0) -> bool:
        """Whether the claim is true of these votes, however ``missing`` more were cast."""
        total = self.total(votes) + (missing and missing * min(self._weights(votes)))
        return total > 0 or (total == 0 and not self.strict)

    def margin(self, votes: Sequence[int]) -> int:
        """Return the fewest ballots that, changed, would use the claim's margin up."""
        weights = self._weights(votes)
        return max(math.ceil(self.total(votes) / (max(weights) - min(weights))), 0)


@dataclass(frozen=True)
class Outcome:
    """Seats by party, the parties in any tie, and each level at which seats were handed out."""

    seats: list[int]
    tied: list[int]
    levels: list[tuple[list[Group], Allocation]]


@dataclass(frozen=True)
class Contest:
    """An election's rules. ``kind`` is "list", "plurality" or "supermajority"."""

    kind: str
    parties: tuple[str, ...]
    seats: int
    method: str
    threshold: Fraction
    partners: Mapping[int, int]

    def passes(self, votes: Sequence[int]) -> list[bool]:
        """Mark the parties with at least the threshold's share of the valid votes."""
        needed = self.threshold * sum(votes)
        strict = self._majority or (self._outright and not needed)
        return [count > needed if strict else count >= needed for count in votes]

    @property
    def _majority(self) -> bool:
        """Whether more than half is needed, since two parties can each have half."""
        return self.kind == "supermajority" and self.threshold == Fraction(1, 2)

    @property
    def _outright(self) -> bool:
        """Whether a single vote wins a seat, as under a first divisor of 0."""
        return self.kind == "list" and self._rule(self.seats).outright > 0

    def _rule(self, seats: int) -> DivisorRule:
        return DivisorRule(SeatLaw(self.method, seats))

    def _vote_claims(self, votes: Sequence[int], outcome: Outcome) -> Iterator[Claim]:
        """Yield the claims that a party has no votes, or has the one that its only seat needs."""
        for party, name in enumerate(self.parties):
            if not votes[party]:
                terms = {party: Fraction(-1)}
                yield Claim(f"{name} has no votes", "below threshold", terms, strict=False)
            elif outcome.seats[party] == 1:
                share = Fraction(votes[party], 2 * sum(votes))
                yield Claim(f"{name} has votes", "above threshold", {party: 1 - share}, -share)

    def outcome(
        self, votes: Sequence[int], official: Sequence[int | None] | None = None
    ) -> Outcome:
        """Count the votes. ``official`` seats settle a tie, which is named all the same."""
        everyone = range(len(votes))
        official = official or [None] * len(votes)
        if not sum(votes):
            raise refusal("no-valid-votes")
        if self.kind == "supermajority":
            return Outcome([int(passed) for passed in self.passes(votes)], [], [])
        if self.kind == "plurality":
            ranked = sorted(everyone, key=lambda p: (-votes[p], not official[p]))
            last = votes[ranked[self.seats - 1]]
            tie = any(votes[p] == last for p in ranked[self.seats :])
            winners = ranked[: self.seats]
            return Outcome(
                [int(p in winners) for p in everyone],
                [p for p in everyone if tie and votes[p] == last],
                [],
            )

        above = [p for p, passed in enumerate(self.passes(votes)) if passed]
        if not above:
            raise refusal("nobody-above-threshold")
        groups = sorted({tuple(sorted({p, self.partners.get(p, p)} & set(above))) for p in above})
        levels = [(groups, self._allocate(groups, self.seats, votes, official))]
        seats = [0] * len(votes)
        for group, won in zip(groups, levels[0][1].seats):
            shares = [won] * len(group)
            if len(group) > 1 and any(votes[p] for p in group):
                partners: list[Group] = [(p,) for p in group]
                levels.append((partners, self._allocate(partners, won, votes, official)))
                shares = levels[-1][1].seats
            for party, count in zip(group, shares):
                seats[party] = count
        tied = {p for members, allocation in levels for g in allocation.tied for p in members[g]}
        return Outcome(seats, sorted(tied), levels)

    def _allocate(
        self, groups: list[Group], seats: int, votes: Sequence[int], official: Sequence[int | None]
    ) -> Allocation:
        known = [[official[p] for p in group] for group in groups]
        wanted = [None if None in won else sum(filter(None, won)) for won in known]
        return self._rule(seats).allocate([sum(votes[p] for p in g) for g in groups], wanted)

    def claims(
        self, votes: Sequence[int], outcome: Outcome, tolerance: int = 0, *, relaxed: bool = False
    ) -> Iterator[Claim]:
        """Yield claims that together confirm the outcome, or each party's seats to a tolerance.

        ``relaxed`` gives each move-seat claim in the paper's weaker form, under the same name,
        and leaves out those that then cannot fail.
        """
        names = self.parties
        if self.kind == "plurality":
            for a in (p for p, won in enumerate(outcome.seats) if won):
                for b in (p for p, won in enumerate(outcome.seats) if not won):
                    terms = {a: Fraction(1), b: Fraction(-1)}
                    yield Claim(f"{names[a]} beats {names[b]}", "plurality", terms)
            return
        passed = self.passes(votes)
        for party, above in enumerate(passed) if self.threshold else ():
            if above or self.kind == "list" or not any(passed):
                side, sign = ("above", 1) if above else ("below", -1)
                yield Claim(
                    f"{names[party]} is {side} the threshold",
                    f"{side} threshold",
                    {party: sign * (1 - self.threshold)},
                    -sign * self.threshold,
                    strict=above == self._majority,
                )
        if self._outright and not self.threshold:
            yield from self._vote_claims(votes, outcome)
        for level, (groups, allocation) in enumerate(outcome.levels):
            rule = self._rule(sum(allocation.seats))
            weights_of = cache(partial(_move_weights, rule))
            moves = allocation.claims(tolerance)
            if level and tolerance:  # an alliance may itself gain seats, for its partners to share
                gains = rule.ahead_of(allocation, tolerance, np.ones(len(groups), dtype=bool))
                moves = SeatClaims.join([rule.at_least(allocation, tolerance, True), gains])
            labels = [" + ".join(sorted(names[p] for p in group)) for group in groups]
            columns = [moves.donor, moves.donor_seat, moves.recipient, moves.recipient_seat]
            for a, i, b, j in np.column_stack(columns).tolist():
                name = (
                    f"{labels[a]} seat {i} → {labels[b]} seat {j}"
                    if tolerance
                    else f"{labels[a]} → {labels[b]}"
                )
                i, j = i - relaxed, j + relaxed
                if i > rule.outright:
                    donor, recipient = weights_of(i, j)
                    terms = dict.fromkeys(groups[a], donor) | dict.fromkeys(groups[b], recipient)
                    yield Claim(name, "move seat", terms)


def _move_weights(
    rule: DivisorRule, donor_seat: int, recipient_seat: int
) -> tuple[Fraction, Fraction]:
    """Return weights in the ratio 1/d(i) to −1/d(j). An irrational ratio is rounded to be safe."""
    square = Fraction(rule.squared_divisor(recipient_seat)) / rule.squared_divisor(donor_seat)
    scale = square.denominator * 10**40
    return Fraction(math.isqrt(int(square * scale**2)), scale), Fraction(-1)
