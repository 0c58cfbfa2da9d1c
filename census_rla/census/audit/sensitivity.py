"""The same sample under other area caps. Only the cap that was fixed beforehand has a guarantee."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from census_rla.base.progress import announce
from census_rla.base.settings import CENTRES
from census_rla.census.audit.claims import refute
from census_rla.census.audit.decision import decide
from census_rla.census.audit.loading import Loaded
from census_rla.census.sample.designs import design_for
from census_rla.census.sample.designs.design import Design
from census_rla.core.arrays import risk_from

SENSITIVITY = pl.Schema(
    {
        "cap": pl.Float64(),
        "outcome": pl.String(),
        "exact": pl.Int64(),
        "within_one": pl.Int64(),
        "cut": pl.Int64(),
        "chosen": pl.Boolean(),
        "centre": pl.String(),
    }
)
NO_CAPS = pl.DataFrame(schema=SENSITIVITY)


def sensitivity(chosen: Design, loaded: Loaded, seed: str | None) -> pl.DataFrame:
    """Return by centre and cap: the outcome, the districts confirmed, and the areas cut."""
    rows = []
    own = chosen.settings
    centres = sorted(CENTRES, key=lambda centre: centre != own.cap_centre)
    for centre, (cap, settings) in itertools.product(centres, chosen.under_each_cap().items()):
        announce(f"Auditing under a cap of {cap:g} around the {centre}")
        design = design_for(replace(settings, cap_centre=centre))
        census = design.census(loaded.population)
        observed = design.observe(census, loaded.population, loaded.survey, seed, [])
        if observed.evidence is None or observed.capped is None:
            continue
        claims = census.deciding.claims(settings.tolerance)
        risks = risk_from(observed.evidence.of_seats(claims))
        found = decide(observed.evidence, claims, risks, refute(observed))
        seats = census.allocation.seats
        moves = np.maximum(seats - found.low, found.high - seats)[census.allocation.members]
        counts = (moves == 0).sum(), (moves <= 1).sum(), observed.capped[0]
        rows.append(
            (cap, found.outcome, *counts, (cap, centre) == (own.cap, own.cap_centre), centre)
        )
    return pl.DataFrame(rows, SENSITIVITY, orient="row")
