"""All that an audit has worked out, from which its tables and its findings are made."""

from census_rla.census.audit.claims import check_claims, refuted_claims
from census_rla.census.coverage.estimate import estimate
from census_rla.census.coverage.undercount import coverage
from census_rla.census.coverage.units import weighted
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Observed


class Audited:
    """A sample's ``tested`` claims, and the estimates beside them.

    Attributes
    ----------
    risk, against
        The overall risk and the refutation's, where they can be calculated.
    cushion
        The least, if every claim has one.
    refuted
        The claims that are refuted on their own.
    estimated
        The seats that the estimate gives: as the test counts it, wherever there is a test.
    """

    def __init__(self, design: Design, observed: Observed) -> None:
        self.design = design
        self.observed = observed
        self.ledger = ledger = observed.ledger
        self.census = ledger.census
        self.limit = design.settings.risk_limit

        self.tested = tested = check_claims(observed)
        self.risk = tested.risk if observed.evidence else None
        self.confirmed = self.risk is not None and self.risk <= self.limit
        cushions = tested.table["cushion"]
        self.cushion: int | None = None if cushions.has_nulls() else min(cushions, default=None)
        self.against = tested.refutation.risk() if tested.refutation else None
        self.refuted = refuted_claims(self.census, tested.refutation)

        self.weighted = weighted(design, observed)
        self.estimate = estimate(ledger, self.weighted.units, tested.claims)
        self.coverage = coverage(ledger, self.weighted.adjusted, self.estimate)
        self.estimated = (self.estimate if observed.evidence else self.coverage).allocation
