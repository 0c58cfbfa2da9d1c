"""From the risks of the claims to an outcome, such that no two statements disagree.

Every step here raises a risk or widens a range, so each guarantee stands.
"""

from dataclasses import dataclass, replace

import numpy as np

from census_rla.census.audit.ranges import seat_ranges
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.refutation import Refutation
from census_rla.core.arrays import Bools, Floats, Ints, risk_from
from census_rla.core.seats.rule import NOBODY, SeatClaims

CONFIRMED = "confirmed"
REFUTED = "refuted"
UNDECIDED = "undecided"


@dataclass(frozen=True)
class Decision:
    """What a sample settles.

    Attributes
    ----------
    claims, risks
        First so many ``own`` claims of the audit, and then any wider ones that are open.
    low, high
        Each district's range of seats.
    withdrawn
        The claims that were confirmed, but are refuted too. Their risk is 1.
    contradiction
        Where the seats as a whole were both confirmed and refuted: those two risks.
    """

    outcome: str
    claims: SeatClaims
    risks: Floats
    own: int
    low: Ints
    high: Ints
    refutation: Refutation | None
    withdrawn: Bools
    contradiction: tuple[float, float] | None


def decide(
    evidence: Evidence, claims: SeatClaims, risks: Floats, refutation: Refutation | None
) -> Decision:
    """Return the outcome and the ranges, given the claims' risks. Proof: "One outcome"."""
    settings = evidence.census.settings
    limit = settings.risk_limit
    own = len(claims)
    low, high, wider = seat_ranges(evidence, claims, risks <= limit)
    if len(wider):
        claims = SeatClaims.join([claims, wider])
        risks = np.append(risks, risk_from(evidence.of_seats(wider)))
    withdrawn = np.zeros(len(claims), dtype=bool)
    contradiction = None
    if refutation and refutation.risk() <= limit:
        exact = claims[(risks <= limit) & (settings.tolerance == 0)]
        disputed = _disputed(refutation, exact, low, high, limit)
        if settings.tolerance == 0 and (risks <= limit).all():
            contradiction = float(risks.max(initial=0)), refutation.risk()
            refutation = replace(refutation, withdrawn=refutation.risk() > 0)
        withdrawn = _are_among(claims, disputed) & (risks <= limit) & (settings.tolerance == 0)
        risks = np.where(withdrawn, 1.0, risks)
        seats = np.array(claims.allocation.seats)
        districts = np.arange(len(seats))
        low = np.minimum(low, seats - np.isin(districts, disputed.donor))
        high = np.maximum(high, seats + np.isin(districts, disputed.recipient))
    outcome = REFUTED if refutation and refutation.risk() <= limit else UNDECIDED
    if (risks <= limit).all():  # to within a tolerance, even where the exact seats are refuted
        outcome = CONFIRMED
    return Decision(outcome, claims, risks, own, low, high, refutation, withdrawn, contradiction)


def _disputed(
    refutation: Refutation, confirmed: SeatClaims, low: Ints, high: Ints, limit: float
) -> SeatClaims:
    """Return the fewest claims that are borne out, without which the others are not refuted."""
    claims = refutation.claims
    seats = np.array(claims.allocation.seats)
    keeps = (claims.donor == NOBODY) | (low == seats)[claims.donor]
    gains_none = (claims.recipient == NOBODY) | (high == seats)[claims.recipient]
    itself = np.isin(
        _key(claims.donor, claims.recipient), _key(confirmed.donor, confirmed.recipient)
    )
    rows = np.flatnonzero(itself | (keeps & gains_none))
    rows = rows[np.argsort(refutation.risks[rows], kind="stable")]
    count = 0
    while count < len(rows) and refutation.risk(rows[count:]) <= limit:
        count += 1
    return claims[rows[:count]]


def _are_among(claims: SeatClaims, disputed: SeatClaims) -> Bools:
    """Mark the claims that say the same as a disputed one, or are one of its two sides."""
    donor, recipient = disputed.donor, disputed.recipient
    keys = [_key(donor, recipient), _key(donor, NOBODY), _key(NOBODY, recipient)]
    return np.isin(_key(claims.donor, claims.recipient), np.concatenate(keys))


def _key(donor: Ints | int, recipient: Ints | int) -> Ints:
    return np.asarray(np.add(donor * 2**32, recipient))
