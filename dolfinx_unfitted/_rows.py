"""Sparse products and indexed copies that allocate nothing, and check no index."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dolfinx_unfitted._simd import kernel

__all__ = ["Rows", "add_product", "put", "take"]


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
