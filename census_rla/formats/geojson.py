"""The districts' boundaries, from a GeoJSON file (RFC 7946)."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from census_rla.base.findings import Finding, InputError, refusal
from census_rla.base.names import fold, tidy
from census_rla.base.settings import PathLike
from census_rla.core.arrays import Floats
from census_rla.formats.failures import explained
from census_rla.formats.text.encodings import detect_encoding, open_bytes

# Rings of x and y: the outer one, and then any holes.
Polygon = list[Floats]
# Mapping programs number the features, and those numbers may look like districts' codes.
_ROW_NUMBERS = re.compile(r"(ogc_)?fid|objectid(_\d+)?|gid|index|cartodb_id")
# What a feature's own id is called where its properties have one too.
_OWN_ID = "feature.id"
_LARGEST_COORDINATE = 1e12


class Feature(NamedTuple):
    """A shape, with those of its properties that could be a name."""

    properties: dict[str, str]
    polygons: list[Polygon]


@dataclass(frozen=True)
class Shapes:
    """The ``polygons`` of each district that has any, and the ``key`` that names them."""

    key: str
    polygons: dict[str, list[Polygon]]


class Boundaries:
    """A file's features. ``key`` is the property that names the districts, if that was given."""

    def __init__(self, path: PathLike, key: str | None, encoding: str | None) -> None:
        self._file = str(path)
        self._findings: list[Finding] = []
        self._features = self._features_of(self._document(Path(path), encoding))
        self._keys = list(dict.fromkeys(name for one in self._features for name in one.properties))
        self._given = key is not None
        if key is not None:
            alike = [name for name in self._keys if fold(name) == fold(key)]
            if not alike:
                raise refusal("map-key-not-found", file=path, key=key, known=self._keys)
            self._keys = [key] if key in alike else alike
            self._keys += [_OWN_ID] * (key == "id")

    def _document(self, path: Path, given: str | None) -> Any:
        if not path.is_file():
            raise refusal("file-not-found", file=path, name=path.name, nearby=[])
        with explained(self._file, (EOFError,)):
            try:
                encoding = detect_encoding(path, self._file, given, self._findings)
                with open_bytes(path) as stream:
                    return json.loads(stream.read().decode(encoding).lstrip("\ufeff"))
            except InputError as error:
                if error.code not in ("binary-data", "zip-not-readable"):
                    raise
            except (ValueError, RecursionError):
                pass
        raise refusal("map-not-geojson", file=path)

    def _features_of(self, document: Any) -> list[Feature]:
        kind = document.get("type") if isinstance(document, dict) else None
        listed = [document] if kind == "Feature" else kind and document.get("features")
        if kind not in ("Feature", "FeatureCollection") or not isinstance(listed, list):
            raise refusal("map-not-geojson", file=self._file)
        features = []
        for number, one in enumerate(listed, 1):
            try:
                values = {"id": one.get("id")} | (own := one.get("properties") or {})
                values |= {_OWN_ID: one.get("id")} if "id" in own else {}
                names = {tidy(key): name for key in values if (name := _name(values[key]))}
                features.append(Feature(names, list(_polygons(one["geometry"]))))
            except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
                raise refusal("map-feature-damaged", file=self._file, number=number) from None
        features = [one for one in features if one.polygons]
        if not features:
            raise refusal("map-without-polygons", file=self._file)
        return features

    def of(self, districts: Sequence[str]) -> tuple[Shapes, list[Finding]]:
        """Return the districts' shapes, and name the districts and the shapes that are left."""
        keys = [key for key in self._keys if self._given or not _ROW_NUMBERS.fullmatch(fold(key))]
        owners = {
            key: _owners([one.properties.get(key, "") for one in self._features], districts)
            for key in keys
        }
        matched = {key: len(set(owners[key]) - {None}) for key in keys}
        if not any(matched.values()):
            said = {"known": self._keys, "given": self._given, "districts": districts}
            raise refusal("map-names-no-district", file=self._file, **said)
        key, *others = (key for key in keys if matched[key] == max(matched.values()))
        if rivals := [k for k in others if owners[k] != owners[key] and k != _OWN_ID]:
            raise refusal("map-key-ambiguous", file=self._file, keys=[key, *rivals])
        polygons: dict[str, list[Polygon]] = defaultdict(list)
        spare = []
        for owner, feature in zip(owners[key], self._features):
            if owner is None:
                spare.append(feature.properties.get(key, "(no name)"))
            else:
                polygons[owner] += feature.polygons
        findings = list(self._findings)
        if lacking := [name for name in districts if name not in polygons]:
            findings.append(Finding("districts-without-shape", districts=lacking))
        if spare:
            findings.append(Finding("shapes-without-district", key=key, names=spare))
        if doubtful := self._with_namesakes(owners[key]):
            findings.append(Finding("shapes-may-be-namesakes", districts=doubtful))
        return Shapes(key, dict(polygons)), findings

    def _with_namesakes(self, owners: list[str | None]) -> list[str]:
        """Return the districts with unlike features in two places, where most have just one."""
        features = defaultdict(list)
        for owner, feature in zip(owners, self._features):
            features[owner].append(feature)
        several = {name: own for name, own in features.items() if name and len(own) > 1}
        if 2 * len(several) > len(features.keys() - {None}):
            return []
        return [
            name
            for name, own in several.items()
            if len(set(map(_description, own))) > 1 and len(set(map(_place, own))) > 1
        ]


def _description(feature: Feature) -> frozenset[tuple[str, str]]:
    numbering = ("id", _OWN_ID)
    pairs = feature.properties.items()
    return frozenset(
        p for p in pairs if not (p[0] in numbering or _ROW_NUMBERS.fullmatch(fold(p[0])))
    )


def _place(feature: Feature) -> tuple[float, ...]:
    points = np.concatenate([polygon[0] for polygon in feature.polygons])
    return (*points.min(axis=0), *points.max(axis=0))


def _name(value: Any) -> str:
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return tidy(str(value)) if type(value) in (str, int) else ""


def _owners(names: list[str], districts: Sequence[str]) -> list[str | None]:
    """Return each name's district. It may lack spaces or leading zeros where that is clear."""

    def loose(name: str) -> str:
        return name.lstrip("0") or "0" if name.isdigit() else re.sub(r"[\s_-]", "", fold(name))

    exact = {fold(name): name for name in districts}
    alike = defaultdict(list)
    for name in districts:
        alike[loose(name), name.isdigit()].append(name)

    def owner(name: str) -> str | None:
        near = alike[loose(name), name.isdigit()] if name else []
        return exact.get(fold(name), near[0] if len(near) == 1 else None)

    return list(map(owner, names))


def _polygons(geometry: Any) -> Iterator[Polygon]:
    """Yield a geometry's polygons. Points and lines have none."""
    kind = None if geometry is None else geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        parts = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        for part in parts:
            rings = [_ring(ring) for ring in part if ring]
            if rings and len(rings[0]) > 3:
                yield [ring for ring in rings if len(ring) > 3]
    elif kind not in (None, "Point", "MultiPoint", "LineString", "MultiLineString"):
        raise ValueError(kind)


def _ring(positions: Any) -> Floats:
    points = np.array([position[:2] for position in positions])
    numbers = points.dtype.kind in "if" and points.shape[1:] == (2,)
    if not (numbers and (np.abs(points) < _LARGEST_COORDINATE).all()):
        raise ValueError("not coordinates")
    return np.vstack([points, points[:1]]).astype(float)
