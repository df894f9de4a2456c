"""A sparse Cholesky factor, laid out for many solves.

SuperLU factors the matrix, but its own solve works one entry at a time. Here `LANES` columns of
the factor share one list of rows, so that each row is one vector operation.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from dolfinx_unfitted.linalg.panels import Panels
from dolfinx_unfitted.linalg.rows import put, take
from dolfinx_unfitted.linalg.simd import LANES
from dolfinx_unfitted.linalg.storage import aligned_zeros

__all__ = ["Factor"]


class Factor:
    """Eliminates all unknowns of a positive definite matrix but the last few, which are kept.

    Args:
        matrix: The matrix.
        slots: Where each unknown is in the vectors to be solved for.
        num_kept: How many are kept.

    Attributes:
        schur: What the matrix becomes on the kept unknowns.
    """

    def __init__(self, matrix: sparse.csr_array, slots: np.ndarray, num_kept: int = 0) -> None:
        n = len(slots) - num_kept
        order, lower, pivots = _factor(matrix[:n, :n], "MMD_AT_PLUS_A")
        tidy = _postorder(lower)
        order = np.concatenate([order[tidy], np.arange(n, len(slots))])
        # One rank's share of the matrix can be singular on the kept unknowns, so they are shifted.
        diagonal = matrix.diagonal()
        shift = np.maximum(diagonal, diagonal[diagonal > 0].min()) * (np.arange(len(slots)) >= n)
        lower, pivots = lower[:, tidy][tidy], pivots[tidy]
        # Where entries of the factor cancel to zero, its tree is wrong and the reordering with it.
        if num_kept or sparse.triu(lower, 1).nnz:
            _, lower, pivots = _factor(
                matrix[order][:, order] + sparse.diags_array(shift), "NATURAL"
            )
        self.schur = (lower[n:, n:] * pivots[n:]) @ lower[n:, n:].T - sparse.diags_array(shift[n:])

        # Whole blocks are made up by unknowns in front that stay zero.
        padding = -n % LANES
        blocks = (n + padding) // LANES
        entries = lower[:, :n].tocoo()
        rows, columns = entries.row + padding, entries.col + padding
        inside = rows // LANES == columns // LANES
        triangles = np.tile(np.eye(LANES), (blocks, 1))
        triangles[rows[inside], columns[inside] % LANES] = entries.data[inside]
        inverses = np.linalg.inv(triangles.reshape(blocks, LANES, LANES))
        scales = np.concatenate([np.ones(padding), pivots[:n]]).reshape(blocks, LANES, 1)

        # With those triangles moved into the diagonal blocks, L^T has the identity in their place.
        where, shape = (columns[~inside], rows[~inside]), (n + padding, len(slots) + padding)
        above = sparse.csr_array((entries.data[~inside], where), shape)
        self._panels = Panels(above, 0, inverses.mT @ (inverses / scales), -inverses.mT)
        self._slots, self._work = slots[order].astype(np.uint32), aligned_zeros(shape[1])
        self._padding, self._unknowns = self._work[:padding], self._work[padding:]
        self._kept, self._keeps = (self._slots[n:], self._unknowns[n:]), num_kept > 0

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


def _factor(
    matrix: sparse.sparray, ordering: str
) -> tuple[np.ndarray, sparse.csc_array, np.ndarray]:
    """An order of the unknowns, and L and D of the matrix's factors L D L^T in that order."""
    if not matrix.shape[0]:
        return np.zeros(0, dtype=int), sparse.csc_array((0, 0)), np.zeros(0)
    options = {"SymmetricMode": True}
    lu = splu(matrix.tocsc(), ordering, diag_pivot_thresh=0, relax=1, options=options)
    return np.argsort(lu.perm_c), sparse.csc_array(lu.L), lu.U.diagonal()


def _postorder(lower: sparse.csc_array) -> np.ndarray:
    """An equivalent order in which each column follows those that update it, as closely as can be.

    Neighbouring columns then have nearly the same rows.
    """
    n, below = lower.shape[0], sparse.tril(lower, -1, format="coo")
    parents = np.full(n, n)
    np.minimum.at(parents, below.col, below.row)
    tree = sparse.csr_array((np.ones(n), (parents, np.arange(n))), (n + 1, n + 1))
    return csgraph.depth_first_order(tree, n, return_predecessors=False)[:0:-1]
