"""All that an audit has worked out, from which its tables and its findings are made."""

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from census_rla.census.audit.claims import Checked, check_claims, refuted_claims
from census_rla.census.coverage.estimate import Estimate, estimate
from census_rla.census.coverage.undercount import Coverage, coverage
from census_rla.census.coverage.units import Weighted, weighted
from census_rla.census.model import Census
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Ledger
from census_rla.census.sample.observed import Observed
from census_rla.core.seats.rule import Allocation


@dataclass(frozen=True)
class Audited:
    """A sample, its ``tested`` claims, and the estimates beside them."""

    design: Design
    observed: Observed
    tested: Checked
    weighted: Weighted
    estimate: Estimate

    @classmethod
    def of(cls, design: Design, observed: Observed) -> "Audited":
        """Test the claims, and estimate their margins."""
        tested = check_claims(observed)
        units = weighted(design, observed)
        margins = estimate(observed.ledger, units.units, tested.claims)
        return cls(design, observed, tested, units, margins)

    @property
    def ledger(self) -> Ledger:
        """The drawn units."""
        return self.observed.ledger

    @property
    def census(self) -> Census:
        """The census, with the probabilities that the sample was drawn with."""
        return self.observed.ledger.census

    @property
    def limit(self) -> float:
        """The risk limit."""
        return self.design.settings.risk_limit

    @property
    def risk(self) -> float | None:
        """The overall risk, if it can be calculated."""
        return self.tested.risk if self.observed.evidence else None

    @property
    def confirmed(self) -> bool:
        """Whether the overall risk is within the limit."""
        return self.risk is not None and self.risk <= self.limit

    @property
    def against(self) -> float | None:
        """The refutation's risk, if there can be a refutation."""
        return self.tested.refutation.risk() if self.tested.refutation else None

    @property
    def cushion(self) -> int | None:
        """The least cushion, if every claim has one."""
        cushions = self.tested.table["cushion"]
        return None if cushions.has_nulls() else min(cushions, default=None)

    @cached_property
    def refuted(self) -> pl.DataFrame:
        """The claims that are refuted on their own."""
        return refuted_claims(self.census, self.tested.refutation)

    @cached_property
    def coverage(self) -> Coverage:
        """The undercount."""
        return coverage(self.ledger, self.weighted.adjusted, self.estimate)

    @property
    def estimated(self) -> Allocation | None:
        """The seats that the estimate gives: as the test counts it, wherever there is a test."""
        return self.estimate.allocation if self.observed.evidence else self.coverage.allocation
