"""Lumped quadrilaterals that fill no tile, and have a varying material, an axis or a PML.

Cells are gathered one to a lane, differentiated along their lines of nodes, and scattered. In a
PML each also keeps what the layer adds to its flux, phi, in the units of the reference gradient g:

    q = (g + phi) / (rho h),        phi_x' = -sx phi_x + (sy - sx) g_x,    and likewise for y.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import (
    flux_rule,
    gauss,
    lagrange_basis,
    tensor_order,
)
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import AHEAD, LANES, dot, load, load_line, prefetch, store
from dolfinx_unfitted.linalg.storage import aligned_zeros, in_lanes
from dolfinx_unfitted.matrixfree.blocks import gather, scatter

__all__ = ["Quadrilaterals", "Update"]


class Update(NamedTuple):
    """Sets out = of_acceleration z'' + of_z z + of_out out, with z' = rate_z z + rate_other other.

    The damping takes z' a time `lag` later, by an implicit Euler step.
    """

    of_acceleration: float
    of_z: float = 0.0
    of_out: float = 0.0
    rate_z: float = 0.0
    rate_other: float = 0.0
    lag: float = 0.0


class Quadrilaterals:
    """Some lumped cells, all inside a PML or all outside.

    Args:
        equations: The equations.
        layer: The PMLs.
        cells: The cells.
        slots: The slot of each node of the space.
        first: In a PML, the first of the slots for phi.

    Attributes:
        size: The number of slots for phi.
    """

    def __init__(
        self,
        equations: Equations,
        layer: Layer,
        cells: Cells,
        slots: np.ndarray,
        first: int | None = None,
    ) -> None:
        p, self.cells, self._first = equations.degree, cells, first or 0
        self._slots = in_lanes(slots[equations.pressure.nodes(cells)[:, tensor_order(p).flat]])
        reference, weights = flux_rule(p)
        points, axis = cells.push_forward(reference), np.repeat([0, 1], p * (p + 1))
        sides = cells.offsets[:, 3]
        scale = 1 / (equations.medium.density_field.at(points, cells.regions) * sides[:, axis])
        weights = weights * equations.symmetry.weight_at(points, axis)
        self._weights = in_lanes(weights * sides[:, 1 - axis] * scale)
        self._own = self._across = self._weights[:0]
        self.size, self.flux_scale = 0, scale[:0]
        if first is not None:
            x = np.moveaxis(points, 2, 0)
            (sx, sy), (hx, hy) = layer.damping(x), layer.hoop(x)
            self._own = in_lanes(np.where(axis, sy, sx))
            self._across = in_lanes(np.where(axis, sx + hy, sy + hx))
            self.size, self.flux_scale = self._weights.size, scale
        self._kernel = _quadrilateral_kernel(p, first is not None)
        self._scratch = aligned_zeros(3, (p + 1) ** 2 * LANES)

    def flux_slots(self) -> np.ndarray:
        """The slots of phi, shape (cells, flux nodes). Times `flux_scale` they add to the flux."""
        slots = self._first + np.arange(self.size).reshape(self._weights.shape)
        return slots.mT.reshape(-1, self._weights.shape[1])[: len(self.cells)]

    def apply(
        self, z: np.ndarray, other: np.ndarray, out: np.ndarray, force: np.ndarray, update: Update
    ) -> None:
        """Add -K w - B^T phi to the force, and finish the update in the slots of phi."""
        damping = self._own, self._across, self._first, *update
        self._kernel(self._slots, self._weights, self._scratch, z, other, out, force, *damping)


@cache
def _quadrilateral_kernel(p: int, damped: bool) -> Callable[..., None]:
    slopes = np.ascontiguousarray(lagrange_basis(p, gauss(p)[0], 1))
    transposed, n = np.ascontiguousarray(slopes.T), p + 1

    @kernel
    def apply(  # type: ignore[no-untyped-def]
        slots, weights, scratch, z, other, out, force, own, across, first, a, b, c, d, e, lag
    ):
        values, sums, flux = scratch[0], scratch[1], scratch[2]
        for batch in range(len(slots)):
            gather(z, slots, batch, values)
            for axis in range(2):
                # Distances between nodes along a line, between lines, and the same for the flux.
                along, apart = (n * LANES, LANES) if axis else (LANES, n * LANES)
                flux_apart, start = LANES if axis else p * LANES, (2 * batch + axis) * p * n * LANES
                for k in range(n):
                    line = load_line(values, k * apart, along, n)
                    for g in range(p):
                        at, gradient = start + k * flux_apart + g * along, dot(slopes, g, line)
                        prefetch(weights, at + AHEAD)
                        if damped:
                            prefetch(own, at + AHEAD)
                            prefetch(across, at + AHEAD)
                            prefetch(z, first + at + AHEAD)
                            prefetch(out, first + at + AHEAD)
                            slot, sigma = first + at, load(own, at)
                            phi = d * load(z, slot) + e * load(other, slot)
                            change = (load(across, at) - sigma) * gradient - sigma * phi
                            change /= 1.0 + lag * sigma
                            store(out, slot, a * change + b * load(z, slot) + c * load(out, slot))
                            gradient += phi + lag * change
                        store(flux, g * LANES, load(weights, at) * gradient)
                    weighted = load_line(flux, 0, LANES, p)
                    for i in range(n):
                        at, value = k * apart + i * along, dot(transposed, i, weighted)
                        store(sums, at, value + load(sums, at) if axis else value)
            scatter(sums, slots, batch, force)

    return apply
