"""Boundaries as SVG paths: flattened, scaled to the picture, and simplified to fit the page."""

from dataclasses import dataclass

import numpy as np
import shapely

from census_rla.core.arrays import Floats
from census_rla.formats.geojson import Polygon, Shapes

# The picture's longer side, in the whole units that its points are rounded to.
SIDE = 2000
# The most characters of all paths together, so that a page stays well under 2 MB.
_BUDGET = 700_000
# A district whose largest part is smaller than a square with this side gets a marker.
_TINY = 24


@dataclass(frozen=True)
class Outline:
    """A district's ``path``, and a point inside its largest part."""

    path: str
    x: int
    y: int
    tiny: bool


def outlines(shapes: Shapes) -> tuple[dict[str, Outline], int, int]:
    """Return each district's outline, and the picture's width and height."""
    owners = np.repeat(list(shapes.polygons), [len(own) for own in shapes.polygons.values()])
    polygons = [polygon for own in shapes.polygons.values() for polygon in own]
    west, south, east, north = _bounds(polygons)
    if west >= -360.5 and east <= 360.5 and south >= -90.5 and north <= 90.5:
        squeeze = max(np.cos(np.radians((south + north) / 2)), 0.1)
        polygons = [[ring * (squeeze, 1) for ring in one] for one in _in_one_piece(polygons)]
        west, south, east, north = _bounds(polygons)
    scale = SIDE / max(east - west, north - south, 1e-12)
    placed = [[(ring - (west, north)) * (scale, -scale) for ring in one] for one in polygons]
    parts = np.array([shapely.Polygon(one[0], one[1:]) for one in placed])
    merged = [_merged(parts[owners == name]) for name in shapes.polygons]
    tolerance = 1.0
    while sum(map(len, paths := [_path(one, tolerance) for one in merged])) > _BUDGET:
        tolerance *= 1.5
    found = {}
    for name, own, path in zip(shapes.polygons, merged, paths):
        largest = own[shapely.area(own).argmax()]
        inside = shapely.get_coordinates(largest.point_on_surface())
        x, y = (inside if len(inside) else shapely.get_coordinates(largest))[0].round()
        found[name] = Outline(path, int(x), int(y), tiny=largest.area < _TINY**2)
    return found, round((east - west) * scale), round((north - south) * scale)


def _bounds(polygons: list[Polygon]) -> tuple[float, ...]:
    points = np.concatenate([ring for polygon in polygons for ring in polygon])
    return (*points.min(axis=0), *points.max(axis=0))


def _in_one_piece(polygons: list[Polygon]) -> list[Polygon]:
    """Shift longitudes by whole turns, so that the map is cut where there is the most sea."""
    polygons = [list(map(_unwrapped, polygon)) for polygon in polygons]
    west, east = np.array([(one[0][:, 0].min(), one[0][:, 0].max()) for one in polygons]).T
    starts = (west + 180) % 360 - 180
    order = np.argsort(starts)
    reach = np.maximum.accumulate((starts + east - west)[order])
    gaps = starts[order] - np.maximum(np.append(-np.inf, reach[:-1]), reach[-1] - 360)
    cut = starts[order][gaps.argmax()]
    middles = np.where(starts < cut, starts + 360, starts) + (east - west) / 2

    def near(ring: Floats, longitude: float) -> Floats:
        middle = (ring[:, 0].min() + ring[:, 0].max()) / 2
        return np.asarray(ring + np.array([360 * round((longitude - middle) / 360), 0]))

    return [[near(ring, middle) for ring in one] for one, middle in zip(polygons, middles)]


def _unwrapped(ring: Floats) -> Floats:
    """Undo the jumps of a ring that crosses the 180th meridian. One around a pole stays."""
    longitudes = np.unwrap(ring[:, 0], period=360)
    closes = abs(longitudes[-1] - longitudes[0]) < 180
    return np.column_stack([longitudes, ring[:, 1]]) if closes else ring


def _merged(parts: np.ndarray) -> np.ndarray:
    """Return a district's shapes as polygons that neither touch nor overlap."""
    valid = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
    areas = valid[shapely.area(valid) > 0]
    return np.asarray(shapely.get_parts(shapely.union_all(areas)) if len(areas) else parts)


def _path(parts: np.ndarray, tolerance: float) -> str:
    """Return a district's path. What would shrink to nothing is first grown, and so may fuse."""
    lost = shapely.is_empty(shapely.simplify(parts, tolerance, preserve_topology=False))
    if lost.any():
        grown = shapely.buffer(parts[lost], 1.5 * tolerance, cap_style="square", join_style="mitre")
        parts = _merged(np.concatenate([parts[~lost], grown]))
    simple = shapely.simplify(shapely.get_rings(parts), tolerance, preserve_topology=False)
    points, ring = shapely.get_coordinates(simple, return_index=True)
    starts = np.searchsorted(ring, np.arange(len(simple) + 1))
    path = []
    for number in np.flatnonzero(np.diff(starts) > 3):
        corners = points[starts[number] : starts[number + 1] - 1].round().astype(int)
        steps = " ".join(map(str, np.diff(corners, axis=0).ravel().tolist())).replace(" -", "-")
        path.append(f"M{corners[0, 0]} {corners[0, 1]}l{steps}z")
    return "".join(path)
