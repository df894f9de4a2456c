"""Hard and random geometry meshes rightly, and costs only where it is hard."""

from mpi4py import MPI

import numpy as np
import pytest
import shapely

import hypotheses
from dolfinx_unfitted import AcousticProblem, Material
from dolfinx_unfitted.geometry import Below, Circle, GeometryError
from dolfinx_unfitted.mesh import create_mesh
from dolfinx_unfitted.mesh.hanging import vertices_to_pin
from hard_cases import CASES, EXAMPLE_3, H, band_unknowns, circles, layer, polygons, uniform_band
from random_cases import random_polygons, random_scene, random_smooth


def sizes(mesh):
    """Physical centre, and longer side in base cells, of each quadrilateral and macro-element."""
    m = mesh.induced
    boxes = np.concatenate([m.vertices[m.quadrilaterals[:, [0, 3]]], m.macro_boxes])
    return m.grid.to_physical(boxes.mean(axis=1)), np.ptp(boxes, axis=1).max(axis=1)


@pytest.mark.parametrize("name", CASES)
def test_hard_case(name):
    CASES[name].verify(CASES[name].mesh())


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("draw", [random_smooth, random_polygons, random_scene])
def test_random_case(draw, seed):
    case = draw(seed)
    case.verify(case.mesh())


@pytest.mark.parametrize("seed", [49, 140, 250, 547, 934, 973])
def test_interfaces_end_at_or_near_a_reentrant_corner_of_the_background(seed):
    case = random_scene(seed)
    case.verify(case.mesh())


@pytest.mark.parametrize(
    ("name", "spot"),
    [("circles h/1000 apart", (0.5, 0.47)), ("circle 1e-3 cells from the boundary", (0, 0.52))],
)
def test_a_narrow_gap_refines_only_its_neighbourhood(name, spot):
    centres, sides = sizes(CASES[name].mesh())
    distances = np.linalg.norm(centres - spot, axis=1) / H
    assert sides.min() < 1 / 50
    assert distances[sides < 1 / 16].max() < 1
    assert distances[sides < 1 / 4].max() < 2


def test_example_3_needs_under_half_the_unknowns_of_a_uniform_band():
    local = EXAMPLE_3.mesh()
    uniform = uniform_band(EXAMPLE_3, local.induced.macro_levels.max())
    EXAMPLE_3.verify(local)
    EXAMPLE_3.verify(uniform)
    assert band_unknowns(local, 4) < band_unknowns(uniform, 4) / 2


def test_the_time_step_hardly_depends_on_how_a_circle_cuts_the_grid():
    materials = dict.fromkeys(["background", "disk0"], Material(rho=1.0, c=1.0))
    norms = []
    for x in 5.5 + np.arange(13) / 50:  # by symmetry, a quarter of a cell has every kind of cut
        mesh = circles((x / 12, x / 12, 4.4 / 12), cells=(12, 12)).mesh()
        norms.append(AcousticProblem(mesh, materials, degree=3).spectral_radius)
    plain = AcousticProblem(
        circles(cells=(12, 12)).mesh(), {"background": materials["disk0"]}, degree=3
    )
    assert max(norms) < 1.5 * min(norms)
    assert max(norms) < 6 * plain.spectral_radius


@pytest.mark.parametrize("name", [name for name in CASES if "square" in name or "board" in name])
def test_right_angles_need_no_small_cells(name):
    assert CASES[name].mesh().induced.macro_levels.max() <= 2


@pytest.mark.parametrize("degrees", [2.1, 5, 30, 179, 270])
@pytest.mark.parametrize("heading", [0, 17, 45])
def test_corners_of_any_angle(degrees, heading):
    spokes = np.exp(1j * np.radians(heading + degrees * np.array([0, 1 / 3, 2 / 3, 1])))
    z = 0.47 + 0.52j + 0.3 * np.append(0, spokes if degrees > 90 else spokes[::3])
    case = polygons({"wedge": shapely.Polygon(np.column_stack([z.real, z.imag]))})
    case.verify(case.mesh())


def test_a_layer_meets_the_boundary_at_the_least_angle():
    case = layer(-0.01, -0.01 + np.tan(np.radians(2.1)))
    case.verify(case.mesh())


@pytest.mark.parametrize("levels", [3, 16])
def test_grading_shrinks_the_cells_geometrically_towards_corners(levels):
    case = CASES["rotated square"]
    mesh = case.mesh(refine_corners=levels)
    case.verify(mesh)
    centres, sides = sizes(mesh)
    corners = shapely.get_coordinates(case.regions()["square"])
    distances = abs(centres[:, None] - corners).max(axis=2).min(axis=1) / H
    assert np.all(sides <= np.maximum(2 * distances, 2.0**-levels) * (1 + 1e-6))
    assert len(sides) < 4 * 80 * levels


def test_a_sampled_circle_costs_about_as_much_as_the_circle():
    sampled = {"disk": shapely.Point(0.52, 0.47).buffer(0.3, quad_segs=100)}
    mesh = create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (8, 8), sampled)
    hypotheses.check(mesh)
    assert band_unknowns(mesh, 4) < 1.2 * band_unknowns(circles((0.52, 0.47, 0.3)).mesh(), 4)


@pytest.mark.parametrize("centre", [(5.0, 5.0), (0.5, 0.5)])
def test_a_shape_outside_or_around_the_box_leaves_the_plain_grid(centre):
    mesh = create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (8, 8), {"disk": Circle(centre, 2.0)})
    assert mesh.induced.regions.tolist() == [centre == (0.5, 0.5)] * 64


def test_a_pinwheel_of_hanging_vertices_is_broken():
    turns = 1j ** np.arange(4)[:, None]
    z = (np.array([-1 + 1j, 3 + 1j, 3 + 3j]) * turns).round().ravel()
    vertices, triangles = np.column_stack([z.real, z.imag]), np.arange(12).reshape(4, 3)
    no_cells = np.empty((0, 4), dtype=int)
    assert len(vertices_to_pin(vertices, no_cells, triangles)) > 0
    assert len(vertices_to_pin(vertices, no_cells, triangles[:3])) == 0


@pytest.mark.parametrize(
    ("regions", "spot"),
    [
        ({"a": Circle((0.3, 0.5), 0.2), "b": Circle((0.7 + 1e-9, 0.5), 0.2)}, r"0\.5\d*, 0\.[45]"),
        ({"a": Circle((0.3 + 1e-9, 0.5), 0.3)}, r", 0\.[45]"),
        ({"a": Circle((0.5, 0.5), 0.3 + 1e-6), "b": Circle((0.5, 0.5), 0.3)}, r"\(0\.\d+, 0\.\d+"),
        ({"a": Below(lambda x: 1e-6 + 0 * x)}, r"\([\d.e-]+, (1e-06|0\.000001)"),
        ({"a": Circle((0.4, 0.6), 1e-8)}, r"0\.4, 0\.6"),
        (
            {"a": shapely.box(0.2, 0.2, 0.5, 0.5), "b": shapely.box(0.5 + 1e-8, 0.5, 0.8, 0.8)},
            "0.5",
        ),
    ],
)
def test_a_feature_past_the_limit_is_refused_with_its_name_and_place(regions, spot):
    with pytest.raises(GeometryError, match=r"'[ab]'") as error:
        create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], (8, 8), regions)
    error.match(spot)


def test_the_independent_check_notices_faults():
    def spoil_region(m):
        m.regions[0] = 1

    def spoil_crossing(m):
        m.vertices[m.triangles[m.arcs[0, 0], 1]] += 1e-4

    def spoil_level(m):
        m.macro_levels[0] += 2

    def drop_cell(m):
        m.quadrilaterals, m.levels, m.regions = m.quadrilaterals[1:], m.levels[1:], m.regions[1:]

    for spoil in (spoil_region, spoil_crossing, spoil_level, drop_cell):
        mesh = CASES["flower"].mesh()
        spoil(mesh.induced)
        with pytest.raises(AssertionError):
            hypotheses.check(mesh)
    with pytest.raises(AssertionError, match="eta"):
        hypotheses.check(CASES["flower"].mesh(), max_deviation=0.05)
