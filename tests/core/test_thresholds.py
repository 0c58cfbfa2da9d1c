"""Every threshold that switches a fast path on is forced both ways, and changes no figure."""

import importlib

import numpy as np
import polars as pl
import pytest
from helpers import figures, run, tables

CENSUS = tables([f"D{s}" for s in range(9)], np.arange(9) * 170 + 900)[0].with_columns(
    area=pl.col("household_id").cum_count().over("district") // 2
    + 10_000 * pl.col("district").rle_id()
)
PES = CENSUS.filter(pl.col("area") * 2654435761 % 97 < 25).with_columns(
    pl.col("residents") + (pl.int_range(pl.len()) % 40 == 0)
)
AREAS = {"design": "cluster", "area_cap": 0.5}
JOINT = AREAS | {"district_test": "joint"}
HAMILTON = {"method": "hamilton"}
# A threshold, its two extremes, and an audit that meets it.
THRESHOLDS = [
    ("census.evidence.one_shot._WORTH_GROUPING", 0, 10**9, AREAS),
    ("census.evidence.one_shot._WORTH_GROUPING", 0, 10**9, JOINT),
    ("census.evidence.sequential._WORTH_BOUNDING", 0, 10**9, {}),
    ("census.audit.claims._WORTH_HALVING", 0, 10**9, {}),
    ("census.sizing.projection._MANY_CLAIMS", 0, 10**9, {}),
    ("core.seats.jointly._AT_ONCE", 1_000, 10**9, JOINT),
    ("core.seats.rule._AT_ONCE", 20, 10**9, AREAS),
    ("core.seats.hamilton.FEW_MEMBERS", 4, 10**9, HAMILTON),
    ("core.risk.fast.sequential._WORTH_A_SERIES", 0, 10**12, HAMILTON),
]


def numbers(value):
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in numbers(part)]
    return [] if isinstance(value, str) else [-1 if value is None else value]


@pytest.mark.parametrize(("name", "on", "off", "options"), THRESHOLDS, ids=lambda x: str(x)[-24:])
@pytest.mark.one_in(3)
def test_a_threshold_changes_no_figure(monkeypatch, name, on, off, options):
    module, _, threshold = f"census_rla.{name}".rpartition(".")
    census, pes = CENSUS, PES
    if "design" not in options:
        census = CENSUS.drop("area")
        pes = census.sample(3_000, seed=1).with_columns(
            pl.col("residents") + (pl.int_range(pl.len()) % 40 == 0)
        )
    monkeypatch.setattr("census_rla.core.seats.hamilton.FEW_MEMBERS", 4)
    found = []
    for value in (on, off):
        monkeypatch.setattr(importlib.import_module(module), threshold, value)
        report = run(census, pes, seats=61, **options)
        found.append(numbers(figures(report)))
    assert report.assertions["risk"].is_between(1e-300, 0.05).any()
    assert found[0] == pytest.approx(found[1], rel=1e-6)
