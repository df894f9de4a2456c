"""The Cartesian base grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

__all__ = ["MAX_LEVEL", "Grid"]

MAX_LEVEL = 20
"""The refinement limit: no cell is smaller than ``2**-MAX_LEVEL`` base cells."""

# A step off a grid line that stays inside the smallest cell.
_NUDGE = 2.0 ** -(MAX_LEVEL + 2)
_DIAGONALS = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)])


@dataclass(frozen=True, eq=False)
class Grid:
    """Equal rectangles, some of which make up the domain.

    In grid units, v = (x - origin) / spacing, base cell (i, j) is [i, i + 1] x [j, j + 1], and the
    lines of every quadtree level are exact in floating point.

    Attributes:
        origin: Lower left corner of the bounding box, shape (2,).
        spacing: Sides of a base cell, shape (2,).
        active: Whether each base cell belongs to the domain, indexed [i, j].
    """

    origin: np.ndarray
    spacing: np.ndarray
    active: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """Number of base cells along x and y."""
        return self.active.shape[0], self.active.shape[1]

    @cached_property
    def round_off(self) -> float:
        """Uncertainty of a position in the domain, in grid units."""
        return float(4 * np.finfo(float).eps * np.max(abs(self.origin) / self.spacing + self.shape))

    def to_grid(self, points: np.ndarray) -> np.ndarray:
        """Grid units of physical points, shape (..., 2)."""
        return (points - self.origin) / self.spacing

    def to_physical(self, points: np.ndarray) -> np.ndarray:
        """Physical position of points in grid units, shape (..., 2)."""
        return self.origin + self.spacing * points

    def to_plane(self, points: np.ndarray) -> np.ndarray:
        """Points (..., 2) in grid units as complex numbers in which angles are true.

        The unit of length is the shorter side of a base cell.
        """
        x, y = self.spacing / self.spacing.min()
        return x * points[..., 0] + (1j * y) * points[..., 1]

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether points (..., 2) in grid units lie in an active cell, taken as half open."""
        index = np.clip(np.floor(points), -1, self.shape).astype(int) + 1
        return self._padded[index[..., 0], index[..., 1]]

    def cells_around(self, points: np.ndarray) -> np.ndarray:
        """How many of the four quadrants at each point (n, 2) belong to the domain."""
        return self.contains(points[:, None] + _NUDGE * _DIAGONALS).sum(axis=1)

    def on_boundary(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For edges from a to b (n, 2): 0 to 3 on the boundary facing -x, +x, -y, +y, else -1."""
        facing, middle = np.full(len(a), -1), (a + b) / 2
        for axis, step in enumerate(_NUDGE * np.eye(2)):
            on_line = np.flatnonzero((a[:, axis] == b[:, axis]) & (a[:, axis] % 1 == 0))
            facing[on_line[~self.contains(middle[on_line] - step)]] = 2 * axis
            facing[on_line[~self.contains(middle[on_line] + step)]] = 2 * axis + 1
        return facing

    def holds(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Whether rectangles (n, 2), no larger than a base cell, lie in the domain."""
        if self._is_box:
            return ((low >= 0) & (high <= self.shape)).all(axis=1)
        corners = np.where(_DIAGONALS < 0, low[:, None] + _NUDGE, high[:, None] - _NUDGE)
        return self.contains(corners).all(axis=1)

    @cached_property
    def reentrant_corners(self) -> np.ndarray:
        """The vertices where the boundary turns into the domain, in grid units, shape (n, 2)."""
        if self._is_box:
            return np.empty((0, 2))
        a = self._padded.astype(np.int8)
        return np.argwhere(a[1:, 1:] + a[1:, :-1] + a[:-1, 1:] + a[:-1, :-1] == 3).astype(float)

    def outline(self) -> shapely.Geometry:
        """The domain as a polygon in physical coordinates."""
        if self._is_box:
            return shapely.box(*self.origin, *self.to_physical(np.array(self.shape)))
        i, j = np.nonzero(np.diff(self._padded[1:-1], axis=1))
        columns = shapely.box(i[::2], j[::2], i[::2] + 1, j[1::2])
        return shapely.transform(shapely.union_all(columns).simplify(0), self.to_physical)

    def describe(self, point: np.ndarray) -> str:
        """A point in grid units as physical coordinates, with the digits to find it by."""
        digits = 4 + int(np.log10(np.max(abs(self.origin) / self.spacing + self.shape)))
        x, y = self.to_physical(np.round(point, 6))
        return f"({x:.{digits}g}, {y:.{digits}g})"

    @cached_property
    def _padded(self) -> np.ndarray:
        return np.pad(self.active, 1)

    @cached_property
    def _is_box(self) -> bool:
        return bool(self.active.all())
