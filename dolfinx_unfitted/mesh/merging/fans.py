"""The sub-triangles of macro-elements, and measures of their shape."""

import numpy as np

from dolfinx_unfitted.mesh.merging.trace import Bends

__all__ = ["curved_shape", "fan", "inradius", "is_star_shaped"]

# The share of a triangle's base angle by which its arc may turn towards the apex.
_STAR_MARGIN = 0.8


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


def is_star_shaped(tip: np.ndarray, bends: Bends) -> np.ndarray:
    """Whether triangles are safely star-shaped about their apexes, with chords from 0 to 1.

    One is if every tangent of its arc has the apex on its left, seen from both ends. The arc then
    also stays between the two straight edges.
    """
    at_start, at_end = np.angle(tip), np.arctan2(tip.imag, 1 - tip.real)
    return (bends.turn_left < _STAR_MARGIN * at_start) & (bends.turn_right < _STAR_MARGIN * at_end)


def curved_shape(
    apex: np.ndarray, start: np.ndarray, end: np.ndarray, bends: Bends
) -> tuple[np.ndarray, np.ndarray]:
    """Inradius and interface deviation of triangles to the left of arcs; vertices are complex.

    The inradius is zero unless the triangle is star-shaped.
    """
    length = abs(end - start)
    tip = (apex - start) * (end - start).conj() / length
    area = length * (tip.imag - 4 / 3 * np.maximum(bends.left - bends.right, 0))
    perimeter = length + abs(tip) + abs(tip - length)
    radius = np.where(is_star_shaped(tip / length, bends), area / perimeter, 0)
    distance = abs(tip - np.clip(tip.real, 0, length))
    return radius, np.maximum(bends.left, bends.right) / np.maximum(distance, 1e-30)
