"""The PML on cells that are not lumped quadrilaterals, such as where an interface enters it.

With G = Mq^-1 B, the flux is q = G w + phi, and phi' = -S phi + (S~ - S) G w. Here S multiplies
each component by the damping along it and projects, and S~ does so with the damping across it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.flux import FluxBlocks
from dolfinx_unfitted.fem.assembly import block_matrix
from dolfinx_unfitted.fem.forms.form import Form
from dolfinx_unfitted.linalg.rows import Rows, add_product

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
        self._matrices: dict[float, list[Rows]] = {}

    def flux_slots(self) -> np.ndarray:
        """The slots of phi, shape (cells, flux nodes)."""
        return self._first + np.arange(self.size).reshape(self.flux_scale.shape)

    def apply(self, z: np.ndarray, rate: np.ndarray, force: np.ndarray, lag: float) -> None:
        """Add -B^T phi to the force, and phi' to its slots there; phi is taken `lag` later."""
        if lag not in self._matrices:
            self._matrices = {lag: self._assemble(lag)}
        drive, decay, feedback = self._matrices[lag]
        add_product(*drive, z, force, 1.0)
        add_product(*decay, rate, force, 1.0)
        add_product(*feedback, force, force, 1.0)

    def _assemble(self, lag: float) -> list[Rows]:
        flux, shape = self.flux_slots(), 2 * (self._first + self.size,)
        implicit = np.eye(flux.shape[1]) + lag * self._own
        drive = block_matrix(np.linalg.solve(implicit, self._drive), flux, self._pressure, shape)
        decay = block_matrix(np.linalg.solve(implicit, -self._own), flux, flux, shape)
        divergence = block_matrix(-self._gradient.mT, self._pressure, flux, shape)
        feedback = lag * divergence if lag else sparse.csr_array(shape)
        return [Rows.of(matrix) for matrix in (drive, decay + divergence, feedback)]
