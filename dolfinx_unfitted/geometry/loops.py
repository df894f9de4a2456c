"""The outlines of all shapes in one table: cutting them where they meet, and what they enclose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_unfitted.geometry.contacts import find_contacts, neighbours
from dolfinx_unfitted.geometry.numerics import cross, ranges
from dolfinx_unfitted.geometry.segments import Segments

__all__ = ["SNAP", "Loops", "ray_crossings"]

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
            if len(near):
                edges = self.segments[rows], self.starts[rows], self.starts[self.following[rows]]
                point = ray_crossings(*edges, self._bounds[:, rows], z[near])[0]
                near = near[np.bincount(point, minlength=len(near)) % 2 == 1]
            yield shape, near

    @cached_property
    def _bounds(self) -> np.ndarray:
        """Boxes of the segments, shape (4, n), each reaching the start of the next."""
        return self.segments.bounds_reaching(self.starts, self.starts[self.following])

    @cached_property
    def _shapes(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Each shape that has loops, with its rows and its box."""
        shapes, first = np.unique(self.owner, return_index=True)
        low = np.minimum.reduceat(self._bounds[:2], first, axis=1)
        high = np.maximum.reduceat(self._bounds[2:], first, axis=1)
        rows = np.split(np.arange(len(self.owner)), first[1:])
        return list(zip(shapes.tolist(), rows, np.vstack([low, high]).T, strict=True))


def ray_crossings(
    segments: Segments, start: np.ndarray, end: np.ndarray, bounds: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where rays to the right, from points sorted by y, cross flat segments.

    A segment counts as its chord, except for a point in its box. Then it counts as two chords
    that meet at the foot of the point, which is on the same side of them as of the curve.

    Args:
        segments: The curves.
        start: The first vertex of each.
        end: The last vertex.
        bounds: Boxes that hold both, shape (4, n).
        z: The points.

    Returns:
        The point and the segment of each crossing, and 1 if that rises there or else -1.
    """
    first, last = np.searchsorted(z.imag, bounds[1::2])
    k, point = ranges(first, last - first)
    ahead = z.real[point] <= bounds[2, k]
    k, point = k[ahead], point[ahead]
    origin = z[point]
    a, b, close = start[k] - origin, end[k] - origin, bounds[0, k] <= origin.real
    via = a.copy()
    if close.any():
        near = segments[k[close]]
        via[close] = near.point(near.nearest(origin[close])) - origin[close]
    signs = _crossing(a, via) + _crossing(via, b)
    return point[signs != 0], k[signs != 0], signs[signs != 0]


def _crossing(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """1 where a line from a to b rises through the positive real axis, -1 where it falls, or 0.

    The axis is taken to lie just above itself.
    """
    rising = b.imag > 0
    return (((a.imag > 0) != rising) & ((cross(a, b) > 0) == rising)) * (2 * rising - 1)
