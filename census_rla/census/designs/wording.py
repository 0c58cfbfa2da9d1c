"""The designs in words: what they assume, what stops a risk, and what a verdict is about."""

import polars as pl

from census_rla.base.errors import listing, plural
from census_rla.base.settings import Settings
from census_rla.census.designs.observed import Observed, Obstacle, Sampled
from census_rla.census.designs.selections import Selection
from census_rla.census.model import Census

UNCOVERED = (
    "The test's proof does not cover {}, as it does simple random, Poisson, conditional Poisson, "
    "pivotal and Sampford selection."
)
NONRESPONSE = {
    "zero": "Households that do not respond count as empty, in the sample and in the full PES.",
    "census": "Households that do not respond keep their census count.",
    "worst": "Households that do not respond may have any count; each assertion takes the worst.",
    "mean": "Households that do not respond count as the mean of their area's respondents.",
}
EFFECT = {
    None: "which adds nothing to the dual-system estimate",
    "zero": "counted as empty",
    "census": "taken as agreeing with the census",
    "worst": "taken as the worst for each assertion",
    "mean": "counted at their area's mean",
}


def obstacles(found: list[Obstacle]) -> str | None:
    """Give every reason why the risk cannot be calculated, and the flags that would help."""
    reasons = " ".join(obstacle.reason for obstacle in found)
    remedies = [obstacle.remedy for obstacle in found if obstacle.remedy]
    if not found or len(remedies) < len(found):
        return f"{reasons} No setting makes a risk calculable." if found else None
    return (
        f"{reasons} To calculate a risk, add {'; and '.join(remedies)}, which must be settled "
        "before anyone sees the PES."
    )


def about_households(settings: Settings) -> str:
    """Say what a sample of households audits."""
    return (
        "The guarantee is about a recount of every household in the frame, with any that do not "
        f"respond {EFFECT[settings.nonresponse]}."
    )


def random_order(selection: Selection) -> str:
    """State --assume-random-order."""
    chances = ", and that chances were equal within strata" if selection.equal else ""
    return (
        "This assumes that the list was in random order: that errors do not repeat with the "
        f"systematic sample's interval{chances}."
    )


def household_gaps(sample: Sampled) -> list[str]:
    """Count the households taken as vacant, and say what their frame cannot show."""
    households, lines = sample.households, []
    if vacant := len(households.filter(~pl.col("in_pes"), pl.col("pes").is_not_null())):
        lines.append(
            f"The PES has no row from {plural(vacant, 'responding household')}, counted as vacant."
        )
    if sample.census.cells.in_census.all():
        lines.append(
            "The frame has only the census' own households, so the audit cannot see a dwelling "
            "that the census missed."
        )
    return lines


def untraceable(sample: Sampled) -> list[str]:
    """Say where a lost row would leave no trace."""
    ledger, lines = sample.ledger, []
    if not ledger.listed and len(ledger.rows):
        lines.append(
            f"The PES's {plural(len(ledger.rows), ledger.unit)} are taken to be all that were "
            "drawn."
        )
    if sample.survey.persons:
        lines.append("Each PES row is taken to be one person, with none lost or repeated.")
    return lines


def fixed_seats(census: Census) -> list[str]:
    """Name the seats that the rule does not decide."""
    fixed = [f"{n} for {census.names[s]}" for s, n in census.districts.fixed_seats.items()]
    return [f"Fixed seats are not audited: {listing(fixed)}."] if fixed else []


def caveats(observed: Observed) -> list[str]:
    """Say what narrows the guarantee in this survey, whatever its design."""
    sample, lines = observed.sample, []
    census, ledger = sample.census, sample.ledger
    if sample.selection.ordered:
        lines.append(random_order(sample.selection))
    if ledger.later:
        lines.append(f"This leaves out {plural(ledger.later, ledger.unit)} of later rounds.")
    if observed.lost:
        lines.append(
            f"About {plural(observed.lost, f'drawn {ledger.unit}')} may be missing from the PES, "
            "by the weights or probabilities. If so, there is no guarantee."
        )
    if census.settings.over_gmax == "cap":
        lines.append(
            f"Cutting households to {census.settings.gmax} residents took "
            f"{plural(int(sample.households['cut'].sum()), 'person', 'people')} off the PES, and "
            f"leaves {int(census.excess.sum()):,} in the census unchecked. Uncut counts could give "
            "other seats."
        )
    return lines


def household_sizes(census: Census) -> str:
    """State gmax."""
    gmax = census.settings.gmax
    if census.settings.over_gmax != "cap":
        return f"No household has more than {gmax} residents, in either count."
    return (
        f"Both counts are cut to {gmax} residents a household. The census' excess of "
        f"{plural(int(census.excess.sum()), 'person', 'people')} is taken as correct, so the "
        "guarantee is about a full PES cut in the same way, plus that excess."
    )


def assumptions(census: Census, drawn: str, own: list[str]) -> list[str]:
    """List what the guarantee rests on. ``drawn`` and ``own`` are the design's part."""
    lines = [
        "The PES is the yardstick, although it has errors of its own.",
        f"{drawn}, after census and frame were final.",
        *own,
        "Every setting was fixed before anyone saw the PES.",
        f"The house has {plural(census.settings.seats, 'seat')}, whatever the populations are.",
    ]
    if any(census.districts.constant):
        lines.append("Each district's constant is taken as correct.")
    if census.outside.any():
        lines.append("A full PES would count nobody outside its frame.")
    return lines


def later_rounds(units: str) -> str:
    """Warn of rounds that the one-shot test cannot use."""
    return (
        f"Later rounds are not used, leaving out {units}. Nothing shows how they were drawn. "
        "Under this design, draw each with `sample --next-round`."
    )
