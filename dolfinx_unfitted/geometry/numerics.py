"""Small array routines. Throughout this package a point is the complex number x + iy."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

__all__ = [
    "EPSILON",
    "as_complex",
    "as_real",
    "components",
    "cross",
    "find_roots",
    "lines_between",
    "nearest_on",
    "ranges",
]

EPSILON = float(np.finfo(float).eps)


def as_complex(points: np.ndarray) -> np.ndarray:
    """Points of shape (..., 2) as complex numbers. A NaN stays in its own coordinate."""
    return np.ascontiguousarray(points[..., :2], dtype=float).view(complex)[..., 0]


def as_real(z: np.ndarray) -> np.ndarray:
    """Complex numbers as points of shape (..., 2)."""
    return np.asarray(z, dtype=complex)[..., None].view(float)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross product: positive where b points to the left of a."""
    return a.real * b.imag - a.imag * b.real


def lines_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Straight Shapely lines."""
    return shapely.linestrings(as_real(np.column_stack([start, end])))


def nearest_on(start: np.ndarray, end: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The points of straight lines that are nearest to some others."""
    return start + (end - start) * np.clip(((z - start) / (end - start)).real, 0, 1)


def components(count: int, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The connected component of each of so many items, of which some pairs are linked."""
    graph = coo_array((np.ones(len(i)), (i, j)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(int)


def ranges(starts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For ranges of integers laid end to end, the range of each member and its value."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) + (starts + counts - np.cumsum(counts))[rows]


def find_roots(
    f: Callable[[np.ndarray, np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """A root in each of many brackets within [-1, 1], by the Illinois method.

    Args:
        f: Called as ``f(rows, x)`` for the brackets that have not yet converged.
        low: One end of each bracket, shape (n,).
        high: The other end, where f has the other sign or is zero.
    """
    roots, rows = np.array(high, dtype=float), np.arange(len(high))
    if not len(rows):
        return roots
    a, b, fa, fb = low, high, f(rows, low), f(rows, high)
    for _ in range(100):
        step = (a - b) * np.clip(fb / np.where(fa == fb, 1, fb - fa), 0, 1)
        roots[rows] = c = b + step
        going = abs(step) > EPSILON
        if not going.any():
            break
        rows, a, b, c, fa, fb = (x[going] for x in (rows, a, b, c, fa, fb))
        fc = f(rows, c)
        passed = (fc > 0) != (fb > 0)
        a, fa, b, fb = np.where(passed, b, a), np.where(passed, fb, fa / 2), c, fc
    return roots
