"""Why a district is not confirmed."""

from dataclasses import dataclass
from typing import Any

from census_rla.base.errors import plural
from census_rla.base.wording import extent, percent, seats_text
from census_rla.census.model import Census


@dataclass(frozen=True)
class Size:
    """The households or areas of the sample, and of the frame."""

    unit: str
    surveyed: int
    frame: int


def diagnose(row: dict[str, Any], census: Census, size: Size, *, voided: bool) -> tuple[str, str]:
    """Return a district's status and its diagnosis in words.

    Beside the district's columns, ``row`` has ``needed``, ``tied``, ``by_area``, and
    ``contradicted`` if the estimate is clearly against one of its assertions.
    """
    settings, estimated = census.settings, row["estimate"]["seats"]
    elsewhere = estimated is not None and abs(estimated - row["seats"]) > settings.tolerance
    leaning = (
        f"the PES as the audit counts it (approximate) gives it {seats_text(estimated or 0)}, not "
        f"{row['seats']}"
    )
    if row["fixed"]:
        status = "no_guarantee" if row["risk"] is None else "confirmed"
        return status, "Its seats are fixed, and are not audited."
    if row["risk"] is None:
        return (
            "no_guarantee",
            f"Its risk cannot be calculated{f'; {leaning}' if elsewhere else ''}.",
        )
    if row["risk"] <= settings.risk_limit:
        return "confirmed", f"Its seats are confirmed {extent(settings.tolerance)}."
    if voided:
        return "void", "A sampled area breaks the assumed bound, so nothing is confirmed."
    if row["tied"]:
        return "tie", "It ties for the last seat, which no sample can settle."
    needed = row["needed"]
    thin = needed is None or needed > size.surveyed
    if elsewhere and (row["contradicted"] or not thin):
        return "points_elsewhere", (
            f"The PES points elsewhere: {leaning}. A larger sample is unlikely to confirm the "
            "census."
            if row["contradicted"]
            else f"The PES points elsewhere, though within its sampling error: {leaning}."
        )
    unit = "area" if row["by_area"] else "household"
    if not thin:
        return "disagreements", (
            f"Disagreements cost the confirmation: had every sampled {unit}, in any district, "
            f"agreed with the census, this sample would have been enough for {row['weakest']}."
        )
    amount = plural(needed or 0, size.unit)
    if unit != size.unit and row["areas_needed"]:
        amount = f"{plural(row['areas_needed'], unit)}, with about {amount},"
    more = (
        "More of the same design would not help: too much lies outside the frame, or where "
        "nothing was sampled."
        if needed is None
        else f"It would take about {amount} in the whole PES "
        f"({percent(needed / max(size.frame, 1))} of the frame), all agreeing with the census."
    )
    if census.outside.any() and needed is not None:
        more += " That allows for the households outside the frame, which count as empty."
    also = f" Within its sampling error, {leaning}." if elsewhere else ""
    return (
        "thin_margin",
        f"The margin is too thin for this sample, even without errors. {more}{also}",
    )
