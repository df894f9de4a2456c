"""To and from DOLFINx meshes."""

from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from dolfinx_unfitted.mesh.grid import Grid

__all__ = ["TaggedMesh", "read_grid", "tagged_mesh", "to_dolfinx"]

_REMEDY = (
    "Use a mesh of equal, axis-aligned rectangles, such as dolfinx.mesh.create_rectangle with "
    "CellType.quadrilateral makes, or call create_mesh."
)
# Mesh generators leave errors of this size, in cells, in a grid that is meant to be regular.
_TOLERANCE = 1e-6


def read_grid(background: dolfinx.mesh.Mesh) -> Grid:
    """The grid that a Cartesian mesh consists of. Collective.

    Raises:
        ValueError: On every rank, if the mesh is not Cartesian.
    """
    comm, geometry = background.comm, background.geometry
    kind = background.topology.cell_type.name
    if kind != "quadrilateral":
        raise ValueError(f"The background has {kind} cells, so it is not Cartesian. {_REMEDY}")
    dofmap = geometry.dofmaps[0]
    if geometry.dim != 2 or dofmap.shape[1] != 4:
        raise ValueError(
            f"The background has {dofmap.shape[1]} nodes a cell in {geometry.dim} dimensions, "
            f"not 4 in 2, so it is not Cartesian. {_REMEDY}"
        )
    corners = geometry.x[dofmap[: background.topology.index_map(2).size_local], :2].astype(float)
    low, high = corners.min(axis=1), corners.max(axis=1)
    extents = comm.allgather(
        (low.min(axis=0), high.max(axis=0), high[0] - low[0]) if len(low) else None
    )
    if not any(extents):
        raise ValueError(f"The background has no cells. {_REMEDY}")
    lows, highs, sides = np.array([e for e in extents if e]).transpose(1, 0, 2)
    if not np.isfinite([lows, highs]).all():
        raise ValueError(f"The background has a coordinate that is nan or infinite. {_REMEDY}")
    origin, size = lows.min(axis=0), highs.max(axis=0) - lows.min(axis=0)
    if not np.all(sides[0] > 0):
        raise ValueError(f"The background has a cell with sides {sides[0].tolist()}. {_REMEDY}")
    shape = np.round(size / sides[0]).astype(int)
    spacing = size / shape

    points = (corners - origin) / spacing
    cells = np.round(points.min(axis=1)).astype(int)
    offsets = points - cells[:, None]
    noise = 4 * np.finfo(geometry.x.dtype).eps * np.max(abs(origin) / spacing + shape)
    regular = (abs(offsets - (offsets > 0.5)) <= _TOLERANCE + noise).all(axis=(1, 2))
    regular &= (np.sort((offsets > 0.5) @ (1, 2), axis=1) == np.arange(4)).all(axis=1)
    if odd := comm.allreduce(corners[~regular][:1].tolist()):
        raise ValueError(
            f"The background is not Cartesian: the cell with corners {odd[0]} does not lie "
            f"on a grid of {spacing[0]:g} by {spacing[1]:g} rectangles. {_REMEDY}"
        )
    active = np.zeros(shape, dtype=bool)
    active[*cells.T] = True
    comm.Allreduce(MPI.IN_PLACE, active, op=MPI.LOR)
    return Grid(origin, spacing, active)


class TaggedMesh(dolfinx.mesh.Mesh):
    """A DOLFINx mesh that knows the region of each cell.

    Attributes:
        cell_tags: The number of each cell's region, as `dolfinx.mesh.MeshTags`.
        regions: Those numbers by name. The background has 0.
    """

    cell_tags: dolfinx.mesh.MeshTags
    regions: dict[str, int]


def to_dolfinx(
    comm: MPI.Comm,
    shape: str,
    cells: np.ndarray,
    points: np.ndarray,
    owners: np.ndarray,
    names: Sequence[str],
    regions: np.ndarray,
) -> TaggedMesh:
    """A DOLFINx mesh of straight cells, each on its owner, with no ghosts. Collective.

    Args:
        comm: The communicator.
        shape: "triangle" or "quadrilateral".
        cells: Vertices of all cells, the same on every rank. The mesh's
            ``topology.original_cell_index`` refers to these rows.
        points: Physical coordinates of the vertices, shape (n, 2).
        owners: Rank of each cell.
        names: Those of the regions.
        regions: Region of each cell.
    """
    # Each rank hands in an equal slice, so that no rank has to send the whole mesh.
    used, numbers = np.unique(cells, return_inverse=True)
    rows, vertices = (
        np.array_split(np.arange(len(x)), comm.size)[comm.rank] for x in (cells, used)
    )
    element = basix.ufl.element("Lagrange", shape, 1, shape=(2,))
    local, x = numbers.reshape(cells.shape)[rows], points[used[vertices]]
    return tagged_mesh(comm, element, local, x, owners[rows], names, regions.take)


def tagged_mesh(
    comm: MPI.Comm,
    element: Any,
    cells: np.ndarray,
    points: np.ndarray,
    owners: np.ndarray,
    names: Sequence[str],
    regions_of: Callable[[np.ndarray], np.ndarray],
) -> TaggedMesh:
    """A mesh from each rank's share of the cells, their owners and the points. Collective.

    The cells and the points are numbered through the ranks in turn. `regions_of` gets those numbers
    for the cells that this rank then owns.
    """

    def partitioner(*_: object) -> object:
        return dolfinx.graph.adjacencylist(owners[:, None].astype(np.int32))._cpp_object

    domain = ufl.Mesh(element)
    plain = dolfinx.mesh.create_mesh(comm, cells.astype(np.int64), domain, points, partitioner)
    mesh = TaggedMesh(plain._cpp_object, domain)
    tags = regions_of(mesh.topology.original_cell_index).astype(np.int32)
    mesh.cell_tags = dolfinx.mesh.meshtags(mesh, 2, np.arange(len(tags), dtype=np.int32), tags)
    mesh.cell_tags.name, mesh.regions = "region", {name: k for k, name in enumerate(names)}
    return mesh
