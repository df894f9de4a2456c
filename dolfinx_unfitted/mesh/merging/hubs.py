"""All the rectangles that could be the macro-element around a corner, junction or end."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dolfinx_unfitted.geometry import Interface
from dolfinx_unfitted.mesh.grid import MAX_LEVEL
from dolfinx_unfitted.mesh.merging.boxes import LEAST_DELTA, Boxes, intervals
from dolfinx_unfitted.mesh.merging.fans import curved_shape, inradius
from dolfinx_unfitted.mesh.merging.rules import Rules
from dolfinx_unfitted.mesh.merging.trace import Trace
from dolfinx_unfitted.mesh.tables import as_keys

__all__ = ["Arm", "Hubs", "Site", "best_merit"]

# Cells a side. With 3, an X through a grid vertex would fit on no level.
_MOST_CELLS = 6
_FIRST_CELLS, _LENGTHS = intervals(_MOST_CELLS)
# Room, in cells, that two arms need between them for the macro-elements that follow. Where they
# have less, the rectangle counts as merged from finer cells, by up to so many levels.
_LEAST_OPENING, _MOST_EXTRA_LEVELS = 0.7, 5
# The share of the way to the next corner that a rectangle may take.
_REACH = 0.42
_AXES = np.array([(0, -1), (1, 0), (0, 1), (-1, 0)])


def best_merit(level: np.ndarray | int) -> np.ndarray | float:
    """The inradius of a triangle that limits the time step as much as a square of a level."""
    return 0.4 * 0.5**level


@dataclass(frozen=True, eq=False)
class Arm:
    """An interface that starts at a corner (``outgoing``) or ends there."""

    interface: Interface
    outgoing: bool

    @property
    def flanks(self) -> tuple[int, int]:
        """The regions to the right and to the left, looking away from the corner."""
        right, left = self.interface.right, self.interface.left
        return (right, left) if self.outgoing else (left, right)

    @property
    def heading(self) -> np.ndarray:
        """A tangent that points away from the corner."""
        return self.interface.tangent(0.0) if self.outgoing else -self.interface.tangent(1.0)


@dataclass(frozen=True, eq=False)
class Hubs(Boxes):
    """Rectangles around one corner.

    Attributes:
        t: Where each arm leaves, indexed [hub, arm].
        points: The same in grid units.
        sides: The `Crossings.side` there.
        steiner: Steiner points on the sides, padded with the first corner. They lie between two
            arms, since no triangle may have two arcs, and where the outer boundary cuts in.
        merit: The least inradius of the triangles, or `best_merit` if that is less.
    """

    t: np.ndarray
    points: np.ndarray
    sides: np.ndarray
    steiner: np.ndarray
    merit: np.ndarray

    @property
    def fan_vertices(self) -> np.ndarray:
        """The outer vertices of the fan, with repeats; those of the arms come first."""
        return np.concatenate([self.points, self.corners, self.steiner], axis=1)


@dataclass(frozen=True, eq=False)
class Site:
    """A corner, a junction or the end of an interface.

    Attributes:
        point: Its position in grid units.
        arms: The interfaces that meet there.
        room: Distance to the nearest other site, in the maximum norm.
        rules: The options.
    """

    point: np.ndarray
    arms: list[Arm]
    room: float
    rules: Rules

    @cached_property
    def coarsest(self) -> int:
        """Level of the cells that its macro-element may not be larger than."""
        graded = (self.rules.graded_points == self.point).all(axis=1).any()
        beside = max(self.rules.level_beside(arm.interface) for arm in self.arms)
        return max(beside, self.rules.corner_level if graded else 0)

    def hubs(self, level: int) -> Hubs:
        """All rectangles of the cells of one level that would do."""
        low, high = self._rectangles(level)
        shape = (len(low), len(self.arms))
        t, points, sides = np.zeros(shape), np.zeros((*shape, 2)), np.zeros(shape, dtype=int)
        traces = [self._trace(arm, level) for arm in self.arms] if len(low) else []
        keep, rows = np.ones(len(low), dtype=bool), np.arange(len(low))
        for k, trace in enumerate(traces):
            crossings = trace.crossings()[:: 1 if self.arms[k].outgoing else -1]
            crossings = crossings[abs(crossings.point - self.point).max(axis=1) > 2.0**-level / 16]
            if not len(crossings):
                keep[:] = False
                break
            offsets = abs((crossings.point - low[:, None]) / (high - low)[:, None] - 0.5)
            first = (offsets >= 0.5).any(axis=2).argmax(axis=1)
            exits, across = crossings[first], 1 - crossings.side[first] % 2
            keep &= offsets[rows, first, across] == 0.5
            keep &= offsets[rows, first, 1 - across] <= 0.5 - LEAST_DELTA
            t[:, k], points[:, k], sides[:, k] = exits.t, exits.point, exits.side
        ends, levels = np.full((len(low), 2, 2), np.nan), np.full(len(low), level)
        walls = np.clip(self.point + self._walls, low[:, None], high[:, None])
        steiner = np.concatenate([walls, low[:, None].repeat(len(self.arms), axis=1)], axis=1)
        hubs = Hubs(low, high, levels, ends, t, points, sides, steiner, np.zeros(len(low)))[keep]
        if len(hubs):
            hubs = self._rated(self._parted(hubs, level), traces)
        return hubs[hubs.merit > 0]

    @cached_property
    def _walls(self) -> np.ndarray:
        """Directions (n, 2) of the outer boundary, if it turns into the domain here.

        The macro-element is then the part of a rectangle that lies in the domain.
        """
        grid, start = self.rules.grid, np.tile(self.point, (4, 1))
        if np.any(self.point % 1):
            return _AXES[:0]
        walls = _AXES[grid.on_boundary(start, start + _AXES) >= 0]
        reentrant = grid.cells_around(self.point[None])[0] == 3
        pinched = len(walls) == 4 and len({arm.heading[0] > 0 for arm in self.arms}) == 2
        return walls if reentrant or pinched else _AXES[:0]

    def _rectangles(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Rectangles that hold the point well inside, or on a side if it is on the boundary."""
        rules, cell, lengths = self.rules, 2.0**-level, np.unique(_LENGTHS)
        on_side = rules.grid.cells_around(self.point[None])[0] < 4 and not len(self._walls)
        spans = []
        for x in self.point:
            low = np.append(np.floor(x / cell) + _FIRST_CELLS, x / cell - lengths) * cell
            high = low + np.append(_LENGTHS, lengths) * cell
            fits = abs((x - low) / (high - low) - 0.5) <= 0.5 - LEAST_DELTA
            fits |= on_side & ((x == low) | (x == high))
            fits &= (low % cell == 0) & (high - low <= 2.0**-self.coarsest)
            fits &= np.maximum(x - low, high - x) <= _REACH * self.room
            spans.append(np.column_stack([low, high])[fits])
        i, j = np.indices([len(s) for s in spans]).reshape(2, -1)
        low, high = np.stack([spans[0][i].T, spans[1][j].T], axis=-1)
        keep = rules.is_graded(low, high) if len(self._walls) else rules.admits(low, high)
        return low[keep], high[keep]

    def _trace(self, arm: Arm, level: int) -> Trace:
        """The arm as far as any rectangle of a level reaches, but not beyond its middle."""
        grid, steps = self.rules.grid, 0.499 * 0.7 ** np.arange(100)
        points = grid.to_grid(arm.interface.point(steps if arm.outgoing else 1 - steps))
        outside = abs(points - self.point).max(axis=1) > _MOST_CELLS * 2.0**-level
        step = steps[outside].min(initial=steps[0])
        return Trace(arm.interface, grid, level, (0, step) if arm.outgoing else (1 - step, 1))

    def _parted(self, hubs: Hubs, level: int) -> Hubs:
        """The same with a Steiner point between arms on one side, and as fine as they need."""
        rows, cell, walls = np.arange(len(hubs)), 2.0**-level, len(self._walls)
        spokes = as_keys(hubs.points - (hubs.low + hubs.high)[:, None] / 2)
        order = np.argsort(np.angle(spokes), axis=1).T
        outer = (hubs.sides + [0 if arm.outgoing else 2 for arm in self.arms]) % 4
        to_walls = abs(hubs.points[:, :, None] - hubs.steiner[:, None, :walls]).max(axis=3)
        opening, steiner = to_walls.min(axis=(1, 2), initial=cell), hubs.steiner.copy()
        for k, (a, b) in enumerate(zip(order, np.roll(order, -1, axis=0), strict=True), walls):
            p, q = hubs.points[rows, a], hubs.points[rows, b]
            ahead = (spokes[rows, a].conj() * spokes[rows, b]).imag >= 0
            parted = (outer[rows, a] == outer[rows, b]) & ahead & (a != b)
            steiner[parted, k] = _simplest_between(p, q, cell)[parted]
            opening = np.where(a != b, np.minimum(opening, abs(p - q).max(axis=1)), opening)
        finer = cell * 0.5 ** np.arange(_MOST_EXTRA_LEVELS + 1)
        extra = (opening[:, None] < _LEAST_OPENING * finer).sum(axis=1)
        feasible = (extra <= _MOST_EXTRA_LEVELS) & (level + extra <= MAX_LEVEL)
        merit = feasible * best_merit(level + extra)
        return replace(hubs, level=level + extra, steiner=steiner, merit=merit)

    def _rated(self, hubs: Hubs, traces: list[Trace]) -> Hubs:
        """The same with the merit of their triangles, which is zero if one is unfit."""
        grid, rows, vertices = self.rules.grid, np.arange(len(hubs)), hubs.fan_vertices
        spokes = as_keys(vertices - (hubs.low + hubs.high)[:, None] / 2)
        order = np.argsort(np.angle(spokes), axis=1)
        z, centre = grid.to_plane(vertices[rows[:, None], order]), grid.to_plane(self.point)
        merit = np.minimum(hubs.merit, inradius(centre, z, np.roll(z, -1, axis=1)).min(axis=1))
        for k, (arm, trace) in enumerate(zip(self.arms, traces, strict=True)):
            place = (order == k).argmax(axis=1)
            right, end, left = (z[rows, (place + step) % z.shape[1]] for step in (-1, 0, 1))
            if arm.outgoing:
                bends = trace.bends(np.zeros(len(hubs)), hubs.t[:, k])
            else:
                bends = trace.bends(hubs.t[:, k], np.ones(len(hubs))).reversed()
            for radius, deviation in (
                curved_shape(left, centre, end, bends),
                curved_shape(right, end, centre, bends.reversed()),
            ):
                merit = np.minimum(merit, radius * (deviation <= self.rules.max_deviation))
        # Among equals, the larger rectangle leaves less to be covered by others.
        girth = (hubs.high - hubs.low).sum(axis=1) * 2.0**hubs.level
        return replace(hubs, merit=merit * (1 + 1e-3 * np.minimum(girth, 2 * _MOST_CELLS)))


def _simplest_between(p: np.ndarray, q: np.ndarray, cell: float) -> np.ndarray:
    """The vertex of the coarsest grid in the middle half between points (n, 2) on a grid line."""
    middle, slack = (p + q) / 2, abs(p - q) / 4
    best = middle
    for step in cell * 2.0 ** np.arange(-2 - _MOST_EXTRA_LEVELS, 2):
        rounded = np.round(middle / step) * step
        best = np.where(abs(rounded - middle) <= slack, rounded, best)
    return best
