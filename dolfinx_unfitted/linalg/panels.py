"""A sparse matrix in panels of `LANES` rows that share their columns: a vector to a column."""

import numpy as np
from scipy import sparse

from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import (
    AHEAD,
    LANES,
    add_totals,
    load,
    load_line,
    prefetch,
    spread,
    store,
    swap_pairs,
    total,
)
from dolfinx_unfitted.linalg.storage import aligned_zeros

__all__ = ["Panels"]

# Columns taken at once, so that each sum need not wait for the one before.
_UNROLL = 4
_CONJUGATE = np.resize([1.0, -1.0], LANES)


class Panels:
    """A matrix A that works in place, on a vector of which its rows are a stretch.

    If A is complex so is the vector, which is passed as floats: real and imaginary part in turn.

    Args:
        matrix: A. It has a multiple of `LANES` rows.
        first: Where they begin in the vector.
    """

    def __init__(self, matrix: sparse.csr_array, first: int = 0) -> None:
        blocks = matrix.tobsr((LANES, 1))
        blocks.sort_indices()
        self._first, self._skip, self._is_complex = first, 0, matrix.dtype.kind == "c"
        counts = np.diff(blocks.indptr)
        lengths = counts + -counts % (2 if self._is_complex else _UNROLL)
        self._starts = np.concatenate([[0], np.cumsum(lengths)])
        own = first + LANES * np.arange(len(counts), dtype=np.uint32)
        self._columns = own.repeat(lengths)
        self._floats = aligned_zeros(self._starts[-1], (1 + self._is_complex) * LANES)
        self._values = self._floats.view(complex if self._is_complex else float)
        places = (self._starts - blocks.indptr)[:-1].repeat(counts) + np.arange(len(blocks.indices))
        self._columns[places], self._values[places] = blocks.indices, blocks.data[..., 0]

    @classmethod
    def inverting(cls, upper: sparse.csr_array, pivots: np.ndarray) -> "Panels":
        """Those whose `push` and then `pull` solve with U^T D U, for U with a unit diagonal.

        With T the triangle of U in a panel, its own columns become (T^T D T)^-1, which `push`
        skips, and the others -T^-1 U.
        """
        panels = cls(upper)
        own = panels._starts[:-1, None] + np.arange(LANES)
        inverses = np.linalg.inv(panels._values[own].mT)
        _multiply(-inverses, panels._starts, panels._values)
        panels._values[own] = inverses @ (inverses.mT / pivots.reshape(-1, LANES, 1))
        panels._skip = LANES
        return panels

    def pull(self, x: np.ndarray) -> None:
        """Replace the stretch by A x, from its last panel to its first."""
        pull = _pull_complex if self._is_complex else _pull
        pull(self._starts, self._columns, self._floats, self._first, x)

    def push(self, x: np.ndarray) -> None:
        """Add A^T times the stretch to x, from its first panel to its last."""
        push = _push_complex if self._is_complex else _push
        push(self._starts, self._skip, self._columns, self._floats, self._first, x)


@kernel
def _multiply(blocks: np.ndarray, starts: np.ndarray, values: np.ndarray) -> None:
    """Multiply each panel from the left by an upper triangular block."""
    for panel in range(len(blocks)):
        for k in range(starts[panel], starts[panel + 1]):
            for i in range(LANES):
                value = blocks[panel, i, i] * values[k, i]
                for j in range(i + 1, LANES):
                    value += blocks[panel, i, j] * values[k, j]
                values[k, i] = value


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


@kernel
def _pull_complex(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first: int, x: np.ndarray
) -> None:
    """A column is two vectors. Each is summed times the real parts of x, and the imaginary ones."""
    conjugate = load(_CONJUGATE, 0)
    for panel in range(len(starts) - 2, -1, -1):
        a = b = ai = bi = c = d = ci = di = spread(0.0)
        for k in range(starts[panel + 1] - 2, starts[panel] - 1, -2):
            for line in range(0, 4 * LANES, 8):
                prefetch(values, 2 * k * LANES + line - AHEAD)
            v0, v1, v2, v3 = load_line(values, 2 * k * LANES, LANES, 4)
            i, j = 2 * columns[np.uint64(k)], 2 * columns[np.uint64(k + 1)]
            real, imaginary = x[np.uint64(j)], x[np.uint64(j + 1)]
            c, d, ci, di = c + real * v2, d + real * v3, ci + imaginary * v2, di + imaginary * v3
            real, imaginary = x[np.uint64(i)], x[np.uint64(i + 1)]
            a, b, ai, bi = a + real * v0, b + real * v1, ai + imaginary * v0, bi + imaginary * v1
        at = 2 * (first + panel * LANES)
        store(x, at, a + c - conjugate * swap_pairs(ai + ci))
        store(x, at + LANES, b + d - conjugate * swap_pairs(bi + di))


@kernel
def _push_complex(
    starts: np.ndarray,
    skip: int,
    columns: np.ndarray,
    values: np.ndarray,
    first: int,
    x: np.ndarray,
) -> None:
    conjugate = load(_CONJUGATE, 0)
    for panel in range(len(starts) - 1):
        low, high = load_line(x, 2 * (first + panel * LANES), LANES, 2)
        a, b, c, d = conjugate * low, conjugate * high, swap_pairs(low), swap_pairs(high)
        for k in range(2 * LANES * starts[panel], 2 * LANES * (starts[panel] + skip), 8):
            prefetch(values, k + AHEAD)  # `pull` will want these
        for k in range(starts[panel] + skip, starts[panel + 1]):
            for line in range(0, 2 * LANES, 8):
                prefetch(values, 2 * k * LANES + line + AHEAD)
            low, high = load_line(values, 2 * k * LANES, LANES, 2)
            add_totals(x, 2 * columns[np.uint64(k)], low * a + high * b, low * c + high * d)
