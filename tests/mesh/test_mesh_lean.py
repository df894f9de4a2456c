"""Lean meshes are valid, small, and as accurate as those with fat triangles."""

from mpi4py import MPI

import numpy as np
import pytest
import shapely

import dolfinx_unfitted as du
import hypotheses
from dolfinx_unfitted.geometry import GeometryError
from exact import Cylinder
from hard_cases import CASES, H, band_unknowns, circles, layer, polygons
from random_cases import random_polygons, random_scene, random_smooth

SQUARE = [(0, 0), (1, 1)]


def lean(regions, **options):
    return du.create_mesh(MPI.COMM_SELF, SQUARE, (8, 8), regions, min_delta=0.01, **options)


@pytest.mark.parametrize("name", CASES)
def test_hard_case(name):
    mesh = CASES[name].mesh(min_delta=0.01)
    delta, deviation, _ = CASES[name].verify(mesh)
    assert mesh.lean and mesh.cell_counts["refined"] == 0
    assert mesh.smallest_delta == pytest.approx(delta, abs=1e-9)
    assert mesh.largest_deviation == pytest.approx(deviation, abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("draw", [random_smooth, random_polygons, random_scene])
def test_random_case(draw, seed):
    case = draw(seed)
    case.verify(case.mesh(min_delta=0.01))


@pytest.mark.parametrize("name", ["circle through vertices", "rotated square", "thin shell"])
def test_the_band_is_less_than_half_as_large(name):
    fat, thin = (band_unknowns(CASES[name].mesh(min_delta=d), 5) for d in (None, 0.01))
    assert thin < fat / 2


def test_a_straight_layer_costs_the_same_however_thin():
    def plate(width):
        outline = shapely.Polygon([(0.1, 0.2), (0.9, 0.7), (0.9, 0.7 + width), (0.1, 0.2 + width)])
        case = polygons({"plate": outline})
        case.verify(mesh := case.mesh(min_delta=0.01))
        return mesh.cell_counts["triangles"]

    assert plate(1e-6 * H) <= 1.3 * plate(0.1 * H)
    thin = layer(1e-6, 1e-6)
    thin.verify(thin.mesh(min_delta=0.01))


@pytest.mark.parametrize("levels", [4, 16])
def test_triangles_shrink_geometrically_towards_corners(levels):
    case = CASES["rotated square"]
    mesh = case.mesh(min_delta=0.01, refine_corners=levels)
    case.verify(mesh)
    v = mesh.induced.vertices[mesh.induced.triangles]
    corners = shapely.get_coordinates(case.regions()["square"]) / H
    distances = shapely.distance(shapely.polygons(v), shapely.multipoints(corners))
    diameters = np.linalg.norm(v - np.roll(v, 1, axis=1), axis=2).max(axis=1)
    assert np.all(diameters <= np.maximum(25 * distances, 3 * 2.0**-levels))
    assert len(v) < 80 + 4 * 8 * levels


def test_a_long_side_between_two_tight_bends_is_graded_too():
    r = 1e-4
    ends = [
        du.Arc((x, 0.5 - s * r), (x + s * r, 0.5), (x, 0.5 + s * r))
        for x, s in [(0.6, 1), (0.52, -1)]
    ]
    mesh = lean({"slot": du.Outline(ends)})
    hypotheses.check(mesh)
    assert mesh.cell_counts["triangles"] < 250


def test_triangles_beside_a_refined_region_are_as_small_as_its_cells():
    m = circles((0.52, 0.47, 0.3)).mesh(min_delta=0.01, refine={"disk0": 2}).induced
    inside = m.vertices[m.triangles[m.regions[len(m.levels) :] == 1]]
    assert np.linalg.norm(inside - np.roll(inside, 1, axis=1), axis=2).max() < 2 / 4


@pytest.mark.parametrize("name", ["thin shell", "circles h/1000 apart", "10 degree wedge"])
def test_points_are_located(name):
    case = CASES[name]
    m = case.mesh(min_delta=0.01).induced
    centroids = m.grid.to_physical(m.vertices[m.triangles].mean(axis=1))
    assert np.array_equal(m.locate(centroids), len(m.levels) + np.arange(len(centroids)))
    on_arcs = m.arc_points(np.arange(len(m.arcs)), np.array([0.4]))[:, 0]
    for triangles in len(m.levels) + m.arcs.T:
        for region in np.unique(m.regions[triangles]):
            own = m.regions[triangles] == region
            assert np.array_equal(m.locate(on_arcs[own], region), triangles[own])


def test_the_error_on_the_cylinder_is_that_of_fat_triangles():
    case = Cylinder(centre=(0.45, 0.1), source=(-0.9, 0.0), width=0.14)
    x = np.random.default_rng(0).uniform(-1, 1.2, (2, 2000))
    materials = {"background": du.Material(rho=1, c=1), "rod": du.Material(rho=case.rho, c=case.c)}
    errors, exact = [], case.pressure(x, 1.5)
    for min_delta in (None, 0.01):
        rod = {"rod": du.Circle(case.centre, case.radius)}
        mesh = du.create_mesh(MPI.COMM_SELF, [(-3, -3), (3, 3)], (36, 36), rod, min_delta=min_delta)
        problem = du.AcousticProblem(mesh, materials, degree=5, initial_pressure=case.initial)
        errors.append(np.linalg.norm(problem.solve(1.5).pressure(x.T) - exact))
    assert errors[1] < 1.25 * errors[0] < 1e-2 * np.linalg.norm(exact)


def test_a_long_curved_film_is_refused_with_its_names():
    film = {"a": du.Circle((0.5, 0.5), 0.45 + 2e-9), "b": du.Circle((0.5, 0.5), 0.45)}
    with pytest.raises(GeometryError, match=r"Near \(.*'a'.* over \d+,000 arcs"):
        du.create_mesh(MPI.COMM_SELF, SQUARE, (100, 100), film, min_delta=0.01)


@pytest.mark.parametrize("value", [0, 0.2, "thin", np.nan])
def test_a_bad_min_delta(value):
    with pytest.raises(ValueError, match=r"min_delta must be a number from 0\.001 to 0\.15"):
        du.create_mesh(MPI.COMM_SELF, SQUARE, (8, 8), min_delta=value)


def test_a_lean_mesh_without_interfaces_is_the_plain_grid():
    mesh = lean({})
    assert hypotheses.check(mesh)[:2] == (0.5, 0.0) and mesh.cell_counts["base"] == 64
