"""A bound on the size of the triangles, from features that are smaller than a cell."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.geometry.numerics import as_real
from dolfinx_unfitted.geometry.tables import Table

__all__ = ["NO_SIZING", "Sizing"]

# An edge is judged by so many of the points, the nearest to its middle.
_NEAREST = 12


@dataclass(frozen=True, eq=False)
class Sizing(Table):
    """No edge at a distance r from one of some points is longer than max(size, slope r).

    Attributes:
        points: As x + iy.
        sizes: The size at each.
        slopes: The slope. If it is infinite, the point is made a vertex, and the size is that of
            its own edges. It must then be a corner, or lie on the outer boundary.
    """

    points: np.ndarray
    sizes: np.ndarray
    slopes: np.ndarray

    def too_long(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether each of some edges is, given its ends."""
        if not len(self) or not a.size:
            return np.zeros(a.shape, dtype=bool)
        ranks = [*range(1, min(_NEAREST, len(self)) + 1)]
        k = KDTree(as_real(self.points)).query(as_real((a + b) / 2), k=ranks)[1]
        along, length = (self.points[k] - a[..., None]) / (b - a)[..., None], abs(b - a)
        distances = abs(along - np.clip(along.real, 0, 1)) * length[..., None]
        return length > np.maximum(self.sizes[k], self.slopes[k] * distances).min(axis=-1)


NO_SIZING = Sizing(np.zeros(0, dtype=complex), np.zeros(0), np.zeros(0))
