"""A sparse matrix in panels of `LANES` rows that share their columns: a vector to a column."""

import numpy as np
from scipy import sparse

from dolfinx_unfitted.linalg.simd import AHEAD, LANES, kernel, load, prefetch, spread, store, total
from dolfinx_unfitted.linalg.storage import aligned_zeros

__all__ = ["Panels"]

# Columns taken at once, so that each sum need not wait for the one before.
_UNROLL = 4


class Panels:
    """A matrix A that works in place, on a vector of which its rows are a stretch.

    Args:
        matrix: A. It has a multiple of `LANES` rows.
        first: Where they begin in the vector.
        diagonal: Dense blocks, shape (panels, LANES, LANES), that only `pull` adds there.
        left: Blocks of the same shape that multiply A from the left.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        first: int = 0,
        diagonal: np.ndarray | None = None,
        left: np.ndarray | None = None,
    ) -> None:
        blocks = matrix.tobsr((LANES, 1)).sorted_indices()
        self._first, self._skip = first, 0 if diagonal is None else LANES
        counts = np.diff(blocks.indptr)
        lengths = self._skip + counts + -counts % _UNROLL
        self._starts = np.concatenate([[0], np.cumsum(lengths)])
        own = first + LANES * np.arange(len(counts), dtype=np.uint32)
        self._columns, self._values = own.repeat(lengths), aligned_zeros(self._starts[-1], LANES)
        shifts = self._starts[:-1] + self._skip - blocks.indptr[:-1]
        places = shifts.repeat(counts) + np.arange(len(blocks.indices))
        self._columns[places], self._values[places] = blocks.indices, blocks.data[..., 0]
        if left is not None:
            _multiply(np.ascontiguousarray(left.mT), self._starts, self._values)
        if diagonal is not None:
            places = self._starts[:-1, None] + np.arange(LANES)
            self._columns[places] += np.arange(LANES, dtype=np.uint32)
            self._values[places] = diagonal.mT

    def pull(self, x: np.ndarray) -> None:
        """Replace the stretch by A x, from its last panel to its first."""
        _pull(self._starts, self._columns, self._values, self._first, x)

    def push(self, x: np.ndarray) -> None:
        """Add A^T times the stretch to x, from its first panel to its last."""
        _push(self._starts, self._skip, self._columns, self._values, self._first, x)


@kernel
def _multiply(transposes: np.ndarray, starts: np.ndarray, values: np.ndarray) -> None:
    for panel in range(len(transposes)):
        for k in range(starts[panel], starts[panel + 1]):
            column = spread(0.0)
            for i in range(LANES):
                column += values[k, i] * load(transposes, (panel * LANES + i) * LANES)
            store(values, k * LANES, column)


@kernel
def _pull(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first: int, x: np.ndarray
) -> None:
    for panel in range(len(starts) - 2, -1, -1):
        a = b = c = d = spread(0.0)
        for k in range(starts[panel + 1] - _UNROLL, starts[panel] - 1, -_UNROLL):
            a += x[columns[np.uint64(k)]] * load(values, k * LANES)
            b += x[columns[np.uint64(k + 1)]] * load(values, (k + 1) * LANES)
            c += x[columns[np.uint64(k + 2)]] * load(values, (k + 2) * LANES)
            d += x[columns[np.uint64(k + 3)]] * load(values, (k + 3) * LANES)
        store(x, first + panel * LANES, (a + b) + (c + d))


@kernel
def _push(
    starts: np.ndarray,
    skip: int,
    columns: np.ndarray,
    values: np.ndarray,
    first: int,
    x: np.ndarray,
) -> None:
    for panel in range(len(starts) - 1):
        own = load(x, first + panel * LANES)
        for k in range(starts[panel], starts[panel] + skip):  # `pull` will want these
            prefetch(values, k * LANES + AHEAD)
        for start in range(starts[panel] + skip, starts[panel + 1], _UNROLL):
            for k in range(start, start + _UNROLL):
                prefetch(values, k * LANES + AHEAD)
                x[columns[np.uint64(k)]] += total(load(values, k * LANES) * own)
