"""The page's two maps. Each shade has a pattern or a lightness of its own, besides its colour."""

import math

from census_rla.base.wording import percent
from census_rla.formats.geojson import Shapes
from census_rla.views.cells import GROUPS, Row
from census_rla.views.pictures.charts import Chart

_MARGIN = 70
_LETTER = 56
_MOST_LABELS = 80
_LONGEST_CODE = 3
_SHADES = 4


def maps(shapes: Shapes | None, districts: list[Row]) -> Chart:
    """Return the districts that have a shape, each with its shades, and the two legends."""
    if shapes is None:
        return None
    from census_rla.views.pictures.outlines import outlines  # shapely is loaded only for a map

    drawn, width, height = outlines(shapes)
    rows = [row for row in districts if row["district"] in drawn]
    step = _step([row["coverage"]["undercount"] for row in rows])
    coded = all(len(row["district"]) <= _LONGEST_CODE for row in rows)
    shown: list[Row] = [
        row
        | {
            "outline": drawn[row["district"]],
            "mark": row["district"] if coded else str(number),
            "shade": _shade(row["coverage"]["undercount"], step),
        }
        for number, row in enumerate(rows, 1)
    ]
    groups = {row["group"] for row in rows}
    shades = sorted({row["shade"] for row in shown}, key=lambda shade: (shade is None, shade))
    labelled = _apart(shown) if len(shown) <= _MOST_LABELS else []
    return {
        "box": f"{-_MARGIN} {-_MARGIN} {width + 2 * _MARGIN} {height + 2 * _MARGIN}",
        "districts": shown,
        "labelled": labelled,
        "keyed": [] if coded else labelled,
        "groups": [(group, GROUPS[group]) for group in GROUPS if group in groups],
        "shades": [(shade, _span(shade, step)) for shade in shades],
        "key": shapes.key,
    }


def _step(shares: list[float | None]) -> float:
    """Return the least round width of which a few classes hold the largest share."""
    least = max([abs(share) for share in shares if share], default=0.001) / _SHADES
    unit = 10.0 ** math.floor(math.log10(least))
    return next(factor * unit for factor in (1, 2, 2.5, 5, 10) if factor * unit >= least)


def _shade(share: float | None, step: float) -> int | None:
    """Return the class: 1 to 4 for an undercount, and −1 to −4 for an overcount."""
    if share is None:
        return None
    size = min(max(math.ceil(abs(share) / step), 1), _SHADES)
    return -size if share < 0 else size


def _span(shade: int | None, step: float) -> str:
    if shade is None:
        return "No estimate"
    ends = (percent(step * end) for end in (abs(shade) - 1, abs(shade)))
    return f"{'Undercount' if shade > 0 else 'Overcount'} of {' to '.join(ends)}"


def _apart(districts: list[Row]) -> list[Row]:
    """Return the districts whose marks have room, giving way to those that are not confirmed."""
    kept: list[Row] = []
    for row in sorted(districts, key=lambda row: row["group"] == "confirmed"):
        here = row["outline"]
        if all(
            abs(here.y - other["outline"].y) > _LETTER
            or abs(here.x - other["outline"].x) > 0.35 * _LETTER * len(row["mark"] + other["mark"])
            for other in kept
        ):
            kept.append(row)
    return [row for row in districts if any(row is other for other in kept)]
