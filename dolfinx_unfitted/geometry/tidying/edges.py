"""Curved edges between regions, and whether their chords can stand for them."""

from dataclasses import dataclass

import numpy as np
import shapely

from dolfinx_unfitted.geometry.graph import chains
from dolfinx_unfitted.geometry.numerics import as_real, cross, lines_between
from dolfinx_unfitted.geometry.segments import DEGREE, Segments
from dolfinx_unfitted.geometry.tidying.faces import Borders

__all__ = ["Edges", "following", "in_order", "intruders", "sagitta", "uncrowded"]

_QUARTERS = np.array([-0.5, 0.0, 0.5])
# While no more pieces than this are crowded, they are cut until round-off hides their bend.
_FEW = 2000


@dataclass(frozen=True, eq=False)
class Edges(Borders):
    """Borders with their true curves.

    Attributes:
        segments: Flat segments from `start` to `end`.
    """

    segments: Segments


def following(borders: Borders) -> np.ndarray:
    """The border that goes on from each, or -1 at a junction."""
    points, vertex, degree = np.unique(
        np.append(borders.start, borders.end), return_inverse=True, return_counts=True
    )
    start, end = vertex.reshape(2, -1)
    leaving = np.full(len(points), -1)
    leaving[start] = np.arange(len(start))
    return np.where(degree[end] == 2, leaving[end], -1)


def in_order(links: np.ndarray) -> list[np.ndarray]:
    """The chains that links to a following row, or to -1, make."""
    return chains(links, np.setdiff1d(np.arange(len(links)), links))


def sagitta(segments: Segments) -> np.ndarray:
    """An s such that each segment is within s (1 - u^2) of its chord."""
    c = segments.coefficients
    chord = c[:, 1::2].sum(axis=1, keepdims=True)
    return abs(cross(chord / abs(chord), c[:, 2:])) @ (np.arange(2, DEGREE + 1) // 2)


def intruders(
    segments: Segments, start: np.ndarray, end: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of one of some rows and another whose chord comes near the first one's curve.

    Near is within a rhombus on the chord, twice as wide as one that holds the curve. If no curve
    has an intruder, then curves and chords make the same faces.
    """
    a, b = start[rows], end[rows]
    middle, half = (a + b) / 2, 0.999 * (b - a) / 2
    across = 4j * sagitta(segments[rows]) * half / abs(half) + 1e-9j * half
    rhombi = np.column_stack([middle - half, middle - across, middle + half, middle + across])
    tree = shapely.STRtree(lines_between(start, end))
    k, other = tree.query(shapely.polygons(as_real(rhombi)), "intersects")
    return rows[k[rows[k] != other]], other[rows[k] != other]


def uncrowded(
    segments: Segments,
    start: np.ndarray,
    end: np.ndarray,
    finest: float,
    enough: np.ndarray,
    new: np.ndarray,
) -> tuple[Segments, np.ndarray, np.ndarray, np.ndarray]:
    """Cut curves that have intruders, until they have none or are all but straight.

    Args:
        segments: The curves.
        start: The first vertex of each.
        end: The last vertex.
        finest: A sagitta that counts as none.
        enough: That which will do for each, if very many are crowded.
        new: Mask of the curves that may be cut.

    Returns:
        The parts, their vertices, and the row that each is from.
    """
    origin = np.arange(len(segments))
    while len(rows := np.flatnonzero(new & (sagitta(segments) > finest))):
        k, other = intruders(segments, start, end, rows)
        # Two regions that share a curve do not crowd each other.
        centres = segments.coefficients[:, 0]
        ends = np.minimum(abs(start[k] - start[other]), abs(start[k] - end[other]))
        rows = np.unique(k[np.maximum(ends, abs(centres[k] - centres[other])) > finest])
        if len(rows) > _FEW:
            rows = rows[sagitta(segments[rows]) > enough[origin[rows]]]
        segments, old = segments.cut(rows.repeat(3), np.tile(_QUARTERS, len(rows)))
        first, inner = np.diff(old, prepend=-1) > 0, segments.point(-1.0)
        start = np.where(first, start[old], inner)
        end = np.where(np.roll(first, -1), end[old], np.roll(inner, -1))
        origin, new = origin[old], np.isin(old, rows)
    return segments, start, end, origin
