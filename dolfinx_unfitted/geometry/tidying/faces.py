"""The faces that straight lines enclose, and the borders between their regions."""

from dataclasses import dataclass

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
        lines = shapely.multilinestrings(lines_between(start, end))
        noded = shapely.union_all(lines, grid_size=resolution)
        polygons = shapely.orient_polygons(shapely.get_parts(shapely.polygonize([noded])))
        rings, owner = shapely.get_rings(polygons, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        k, (points, vertex) = (
            np.flatnonzero(np.diff(ring) == 0),
            np.unique(as_complex(xy), False, True),
        )
        a, b, face = vertex[k], vertex[k + 1], owner[ring[k]]
        keys, reverse = a * len(points) + b, b * len(points) + a
        order = np.argsort(keys)
        twin = order.take(np.searchsorted(keys[order], reverse), mode="clip")
        across = np.where(keys[twin] == reverse, face[twin], -1)
        return Faces(polygons, points[a], points[b], face, across)

    def __len__(self) -> int:
        return len(self.polygons)

    def inner_points(self) -> np.ndarray:
        """A point well inside each face: the incentre of its fattest triangle."""
        xy, face = shapely.get_coordinates(
            shapely.constrained_delaunay_triangles(self.polygons), return_index=True
        )
        z, face = as_complex(xy).reshape(-1, 4)[:, :3], face[::4]
        rays = z - z[:, :1]
        opposite = abs(np.roll(z, 1, axis=1) - np.roll(z, 2, axis=1))
        radii = abs(cross(rays[:, 1], rays[:, 2])) / opposite.sum(axis=1)
        best = np.lexsort([radii, face])[np.diff(face, append=-1) != 0]
        return z[best, 0] + np.average(rays[best], axis=1, weights=opposite[best])

    def breadths(self) -> np.ndarray:
        """The extent of each face across its longest chord."""
        first = np.searchsorted(self.face, np.arange(len(self)))
        last = np.append(first[1:], len(self.face)) - 1

        def farthest(origins: np.ndarray) -> np.ndarray:
            order = np.lexsort([abs(self.start - origins[self.face]), self.face])
            return self.start[order[last]]

        a = farthest(self.start[first])
        axis = farthest(a) - a
        offsets = cross((axis / abs(axis))[self.face], self.start - a[self.face])
        return np.maximum.reduceat(offsets, first) - np.minimum.reduceat(offsets, first)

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
