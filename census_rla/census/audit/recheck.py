"""The claims that decide a report, worked out again by the literal formulas."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from census_rla.base.findings import Finding
from census_rla.base.progress import announce
from census_rla.census.audit.claims import Checked, claim_table, own_claims
from census_rla.census.evidence.evidence import Evidence
from census_rla.census.evidence.refutation import Refutation, log_factor_by_formula
from census_rla.census.evidence.rounds import Rounds
from census_rla.census.sample.ledger import Observed
from census_rla.core.arrays import Floats, risk_from
from census_rla.core.risk.cushion import cushion
from census_rla.core.risk.refutation import log_evidence

# A formula reads every unit or draw, so only this many districts' weakest claims get it.
_MOST_CLAIMS = 60
_MOST_SLOW = 8
_MOST_REFUTED = 10
# The formulas take small differences of large sums, and so keep fewer digits.
_TOLERANCE = 1e-3


def recheck(observed: Observed, tested: Checked) -> Iterator[Finding]:
    """Name every deciding figure on which a formula disagrees."""
    announce("Testing the deciding assertions by their formula")
    if observed.evidence:
        yield from _confirming(observed.evidence, tested)
    if tested.refutation and not tested.refutation.withdrawn:
        yield from _refuting(tested.refutation)


def _refuting(found: Refutation) -> Iterator[Finding]:
    """Test the claims that weigh most in the refutation."""

    def by_formula(rows: slice, test: Rounds) -> Floats:
        claim = found.claims[rows].assertions().reversed().deflated(test.census.scale)
        factors = [
            [log_factor_by_formula(one, claim, found.supposed[rows])] for one in test.samples
        ]
        return np.array(log_evidence(found.v[rows], np.array(factors)))

    for row in np.argsort(found.risks, kind="stable")[:_MOST_REFUTED].tolist():
        rows = slice(row, row + 1)
        risk = float(risk_from(found.against.combined(partial(by_formula, rows))))
        if not math.isclose(risk, found.risk(rows), rel_tol=_TOLERANCE, abs_tol=1e-12):
            name = claim_table(found.against.census, found.claims[rows])["name"][0]
            figures = {"fast": found.risk(rows), "formula": risk}
            yield Finding("formula-differs", name=name, what="refutation", **figures)


def _confirming(evidence: Evidence, tested: Checked) -> Iterator[Finding]:
    """Test each district's weakest claim, and the least cushion."""
    census = evidence.census
    most = _MOST_SLOW if evidence.slow else _MOST_CLAIMS
    weakest = [rows[0] for rows in own_claims(census, tested.claims, tested.order) if len(rows)]
    weakest = [row for row in weakest if not (tested.decision and tested.decision.withdrawn[row])]
    for row in tested.order[np.isin(tested.order, weakest)][:most].tolist():
        found = evidence.by_formula(tested.claims[row : row + 1].assertions())
        risk = float(risk_from(np.array(found)))
        if not math.isclose(risk, tested.risks[row], rel_tol=_TOLERANCE, abs_tol=1e-12):
            figures = {"fast": tested.risks[row], "formula": risk}
            yield Finding("formula-differs", name=tested.table["name"][row], what="risk", **figures)
    cushions = tested.table["cushion"]
    if len(cushions) and not cushions.has_nulls():
        row = int(cushions.to_numpy().argmin())
        test = partial(evidence.by_formula, tested.claims[row : row + 1].assertions())
        # Under the median centre it is in the PES's people, and can exceed the census' margin.
        most = max(tested.people[row], 2 * cushions[row])
        people = cushion(test, most, census.settings.risk_limit)
        if abs((people or 0) - cushions[row]) > 2 + _TOLERANCE * tested.people[row]:
            figures = {"fast": cushions[row], "formula": people}
            yield Finding(
                "formula-differs", name=tested.table["name"][row], what="cushion", **figures
            )
