"""How many units to draw from each stratum: by a plan, in proportion, or for a further round."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from census_rla.base.checks import whole
from census_rla.base.findings import refusal
from census_rla.base.names import find, fold
from census_rla.base.settings import PathLike, Settings
from census_rla.census.audit.audited import Audited
from census_rla.census.audit.further import further_round
from census_rla.census.audit.loading import ReportRequest, load
from census_rla.census.record.commitment import fingerprints
from census_rla.census.record.committed import load_committed
from census_rla.census.record.drawing import Sizes, drawing_of, in_all
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.ledger import Ledger, Observed
from census_rla.census.sizing.search import Limits
from census_rla.core.sampling.shares import spread_over_strata
from census_rla.formats.stored import read_json
from census_rla.tables.extract.columns import among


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


@dataclass(frozen=True, kw_only=True)
class RoundRequest(ReportRequest):
    """What a further round is asked: any ``size`` of all rounds, its ``aim`` and its ``focus``."""

    size: int | None = None
    aim: str | None = None
    focus: Sequence[str] = ()


def next_sizes(request: RoundRequest) -> tuple[dict[str, int], Ledger, dict[str, str]]:
    """Audit the PES so far. Returns the next round's sizes, what was drawn, and fingerprints."""
    design = design_for(request.settings)
    loaded = load_committed(request) if request.commitment else load(request)
    census = design.census(loaded.population)
    focus = _districts(request.focus, census.names)
    observed = design.observe(
        census, loaded.population, loaded.survey, request.seed, loaded.findings
    )
    _require_whole(observed)
    ledger = observed.ledger
    size = None if request.size is None else request.size - len(ledger.rows)
    if size is not None and size <= 0:
        raise refusal("size-below-drawn", drawn=len(ledger.rows))
    _require_room(ledger, size or 1, focus, by_stratum=design.has_strata)
    audited = Audited(design, observed)
    found = further_round(audited, size, request.aim, focus)
    if found and found.sizes:
        return found.sizes, ledger, fingerprints(loaded.inputs)
    refuted = audited.against is not None and audited.against <= audited.limit
    raise refusal("no-round-needed", confirmed=audited.confirmed, refuted=refuted, aim=request.aim)


def _districts(focus: Sequence[str], names: Sequence[str]) -> list[int]:
    """Find the districts of --focus, which was split at commas that a name may hold itself."""
    named = [s for s, name in enumerate(names) if "," in name and among(name, focus)]
    parts = {fold(part) for s in named for part in names[s].split(",")}
    return named + [find(name, names, "--focus") for name in focus if fold(name) not in parts]


def _require_whole(observed: Observed) -> None:
    """Refuse to go on from rounds that are not in, or are not as the test needs them."""
    ledger = observed.ledger
    awaited, later = ledger.left_out
    found = {finding.code: finding for finding in ledger.findings}
    if later:
        raise refusal("round-seen-already", count=later, unit=ledger.unit)
    if awaited == 1:
        raise refusal("round-needs-pes")
    if awaited:
        raise refusal("round-needs-whole-pes", round=awaited, all=True)
    if lost := found.get("round-mostly-absent"):
        raise refusal("round-needs-whole-pes", round=lost.values["round"], all=False)
    if observed.obstacle:
        raise refusal("round-cannot-help", obstacle=observed.obstacle)
    if not ledger.survey.listed and ledger.unit == "area":
        raise refusal("round-needs-commitment")
    # A commitment would vouch for a first round that is in doubt.
    for code in ("sample-list-unlike-frame", "more-units-drawn"):
        if code in found and ledger.survey.committed is None:
            raise refusal("round-cannot-help", obstacle=found[code])


def _require_room(ledger: Ledger, size: int, focus: list[int], *, by_stratum: bool) -> None:
    census = ledger.census
    left = census.frame_units - np.bincount(ledger.rows["stratum"], minlength=len(census.strata))
    spent = [name for name, n, of in zip(census.strata, left, census.frame_units) if of and not n]
    if focus:
        left = left * Limits(0, None, np.isin(range(census.size), focus)).strata(census)
    if size > left.sum():
        said = {"left": int(left.sum()), "most": int(left.sum()) + len(ledger.rows)}
        raise refusal(
            "size-above-frame",
            **said,
            unit=ledger.unit,
            spent=spent * by_stratum,
            focus=bool(focus),
        )
