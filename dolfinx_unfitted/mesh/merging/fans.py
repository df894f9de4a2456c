"""The sub-triangles of macro-elements, and measures of their shape."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.mesh.merging.trace import Bends
from dolfinx_unfitted.mesh.tables import Table

__all__ = ["Triangles", "curved_shape", "fan", "inradius"]

# The share of a triangle's base angle by which its arc may turn towards the apex.
_STAR_MARGIN = 0.8


@dataclass(frozen=True, eq=False)
class Triangles(Table):
    """Counter-clockwise triangles, whose edge from vertex 1 to vertex 2 may be an arc.

    Attributes:
        points: Vertices in grid units, shape (n, 3, 2).
        region: Region of each.
        macro_element: Macro-element of each.
        arc: Its arc, or -1.
        on_left: Whether it lies to the left of that arc.
    """

    points: np.ndarray
    region: np.ndarray
    macro_element: np.ndarray
    arc: np.ndarray
    on_left: np.ndarray


def fan(
    corners: np.ndarray, start: np.ndarray, end: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's fan to the left of chords across rectangles.

    Its apex is the corner farthest from the chord. Its triangles are (apex, start, end),
    (apex, end, after) and (apex, before, start); the last two are void if they repeat the apex.

    Args:
        corners: Corners SW, SE, NE, NW as complex numbers, shape (n, 4).
        start: Where each chord starts, complex.
        end: Where it ends.
        first: The side that it starts on.
        last: The side that it ends on.

    Returns:
        Which corners are the apex, the one after the end, and the one before the start.
    """
    heights = ((corners - start[:, None]) * (end - start).conj()[:, None]).imag
    return heights.argmax(axis=1), (last + 1) % 4, first


def inradius(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Twice the area over the perimeter of triangles with complex vertices; inf if void."""
    area = abs(((b - a).conj() * (c - a)).imag)
    perimeter = abs(b - a) + abs(c - b) + abs(a - c)
    return np.divide(area, perimeter, out=np.full(area.shape, np.inf), where=(area > 0) & (b != c))


def curved_shape(
    apex: np.ndarray, start: np.ndarray, end: np.ndarray, bends: Bends
) -> tuple[np.ndarray, np.ndarray]:
    """Inradius and interface deviation of triangles to the left of arcs; vertices are complex.

    The inradius is zero unless the triangle is safely star-shaped about its apex. It is if every
    tangent of the arc has the apex on its left, seen from both ends; the arc then also stays
    between the two straight edges.
    """
    length = abs(end - start)
    tip = (apex - start) * (end - start).conj() / length
    starred = bends.turn_left < _STAR_MARGIN * np.angle(tip)
    starred &= bends.turn_right < _STAR_MARGIN * np.arctan2(tip.imag, length - tip.real)
    area = length * (tip.imag - 4 / 3 * np.maximum(bends.left - bends.right, 0))
    radius = np.where(starred, area / (length + abs(tip) + abs(tip - length)), 0)
    distance = abs(tip - np.clip(tip.real, 0, length))
    return radius, np.maximum(bends.left, bends.right) / np.maximum(distance, 1e-30)
