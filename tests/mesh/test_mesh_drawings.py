"""With a tolerance every valid drawing meshes, cheaply, and keeps what matters."""

import logging
import re
from unittest import mock

from mpi4py import MPI

import numpy as np
import pytest
import shapely

import dolfinx_unfitted as du
import hypotheses
from dolfinx_unfitted.geometry import GeometryError, tidying
from dolfinx_unfitted.geometry.tidying import edges
from dolfinx_unfitted.model.tolerance import detail_tolerance
from hard_cases import CASES, union_of_cells
from random_drawings import random_drawing

SQUARE = [(0, 0), (1, 1)]
WATER, AIR = du.Material(rho=1000, c=1500), du.Material(rho=1.2, c=343)
FAT, BONE = du.Material(rho=920, c=1430), du.Material(rho=1850, c=2800)


def meshed(regions, tolerance, box=SQUARE, cells=(8, 8), **options):
    """A mesh that has been checked, and the area of each region."""
    mesh = du.create_mesh(MPI.COMM_SELF, box, cells, regions, tolerance=tolerance, **options)
    hypotheses.check(mesh)
    return mesh, hypotheses.measures(mesh)[0]


def triangles(mesh):
    return mesh.cell_counts["triangles"]


def arc_points(mesh):
    m = mesh.induced
    return m.arc_points(np.arange(len(m.arcs)), np.linspace(0, 1, 41)).reshape(-1, 2)


@pytest.mark.parametrize("seed", [*range(100), 184, 2089, 2248, 6189, 6392, 7135])
def test_random_drawing(seed):
    drawing = random_drawing(seed)
    drawing.verify(drawing.mesh())


@pytest.mark.parametrize("name", ["flower", "overlapping disks", "checkerboard", "thin shell"])
def test_a_clean_drawing_stays_as_it_is(name):
    mesh = CASES[name].mesh(tolerance=1e-6)
    areas = hypotheses.measures(mesh)[0]
    assert mesh.lean and mesh.tidied is None
    assert areas == pytest.approx(areas | CASES[name].areas, abs=1e-10)


@pytest.mark.parametrize("degrees", [3, 1.5, 0.01])
def test_a_bed_that_pinches_out(degrees):
    bed = shapely.Polygon(
        [(430, 520), (2000, 520), (2000, 520 + 1570 * np.tan(np.radians(degrees)))]
    )
    mesh, areas = meshed({"sand": bed}, 0.01, [(0, 0), (2000, 1000)], (20, 10))
    assert areas["sand"] == pytest.approx(bed.area, rel=1e-7)
    assert triangles(mesh) < 7 * 16


@pytest.mark.parametrize("by_accuracy", [False, True])
@pytest.mark.parametrize(("count", "step"), [(200, 1e-4), (2000, 1e-5)])
def test_a_rounded_circle_costs_what_the_circle_does(count, step, by_accuracy):
    box, centre, radius = [(0, 0), (0.06, 0.04)], np.array([0.032, 0.02]), 0.006
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    points = step * np.round((centre + radius * np.c_[np.cos(angles), np.sin(angles)]) / step)
    materials = {"background": du.Material(rho=1000, c=1480), "rod": du.Material(rho=1100, c=1000)}
    tolerance = detail_tolerance(materials, 6e4, 1e-3) if by_accuracy else step
    mesh, areas = meshed({"rod": du.Polygon(points)}, tolerance, box, (12, 8))
    circle = meshed({"rod": du.Circle(centre, radius)}, step, box, (12, 8))[0]
    assert triangles(mesh) <= 1.3 * triangles(circle)
    assert areas["rod"] == pytest.approx(shapely.Polygon(points).area, rel=4e-4)
    assert (
        shapely.distance(shapely.points(arc_points(mesh)), shapely.LinearRing(points)).max() < step
    )


def test_a_noisy_square_keeps_its_corners():
    outline = shapely.segmentize(shapely.box(0.23, 0.21, 0.77, 0.74).exterior, 0.004)
    points = shapely.get_coordinates(outline)[:-1]
    points += np.random.default_rng(0).uniform(-1e-4, 1e-4, points.shape)
    mesh, _ = meshed({"block": du.Polygon(points, corner_degrees=0)}, 4e-4)
    assert len(mesh.induced.band.arcs.interfaces.sides) == 4 and triangles(mesh) < 80


@pytest.mark.parametrize("tolerance", [None, 0.01])
def test_layers_share_a_horizon_and_then_part(tolerance):
    x = np.linspace(0, 1000, 11)
    y = 500 + 15 * np.sin(x / 250)
    gap = np.maximum(x - 500, 0) * np.tan(np.radians(10))
    lower = shapely.Polygon([*np.c_[x, y], (1000, 0), (0, 0)])
    upper = shapely.Polygon([*np.c_[x, y + gap], (1000, 1000), (0, 1000)])
    regions = {"lower": lower, "upper": upper}
    mesh, areas = meshed(regions, tolerance, [(0, 0), (1000, 1000)], (10, 10))
    assert areas["background"] == pytest.approx(500 * gap[-1] / 2, rel=1e-3)
    assert len(mesh.induced.band.arcs.interfaces.sides) == 3


@pytest.mark.parametrize("last", [0.1015, 0.1036], ids=["blunt", "sharp"])
def test_a_thin_trailing_edge_needs_no_small_cells_in_the_air(last):
    x = (1 - np.cos(np.linspace(0, np.pi, 60))) / 2
    y = (0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - last * x**4)).round(7)
    wing = du.Polygon(np.vstack([np.c_[x, y][::-1], np.c_[x, -y][1:]]))
    materials, box = {"background": AIR, "wing": du.Obstacle("hard")}, [(-0.5, -0.5), (1.5, 0.5)]
    mesh, areas = meshed({"wing": wing}, detail_tolerance(materials, 1000, 1e-3), box, (40, 20))
    assert areas["wing"] == pytest.approx(
        1.2 * (0.2969 / 1.5 - 0.126 / 2 - 0.3516 / 3 + 0.2843 / 4 - last / 5), rel=1e-4
    )
    assert mesh.cell_counts["refined"] == 0 and triangles(mesh) < 10 * 20
    empty = du.create_mesh(MPI.COMM_SELF, box, (40, 20))
    steps = [
        du.AcousticProblem(m, {n: materials[n] for n in m.induced.names}, degree=3)
        .start(0.01, scheme="chebyshev", mass_scaling=True)
        .expected_steps
        for m in (mesh, empty)
    ]
    assert steps[0] <= 1.1 * steps[1]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("angle", [0, 0.7])
def test_tangent_disks_stay_in_touch(side, angle):
    centre = 0.5 + (0.25 + 0.1 * side) * np.array([np.cos(angle), np.sin(angle)])
    mesh, areas = meshed({"a": du.Circle((0.5, 0.5), 0.25), "b": du.Circle(centre, 0.1)}, 0.0)
    assert areas["b"] == pytest.approx(np.pi * 0.01, abs=1e-10)
    touching = {1: [2, 1], -1: [2, 0]}[side]
    assert touching in mesh.induced.band.arcs.interfaces.sides.tolist() and triangles(mesh) < 400


def test_a_half_disk_shares_the_outline_of_its_disk():
    a, b, c = (0.5 + 0.3 * np.array([np.cos(t), np.sin(t)]) for t in (0.3, 1, 0.3 + np.pi))
    regions = {"disk": du.Circle((0.5, 0.5), 0.3), "half": du.Outline([du.Arc(a, b, c)])}
    mesh, areas = meshed(regions, 0.0)
    assert [areas["disk"], areas["half"]] == pytest.approx(2 * [np.pi * 0.045], abs=1e-9)
    assert len(mesh.induced.band.arcs.interfaces.sides) == 3


def test_hundreds_of_regions_with_rounded_coordinates_leave_no_gaps():
    rng = np.random.default_rng(0)
    cells = shapely.voronoi_polygons(shapely.multipoints(rng.random((300, 2)))).geoms
    regions = {
        f"grain{k}": du.Polygon(
            shapely.get_coordinates(cell)[:-1] + rng.uniform(-1e-6, 1e-6, 2), corner_degrees=0
        )
        for k, cell in enumerate(cells)
    }
    mesh, areas = meshed(regions, 1e-5, cells=(12, 12))
    exact = shapely.area(shapely.intersection(cells, shapely.box(0, 0, 1, 1)))
    assert list(areas.values()) == pytest.approx([0, *exact], abs=2e-6)
    assert areas["background"] == 0 and triangles(mesh) < 6000


@pytest.mark.parametrize(
    ("around", "film", "stays"),
    [
        (FAT, WATER, False),
        (WATER, BONE, False),
        (BONE, AIR, True),
        (WATER, du.Obstacle("hard"), True),
        (WATER, du.Obstacle("soft"), True),
        (du.Obstacle("hard"), WATER, True),
    ],
)
def test_a_film_stays_if_it_matters(around, film, stays):
    tolerance = detail_tolerance({"background": around, "film": film}, 3000, 1e-3)
    outline = shapely.LineString([(0.1, 0.2), (0.9, 0.7)]).buffer(1e-6, cap_style="flat")
    mesh, areas = meshed({"film": outline}, tolerance)
    assert areas["film"] == pytest.approx(outline.area * stays, rel=1e-4)
    assert mesh.tidied is None if stays else mesh.tidied.endswith("Nothing is left of 'film'.")


def test_air_between_water_and_a_wall_is_not_given_to_either():
    materials = {"background": WATER, "air": AIR, "wall": du.Obstacle("hard")}
    regions = {"air": du.Below(0.4 + 1e-6), "wall": du.Below(0.4)}
    assert meshed(regions, detail_tolerance(materials, 3000, 1e-3))[1]["air"] == pytest.approx(1e-6)


def test_the_tolerance_bounds_the_echo_of_a_film():
    """Against the exact reflection of a plane wave from a layer, at any angle up to 60 degrees."""
    frequency, accuracy, sines = 1e5, 1e-3, np.linspace(0, 0.87, 20)
    for around, film in [(WATER, FAT), (WATER, BONE), (BONE, AIR), (AIR, WATER)]:
        d = detail_tolerance({"a": around, "b": film}, frequency, accuracy)("b", "a")
        k = [
            2 * np.pi * frequency * np.emath.sqrt(m.c**-2 - (sines / around.c) ** 2)
            for m in (around, film)
        ]
        ratio = film.rho * k[0] / (around.rho * k[1])
        echo = abs((ratio - 1 / ratio) / (ratio + 1 / ratio + 2j / np.tan(k[1] * d)))
        assert accuracy / 20 < echo.max() < accuracy


def test_a_material_that_varies_counts_with_its_extremes():
    materials = {"a": WATER, "b": du.Material(rho=1000, c=lambda x: 750 + 750 * x[0])}
    slowest = detail_tolerance({"a": WATER, "b": du.Material(rho=1000, c=750)}, 1e3, 1e-3)
    assert detail_tolerance(materials, 1e3, 1e-3, SQUARE)("b", "a") == slowest("b", "a")
    assert detail_tolerance(materials, 1e3, 1e-3)("b", "a") == 0


def test_a_tiny_circle_is_dropped_or_graded_towards_or_refused():
    box, materials = [(0, 0), (0.06, 0.04)], {"background": WATER, "rod": FAT}
    rod = {"rod": du.Circle((0.032, 0.021), 6e-8)}
    mesh, _ = meshed(rod, detail_tolerance(materials, 5e4, 1e-3), box, (12, 8))
    assert triangles(mesh) == 0 and mesh.tidied.endswith("Nothing is left of 'rod'.")
    mesh, areas = meshed(rod, 0.0, box, (12, 8))
    assert areas["rod"] == pytest.approx(np.pi * 36e-16, rel=1e-3) and triangles(mesh) < 200
    with pytest.raises(GeometryError, match=r"\(0\.032, 0\.021\), region 'rod' .* below the limit"):
        du.create_mesh(MPI.COMM_SELF, box, (12, 8), {"rod": du.Circle((0.032, 0.021), 6e-10)})


def test_a_lake_far_smaller_than_the_wavelength_keeps_its_shape():
    shore = shapely.Polygon([(11, 51), (17, 51.2), (17.002, 51.203), (16.5, 53), (12, 53.5)])
    tolerance = detail_tolerance({"background": du.Obstacle("hard"), "lake": WATER}, 0.05, 1e-3)
    lake = {"lake": du.Polygon(shore, corner_degrees=0)}
    mesh, areas = meshed(lake, tolerance, [(10, 50), (18, 54)], (1, 1))
    assert areas["lake"] == pytest.approx(shore.area, rel=1e-3) and triangles(mesh) < 30


def test_one_line_and_the_plot_tell_what_was_moved(caplog):
    regions = {"a": shapely.box(-1, -1, 2, 0.4), "b": shapely.box(-1, 0.4003, 2, 2)}
    with caplog.at_level(logging.INFO, "dolfinx_unfitted"):
        mesh = du.UnfittedMesh(union_of_cells(np.ones((8, 8), bool)), regions, tolerance=1e-3)
    assert caplog.messages == [mesh.tidied]
    assert re.fullmatch(
        r".*1 sliver.*move is 0\.0003 m, near \(\d, 0\.4\d*\), .*'b'.*", mesh.tidied
    )
    (shown,) = (c for c in mesh.plot().collections if c.get_label() == "tidied")
    assert np.ptp(np.concatenate(shown.get_segments()), axis=0) == pytest.approx(
        (1, 3e-4), abs=1e-8
    )


def test_a_polygon_may_cross_itself_within_the_tolerance():
    spike = shapely.Polygon([(0.2, 0.2), (0.8, 0.2), (0.8, 0.8), (0.5, 0.2 - 1e-7), (0.2, 0.8)])
    assert meshed({"a": spike}, 1e-5)[1]["a"] == pytest.approx(0.18, abs=1e-6)
    with pytest.raises(GeometryError, match="self-intersection"):
        meshed({"a": spike}, None)


@pytest.mark.parametrize("tolerance", [None, 1e-4])
def test_all_faults_are_told_at_once(tolerance):
    plait = [(0.1, 0.1), (0.3, 0.3), (0.5, 0.1), (0.7, 0.3), (0.9, 0.1), (0.9, 0.3), (0.7, 0.1)]
    regions = {
        "plait": shapely.Polygon([*plait, (0.5, 0.3), (0.3, 0.1), (0.1, 0.3)]),
        "fine": du.Circle((0.5, 0.7), 0.1),
        "open": du.Curve(lambda t: (0.2 + 0.1 * t, 0.9 + 0 * t)),
        "line": shapely.LineString(SQUARE),
    }
    with pytest.raises(GeometryError) as caught:
        meshed(regions, tolerance)
    message = str(caught.value)
    assert {"0.2", "0.4", "0.6", "0.8"} == set(
        re.findall(r"\((\S+), 0.2\), region 'plait'", message)
    )
    assert "'open' is not closed" in message and "'line'" in message and "'fine'" not in message


def test_all_sharp_tips_are_told_at_once():
    needles = {f"n{y}": du.Polygon([(0.1, y), (0.9, y), (0.9, y + 0.01)]) for y in (0.2, 0.5, 0.8)}
    with pytest.raises(GeometryError, match="Give a tolerance") as caught:
        meshed(needles, None)
    assert re.findall(r"Near \(0.1, (\S+)\)", str(caught.value)) == ["0.2", "0.5", "0.8"]


def test_a_curve_that_crosses_itself_is_refused_with_a_tolerance_too():
    eight = du.Spline([(0.2, 0.2), (0.8, 0.8), (0.8, 0.2), (0.2, 0.8)])
    with pytest.raises(GeometryError, match=r"Near \(0\.5, 0\.5\), region 'a' crosses"):
        meshed({"a": eight}, 1e-3)


def test_drawings_past_the_limits_are_refused():
    film = {"a": du.Circle((0.5, 0.5), 0.45 + 1e-7), "b": du.Circle((0.5, 0.5), 0.45)}
    with mock.patch.object(edges, "_MOST_PARTS", 2000), pytest.raises(GeometryError) as caught:
        meshed(film, 0.0, cells=(100, 100))
    caught.match(r"Near \(.*, region '[ab]' .* over 2,000 pieces")
    with mock.patch.object(tidying, "_MOST_SEGMENTS", 100), pytest.raises(GeometryError) as caught:
        meshed(film, 1e-6)
    caught.match("have 164 pieces, 80 of them in region 'a', and the limit is 100")


@pytest.mark.parametrize("value", [-1e-3, 0.2, "fine", np.nan, np.inf])
def test_a_bad_tolerance(value):
    with pytest.raises(ValueError, match=r"tolerance must be a length in m from 0 to .* 0\.125"):
        meshed({}, value)


def test_a_tolerance_goes_with_fat_triangles_too():
    regions = {"a": shapely.box(0.2, 0.2, 0.5, 0.8), "b": shapely.box(0.5 + 1e-6, 0.2, 0.8, 0.8)}
    mesh, areas = meshed(regions, 1e-5, min_delta=0.15)
    assert not mesh.lean and areas["a"] + areas["b"] == pytest.approx(0.36, abs=1e-6)
