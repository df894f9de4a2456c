"""The outlines of all shapes in one table: cutting them where they meet, and what they enclose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_unfitted.geometry.contacts import find_contacts, neighbours
from dolfinx_unfitted.geometry.numerics import cross, ranges
from dolfinx_unfitted.geometry.segments import Segments

__all__ = ["SNAP", "Loops"]

SNAP = 64
"""Vertices within this many tolerances are one. At a crossing of 1 degree, 57 are in doubt."""


@dataclass(frozen=True, eq=False)
class Loops:
    """Closed curves, each with its shape on the left.

    Attributes:
        segments: The flat segments of one loop after another, each in its order.
        loop: The loop of each segment, rising.
        owner: The shape of each segment, rising.
    """

    segments: Segments
    loop: np.ndarray
    owner: np.ndarray

    @staticmethod
    def gather(shapes: Sequence[Sequence[Segments]]) -> "Loops":
        """The table of the loops of shapes 0, 1, 2 and so on."""
        loops = [loop for shape in shapes for loop in shape]
        loop = np.repeat(np.arange(len(loops)), list(map(len, loops)))
        owners = np.repeat(np.arange(len(shapes)), list(map(len, shapes)))
        return Loops(Segments.join(loops), loop, owners[loop])

    def __getitem__(self, rows: np.ndarray) -> "Loops":
        return Loops(self.segments[rows], self.loop[rows], self.owner[rows])

    @cached_property
    def following(self) -> np.ndarray:
        """The next segment around the loop."""
        last = np.diff(self.loop, append=-1) != 0
        return np.where(last, np.searchsorted(self.loop, self.loop), np.arange(len(last)) + 1)

    @cached_property
    def starts(self) -> np.ndarray:
        """The first point of each segment."""
        return self.segments.point(-1.0)

    def cut_at_contacts(self, tolerance: float) -> "Loops":
        """The same loops, with a vertex on both wherever two meet.

        Where outlines coincide, each gets all vertices of the others, so their segments pair up.
        """
        segments = self.segments
        i, j = neighbours(segments, tolerance)
        turns = np.angle(segments.velocity(-1.0)[self.following] / segments.velocity(1.0))
        onward = np.where(abs(turns) < np.pi / 2, self.following, -1)
        strangers = (onward[i] != j) & (onward[j] != i)
        i, j = i[strangers], j[strangers]
        if not len(i):
            return self

        pairs, u = find_contacts(segments[i], segments[j], tolerance)
        # Every segment offers its ends and its contacts to itself and to all its neighbours.
        givers = np.concatenate([np.tile(np.arange(len(segments)), 2), i[pairs]])
        points = np.concatenate([self.starts, segments.point(1.0), segments[i[pairs]].point(u)])
        near, other = np.concatenate([[i, j], [j, i], [np.unique(i[pairs])] * 2], axis=1)
        order = np.argsort(near)
        first, last = np.searchsorted(near[order], [givers, givers + 1])
        offer, k = ranges(first, last - first)
        hosts, points = other[order[k]], points[offer]

        candidates = segments[hosts]
        u = candidates.nearest(points)
        on = abs(candidates.point(u) - points) <= tolerance
        return self._cut(hosts[on], u[on], (SNAP - 2) * tolerance)

    def _cut(self, rows: np.ndarray, u: np.ndarray, least: float) -> "Loops":
        """Cut segments, except within a least distance of their ends or of another cut."""
        order = np.lexsort([u, rows])
        rows, u = rows[order], u[order]
        gap = least / self.segments.reach[rows]
        inner = abs(u) < 1 - gap
        rows, u, gap = rows[inner], u[inner], gap[inner]
        new = (np.diff(rows, prepend=-1) > 0) | (np.diff(u, prepend=-1) > gap)
        segments, origin = self.segments.cut(rows[new], u[new])
        return Loops(segments, self.loop[origin], self.owner[origin])

    def enclosed(
        self, z: np.ndarray, on: np.ndarray | None = None
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each shape in turn, with the indices of the points that its loops enclose.

        Args:
            z: The points.
            on: For each point, a shape that is not to be asked about it.
        """
        order = np.argsort(z.imag)
        x, y = z.real[order], z.imag[order]
        for shape, rows, (left, bottom, right, top) in self._shapes:
            first, last = np.searchsorted(y, (bottom, top))
            near = order[first:last][(x[first:last] >= left) & (x[first:last] <= right)]
            if on is not None:
                near = near[on[near] != shape]
            yield shape, near[self._odd_crossings(rows, z[near])] if len(near) else near

    @cached_property
    def _bounds(self) -> np.ndarray:
        """Boxes of the segments, shape (4, n), each reaching the start of the next."""
        gaps = abs(self.starts[self.following] - self.segments.point(1.0))
        margins = gaps + 1e-14 * (abs(self.starts) + self.segments.reach)
        return np.array(self.segments.bounds(0)) + np.outer([-1, -1, 1, 1], margins)

    @cached_property
    def _shapes(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Each shape that has loops, with its rows and its box."""
        shapes, first = np.unique(self.owner, return_index=True)
        low = np.minimum.reduceat(self._bounds[:2], first, axis=1)
        high = np.maximum.reduceat(self._bounds[2:], first, axis=1)
        rows = np.split(np.arange(len(self.owner)), first[1:])
        return list(zip(shapes.tolist(), rows, np.vstack([low, high]).T, strict=True))

    def _odd_crossings(self, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Whether rays to the right, from points sorted by y, cross an odd number of segments.

        A segment counts as its chord, except for a point in its box. Then it counts as two chords
        that meet at the foot of the point, which is on the same side of them as of the curve.
        """
        first, last = np.searchsorted(z.imag, self._bounds[1::2, rows])
        k, point = ranges(first, last - first)
        k, origin = rows[k], z[point]
        a, b = self.starts[k] - origin, self.starts[self.following[k]] - origin
        close = (self._bounds[0, k] <= origin.real) & (origin.real <= self._bounds[2, k])
        via = a.copy()
        if close.any():
            segments = self.segments[k[close]]
            via[close] = segments.point(segments.nearest(origin[close])) - origin[close]
        crossed = _crosses_ray(a, via) != _crosses_ray(via, b)
        return np.bincount(point[crossed], minlength=len(z)) % 2 == 1


def _crosses_ray(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether lines from a to b cross the positive real axis, taken to lie just above it."""
    rising = b.imag > 0
    return ((a.imag > 0) != rising) & ((cross(a, b) > 0) == rising)
