"""Meshes over DOLFINx backgrounds, and the DOLFINx meshes that they expose."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import shapely
from dolfinx.mesh import CellType, create_unit_cube, create_unit_square

import hypotheses
from dolfinx_unfitted.geometry import Circle
from dolfinx_unfitted.mesh import UnfittedMesh, create_mesh
from hard_cases import union_of_cells

SELF = MPI.COMM_SELF


def background(keep, n=(8, 8), comm=SELF):
    """The cells of the unit square whose centres are kept."""
    return union_of_cells(keep(*((np.indices(n).T + 0.5) / n).T), comm)


def l_shape(x, y):
    return (x < 0.5) | (y < 0.5)


def frame(x, y):
    return np.maximum(abs(x - 0.5), abs(y - 0.5)) > 0.125


def volume(mesh):
    """The area of a DOLFINx mesh of rectangles or triangles, from its own geometry."""
    x = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    areas = abs(hypotheses.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]))
    return mesh.comm.allreduce(areas.sum() / (2 if x.shape[1] == 3 else 1))


@pytest.mark.parametrize("cells", [(8, 8), (12, 5)])
def test_a_dolfinx_rectangle_gives_the_same_mesh_as_create_mesh(cells):
    corners, regions = [(-1.0, 2.0), (2.0, 4.0)], {"rod": Circle((0.4, 3.1), 0.6)}
    given = dolfinx.mesh.create_rectangle(SELF, corners, cells, CellType.quadrilateral)
    mesh, direct = UnfittedMesh(given, regions), create_mesh(SELF, corners, cells, regions)
    hypotheses.check(mesh)
    assert mesh.background is given
    assert np.array_equal(mesh.induced.triangles, direct.induced.triangles)
    assert np.allclose(mesh.induced.vertices, direct.induced.vertices, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("keep", "n", "domain", "centre", "radius"),
    [
        (l_shape, (8, 8), 3 / 4, (0.3, 0.3), 0.2),
        (l_shape, (4, 10), 3 / 4, (0.3, 0.3), 0.28),  # passes 0.003 from the inner corner
        (frame, (8, 8), 15 / 16, (0.5, 0.5), 0.3),  # around the hole
    ],
)
def test_unions_of_rectangles(keep, n, domain, centre, radius):
    mesh = UnfittedMesh(background(keep, n), {"rod": Circle(centre, radius)})
    hypotheses.check(mesh)
    areas, length = hypotheses.measures(mesh)
    hole = 1 / 16 if keep is frame else 0
    assert areas["rod"] == pytest.approx(np.pi * radius**2 - hole, abs=1e-12)
    assert sum(areas.values()) == pytest.approx(domain, abs=1e-12)
    assert length == pytest.approx(2 * np.pi * radius, abs=1e-12)


def pinched(x, y):
    return (x < 0.5) == (y < 0.5)


@pytest.mark.parametrize("levels", [0, 4])
@pytest.mark.parametrize(
    ("keep", "vertices", "area", "length"),
    [
        (l_shape, [(0, 0), (0.5, 0), (0.5, 0.5), (0, 0.5)], 1 / 4, 1),
        (l_shape, [(0, 0), (1, 0), (0, 1)], 1 / 2, np.sqrt(2)),
        (l_shape, [(0, 0), (1, 1), (1, 0)], 3 / 8, np.sqrt(0.5)),
        (l_shape, [(0.5, 0.5), (1, 0.475), (1, 0.5)], 1 / 160, np.hypot(0.5, 0.025)),
        (pinched, [(0, 0), (1, 1), (1, 0)], 1 / 4, np.sqrt(2)),
        (pinched, [(0, 0), (0.5, 0.5), (0.5, 0)], 1 / 8, np.sqrt(0.5)),
    ],
)
def test_interfaces_meet_at_a_reentrant_corner(keep, vertices, area, length, levels):
    regions = {"part": shapely.Polygon(vertices)}
    mesh = UnfittedMesh(background(keep), regions, refine_corners=levels)
    hypotheses.check(mesh)
    areas, total = hypotheses.measures(mesh)
    assert (areas["part"], total) == pytest.approx((area, length), abs=1e-12)


def test_the_dolfinx_meshes_hold_the_induced_cells():
    mesh = create_mesh(SELF, [(0, 0), (2, 1)], (10, 6), {"rod": Circle((0.9, 0.5), 0.3)})
    m = mesh.induced
    for part, cells in (
        (mesh.quadrilateral_mesh, m.quadrilaterals),
        (mesh.triangle_mesh, m.triangles),
    ):
        expected = m.grid.to_physical(m.vertices[cells[part.topology.original_cell_index]])
        assert np.array_equal(part.geometry.x[part.geometry.dofmaps[0], :2], expected)
    assert volume(mesh.quadrilateral_mesh) + volume(mesh.triangle_mesh) == pytest.approx(2)
    assert volume(mesh.background) == pytest.approx(2)
    assert UnfittedMesh(mesh.background).cell_counts["base"] == 60


def moved(move):
    mesh = create_unit_square(SELF, 6, 6, CellType.quadrilateral)
    move(mesh.geometry.x)
    return mesh


def grade(x):
    x[:, 0] **= 1.2


def shear(x):
    x[:, 0] += 0.2 * x[:, 1]


def nudge(x):
    x[np.argmin(np.linalg.norm(x - (0.5, 0.5, 0), axis=1)), 1] += 1e-4


def spoil(x):
    x[20, 0] = np.nan


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: create_unit_square(SELF, 4, 4), "triangle cells"),
        (lambda: create_unit_cube(SELF, 2, 2, 2, CellType.hexahedron), "hexahedron cells"),
        (lambda: moved(grade), "not Cartesian: the cell with corners"),
        (lambda: moved(shear), "not Cartesian: the cell with corners"),
        (lambda: moved(nudge), r"not Cartesian.*0\.5001"),
        (lambda: moved(spoil), "nan"),
        (lambda: [(0, 0), (1, 1)], "not list"),
    ],
)
def test_a_background_that_is_not_cartesian_is_refused(make, message):
    with pytest.raises(ValueError, match=f"{message}.*create_mesh"):
        UnfittedMesh(make())


def test_a_single_precision_background_is_read():
    given = create_unit_square(SELF, 30, 7, CellType.quadrilateral, dtype=np.float32)
    assert UnfittedMesh(given).induced.grid.shape == (30, 7)
