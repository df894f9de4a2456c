"""Points as keys to sort and search by."""

import numpy as np

__all__ = ["as_keys", "find"]


def as_keys(points: np.ndarray) -> np.ndarray:
    """Points (..., 2) as complex numbers, which NumPy sorts and searches by x, then y."""
    return np.ascontiguousarray(points, dtype=float).view(complex)[..., 0]


def find(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Position of each wanted value among sorted keys, or -1."""
    if len(keys) == 0:
        return np.full(wanted.shape, -1)
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[index] == wanted, index, -1)
