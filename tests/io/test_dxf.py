"""A DXF drawing gives the exact areas that its program shows."""

import math

import ezdxf
import numpy as np
import pytest
import shapely
from ezdxf.xclip import XClip

import dolfinx_unfitted as du
from dolfinx_unfitted.io.readers.shape_files import read_shape
from shape_files import areas, bounds

pytestmark = pytest.mark.filterwarnings("error")

PI = math.pi


@pytest.fixture
def dxf(tmp_path):
    """Save what a function draws in the model space, in mm."""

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


def test_what_a_drawing_loses_is_pointed_out(dxf):
    def gap(space):
        space.add_circle((50, 40), 5)
        space.add_lwpolyline([(0, 1), (0, 9), (9, 9), (0, 0.9)])

    with pytest.warns(UserWarning, match=r"close no outline.*\(0, 0.00"):
        du.io.read_shapes(dxf(gap))
    with pytest.warns(UserWarning, match="3DFACE cannot be read"):
        du.io.read_shapes(dxf(lambda s: (slot(s), s.add_3dface([(0, 0), (1, 0), (1, 1)]))))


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


def square(low, high):
    return [(low, low), (high, low), (high, high), (low, high)]


def tube(space, **line):
    for corners in square(10, 50), square(20, 40):
        for ends in zip(corners, corners[1:] + corners[:1], strict=True):
            space.add_line(*ends)
    if line:
        space.add_line((10 - line["overhang"], 30), (50 + line["overhang"], 30), line["style"])


def clipped(space, window=((0, -9), (9, 9))):
    block = space.doc.blocks.new("rings")
    for x, radius in (0, 5), (0, 3), (20, 5):
        block.add_circle((x, 0), radius)
    insert = space.add_blockref("rings", (30, 30), {"rotation": 30, "xscale": 2})
    XClip(insert).set_block_clipping_path(window)
    return insert


def nested_hatch(space, style):
    hatch = space.add_hatch()
    hatch.dxf.hatch_style = style
    for low, high in (10, 70), (20, 60), (30, 50):
        hatch.paths.add_polyline_path(square(low, high))


def labelled_hatch(space):
    paths = space.add_hatch().paths
    paths.add_polyline_path(square(10, 70))
    paths.add_polyline_path(square(20, 30), flags=8 | 16)


def two_hatches(space):
    for low, high in (10, 70), (20, 60):
        space.add_hatch().paths.add_polyline_path(square(low, high))


def closed_controls(space):
    """A uniform quadratic touches the middle of each side, and omits a third of each corner."""
    space.add_open_spline(square(10, 70), degree=2).closed = True


def on_a_sheet(space):
    space.add_text("nothing but a remark")
    space.doc.paperspace().add_circle((50, 40), 5)


def by_its_layer(space):
    tube(space)
    space.doc.layers.get("0").dxf.linetype = "CENTER2"
    for line in space:
        line.dxf.linetype = "Continuous"
    space.add_line((5, 30), (55, 30))


@pytest.mark.parametrize(
    ("draw", "exact"),
    [
        (lambda space: tube(space, overhang=5, style={"linetype": "CENTER"}), 1200),
        (lambda space: tube(space, overhang=0, style={"linetype": "ACAD_ISO04W100"}), 1200),
        (by_its_layer, 1200),
        (clipped, 16 * PI),
        (lambda space: XClip(clipped(space)).disable_clipping(), 82 * PI),
        (lambda space: nested_hatch(space, 0), 3600 - 1600 + 400),
        (lambda space: nested_hatch(space, 1), 3600 - 1600),
        (lambda space: nested_hatch(space, 2), 3600),
        (labelled_hatch, 3600),
        (two_hatches, 3600),
        (closed_controls, 3600 - 4 * 450 / 3),
        (on_a_sheet, 25 * PI),
    ],
)
def test_what_is_shown_is_read(dxf, draw, exact):
    assert areas(du.io.read_shapes(dxf(draw))) == {"0": pytest.approx(exact, rel=1e-4)}


def test_a_closed_spline_through_points_is_smooth_all_round(dxf):
    def draw(space):
        z = 50 + 40j + 20 * np.exp(2j * PI * np.arange(24) / 24)
        space.add_spline(np.c_[z.real, z.imag]).closed = True

    points = shapely.get_coordinates(shapely.geometry.shape(du.io.read_shapes(dxf(draw))["0"]))
    assert np.hypot(*(1e3 * points - (50, 40)).T) == pytest.approx(20, rel=2e-5)


@pytest.mark.parametrize("overhang", [0, 5])
def test_a_plain_line_across_a_tube_leaves_its_bore(dxf, overhang):
    with pytest.warns(UserWarning, match="close no outline"):
        shapes = du.io.read_shapes(dxf(lambda space: tube(space, overhang=overhang, style={})))
    assert areas(shapes) == {"0": pytest.approx(1200)}


def test_doubtful_lines_are_pointed_out(dxf):
    def spokes(space):
        tube(space)
        for outer, inner in zip(square(10, 50), square(20, 40), strict=True):
            space.add_line(outer, inner)

    with pytest.warns(UserWarning, match=r"every part is filled.*\(0.03, 0.03\)"):
        du.io.read_shapes(dxf(spokes))
    with pytest.warns(UserWarning, match="is a centre line, and is left out"):
        du.io.read_shapes(dxf(lambda s: (tube(s), s.add_circle((9, 9), 2, {"linetype": "CENTER"}))))


UNIT = "9\n$INSUNITS\n70\n4\n0\nENDSEC\n"
ROD = (
    f"0\nSECTION\n2\nHEADER\n{UNIT}0\nSECTION\n2\nENTITIES\n"
    "0\nCIRCLE\n8\n\\U+6C34\\U+00e4\n10\n20\n20\n20\n40\n5\n0\nENDSEC\n0\nEOF\n"
)
CLOSED_TWICE = ROD.replace(UNIT, f"0\nENDSEC\n{UNIT}")


@pytest.mark.parametrize("text", [ROD, CLOSED_TWICE, ROD.removesuffix("0\nEOF\n")])
def test_names_are_decoded_and_a_faulty_structure_is_mended(saved, text):
    found = areas(du.io.read_shapes(saved("a.dxf", text)))
    assert found == {"\u6c34\u00e4": pytest.approx(25 * PI)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROD[: ROD.rindex("0\nENDSEC")], "cut short"),
        (ROD.replace("40\n5", "40\n5,5"), 'damaged.*"5,5"'),
        (ROD.replace("0\nEOF", "0\nLINE\n0\nENDSEC\n0\nEOF"), "damaged.*LINE"),
    ],
    ids=["cut", "number", "stray"],
)
def test_no_mending_guesses_at_the_drawing(saved, text, message):
    with pytest.raises(ValueError, match=message):
        du.io.read_shapes(saved("a.dxf", text))


def test_two_sheets_and_an_inverted_clip_are_refused_by_name(dxf):
    def sheets(space):
        on_a_sheet(space)
        space.doc.layouts.new("Detail").add_circle((0, 0), 1)

    def inverted(space):
        XClip(clipped(space)).invert_clipping_path(ignore_acad_compatibility=True)

    for draw, message in (sheets, "paper space, on 'Layout1', 'Detail'"), (inverted, "XCLIP"):
        with pytest.raises(ValueError, match=message):
            du.io.read_shapes(dxf(draw))
