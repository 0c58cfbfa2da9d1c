"""The settings that several commands share. ``options.py`` checks each value on entry."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

PathLike = str | os.PathLike[str]
# A path, a polars or pandas frame, a DuckDB relation, or a list of paths.
Source = Any

MAX_DISTRICTS = 2_000
MAX_PARTIES = 1_000
MAX_SEATS = 100_000
MAX_GMAX = 10_000
MAX_AREA_CAP = 10
MAX_POST_STRATA = 5_000
# The caps that --sensitivity and a plan compare.
COMPARED_CAPS = (0.1, 0.25, 0.5, 1.0)
CENTRES = ("census", "median")
# The tables that the fieldwork gives, which no commitment can cover.
FIELDWORK = ("pes", "e_sample", "sampled")
DELTA = 1e-10
# A seed of fewer characters could be guessed from its hash, or was not made at random.
SHORTEST_SEED = 20


@dataclass(frozen=True)
class Settings:
    """The settings that steer the test. ``options.py`` describes each."""

    gmax: int
    seats: int | None = field(default=None, kw_only=True)
    method: str
    min_seats: int = 0
    base_seats: int = 0
    design: str = "simple"
    selection: str = "srs"
    subsampled: bool = False
    nonresponse: str = "zero"
    over_gmax: str = "refuse"
    risk_limit: float = 0.05
    tolerance: int = 0
    max_area_error: float | None = None
    expected_disagreement: float = 0.1
    delta: float = DELTA
    yardstick: str = "count"
    cap_areas: bool = False
    expected_area_error: float = 0.1
    assume_random_order: bool = False
    area_cap: float | None = None
    movers: str | None = None
    unlisted_areas: str = "empty"
    max_seats: int | None = None
    minimum_rule: str | None = None
    quota: float | None = None
    quota_seats: int | None = None
    rounding: str | None = None
    bands: str | None = None
    district_test: str = "pairwise"
    cap_centre: str = "census"
    unreached: str | None = None
    unresolved: str = "area"

    @property
    def cap(self) -> float | None:
        """c: the share of its census count by which a capped area's figure may differ."""
        return 1.0 if self.cap_areas else self.area_cap

    def with_each_cap(self) -> "dict[float, Settings]":
        """Return these settings under each of the compared caps, and under their own."""
        tuned = self.expected_area_error != usual_area_error(self.cap)
        found = {
            cap: replace(
                self,
                area_cap=cap,
                cap_areas=False,
                max_area_error=None,
                expected_area_error=self.expected_area_error if tuned else usual_area_error(cap),
            )
            for cap in COMPARED_CAPS
        }
        return dict(sorted((found | ({self.cap: self} if self.cap else {})).items()))


def usual_area_error(cap: float | None) -> float:
    """Return the default of --expected-area-error."""
    return min(0.1, (cap or 1) / 5)


@dataclass(frozen=True)
class Reading:
    """The settings that say what the files mean. docs/tables.md explains each."""

    column: dict[str, str] = field(default_factory=dict)
    rows: str = "households"
    encoding: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    codes: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    post_strata: tuple[str, ...] = ()
    breaks: dict[str, list[int]] = field(default_factory=dict)
    by: tuple[str, ...] = ()
    official_estimate: bool = False


@dataclass(frozen=True)
class Resources:
    """What DuckDB may use. None of these changes a result."""

    memory_limit: str | None = None
    threads: int | None = None
    temp_dir: PathLike | None = None


@dataclass(frozen=True)
class Inputs:
    """The tables that a user gave, by flag, and how to read them.

    No output may replace one of the ``protected`` paths. Without ``census_strata``, the census'
    stratum column is not read: the sample was drawn before there was a census.
    """

    sources: Mapping[str, Source]
    reading: Reading = field(default_factory=Reading)
    resources: Resources = field(default_factory=Resources)
    synthetic: bool = False
    protected: tuple[str, ...] = ()
    most_districts: int = MAX_DISTRICTS
    census_strata: bool = True
