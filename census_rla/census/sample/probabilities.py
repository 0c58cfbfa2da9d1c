"""Inclusion probabilities: where they come from, and whether the sample bears them out."""

import numpy as np
import polars as pl

from census_rla.base.findings import Finding, refusal
from census_rla.census.model import Census
from census_rla.census.sample.guards import judge
from census_rla.census.sample.ledger import Ledger
from census_rla.core.arrays import Floats, Ints, totals
from census_rla.core.sampling.guard import WARN_BELOW, poisson_count

# Rounding alone may put a probability or a weight off by this share.
ROUNDED = 0.01
# It may put a stratum's sum off by these: of rounded figures, and of those that must be exact.
_ROUNDED_SUM = 0.005
_EXACT_SUM = 0.001
# Adjusting for non-response may spread equal weights by this ratio.
_ADJUSTED_WEIGHTS = 1.25
# A systematic sample is doubtful if more than this share of it had a chance from ½ to 1.
_MANY_LIKELY = 0.1


def inclusion_probabilities(ledger: Ledger) -> tuple[pl.Series, Floats]:
    """Return the probability of each of the ledger's units, and of all the census' units."""
    census = ledger.census
    rows = ledger.rows
    rates = census.rates(np.bincount(rows["stratum"].to_numpy(), minlength=len(census.strata)))
    own = pl.Series(rates).gather(rows["stratum"])
    # Without a sample, no unit was counted, whatever its probability.
    if ledger.selection.equal or rows.is_empty():
        return own, rates[census.units.stratum]
    given = rows.select(pl.when(pl.col("probability") > 0).then("probability").otherwise(own))
    return given.to_series(), np.nan_to_num(census.units.probability)


def require_equal_chances(census: Census) -> None:
    """Refuse a frame under which households have unequal chances."""
    given = census.cells.probability[census.cells.in_frame]
    if not np.isnan(given).all() and np.nanmax(given) > 1.0001 * np.nanmin(given):
        raise refusal("chances-unequal")


def _expected(ledger: Ledger) -> Floats:
    """Return the sum of the tables' probabilities by stratum, which is 0 without any."""
    units = ledger.census.units
    sums = ledger.census.units.probability
    if ledger.population.areas is None:
        sums = ledger.population.cells["expected"].to_numpy()
    return totals(units.stratum, np.nan_to_num(sums) * units.in_frame, len(ledger.census.strata))


def _drawn_by_size(ledger: Ledger) -> Floats:
    """Return how many units a PPS sample's weights show to have been drawn in each stratum.

    Probabilities worked out from a sample that has lost units are too small, all by one factor.
    """
    units = ledger.census.units
    strata = len(ledger.census.strata)
    rows = ledger.rows.filter(pl.col("weight") > 0, pl.col("probability").is_between(0, 1, "none"))
    stratum = rows["stratum"].to_numpy()
    products = (rows["weight"].clip(1) * rows["probability"]).to_numpy()
    factor = np.bincount(stratum, minlength=strata) / totals(stratum, products, strata).clip(1e-300)
    chances = np.minimum(factor[units.stratum] * np.nan_to_num(units.probability), 1)
    return totals(units.stratum, chances * units.count * units.in_frame, strata)


def lost_units(ledger: Ledger, *, by_stratum: bool) -> int:
    """Return how many more units were drawn than the ledger has, by weights or probabilities."""
    rows = ledger.rows
    selection = ledger.selection
    listed = ledger.census.frame_units
    by_chance = _expected(ledger)
    stratum = rows["stratum"].to_numpy()
    weight = rows["weight"].fill_null(0).to_numpy()
    by_stratum = by_stratum and selection.fixed_size
    if not by_stratum:
        stratum = 0 * stratum
        listed = listed.sum(keepdims=True)
        by_chance = by_chance.sum(keepdims=True)
    strata = len(listed)
    seen = np.bincount(stratum, minlength=strata)
    if not selection.fixed_size and poisson_count(float(by_chance[0]), len(rows)) >= WARN_BELOW:
        by_chance = seen.astype(float)
    mean = totals(stratum, weight, strata) / np.maximum(totals(stratum, weight > 0, strata), 1)
    by_weight = listed / np.where((mean > 0) & selection.equal, np.maximum(mean, 1), np.inf)
    if by_stratum and not selection.equal:
        by_weight = _drawn_by_size(ledger)
    slack = 0.99 if selection.ordered else 0.5  # a systematic sample's size may be rounded down
    for source, drawn in (("probabilities", by_chance), ("weights", by_weight)):
        short = drawn - seen
        lost = round(float(short[short > slack + _ROUNDED_SUM * drawn].sum()))
        if len(rows) and lost:
            said = {"source": source, "unit": ledger.unit, "seen": len(rows)}
            ledger.findings.append(Finding("more-units-drawn", count=lost, **said))
            return lost
    return 0


def check_probabilities(ledger: Ledger, table: str) -> None:
    """Hold the sampled units against the probabilities that ``table`` gives."""
    units = ledger.census.units
    rows = ledger.rows
    selection = ledger.selection
    said = {"table": table, "selection": ledger.census.settings.selection}
    if np.isnan(units.probability[units.in_frame]).any():
        if not selection.equal:
            by_size = table == "--areas" and selection.fixed_size
            raise refusal("probabilities-needed", **said, by_size=by_size)
        return
    expected = _expected(ledger)
    drawn = np.bincount(rows["stratum"].to_numpy(), minlength=len(expected))
    if selection.equal:
        _check_equal(ledger, expected, drawn, table)
        return
    certain = int(units.count[units.in_frame & (units.probability == 1)].sum())
    if (rows["probability"] == 0).any() or (rows["probability"] == 1).sum() != certain:
        raise refusal("probability-contradicted", table=table)
    if not selection.fixed_size:
        p = poisson_count(float(expected.sum()) - certain, len(rows) - certain)
        each = min(poisson_count(float(e), int(n)) for e, n in zip(expected, drawn)) * len(drawn)
        sign = Finding("size-unlike-probabilities", table=table)
        judge(2 * min(p, each), sign, Finding("list-every-unit"), ledger.findings)
        return
    # An interval that does not divide the list gives a systematic sample one of two sizes.
    slack = ROUNDED + _EXACT_SUM * expected
    uneven = selection.ordered & (np.abs(expected - np.round(expected)) > slack)
    off = np.abs(drawn - expected) > np.where(uneven, 1, slack)
    if off.any():
        sums = {"expected": float(expected[off].sum()), "drawn": int(drawn[off].sum())}
        raise refusal("probabilities-miss-size", **said, **sums, strata=int(off.sum()))


def require_equal_weights(ledger: Ledger) -> None:
    """Refuse to take chances as equal where the PES's own weights differ within a stratum."""
    weight = pl.col("weight")
    spans = ledger.rows.group_by("stratum").agg(span=weight.max() / weight.min())["span"]
    if (spans > _ADJUSTED_WEIGHTS).any():
        raise refusal("weights-show-unequal-chances")


def doubts_of_systematic(ledger: Ledger) -> list[Finding]:
    """Point out many likely units among unequal chances: they step in time with the interval."""
    units = ledger.census.units
    open_ = units.in_frame & (units.probability > 0) & (units.probability < 1)
    chance = pl.col("probability")
    frame = pl.DataFrame({"stratum": units.stratum[open_], "probability": units.probability[open_]})
    spans = frame.group_by("stratum").agg(span=chance.max() / chance.min())["span"]
    rows = ledger.rows
    likely = len(rows.filter(chance >= 0.5, chance < 1))
    if (spans > 1 + ROUNDED).any() and likely > _MANY_LIKELY * len(rows):
        return [Finding("order-doubtful", count=likely, of=len(rows), unit=ledger.unit)]
    return []


def _check_equal(ledger: Ledger, expected: Floats, drawn: Ints, table: str) -> None:
    units = ledger.census.units
    even = (expected / np.maximum(ledger.census.frame_units, 1))[units.stratum]
    if (np.abs(units.probability - even) > ROUNDED * even)[units.in_frame].any():
        raise refusal("probabilities-differ-under-srs", table=table)
    off = int((np.abs(drawn - expected) > 0.5 + ROUNDED * expected).sum())
    if off:
        ledger.findings.append(Finding("probabilities-unlike-rates", strata=off, table=table))


def warn_of_unsampled(ledger: Ledger, probability: Floats) -> None:
    """Say where the frame has units that no sample could have held."""
    units = ledger.census.units
    never = units.in_frame & (probability == 0)
    if never.any() and probability.any():
        count = int(units.count[never].sum())
        strata = len(set(units.stratum[never]))
        ledger.findings.append(Finding("units-without-chance", count=count, strata=strata))


def check_weights(
    weight: pl.Series, probability: pl.Series, unit: str, findings: list[Finding]
) -> None:
    """Say where the PES weights are not the reciprocals of the sampling rates."""
    off = ((weight * probability - 1).abs() > ROUNDED) & ((weight - 1 / probability).abs() > 0.5)
    if off.any():
        findings.append(Finding("weights-unlike-rates", count=int(off.sum()), unit=unit))
