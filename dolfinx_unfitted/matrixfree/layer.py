"""The PML on cells that are not lumped quadrilaterals, such as where an interface enters it.

With G = Mq^-1 B, the flux is q = G w + phi, and phi' = -S phi + (S~ - S) G w. Here S multiplies
each component by the damping along it and projects, and S~ does so with the damping across it.
"""

from collections.abc import Sequence

import numpy as np

from dolfinx_unfitted.acoustics.flux import FluxBlocks
from dolfinx_unfitted.fem.forms.form import Form
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import AHEAD, LANES, load, prefetch, spread, store
from dolfinx_unfitted.linalg.storage import aligned_zeros, in_lanes
from dolfinx_unfitted.matrixfree.blocks import gather, scatter

__all__ = ["DenseLayer"]


class DenseLayer:
    """What the PML adds to some cells, whose stiffness is applied elsewhere.

    Args:
        rates: The forms of Mq S and Mq S~.
        blocks: The cells.
        slots: The slot of each node of the space.
        first: The first of the slots for phi.
    """

    def __init__(
        self, rates: Sequence[Form], blocks: FluxBlocks, slots: np.ndarray, first: int
    ) -> None:
        self.cells, self._first, self._pressure = blocks.cells, first, slots[blocks.nodes]
        mass = blocks.mass[blocks.index]
        self._own, other = (np.linalg.solve(mass, form.tensors(blocks.cells)) for form in rates)
        self._drive = (other - self._own) @ blocks.rate[blocks.index]
        self._gradient = blocks.gradient[blocks.index]
        self.flux_scale = np.ones(self._own.shape[:2])
        self.size = self.flux_scale.size
        self._lag, self._scratch = -1.0, aligned_zeros(2, sum(self._drive.shape[1:]) * LANES)

    def flux_slots(self) -> np.ndarray:
        """The slots of phi, shape (cells, flux nodes)."""
        return self._first + np.arange(self.size).reshape(self.flux_scale.shape)

    def apply(self, z: np.ndarray, rate: np.ndarray, force: np.ndarray, lag: float) -> None:
        """Add -B^T phi to the force, and phi' to its slots there; phi is taken `lag` later."""
        if lag != self._lag:
            flux, identity = self.flux_slots(), np.eye(self._own.shape[1])
            # phi' and then phi + lag phi', in terms of w and phi.
            change = np.linalg.solve(
                identity + lag * self._own, np.concatenate([self._drive, -self._own], axis=2)
            )
            later = lag * change
            later[..., -len(identity) :] += identity
            matrices = np.concatenate([self._gradient.mT @ later, -change], axis=1)
            self._matrices = in_lanes(matrices.reshape(len(flux), -1))
            self._slots = [
                in_lanes(s) for s in (self._pressure, flux, np.hstack([self._pressure, flux]))
            ]
            self._lag = lag
        _apply(*self._slots, self._matrices, self._scratch, z, rate, force)


@kernel
def _apply(
    pressure: np.ndarray,
    flux: np.ndarray,
    both: np.ndarray,
    matrices: np.ndarray,
    scratch: np.ndarray,
    z: np.ndarray,
    rate: np.ndarray,
    force: np.ndarray,
) -> None:
    """Subtract each cell's matrix times (w, phi) from the force at those same slots."""
    values, sums, at = scratch[0], scratch[1], 0
    phi = values[pressure.shape[1] * LANES :]
    for batch in range(len(both)):
        gather(z, pressure, batch, values)
        gather(rate, flux, batch, phi)
        for i in range(0, len(values), LANES):
            row = spread(0.0)
            for j in range(0, len(values), LANES):
                prefetch(matrices, at + AHEAD)
                row, at = row + load(matrices, at) * load(values, j), at + LANES
            store(sums, i, row)
        scatter(sums, both, batch, force)
