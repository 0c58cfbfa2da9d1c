"""All that an audit has worked out, from which its tables and its findings are made."""

import polars as pl

from census_rla.census.audit.claims import check_claims, refuted_claims
from census_rla.census.coverage.estimate import estimate
from census_rla.census.coverage.post_strata import DOMAINS, domains
from census_rla.census.coverage.undercount import coverage, pooled
from census_rla.census.coverage.units import weighted
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Observed
from census_rla.tables.by_area.groups import Groups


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
    coverage, domains
        With post-strata, the pooled estimate and its tables. Otherwise it is the one ``by_areas``.
    """

    def __init__(self, design: Design, observed: Observed, groups: Groups | None = None) -> None:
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
        self.coverage = self.by_areas = coverage(ledger, self.weighted.adjusted, self.estimate)
        self.estimated = (self.estimate if observed.evidence else self.by_areas).allocation
        self.domains = pl.DataFrame(schema=DOMAINS)
        if groups:
            self.domains = domains(groups, observed, ledger.findings)
            self.coverage = pooled(ledger, self.by_areas, self.domains)
