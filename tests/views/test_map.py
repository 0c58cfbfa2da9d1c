"""Boundaries: what is read, what is refused, and where each shape is drawn."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from helpers import FLAGS, refused, values, warning_codes
from outcomes import audited, box, country, feature, geojson

import census_rla
from census_rla.formats.geojson import Boundaries
from census_rla.views.pictures.outlines import outlines

PLAIN = ["North", "Crête", "East", "West"]


def drawn(path, names=PLAIN, key=None):
    """Return each district's rings as the page draws them."""
    shapes, _ = Boundaries(path, key, None).of(names)
    return {
        name: [
            shapely.Polygon(np.reshape(re.findall(r"-?\d+", ring), (-1, 2)).astype(int).cumsum(0))
            for ring in outline.path.split("z")[:-1]
        ]
        for name, outline in outlines(shapes)[0].items()
    }


def test_holes_islands_and_the_180th_meridian(tmp_path):
    found = drawn(geojson(tmp_path / "m.geojson", country(PLAIN)))
    # 12° of longitude fill 2,000 units. A degree of latitude is longer, by 1/cos 17°.
    x, y = 2000 / 12, 2000 / 12 / np.cos(np.radians(17))
    boxes = {
        "North": [(0, 0, 6, 6), (2, 2, 4, 4)],
        "Crête": [(2, 2, 4, 4)],
        "East": [(6, 3, 10, 6), (11, 5, 12, 6)],
        "West": [(8, 0, 12, 2)],
    }
    for name, rings in found.items():
        expected = np.array(boxes[name]) * (x, y, x, y)
        assert shapely.bounds(rings) == pytest.approx(expected, abs=1)


def test_projected_coordinates_keep_their_proportions(tmp_path):
    shapes = [
        [box(4e5, 7e6, 6e5, 7.1e6)],
        [[[*point, 12] for point in box(4e5, 7.1e6, 5e5, 7.2e6)]],
    ]
    found = drawn(geojson(tmp_path / "m.json", [feature(s, n=n) for s, n in zip(shapes, PLAIN)]))
    assert found["North"][0].bounds == (0, 1000, 2000, 2000)
    assert found["Crête"][0].bounds == (0, 0, 1000, 1000)


def test_a_label_lies_inside_and_a_speck_gets_a_marker(tmp_path):
    speck = [box(5, 5, 5.0001, 5.0001)]
    parts = [feature([box(0, 0, 9, 9), box(1, 1, 8, 8)], n="North"), feature(speck, n="East")]
    found, *_ = outlines(Boundaries(geojson(tmp_path / "m", parts), None, None).of(PLAIN)[0])
    assert (found["East"].tiny, found["North"].tiny) == (True, False)
    assert not 222 < found["North"].x < 1770


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "gzip"])
def test_names_in_any_case_and_encoding(tmp_path, encoding):
    path = geojson(tmp_path / "m", country([f" {name.upper()}" for name in PLAIN]))
    text = path.read_text(encoding="utf-8")
    path.write_bytes(gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding))
    assert list(drawn(path)) == PLAIN


def test_the_property_is_found_and_never_guessed(tmp_path):
    codes = ["01", "02", "03"]
    parts = [feature([box(n, 0, n + 1, 1)], OBJECTID=n + 1, code=3.0 - n) for n in range(3)]
    assert list(drawn(geojson(tmp_path / "m", parts), codes)) == ["03", "02", "01"]
    for number, part in enumerate(parts, 1):
        part["id"] = number
    with refused("map-key-ambiguous", keys=["id", "code"]):
        drawn(geojson(tmp_path / "m", parts), codes)
    assert list(drawn(tmp_path / "m", codes, key="objectid")) == codes
    with refused("map-key-not-found", known=["id", "OBJECTID", "code"]):
        drawn(tmp_path / "m", codes, key="name")
    with refused("map-names-no-district"):
        drawn(tmp_path / "m")


def test_what_is_left_over_is_named_and_no_figure_changes(tmp_path):
    parts = [*country(["North", "Crete", "East", "East"]), {"type": "Feature", "geometry": None}]
    report = audited("undecided", PLAIN, map=geojson(tmp_path / "m.json", parts))
    assert values(report, "districts-without-shape")["districts"] == ["Crête", "West"]
    assert values(report, "shapes-without-district")["names"] == ["Crete"]
    plain = audited("undecided", PLAIN)
    assert report.districts.equals(plain.districts) and not warning_codes(plain)
    census_rla.save(report, tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count('<g id="shape-') == 2
    with pytest.raises(census_rla.InputError):
        census_rla.save(report, tmp_path / "m.json")


def broken(coordinates, kind="Polygon"):
    geometry = {"type": kind, "coordinates": coordinates}
    return json.dumps({"type": "Feature", "properties": {"n": "North"}, "geometry": geometry})


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("", "map-not-geojson"),
        ("district,x\nNorth,1", "map-not-geojson"),
        ("\x00\x00'\n" + "shapefile" * 20, "map-not-geojson"),
        ('{"type": "Topology", "objects": {}}', "map-not-geojson"),
        ('{"features": [{"geometry": {"rings": []}}]}', "map-not-geojson"),
        ("[" * 100_000, "map-not-geojson"),
        (broken([box(0, 0, 1, 1)])[:-9], "map-not-geojson"),
        (broken([box(0, 0, 1, float("nan"))]), "map-feature-damaged"),
        (broken([box(0, 0, 1, '1"/><script>')]), "map-feature-damaged"),
        (broken(box(0, 0, 1, 1)), "map-feature-damaged"),
        (broken([], "Circle"), "map-feature-damaged"),
        (broken([1, 2], "Point"), "map-without-polygons"),
    ],
    ids=range(12),
)
def test_what_is_not_a_map_is_refused(tmp_path, content, code):
    (tmp_path / "m.geojson").write_text(content)
    with refused(code):
        Boundaries(tmp_path / "m.geojson", None, None)


@pytest.mark.slow
def test_the_flags(cli, census, pes):
    census.write_csv("c.csv")
    pes.write_csv("p.csv")
    geojson("m.geojson", country(["North", "South", "West"]))
    audit = ["report", "--census", "c.csv", "--pes", "p.csv", *FLAGS]
    assert "--out report.html" in cli(*audit, "--map", "m.geojson").err
    assert cli(*audit, "--map-key", "NAME").code == cli(*audit, "--map", "none").code == 2
    Path("audit.toml").write_text('map = "m.geojson"\nmap_key = "NAME"')
    assert cli(*audit, "--out", "r.html", "--out", "r.json").code == 0
    assert 'id="map"' in Path("r.html").read_text(encoding="utf-8")
    Path("m.geojson").unlink()
    assert cli("verify", "r.json").code == 0


@pytest.mark.parametrize("points", [30_000, pytest.param(330_000, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_large_file_gives_a_small_page(tmp_path, points):
    """Noisy circles are the hardest case. The larger file has over 50 MB."""
    rng = np.random.default_rng(0)
    angle = np.linspace(0, 2 * np.pi, points)
    radius = rng.uniform(0.97, 1, (4, points))
    rings = [
        np.c_[3 * (n % 2) + r * np.cos(angle), 3 * (n // 2) + r * np.sin(angle)]
        for n, r in enumerate(radius)
    ]
    path = geojson(tmp_path / "m", [feature([r.tolist()], n=n) for r, n in zip(rings, PLAIN)])
    audited("confirmed", PLAIN, map=path, out=tmp_path / "r.html")
    assert path.stat().st_size > 153 * points
    assert (tmp_path / "r.html").stat().st_size < 1_000_000
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    steps = re.search(r'<g id="shape-district-1"><path d="(.*?)"', page)[1]
    ring = np.reshape(re.findall(r"-?\d+", steps), (-1, 2)).astype(int).cumsum(0)
    assert shapely.Polygon(ring).area == pytest.approx(np.pi * 394**2, rel=0.03)


def squares(count, side, gap=0.0):
    """A grid of small shapes in metres, whose left half is one district and its right another."""
    return [
        feature([box(x, y, x + 1 - gap, y + 1 - gap)], name=PLAIN[2 * (x - 1000) // side])
        for x, y in ((1000 + i % side, 1000 + i // side) for i in range(count))
    ]


@pytest.mark.parametrize(
    ("count", "side", "gap"),
    [
        (4000, 2000, 0),
        (2000, 1000, 0.8),
        pytest.param(50_000, 250, 0, marks=pytest.mark.slow),
        pytest.param(35_000, 200, 0.5, marks=pytest.mark.slow),
    ],
)
def test_no_small_shape_is_lost(tmp_path, count, side, gap):
    found = drawn(geojson(tmp_path / "m.geojson", squares(count, side, gap)), PLAIN[:2])
    scale = 2000 / (max(side, count // side) - gap)
    x, y = np.arange(count) % side, np.arange(count) // side
    middles = shapely.points((x + 0.5 - gap / 2) * scale, (y.max() - y + 0.5 - gap / 2) * scale)
    for number, name in enumerate(PLAIN[:2]):
        own = middles[2 * x // side == number]
        near, _ = shapely.STRtree(found[name]).query(own, "dwithin", distance=1)
        assert len(set(near)) == len(own)


def test_a_shape_that_is_listed_twice_is_shaded_and_a_namesake_is_doubted(tmp_path):
    shapes = [feature([box(i, 0, i + 1, 1)], name=n, land="X") for i, n in enumerate(PLAIN)]
    twice = geojson(
        tmp_path / "a.json", [*shapes, feature([box(0, 0, 1, 1)], name="North", land="Y")]
    )
    assert (len(drawn(twice)["North"]), Boundaries(twice, None, None).of(PLAIN)[1]) == (1, [])
    for land, doubts in (("Y", [["North"]]), ("X", [])):
        far = geojson(
            tmp_path / "b.json", [*shapes, feature([box(7, 7, 8, 8)], name="North", land=land)]
        )
        found = Boundaries(far, None, None).of(PLAIN)[1]
        assert [one.values["districts"] for one in found] == doubts


def test_names_without_spaces_lists_of_one_and_a_features_own_id(tmp_path):
    names = ["Upper Vale", "01"]
    for key, features in [
        (None, [feature([box(i, 0, i + 1, 1)], n=n) for i, n in enumerate(["UpperVale", ["01"]])]),
        (None, [feature([box(i, 0, i + 1, 1)], id=7 + i) | {"id": n} for i, n in enumerate(names)]),
        ("id", [feature([box(i, 0, i + 1, 1)], id=7 + i) | {"id": n} for i, n in enumerate(names)]),
    ]:
        found = drawn(geojson(tmp_path / "m.json", features), names, key)
        assert [round(found[name][0].centroid.x) for name in names] == [500, 1500]
