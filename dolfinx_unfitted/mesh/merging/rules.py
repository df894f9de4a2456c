"""What the user asks of the macro-elements."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.geometry import Interface
from dolfinx_unfitted.mesh.grid import Grid
from dolfinx_unfitted.mesh.tables import as_keys, find

__all__ = ["Rules"]


@dataclass(frozen=True, eq=False)
class Rules:
    """The grid and the options of a mesh.

    Attributes:
        grid: The base grid.
        region_levels: Least level of the cells in each region.
        max_deviation: Bound on the interface deviation.
        corner_level: Least level at the graded points.
        graded_points: The corners that the mesh is graded towards, in grid units, shape (n, 2).
    """

    grid: Grid
    region_levels: np.ndarray
    max_deviation: float
    corner_level: int
    graded_points: np.ndarray

    def level_beside(self, interface: Interface) -> int:
        """Level of the cells that no macro-element on an interface may be larger than.

        P_p on a larger triangle would be much less accurate than Q_p on the cells around it.
        """
        return int(self.region_levels[[interface.left, interface.right]].max())

    def admits(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether rectangles that a curve passes through suit the domain and the grading."""
        inside = self.grid.holds(low, high) & ~self._covers_reentrant_corner(low, high)
        return inside & self.is_graded(low, high)

    def is_graded(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether rectangles are small enough for their distance from the graded points."""
        if not len(self.graded_points):
            return np.ones(len(low), dtype=bool)
        distance, _ = self._graded.query((low + high) / 2, p=np.inf)
        return (high - low).max(axis=1) <= np.maximum(distance / 1.5, 2.0**-self.corner_level)

    def _covers_reentrant_corner(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether a side of each rectangle is only partly on the outer boundary."""
        if not len(self.grid.reentrant_corners):
            return np.zeros(len(low), dtype=bool)
        # No larger than a base cell, it can have only this base vertex inside a side.
        vertex = np.where(high % 1 == 0, high, np.ceil(low))
        covered = np.zeros(len(low), dtype=bool)
        for point in (vertex, np.ceil(low)):
            in_side = (point <= high).all(axis=1) & ((point > low) & (point < high)).any(axis=1)
            covered |= in_side & (find(as_keys(self.grid.reentrant_corners), as_keys(point)) >= 0)
        return covered

    @cached_property
    def _graded(self) -> KDTree:
        return KDTree(self.graded_points)
