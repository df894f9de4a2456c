"""An order of elimination that keeps a factor sparse, and its neighbouring columns alike."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from dolfinx_unfitted.linalg.jit import kernel

__all__ = ["elimination_order"]


def elimination_order(matrix: sparse.csr_array) -> np.ndarray:
    """Minimum degree, for a matrix with a symmetric pattern and a full diagonal.

    Unknowns with the same neighbours, such as those inside one edge or cell, are ordered as one.
    That shrinks the graph tenfold, and keeps them together.
    """
    if not matrix.shape[0]:
        return np.zeros(0, dtype=int)
    keys = np.random.default_rng(0).integers(2**62, size=matrix.shape[0])
    sums = np.add.reduceat(keys[matrix.indices], matrix.indptr[:-1])
    _, leaders, groups = np.unique(sums, return_index=True, return_inverse=True)
    leaders, groups = np.sort(leaders), np.argsort(np.argsort(leaders))[groups]
    graph = sparse.csr_array(matrix[leaders][:, leaders])
    # SciPy offers its ordering only with a factorisation, so ask for one that drops everything.
    graph = sparse.csr_array((np.full(graph.nnz, 1e-9), graph.indices, graph.indptr), graph.shape)
    trivial = (graph + sparse.eye_array(len(leaders))).tocsc()
    options = {"SymmetricMode": True}
    places = spilu(
        trivial, 0.1, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
    ).perm_c

    # In a postorder of the elimination tree, a column closely follows those that update it.
    n, order = len(leaders), np.argsort(places)
    parents = _elimination_tree(graph.indptr, places[graph.indices], order)
    tree = sparse.csr_array((np.ones(n), (parents, np.arange(n))), (n + 1, n + 1))
    postorder = csgraph.depth_first_order(tree, n, return_predecessors=False)[:0:-1]
    return np.argsort(np.argsort(order[postorder])[groups], kind="stable")


@kernel
def _elimination_tree(starts: np.ndarray, neighbours: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The parent of each column, or n for a root, by Liu's algorithm."""
    n = len(order)
    parents, ancestors = np.full(n, n), np.full(n, n)
    for column in range(n):
        for row in neighbours[starts[order[column]] : starts[order[column] + 1]]:
            while row < column:
                above, ancestors[row] = ancestors[row], column
                if above == n:
                    parents[row] = column
                row = above
    return parents
