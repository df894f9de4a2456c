"""Lumped quadrilaterals of constant material that fill no tile, as along an interface.

Cells are gathered and scattered, one to a lane. As in the tiles, K is the sum of two
one-dimensional operators: (hy / hx) S x W + (hx / hy) W x S, over rho.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import line_stiffness, lobatto, tensor_order
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import LANES, fold, folded_product, load, load_line, store
from dolfinx_unfitted.linalg.storage import aligned_zeros, in_lanes
from dolfinx_unfitted.matrixfree.blocks import gather, scatter

__all__ = ["GatheredCells"]


class GatheredCells:
    """Some such cells, given the slot of each node of the space."""

    def __init__(self, equations: Equations, cells: Cells, slots: np.ndarray) -> None:
        p, spacing = equations.degree, cells.mesh.grid.spacing
        self._slots = in_lanes(slots[equations.pressure.nodes(cells)[:, tensor_order(p).flat]])
        self._rates = in_lanes(
            spacing[::-1] / spacing / equations.medium.density[cells.regions, None]
        )
        self._kernel, self._scratch = _gathered_kernel(p), aligned_zeros(2, (p + 1) ** 2 * LANES)

    def apply(self, z: np.ndarray, force: np.ndarray) -> None:
        """Add -K w to the force."""
        self._kernel(self._slots, self._rates, self._scratch, z, force)


@cache
def _gathered_kernel(p: int) -> Callable[..., None]:
    n, row = p + 1, (p + 1) * LANES
    folded, weights = fold(line_stiffness(p)), lobatto(n)[1]

    @kernel
    def apply(slots, rates, scratch, z, force):  # type: ignore[no-untyped-def]
        values, sums = scratch[0], scratch[1]
        for batch in range(len(slots)):
            gather(z, slots, batch, values)
            rate_x, rate_y = load_line(rates, 2 * batch * LANES, LANES, 2)
            for j in range(n):
                result = folded_product(folded, load_line(values, j * row, LANES, n))
                share = weights[j] * rate_x
                for i in range(n):
                    store(sums, j * row + i * LANES, share * result[i])
            for i in range(n):
                result = folded_product(folded, load_line(values, i * LANES, row, n))
                share = weights[i] * rate_y
                for j in range(n):
                    at = j * row + i * LANES
                    store(sums, at, load(sums, at) + share * result[j])
            scatter(sums, slots, batch, force)

    return apply
