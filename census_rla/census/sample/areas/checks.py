"""What the sampled areas show about their own fieldwork, and about how they were drawn."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from census_rla.base.codes import MEANINGS
from census_rla.base.findings import Finding, refusal
from census_rla.census.sample.areas.yardsticks import RECORDS_LACKING, RECORDS_TO_CHECK
from census_rla.census.sample.intervals import State
from census_rla.census.sample.ledger import Ledger, Observed
from census_rla.census.sample.probabilities import ROUNDED, check_probabilities, check_weights
from census_rla.core.arrays import totals
from census_rla.core.sampling.guard import WARN_BELOW
from census_rla.tables.by_area.drawn import with_outcome
from census_rla.tables.frames import E_COUNTS, P_COUNTS

# Weights this many times the areas' own show that only part of each was visited.
_SUBSAMPLE_WEIGHT = 1.25
# Matches in neighbouring areas do not explain this many times a district's census records.
_TOO_MANY_MATCHES = 1.1
# A cap that cuts more than this share of the sampled areas is worth a warning.
_MANY_CUT = 0.1
_MANY_UNREACHED = 0.1


def share_visited(ledger: Ledger) -> float:
    """Return the PES's households, or else its people, as a share of the census' there."""
    areas = ledger.rows.filter(pl.col("state") != State.UNREACHED)
    by_people = ledger.survey.totals is not None or not ledger.census.has_households
    found = areas["pes" if by_people else "found"]
    listed = areas["census" if by_people else "households"] * areas["share"]
    return float(found.sum()) / max(float(listed.sum()), 1)


def weighted_as_subsample(areas: pl.DataFrame) -> bool:
    """Whether the weights are too large for whole areas."""
    ratios = (areas["weight"] * areas["probability"]).drop_nulls().to_numpy()
    return bool(len(ratios) and np.median(ratios) > _SUBSAMPLE_WEIGHT)


def against_the_census(ledger: Ledger) -> Iterator[Finding]:
    """Name the districts where the PES counted far fewer than the census has, or matched more."""
    counted = pl.col("census") * pl.col("share")
    areas = ledger.rows.filter("in_pes").with_columns(census=counted)
    sums = areas.group_by("district").agg(pl.sum("pes", "matched", "census")).sort("district")
    names = pl.Series(ledger.census.names, dtype=pl.String)
    short = sums.filter(2 * pl.col("pes") < pl.col("census"))
    if len(short):
        share = float(short["pes"].sum()) / float(short["census"].sum())
        yield Finding("pes-under-half", districts=names[short["district"]].to_list(), share=share)
    excess = sums.filter(pl.col("matched") > _TOO_MANY_MATCHES * pl.col("census"))
    if len(excess):
        yield Finding("matched-above-census", districts=names[excess["district"]].to_list())


def of_the_statuses(ledger: Ledger, matching: bool) -> Iterator[Finding]:
    """Give the unresolved share, and the areas whose E sample is not their census records."""
    if ledger.survey.statuses is None or not matching:
        return
    areas = ledger.rows
    sums = areas.select(pl.sum(*P_COUNTS, *E_COUNTS)).row(0, named=True)
    if sums["unresolved_matches"] or sums["unresolved_records"]:
        yield Finding(
            "cases-unresolved", **sums, imputed=ledger.census.settings.unresolved != "area"
        )
    off = areas.filter(RECORDS_LACKING != 0)
    if len(off):
        figures = off.select(
            records=pl.sum("e_sample"), expected=RECORDS_TO_CHECK.sum().round().cast(pl.Int64)
        )
        yield Finding("e-sample-unlike-census", count=len(off), **figures.row(0, named=True))


def of_the_outcomes(ledger: Ledger) -> Iterator[Finding]:
    """Count the unreached areas and their replacements, and name the districts with many."""
    settings = ledger.census.settings
    unreached = pl.col("state") == State.UNREACHED
    count = len(ledger.rows.filter(unreached))
    if count or settings.unreached == "census":
        many = ledger.rows.filter(unreached.mean().over("district") > _MANY_UNREACHED)
        yield Finding(
            "areas-unreached",
            count=count,
            of=len(ledger.rows),
            policy=settings.unreached,
            median=settings.cap_centre == "median",
            districts=[ledger.census.names[s] for s in many["district"].unique().sort()],
        )
    replacements = with_outcome(ledger.survey.stated, "replacement")
    skipped = int((~replacements.is_in(ledger.rows["unit"].implode())).sum())
    if skipped:
        yield Finding("replacements-left-out", count=skipped, surplus=_replace_nothing(ledger))


def _replace_nothing(ledger: Ledger) -> bool:
    """Whether there are more replacements than areas that are unreached or empty."""
    count = {one: len(with_outcome(ledger.survey.stated, one)) for one in MEANINGS["outcome"]}
    return count["replacement"] > count["unreached"] + count["empty"]


def first_round(ledger: Ledger) -> Ledger:
    """Return the ledger of round 1 alone, with that round's own probabilities."""
    census, rows = ledger.census, ledger.rows.filter(round=1)
    chances = census.first_round
    if chances is None:
        sizes = np.bincount(rows["stratum"].to_numpy(), minlength=len(census.strata))
        chances = census.probabilities(sizes)
    census = census if ledger.selection.equal else census.with_probabilities(chances)
    rows = rows.with_columns(probability=chances[rows["row"].to_numpy()])
    return replace(ledger, census=census, rows=rows)


def against_the_list(ledger: Ledger) -> Iterator[Finding]:
    """Count round 1's areas whose probability or weight in the sample list is not the frame's."""
    survey = ledger.survey
    if survey.stated is None:
        return
    first = first_round(ledger).rows.select(area="unit", implied="probability")
    rows = survey.stated.join(first, on="area")
    ratios = pl.col("probability") / pl.col("implied"), pl.col("weight") * pl.col("implied")
    count = len(rows.filter(pl.any_horizontal((ratio - 1).abs() > ROUNDED for ratio in ratios)))
    if count and survey.adopted:
        raise refusal("list-not-as-committed")
    if count and survey.committed is None and _replace_nothing(ledger):
        raise refusal("replacements-were-drawn")
    if count:
        yield Finding("sample-list-unlike-frame", count=count, of=len(rows))


def of_cuts_and_noise(observed: Observed, areas: pl.DataFrame) -> Iterator[Finding]:
    """Point out a cap that cuts many areas, and subsampled areas that count as known."""
    if observed.capped and not observed.level_vague and observed.capped[0] > _MANY_CUT * len(areas):
        yield Finding("many-areas-cut", count=observed.capped[0], of=len(areas))
    known = (pl.col("probability") >= 1) | (pl.col("round") < pl.max("round")) | observed.complete
    noisy = len(areas.filter(known, pl.col("share") < 1, pl.col("seen").is_not_null()))
    if noisy:
        yield Finding("subsample-noise-counts", count=noisy)


def check_chances(ledger: Ledger, areas: pl.DataFrame) -> None:
    """Hold the sampled areas against their probabilities, and against being drawn by size."""
    check_probabilities(ledger, "--areas")
    # Offices adjust weights for non-interviews, so they say nothing where the sample is listed.
    if ledger.survey.totals is None and not ledger.survey.listed:
        rates = areas.select(area="unit", rate=pl.col("probability") * pl.col("share"))
        rated = ledger.households.join(rates, on="area")
        check_weights(rated["weight"], rated["rate"], "household", ledger.findings)
    elif not ledger.survey.listed:
        check_weights(areas["weight"], areas["probability"], "area", ledger.findings)
    if not ledger.selection.equal:
        return
    units = ledger.census.units
    listed = np.maximum(ledger.census.frame_units, 1)
    means = totals(units.stratum, units.residents * units.in_frame, len(listed)) / listed
    is_large = (units.residents > means[units.stratum]) & units.in_frame
    large = totals(units.stratum, is_large, len(listed)) / listed
    stratum = areas["stratum"].to_numpy()
    surplus = float(((areas["census"].to_numpy() > means[stratum]) - large[stratum]).sum())
    # Hoeffding's bound, which holds for sampling without replacement at any size.
    by_size = surplus > 0 and math.exp(-2 * surplus**2 / len(areas)) < WARN_BELOW
    measured = ledger.population.area_rows["measure"].n_unique() > 1
    if measured or by_size:
        ledger.findings.append(Finding("areas-seem-drawn-by-size", column=measured))
