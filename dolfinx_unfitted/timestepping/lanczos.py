"""The largest eigenvalue of a self-adjoint operator."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from dolfinx_unfitted.linalg.jit import kernel

__all__ = ["largest_eigenvalue", "noise"]

# In this many iterations an eigenvalue 4% above the rest outgrows them 100,000 times, and the
# edge of a dense spectrum is found to 0.5%. A fixed count gives one answer on any number of ranks.
_ITERATIONS = 32


def noise(labels: np.ndarray, seed: int = 0) -> np.ndarray:
    """Numbers in (-1, 1) that look random, but depend only on an integer label each."""
    x = labels.astype(np.uint64) + np.uint64(1 + (seed << 48))
    for factor in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        x *= np.uint64(factor)
        x ^= x >> np.uint64(31)
    return x.view(np.int64) * 2.0**-63


def largest_eigenvalue(
    apply: Callable[[np.ndarray, np.ndarray, float, float], None],
    inner: Callable[[np.ndarray, np.ndarray], float],
    start: np.ndarray,
    spare: np.ndarray,
) -> float:
    """Lanczos's estimate, from below, for a positive semi-definite L. Collective.

    Args:
        apply: apply(x, y, a, c) sets y = a L x + c y.
        inner: The inner product in which L is self-adjoint, summed over the ranks.
        start: A vector with a share of every eigenvector. It is overwritten.
        spare: Zeros of the same size.
    """
    x, y, norm = start, spare, np.sqrt(inner(start, start))
    diagonal, below = [0.0], [0.0]
    for _ in range(_ITERATIONS if norm else 0):
        x *= 1 / norm
        apply(x, y, 1.0, -below[-1])
        diagonal.append(inner(x, y))
        _subtract(diagonal[-1], x, y)
        norm = np.sqrt(max(inner(y, y), 0.0))
        if norm <= 1e-10 * max(diagonal):  # the space is exhausted
            break
        below.append(norm)
        x, y = y, x
    return float(eigvalsh_tridiagonal(diagonal, below[: len(diagonal) - 1])[-1])


@kernel
def _subtract(a: float, x: np.ndarray, y: np.ndarray) -> None:
    for i in range(len(x)):
        y[i] -= a * x[i]
