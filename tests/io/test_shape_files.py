"""Files of outlines give their exact areas, however they are saved, and faults are named."""

import json
import math
import re

import numpy as np
import pytest
import shapely

import dolfinx_unfitted as du
from dolfinx_unfitted.geometry import arrange
from dolfinx_unfitted.io.readers.shape_files import read_shape
from outlines import area, points_along
from shape_files import svg

pytestmark = pytest.mark.filterwarnings("error")

PI = math.pi
PLATE = "POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0), (1 1, 2 1, 2 2, 1 1))"
BED = "'L'\n3\n0.0 200\n0.4 200\n1.0 80\n"


def geojson(*features, **more):
    items = [
        {"type": "Feature", "properties": own, "geometry": g.__geo_interface__}
        for own, g in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": items, **more}, ensure_ascii=False)


# WKT, GeoJSON and tables


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.wkt", PLATE, "utf-8"),
        ("a.WKT", f"Polygon of the plate (2024)\r\n\r\n{PLATE.lower()}\r\n", "utf-16"),
        ("a.csv", f'WKT;id\n"{PLATE}";1\n', "utf-8-sig"),
        (
            "a.txt",
            f"SRID=32633;GEOMETRYCOLLECTION (GEOMETRYCOLLECTION (MULTIPOLYGON ({PLATE[8:]})))",
            "ascii",
        ),
        ("a.json", json.dumps(shapely.from_wkt(PLATE).__geo_interface__), "utf-16-le"),
        ("a.json", f"A plate\n```json\n{geojson(({}, shapely.from_wkt(PLATE)))}\n```\n", "utf-8"),
        ("a.geojson", geojson(({}, shapely.force_3d(shapely.from_wkt(PLATE)))), "utf-8"),
    ],
)
def test_a_polygon_reads_alike_in_every_spelling(saved, name, text, encoding):
    (key, shape), *more = du.io.read_shapes(saved(name, text, encoding)).items()
    assert (key, more) == ("a", [])
    assert shape.equals(shapely.from_wkt(PLATE))


def test_features_go_by_their_names_and_share_them(saved):
    a, b, c, d = (shapely.box(k, 0, k + 1, 1) for k in range(4))
    features = [({"Name": "bøn", "id": 1}, a), ({"id": 0}, b), ({"name": "bøn"}, c), ({}, d)]
    path = saved("map.geojson", geojson(*features, ({"name": "background"}, a)))
    shapes = du.io.read_shapes(path, unit="km")
    assert {k: s.area for k, s in shapes.items()} == {
        "0": 1e6,
        "bøn": 2e6,
        "map 4": 1e6,
        "background_": 1e6,
    }
    assert read_shape(path, {"ID": "0"}, None).equals(b)
    assert read_shape(path, {}, None).area == 4


@pytest.mark.parametrize(("unit", "side"), [(None, 4e-3), ("Inches", 0.1016), (2.5, 10)])
def test_a_unit_overrides_a_tables_own(saved, unit, side):
    path = saved("a.csv", "y (mm);x (mm)\n0;0\n0;4\n3,0;4\n")
    assert du.io.read_shapes(path, unit=unit)["a"].bounds == pytest.approx(
        (0, 0, side, 0.75 * side)
    )


def test_longitude_and_latitude_are_recognised(saved):
    square = ({}, shapely.box(14.4012, 50.0813, 14.4055, 50.0862))
    with pytest.warns(UserWarning, match="longitude and latitude.*EPSG:32633"):
        du.io.read_shapes(saved("a.geojson", geojson(square)))
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    for path in (
        saved("b.geojson", geojson(square, crs=crs)),
        saved("c.wkt", f"SRID=4326;{square[1]}"),
    ):
        with pytest.raises(ValueError, match=r"longitude and latitude.*EPSG:32633"):
            du.io.read_shapes(path)
        assert du.io.read_shapes(path, unit="m")[path.stem].equals(square[1])
    with pytest.raises(ValueError, match="project"):
        du.io.read_shapes(saved("d.csv", "lon,lat\n14.4,50.1\n14.5,50.1\n14.5,50.2\n"))


def declaring(system, geometry):
    return geojson(({}, geometry), crs={"type": "name", "properties": {"name": system}})


@pytest.mark.parametrize(
    ("system", "corner", "unit"),
    [
        ("urn:ogc:def:crs:EPSG::2263", (987000, 210000), 1200 / 3937),
        ("EPSG:2222", (700000, 900000), 0.3048),
        ("EPSG:32633", (457000, 5550000), 1),
        ("EPSG:31468", (4468000, 5333000), 1),  # which lists its northing first
        ("EPSG:7415", (121000, 487000), 1),  # which has heights too
        ('LOCAL_CS["yard",UNIT["foot",0.3048]]', (0, 0), 0.3048),
    ],
)
def test_a_true_map_keeps_its_origin_and_comes_in_metres(saved, system, corner, unit):
    block = shapely.box(*corner, *np.add(corner, 100))
    found = du.io.read_shapes(saved("a.json", declaring(system, block)))["a"]
    assert found.bounds == pytest.approx(unit * np.array(block.bounds), rel=1e-14)


def test_a_stretched_map_is_projected_to_its_true_size(saved):
    block, radius, squared_eccentricity = shapely.box(0, 0, 100, 100), 6378137, 0.00669438
    block = shapely.affinity.translate(block, 1603600, 6464370)
    latitude = math.atan(math.sinh(6464420 / radius))
    # Web Mercator lays the ellipsoid's latitudes on a sphere.
    w = 1 - squared_eccentricity * math.sin(latitude) ** 2
    exact = (100 * math.cos(latitude)) ** 2 * (1 - squared_eccentricity) / w**2
    for path in (
        saved("a.json", declaring("EPSG:3857", block)),
        saved("a.wkt", f"SRID=3857;{block}"),
    ):
        with pytest.warns(UserWarning, match="Pseudo-Mercator, changes lengths by 56.*EPSG:32633"):
            assert du.io.read_shapes(path)["a"].area == pytest.approx(exact, rel=1e-3)
        assert du.io.read_shapes(path, unit="m")["a"].equals(block)


@pytest.mark.parametrize(
    ("system", "bounds", "message"),
    [
        ("EPSG:999999", (0, 0, 9, 9), "'EPSG:999999' is not known"),
        ("EPSG:4978", (0, 0, 9, 9), "is no map"),
        ("EPSG:4612", (139, 35, 140, 36), "longitude and latitude.*EPSG:32654"),
        ("EPSG:3857", (0, 5e6, 5e6, 8e6), "too wide for a UTM zone"),
    ],
)
def test_a_map_that_cannot_be_made_true_is_refused(saved, system, bounds, message):
    with pytest.raises(ValueError, match=message):
        du.io.read_shapes(saved("a.json", declaring(system, shapely.box(*bounds))))


def test_a_system_that_the_numbers_belie_or_that_has_a_rival_is_pointed_out(saved):
    with pytest.warns(UserWarning, match="cannot be the degrees of WGS 84"):
        du.io.read_shapes(saved("a.json", declaring("EPSG:4326", shapely.box(0, 0, 900, 900))))
    with pytest.raises(ValueError, match="in both 'EPSG:2263' and 'EPSG:32633'"):
        du.io.read_shapes(saved("a.wkt", f"SRID=2263;{PLATE}\nSRID=32633;{PLATE}"))


FRAME = ["10.0,20.0", "30.0,20.0", "30.0,30.0", "10.0,30.0"]


@pytest.mark.parametrize(
    "lines",
    [
        ["0,1", *FRAME],
        ["Saved from a notebook", "0,1", *FRAME],
        [",0,1", *(f"{k + 5},{row}" for k, row in enumerate(FRAME))],
        ["  0 1", *(f"{k} {row.replace(',', ' ')}" for k, row in enumerate(FRAME))],
        ["0,1,2", *(f"{row},0.0" for row in FRAME)],
    ],
    ids=["bare", "titled", "indexed", "printed", "three columns"],
)
def test_the_numbered_header_of_a_data_frame_is_no_point(saved, lines):
    found = du.io.read_shapes(saved("a.csv", "\n".join(lines)))["a"]
    assert found.equals(shapely.box(10, 20, 30, 30))


def test_a_first_row_that_may_be_such_a_header_is_kept_and_warned_of(saved):
    for rows in "10,20\n30,20\n30,30\n10,30", "0.5,0.25\n1.5,0.5\n1.5,1.5":
        with pytest.warns(UserWarning, match="line 1: '0,1' .* header of a data frame"):
            assert du.io.read_shapes(saved("a.csv", f"0,1\n{rows}"))["a"].bounds[0] == 0
        assert du.io.read_shapes(saved("a.csv", f"x,y\n0,1\n{rows}"))["a"].bounds[0] == 0
    assert du.io.read_shapes(saved("a.csv", "0,1\n0,0\n1,0\n1,1"))["a"].area == 1


# Wings and sea beds

# Two parabolas, each as ten chords.
LENS = [f"{abs(x):.2f} {0.2 * x * (1 - abs(x)):.4f}" for x in np.linspace(1, -1, 21)]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([], []),
        (["Test wing  (smoothed)"], []),
        (["T12  (12.00%)"], []),
        (["TW 12"], []),
        (["63 412"], []),
        (["Model 7 (in)"], []),
        (["Wing", "drawn for Re = 200,000", "-2.0 3.0 -2.5 3.5"], []),
        (["Wing"], ["", "01/02/2003 redrawn", "Thickness 10.0 at 0.5", "2003 12"]),
    ],
)
def test_a_wing_has_a_free_title_and_remarks(saved, before, after):
    wing = du.io.read_shapes(saved("a.dat", "\n".join([*before, *LENS, *after])), unit=2)["a"]
    assert isinstance(wing, du.Polygon)
    assert shapely.geometry.shape(wing).area == pytest.approx(4 * 0.4 / 6 * (1 - 0.1**2))


@pytest.mark.parametrize(
    "lines",
    [
        ["Wing", *LENS, "Flap", *LENS],
        ["Wing", *LENS[:9], "0.10 ?", *LENS[10:]],
        ["Wing", *LENS, "1.00 0.0O1"],
    ],
    ids=["second part", "gap", "last point"],
)
def test_points_of_a_wing_are_never_taken_for_remarks(saved, lines):
    with pytest.raises(ValueError, match=r"line \d+"):
        du.io.read_shapes(saved("a.dat", "\n".join(lines)))


def test_a_table_in_the_shape_of_a_wing_keeps_its_header(saved):
    path = saved("a.dat", "\n".join(["x (ft) y (ft)", *LENS]))
    assert du.io.read_shapes(path)["a"].bounds[2] == pytest.approx(0.3048)


@pytest.mark.parametrize("lednicer", [False, True])
def test_a_wing_is_smooth_round_its_nose(saved, lednicer):
    x = (1 - np.cos(np.linspace(0, PI, 31))) / 2
    terms = np.array([0.2969, -0.126, -0.3516, 0.2843, -0.1015])
    powers = np.array([0.5, 1, 2, 3, 4])
    upper = np.column_stack([x, 0.6 * x[:, None] ** powers @ terms])
    lower = upper * [1, -1]
    rows = [(31.0, 31.0), *upper, *lower] if lednicer else [*upper[::-1], *lower[1:]]
    text = "NACA 0012 AIRFOIL\n" + "".join(f" {a:.9f} {b:.9f}\n" for a, b in rows)
    domain = shapely.box(-1, -1, 1, 1)
    wing = arrange(du.io.read_shapes(saved("wing.dat", text), unit=0.2), domain, 0.1)
    assert wing.nodes[:, 0] == pytest.approx([0.2, 0.2])
    exact = 0.2**2 * 1.2 * terms @ (1 / (powers + 1))
    assert area(wing, "wing", domain) == pytest.approx(exact, rel=2e-5)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.bty", BED),
        ("a.ati", BED),
        ("a.ATI", BED.replace("'", "")),
        ("a.txt", BED.replace("'", '"')),
        (
            "a.bty",
            "A bank\r\n\r\n'c' ! type\r\n3 /\r\n0.0, 200 /\r\n\r\n.4,2.d2\r\n1\t80 ! last\r\n",
        ),
        ("a.bty", BED.replace(" ", ";")),
    ],
)
def test_a_sea_bed_is_straight_between_its_soundings_and_level_beyond(saved, name, text):
    shapes = du.io.read_shapes(saved(name, text))
    x, y = points_along(arrange(shapes, shapely.box(-100, -300, 1500, 0), 50)).T
    assert y == pytest.approx(np.interp(x, [400, 1000], [-200, -80]), abs=1e-10)
    assert x.min() < -90 and x.max() > 1490


# Faults


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.wkt", "GEOMETRYCOLLECTION (" * 20000 + PLATE + ")" * 20000, "limit is 32"),
        ("a.json", "[" * 200000 + "{", "nest too deeply"),
        ("a.wkt", PLATE[:-1], "cut short"),
        ("a.wkt", f"{PLATE}\n{PLATE.replace('GON', 'GN')}", "near .*POLYGN"),
        ("a.wkt", "LINESTRING (0 0, 1 1)", "no polygon"),
        ("a.wkt", PLATE.replace("4 3", "4 nan"), "NaN"),
        ("a.geojson", '{"type": "Polygon",\n"coordinates": [[[0, 0]],}', "line 2"),
        ("a.shp", "", "export it as GeoJSON"),
        ("a.bty", BED.replace("3", "4"), "count is 4, but 3"),
        ("a.bty", BED.replace("0.4", "1.4"), "line 5: the ranges must increase"),
        ("a.bty", BED.replace("0.4", "0,4"), "line 4: expected a range and a depth"),
        ("a.bty", "'R'\n2\n0 1\n2\n0 1\n", "Bellhop3D"),
        ("a.svg", ('<circle r="1"/>', 'width="300" height="200px"'), "give a unit"),
        ("a.svg", ('<path d="M0 0h9v9 ? h-9"/>',), "is not valid"),
        ("a.svg", ('<circle r="1" transform="scal(2)"/>',), "is not valid"),
        ("a.svg", ('<g id="a"><use href="#a"/><use href="#a"/></g>',), "limit"),
        ("a.svg", ('<use href="other.svg#a"/>',), "not in the file"),
        ("a.svg", (f'<path d="M0 0{"L9 9L0 9L9 0" * 2000}"/>',), "cross more than"),
        ("a.svg", ("<g>",), "cannot be read as SVG"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named_in_one_line(saved, name, text, message):
    path = saved(name, svg(*text) if isinstance(text, tuple) else text)
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}.*{message}.*$"):
        du.io.read_shapes(path)
