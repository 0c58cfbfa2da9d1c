"""Inclusion probabilities: where they come from, and whether the sample bears them out."""

import numpy as np
import polars as pl

from census_rla.base.errors import InputError, plural
from census_rla.census.designs.guards import judge
from census_rla.census.designs.observed import Sampled
from census_rla.census.designs.selections import Selection
from census_rla.census.model import Census
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.sampling.guard import WARN_BELOW, poisson_count

# Rounding alone may put a probability or a weight off by this share, and a stratum's sum by these.
_ROUNDED, _ROUNDED_SUM, _EXACT_SUM = 0.01, 0.005, 0.001
# Adjusting for non-response may spread equal weights by this ratio.
_ADJUSTED_WEIGHTS = 1.25
_DROPPED = "Every unit that was drawn must be listed, non-respondents included."


def inclusion_probabilities(
    census: Census, ledger: pl.DataFrame, selection: Selection
) -> tuple[pl.Series, Floats]:
    """Return the probability of each of the ledger's units, and of all the census' units."""
    rates = census.rates(np.bincount(ledger["stratum"].to_numpy(), minlength=len(census.strata)))
    own = pl.Series(rates).gather(ledger["stratum"])
    # Without a sample, no unit was counted, whatever its probability.
    if selection.equal or ledger.is_empty():
        return own, rates[census.units.stratum]
    given = ledger.select(pl.when(pl.col("probability") > 0).then("probability").otherwise(own))
    return given.to_series(), np.nan_to_num(census.units.probability)


def require_equal_chances(census: Census) -> None:
    """Refuse a frame under which households have unequal chances."""
    given = census.cells.probability[census.cells.in_frame]
    if not np.isnan(given).all() and np.nanmax(given) > 1.0001 * np.nanmin(given):
        raise InputError(
            "The frame's probabilities differ, so this is not a simple random sample. Declare "
            "--design stratified."
        )


def _expected(sample: Sampled) -> Floats:
    """Return the sum of the tables' probabilities by stratum, which is 0 without any."""
    units, sums = sample.census.units, sample.census.units.probability
    if sample.population.areas is None:
        sums = sample.population.cells["expected"].to_numpy()
    return totals(units.stratum, np.nan_to_num(sums) * units.in_frame, len(sample.census.strata))


def _drawn_by_size(sample: Sampled) -> Floats:
    """Return how many units a PPS sample's weights show to have been drawn in each stratum.

    Probabilities worked out from a sample that has lost units are too small, all by one factor.
    """
    units, strata = sample.census.units, len(sample.census.strata)
    rows = sample.ledger.rows.filter(
        pl.col("weight") > 0, pl.col("probability").is_between(0, 1, "none")
    )
    stratum = rows["stratum"].to_numpy()
    products = (rows["weight"].clip(1) * rows["probability"]).to_numpy()
    factor = np.bincount(stratum, minlength=strata) / totals(stratum, products, strata).clip(1e-300)
    chances = np.minimum(factor[units.stratum] * np.nan_to_num(units.probability), 1)
    return totals(units.stratum, chances * units.count * units.in_frame, strata)


def lost_units(sample: Sampled, stratified: bool) -> int:
    """Return how many more units were drawn than the ledger has, by weights or probabilities."""
    rows, listed, by_chance = sample.ledger.rows, sample.census.frame_units, _expected(sample)
    selection = sample.selection
    stratum, weight = rows["stratum"].to_numpy(), rows["weight"].fill_null(0).to_numpy()
    if not (stratified and selection.fixed_size):
        stratum, listed, by_chance = (
            0 * stratum,
            listed.sum(keepdims=True),
            by_chance.sum(keepdims=True),
        )
    seen, strata = np.bincount(stratum, minlength=len(listed)), len(listed)
    if not selection.fixed_size and poisson_count(float(by_chance[0]), len(rows)) >= WARN_BELOW:
        by_chance = seen.astype(float)
    mean = totals(stratum, weight, strata) / np.maximum(totals(stratum, weight > 0, strata), 1)
    by_weight = listed / np.where((mean > 0) & selection.equal, np.maximum(mean, 1), np.inf)
    if stratified and selection.fixed_size and not selection.equal:
        by_weight = _drawn_by_size(sample)
    slack = 0.99 if selection.ordered else 0.5  # a systematic sample's size may be rounded down
    for source, drawn in (("probabilities", by_chance), ("weights", by_weight)):
        short = drawn - seen
        if len(rows) and (lost := round(float(short[short > slack + _ROUNDED_SUM * drawn].sum()))):
            sample.warnings.append(
                f"The {source} show that about {plural(lost, f'more {sample.ledger.unit}')} must "
                f"have been drawn than the {len(rows):,} in the PES. Leaving any out voids the "
                "guarantee: list vacant ones with 0 residents, and non-respondents with none."
            )
            return lost
    return 0


def check_probabilities(sample: Sampled, table: str) -> None:
    """Hold the sampled units against the probabilities that ``table`` gives."""
    census, units, rows = sample.census, sample.census.units, sample.ledger.rows
    selection = sample.selection
    if np.isnan(units.probability[units.in_frame]).any():
        sized = (
            ", or a measure column of sizes" if table == "--areas" and selection.fixed_size else ""
        )
        if not selection.equal:
            raise InputError(
                f"--selection {census.settings.selection} needs every unit's exact inclusion "
                f"probability. Give {table} with a probability column{sized}."
            )
        return
    expected = _expected(sample)
    drawn = np.bincount(rows["stratum"].to_numpy(), minlength=len(expected))
    if selection.equal:
        _check_equal(sample, expected, drawn, table)
        return
    certain = int(units.count[units.in_frame & (units.probability == 1)].sum())
    if (rows["probability"] == 0).any() or (rows["probability"] == 1).sum() != certain:
        raise InputError(
            f"The sample has a unit with probability 0 in {table}, or lacks one with probability "
            f"1. Correct the probabilities. {_DROPPED}"
        )
    if not selection.fixed_size:
        p = poisson_count(float(expected.sum()) - certain, len(rows) - certain)
        each = min(poisson_count(float(e), int(n)) for e, n in zip(expected, drawn)) * len(drawn)
        finding = f"The number sampled does not fit the probabilities in {table}"
        judge(2 * min(p, each), finding, _DROPPED, sample.warnings)
        return
    # An interval that does not divide the list gives a systematic sample one of two sizes.
    slack = _ROUNDED + _EXACT_SUM * expected
    uneven = selection.ordered & (np.abs(expected - np.round(expected)) > slack)
    if (off := np.abs(drawn - expected) > np.where(uneven, 1, slack)).any():
        raise InputError(
            f"Under --selection {census.settings.selection} the probabilities in {table} add up to "
            f"the number sampled in each stratum. In {plural(int(off.sum()), 'stratum', 'strata')} "
            f"they do not: they come to {expected[off].sum():,.2f}, and {drawn[off].sum():,} were "
            f"sampled. Correct them, or the strata. {_DROPPED}"
        )


def require_equal_weights(sample: Sampled) -> None:
    """Refuse to take chances as equal where the PES's own weights differ within a stratum."""
    weight = pl.col("weight")
    spans = sample.ledger.rows.group_by("stratum").agg(span=weight.max() / weight.min())["span"]
    if (spans > _ADJUSTED_WEIGHTS).any():
        raise InputError(
            "The PES weights differ within strata, so the units had unequal chances, and no table "
            "gives them. Give --areas with a measure or a probability column, or --frame with a "
            "probability column."
        )


def _check_equal(sample: Sampled, expected: Floats, drawn: Ints, table: str) -> None:
    units = sample.census.units
    even = (expected / np.maximum(sample.census.frame_units, 1))[units.stratum]
    if (np.abs(units.probability - even) > _ROUNDED * even)[units.in_frame].any():
        raise InputError(
            f"The probabilities in {table} differ within a stratum, which --selection srs "
            "rules out. Declare the selection that was used, or the finer strata."
        )
    if off := int((np.abs(drawn - expected) > 0.5 + _ROUNDED * expected).sum()):
        sample.warnings.append(
            f"In {plural(off, 'stratum', 'strata')} the probabilities in {table} contradict "
            f"the number sampled. The test uses sampled / listed. {_DROPPED}"
        )


def warn_of_unsampled(census: Census, probability: Floats, warnings: list[str]) -> None:
    """Say where the frame has units that no sample could have held."""
    never = census.units.in_frame & (probability == 0)
    if never.any() and probability.any():
        warnings.append(
            f"{plural(int(census.units.count[never].sum()), 'frame unit')} in "
            f"{plural(len(set(census.units.stratum[never])), 'stratum', 'strata')} had no chance "
            "of being sampled. The test assumes the worst of them, and the estimate leaves them "
            "out."
        )


def check_weights(
    weight: pl.Series, probability: pl.Series, unit: str, warnings: list[str]
) -> None:
    """Say where the PES weights are not the reciprocals of the sampling rates."""
    off = ((weight * probability - 1).abs() > _ROUNDED) & ((weight - 1 / probability).abs() > 0.5)
    if count := int(off.sum()):
        warnings.append(
            f"The weight of {plural(count, f'PES {unit}')} contradicts the "
            "sampling rate that the frame and the sample give. The rates are used, never the "
            "weights. Check the strata, and that non-respondents are listed."
        )
