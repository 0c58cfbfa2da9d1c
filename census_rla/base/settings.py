"""The settings that several commands share. ``options.py`` checks each value on entry."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

PathLike = str | os.PathLike[str]
# A path, a polars or pandas frame, a DuckDB relation, or a list of paths.
Source = Any

MAX_DISTRICTS = 2_000
MAX_SEATS = 100_000
MAX_GMAX = 10_000
DELTA = 1e-10
# A seed of fewer characters could be guessed from its hash, or was not made at random.
SHORTEST_SEED = 20


@dataclass(frozen=True)
class Settings:
    """The settings that steer the test. ``options.py`` describes each."""

    gmax: int
    seats: int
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


@dataclass(frozen=True)
class Reading:
    """The settings that say what the files mean. docs/tables.md explains each."""

    column: dict[str, str] = field(default_factory=dict)
    rows: str = "households"
    encoding: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()


@dataclass(frozen=True)
class Resources:
    """What DuckDB may use. None of these changes a result."""

    memory_limit: str | None = None
    threads: int | None = None
    temp_dir: PathLike | None = None


@dataclass(frozen=True)
class Inputs:
    """The tables that a user gave, by flag, and how to read them.

    No output may replace one of the ``protected`` paths.
    """

    sources: Mapping[str, Source]
    reading: Reading = field(default_factory=Reading)
    resources: Resources = field(default_factory=Resources)
    synthetic: bool = False
    protected: tuple[str, ...] = ()
