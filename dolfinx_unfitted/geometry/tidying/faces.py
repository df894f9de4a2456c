"""The faces that straight lines enclose, and the borders between their regions."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_complex, components, cross, lines_between
from dolfinx_unfitted.geometry.tables import Table

__all__ = ["Borders", "Faces"]


@dataclass(frozen=True, eq=False)
class Borders(Table):
    """Straight edges between different regions, which meet only at their ends.

    Attributes:
        start: The first point of each, as x + iy.
        end: The last point.
        left: The region on its left, which is the higher.
        right: The region on its right.
        width: Twice the area over the perimeter, of the thinner of the two parts beside it.
        moved: How far it is from where it was drawn.
    """

    start: np.ndarray
    end: np.ndarray
    left: np.ndarray
    right: np.ndarray
    width: np.ndarray
    moved: np.ndarray

    def without_doubles(self) -> "Borders":
        """The same with one border or none for two that a collapsed face has left in one place."""
        order = np.argsort(self.start + self.end)
        twins = np.flatnonzero(np.diff((self.start + self.end)[order]) == 0)
        if not len(twins):
            return self
        twins = twins[np.diff(twins, prepend=-2) > 1]
        rows = order[[twins, twins + 1]]
        a, b = self[rows[0]], self[rows[1]]
        left, right = np.where(a.start == b.start, [b.left, b.right], [b.right, b.left])
        left, right = np.where(a.right == left, [a.left, right], [left, a.right])
        start, end = np.where(left > right, [a.start, a.end], [a.end, a.start])
        high, low = np.maximum(left, right), np.minimum(left, right)
        merged = replace(a, start=start, end=end, left=high, right=low)[high != low]
        return Borders.join([self[np.delete(np.arange(len(self)), rows)], merged]).without_doubles()


@dataclass(frozen=True, eq=False)
class Faces:
    """Polygons that share their edges exactly.

    Attributes:
        polygons: The Shapely polygons.
        start: The first point of each half-edge, as x + iy. Those of a face are together.
        end: The last point.
        face: The face on its left.
        across: The face on its right, or -1.
    """

    polygons: np.ndarray
    start: np.ndarray
    end: np.ndarray
    face: np.ndarray
    across: np.ndarray

    @staticmethod
    def between(start: np.ndarray, end: np.ndarray, resolution: float) -> "Faces":
        """The faces between lines that may cross, with all points rounded to a resolution."""
        # Shapely's search tree degenerates if it is given the lines in order.
        order = np.random.default_rng(0).permutation(len(start))
        lines = shapely.multilinestrings(lines_between(start[order], end[order]))
        noded = shapely.union_all(lines, grid_size=resolution)
        polygons = shapely.orient_polygons(shapely.get_parts(shapely.polygonize([noded])))
        rings, owner = shapely.get_rings(polygons, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        k = np.flatnonzero(np.diff(ring) == 0)
        points, vertex = np.unique(as_complex(xy), False, True)
        a, b, face = vertex[k], vertex[k + 1], owner[ring[k]]
        keys, reverse = a * len(points) + b, b * len(points) + a
        order = np.argsort(keys)
        twin = order.take(np.searchsorted(keys[order], reverse), mode="clip")
        across = np.where(keys[twin] == reverse, face[twin], -1)
        return Faces(polygons, points[a], points[b], face, across)

    def __len__(self) -> int:
        return len(self.polygons)

    def inner_points(self, margin: float) -> np.ndarray:
        """A point inside each face, and a margin away from its outline if it is that thick."""
        points = shapely.point_on_surface(self.polygons)
        z = as_complex(shapely.get_coordinates(points))
        # Shapely looks along one line only, which may pass through a neck.
        necks = np.flatnonzero(shapely.distance(points, shapely.boundary(self.polygons)) < margin)
        cores = shapely.buffer(self.polygons[necks], -margin, join_style="mitre")
        thick = ~shapely.is_empty(cores)
        z[necks[thick]] = as_complex(
            shapely.get_coordinates(shapely.point_on_surface(cores[thick]))
        )
        return z

    def breadths(self) -> np.ndarray:
        """The extent of each face across its longest edge or its longest chord, the lesser."""
        first = np.searchsorted(self.face, np.arange(len(self)))
        last = np.append(first[1:], len(self.face)) - 1

        def longest(vectors: np.ndarray) -> np.ndarray:
            return vectors[np.lexsort([abs(vectors), self.face])[last]]

        def extent(axes: np.ndarray) -> np.ndarray:
            offsets = cross((axes / abs(axes))[self.face], rays)
            return np.maximum.reduceat(offsets, first) - np.minimum.reduceat(offsets, first)

        rays = self.start - self.start[first][self.face]
        rays -= longest(rays)[self.face]
        return np.minimum(extent(longest(rays)), extent(longest(self.end - self.start)))

    def borders(
        self, regions: np.ndarray, outside: int, moved: np.ndarray | None = None
    ) -> Borders:
        """The edges between faces of different regions, given how far each face's has moved."""
        regions = np.append(regions, outside)
        moved = np.zeros(len(regions)) if moved is None else np.append(moved, 0)
        left, right = regions[self.face], regions[self.across]
        inner = (left == right) & (self.across >= 0)
        part = components(len(regions), self.face[inner], self.across[inner])
        areas = np.bincount(part, np.append(shapely.area(self.polygons), 0))
        lengths = np.bincount(part[self.face], abs(self.end - self.start) * ~inner, len(areas))
        widths = np.divide(2 * areas, lengths, out=np.full(len(areas), np.inf), where=lengths > 0)
        # Every edge has a face on its lower side, which the outside need not have.
        k = np.flatnonzero(left < right)
        both = np.stack([self.face[k], self.across[k]])
        width, distance = widths[part[both]].min(axis=0), moved[both].max(axis=0)
        return Borders(self.end[k], self.start[k], right[k], left[k], width, distance)
