"""A synthetic country with each of the three outcomes, and boundaries for it."""

import json
from pathlib import Path

import numpy as np
import polars as pl

import census_rla

NAMES = ["<script>alert(1)</script>", "ירושלים", 'عمّان "&amp;" </svg>', "=1+1"]
RULE = {"gmax": 6, "seats": 8, "method": "dhondt"}
# The households of each district. The second's next cell is 1,450, against the first's 1,500.
SIZES = [4500, 4350, 3700, 1900]
# The share that is sampled, and the share of the second district that has a resident more.
SURVEYS = {"confirmed": (0.3, 0), "refuted": (0.3, 0.6), "undecided": (0.012, 0.2)}


def audited(outcome, names=NAMES, share=None, **options):
    rng = np.random.default_rng(2)
    district = np.repeat(range(4), SIZES)
    census = pl.DataFrame(
        {"household_id": range(len(district)), "district": np.array(names)[district]}
    ).with_columns(residents=pl.lit(3, pl.Int64))
    usual, missed = SURVEYS[outcome]
    more = (district == 1) & (rng.random(len(district)) < missed)
    sampled = rng.random(len(district)) < (share or usual)
    pes = census.with_columns(residents=pl.Series(3 + more)).filter(sampled)
    return census_rla.report(census=census, pes=pes, **RULE | options)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(*polygons, **properties):
    geometry = {"type": "MultiPolygon", "coordinates": list(polygons)}
    if len(polygons) == 1:
        geometry = {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson(path, features, encoding="utf-8"):
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    Path(path).write_text(text, encoding=encoding)
    return path


def country(names=NAMES):
    """The first district has the second in a hole. The third has an island beyond 180°."""
    shapes = [
        [[box(170, -20, 176, -14), box(172, -18, 174, -16)]],
        [[box(172, -18, 174, -16)]],
        [[box(176, -20, 180, -17)], [box(-179, -20, -178, -19)]],
        [[box(178, -16, -178, -14)]],
    ]
    return [feature(*own, NAME=name, kind="x") for own, name in zip(shapes, names)]
