"""Adding points inside the band until its triangles are fit to carry polynomials."""

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.geometry.numerics import as_real, cross
from dolfinx_unfitted.mesh.lean.chords import Chords
from dolfinx_unfitted.mesh.lean.delaunay import Triangulation
from dolfinx_unfitted.mesh.lean.grading import RATIO, Foci
from dolfinx_unfitted.mesh.lean.sizing import Sizing
from dolfinx_unfitted.mesh.merging.fans import is_star_shaped
from dolfinx_unfitted.mesh.tables import find

__all__ = ["Refinement"]

# In cells. P_p on a triangle much larger than half a cell is less accurate than Q_p on the cell.
_LONGEST_EDGE, _LARGEST_AREA = 1.65, 0.72
_MOST_ROUNDS, _MOST_REPAIRS = 200, 8
# A step must be able to shrink from a cell to below the thinnest gap, which is round-off.
_MOST_SHRINKINGS = 70


class Refinement:
    """The arcs on the sides of a triangulation, and the points that it still needs.

    A triangle is fit if it has at most one arc, is star-shaped about the opposite vertex, and that
    vertex is high enough above the chord.

    Args:
        mesh: The triangulation, which is changed.
        chords: Its edges that stand for arcs.
        max_deviation: Bound on an arc's distance from its chord, over the height of its triangle.
    """

    def __init__(self, mesh: Triangulation, chords: Chords, max_deviation: float) -> None:
        self.mesh, self._chords, self._deviation = mesh, chords, max_deviation
        a, b = np.searchsorted(mesh.points, [chords.start, chords.end])
        keys = np.append(a + 1j * b, b + 1j * a)
        self._order = np.argsort(keys)
        self._keys = keys[self._order]

    def arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """The arc on each half-edge or -1, and whether the triangle is on its left; (n, 3)."""
        (a, b), outer = self.mesh.sides(), self.mesh.twins < 0
        found = np.full(a.shape, -1)
        found[outer] = np.append(self._order, -1)[find(self._keys, a[outer] + 1j * b[outer])]
        count = max(len(self._chords), 1)
        return np.where(found < 0, -1, found % count), (found >= 0) & (found < count)

    def run(self, sizes: np.ndarray, foci: Foci, sizing: Sizing) -> np.ndarray:
        """Refine, and return the arcs whose triangles could not be made fit.

        Args:
            sizes: The side of a cell in each face.
            foci: The vertices whose edges must be short.
            sizing: A bound on the edges near some further points.
        """
        for _ in range(_MOST_ROUNDS):
            if not (
                self._insert(*self._large(sizes))
                or self._insert(*self._coarse(foci))
                or self._insert(*self._oversized(sizing))
            ):
                break
        for _ in range(_MOST_REPAIRS):
            if not self._insert(*self._apexes(sizes)):
                break
        arcs, unfit = self._unfit()
        return np.unique(arcs[unfit])

    def _unfit(self) -> tuple[np.ndarray, np.ndarray]:
        """The arc on each half-edge, and whether its triangle is unfit for it; shape (n, 3)."""
        arcs, on_left = self.arcs()
        row, side = np.nonzero(arcs >= 0)
        chords, left = self._chords[arcs[row, side]], on_left[row, side]
        apex = self.mesh.points[self.mesh.triangles[row, side]]
        tip = (apex - chords.start) / (chords.end - chords.start)
        fit = np.where(
            left, is_star_shaped(tip, chords), is_star_shaped(1 - tip, chords.reversed())
        )
        fit &= chords.stray <= self._deviation * abs(tip.imag) * chords.length
        unfit = np.zeros(arcs.shape, dtype=bool)
        unfit[row, side] = ~fit | (np.bincount(row)[row] > 1)
        return arcs, unfit

    def _large(self, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The middles of the longest free sides of triangles that are too large."""
        mesh = self.mesh
        a, b = (mesh.points[ends] for ends in mesh.sides())
        steps = (b - a) / sizes[mesh.faces, None]
        lengths, areas = abs(steps) * (mesh.twins >= 0), cross(steps[:, 0], steps[:, 1]) / 2
        longest = lengths.max(axis=1)
        rows = np.flatnonzero((longest > _LONGEST_EDGE) | ((areas > _LARGEST_AREA) & (longest > 1)))
        rows = rows[np.argsort(-longest[rows], kind="stable")]
        a, b = (z[rows, lengths[rows].argmax(axis=1)] for z in (a, b))
        return rows, (a + b) / 2, 0.4 * abs(b - a)

    def _oversized(self, sizing: Sizing) -> tuple[np.ndarray, ...]:
        """The middles of the longest free sides that are too long for the features nearby."""
        a, b = (self.mesh.points[ends] for ends in self.mesh.sides())
        lengths = abs(b - a) * (sizing.too_long(a, b) & (self.mesh.twins >= 0))
        rows = np.flatnonzero(lengths.any(axis=1))
        a, b = (z[rows, lengths[rows].argmax(axis=1)] for z in (a, b))
        return rows, (a + b) / 2, 0.4 * abs(b - a)

    def _coarse(self, foci: Foci) -> tuple[np.ndarray, ...]:
        """Points that shorten the free edges at foci."""
        mesh = self.mesh
        start, end = mesh.sides()
        a, b = mesh.points[start], mesh.points[end]
        coarse = (abs(b - a) > foci.size_at(mesh.points)[start]) & (mesh.twins >= 0)
        a, b = a[coarse], b[coarse]
        return np.nonzero(coarse)[0], a + RATIO * (b - a), 0.5 * RATIO * abs(b - a)

    def _apexes(self, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Points within the circumcircles of unfit triangles, which therefore replace them.

        Each is on the bisector of two arcs, or above the middle of one: halfway across the
        circumcircle, or to the next outline.
        """
        arcs, unfit = self._unfit()
        rows = np.flatnonzero(unfit.any(axis=1))
        curved, z = arcs[rows] >= 0, self.mesh.points[self.mesh.triangles[rows]]
        ear = curved.sum(axis=1) > 1
        first = np.where(ear, curved.argmin(axis=1), curved.argmax(axis=1))
        apex, a, b = np.take_along_axis(z, (first[:, None] + np.arange(3)) % 3, axis=1).T
        u, v = a - apex, b - apex
        bisector = u / abs(u) * np.exp(0.5j * np.angle(v / u))
        origin, way = np.where(ear, apex, (a + b) / 2), np.where(ear, bisector, 1j * (b - a))
        way /= abs(way)
        centre = apex + 1j * (abs(v) ** 2 * u - abs(u) ** 2 * v) / (2 * cross(u, v))
        ahead = ((centre - origin) * way.conj()).real
        across = np.where(ear, 2 * ahead, ahead + np.hypot(ahead, abs(b - a) / 2))
        longest = np.where(ear, 2 * np.maximum(abs(u), abs(v)), abs(b - a))
        step = np.minimum.reduce([across / 2, longest, 0.7 * sizes[self.mesh.faces[rows]]]) * way
        blocked = np.arange(len(rows))
        for _ in range(_MOST_SHRINKINGS):
            blocked = blocked[self.mesh.walk(rows[blocked], (origin + 1.8 * step)[blocked]) < 0]
            if not len(blocked):
                break
            step[blocked] *= 0.7
        hosts = self.mesh.walk(rows, origin + step)
        found = np.flatnonzero(hosts >= 0)
        return hosts[found], (origin + step)[found], 0.5 * abs(step[found])

    def _insert(self, hosts: np.ndarray, z: np.ndarray, radii: np.ndarray) -> bool:
        """Insert points, but not those with another of them within their radius. False if none."""
        if not len(z):
            return False
        # In the order of the triangles, each would yield to the one before it.
        order = np.argsort(np.arange(len(z)) * (np.sqrt(5) - 1) / 2 % 1)
        hosts, z, radii = hosts[order], z[order], radii[order]
        points = np.column_stack([as_real(z), 10.0 * self.mesh.faces[hosts]])
        distances, others = KDTree(points).query(points, k=6)
        rivals = (distances < radii[:, None]) & (others < np.arange(len(z))[:, None])
        alone = ~rivals.any(axis=1)
        self.mesh.insert(hosts[alone], z[alone])
        return True
