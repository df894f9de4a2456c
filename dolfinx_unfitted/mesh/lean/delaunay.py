"""A constrained Delaunay triangulation that takes further points.

Shapely triangulates polygons, but puts no points inside them. Those are inserted here, many at a
time, and Lawson's flips restore the Delaunay property.
"""

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_complex, cross

__all__ = ["Triangulation"]

_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])
_LONGEST_WALK = 30
# Four points on one circle must not be flipped to and fro.
_ROUND_OFF = 1e-14


class Triangulation:
    """Triangles that fill some polygons, and keep their edges.

    Half-edge 3 t + k is the side of triangle t that is opposite its vertex k.

    Args:
        faces: Shapely polygons that do not overlap.

    Attributes:
        points: The vertices as x + iy. Those of the polygons come first, sorted.
        triangles: Vertex numbers, counter-clockwise, shape (n, 3).
        faces: The polygon of each triangle.
        twins: The half-edge across each, or -1 on the outline of a polygon; shape (n, 3).
    """

    def __init__(self, faces: np.ndarray) -> None:
        xy, face = shapely.get_coordinates(
            shapely.constrained_delaunay_triangles(faces), return_index=True
        )
        z = as_complex(xy).reshape(-1, 4)[:, :3]
        clockwise = cross(z[:, 1] - z[:, 0], z[:, 2] - z[:, 0]) < 0
        z = np.where(clockwise[:, None], z[:, ::-1], z)
        self.points, numbers = np.unique(z, return_inverse=True)
        self.triangles, self.faces = numbers.reshape(-1, 3), face[::4]
        self.twins = np.full(self.triangles.shape, -1)
        self._flip(self._link(np.arange(len(z))))

    def sides(self, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """The vertices at the start and the end of the half-edges of some triangles, (n, 3)."""
        return self.triangles[rows][:, _NEXT], self.triangles[rows][:, _PREVIOUS]

    def walk(self, start: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The triangles that hold some points, or -1 where an outline is in the way to them."""
        found, rows = np.full(len(z), -1), np.arange(len(z))
        for _ in range(_LONGEST_WALK):
            a, b = (self.points[ends] for ends in self.sides(start))
            heights = cross(b - a, z[rows, None] - a) / abs(b - a)
            inside = heights.min(axis=1) >= 0
            found[rows[inside]] = start[inside]
            across = self.twins[start, heights.argmin(axis=1)]
            going = ~inside & (across >= 0)
            rows, start = rows[going], across[going] // 3
            if not len(rows):
                break
        return found

    def insert(self, hosts: np.ndarray, z: np.ndarray) -> None:
        """Add points that lie in or on some triangles; the first only, if one has several."""
        hosts, first = np.unique(hosts, return_index=True)
        count, new = len(self.triangles), len(self.points) + np.arange(len(hosts))
        parts = np.stack([np.tile(new, (3, 1)).T, *self.sides(hosts)], axis=-1)
        self.points = np.append(self.points, z[first])
        self.triangles[hosts] = parts[:, 0]
        self.triangles = np.vstack([self.triangles, parts[:, 1:].reshape(-1, 3)])
        self.faces = np.append(self.faces, self.faces[hosts].repeat(2))
        self.twins = np.vstack([self.twins, np.full((2 * len(hosts), 3), -1)])
        self._flip(self._link(np.append(hosts, np.arange(count, len(self.triangles)))))

    def _link(self, changed: np.ndarray) -> np.ndarray:
        """Find the twins of the sides of changed triangles. Returns those and their neighbours."""
        around = self.twins[changed].ravel()
        rows = np.union1d(changed, around[around >= 0] // 3)
        self.twins[changed] = -1
        a, b = self.sides(rows)
        keys = (np.minimum(a, b) * len(self.points) + np.maximum(a, b)).ravel()
        order = np.argsort(keys)
        halves = (3 * rows[:, None] + np.arange(3)).ravel()[order]
        k = np.flatnonzero(np.diff(keys[order]) == 0)
        k = k[self.faces[halves[k] // 3] == self.faces[halves[k + 1] // 3]]
        self.twins.flat[halves[k]], self.twins.flat[halves[k + 1]] = halves[k + 1], halves[k]
        return rows

    def _flip(self, rows: np.ndarray) -> None:
        """Flip edges until the two angles opposite each add up to at most pi."""
        while True:
            here = (3 * rows[:, None] + np.arange(3))[self.twins[rows] >= 0]
            there = self.twins.flat[here]
            here = np.unique(np.minimum(here, there))
            there = self.twins.flat[here]
            p, q = self.triangles.flat[here], self.triangles.flat[there]
            a, b = (self.triangles[here // 3, k[here % 3]] for k in (_NEXT, _PREVIOUS))
            excess = self._angle(p, a, b) + self._angle(q, b, a) - np.pi
            bad = np.flatnonzero(excess > _ROUND_OFF)
            if not len(bad):
                return
            # A triangle takes part in one flip at a time: that of its worst side.
            bad = bad[np.argsort(-excess[bad], kind="stable")]
            pairs = np.column_stack([here[bad], there[bad]]) // 3
            waiting, first = np.unique(pairs, return_index=True)
            free = np.bincount(first // 2, minlength=len(bad)) == 2
            p, q, a, b = (vertices[bad[free]] for vertices in (p, q, a, b))
            self.triangles[pairs[free, 0]] = np.column_stack([p, a, q])
            self.triangles[pairs[free, 1]] = np.column_stack([q, b, p])
            self._link(pairs[free].ravel())
            rows = waiting

    def _angle(self, apex: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """At the apex of triangles. A point inserted on an edge may make it just over pi."""
        z = self.points
        angle = np.angle((z[b] - z[apex]) * (z[a] - z[apex]).conj())
        return np.where(angle < -np.pi / 2, angle + 2 * np.pi, angle)
