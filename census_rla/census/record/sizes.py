"""How many units to draw from each stratum: by a plan, or in proportion."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from census_rla.base.checks import whole
from census_rla.base.findings import refusal
from census_rla.base.names import fold
from census_rla.base.settings import PathLike, Settings
from census_rla.census.audit.advice import next_round
from census_rla.census.audit.audited import Audited
from census_rla.census.audit.loading import ReportRequest
from census_rla.census.evidence.evidence import WHOLE_FRAME
from census_rla.census.record.committed import load_committed
from census_rla.census.record.drawing import Sizes, drawing_of, in_all
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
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
        raise refusal("plan-without-sample", file=path)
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
        raise refusal("file-altered", file=plan.path, command="plan") from None
    sizes = {name: planned.get(fold(name), -1) for name in listed}
    fits = all(0 <= sizes[name] <= listed[name] for name in listed)
    if not fits or sum(sizes.values()) != sum(planned.values()):
        raise refusal("plan-for-other-frame", file=plan.path, unit=unit)
    return sizes


def extended(rounds: list[dict[str, int]], sizes: dict[str, int], design: Design) -> Sizes:
    """Return the rounds once their total is raised to ``sizes``."""
    more = {name: size - in_all(rounds).get(name, 0) for name, size in sizes.items()}
    return drawing_of(design).with_round_unseen(rounds, more) if any(more.values()) else rounds


def next_sizes(
    request: ReportRequest, total: int | None, drawn: Mapping[str, int]
) -> dict[str, int]:
    """Audit the PES so far, and return the next round. ``total`` is the size of all rounds."""
    design = design_for(request.settings)
    loaded = load_committed(request)
    census = design.census(loaded.population)
    observed = design.observe(
        census, loaded.population, loaded.survey, request.seed, loaded.findings
    )
    ledger = observed.ledger
    awaited, later = ledger.left_out
    if later:
        raise refusal("round-seen-already", count=later, unit=design.unit)
    if awaited == 1:
        raise refusal("round-needs-pes")
    if awaited:
        raise refusal("round-needs-whole-pes", round=awaited, all=True)
    for lost in (finding for finding in loaded.findings if finding.code == "round-mostly-absent"):
        raise refusal("round-needs-whole-pes", round=lost.values["round"], all=False)
    if observed.obstacle:
        raise refusal("round-cannot-help", obstacle=observed.obstacle)
    so_far = sum(drawn.values())
    listed = drawing_of(design).frame_units(loaded.population)
    most = sum(listed.values())
    if total is not None and total <= so_far:
        raise refusal("size-below-drawn", drawn=so_far)
    if (total or so_far + 1) > most:
        spent = [name for name, n in listed.items() if n == drawn.get(name) and name != WHOLE_FRAME]
        raise refusal(
            "size-above-frame", left=most - so_far, unit=design.unit, spent=spent, most=most
        )
    audited = Audited(design, observed)
    found = next_round(audited, None if total is None else total - so_far)
    if found and found.sizes:
        return found.sizes
    raise refusal("no-round-needed", confirmed=audited.confirmed)
