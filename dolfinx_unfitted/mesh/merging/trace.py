"""A stretch of an interface, followed through the grid lines of a depth that varies along it."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry import Interface
from dolfinx_unfitted.geometry.numerics import ranges
from dolfinx_unfitted.geometry.tables import Table
from dolfinx_unfitted.mesh.grid import Grid

__all__ = ["Bends", "Crossings", "Trace"]

# A macro-element is never entered at a flatter slope, so such crossings need not be found. That is
# why a curve along a grid line, or tangent to one, is no special case.
_LEAST_SLOPE = 0.05
# Cells of a level that are kept on either side of a stretch of the next finer level.
_MARGIN = 2.0


@dataclass(frozen=True, eq=False)
class Crossings(Table):
    """Points where a curve crosses grid lines, in its order.

    Attributes:
        t: Parameter of the curve.
        point: Position in grid units, exactly on the line, shape (n, 2).
        side: The side through which the curve leaves a rectangle here: 0 to 3 for bottom, right,
            top and left. It enters the next one through ``(side + 2) % 4``.
    """

    t: np.ndarray
    point: np.ndarray
    side: np.ndarray

    @property
    def line(self) -> np.ndarray:
        """Coordinate of the line that is crossed."""
        return np.where(self.side % 2, self.point[:, 0], self.point[:, 1])


@dataclass(frozen=True, eq=False)
class Bends(Table):
    """How pieces of a curve depart from their chords.

    Attributes:
        left: Bound on the distance by which the piece strays to the left of its chord.
        right: The same to the right. Both are in the units of `Grid.to_plane`.
        turn_left: Largest angle of the tangent to the left of the chord.
        turn_right: The same to the right.
    """

    left: np.ndarray
    right: np.ndarray
    turn_left: np.ndarray
    turn_right: np.ndarray

    def reversed(self) -> "Bends":
        """The same pieces, run backwards."""
        return Bends(self.right, self.left, self.turn_left, self.turn_right)


class Trace:
    """A polyline on an interface, each of whose segments looks at the grid down to some level.

    Args:
        interface: The curve.
        grid: The base grid.
        depth: The finest level, to begin with.
        span: The range of the parameter; by default the whole of a closed curve.

    Attributes:
        t: Parameters of the polyline's vertices, shape (n + 1,).
        points: The vertices in grid units, shape (n + 1, 2).
        depths: Finest level on each segment, shape (n,). No segment is longer than such a cell.
    """

    def __init__(
        self, interface: Interface, grid: Grid, depth: int, span: tuple[float, float] | None = None
    ) -> None:
        self.interface, self.grid, self.closed = interface, grid, span is None
        start, end = span or (0.0, 1.0)
        samples = np.asarray(interface.samples)
        self.t = np.concatenate([[start], samples[(samples > start) & (samples < end)], [end]])
        self.depths = np.full(len(self.t) - 1, depth)
        self._subdivide()

    def depth_at(self, t: np.ndarray) -> np.ndarray:
        """Finest level at some parameters."""
        return self.depths[np.searchsorted(self.t[1:-1], t, side="right")]

    def segments_between(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Mask of the segments that meet some ranges of t, which may wrap around."""
        first, last = (np.searchsorted(self.t[1:-1], t, side="right") for t in (starts, ends))
        count = len(self.depths)
        mask = np.zeros(count, dtype=bool)
        mask[ranges(first, last - first + 1 + count * (ends < starts))[1] % count] = True
        return mask

    def deepen(self, wanted: np.ndarray) -> None:
        """Give each segment at least the wanted depth, and step down gradually around it."""
        for level in range(self.depths.min() + 1, wanted.max() + 1):
            s = np.concatenate([[0], np.cumsum(self._lengths())])
            low, high = s[:-1][wanted >= level], s[1:][wanted >= level]
            if self.closed:
                low, high = (np.concatenate([x - s[-1], x, x + s[-1]]) for x in (low, high))
            margin = _MARGIN * 2.0 ** (1 - level)
            following = np.searchsorted(high, s[:-1] - margin)
            near = np.append(low, np.inf)[following] < s[1:] + margin
            if np.any(self.depths[near] < level):
                self.depths[near] = np.maximum(self.depths[near], level)
                wanted = wanted[self._subdivide()]

    def crossings(self) -> Crossings:
        """Where the curve cuts clearly across the lines of the local depth."""
        scale = 2.0 ** self.depths[:, None]
        before, after = np.floor(self.points[:-1] * scale), np.floor(self.points[1:] * scale)
        steps = np.diff(self.points, axis=0)
        steep = abs(steps) > _LEAST_SLOPE * abs(steps[:, ::-1])
        segment, axis = np.nonzero((before != after) & steep)
        line = np.maximum(before, after)[segment, axis] / scale[segment, 0]
        step, rows = steps[segment, axis], np.arange(len(segment))

        low, high = self.t[segment], self.t[segment + 1]
        t = low + (high - low) * (line - self.points[segment, axis]) / step
        for _ in range(12):
            point = self.grid.to_grid(self.interface.point(t))
            miss = point[rows, axis] - line
            if np.all(abs(miss) <= self.grid.round_off):
                break
            speed = self.interface.tangent(t)[rows, axis] / self.grid.spacing[axis]
            speed = np.where(speed * step > 0, speed, step / (high - low))
            t = np.clip(t - miss / speed, low, high)
        point[rows, axis] = line
        found = np.flatnonzero(abs(miss) <= 1e-11 + 16 * self.grid.round_off)
        side = (np.where(step > 0, 1, 3) + axis) % 4
        return Crossings(t, point, side)[found[np.argsort(t[found], kind="stable")]]

    def bends(self, starts: np.ndarray, ends: np.ndarray) -> Bends:
        """The shape of the pieces between parameters, which may wrap around a closed curve."""
        t = np.unique(np.concatenate([self.t, starts, ends]))
        first, last = np.searchsorted(t, starts), np.searchsorted(t, ends)
        z = self.grid.to_plane(self.grid.to_grid(self.interface.point(t)))
        tangents = self.grid.to_plane(self.interface.tangent(t) / self.grid.spacing)
        # Between two vertices the curve strays by about an eighth of length times turning.
        sags = np.append(abs(np.diff(z) * np.angle(tangents[1:] / tangents[:-1])) / 7, 0)

        counts = (last - first) % len(t) + 1
        piece, vertex = ranges(first, counts)
        vertex %= len(t)
        heading = np.exp(-1j * np.angle(z[last] - z[first]))[piece]
        offsets = ((z[vertex] - z[first][piece]) * heading).imag
        turns = np.angle(tangents[vertex] * heading)
        sag = np.where(vertex == last[piece], 0, sags[vertex])
        left, right, turn_left, turn_right, sag = np.maximum.reduceat(
            [offsets, -offsets, turns, -turns, sag], np.cumsum(counts) - counts, axis=1
        )
        return Bends(left + sag, right + sag, turn_left, turn_right)

    def _lengths(self) -> np.ndarray:
        return abs(np.diff(self.points, axis=0)).max(axis=1)

    def _subdivide(self) -> np.ndarray:
        """Cut up the segments that are too long, and return the old segment of each new one."""
        origins = np.arange(len(self.depths))
        while True:
            self.points = self.grid.to_grid(self.interface.point(self.t))
            if self.closed:
                self.points[-1] = self.points[0]
            parts = (self._lengths() * 2.0**self.depths * 1.001).astype(int) + 1
            if parts.max() == 1:
                return origins
            old, part = ranges(np.zeros_like(parts), parts)
            self.t = np.append(self.t[old] + np.diff(self.t)[old] * part / parts[old], self.t[-1])
            self.depths, origins = self.depths[old], origins[old]
