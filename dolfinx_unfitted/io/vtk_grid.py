"""The fluid cells as an unstructured grid of VTKHDF, and functions at its points.

Every cell has points of its own, so the jumps at interfaces survive. Rank 0 writes, and takes the
values from the others a bounded number of cells at a time. The cells are in the mesh's order, so
the file is the same from any number of ranks.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import basix
import dolfinx
import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.fem import Function
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.elements import QUADRILATERAL, TRIANGLE
from dolfinx_unfitted.fem.export import values_at

__all__ = ["VtkGrid", "check_target"]

_FORMAT_VERSION = 1
_VTK_TYPES = {TRIANGLE: 69, QUADRILATERAL: 70}
_CELLS_AT_ONCE = {TRIANGLE: 512, QUADRILATERAL: 8192}
# VTK interpolates a curved cell's shape and its values together, which takes a higher order.
_EXTRA_TRIANGLE_ORDER = 2


class VtkGrid:
    """VTK's Lagrange cells for a discretisation.

    Attributes:
        count: The number of points.
    """

    def __init__(self, discretisation: Discretisation) -> None:
        space, self._layer = discretisation.equations.pressure, discretisation.layer
        self._mesh, mesh, self.count = space.mesh, space.mesh.induced, 0
        # A few cells at a time, with their reference points and the number of their first point.
        self._batches: list[tuple[Cells, np.ndarray, int]] = []
        for group in by_shape(mesh, np.flatnonzero(space.covers[mesh.regions])):
            order = space.degree + _EXTRA_TRIANGLE_ORDER * (group.shape == TRIANGLE)
            nodes, size = _nodes(group.shape, order), _CELLS_AT_ONCE[group.shape]
            for start in range(0, len(group), size):
                cells = group[start : start + size]
                self._batches.append((cells, nodes, self.count))
                self.count += len(cells) * len(nodes)

    def write(self, file: Any) -> Any:
        """Write the cells to a new HDF5 file, and return its group `VTKHDF`. Not collective."""
        mesh, root, count = self._mesh.induced, file.create_group("VTKHDF"), self.count
        root.attrs.update(Version=(2, 0), Type=np.bytes_("UnstructuredGrid"))
        file.attrs.update(version=_FORMAT_VERSION, regions=[ascii(n)[1:-1] for n in mesh.names])
        groups = [cells for cells, _, _ in self._batches]
        indices = np.concatenate([cells.indices for cells in groups])
        root["NumberOfPoints"], root["NumberOfConnectivityIds"] = [count], [count]
        root["NumberOfCells"] = [len(indices)]
        root["CellData/region"] = mesh.regions[indices]
        low, high = self._layer.thickness.reshape(2, 2).T
        centres = np.concatenate([mesh.vertices[cells.vertices].mean(axis=1) for cells in groups])
        in_layer = ((centres < low) | (centres > mesh.grid.shape - high)).any(axis=1)
        root["CellData/pml"] = in_layer.astype(np.uint8)

        points = root.create_dataset("Points", (count, 3), float)
        connectivity = root.create_dataset("Connectivity", (count,), np.int64)
        offsets, types = [], []
        for cells, nodes, first in self._batches:
            x = cells.curved_points(nodes).reshape(-1, 2)
            rows, numbers = slice(first, first + len(x)), first + np.arange(len(x))
            points[rows], connectivity[rows] = np.pad(x, [(0, 0), (0, 1)]), numbers
            offsets.append(numbers[:: len(nodes)].copy())
            types.append(np.full(len(cells), _VTK_TYPES[cells.shape], np.uint8))
        root["Offsets"], root["Types"] = np.concatenate([*offsets, [count]]), np.concatenate(types)
        return root

    def store(self, functions: Sequence[Function], dataset: Any, offset: int = 0) -> None:
        """Write the components of some functions side by side, to rank 0's dataset. Collective."""
        comm = self._mesh.comm
        for cells, nodes, first in self._batches:
            owners = self._mesh.owner[cells.indices]
            mine = cells[owners == comm.rank]
            values = [values_at(function, mine, nodes) for function in functions if len(mine)]
            parts = comm.gather([np.concatenate(values, axis=2)] if values else [])
            with collective(comm):
                if parts:
                    by_rank = np.concatenate([array for part in parts for array in part])
                    rows = np.zeros((*by_rank.shape[:2], *(dataset.shape[1:] or [1])))
                    rows[np.argsort(owners, kind="stable"), :, : by_rank.shape[2]] = by_rank
                    rows = rows.reshape(-1, *dataset.shape[1:])
                    dataset[offset + first : offset + first + len(rows)] = rows


def check_target(path: Path, mode: str) -> None:
    """Check that a file may be written, in a mode as for `open`."""
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to write in: create it.")
    if mode == "x" and path.exists():
        raise ValueError(f"{path} exists: choose another name, or pass mode='w'.")


@cache
def _nodes(shape: basix.CellType, order: int) -> np.ndarray:
    """The reference points of VTK's Lagrange cell, in its order."""
    variant = basix.LagrangeVariant.equispaced
    points = np.asarray(basix.create_element(basix.ElementFamily.P, shape, order, variant).points)
    places = dolfinx.cpp.io.perm_vtk(dolfinx.mesh.to_type(shape.name), len(points))
    return points[np.argsort(places)]
