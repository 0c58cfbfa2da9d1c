"""The parts of the one-shot e-value, district by district.

log E(λ) is λM plus a sum over districts of a function of the stake λ·|w| alone. A district has two
such functions: one for claims that its count harms by a FALL (w > 0), and one for a RISE (w < 0).
A pair of a district and a direction is an exposure.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from census_rla.core.arrays import Bools, Floats, Ints, totals
from census_rla.core.assertions import Assertions
from census_rla.core.risk.joint import FALL, RISE
from census_rla.core.risk.one_shot import GAMMA

_CHUNK = 250_000


def exposure(district: Ints, direction: Ints | int) -> Ints:
    """Number the exposures: each district's fall, and then its rise."""
    return 2 * district + direction


@dataclass(frozen=True)
class OpenUnits:
    """Groups of alike units left to chance: how many, and how far each can fall and rise."""

    district: Ints
    probability: Floats
    count: Floats
    fall: Floats
    rise: Floats


@dataclass(frozen=True)
class Differences:
    """Groups of sampled units: how many, and census minus PES at its largest and smallest."""

    district: Ints
    probability: Floats
    count: Floats
    largest: Floats
    smallest: Floats


class Tally(NamedTuple):
    """Distinct values in increasing order, and the mass on each."""

    values: Floats
    mass: Floats


class Terms(NamedTuple):
    """The claims' terms, with a row for each claim: their exposure and |w|.

    A shared weight is first put on all its members, so two more columns, of ``sign`` −1, take it
    off the claim's own two again.
    """

    exposure: Ints
    size: Floats
    sign: Floats


class SharedTerm(NamedTuple):
    """The ``rows`` of claims whose shared weight, of this ``size``, has one direction."""

    members: Bools
    direction: int
    rows: Ints
    size: Floats


def own_terms(claims: Assertions) -> Terms:
    """Return the terms that name a district."""
    members = claims.members
    weights = claims.weights
    sign = np.ones(weights.shape[1])
    if claims.shared:
        members = np.tile(members, 2)
        weights = np.column_stack([weights, claims.shared.weight, claims.shared.weight])
        sign = np.array([1.0, 1, -1, -1])
    return Terms(exposure(members, np.where(weights < 0, RISE, FALL)), np.abs(weights), sign)


def shared_terms(claims: Assertions) -> Iterator[SharedTerm]:
    """Yield the shared weight's term for each direction."""
    if claims.shared:
        weight = claims.shared.weight
        for direction, rows in ((FALL, weight > 0), (RISE, weight < 0)):
            size = np.abs(weight[rows])
            yield SharedTerm(claims.shared.members, direction, np.flatnonzero(rows), size)


def _tallies(group: Ints, value: Floats, mass: Floats, groups: int) -> list[Tally]:
    values, rank = np.unique(value, return_inverse=True)
    keys, cell = np.unique(group * len(values) + rank, return_inverse=True)
    sums = totals(cell, mass, len(keys))
    edges = np.searchsorted(keys, np.arange(groups + 1) * len(values))
    distinct = values[keys % max(len(values), 1)]
    return [Tally(distinct[a:b], sums[a:b]) for a, b in itertools.pairwise(edges)]


def _both_directions(district: Ints) -> Ints:
    return np.concatenate([exposure(district, FALL), exposure(district, RISE)])


def error_tallies(sample: Differences, districts: int, *, coarse: bool = False) -> list[Tally]:
    """Tally e/(π·|w|) by exposure. ``coarse`` rounds it to about 3%, which will do for a bet."""
    value = np.concatenate([sample.largest, -sample.smallest]) / np.tile(sample.probability, 2)
    if coarse:
        mantissa, exponent = np.frexp(value)
        value = np.ldexp(np.round(mantissa * 32) / 32, exponent)
    count = np.tile(sample.count, 2)
    return _tallies(_both_directions(sample.district), value, count, 2 * districts)


def bound_tallies(units: OpenUnits, districts: int) -> list[Tally]:
    """Tally by exposure the stake γπ/b at which a unit's write-off starts, with b as its mass."""
    bound = np.concatenate([units.fall, units.rise])
    some = bound > 0
    start = GAMMA * np.tile(units.probability, 2)[some] / bound[some]
    mass = (np.tile(units.count, 2) * bound)[some]
    return _tallies(_both_directions(units.district)[some], start, mass, 2 * districts)


def joined(tallies: list[Tally], term: SharedTerm) -> Tally:
    """Return one tally for all members of a shared term."""
    own = itertools.compress(tallies[term.direction :: 2], term.members)
    values, mass = map(np.concatenate, zip(*own))
    return _tallies(np.zeros(len(values), dtype=np.int64), values, mass, 1)[0]


def write_off(bounds: Tally, stakes: Floats) -> Floats:
    """Return λ·X for each stake. It is piecewise linear, with a kink at each of the ``bounds``."""
    passed = np.searchsorted(bounds.values, stakes)
    slope = np.concatenate([[0.0], np.cumsum(bounds.mass)])[passed]
    offset = np.concatenate([[0.0], np.cumsum(bounds.mass * bounds.values)])[passed]
    return np.asarray(stakes * slope - offset)


def log_product(errors: Tally, stakes: Floats) -> Floats:
    """Return Σ log(1 − min(γ, stake · error)) for each stake."""
    result = np.empty(len(stakes))
    step = max(1, _CHUNK // max(len(errors.values), 1))
    for start in range(0, len(stakes), step):
        losses = np.minimum(stakes[start : start + step, None] * errors.values, GAMMA)
        result[start : start + step] = (np.log1p(-losses) * errors.mass).sum(axis=1)
    return result
