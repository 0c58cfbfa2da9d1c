"""The claims that decide a report, worked out again by the literal formulas."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from census_rla.base.findings import Finding
from census_rla.base.progress import announce
from census_rla.census.audit.claims import Checked, own_claims
from census_rla.census.evidence.evidence import Evidence
from census_rla.core.arrays import risk_from
from census_rla.core.risk.cushion import cushion

# A formula reads every unit or draw, so only this many districts' weakest claims get it.
_MOST_CLAIMS = 60
# The formulas take small differences of large sums, and so keep fewer digits.
_TOLERANCE = 1e-3


def recheck(evidence: Evidence, tested: Checked) -> Iterator[Finding]:
    """Name any district's weakest claim, or the least cushion, on which the formula disagrees."""
    announce("Testing the deciding assertions by their formula")
    census = evidence.census
    weakest = [rows[0] for rows in own_claims(census, tested.claims, tested.order) if len(rows)]
    for row in tested.order[np.isin(tested.order, weakest)][:_MOST_CLAIMS].tolist():
        found = evidence.by_formula(tested.claims[row : row + 1].assertions())
        risk = float(risk_from(np.array(found)))
        if not math.isclose(risk, tested.risks[row], rel_tol=_TOLERANCE, abs_tol=1e-12):
            figures = {"fast": tested.risks[row], "formula": risk}
            yield Finding("formula-differs", name=tested.table["name"][row], what="risk", **figures)
    cushions = tested.table["cushion"]
    if len(cushions) and not cushions.has_nulls():
        row = int(cushions.to_numpy().argmin())
        test = partial(evidence.by_formula, tested.claims[row : row + 1].assertions())
        people = cushion(test, tested.people[row], census.settings.risk_limit)
        if abs((people or 0) - cushions[row]) > 1 + _TOLERANCE * tested.people[row]:
            figures = {"fast": cushions[row], "formula": people}
            yield Finding(
                "formula-differs", name=tested.table["name"][row], what="cushion", **figures
            )
