"""The audit's assertions, each with its risk and its cushion."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from census_rla.base.parallel import in_parallel
from census_rla.base.progress import announce
from census_rla.census.audit.decision import Decision, decide
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.refutation import Refutation, Refuter
from census_rla.census.model import Census
from census_rla.census.sample.ledger import Observed
from census_rla.core.arrays import Floats, Ints, risk_from
from census_rla.core.seats.rule import NOBODY, Allocation, SeatClaims

_ROUNDING = 1e-6
# More claims than this are shared between two cores.
_WORTH_HALVING = 1_000


@dataclass(frozen=True)
class Checked:
    """``people`` is each margin over max|w|, and ``order`` ranks the claims, weakest first.

    Without a guarantee, the risks are NaN, and there is no ``decision``.
    """

    claims: SeatClaims
    risks: Floats
    people: Floats
    order: Ints
    table: pl.DataFrame
    decision: Decision | None

    @property
    def refutation(self) -> Refutation | None:
        """What the sample says against the seats, if it can say anything."""
        return self.decision.refutation if self.decision else None

    def unconfirmed(self, limit: float) -> Ints:
        """Return the claims whose risk is above the limit, weakest first."""
        return self.order[self.risks[self.order] > limit]

    @property
    def risk(self) -> float:
        """The overall risk."""
        return float(self.risks.max(initial=0))


def check_claims(observed: Observed) -> Checked:
    """Test every claim that decides the audit, and decide it."""
    census = observed.ledger.census
    return _check(census, census.deciding, observed.evidence, observed)


def check_pairs(observed: Observed, tested: Checked) -> Checked:
    """Test the seat rule's own assertions, unless those are what was ``tested``."""
    census = observed.ledger.census
    if tested.claims.allocation is census.allocation:
        return tested
    return _check(census, census.allocation, observed.evidence and observed.evidence.by_pairs())


def _check(
    census: Census,
    allocation: Allocation,
    evidence: Evidence | None,
    deciding: Observed | None = None,
) -> Checked:
    announce("Testing the assertions")
    claims = allocation.claims(census.settings.tolerance)

    def test(rows: Ints) -> Floats:
        block = claims[rows].assertions()
        figures = np.full((4, len(rows)), np.nan)
        figures[0] = block.margins_in_people(census.populations)
        if evidence and len(rows):
            found = evidence.log_evidence(block)
            bets = evidence.bets(block)[0]
            figures[1:] = risk_from(found), evidence.cushions(block, found), bets
        return figures

    figures = np.empty((4, len(claims)))
    parts = claims.in_parts(np.arange(len(claims)))
    if len(parts) == 1 and len(claims) > _WORTH_HALVING:
        parts = np.array_split(parts[0], 2)
    for number, (rows, found) in enumerate(
        in_parallel(test, parts, large=bool(evidence and evidence.slow))
    ):
        announce("Testing the assertions", (number + 1) / len(parts))
        figures[:, rows] = found
    people, risks, cushions, bets = figures
    decision = None
    if evidence and deciding:
        decision = decide(evidence, claims, risks, refute(deciding))
        claims, risks = decision.claims, decision.risks
        people = np.append(people, claims[len(people) :].margins_in_people(census.populations))
        if len(claims) > len(bets):
            bets = np.append(bets, evidence.bets(claims[len(bets) :].assertions())[0])
        cushions = np.append(cushions, np.full(len(claims) - len(cushions), np.nan))
        cushions[decision.withdrawn] = np.nan
    table = claim_table(census, claims).with_columns(
        risk=pl.Series(risks, nan_to_null=True),
        cushion=pl.Series(cushions, nan_to_null=True).cast(pl.Int64),
        people=whole_people(claims, people),
        bet=pl.Series(bets, nan_to_null=True),
    )
    order = np.lexsort((people, -np.nan_to_num(risks)))
    return Checked(claims, risks, people, order, table, decision)


def refute(observed: Observed) -> Refutation | None:
    """Test the exact seats in reverse, if there is a guarantee and they need any claim."""
    announce("Testing for a refutation")
    if observed.against is None:
        return None
    refuter = Refuter.of(observed.against.census)
    return refuter.test(observed.against) if refuter else None


def refuted_claims(census: Census, refutation: Refutation | None) -> pl.DataFrame:
    """Return the claims that are refuted on their own, the surest first."""
    texts = ["name", "donor", "recipient"]
    if refutation is None:
        return pl.DataFrame(schema=dict.fromkeys(texts, pl.String) | {"risk": pl.Float64})
    rows = refutation.risks <= census.settings.risk_limit
    table = claim_table(census, refutation.claims[rows], exact=True)
    return table.select(*texts, risk=refutation.risks[rows]).sort("risk", maintain_order=True)


def whole_people(claims: SeatClaims, people: Floats) -> Ints:
    """Return the fewest people who would use each margin up."""
    # A whole number of people must not be rounded up past itself.
    return np.where(claims.tied(), 0, np.ceil(people - _ROUNDING)).clip(0).astype(np.int64)


def claim_table(census: Census, claims: SeatClaims, *, exact: bool = False) -> pl.DataFrame:
    """Return the claims by name, with whole seats and their margins.

    Pairs are named with their seats under a tolerance, unless they are about the ``exact`` seats.
    """
    names = pl.Series(census.names, dtype=pl.String)
    donor, recipient = (
        pl.Series(side).set(pl.Series(side == NOBODY), None)
        for side in (claims.donor, claims.recipient)
    )
    base = census.settings.base_seats
    table = pl.DataFrame(
        {
            "donor": names.gather(donor),
            "recipient": names.gather(recipient),
            "donor_seat": pl.Series(claims.donor_seat + base).set(donor.is_null(), None),
            "recipient_seat": pl.Series(claims.recipient_seat + base).set(
                recipient.is_null(), None
            ),
            "margin": np.where(claims.tied(), 0.0, claims.margins(census.populations)),
        }
    )
    with_seats = pl.Series(claims.wider()) | bool(census.settings.tolerance and not exact)
    seats = pl.format(
        "{} seat {} → {} seat {}", "donor", "donor_seat", "recipient", "recipient_seat"
    )
    pair = pl.when(with_seats).then(seats).otherwise(pl.format("{} → {}", "donor", "recipient"))
    name = table.select(name=pair).to_series()
    rule = claims.allocation.rule
    if not rule.in_pairs:
        own = (rule.name(claims, row, census.names, text) for row, text in enumerate(name))
        name = pl.Series("name", list(map(str, own)), dtype=pl.String)
    return table.insert_column(0, name)


def own_claims(census: Census, claims: SeatClaims, order: Ints) -> list[Ints]:
    """Return, in the given order, the claims that each district's risk covers."""
    rows, district = claims[order].covered(census.settings.tolerance)
    by_district = np.argsort(district, kind="stable")
    edges = np.searchsorted(district[by_district], np.arange(1, census.size))
    return np.split(order[rows[by_district]], edges)
