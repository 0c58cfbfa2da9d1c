"""An election audit in words."""

from collections.abc import Sequence

from census_rla.base.errors import listing, plural
from census_rla.base.wording import differences, percent, risk_text, seats_text
from census_rla.elections.contest import Outcome
from census_rla.elections.rounds import Counted, Order


def guarantee(tolerance: int, kept: list[str], left_out: list[str], relax: set[str]) -> str:
    """Say what the chosen claims confirm."""
    goal = (
        f"that every party is within {seats_text(tolerance)} of its reported seats"
        if tolerance
        else "the reported outcome"
    )
    if not (left_out or relax):
        weakened = (
            "Weaker guarantee: the assertions say only" if tolerance else "The assertions cover"
        )
        return f"{weakened} {goal}."
    lines = [f"Weaker guarantee: the assertions are not enough to confirm {goal}."]
    if left_out:
        lines.append(
            f"They cover only {listing(kept, 5)}."
            if len(kept) < len(left_out)
            else f"They leave {plural(len(left_out), 'assertion')} unchecked: "
            f"{listing(left_out, 5)}."
        )
    if relax:
        lines.append(
            f"For {listing(sorted(relax), 5)}, they rule out only that the first loses two or more "
            "seats while the second gains two or more."
        )
    return " ".join(lines)


def assumptions(missing_ballots: str, *, committed: bool) -> tuple[str, ...]:
    """List what the guarantee rests on."""
    lines = [
        "The paper ballots are the true record, and a ballot holds one vote.",
        "The tallies list every batch.",
        "The seed was made at random, once the tallies were final.",
        "No batch that goes uncounted holds so many extra ballots that it is beyond the test.",
    ]
    if missing_ballots == "invalid":
        lines.append("A ballot that cannot be found was invalid.")
    if not committed:
        lines.append(
            "The reported tallies and the settings are those that the batches were drawn with. "
            "Nothing shows that without --commitment."
        )
    return tuple(lines)


def _empty_batches(counted: Counted) -> list[str]:
    if not counted.empty:
        return []
    return [
        f"Count {listing(counted.empty, 5)} too: no draw can reach a batch that was reported as "
        "empty, so nothing is confirmed without it. Write 0 where it is empty."
    ]


def to_fetch(order: Order, counted: Counted, size: int, share: float, expected: int) -> list[str]:
    """Describe the first list, which holds a ``share`` of all ballots."""
    outlook = "Even if the tallies are accurate, only a full recount can confirm them."
    if expected < order.length:
        outlook = (
            f"If the tallies are accurate, {order.test.name} needs about {order.count(expected)} "
            f"of {order.length:,} to reach risk {order.test.risk_limit:g}. Errors will call for "
            "more."
        )
    first = f"Fetch {order.count(size)} in this order ({percent(share)} of all ballots)."
    return [first, *_empty_batches(counted), outlook]


def verdict(order: Order, counted: Counted, risk: float, *, full: bool) -> list[str]:
    """Return the audit's first lines."""
    confirmed = risk <= order.test.risk_limit
    word = "CONFIRMED" if confirmed else "NOT CONFIRMED" if full else "NOT YET CONFIRMED"
    lines = [
        f"{word} after {order.count(len(counted.counts))}: the risk is {risk_text(risk)}, "
        f"{'within' if confirmed else 'above'} the limit of {order.test.risk_limit:g}."
    ]
    if counted.padded:
        lines.append(f"This takes {plural(counted.padded, 'missing ballot')} as invalid.")
    return lines


def recounted(names: Sequence[str], reported: Outcome, true: Outcome, decisive: int) -> list[str]:
    """Describe a full recount, which ``decisive`` missing ballots could overturn."""
    changes = differences(names, reported.seats, true.seats)
    seats = f"other seats: {listing(changes, 12)}" if changes else "the reported seats"
    lines = [f"The full recount gives {seats}."]
    if true.tied:
        lines.append(f"In it, {listing(names[p] for p in true.tied)} tie.")
    if decisive:
        lines.append(f"The {plural(decisive, 'missing ballot')} could change that.")
    return lines


def next_steps(order: Order, counted: Counted, more: int, *, recount_all: bool) -> list[str]:
    """Say what holds the audit up, and what to fetch."""
    lines = []
    if counted.gap:
        lines.append(
            f"There is a gap at draw {len(counted.counts) + 1:,}: {order.unit} {counted.gap} has "
            f"no count, so the {order.count(len(counted.waiting))} counted beyond it cannot be "
            "used yet."
        )
    if counted.overrun.any():
        lines.append(
            f"Extra ballots put {plural(int(counted.overrun.sum()), 'assertion')} beyond the test."
        )
    if more:
        lines.append(
            f"Only a full recount can settle this: fetch the other {order.count(more)}."
            if recount_all
            else f"Fetch another {order.count(more)}. If the rest is as reported, that will do."
        )
    return lines + _empty_batches(counted)


def parties_read(parties: Sequence[str]) -> str:
    """Name every party, so that a column that is none stands out."""
    return f"Read as parties: {listing(parties, len(parties))}."
