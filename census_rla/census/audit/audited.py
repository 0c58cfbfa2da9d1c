"""All that an audit has worked out, from which its tables and its findings are made."""

from typing import Any

import polars as pl

from census_rla.census.audit.claims import check_claims, refuted_claims
from census_rla.census.audit.decision import UNDECIDED
from census_rla.census.coverage.estimate import estimate
from census_rla.census.coverage.post_strata import DOMAINS, domains
from census_rla.census.coverage.undercount import coverage, pooled
from census_rla.census.coverage.units import weighted
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Observed
from census_rla.tables.by_area.groups import Groups


class Tested:
    """A sample's ``tested`` claims: all that has a guarantee.

    Attributes
    ----------
    risk, against
        The overall risk and the refutation's, where they can be calculated.
    cushion
        The least, if every claim has one.
    refuted
        The claims that are refuted on their own.
    """

    def __init__(self, design: Design, observed: Observed) -> None:
        self.design = design
        self.observed = observed
        self.ledger = observed.ledger
        self.census = observed.ledger.census
        self.limit = design.settings.risk_limit

        self.tested = tested = check_claims(observed)
        self.risk = tested.risk if observed.evidence else None
        self.confirmed = self.risk is not None and self.risk <= self.limit
        cushions = tested.table["cushion"]
        self.cushion: int | None = None if cushions.has_nulls() else min(cushions, default=None)
        self.against = tested.refutation.risk() if tested.refutation else None
        self.refuted = refuted_claims(self.census, tested.refutation)

    @property
    def overall(self) -> dict[str, Any]:
        """The report's figures for all districts together."""
        decision, observed = self.tested.decision, self.observed
        refutation = {"risk": self.against, "claims": self.refuted.to_dicts()}
        return {
            "risk": self.risk,
            "confirmed": self.confirmed,
            "outcome": decision.outcome if decision else UNDECIDED,
            "refutation": None if self.against is None else refutation,
            "cushion": self.cushion,
            "capped": dict(zip(("areas", "people"), observed.capped)) if observed.capped else None,
            "level": observed.level,
        }


class Audited(Tested):
    """The same, with the estimates beside them.

    Attributes
    ----------
    estimated
        The seats that the estimate gives: as the test counts it, wherever there is a test.
    coverage, domains
        With post-strata, the pooled estimate and its tables. Otherwise it is the one ``by_areas``.
    """

    def __init__(self, design: Design, observed: Observed, groups: Groups | None = None) -> None:
        super().__init__(design, observed)
        ledger, tested = self.ledger, self.tested
        self.weighted = weighted(design, observed)
        self.estimate = estimate(ledger, self.weighted.units, tested.claims)
        self.coverage = self.by_areas = coverage(ledger, self.weighted.adjusted, self.estimate)
        self.estimated = (self.estimate if observed.evidence else self.by_areas).allocation
        self.domains = pl.DataFrame(schema=DOMAINS)
        if groups:
            self.domains = domains(groups, observed, ledger.findings)
            self.coverage = pooled(ledger, self.by_areas, self.domains)
