"""An area survey of the US with every feature at once, and the same at a tenth of that size."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from processes import Row, command, in_turn, ratio, timed, us_totals

SURVEY = (
    "--seats 435 --method huntington-hill --design cluster --selection pivotal --area-cap 0.25 "
    "--yardstick dual-system --movers c --area-size 21 --share 0.00166"
)
REPORT = (
    "report --district-test joint --sensitivity --map states.geojson --out report.html "
    "--memory-limit 2GB"
)


def boundaries(names: list[str], points: int) -> str:
    """Return a ragged synthetic shape for each district."""
    rng = np.random.default_rng(0)
    angle = np.linspace(0, 2 * np.pi, points)
    features = []
    for number, name in enumerate(names):
        radius = 2 + np.cumsum(rng.normal(0, 0.3 / points**0.5, points))
        ring = np.c_[np.cos(angle), np.sin(angle)] * radius[:, None]
        ring += -120 + 5 * (number % 10), 25 + 5 * (number // 10)
        geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    return json.dumps({"type": "FeatureCollection", "features": features})


def make(work: Path, scale: float) -> Path:
    folder = work / f"together-{scale}"
    if not folder.exists():
        totals = us_totals(work, scale)
        timed(work, *command(f"synthesize --districts {totals.name} {SURVEY} --out {folder.name}"))
        names = pl.read_csv(totals)["district"].to_list()
        (folder / "states.geojson").write_text(boundaries(names, round(24_500 * scale)))
    return folder


def run(work: Path) -> Iterator[Row]:
    folders = make(work, 1), make(work, 0.1)
    (large, memory), (small, less) = in_turn(3, *((one, command(REPORT)) for one in folders))
    yield ratio("Every feature, on 6 million areas", large, small, "a tenth of that")
    yield "Its peak memory", f"{memory:.2f} GB", f"{less:.2f} GB", f"{memory / less:.2f}"
    given, page = ((folders[0] / n).stat().st_size / 1e6 for n in ("states.geojson", "report.html"))
    yield "Its page", f"{page:.2f} MB", f"{given:.0f} MB, the map's file", f"{page / given:.3f}"
