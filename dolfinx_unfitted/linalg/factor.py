"""A sparse factor L D L^T, real or complex, laid out for many solves.

SuperLU factors the matrix, but its own solve works one entry at a time. Here `LANES` columns of
the factor share one list of rows, so that each row is one vector operation.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dolfinx_unfitted.linalg.ordering import elimination_order
from dolfinx_unfitted.linalg.panels import Panels
from dolfinx_unfitted.linalg.rows import put, take
from dolfinx_unfitted.linalg.simd import LANES
from dolfinx_unfitted.linalg.storage import aligned_zeros

__all__ = ["Factor"]


class Factor:
    """Eliminates all unknowns of a symmetric matrix but the last few, which are kept.

    Args:
        matrix: The matrix. If its real and imaginary parts are definite it needs no pivoting.
        slots: Where each unknown is in the real vectors to be solved for: shape (n,), or (n, 2)
            for the real and the imaginary part.
        num_kept: How many are kept.

    Attributes:
        schur: What the matrix becomes on the kept unknowns.
    """

    def __init__(self, matrix: sparse.csr_array, slots: np.ndarray, num_kept: int = 0) -> None:
        size, n = len(slots), len(slots) - num_kept
        order = np.append(
            elimination_order(matrix[:n, :n] if num_kept else matrix), range(n, size)
        ).astype(int)
        # Whole panels are made up by unknowns in front that stay zero. One rank's share of the
        # matrix can be singular on the kept unknowns, so they are shifted.
        padding, diagonal = -n % LANES, abs(matrix.diagonal())
        shift = (
            np.maximum(diagonal[n:], diagonal[diagonal > 0].min(initial=1e300))
            if diagonal.any()
            else np.ones(num_kept)
        )
        places, rows = (padding + np.argsort(order)).astype(np.int32), matrix[order]
        parts = rows.data, places[rows.indices], np.pad(rows.indptr, (padding, 0))
        extra = np.concatenate([np.ones(padding), np.zeros(n), shift])
        permuted = sparse.csc_array(parts, 2 * (len(extra),)).tocsr().T + sparse.diags_array(
            extra, format="csc"
        )
        del rows, parts
        lu = splu(
            permuted, "NATURAL", diag_pivot_thresh=0, relax=1, options={"SymmetricMode": True}
        )
        upper, pivots, end = sparse.csc_array(lu.L).T, lu.U.diagonal(), padding + n
        del lu, permuted
        corner = upper[end:][:, end:]
        self.schur = (corner.T * pivots[end:]) @ corner - sparse.diags_array(shift)
        self._panels = Panels.inverting(upper[:end] if num_kept else upper, pivots[:end])

        width = slots.size // size
        self._slots = slots[order].astype(np.uint32).ravel()
        self._work = aligned_zeros(width * len(extra))
        self._padding, self._unknowns = np.split(self._work, [width * padding])
        self._kept = (self._slots[width * n :], self._unknowns[width * n :])
        self._keeps = num_kept > 0

    def forward(self, force: np.ndarray) -> None:
        """Eliminate, and leave the reduced force at the kept unknowns."""
        self._padding.fill(0)  # a run that overflowed has left NaN here
        take(force, self._slots, self._unknowns)
        self._panels.push(self._work)
        if self._keeps:
            put(force, *self._kept)

    def backward(self, force: np.ndarray) -> None:
        """Given the solution at the kept unknowns, write the rest of it."""
        if self._keeps:
            take(force, *self._kept)
        self._panels.pull(self._work)
        put(force, self._slots, self._unknowns)
