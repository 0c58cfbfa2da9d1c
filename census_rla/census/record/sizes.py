"""How many units to draw from each stratum: by a plan, or in proportion."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from census_rla.base.checks import whole
from census_rla.base.errors import InputError, listing, plural
from census_rla.base.names import fold
from census_rla.base.settings import PathLike, Settings
from census_rla.census.audit.claims import check_claims
from census_rla.census.audit.loading import ReportRequest
from census_rla.census.audit.next_round import next_round
from census_rla.census.designs import design_for
from census_rla.census.designs.design import Design
from census_rla.census.record.committed import load_committed
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.formats.stored import read_json


@dataclass(frozen=True)
class StoredPlan:
    """What ``sample`` needs of a plan.json."""

    path: PathLike
    settings: dict[str, Any]
    strata: list[dict[str, Any]]


def read_plan(path: PathLike) -> StoredPlan:
    """Read a plan, and refuse one that found no sample."""
    stored = read_json(path, "plan", "settings", "strata", "households")
    if stored["households"] is None and stored.get("areas") is None:
        raise InputError(f"{path} found no sample that would do. Plan again with a --tolerance.")
    known = {item.name for item in fields(Settings)}
    settings = {k: v for k, v in stored["settings"].items() if k in known and v is not None}
    return StoredPlan(path, settings, stored["strata"])


def even_sizes(size: int | None, listed: dict[str, int]) -> dict[str, int]:
    """Spread a sample over the strata in proportion to the units listed."""
    counts = np.array(list(listed.values()), dtype=np.int64)
    total = whole("size", size, 1, int(counts.sum()))
    return dict(zip(listed, spread_over_strata(counts, counts, total).tolist()))


def planned_sizes(plan: StoredPlan, unit: str, listed: dict[str, int]) -> dict[str, int]:
    """Return a plan's households or areas by this frame's strata."""
    try:
        planned = {fold(row["stratum"]): whole("plan", row[f"{unit}s"], 0) for row in plan.strata}
    except (KeyError, TypeError):
        raise InputError(f"{plan.path} has been altered. Use the file that `plan` wrote.") from None
    sizes = {name: planned.get(fold(name), -1) for name in listed}
    fits = all(0 <= sizes[name] <= listed[name] for name in listed)
    if not fits or sum(sizes.values()) != sum(planned.values()):
        raise InputError(
            f"{plan.path} was made for other strata than this frame's, or asks for more {unit}s "
            "than one has. Run `plan` on the same census and frame."
        )
    return sizes


def extended(
    rounds: list[dict[str, int]], sizes: dict[str, int], design: Design
) -> list[dict[str, int]]:
    """Return the rounds once their total is raised to ``sizes``."""
    more = {name: size - sum(one.get(name, 0) for one in rounds) for name, size in sizes.items()}
    if not any(more.values()):
        return rounds
    if not design.sequential:
        raise InputError(
            "This sample is drawn already. Once its PES is in, add a round with --next-round."
        )
    if min(more.values()) < 0:
        drawn = sum(sum(one.values()) for one in rounds)
        raise InputError(
            f"--size is the total of all rounds, and {drawn:,} are drawn already. Give more."
        )
    return [*rounds, more]


def next_sizes(
    request: ReportRequest, total: int | None, drawn: Mapping[str, int]
) -> dict[str, int]:
    """Audit the PES so far, and return the next round. ``total`` is the size of all rounds."""
    design, loaded = design_for(request.settings), load_committed(request)
    census, unit, so_far = design.census(loaded.population), design.unit, sum(drawn.values())
    observed = design.observe(
        census, loaded.population, loaded.survey, request.seed, loaded.warnings, loaded.findings
    )
    ledger = observed.sample.ledger
    if ledger.later:
        raise InputError(
            f"The PES has {plural(ledger.later, unit)} of a round that this commitment has yet to "
            "draw. A round that has been seen cannot be drawn again, or the guarantee is void. Use "
            "the audit.toml that `sample` wrote with that round."
        )
    if ledger.rows.is_empty():
        raise InputError("The PES is empty. A next round needs the counts of every round so far.")
    for lost in (
        finding
        for finding in loaded.findings
        if getattr(finding, "code", "") == "round-mostly-absent"
    ):
        raise InputError(
            f"The PES lacks most of round {lost.values['round']}. A next round needs the counts of "
            "every round so far: give all files, as in --pes 1.csv 2.csv."
        )
    if observed.obstacle:
        raise InputError(f"No round can help this audit. {observed.obstacle}")
    left = {
        name: n - drawn.get(name, 0) for name, n in design.frame_units(loaded.population).items()
    }
    if total is not None and total <= so_far:
        raise InputError(
            f"--size is the total of all rounds, and {so_far:,} are drawn already. Give more."
        )
    if (total or so_far + 1) > so_far + sum(left.values()):
        spent = [name for name, n in left.items() if not n and design.stratified]
        raise InputError(
            f"Only {plural(sum(left.values()), unit)} of the frame can still be drawn"
            f"{f', and nothing is left in {listing(spent)}' if spent else ''}. --size is the total "
            f"of all rounds, so it can be at most {so_far + sum(left.values()):,}."
        )
    tested = check_claims(design, observed)
    found = next_round(observed, tested, None if total is None else total - so_far)
    if found and found.sizes:
        return found.sizes
    cause = "No affordable round is likely to settle the open assertions"
    if (tested.risks <= request.settings.risk_limit).all():
        cause = "Every assertion is confirmed already"
    raise InputError(
        f"{cause}, so nothing was drawn. To draw all the same, give the new total as --size."
    )
