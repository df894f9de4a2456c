"""Rectangles of quadtree cells, and which of them can stand side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from dolfinx_unfitted.geometry.tables import Table
from dolfinx_unfitted.mesh.grid import MAX_LEVEL

__all__ = ["LEAST_DELTA", "LEVEL_JUMP", "Boxes", "clashes", "intervals"]

LEAST_DELTA = 0.15
"""A curve cuts no less than this fraction off a side of a macro-element (H1)."""

LEVEL_JUMP = 2
"""The largest difference in level between cells or macro-elements that touch (H3)."""


@dataclass(frozen=True, eq=False)
class Boxes(Table):
    """Rectangles in grid units. One without extent stands for a vertex that must not hang.

    Attributes:
        low: Lower left corners, shape (n, 2).
        high: Upper right corners, shape (n, 2).
        level: Level of the cells that each is merged from.
        ends: Where a curve enters and leaves, indexed [box, end, axis]; NaN around a corner.
    """

    low: np.ndarray
    high: np.ndarray
    level: np.ndarray
    ends: np.ndarray

    @staticmethod
    def of_level(low: np.ndarray, high: np.ndarray, level: np.ndarray | int) -> "Boxes":
        """Rectangles between corners (n, 2), with no word on the curves in them."""
        return Boxes(low, high, np.full(len(low), level), np.full((len(low), 2, 2), np.nan))

    @staticmethod
    def of_vertices(points: np.ndarray) -> "Boxes":
        """Rectangles without extent at some points, shape (n, 2)."""
        return Boxes.of_level(points, points, MAX_LEVEL)

    @property
    def size(self) -> np.ndarray:
        """The longer side."""
        return np.maximum(*(self.high - self.low).T)

    @property
    def corners(self) -> np.ndarray:
        """Corners SW, SE, NE, NW, shape (n, 4, 2). Side k runs from corner k to corner k + 1."""
        return np.hstack([self.low, self.high])[:, [[0, 1], [2, 1], [2, 3], [0, 3]]]

    @property
    def reach(self) -> np.ndarray:
        """How far each side lies along its outward normal, shape (n, 4)."""
        return np.column_stack([-self.low[:, 1], *self.high.T, -self.low[:, 0]])

    @cached_property
    def surroundings(self) -> np.ndarray:
        """Polygons that meet if two boxes are near enough to clash."""
        pad = _shelter(self.level)[:, None]
        return shapely.box(*(self.low - pad).T, *(self.high + pad).T)

    def near(self, points: np.ndarray) -> np.ndarray:
        """Whether the first box leaves no room for much finer cells at some points (n, 2)."""
        gaps = np.maximum(self.low[0] - points, points - self.high[0]).max(axis=1)
        return gaps < 2 * _shelter(self.level[0])


def intervals(most: int) -> tuple[np.ndarray, np.ndarray]:
    """The runs of at most so many cells that include cell 0: first cell, and length."""
    lengths, before = np.tril_indices(most)
    return -before, lengths + 1


def clashes(first: Boxes, second: Boxes) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of boxes, one from each set, that cannot both be macro-elements.

    Boxes clash if they overlap, if they touch away from the curve along sides that are not nested
    (H2), or if one is so much finer that the cells between could not be graded (H3).
    """
    i, j = shapely.STRtree(second.surroundings).query(first.surroundings)
    a, b = first[i], second[j]
    shared = np.minimum(a.high, b.high) - np.maximum(a.low, b.low)
    least, most = np.minimum(*shared.T), np.maximum(*shared.T)

    shorter = np.minimum(a.high - a.low, b.high - b.low)
    staggered = (least == 0) & ((shared > 0) & (shared < shorter)).any(axis=1)
    linked = _touch(a, b.ends) | _touch(b, a.ends)
    hanging = (most == 0) & (least == 0) & (_in_side(a, b) | _in_side(b, a))
    abrupt = (abs(a.level - b.level) > LEVEL_JUMP) & (a.size > 0) & (b.size > 0)
    abrupt &= -least < _shelter(np.minimum(a.level, b.level))
    clash = (least > 0) | (staggered & ~linked) | hanging | abrupt
    return i[clash], j[clash]


def _shelter(level: np.ndarray) -> np.ndarray:
    """The distance over which grading from any finer level comes within `LEVEL_JUMP` of this."""
    return 2.0 ** (1 - LEVEL_JUMP - level)


def _touch(boxes: Boxes, ends: np.ndarray) -> np.ndarray:
    return ((ends >= boxes.low[:, None]) & (ends <= boxes.high[:, None])).all(axis=2).any(axis=1)


def _in_side(vertices: Boxes, boxes: Boxes) -> np.ndarray:
    return (vertices.size == 0) & ((vertices.low > boxes.low) & (vertices.low < boxes.high)).any(
        axis=1
    )
