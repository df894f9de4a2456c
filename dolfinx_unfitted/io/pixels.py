"""A function's values at the pixels of a picture."""

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import checked_box
from dolfinx_unfitted.fem import Function
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.elements import QUADRILATERAL, lagrange_basis, tabulate, tensor_order
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.linalg.jit import kernel

__all__ = ["Pixels"]

# Along the longer side, and at least along the shorter, which may be drawn stretched.
_PIXELS, _LEAST_PIXELS = 720, 180
_PIXELS_AT_ONCE = 2**16


class Pixels:
    """The centres of an image's pixels, and this rank's cells that hold them.

    Attributes:
        mesh: The mesh.
        corners: The lower left and the upper right corner of the image.
        shape: Its rows, from the bottom, and columns.
    """

    def __init__(self, space: FunctionSpace, corners: npt.ArrayLike) -> None:
        self.mesh, self._comm = space.mesh.induced, space.mesh.comm
        self.corners = box = checked_box(corners)
        sides = box[1] - box[0]
        counts = np.maximum(np.ceil(_PIXELS * sides / sides.max()).astype(int), _LEAST_PIXELS)
        self.shape = counts[1], counts[0]
        points = box[0] + sides / counts * (np.indices(self.shape)[::-1].reshape(2, -1).T + 0.5)
        homes = self.mesh.locate(points)
        mine = (homes >= 0) & space.covers[self.mesh.regions[homes]]
        pixels = np.flatnonzero(mine & (space.mesh.owner[homes] == self._comm.rank))
        self._pixels = pixels = pixels[np.argsort(homes[pixels], kind="stable")]

        self._batches: list[tuple[Cells, np.ndarray, np.ndarray]] = []
        for start in range(0, len(pixels), _PIXELS_AT_ONCE):
            batch = pixels[start : start + _PIXELS_AT_ONCE]
            groups = by_shape(self.mesh, homes[batch])
            for cells, x in zip(groups, np.split(points[batch], [len(groups[0])]), strict=True):
                if len(cells):
                    _, first, index = np.unique(cells.indices, True, True)
                    self._batches.append((cells[first], index, _basis(space, cells, x)))

    def sample(self, function: Function) -> np.ndarray | None:
        """The image of a pressure on rank 0, with NaN where there is no fluid. Collective."""
        values, order = [np.zeros(0)], tensor_order(function.function_space.degree)
        for cells, index, basis in self._batches:
            coefficients = function.cell_values(cells)
            if cells.shape == QUADRILATERAL:
                values.append(np.empty(len(index)))
                _tensor_values(coefficients.take(order, axis=1), index, basis, values[-1])
            else:
                values.append(np.einsum("nk,nk->n", coefficients[index], basis))
        parts = self._comm.gather((self._pixels, np.concatenate(values)))
        if parts is None:
            return None
        image = np.full(self.shape, np.nan)
        for pixels, part in parts:
            image.flat[pixels] = part
        return image


def _basis(space: FunctionSpace, cells: Cells, points: np.ndarray) -> np.ndarray:
    """Each cell's basis at one point; for a quadrilateral, its factors along x and y."""
    reference = cells.pull_back(points[:, None])
    if cells.shape == QUADRILATERAL:
        return np.ascontiguousarray(lagrange_basis(space.degree, reference[:, 0]))
    return tabulate(space.element(cells.shape), 0, reference)[0, :, 0, :, 0]


@kernel
def _tensor_values(
    coefficients: np.ndarray, cells: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    """At each point, the sum of its cell's coefficients [b, a] times factors [0, a] and [1, b]."""
    for k, cell in enumerate(cells):
        total = 0.0
        for b in range(factors.shape[2]):
            row = 0.0
            for a in range(factors.shape[2]):
                row += coefficients[cell, b, a] * factors[k, 0, a]
            total += row * factors[k, 1, b]
        out[k] = total
