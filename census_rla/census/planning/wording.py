"""Plans and simulations in words."""

from collections.abc import Mapping

import polars as pl

from census_rla.base.errors import plural
from census_rla.base.settings import Settings
from census_rla.base.wording import percent, seats_text
from census_rla.census.audit.verdict import goal
from census_rla.census.evidence.forecast import AFFORDABLE
from census_rla.census.model import Census
from census_rla.census.planning.planner import Found, PlanRequest


def _census(census: Census, *, synthetic: bool) -> str:
    units = (
        plural(census.frame, "frame household")
        if census.has_households
        else plural(int(census.frame_units.sum()), "frame area")
    )
    return f"a {'synthetic ' if synthetic else ''}census of {units}"


def simulation(runs: int, census: Census, errors: str, *, synthetic: bool) -> list[str]:
    """Say what was simulated."""
    settings = census.settings
    return [
        f"{plural(runs, 'simulated survey')} of each size, on "
        f"{_census(census, synthetic=synthetic)}: {settings.design} design, {errors}.",
        f"A run confirms {goal(census)} if its risk is at most {settings.risk_limit:g}.",
    ]


def other_seats(share: float, settings: Settings) -> str:
    """Warn of truths that the census' seats do not fit."""
    return (
        f"In {percent(share)} of runs the simulated truth has other seats than the census"
        f"{', beyond the tolerance' if settings.tolerance else ''}. An audit should not confirm "
        "those."
    )


def size(found: Found) -> str:
    """Name the size of a sample."""
    if found.trial is None:
        return "no PES of a size worth simulating"
    counts = (
        plural(found.figures[f"{unit}s"], unit)
        for unit in ("area", "household")
        if found.figures[f"{unit}s"] is not None
    )
    return f"{', about '.join(counts)} ({percent(found.figures['share'])})"


def expected(figures: Mapping[str, float | None], districts: int, *, false_claims: bool) -> str:
    """Say how many districts a sample confirms on average, and how often it errs."""
    line = (
        f"On average it confirms {figures['exact']:.1f} of {plural(districts, 'district')} "
        f"exactly, and {figures['within_one']:.1f} to within one seat."
    )
    if false_claims:
        wrong = figures["wrong"]
        often = f"in more than {percent(wrong)} of runs" if wrong else "in any run"
        line += f" The truth has other seats; no false assertion is confirmed {often}."
    return line


def other_design(found: Found) -> str:
    """Recommend the one-shot test where the paper's bet suffers from common errors."""
    return (
        "Use --design stratified: the simple design's test bets on errors being rare, and here "
        f"they are not. A stratified sample of {size(found)} confirms in "
        f"{percent(found.figures['power'] or 0)} of runs."
    )


BUDGET = "With --size, `plan` spreads a budget so that it confirms the most districts."


def plan(request: PlanRequest, found: Found, confirmed: pl.Series, *, synthetic: bool) -> list[str]:
    """Say what a sample confirms. ``confirmed`` is how often it does so for each district."""
    settings, trial, power = request.settings, found.trial, percent(request.power)
    aim = f"{goal(found.simulator.census)} at risk {settings.risk_limit:g}"
    lines = [f"OUT OF REACH: {size(found)} would confirm {aim} in {power} of runs."]
    if trial:
        often = f"{'every' if trial.power else 'no'} run"
        if found.simulator.random:
            often = f"{percent(trial.power)} of {plural(len(trial.confirmed), 'simulated run')}"
        lines = [f"A {settings.design} sample of {size(found)} confirms {aim} in {often}."]
    if request.size is not None:
        lines.append(
            f"On its own, each of {(confirmed >= request.power).sum()} of the "
            f"{plural(len(confirmed), 'district')} is confirmed in at least {power} of runs."
        )
    elif trial and found.figures["share"] > AFFORDABLE:
        lines.append(
            f"At over {percent(AFFORDABLE)} of the frame, that is out of reach for most surveys."
        )
    census = _census(found.simulator.census, synthetic=synthetic)
    return [*lines, f"This is for {census}, with {request.describe_errors()}."]


def wider_tolerance(found: Found) -> str:
    """Offer a wider tolerance, or say that it would not help."""
    tolerance = found.design.settings.tolerance
    if not found.enough:
        return f"A tolerance of {seats_text(tolerance)} is out of reach too."
    return (
        f"With --tolerance {tolerance}, {size(found)} would confirm every district to within "
        f"{seats_text(tolerance)}, in {percent(found.figures['power'])} of runs."
    )


def floor(share: float) -> str:
    """State the least sample that any test needs."""
    return (
        f"No valid test can confirm this on a simple random sample of less than {percent(share)} "
        "that agrees with the census."
    )
