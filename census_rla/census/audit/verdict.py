"""The audit's findings: what is confirmed, what that shows, and what to look into."""

from typing import Any

import polars as pl

from census_rla.base.findings import Finding, of_kind
from census_rla.base.names import fold
from census_rla.base.settings import SHORTEST_SEED
from census_rla.census.audit.audited import Audited
from census_rla.census.audit.claims import Checked
from census_rla.census.audit.further import Further
from census_rla.census.audit.scope import scope_of
from census_rla.census.model import Census
from census_rla.census.published import stated_law
from census_rla.census.sample.designs.design import Design
from census_rla.census.sample.intervals import State
from census_rla.census.sample.ledger import Ledger
from census_rla.core.seats.law import UNLIMITED

# A range of more seats than this is only called wide.
_WIDE = 5
# The shares outside the frame, and not responding, that are worth a warning.
_MANY_OUTSIDE = 0.05
_MANY_SILENT = 0.02
# A national undercount above this wastes much of a cap around the census count.
_LARGE_UNDERCOUNT = 0.05


def goal(census: Census, *, exact: bool = False) -> Finding:
    """Name the statement that the overall risk is about, or else the ``exact`` seats."""
    fixed = sum(census.districts.fixed_seats.values())
    seats = sum(census.allocation.seats) - fixed
    tolerance = 0 if exact else census.settings.tolerance
    cut = census.settings.over_gmax == "cap"
    return Finding("seats-stand", seats=seats, fixed=fixed, tolerance=tolerance, cut=cut)


def headline(audited: Audited) -> list[Finding]:
    """Return the outcome, and whatever stands in the way of one."""
    census, observed = audited.census, audited.observed
    risk, against, named = audited.risk, audited.against, audited.refuted
    obstacle = [observed.obstacle] if observed.obstacle else []
    if risk is None:
        return [Finding("no-guarantee"), *obstacle]
    limit = census.settings.risk_limit
    said = {"goal": goal(census), "risk": risk, "limit": limit}
    found = [
        Finding("seats-confirmed" if risk <= limit else "seats-undecided", **said, against=against)
    ]
    if against is not None and against <= limit:
        said = {"goal": goal(census, exact=True), "risk": against, "limit": limit}
        found = (
            [Finding("seats-refuted", **said)]
            if risk > limit
            else [*found, Finding("exact-seats-refuted", **said)]
        )
        if named.is_empty():
            found.append(Finding("no-pair-refuted", in_pairs=census.allocation.rule.in_pairs))
        elif census.allocation.rule.in_pairs:
            found.append(Finding("pairs-refuted", pairs=named["name"].to_list()))
        else:
            found.append(Finding("assertions-refuted", names=named["name"].to_list()))
    return found + obstacle


def reconciled(tested: Checked) -> list[Finding]:
    """Say where a confirmation was given up, because another statement disagreed with it."""
    decision = tested.decision
    if decision is None:
        return []
    names = tested.table["name"]
    found = []
    if decision.contradiction:
        risk, against = decision.contradiction
        found.append(Finding("confirmed-and-refuted", risk=risk, against=against))
    elif decision.withdrawn.any():
        withdrawn = names.filter(decision.withdrawn).to_list()
        found.append(Finding("confirmations-withdrawn", names=withdrawn))
    if len(names) > decision.own:
        found.append(Finding("wider-assertions-open", names=names[decision.own :].to_list()))
    return found


def scope(audited: Audited) -> list[Finding]:
    """Return what the guarantee is about, the cushion, and all that narrows them."""
    ledger, census, observed = audited.ledger, audited.census, audited.observed
    design = scope_of(audited.design)
    fixed = {census.names[s]: seats for s, seats in census.districts.fixed_seats.items()}
    stated = design.assumed_bounds()
    if fixed:
        stated.append(
            Finding("fixed-seats", seats=[f"{n} for {name}" for name, n in fixed.items()])
        )
    stated += stated_law(census.allocation, census.districts)
    if observed.evidence is None:
        return [*design.outside_frame(ledger.population), *stated]
    found = [design.about(observed)]
    if audited.cushion:
        found.append(Finding("cushion-of-people", people=audited.cushion))
    return found + of_kind(ledger.findings, "verdict") + design.caveats(observed) + stated


def meaning(audited: Audited, districts: pl.DataFrame) -> list[Finding]:
    """Say what the verdict does and does not show."""
    tolerance, limit, risk = audited.design.settings.tolerance, audited.limit, audited.risk
    refuted = audited.against is not None and audited.against <= limit
    if risk is None:
        return []
    found = [Finding("what-refuted-means", limit=limit)] if refuted else []
    if risk <= limit:
        found.append(Finding("what-confirmed-means", tolerance=tolerance, limit=limit))
    elif not (audited.observed.obstacle or refuted):
        found.append(Finding("what-unconfirmed-means", tolerance=tolerance, risk=risk, limit=limit))
    unfixed = districts.filter(~pl.col("fixed"))
    lost = pl.col("seats") - pl.col("seats_low")
    moves = unfixed.select(
        pl.max_horizontal(lost, pl.col("seats_high").fill_null(UNLIMITED) - pl.col("seats"))
    ).to_series()
    exact = int((moves == 0).sum())
    widest = max(moves, default=0)
    each = Finding(
        "districts-confirmed",
        count=len(unfixed.filter(status="confirmed")) if tolerance else exact,
        of=len(unfixed),
        exact=exact,
        tolerance=tolerance,
        widest=widest,
        wide=widest > _WIDE + tolerance,
        limit=limit,
    )
    return [*found, each, *scope_of(audited.design).blind_spots(audited.ledger)]


def better_centre(audited: Audited) -> list[Finding]:
    """Say where the median centre would have suited the country."""
    undercount = audited.coverage.overall["undercount"] or 0
    by_census = audited.design.unit == "area" and audited.design.settings.cap_centre == "census"
    suits = by_census and undercount > _LARGE_UNDERCOUNT and not audited.observed.complete
    return [Finding("median-centre-suits")] * suits


def rival_estimates(audited: Audited) -> list[Finding]:
    """Name the districts to which the pooled estimate gives other seats than the audit's own."""
    pooled, own = audited.coverage.allocation, audited.estimated
    if audited.domains.is_empty() or not (pooled and own):
        return []
    rows = [row for row in zip(audited.census.names, pooled.seats, own.seats) if row[1] != row[2]]
    return [Finding("estimates-differ-in-seats", districts=rows)] * bool(rows)


def further(audited: Audited, more: Further | None) -> list[Finding]:
    """Say what a next round would take for each aim, the chosen one first."""
    observed, ledger = audited.observed, audited.ledger
    if more is None:
        explained = observed.obstacle or ledger.left_out.awaited
        return [] if explained else [Finding("rounds-need-commitment", unit=ledger.unit)]
    names = set(map(fold, ledger.census.names))
    committed = ledger.survey.committed is not None

    def said(aim: str, sizes: dict[str, int]) -> dict[str, Any]:
        where = [
            Finding(
                "units-in-stratum",
                count=n,
                unit=ledger.unit,
                name=name,
                district=fold(name) in names,
            )
            for name, n in sizes.items()
            if not more.confirming.projected
        ]
        how = Finding(
            "how-to-draw",
            committed=committed,
            unit=ledger.unit,
            aim=None if aim == more.aim else aim,
        )
        return {"count": sum(sizes.values()), "unit": ledger.unit, "where": where, "how": how}

    hopeless, confirming = more.out_of_reach, more.confirming
    found = []
    if more.refuted:
        claim = {"name": more.refuted, "in_pairs": ledger.census.allocation.rule.in_pairs}
        found.append(Finding("next-round-refuting", **claim, **said("refute", more.refuting)))
    found += [Finding("assertions-out-of-reach", names=hopeless)] if hopeless else []
    own = said("confirm", confirming.sizes)
    if confirming.projected and confirming.households is not None and not hopeless:
        found.append(Finding("next-round-projected", households=confirming.households, **own))
    elif confirming.sizes:
        found.append(
            Finding("next-round-likely", others=bool(hopeless), unsure=observed.level_vague, **own)
        )
    if not more.refuted and audited.against is not None and audited.against > audited.limit:
        found += [Finding("no-round-refutes")] * (ledger.unit == "area")
    return found


def assumptions(audited: Audited) -> list[Finding]:
    """List what the confirmation and the refutation rest on."""
    design = scope_of(audited.design)
    found = design.assumptions(audited.ledger) + audited.observed.test.assumptions()
    return found + (design.assumed_for_refutation() if audited.tested.refutation else [])


def warnings(design: Design, ledger: Ledger, chosen_seed: str | None) -> list[Finding]:
    """Point out an empty PES, a thin frame, many non-respondents, and a short seed."""
    census = ledger.census
    found = [Finding("pes-empty")] if ledger.rows.is_empty() else []
    outside = census.total - census.frame if census.has_households else census.outside.sum()
    whole = census.households if census.has_households else census.residents.sum()
    if outside > _MANY_OUTSIDE * whole:
        kind = "households" if census.has_households else "residents"
        found.append(Finding("much-outside-frame", share=outside / whole, kind=kind))
    policy = design.policy
    silent = len(ledger.households.filter(state=State.NO_RESPONSE))
    if policy.name in ("zero", "census") and silent > _MANY_SILENT * len(ledger.households):
        said = {"share": silent / len(ledger.households), "policy": policy.name}
        found.append(Finding("much-nonresponse", count=silent, effect=policy.effect, **said))
    if chosen_seed and census.outside.any() and len(chosen_seed) < SHORTEST_SEED:
        found.append(Finding("seed-short"))
    return found
