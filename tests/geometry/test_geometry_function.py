"""A DOLFINx function as a level set."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import shapely

from dolfinx_unfitted.geometry import GeometryError, LevelSet, arrange
from outlines import SQUARE, area, points_along


def paraboloid(x):
    return (x[0] - 0.52) ** 2 + (x[1] - 0.47) ** 2 - 0.09


def cone(x):
    return np.hypot(x[0] - 0.52, x[1] - 0.47) - 0.3


def to_first_rank(comm, parts, types, cells):
    """ParMETIS, the default of some builds, fails on a mesh of one cell."""
    return dolfinx.graph.adjacencylist(np.zeros((len(cells[0]) // 4, 1), np.int32))._cpp_object


def function(phi, n, element, cell="quadrilateral", comm=MPI.COMM_SELF):
    kind, partitioner = dolfinx.mesh.CellType[cell], to_first_rank if n == 1 else None
    mesh = dolfinx.mesh.create_unit_square(comm, n, n, kind, partitioner=partitioner)
    result = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    result.interpolate(phi)
    return result


def disk(phi, domain=SQUARE):
    return arrange({"disk": LevelSet(phi)}, domain, 1 / 8)


@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_quadratic_is_recovered_exactly(cell, degree):
    found = disk(function(paraboloid, 6, ("Lagrange", degree), cell))
    assert len(found.nodes) == 0
    assert area(found, "disk") == pytest.approx(np.pi * 0.09, abs=1e-13)


def test_the_outline_converges_faster_than_the_linear_function():
    errors = [
        abs(cone(points_along(disk(function(cone, n, ("Lagrange", 1)))).T)).max() for n in (24, 48)
    ]
    assert errors[1] < 2e-8
    assert errors[0] / errors[1] > 2**5


def test_a_function_on_a_mesh_with_a_notch():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 8, 8, dolfinx.mesh.CellType.quadrilateral)
    cells = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[:2].min(axis=0) < 0.51)
    notched = dolfinx.mesh.create_submesh(mesh, 2, cells)[0]
    phi = dolfinx.fem.Function(dolfinx.fem.functionspace(notched, ("Lagrange", 2)))
    phi.interpolate(lambda x: (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 - 0.09)
    domain = SQUARE - shapely.box(0.5, 0.5, 1, 1)
    assert area(disk(phi, domain), "disk", domain) == pytest.approx(0.75 * np.pi * 0.09, abs=1e-11)


def test_bad_functions():
    with pytest.raises(GeometryError, match="scalar"):
        LevelSet(function(lambda x: x[:2], 2, ("Lagrange", 1, (2,))))
    with pytest.raises(GeometryError, match=r"\(2, 1\), region 'disk' has no level set"):
        disk(function(cone, 4, ("Lagrange", 1)), shapely.box(0, 0, 2, 1))
    with pytest.raises(GeometryError, match="region 'disk' has a level set that is NaN"):
        disk(function(lambda x: np.where(x[0] > 0.9, np.nan, 1), 4, ("Lagrange", 1)))


def check_ranks_agree():
    for phi, n, degree in ((cone, 9, 2), (paraboloid, 1, 2)):  # One cell leaves ranks empty.
        serial, parallel = (
            area(disk(function(phi, n, ("Lagrange", degree), comm=comm)), "disk")
            for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
        )
        assert abs(serial - parallel) < 1e-13
        assert len(set(MPI.COMM_WORLD.allgather(parallel))) == 1


def test_three_ranks_agree_with_one(on_ranks):
    on_ranks(3, check_ranks_agree)
