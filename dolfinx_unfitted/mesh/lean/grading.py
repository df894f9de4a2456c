"""The points towards which triangles shrink geometrically."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.mesh.lean.chords import Chords, Polylines
from dolfinx_unfitted.mesh.tables import find

__all__ = ["RATIO", "Foci"]

RATIO = 0.25
"""Of the sizes of successive rings of triangles. At high degree, 1 / 2 would be wasteful."""

# An edge at a focus of level k may be so many cells of that level long, like their diagonals.
_DIAGONAL = 1.5
# An edge at a tight bend may be so many times as long as the chords there.
_SPOKE = 8


@dataclass(frozen=True, eq=False)
class Foci:
    """Vertices whose edges must be short.

    Attributes:
        points: As x + iy in grid units, sorted.
        sizes: The longest edge at each.
    """

    points: np.ndarray
    sizes: np.ndarray

    @staticmethod
    def at_corners(polylines: Polylines, level: int, reentrant: np.ndarray) -> "Foci":
        """The corners and junctions, and the re-entrant corners of the domain.

        The singularity at a corner is as weak as its turn is small. So one that turns by less
        than a right angle has a level less for each halving of the turn.
        """
        nodes, table = polylines.nodes, polylines.interfaces
        curve, end = np.nonzero(table.nodes >= 0)
        node = table.nodes[curve, end]
        headings = polylines.tangent(curve + 1j * end) * (1 - 2 * end)
        arms = np.bincount(node, minlength=len(nodes))
        pull = np.zeros(len(nodes), dtype=complex)
        np.add.at(pull, node, headings / abs(headings))
        turn = np.where(arms == 2, 2 * np.arcsin(np.minimum(abs(pull) / 2, 1)), np.pi)
        levels = level + np.round(np.log2(np.clip(turn / (np.pi / 2), 1e-9, 1)))
        graded = (arms > 1) & (levels > 0)
        points = np.append(nodes[graded], reentrant)
        levels = np.append(levels[graded], np.full(len(reentrant), level))
        return _foci(points, _DIAGONAL * 2.0**-levels)

    def with_tight_bends(self, chords: Chords, levels: np.ndarray, most_turn: float) -> "Foci":
        """These, and the vertices of bends far smaller than a cell, such as a tiny bubble."""
        tight = _SPOKE * chords.length * 2.0 ** levels[chords.curve] < 1
        bends = chords[tight & (chords.turn > most_turn / 4)]
        return self.plus(np.append(bends.start, bends.end), np.tile(_SPOKE * bends.length, 2))

    def plus(self, points: np.ndarray, sizes: np.ndarray) -> "Foci":
        """These and some more. A point that is there twice has the smaller size."""
        return _foci(np.append(self.points, points), np.append(self.sizes, sizes))

    def size_at(self, z: np.ndarray) -> np.ndarray:
        """The longest edge at some vertices, which is infinite unless they are foci."""
        return np.append(self.sizes, np.inf)[find(self.points, z)]


def _foci(points: np.ndarray, sizes: np.ndarray) -> Foci:
    order = np.argsort(sizes, kind="stable")
    points, first = np.unique(points[order], return_index=True)
    return Foci(points, sizes[order[first]])
