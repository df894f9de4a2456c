"""Sparse matrices without their empty rows, and indexed kernels that allocate nothing."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import prefetch

__all__ = ["INDICES_AHEAD", "Rows", "Symmetric", "add_product", "put", "take", "transfer"]

INDICES_AHEAD = 48
"""How far along a list of scattered slots to `prefetch`."""


class Rows(NamedTuple):
    """The rows of a sparse matrix that are not empty, as `add_product` takes them."""

    rows: np.ndarray
    ends: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Rows":
        """Compress a SciPy matrix. Unsigned indices spare Numba its test for negative ones."""
        matrix = sparse.csr_array(matrix)
        rows = np.flatnonzero(np.diff(matrix.indptr))
        ends, columns = matrix.indptr[rows + 1], matrix.indices.astype(np.int32, copy=False)
        values = matrix.data.astype(float, copy=False)
        return cls(rows.astype(np.uint32), ends.astype(np.uint32), columns.view(np.uint32), values)

    def tocsr(self, size: int) -> sparse.csr_array:
        """The square SciPy matrix, which shares the entries."""
        ends = np.zeros(size + 1, dtype=np.int32)
        ends[self.rows + 1] = self.ends
        parts = self.values, self.columns.view(np.int32), np.maximum.accumulate(ends)
        return sparse.csr_array(parts, (size, size))


class Symmetric:
    """A symmetric matrix that is mostly diagonal: its diagonal, and its entries above that."""

    def __init__(self, diagonal: np.ndarray, upper: sparse.sparray) -> None:
        self.diagonal, self.upper_rows = diagonal, Rows.of(upper)

    @property
    def upper(self) -> sparse.csr_array:
        """The entries above the diagonal."""
        return self.upper_rows.tocsr(len(self.diagonal))

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        upper = self.upper
        return self.diagonal * x + upper @ x + x @ upper

    def among(self, indices: np.ndarray) -> "Symmetric":
        """The rows and columns with some ascending indices."""
        if len(indices) == len(self.diagonal):
            return self
        return Symmetric(self.diagonal[indices], self.upper[indices][:, indices])

    def scaled(self, factors: np.ndarray) -> "Symmetric":
        """D A D, for the diagonal matrix D of some factors."""
        both = sparse.diags_array(factors)
        return Symmetric(self.diagonal * factors**2, both @ self.upper @ both)

    def plus(self, other: sparse.sparray) -> "Symmetric":
        """The sum with a symmetric matrix."""
        upper = sparse.triu(other, 1, format="csr")
        upper.eliminate_zeros()
        return Symmetric(
            self.diagonal + other.diagonal(), self.upper + upper if upper.nnz else self.upper
        )

    def tocsr(self) -> sparse.csr_array:
        """The whole matrix."""
        upper = self.upper
        return (sparse.diags_array(self.diagonal) + upper + upper.T).tocsr()


@kernel
def add_product(
    rows: np.ndarray,
    ends: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    keep: float,
) -> None:
    """Set out = keep out + A x in the rows that A has. The first arguments are its `Rows`."""
    start = np.uint32(0)
    for i in range(len(rows)):
        value = keep * out[rows[i]] if keep else 0.0  # zero times a stale NaN would keep it
        for k in range(start, ends[i]):
            value += values[k] * x[columns[k]]
        out[rows[i]], start = value, ends[i]


@kernel
def take(x: np.ndarray, slots: np.ndarray, values: np.ndarray) -> None:
    """Set values = x[slots]."""
    for i in range(len(slots)):
        values[i] = x[slots[i]]


@kernel
def put(x: np.ndarray, slots: np.ndarray, values: np.ndarray) -> None:
    """Set x[slots] = values."""
    for i in range(len(slots)):
        x[slots[i]] = values[i]


@kernel
def transfer(source: np.ndarray, at: np.ndarray, target: np.ndarray, to: np.ndarray) -> None:
    """Set target[to] = source[at]."""
    for i in range(len(at)):
        coming = min(i + INDICES_AHEAD, len(at) - 1)
        prefetch(source, at[coming])
        prefetch(target, to[coming])
        target[to[i]] = source[at[i]]
