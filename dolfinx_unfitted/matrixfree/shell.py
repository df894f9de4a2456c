"""The matrix-free operator as a PETSc matrix."""

from petsc4py import PETSc

import numpy as np

from dolfinx_unfitted.linalg.rows import put, take
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.operator import Operator

__all__ = ["Shell"]


class Shell:
    """What PETSc calls for a product with M^-1 K, or with K if the matrix carries M.

    The matrix carries all PETSc objects. Held here, they would be released in the middle of
    PETSc's collection of garbage, which then loses track of them.
    """

    def __init__(self, operator: Operator, free: np.ndarray, local: np.ndarray) -> None:
        dofmap, layout = operator.discretisation.equations.pressure.dofmap, operator.layout
        self._operator, self._local, self._ghosts = operator, local, local[dofmap.num_owned :]
        self._x, self._y = aligned_zeros(2, operator.size)
        self._slots = layout.find(free).astype(np.uint32)
        self._ghost_slots = layout.pressure_slots[dofmap.num_owned :]
        self._shared, self._shared_at, _ = np.intersect1d(free, dofmap.shared, True, True)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the product with x. Collective."""
        self._local[self._shared] = x.array_r[self._shared_at]
        matrix.query("ghosted").ghostUpdate()
        put(self._x, self._slots, x.array_r)
        self._x[self._ghost_slots] = self._ghosts
        self._y[:] = 0  # a NaN from an earlier product would survive being multiplied by zero
        self._operator.multiply(self._x, self._y)
        mass, work = matrix.query("mass"), matrix.query("work")
        take(self._y, self._slots, (y if mass is None else work).array_w)
        if mass is not None:
            mass.mult(work, y)
