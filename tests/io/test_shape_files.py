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

pytestmark = pytest.mark.filterwarnings("error")

PI = math.pi
PAGE = shapely.box(-1e-3, -1e-3, 0.101, 0.081)
MM = 'width="100mm" height="80mm" viewBox="0 0 100 80"'
PLATE = "POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0), (1 1, 2 1, 2 2, 1 1))"
BED = "'L'\n3\n0.0 200\n0.4 200\n1.0 80\n"


@pytest.fixture
def saved(tmp_path):
    def save(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def svg(body, page=MM):
    pytest.importorskip("svgelements")
    inkscape = 'xmlns:inkscape="http://www.inkscape.org/namespaces/inkscape"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {inkscape} {page}>{body}</svg>'


def geojson(*features, **more):
    items = [
        {"type": "Feature", "properties": own, "geometry": g.__geo_interface__}
        for own, g in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": items, **more}, ensure_ascii=False)


def areas(shapes):
    """In square millimetres, once painted."""
    arrangement = arrange(shapes, PAGE, 0.01)
    return {name: 1e6 * area(arrangement, name, PAGE) for name in shapes}


def bounds(shape):
    return 1e3 * np.array(shapely.geometry.shape(shape).bounds)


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


# Wings and sea beds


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
    "text",
    [
        BED,
        "A bank\r\n\r\n'c' ! type\r\n3 /\r\n0.0, 200 /\r\n\r\n.4,2.d2\r\n1\t80 ! last\r\n",
        BED.replace(" ", ";"),
    ],
)
def test_a_sea_bed_is_straight_between_its_soundings_and_level_beyond(saved, text):
    shapes = du.io.read_shapes(saved("bank.bty", text))
    x, y = points_along(arrange(shapes, shapely.box(-100, -300, 1500, 0), 50)).T
    assert y == pytest.approx(np.interp(x, [400, 1000], [-200, -80]), abs=1e-10)
    assert x.min() < -90 and x.max() > 1490


# SVG

RINGS = "M10 10h60v60h-60z M20 20h20v20h-20z"


@pytest.mark.parametrize(
    ("body", "exact"),
    [
        ('<circle cx="50" cy="40" r="20"/>', 400 * PI),
        ('<rect x="10" y="10" width="50" height="30" rx="5"/>', 1500 - 25 * (4 - PI)),
        ('<rect x="10%" y="10" width="50%" height="25%"/>', 1000),
        ('<ellipse rx="20" ry="10" transform="translate(50 40) skewX(30) scale(1 -2)"/>', 400 * PI),
        ('<g transform="rotate(20 50 40)"><path d="M30 40a20 10 0 1 1 40 0z"/></g>', 100 * PI),
        ('<path d="M10 10Q40 70 70 10"/>', 2 / 3 * 60 * 30),
        ('<path d="M10 10C10 60 60 60 60 10Z"/>', 0.6 * 50 * 50),
        (f'<path d="{RINGS}"/>', 3600),
        (f'<g style="fill-rule: evenodd"><path d="{RINGS}"/></g>', 3200),
        ('<path d="M10 10h60v60h-60z M20 20v20h20v-20z"/>', 3200),
        ('<polygon points="10,10 50,50 50,10 10,50"/>', 800),
        ('<polygon points="0,9 10,9 20,8 30,8 40,9 50,9 60,8 70,9 70,19 0,19"/>', 730),
        (
            '<g fill="none"><circle cx="50" cy="40" r="9"/><circle cx="50" cy="40" r="20"/></g>',
            319 * PI,
        ),
        (
            '<line x1="9" y1="9" x2="39" y2="9"/>'
            '<polyline fill="none" points="9,9 9,29 39,9.0001"/>',
            300,
        ),
        (
            '<defs><circle id="a" r="5"/></defs><symbol id="s" viewBox="0 0 2 2"><rect width="2" '
            'height="1"/></symbol><marker><rect width="90" height="70"/></marker><use href="#s" '
            'x="50" y="50" width="10" height="10"/><use href="#s" width="20" height="20"/>',
            250,
        ),
        (
            '<style>.off {display: none}</style><rect width="10" height="10"/><text>a</text>'
            '<circle class="off" r="50"/><g opacity="0"><circle r="60"/></g>'
            '<circle r="70" visibility="hidden"/>',
            100,
        ),
    ],
)
def test_an_svg_shape_has_its_exact_area(saved, body, exact):
    shapes = du.io.read_shapes(saved("a.svg", svg(body)))
    assert areas(shapes) == dict.fromkeys(list(shapes)[:1], pytest.approx(exact, rel=2e-7))


@pytest.mark.parametrize(
    ("page", "unit", "expected"),
    [
        (MM, None, (10, 40, 40, 60)),
        ('width="20CM" height="20cm" viewBox="0,-20,100,80"', None, (20, 40, 80, 80)),
        ('width="1in" height="1in"', None, np.array([10, 56, 40, 76]) * 25.4 / 96),
        ('viewBox="0 0 100 80"', "cm", (100, 400, 400, 600)),
        (MM, "um", (0.01, 0.04, 0.04, 0.06)),
    ],
)
def test_an_svg_page_gives_the_scale_and_y_points_up(saved, page, unit, expected):
    path = saved(
        "a.svg", "\n" + svg('<rect x="10" y="20" width="30" height="20"/>', page), "utf-16"
    )
    assert bounds(du.io.read_shapes(path, unit=unit)["a"]) == pytest.approx(expected, rel=1e-12)


def test_svg_regions_are_painted_as_in_the_picture(saved):
    body = (
        '<g inkscape:label="Plate"><rect x="10" y="10" width="60" height="60"/></g>'
        '<circle id="c1" inkscape:label="hole" cx="40" cy="40" r="10" fill="white"/>'
        '<circle id="pin" cx="40" cy="40" r="5" fill="#F00"/><use href="#pin" x="20"/>'
        '<rect id="tank" x="5" y="5" width="90" height="70" fill="none"/>'
    )
    path = saved("a.svg", svg(body))
    exact = {"tank": 2700, "Plate": 3600 - 125 * PI, "hole": 75 * PI, "pin": 50 * PI}
    assert areas(du.io.read_shapes(path)) == pytest.approx(exact, rel=1e-7)
    for where in {"fill": "#000000"}, {"layer": "plate"}:
        assert areas({"a": read_shape(path, where, None)})["a"] == pytest.approx(exact["Plate"])
    with pytest.raises(ValueError, match="painted in #000000, #ff0000, #ffffff"):
        read_shape(path, {}, None)


def test_circles_that_cross_at_their_samples_keep_the_corners(saved):
    path = saved("a.svg", svg('<circle cx="40" cy="40" r="20"/><circle cx="60" cy="40" r="20"/>'))
    exact = 400 * (4 * PI / 3 + math.sqrt(3) / 2)
    assert areas(du.io.read_shapes(path))["a"] == pytest.approx(exact, rel=1e-7)


# DXF


@pytest.fixture
def dxf(tmp_path):
    """Save what a function draws in the model space, in mm."""
    ezdxf = pytest.importorskip("ezdxf")

    def save(draw, version="R2010", form="asc", units=4):
        document = ezdxf.new(version, units=units)
        draw(document.modelspace())
        document.saveas(tmp_path / "a.dxf", fmt=form)
        return tmp_path / "a.dxf"

    return save


def slot(space):
    space.add_lwpolyline([(20, 20, 0), (60, 20, 1), (60, 40, 0), (20, 40, 1)], "xyb", close=True)


def loose_slot(space):
    space.add_line((20, 20), (60, 20))
    space.add_arc((20, 30), 10, 90, 270)
    space.add_line((20, 40.00001), (60, 40))
    space.add_arc((-60, 30), 10, 90, -90, dxfattribs={"extrusion": (0, 0, -1)})


def plate(space):
    space.add_circle((50, 40), 5)
    space.add_polyline2d([(10, 10), (90, 10), (90, 70), (10, 70)], close=True)
    space.add_circle((50, 40), 20)
    space.add_circle((50, 40), 20)
    space.add_text("remark")


def splines(space):
    corners = [(50, 20), (50, 50), (20, 50), (20, 35), (20, 20)]
    space.add_rational_spline(corners, [1, math.sqrt(0.5), 1, 1, 1], 2, [0, 0, 0, 1, 1, 2, 2, 2])
    space.add_line((20, 20), (50, 20))


def blocks(space):
    space.doc.blocks.new("rod", base_point=(7, 7)).add_circle((7, 7), 2)
    space.doc.blocks.new("pair").add_blockref("rod", (0, 0), {"rotation": 40}).grid((1, 2), (0, 5))
    space.add_blockref("pair", (30, 30), {"xscale": -2, "yscale": 3, "rotation": 10})
    space.doc.layers.add("hidden").freeze()
    space.add_circle((50, 40), 39, {"layer": "hidden"})


def hatch(space):
    paths = space.add_hatch().paths
    paths.add_polyline_path([(10, 10), (90, 10), (90, 70), (10, 70)])
    edges = paths.add_edge_path()
    edges.add_line((30, 30), (50, 30))
    edges.add_arc((40, 30), 10, 0, 180, ccw=False)
    paths.add_edge_path().add_ellipse((70, 50), (8, 6), 0.5)


@pytest.mark.parametrize(
    ("draw", "exact"),
    [
        (slot, 800 + 100 * PI),
        (loose_slot, 800 + 100 * PI),
        (plate, 4800 - 375 * PI),
        (lambda space: space.add_ellipse((50, 40), (24, 18), 0.5), 450 * PI),
        (splines, 225 * PI),
        (blocks, 48 * PI),
        (hatch, 4800 - 100 * PI),
    ],
)
@pytest.mark.parametrize("form", ["asc", "bin"])
def test_a_dxf_layer_has_its_exact_area(dxf, draw, exact, form):
    assert areas(du.io.read_shapes(dxf(draw, form=form))) == {"0": pytest.approx(exact, rel=3e-7)}


def test_dxf_layers_are_regions_with_the_inner_painted_last(dxf):
    def draw(space):
        space.doc.blocks.new("rod").add_circle((0, 0), 1)
        space.add_blockref("rod", (5, 4), {"layer": "Stäbe"})
        space.add_circle((5, 4), 3, {"layer": "tank"})

    path = dxf(draw, "R2000", units=5)
    assert areas(du.io.read_shapes(path)) == pytest.approx({"tank": 800 * PI, "Stäbe": 100 * PI})
    assert areas({"a": read_shape(path, {}, None)})["a"] == pytest.approx(800 * PI)
    assert bounds(read_shape(path, {"layer": "TANK"}, 1e-3)) == pytest.approx((2, 1, 8, 7))


def test_a_dxf_that_an_editor_has_saved_reads_alike(dxf, saved):
    text = "A slot\n" + dxf(slot).read_text().replace("\n", " \r\n")
    assert areas(du.io.read_shapes(saved("b.DXF", text, "utf-16")))["0"] == pytest.approx(
        800 + 100 * PI
    )


def test_what_a_drawing_loses_is_pointed_out(dxf, saved):
    def gap(space):
        space.add_circle((50, 40), 5)
        space.add_lwpolyline([(0, 1), (0, 9), (9, 9), (0, 0.9)])

    with pytest.warns(UserWarning, match=r"close no outline.*\(0, 0.00"):
        du.io.read_shapes(dxf(gap))
    with pytest.warns(UserWarning, match="3DFACE cannot be read"):
        du.io.read_shapes(dxf(lambda s: (slot(s), s.add_3dface([(0, 0), (1, 0), (1, 1)]))))
    with pytest.warns(UserWarning, match="clip paths"):
        du.io.read_shapes(saved("a.svg", svg('<circle r="5" clip-path="url(#a)"/>')))


def test_a_dxf_without_a_unit_or_with_endless_blocks_is_refused(dxf):
    def tower(space):
        space.doc.blocks.new("0").add_circle((0, 0), 1)
        for k in range(40):
            space.doc.blocks.new(str(k + 1)).add_blockref(str(k), (0, 0)).grid((2, 2), (1, 1))
        space.add_blockref("40", (0, 0))

    for options in {"units": 0}, {"version": "R12"}:
        with pytest.raises(ValueError, match="give a unit"):
            du.io.read_shapes(dxf(plate, **options))
    with pytest.raises(ValueError, match="limit of 100,000"):
        du.io.read_shapes(dxf(tower))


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
