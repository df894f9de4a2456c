"""The interfaces as chords: about one a cell, and more where they bend or come close."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry import InterfaceTable
from dolfinx_unfitted.geometry.numerics import as_complex, as_real, ranges
from dolfinx_unfitted.mesh.grid import Grid
from dolfinx_unfitted.mesh.lean.cells import Strokes
from dolfinx_unfitted.mesh.merging.trace import Bends

__all__ = ["Chords", "Polylines"]

# Lengths in cells: of a piece of a polyline, and the bounds on that of a chord.
_PIECE, _SHORTEST, _EASY, _LONGEST = 0.25, 0.35, 1.15, 1.45
# A tight bend keeps at most this far from the uncut cells.
_MOST_CLEARANCE = 0.3
_FRACTIONS = np.linspace(0, 1, 9)
# Between its samples an arc may stray by this much more than at them.
_SAMPLING_MARGIN = 1.04


@dataclass(frozen=True, eq=False)
class Chords(Bends):
    """Pieces of the interfaces, and how they depart from their chords, in grid units.

    Attributes:
        curve: The interface of each.
        span: Its range of the parameter, shape (n, 2).
        start: Its first point, as x + iy.
        end: Its last point.
        waist: The fraction of the span at which it is best cut in two.
    """

    curve: np.ndarray
    span: np.ndarray
    start: np.ndarray
    end: np.ndarray
    waist: np.ndarray

    @property
    def length(self) -> np.ndarray:
        """That of the chord."""
        return abs(self.end - self.start)

    @property
    def stray(self) -> np.ndarray:
        """The distance of the arc from the chord."""
        return np.maximum(self.left, self.right)

    @property
    def turn(self) -> np.ndarray:
        """The largest angle between the arc and the chord."""
        return np.maximum(self.turn_left, self.turn_right)


class Polylines:
    """Dense points on all interfaces, in grid units.

    Args:
        interfaces: The curves.
        nodes: Their ends in grid units, as x + iy.
        grid: The base grid.
        levels: For each interface, the level of the cells along it.
    """

    def __init__(
        self, interfaces: InterfaceTable, nodes: np.ndarray, grid: Grid, levels: np.ndarray
    ) -> None:
        self.interfaces, self.nodes, self.grid, self.levels = interfaces, nodes, grid, levels
        keys = interfaces.samples
        curve, within = keys.real.astype(int), np.append(np.diff(keys.real) == 0, False)
        lengths = abs(np.diff(self.point(keys), append=0)) * 2.0 ** levels[curve] * within
        parts = (lengths / _PIECE).astype(int) + 1
        old, part = ranges(np.zeros_like(parts), parts)
        self._keys = keys[old] + 1j * np.diff(keys.imag, append=0)[old] * part / parts[old]
        self._curve, self._pieces = curve[old], np.flatnonzero(within[old])
        self._z, self._tangents = self.point(self._keys), self.tangent(self._keys)

    def point(self, keys: np.ndarray) -> np.ndarray:
        """The points at keys of `InterfaceTable`, as x + iy."""
        return as_complex(self.grid.to_grid(self.interfaces.point(keys)))

    def tangent(self, keys: np.ndarray) -> np.ndarray:
        """The derivative of `point` by the parameter."""
        return as_complex(self.interfaces.tangent(keys) / self.grid.spacing)

    def strokes(self, min_delta: float, max_deviation: float) -> Strokes:
        """The pieces, with the room that the triangles beside them need.

        A chord of one cell on a bend of curvature k strays by k / 8, and its apex must be
        1 / max_deviation times as far.
        """
        k = self._pieces
        a, b, level = self._z[k], self._z[k + 1], self.levels[self._curve[k]]
        turn = np.maximum(*abs(np.angle(self._tangents[[k, k + 1]] * (b - a).conj())))
        length = np.maximum(abs(b - a) * 2.0**level, 1e-12)
        room = np.minimum(turn / length / (4 * max_deviation), _MOST_CLEARANCE)
        return Strokes(a, b, level, np.maximum(room, min_delta + turn * length / 2))

    def first_chords(self) -> Chords:
        """Chords between the grid lines that the interfaces cross steeply.

        Their ends then line up with the vertices of the cells, and with each other across a thin
        layer.
        """
        k, scale = self._pieces, 2.0 ** self.levels[self._curve]
        a, b = as_real(self._z[k] * scale[k]), as_real(self._z[k + 1] * scale[k])
        axis = (abs(b - a) @ (-1.001, 1) > 0).astype(int)
        a, b = (x[np.arange(len(k)), axis] for x in (a, b))
        crossed = np.floor(a) != np.floor(b)
        k, a, b = k[crossed], a[crossed], b[crossed]
        ends = np.flatnonzero(self._keys.imag % 1 == 0)
        # A stop is a fractional index into the points.
        stops = np.append(ends, np.setdiff1d(k + (np.floor(np.maximum(a, b)) - a) / (b - a), ends))
        order = np.argsort(stops, kind="stable")
        stops, fixed = stops[order], order < len(ends)

        steps = np.zeros(len(scale))
        steps[self._pieces + 1] = (abs(np.diff(self._z)) * scale[1:])[self._pieces]
        index, distance = np.arange(len(scale)), np.cumsum(steps)
        stops = stops[_needed(np.interp(stops, index, distance), fixed)]
        first = np.flatnonzero(np.diff(self._curve[stops.astype(int)]) == 0)
        curve, t = self._curve[stops[first].astype(int)], np.interp(stops, index, self._keys.imag)
        lengths = np.diff(np.interp(stops, index, distance))[first]
        parts = (lengths / _LONGEST).astype(int) + 1
        old, part = ranges(np.zeros_like(parts), parts)
        shares = (part[:, None] + (0, 1)) / parts[old, None]
        spans = t[first[old], None] * (1 - shares) + t[first[old] + 1, None] * shares
        return self._chords(curve[old], spans)

    def halves(self, chords: Chords, fractions: np.ndarray) -> Chords:
        """The two parts of chords that are cut at some fractions of their spans."""
        start, end = chords.span.T
        middle = start + fractions * (end - start)
        spans = np.column_stack([start, middle, middle, end]).reshape(-1, 2)
        return self._chords(chords.curve.repeat(2), spans)

    def _chords(self, curve: np.ndarray, span: np.ndarray) -> Chords:
        """Measure arcs at even fractions, and at the points of the polylines on them."""
        keys = curve[:, None] + 1j * (span @ [1 - _FRACTIONS, _FRACTIONS])
        z = self.point(keys)
        start, end, rows = z[:, 0], z[:, -1], np.arange(len(curve))
        first, last = np.searchsorted(self._keys, keys[:, [0, -1]].T)
        inner, k = ranges(first, last - first)
        owner = np.append(rows.repeat(len(_FRACTIONS)), inner)
        heading = np.exp(-1j * np.angle(end - start))[owner]
        offsets = ((np.append(z, self._z[k]) - start[owner]) * heading).imag
        turns = np.angle(np.append(self.tangent(keys), self._tangents[k]) * heading)
        # What round-off bends is straight.
        noise = 1e-12 * abs(end - start) + self.grid.round_off
        bends = np.zeros((4, len(curve)))
        for bound, values in zip(bends, (offsets, -offsets, turns, -turns), strict=True):
            np.maximum.at(bound, owner, _SAMPLING_MARGIN * values)
        bends[:, bends[:2].max(axis=0) < noise] = 0
        farthest = abs(offsets[: z.size]).reshape(z.shape)[:, 2:-2].argmax(axis=1)
        waist = np.where(bends.any(axis=0) & (start != end), _FRACTIONS[2 + farthest], 0.5)
        ends, nodes = z[:, [0, -1]], self.interfaces.nodes[curve]
        at_node = (span == (0, 1)) & (nodes >= 0)
        ends[at_node] = self.nodes[nodes[at_node]]
        left, right, turn_left, turn_right = bends
        return Chords(
            left, right, turn_left, turn_right, curve, span, ends[:, 0], ends[:, 1], waist
        )


def _needed(distance: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Which stops to keep, given their distances along the curves and which are ends."""
    kept, parity, idle = np.arange(len(distance)), 0, 0
    while idle < 2:
        before, after = np.diff(distance[kept[:-1]]), np.diff(distance[kept[1:]])
        spare = (np.minimum(before, after) < _SHORTEST) | (before + after < _EASY)
        # Of two neighbours only one may go at a time.
        spare &= ~fixed[kept[1:-1]] & (np.arange(len(spare)) % 2 == parity)
        kept = np.delete(kept, 1 + np.flatnonzero(spare))
        parity, idle = 1 - parity, 0 if spare.any() else idle + 1
    return kept
