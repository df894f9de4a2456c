"""Unfitted functions as DOLFINx's own, for its writers and plots.

A DOLFINx mesh has one shape of cell and no hanging nodes. So each triangle is cut into three
quadrilaterals, on which Q_p holds P_p, and no two cells share a node, which also keeps the jumps.
"""

from typing import Any
from weakref import WeakKeyDictionary

import basix
import basix.ufl
import dolfinx
import numpy as np

from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import QUADRILATERAL, tabulate
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.mesh import UnfittedMesh
from dolfinx_unfitted.mesh.background import TaggedMesh, tagged_mesh

__all__ = ["as_dolfinx", "values_at"]

# The thirds of the reference triangle: a vertex, the middles of its two edges, and the centroid.
_VERTICES = np.array([(0.0, 0.0), (1.0, 0.0), (0.0, 1.0)])
_THIRDS = np.array(
    [
        (a, (a + b) / 2, (a + c) / 2, (a + b + c) / 3)
        for a, b, c in (np.roll(_VERTICES, k, axis=0) for k in range(3))
    ]
)
# Functions of one degree on the same regions share a mesh, as DOLFINx's writers require.
_MESHES: WeakKeyDictionary[UnfittedMesh, dict[tuple[int, bytes], TaggedMesh]] = WeakKeyDictionary()


def values_at(function: Any, cells: Cells, reference: np.ndarray) -> np.ndarray:
    """A function at `cells.curved_points(reference)`, shape (cells, points, components)."""
    element = function.element(cells.shape)
    coefficients = function.cell_values(cells).reshape(len(cells), -1, element.block_size)
    if cells.shape == QUADRILATERAL:
        return np.tensordot(
            coefficients[..., 0], tabulate(element, 0, reference[None])[0, 0], (1, 1)
        )
    straight = cells.pull_back(cells.curved_points(reference))
    return tabulate(element, 0, straight)[0, ..., 0] @ coefficients


def as_dolfinx(function: Any) -> dolfinx.fem.Function:
    """A copy of a function, as `Function.to_dolfinx` describes it. Collective."""
    space = function.function_space
    degree = max(space.degree, 2)  # for the curves
    meshes, key = _MESHES.setdefault(space.mesh, {}), (degree, space.covers.tobytes())
    if key not in meshes:
        meshes[key] = _separate_cells(space, degree)
    mesh = meshes[key]
    target = dolfinx.fem.functionspace(mesh, _element(degree, function.ufl_shape))
    copy = dolfinx.fem.Function(target, name=function.name)

    parts = [values_at(function, *part).ravel() for part in _nodes(space, degree)]
    values = np.concatenate([[], *parts]).reshape(-1, (degree + 1) ** 2, space.value_size)
    # DOLFINx has put this rank's cells in an order of its own.
    rows = mesh.topology.original_cell_index - mesh.topology.index_map(2).local_range[0]
    copy.x.array.reshape(-1, space.value_size)[target.dofmap.list] = values[rows]
    return copy


def _element(degree: int, shape: tuple[int, ...]) -> Any:
    variant = basix.LagrangeVariant.gll_isaac
    return basix.ufl.element("P", QUADRILATERAL, degree, variant, shape=shape or None)


def _nodes(space: FunctionSpace, degree: int) -> list[tuple[Cells, np.ndarray]]:
    """This rank's cells of each shape, and the reference nodes of their one or three parts."""
    square = _element(degree, ()).basix_element.points
    x, y = square.T
    thirds = np.column_stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y]) @ _THIRDS
    return [
        (cells, square if cells.shape == QUADRILATERAL else thirds.reshape(-1, 2))
        for cells in space.cells
        if len(cells)
    ]


def _separate_cells(space: FunctionSpace, degree: int) -> TaggedMesh:
    comm, parts, size = space.mesh.comm, _nodes(space, degree), (degree + 1) ** 2
    points = np.concatenate([[], *(cells.curved_points(nodes).ravel() for cells, nodes in parts)])
    regions = np.concatenate([[], *(c.regions.repeat(len(nodes) // size) for c, nodes in parts)])
    first = sum(comm.allgather(len(regions))[: comm.rank])
    return tagged_mesh(
        comm,
        _element(degree, (2,)),
        size * first + np.arange(size * len(regions)).reshape(-1, size),
        points.reshape(-1, 2),
        np.full(len(regions), comm.rank),
        space.mesh.induced.names,
        lambda cells: regions[cells - first],
    )
