"""What the sampled areas show about their own fieldwork, and about how they were drawn."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.designs.areas.yardsticks import RECORDS_LACKING, RECORDS_TO_CHECK
from census_rla.census.designs.observed import Sampled
from census_rla.census.designs.probabilities import ROUNDED, check_probabilities, check_weights
from census_rla.core.arrays import totals
from census_rla.core.sampling.guard import WARN_BELOW
from census_rla.tables.frames import E_COUNTS, P_COUNTS

# Weights this many times the areas' own show that only part of each was visited.
_SUBSAMPLE_WEIGHT = 1.25
# Matches in neighbouring areas do not explain this many times a district's census records.
_TOO_MANY_MATCHES = 1.1


def share_visited(sample: Sampled) -> float:
    """Return the PES's households, or else its people, as a share of the census' there."""
    areas = sample.drawn
    by_people = sample.survey.totals is not None or not sample.census.has_households
    found = areas["pes" if by_people else "found"]
    listed = areas["census" if by_people else "households"] * areas["share"]
    return float(found.sum()) / max(float(listed.sum()), 1)


def weighted_as_subsample(areas: pl.DataFrame) -> bool:
    """Whether the weights are too large for whole areas."""
    ratios = (areas["weight"] * areas["probability"]).drop_nulls().to_numpy()
    return bool(len(ratios) and np.median(ratios) > _SUBSAMPLE_WEIGHT)


def against_the_census(sample: Sampled) -> Iterator[Finding]:
    """Name the districts where the PES counted far fewer than the census has, or matched more."""
    counted = pl.col("census") * pl.col("share")
    areas = sample.drawn.filter("in_pes").with_columns(census=counted)
    sums = areas.group_by("district").agg(pl.sum("pes", "matched", "census")).sort("district")
    names = pl.Series(sample.census.names, dtype=pl.String)
    short = sums.filter(2 * pl.col("pes") < pl.col("census"))
    if len(short):
        share = float(short["pes"].sum()) / float(short["census"].sum())
        yield Finding("pes-under-half", districts=names[short["district"]].to_list(), share=share)
    excess = sums.filter(pl.col("matched") > _TOO_MANY_MATCHES * pl.col("census"))
    if len(excess):
        yield Finding("matched-above-census", districts=names[excess["district"]].to_list())


def of_the_statuses(sample: Sampled, matching: bool) -> Iterator[Finding]:
    """Give the unresolved share, and the areas whose E sample is not their census records."""
    if sample.survey.statuses is None or not matching:
        return
    areas = sample.drawn
    sums = areas.select(pl.sum(*P_COUNTS, *E_COUNTS)).row(0, named=True)
    if sums["unresolved_matches"] or sums["unresolved_records"]:
        yield Finding("cases-unresolved", **sums)
    off = areas.filter(RECORDS_LACKING != 0)
    if len(off):
        figures = off.select(
            records=pl.sum("e_sample"), expected=RECORDS_TO_CHECK.sum().round().cast(pl.Int64)
        )
        yield Finding("e-sample-unlike-census", count=len(off), **figures.row(0, named=True))


def against_the_list(sample: Sampled, areas: pl.DataFrame) -> Iterator[Finding]:
    """Count the areas whose probability or weight in the sample list is not the frame's."""
    if sample.survey.stated is None or areas["round"].n_unique() > 1:
        return
    rows = sample.survey.stated.join(areas.select(area="unit", implied="probability"), on="area")
    ratios = pl.col("probability") / pl.col("implied"), pl.col("weight") * pl.col("implied")
    count = len(rows.filter(pl.any_horizontal((ratio - 1).abs() > ROUNDED for ratio in ratios)))
    if count:
        yield Finding("sample-list-unlike-frame", count=count, of=len(rows))


def check_chances(sample: Sampled, areas: pl.DataFrame) -> None:
    """Hold the sampled areas against their probabilities, and against being drawn by size."""
    check_probabilities(sample, "--areas")
    if sample.survey.totals is None:
        rates = areas.select(area="unit", rate=pl.col("probability") * pl.col("share"))
        rated = sample.households.join(rates, on="area")
        check_weights(rated["weight"], rated["rate"], "household", sample.findings)
    else:
        check_weights(areas["weight"], areas["probability"], "area", sample.findings)
    if not sample.selection.equal:
        return
    units = sample.census.units
    listed = np.maximum(sample.census.frame_units, 1)
    means = totals(units.stratum, units.residents * units.in_frame, len(listed)) / listed
    is_large = (units.residents > means[units.stratum]) & units.in_frame
    large = totals(units.stratum, is_large, len(listed)) / listed
    stratum = areas["stratum"].to_numpy()
    surplus = float(((areas["census"].to_numpy() > means[stratum]) - large[stratum]).sum())
    # Hoeffding's bound, which holds for sampling without replacement at any size.
    by_size = surplus > 0 and math.exp(-2 * surplus**2 / len(areas)) < WARN_BELOW
    measured = sample.population.area_rows["measure"].n_unique() > 1
    if measured or by_size:
        sample.findings.append(Finding("areas-seem-drawn-by-size", column=measured))
