"""What is known of a drawn unit: one interval for confirming the seats, and one for refuting them.

Every claim takes each unit at whichever end is worse for it. So a wider interval never gives more
evidence, and nothing after this module asks why a figure is unknown.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import polars as pl

from census_rla.base.findings import Finding
from census_rla.census.evidence.one_shot import Sampling
from census_rla.census.model import Interval
from census_rla.core.arrays import Bools, Floats, Ints

# The columns that hold ``Known`` in a frame.
KNOWN = ("low", "high", "refuting_low", "refuting_high", "seen")


@dataclass(frozen=True)
class Policy:
    """What a non-respondent counts as: "zero", "census" or "worst".

    Attributes
    ----------
    household, blank_area
        For a household without a count, and for an area total that is blank.
    by_area
        Whether an area's own figure makes up for its households that do not respond.
    """

    name: str
    household: str
    blank_area: str
    by_area: bool = False

    @property
    def agrees(self) -> bool:
        """Whether non-response agrees with the census."""
        return self.by_area or self.household == "census"

    @property
    def effect(self) -> Finding:
        """What a non-respondent counts as, in words."""
        return Finding("counted-as", policy=self.name)


DUAL_SYSTEM = Policy("dual-system", "zero", "worst", by_area=True)
POLICIES = {
    "zero": Policy("zero", "zero", "zero"),
    "census": Policy("census", "census", "census"),
    "worst": Policy("worst", "worst", "worst"),
    "mean": Policy("mean", "zero", "census", by_area=True),
}


class State(IntEnum):
    """What came back from the field."""

    COUNTED = 0
    DOUBTFUL = 1  # a figure whose E sample is far from the census' records
    VACANT = 2  # a household that responded, and has no row among the persons
    NO_RESPONSE = 3  # a row with a blank count, or responded = 0
    NO_FIGURE = 4  # rows from which no figure follows
    ABSENT = 5  # no row
    UNREACHED = 6  # an area that the sample list says could not be entered


class Known(NamedTuple):
    """Each unit's two intervals, and the figure that was ``seen``, which is NaN without one."""

    confirming: Interval
    refuting: Interval
    seen: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Known":
        """Read the ``KNOWN`` columns."""
        columns = [rows[name].cast(pl.Float64).to_numpy() for name in KNOWN]
        return cls(Interval(*columns[:2]), Interval(*columns[2:4]), columns[4])

    @classmethod
    def exactly(cls, figures: Floats) -> "Known":
        """Return what is known of units that were all counted."""
        return cls(Interval(figures, figures), Interval(figures, figures), figures)

    def times(self, factor: Floats | float) -> "Known":
        """Return what is known of the figures times a positive factor."""
        confirming, refuting = (Interval(low * factor, high * factor) for low, high in self[:2])
        return Known(confirming, refuting, self.seen * factor)

    def take(self, rows: Ints | slice) -> "Known":
        """Return some of the units."""
        confirming, refuting = (Interval(low[rows], high[rows]) for low, high in self[:2])
        return Known(confirming, refuting, self.seen[rows])

    def columns(self) -> list[pl.Series]:
        """Return the ``KNOWN`` columns."""
        values = *self.confirming, *self.refuting, self.seen
        return [pl.Series(name, one, nan_to_null=True) for name, one in zip(KNOWN, values)]


def what_is_known(
    state: Ints,
    counted: Known,
    census: Floats,
    policy: str,
    most: float,
    unreached: str | None = None,
) -> Known:
    """Return each unit's intervals. Proof: "What is known of a unit".

    ``counted`` is what the fieldwork gave, where it gave anything. ``policy`` says what a
    non-respondent counts as, and ``unreached`` what such an area does. ``most`` is gmax for a
    household and infinite for an area.
    """
    figure = counted.confirming
    empty = 0, 0
    as_census = census, census
    anything = np.nan, most  # NaN: nothing says how low it goes
    no_response = {
        "zero": (empty, anything),
        "census": (as_census, as_census),
        "worst": (anything, anything),
    }
    table = {  # for confirming, and for refuting
        State.COUNTED: (figure, counted.refuting),
        State.DOUBTFUL: (figure, anything),
        State.VACANT: (empty, anything),
        State.NO_RESPONSE: no_response[policy],
        State.NO_FIGURE: (anything, anything),
        State.ABSENT: (anything, anything),
        State.UNREACHED: no_response[unreached or "worst"],
    }
    states = [state == one for one in table]
    ends = zip(*((*confirming, *refuting) for confirming, refuting in table.values()))
    low, high, least, greatest = (np.select(states, list(end), np.nan) for end in ends)
    if np.isfinite(most):  # a household's limits are 0 and gmax, whatever the design
        low, least = np.nan_to_num(low), np.nan_to_num(least)
    seen = np.where(state <= State.DOUBTFUL, counted.seen, np.nan)
    return Known(Interval(low, high), Interval(least, greatest), seen)


def closed(interval: Interval, seen: Floats, limits: Interval) -> Interval:
    """Stop each open end at its limit, but never short of the figure that was ``seen``."""
    low = np.where(np.isnan(interval.low), np.fmin(limits.low, seen), interval.low)
    high = np.where(np.isinf(interval.high), np.fmax(limits.high, seen), interval.high)
    return Interval(low, high)


class Drawn(NamedTuple):
    """One round's units: where they are, their census count, and what is known of them."""

    district: Ints
    probability: Floats
    census: Floats
    known: Known
    limits: Interval
    state: Ints

    @property
    def as_census(self) -> Bools:
        """Which are unreached areas that count as their census count, at every level."""
        return np.asarray((self.state == State.UNREACHED) & np.isfinite(self.known.confirming.high))


class DrawnRound(NamedTuple):
    """A round's chances, its drawn ``units``, and their ``places`` among the census' units."""

    sampling: Sampling
    units: Drawn
    places: Ints
