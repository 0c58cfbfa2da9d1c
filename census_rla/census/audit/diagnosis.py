"""Why a district is not confirmed."""

from typing import Any

from census_rla.base.findings import Finding
from census_rla.census.audit.scope import Size
from census_rla.census.sample.ledger import Observed


def diagnose(row: dict[str, Any], observed: Observed, size: Size) -> tuple[str, Finding]:
    """Return a district's status and its diagnosis. ``refuted_with`` is its refuted pairs."""
    status, why = _for_its_seats(row, observed, size)
    if row["refuted_with"]:
        confirmed = why if status == "confirmed" else None
        return status, Finding(
            "district-refuted", rivals=list(filter(None, row["refuted_with"])), confirmed=confirmed
        )
    return status, why


def _for_its_seats(row: dict[str, Any], observed: Observed, size: Size) -> tuple[str, Finding]:
    """Return what the evidence for its seats comes to.

    Beside the district's columns, ``row`` has ``needed`` in the units of ``size``, ``tied``, and
    ``contradicted`` if the estimate is clearly against one of its assertions.
    """
    settings = observed.ledger.census.settings
    estimated = row["estimate"]["seats"]
    leaning = None
    if estimated is not None and abs(estimated - row["seats"]) > settings.tolerance:
        leaning = Finding("district-leans", estimated=estimated, seats=row["seats"])
    if row["fixed"]:
        return "no_guarantee" if row["risk"] is None else "confirmed", Finding("district-fixed")
    if observed.evidence is None:
        return "no_guarantee", Finding("district-without-risk", leaning=leaning)
    if row["risk"] <= settings.risk_limit:
        return "confirmed", Finding("district-confirmed", tolerance=settings.tolerance)
    if observed.evidence.broken:
        return "void", Finding("district-void")
    if row["tied"]:
        return "tie", Finding("district-tied")

    needed = row["needed"]
    thin = needed is None or needed > size.surveyed
    if leaning and (row["contradicted"] or not thin):
        clear = row["contradicted"]
        return "points_elsewhere", Finding("district-elsewhere", leaning=leaning, clear=clear)
    if not thin and observed.level_vague:
        return "thin_margin", Finding("district-level-open")
    if not thin:
        unit = observed.ledger.unit
        return "disagreements", Finding("district-disagrees", unit=unit, weakest=row["weakest"])
    return "thin_margin", Finding("district-thin", hopeless=needed is None, leaning=leaning)
