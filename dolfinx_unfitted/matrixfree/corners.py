"""The memory of `acoustics.corners`, in the band."""

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.corners import CornerMemory
from dolfinx_unfitted.acoustics.representation import select_columns
from dolfinx_unfitted.linalg.rows import Rows, add_product

__all__ = ["Corners"]


class Corners:
    """That of some cells, whose nodes are all in the band.

    Args:
        memory: That of all of this rank's cells.
        cells: A mask over the cells of the mesh.
        slots: The slot of each node of the space.
        first: The first of the slots for psi.

    Attributes:
        unknowns: The unknowns of the flux that have a psi, ascending.
        slots: Their slots.
    """

    def __init__(
        self, memory: CornerMemory, cells: np.ndarray, slots: np.ndarray, first: int
    ) -> None:
        (kept,) = np.nonzero(cells[memory.cells])
        self.unknowns, self.slots = memory.unknowns[kept], first + np.arange(len(kept))
        self._own, self._decay = slice(first, first + len(kept)), memory.decay[kept]
        drive, feedback = (
            select_columns(matrix[kept], slots, first)
            for matrix in (memory.drive, sparse.csr_array(memory.feedback.T))
        )
        self._drive, self._feedback = Rows.of(drive), Rows.of(feedback.T)

    def apply(self, z: np.ndarray, rate: np.ndarray, force: np.ndarray, lag: float) -> None:
        """Set psi'' in its slots of the force, and add what psi + lag^2 psi'' does to the rest."""
        change = force[self._own]
        change[:] = -self._decay * rate[self._own]
        add_product(*self._drive, z, change, 1.0)
        change /= 1 + lag * self._decay
        add_product(*self._feedback, z[self._own] + lag**2 * change, force, 1.0)
