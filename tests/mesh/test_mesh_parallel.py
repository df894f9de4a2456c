"""The mesh does not depend on the number of ranks."""

import hashlib

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from dolfinx.mesh import CellType, create_unit_square

import dolfinx_unfitted as du
from dolfinx_unfitted.geometry import Circle
from dolfinx_unfitted.mesh import Costs, UnfittedMesh, create_mesh
from hard_cases import CASES, circles
from random_drawings import random_drawing
from test_mesh_background import background, l_shape, volume


def meshes(comm):
    yield CASES["thin neck"].mesh(comm)
    yield circles((0.1, 0.1, 0.05), cells=(40, 40)).mesh(comm)  # some rank has no interface
    yield create_mesh(comm, [(0, 0), (1, 1)], (1, 1))  # some rank has no cell
    yield UnfittedMesh(background(l_shape, comm=comm), {"rod": Circle((0.3, 0.3), 0.2)})
    yield random_drawing(59).mesh(comm)


def digest(mesh):
    m = mesh.induced
    arrays = (m.vertices, m.quadrilaterals, m.triangles, m.regions, m.arcs)
    return hashlib.sha256(b"".join(a.tobytes() for a in arrays)).hexdigest()


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_with_a_serial_run_and_fail_together(on_ranks, ranks):
    on_ranks(ranks, main, MPI.COMM_WORLD, [digest(mesh) for mesh in meshes(MPI.COMM_SELF)])


def check_distribution(mesh):
    """Every DOLFINx cell is on its owner, and together they fill the domain."""
    m, area = mesh.induced, 0.0
    owners = np.split(mesh.owner, [len(m.levels)])
    for part, owner in zip((mesh.quadrilateral_mesh, mesh.triangle_mesh), owners, strict=True):
        if part is not None:
            mine = np.flatnonzero(owner == mesh.comm.rank)
            assert np.array_equal(np.sort(part.topology.original_cell_index), mine)
            area += volume(part)
    assert area == pytest.approx(m.grid.active.mean())


def check_sharing(comm):
    """The first problem weighs its obstacles and PMLs, and no later one moves a cell."""
    water, box = du.Material(rho=1, c=1), [(0, 0), (120, 20)]
    mesh = create_mesh(comm, box, (120, 20), {"land": shapely.box(-1, -1, 59.6, 21)})
    materials = {"background": water, "land": du.Obstacle("hard")}
    du.AcousticProblem(mesh, materials, degree=1, boundary={"right": du.PML()})
    m, owner = mesh.induced, mesh.owner.copy()
    damped = m.vertices[m.quadrilaterals[:, 0], 0] >= 115
    loads = np.bincount(owner, Costs().of_cells(m, damped) * (m.regions == 0))
    assert len(loads) == comm.size and loads.max() < 1.25 * loads.mean()
    du.AcousticProblem(mesh, dict.fromkeys(materials, water), degree=1)
    assert np.array_equal(mesh.owner, owner)


def main(comm, digests):
    check_sharing(comm)
    for mesh, expected in zip(meshes(comm), digests, strict=True):
        assert digest(mesh) == expected
        check_distribution(mesh)

    with pytest.raises(ValueError, match="max_deviation"):
        CASES["flower"].mesh(comm, max_deviation=-1 if comm.rank == 1 else 0.1)
    with pytest.raises(ValueError, match="Ranks 0 and 1 made different meshes"):
        circles((0.5 + 1e-3 * comm.rank, 0.5, 0.3)).mesh(comm)
    crooked = create_unit_square(comm, 6, 6, CellType.quadrilateral)
    if comm.rank == 1:
        crooked.geometry.x[4, 0] += 1e-3
    with pytest.raises(ValueError, match="not Cartesian"):
        UnfittedMesh(crooked)
