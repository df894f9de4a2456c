"""A sparse matrix whose unknowns are scattered through a longer vector."""

import numpy as np
from scipy import sparse

from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.ordering import elimination_order
from dolfinx_unfitted.linalg.panels import Panels
from dolfinx_unfitted.linalg.rows import take
from dolfinx_unfitted.linalg.simd import LANES
from dolfinx_unfitted.linalg.storage import aligned_zeros

__all__ = ["Product"]


class Product:
    """A square matrix with a full diagonal, of the unknowns in some slots."""

    def __init__(self, matrix: sparse.csr_array, slots: np.ndarray) -> None:
        order = elimination_order(matrix)  # which puts rows with the same columns together
        matrix, slots = matrix[order][:, order], slots[order]
        self._slots, n, rows = slots, len(slots), len(slots) + -len(slots) % LANES
        matrix.resize(rows, n)
        self._panels, self._work = Panels(matrix, n), aligned_zeros(n + rows)

    def add(self, x: np.ndarray, out: np.ndarray) -> None:
        """Add the product with x to `out`."""
        take(x, self._slots, self._work)
        self._panels.pull(self._work)
        _add(self._work[len(self._slots) :], self._slots, out)


@kernel
def _add(values: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(slots)):
        out[slots[i]] += values[i]
