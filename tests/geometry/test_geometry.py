"""Shapes and arrangements against exact areas, lengths and counts, with no mesh."""

import math

import numpy as np
import pytest
import shapely
import shapely.affinity
from scipy import integrate, interpolate, ndimage, special

from dolfinx_unfitted.geometry import (
    Arc,
    Below,
    Circle,
    Curve,
    Ellipse,
    LabelImage,
    LevelSet,
    Outline,
    Polygon,
    Spline,
    arrange,
)
from dolfinx_unfitted.geometry.shapes.continuation import continued
from outlines import SQUARE, area, check_sides, length, points_along

PI = np.pi
L_SHAPE = SQUARE - shapely.box(0.5, 0.5, 1, 1)
FRAME = SQUARE - shapely.box(0.25, 0.25, 0.75, 0.75)


def painted(domain=SQUARE, **regions):
    arrangement = arrange(regions, domain, 1 / 8)
    check_sides(arrangement)
    return arrangement


def counts(arrangement):
    return len(arrangement.interfaces), len(arrangement.nodes)


def on_circle(t, radius=0.3, centre=(0.5, 0.5)):
    return np.array(
        [centre[0] + radius * np.cos(2 * PI * t), centre[1] + radius * np.sin(2 * PI * t)]
    )


def distance(x, centre=(0.5, 0.5)):
    return np.hypot(x[0] - centre[0], x[1] - centre[1])


DISKS = {
    "circle": Circle((0.5, 0.5), 0.3),
    "centre with z": Circle(np.array([0.5, 0.5, 0]), 0.3),
    "ellipse": Ellipse((0.5, 0.5), (0.3, 0.3), 1.0),
    "curve": Curve(on_circle),
    "clockwise curve": Curve(lambda t: on_circle(-t)),
    "curve of shape (n, 2)": Curve(lambda t: on_circle(t).T),
    "curve of uneven speed": Curve(lambda t: tuple(on_circle(t + 0.1 * np.sin(2 * PI * t)))),
    "curve that is not vectorised": Curve(lambda t: on_circle(math.fmod(t, 1))),
    "distance": LevelSet(lambda x: distance(x) - 0.3),
    "steep level set": LevelSet(lambda x: np.tanh(300 * (distance(x) - 0.3))),
    "level set with a pole": LevelSet(lambda x: 1 / 0.3 - 1 / distance(x)),
    "two arcs": Outline([Arc(*on_circle(np.array(t)).T) for t in ([0, 0.1, 0.7], [0.7, 0.8, 1])]),
    "arc and function": Outline(
        [Arc(*on_circle(np.array([0.5, 0.2, 0])).T), lambda t: on_circle(-t / 2)]
    ),
}


@pytest.mark.parametrize("name", DISKS)
def test_every_way_to_give_a_disk_is_exact(name):
    disk = painted(disk=DISKS[name])
    assert counts(disk) == (1, 0)
    assert abs(distance(points_along(disk).T) - 0.3).max() < 1e-13
    assert area(disk, "disk") == pytest.approx(PI * 0.09, abs=1e-13)
    assert length(disk) == pytest.approx(PI * 0.6, abs=1e-13)


@pytest.mark.parametrize("name", DISKS)
def test_the_same_outline_given_twice_counts_once(name):
    twice = painted(under=DISKS[name], over=Circle((0.5, 0.5), 0.3))
    assert [(i.left, i.right, i.closed) for i in twice.interfaces] == [(2, 0, True)]
    assert length(twice) == pytest.approx(PI * 0.6, abs=1e-13)


def test_an_interface_keeps_its_promises():
    (ellipse,) = painted(e=Ellipse((0.5, 0.5), (0.4, 0.02), 0.3)).interfaces
    z = ellipse.tangent(ellipse.samples) @ (1, 1j)
    assert np.degrees(abs(np.angle(z[1:] / z[:-1]))).max() <= 5
    t = np.random.default_rng(0).random((3, 4))
    assert np.allclose(ellipse.point(t + 1), ellipse.point(t), rtol=0, atol=1e-14)
    difference = (ellipse.point(t + 1e-6) - ellipse.point(t - 1e-6)) / 2e-6
    assert np.allclose(ellipse.tangent(t), difference, rtol=0, atol=1e-8)
    assert ellipse.point(0.0) == pytest.approx(0.5 + 0.4 * np.array([np.cos(0.3), np.sin(0.3)]))
    assert len(ellipse.breakpoints) == 0


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("repeat", [0, 1])
def test_spline_is_scipys_whichever_way_it_is_given(way, repeat):
    points = np.array([(0.2, 0.3), (0.7, 0.2), (0.8, 0.6), (0.5, 0.55), (0.3, 0.8), (0.2, 0.3)])
    s = np.append(0, np.cumsum(np.hypot(*np.diff(points, axis=0).T)))
    spline = interpolate.make_interp_spline(s, points, bc_type="periodic")
    exact = integrate.quad(lambda s: spline(s)[0] * spline(s, 1)[1], 0, s[-1], points=s)[0]
    blob = painted(blob=Spline(points[: 5 + repeat][::way]))
    assert area(blob, "blob") == pytest.approx(exact, abs=1e-13)
    assert len(blob.interfaces[0].breakpoints) == 5


def test_a_curve_finds_its_own_corners():
    corners, t = np.array([(0.2, 0.2), (0.8, 0.3), (0.4, 0.9), (0.2, 0.2)]), [0, 0.3, 1 / 1.4, 1]
    triangle = painted(a=Curve(lambda s: [np.interp(s, t, x) for x in corners.T]))
    assert counts(triangle) == (3, 3)
    assert shapely.hausdorff_distance(*map(shapely.multipoints, (triangle.nodes, corners))) < 1e-14
    assert area(triangle, "a") == pytest.approx(0.2, abs=1e-14)


def hill(x):
    return 0.4 + 0.2 * np.clip(1 - (x - 0.613) ** 2 / 0.01**2, 0, None) ** 4


X = np.array([0, 0.3, 0.35, 0.8, 1])
CUBIC = interpolate.CubicSpline(X, [0.5, 0.4, 0.42, 0.6, 0.5], bc_type="clamped")
LAYERS = {
    "number": (0.3, 0.3, 1),
    "constant function": (lambda x: 0.3, 0.3, 1),
    "sine": (lambda x: 0.5 + 0.1 * math.sin(7 * x), 0.5 + (1 - np.cos(7)) / 70, 1),
    "two points beyond the box": ([(2, 0.8), (-1, 0.2)], 0.5, 1),
    "points of a cubic": (np.c_[X, 0.2 + X**3 / 2], 0.325, 1),
    "SciPy spline": (CUBIC, CUBIC.integrate(0, 1), 1),
    "broken line": (lambda x: np.interp(x, [0, 0.3, 0.5, 1], [0.5, 0.2, 0.6, 0.6]), 0.485, 3),
    "narrow hill": (hill, 0.4 + 0.002 * 256 / 315, 1),
    "leaves through the top": (lambda x: 0.5 + x, 0.875, 1),
    "along the top, then down": (lambda x: np.minimum(1, 1.7 - x), 0.955, 1),
    "along the top": (1.0, 1.0, 0),
    "along the bottom": (0.0, 0.0, 0),
    "under the box": (-3, 0.0, 0),
    "over the box": (3, 1.0, 0),
}


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.filterwarnings("ignore:.*strays")
def test_layers(name):
    height, exact, pieces = LAYERS[name]
    layer = painted(layer=Below(height))
    assert area(layer, "layer") == pytest.approx(exact, abs=1e-13)
    assert len(layer.interfaces) == pieces


def inside_only(phi):
    def guarded(x):
        assert x[:2].min() >= 0 and x[:2].max() <= 1
        return phi(x)

    return guarded


LEVEL_SETS = {
    "ring": (lambda x: (distance(x) - 0.2) * (distance(x) - 0.4), PI * 0.12, (2, 0)),
    "thin ring": (lambda x: abs(distance(x) - 0.3) - 1e-3, PI * 12e-4, (2, 0)),
    "outside of a disk": (lambda x: 0.3 - distance(x), 1 - PI * 0.09, (1, 0)),
    "speck between samples": (lambda x: distance(x, (0.3217, 0.61)) ** 2 - 1e-8, PI * 1e-8, (1, 0)),
    "disks a hair apart": (
        lambda x: np.minimum(distance(x, (0.3, 0.4)), distance(x, (0.6, 0.8))) - 0.2499,
        None,
        (2, 2),
    ),
    "quarter disk": (lambda x: distance(x, (0, 0)) - 0.5, PI / 16, (1, 2)),
    "diagonal": (lambda x: x[1] - x[0], 0.5, (1, 2)),
    "grid line": (lambda x: x[0] - 0.5, 0.5, (1, 2)),
    "stripes": (lambda x: np.cos(6 * PI * x[0]), 0.5, (6, 12)),
    "zero along the boundary": (lambda x: -x[1], 1.0, (0, 0)),
    "negative everywhere": (lambda x: -1.0, 1.0, (0, 0)),
    "positive everywhere": (lambda x: 1 + x[0], 0.0, (0, 0)),
}


@pytest.mark.parametrize("name", LEVEL_SETS)
def test_level_sets(name):
    phi, exact, expected = LEVEL_SETS[name]
    if exact is None:
        exact = area(painted(a=Circle((0.6, 0.8), 0.2499)), "a") + PI * 0.2499**2
    shape = painted(shape=LevelSet(inside_only(phi)))
    assert counts(shape) == expected
    assert area(shape, "shape") == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize(("ratio", "parts"), [(1 + 1e-7, 1), (1 - 1e-7, 2)])
def test_level_set_tells_a_thin_neck_from_a_thin_gap(ratio, parts):
    def cassini(x):
        return (distance(x, (0.31, 0.43)) * distance(x, (0.63, 0.67))) ** 2 - (0.2 * ratio) ** 4

    ovals = painted(ovals=LevelSet(cassini))
    assert counts(ovals) == (parts, 0)
    if parts == 1:
        exact = 2 * (0.2 * ratio) ** 2 * special.ellipe(ratio**-4)
        assert area(ovals, "ovals") == pytest.approx(exact, abs=1e-12)


def test_level_set_keeps_the_order_and_the_starts_that_stored_runs_have():
    def rings(x):
        return np.cos(14 * np.hypot(x[0] - 0.45, x[1] - 0.52)) + 9 * (x[0] - 0.5) ** 2 - 0.3

    released = [(0.880023, 0.0), (0.761988, 0.550782), (0.539063, 0.540811)]
    starts = [i.point(0.0) for i in painted(a=LevelSet(rings)).interfaces]
    assert np.array(starts) == pytest.approx(np.array(released), abs=1e-6)


def test_a_threshold_takes_what_is_at_least_so_bright():
    greys = 1 - distance(pixel_centres(200), (0.45, 0.6))
    for pixels, threshold in (greys, 0.7), (np.uint16(60_000 * greys), 42_000):
        disk = painted(disk=LabelImage(pixels, [(0, 0), (1, 1)], threshold=threshold))
        assert area(disk, "disk") == pytest.approx(PI * 0.09, rel=1e-3)
    with pytest.raises(ValueError, match="not both"):
        LabelImage(greys, [(0, 0), (1, 1)], threshold=0.5, label=1)
    with pytest.warns(UserWarning, match="shades of grey.*threshold"):
        LabelImage(np.uint8(200 * greys), [(0, 0), (1, 1)])


def test_an_image_of_many_tiles_has_no_seams():
    pixels = distance(pixel_centres(1100)) < 0.4
    pixels ^= np.random.default_rng(0).random(pixels.shape) < 0.01
    disk = painted(disk=LabelImage(pixels, [(0, 0), (1, 1)]))
    assert counts(disk) == (1, 0)
    assert abs(distance(points_along(disk).T) - 0.4).max() < 1 / 1100


def test_a_tapering_crack_ends_in_no_hairpin_and_keeps_its_area():
    y, x = np.mgrid[:40, :40]
    pixels = ((x - 20) ** 2 + (y - 20) ** 2 < 14**2) & (abs(x - 20.3) >= 0.12 * (20 - y))
    sharp, blunt = (
        painted(bone=LabelImage(pixels, [(0, 0), (1, 1)], threshold=t)) for t in (None, 0.5)
    )
    for bone, least, most in (sharp, 0.2, 0.22), (blunt, 1, 1.3):
        t = np.linspace(0, 1, 20_000)
        z, heading = (
            f(t) @ [1, 1j] for f in (bone.interfaces[0].point, bone.interfaces[0].tangent)
        )
        curvature = abs(np.angle(heading[1:] / heading[:-1]) / np.diff(40 * z))
        assert least < 1 / curvature.max() < most
    assert area(blunt, "bone") == pytest.approx(area(sharp, "bone"), abs=0.2 / 40**2)


@pytest.mark.parametrize("seed", [71, 73, 77, 81])  # Unrounded, each folds over at a junction.
def test_labels_without_hairpins_still_share_their_outlines(seed):
    random = np.random.default_rng(seed)
    noise = random.normal(size=(3, 60, 60))
    pixels = ndimage.gaussian_filter(noise, (0, *random.uniform(1.5, 5, 2))).argmax(axis=0)
    box, padded = np.array([(0, 0), (1, 1)]), np.array([(-0.2, -0.2), (1.2, 1.2)])
    regions = {str(k): continued(LabelImage(pixels, box, label=k), box, padded) for k in range(3)}
    tiles = arrange(regions, shapely.box(*padded.ravel()), 1 / 8)
    assert all(interface.right > 0 for interface in tiles.interfaces)


def test_soundings_are_joined_by_lines_or_the_spline_is_pointed_out():
    points = np.column_stack([np.linspace(0, 1, 8), [0.2, 0.2, 0.6, 0.5, 0.45, 0.4, 0.3, 0.25]])
    x, y = points_along(painted(rock=Below(points[::-1], smooth=False))).T
    assert y == pytest.approx(np.interp(x, *points.T), abs=1e-15)
    with pytest.warns(UserWarning, match=r"Near x = 0\.06.*strays 0\.1"):
        painted(rock=Below(points))


def test_a_coarse_polygon_that_is_taken_for_a_curve_is_pointed_out():
    x, y = 1e4 * np.arange(8.0), [-4000, -4000, -2200, -2600, -2850, -3000, -3400, -3700]
    bed = shapely.Polygon([*zip(x, y, strict=True), (7e4, -6000), (0, -6000)])
    box, padded = np.array([(0, -6000), (7e4, 0)]), np.array([(-5e3, -9000), (75e3, 0)])
    for shape in bed, continued(bed, box, padded):
        with pytest.warns(UserWarning, match="'rock' is taken for a smooth curve.*strays [45].. m"):
            arrange({"rock": shape}, shapely.box(*box.ravel()), 1e3)


@pytest.mark.parametrize(
    "shape",
    [
        Below(lambda x: 0.3 + 0.1 * x[0]),
        Below(lambda x: 0.3 + 0.1 * math.sin(PI * x[0])),
        Curve(lambda t: (np.cos(2 * PI * t), np.sin(2 * PI * t[0]))),
    ],
)
def test_a_function_that_indexes_its_one_coordinate_is_refused(shape):
    with pytest.raises(ValueError, match=r"'a'.*Write x, not x\[0\]"):
        painted(a=shape)


def test_a_misspelt_attribute_of_a_shape_is_pointed_out():
    with pytest.raises(AttributeError, match="did you mean 'radius'"):
        Circle((0, 0), 1).raduis = 2
    for shape in Below(0.5), Polygon(SQUARE), LevelSet(distance):
        with pytest.warns(UserWarning, match="changes no result"):
            shape.raduis = 2


def test_later_regions_cover_earlier_ones():
    a, b = Circle((0.5, 0.5), 0.4), Circle((0.5, 0.5), 0.2)
    coated = painted(coat=a, core=b)
    assert [(i.left, i.right) for i in coated.interfaces] == [(1, 0), (2, 1)]
    assert coated.region_at([(0.5, 0.5), (0.5, 0.8), (0.05, 0.5)]).tolist() == [2, 1, 0]
    assert [(i.left, i.right) for i in painted(core=b, coat=a).interfaces] == [(2, 0)]


def test_hidden_outlines_leave_no_trace():
    hidden = {
        "tangent": Circle((0.6, 0.5), 0.2),
        "inscribed": shapely.Polygon(on_circle(np.array([0.1, 0.11, 0.6])).T),
    }
    (circle,) = painted(**hidden, top=Circle((0.5, 0.5), 0.3)).interfaces
    assert circle.closed
    assert len(circle.breakpoints) == 0


@pytest.mark.parametrize(
    ("domain", "shape", "exact", "expected"),
    [
        (SQUARE, Circle((3, 3), 1), 0, (0, 0)),
        (SQUARE, Circle((-0.2, 0.43), 0.2), 0, (0, 0)),
        (SQUARE, Circle((0.5, 0.5), 0.5**0.5), 1, (0, 0)),
        (SQUARE, Circle((1, 0.5), 0.3), PI * 0.045, (1, 2)),
        (SQUARE, SQUARE, 1, (0, 0)),
        (SQUARE, shapely.box(1, 0, 2, 1), 0, (0, 0)),
        (SQUARE, shapely.box(0, 0, 0.3, 0.4), 0.12, (2, 3)),
        (SQUARE, shapely.box(-1e-12, 1e-12, 0.3, 1 - 1e-12), 0.3, (1, 2)),
        (SQUARE, shapely.box(-1e12, -1e12, 1e12, 0.3), 0.3, (1, 2)),
        (L_SHAPE, Circle((0.5, 0.5), 0.2), PI * 0.03, (1, 2)),
        (L_SHAPE, Circle((0.75, 0.75), 0.2), 0, (0, 0)),
        (L_SHAPE, Below(0.5), 0.5, (1, 2)),
        (L_SHAPE, Below(lambda x: 1 - x), 0.5, (2, 3)),
        (FRAME, Below(0.5), 0.375, (2, 4)),
        (FRAME, Circle((0.5, 0.5), 0.4), PI * 0.16 - 0.25, (1, 0)),
        (FRAME, LevelSet(lambda x: x[0] - 0.25), 0.25, (2, 4)),
    ],
)
def test_clipping(domain, shape, exact, expected):
    clipped = painted(domain, shape=shape)
    assert counts(clipped) == expected
    assert area(clipped, "shape", domain) == pytest.approx(exact, abs=1e-11)


def test_no_regions():
    empty = painted()
    assert (empty.names, empty.interfaces, empty.nodes.shape) == (("background",), [], (0, 2))
    assert empty.region_at(np.empty((0, 2))).shape == (0,)


def test_three_curves_through_one_point_make_one_node():
    junction = painted(
        a=Below(lambda x: 0.5 + 0.3 * (x - 0.5)),
        b=Circle((0.5, 0.7), 0.2),
        c=shapely.Polygon([(0.5, 0.5), (0.4, 0.1), (0.6, 0.1)]),
    )
    assert np.sum(distance(junction.nodes.T) < 1e-3) == 1
    assert distance(junction.nodes.T).min() < 1e-15


def test_region_at_follows_the_true_curve():
    rng = np.random.default_rng(1)
    t = np.append(np.arange(160) / 160, rng.random(2000))
    offsets = rng.choice([-1, 1], len(t)) * 10 ** rng.uniform(-14, -1, len(t))
    disk = painted(disk=Circle((0.5, 0.5), 0.3))
    assert np.array_equal(disk.region_at(on_circle(t, 0.3 + offsets).T), offsets < 0)


@pytest.mark.parametrize("seed", range(4))
def test_region_at_a_junction_is_one_that_meets_there(seed):
    rng = np.random.default_rng(seed)
    hub, turns = rng.uniform(0.4, 0.6, 2), 2 * np.pi * (np.arange(7) % 6 / 6 + rng.random())
    rim = hub + 0.3 * np.column_stack([np.cos(turns), np.sin(turns)])
    # A ray that misses some edges there adds up the wrong jumps between the regions' numbers.
    fan = painted(**{f"r{k}": shapely.Polygon([hub, *rim[k : k + 2]]) for k in (3, 0, 5, 1, 4, 2)})
    assert 1 <= fan.region_at([hub])[0] <= 6


def test_polygons_with_holes_and_islands():
    shape = (shapely.box(0.1, 0.1, 0.9, 0.9) - shapely.box(0.2, 0.2, 0.8, 0.8)) | shapely.box(
        0.4, 0.4, 0.6, 0.6
    )
    with_stray_line = shapely.GeometryCollection([shape, shapely.LineString([(0, 0), (1, 1)])])
    for same in (shape.reverse(), shape.segmentize(0.01), shapely.force_3d(shape), with_stray_line):
        frame = painted(frame=same)
        assert counts(frame) == (12, 12)
        assert area(frame, "frame") == pytest.approx(0.32, abs=1e-15)


@pytest.mark.parametrize(("quarter", "error"), [(8, 1.5e-6), (16, 1e-7), (1000, 1e-13)])
def test_a_buffered_point_is_a_circle(quarter, error):
    disk = painted(disk=shapely.Point(0.5, 0.5).buffer(0.3, quad_segs=quarter))
    assert counts(disk) == (1, 0)
    assert abs(distance(points_along(disk).T) - 0.3).max() < error


def test_a_buffered_bar_keeps_its_straight_sides():
    bar = shapely.affinity.rotate(shapely.box(0.2, 0.45, 0.8, 0.55), 20)
    rounded = painted(bar=bar.buffer(0.05))
    assert counts(rounded) == (1, 0)
    assert abs(shapely.distance(shapely.points(points_along(rounded)), bar) - 0.05).max() < 1e-7


def test_a_buffered_line_keeps_its_gentle_bends():
    line = shapely.LineString([(0.1, 0.3), (0.3, 0.33), (0.5, 0.4), (0.7, 0.51), (0.85, 0.63)])
    tube = painted(tube=line.buffer(0.04))
    assert counts(tube) == (3, 3)
    assert abs(shapely.distance(shapely.points(points_along(tube)), line) - 0.04).max() < 1e-6


def test_the_user_decides_what_a_corner_is():
    disk = shapely.Point(0.5, 0.5).buffer(0.3)
    faceted = painted(disk=Polygon(disk, corner_degrees=0))
    assert counts(faceted) == (64, 64)
    assert area(faceted, "disk") == pytest.approx(disk.area, abs=1e-15)
    regular = on_circle(np.arange(24) / 24).T
    assert counts(painted(a=Polygon(regular))) == (24, 24)
    assert counts(painted(a=Polygon(regular, corner_degrees=20))) == (1, 0)
    roof = [(0.1, 0.1), (0.9, 0.1), (0.9, 0.5), (0.5, 0.52), (0.1, 0.5)]
    assert counts(painted(a=Polygon(roof))) == (5, 5)
    assert counts(painted(a=Polygon(roof, corner_degrees=15))) == (4, 4)


@pytest.mark.parametrize("way", [1, -1])
def test_smoothed_polygons_share_their_edges(way):
    rod = shapely.Point(0.52, 0.47).buffer(0.2)
    regions = [("rod", rod), ("layer", shapely.box(0, 0, 1, 0.4) - rod)]
    sunk = painted(**dict(regions[::way]))
    assert counts(sunk) == (4, 4)
    assert area(sunk, "rod") == pytest.approx(PI * 0.04, rel=2e-4)


def test_outline_of_lines_and_curves():
    pieces = [
        (0.2, 0.2),
        Arc((0.6, 0.2), (0.8, 0.4), (0.6, 0.6)),
        Spline([(0.5, 0.6), (0.45, 0.7), (0.4, 0.6)]),
        lambda t: (0.2 - 0.4 * t * (1 - t), 0.6 - 0.4 * t),
    ]
    part = painted(part=Outline(pieces))
    assert counts(part) == (4, 4)  # The arc is tangent to its lines.
    exact = 0.16 + PI * 0.02 + 2 / 3 * (0.1 * 0.1 + 0.4 * 0.1)
    assert area(part, "part") == pytest.approx(exact, abs=1e-14)


def pixel_centres(n):
    return np.array(np.meshgrid((np.arange(n) + 0.5) / n, 1 - (np.arange(n) + 0.5) / n))


def test_label_image_is_within_a_fraction_of_a_pixel():
    pixels = distance(pixel_centres(200), (0.45, 0.6)) < 0.3
    pixels[[5, 80], [5, 90]] ^= True  # A speck and a pinhole
    disk = painted(disk=LabelImage(255 * pixels.astype(np.uint8), [(0, 0), (1, 1)]))
    assert counts(disk) == (1, 0)
    assert abs(distance(points_along(disk).T, (0.45, 0.6)) - 0.3).max() < 0.4 / 200
    assert area(disk, "disk") == pytest.approx(PI * 0.09, rel=1e-3)


def test_labels_of_one_image_share_outlines_and_junctions():
    x = pixel_centres(120)
    labels = np.where(distance(x) < 0.25, 7, np.where(x[1] < 0.3 + 0.3 * x[0], 3, 0))
    labels[distance(x) < 0.1] = 3
    regions = {f"label{k}": LabelImage(labels, [(0, 0), (1, 1)], label=k) for k in (7, 3, 0)}
    parts = painted(**regions)
    assert counts(parts) == (5, 4)
    assert area(parts, "background") == 0
    assert area(parts, "label7") == pytest.approx(PI * (0.25**2 - 0.1**2), rel=5e-3)
