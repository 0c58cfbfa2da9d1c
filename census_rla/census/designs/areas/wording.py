"""An area survey in words."""

import math
from dataclasses import replace

from census_rla.base.errors import plural
from census_rla.base.settings import Settings
from census_rla.base.wording import percent
from census_rla.census.designs.ledger import ABSENT, NO_RESPONSE
from census_rla.census.designs.observed import Observed, Obstacle, Sampled
from census_rla.census.designs.wording import EFFECT

SUBSAMPLED = Obstacle(
    "With subsampling within areas, the test needs the share of each area that was visited.",
    "--areas with a subsample column that holds it",
)
WEIGHTED_AS_SUBSAMPLE = replace(
    SUBSAMPLED, reason=f"The weights show a subsample of each area. {SUBSAMPLED.reason}"
)
UNBOUNDED = Obstacle(
    "Without a bound on how wrong an area can be, a few unsampled areas could hide a whole seat.",
    "--cap-areas (or --max-area-error, with a bound that no area breaks)",
    {"cap_areas": True},
)
INDEPENDENCE = (
    "Within an area, being missed by the census and being missed by the PES are independent, and "
    "the matches are right."
)
OWN_TOTALS = "Each area's PES total follows from that area's own data, and from no other area's."


def about(observed: Observed, policy: str | None) -> str:
    """Say what an area survey audits."""
    sample = observed.sample
    areas = "every area" if sample.census.units.in_frame.all() else "the areas of the frame"
    figure = f"a dual-system estimate of {areas}"
    if policy and sample.survey.totals is None:
        figure = f"a recount of {areas}, with households that do not respond {EFFECT[policy]}"
    elif policy:
        figure = f"the PES's figure for {areas}"
    if (sample.drawn["share"] < 1).any():
        figure += ", each subsampled as the sampled ones were"
    if observed.capped is None:
        return f"The guarantee is about {figure}."
    count, people = observed.capped
    lost = plural(math.ceil(people), "person", "people")
    cut = f"that cut {lost} from {plural(count, 'sampled area')}"
    return (
        f"The guarantee is about {figure}, in which no area counts for more than double its census "
        f"count; {cut if count else 'no sampled area had to be cut'}."
    )


def gaps(sample: Sampled, policy: str | None) -> list[str]:
    """Count the areas without a count."""
    ledger = sample.ledger
    absent, silent = ledger.count(ABSENT), ledger.count(NO_RESPONSE)
    if sample.survey.totals is not None:  # the blank ones have a finding of their own
        silent = 0
    if not (absent or silent):
        return []
    return [
        f"{absent + silent:,} of the {plural(len(ledger.rows), 'sampled area')} gave no count "
        f"at all; {absent:,} of those had no row in the PES, {absent_as(policy)}."
    ]


def all_listed(sample: Sampled) -> list[str]:
    """Say that a household lost from a sampled area would leave no trace."""
    if not len(sample.households):
        return []
    visited = round(float((sample.drawn["households"] * sample.drawn["share"]).sum()))
    census = f", and the census {visited:,}" if sample.census.has_households else ""
    return [
        "The PES is taken to list every household that it visited: it has "
        f"{len(sample.households):,}{census}."
    ]


def absent_as(policy: str | None) -> str:
    """Say what a drawn area without rows counts as."""
    return EFFECT["zero" if policy in ("zero", "census") else "worst"]


def area_bound(settings: Settings) -> str:
    """State --max-area-error."""
    return (
        "This assumes that no area's true count is further from its census count than "
        f"{percent(settings.max_area_error or 0)} of it, or {settings.gmax} people if that is more "
        f"(--max-area-error {settings.max_area_error:g})."
    )


def area_cap(settings: Settings) -> str:
    """State --cap-areas."""
    return (
        f"An area left to chance counts for at most double its census count, or {settings.gmax} "
        "more if that is larger. People cut from sampled areas still count against the seats."
    )


def voided(broken: int, settings: Settings) -> str:
    """Say that the sample has shown --max-area-error to be false."""
    return (
        f"In {plural(broken, 'sampled area')} the PES is further from the census than "
        f"the bound of {percent(settings.max_area_error or 0)} allows. The assumption is false, so "
        "nothing is confirmed. Raising it now that the PES has been seen would void the "
        "guarantee. No area can void --cap-areas, which a next survey could declare."
    )


def few_households(share: float) -> str:
    """Warn of what may be an undeclared subsample."""
    return (
        f"The PES found {share:.0%} as much as the census in what it visited. If that was only "
        "part of each area, give --areas a subsample column, or add --subsampled."
    )


def larger_areas(column: bool) -> str:
    """Warn that a sample declared as one of equal chances seems drawn by size."""
    sign = (
        "The areas table has a measure column"
        if column
        else "The sampled areas are larger than chance allows"
    )
    return (
        f"{sign}, but the test takes chances as equal within strata. If areas were drawn by size, "
        "it is void. Then declare that --selection, and give --areas a measure or a probability "
        "column."
    )
