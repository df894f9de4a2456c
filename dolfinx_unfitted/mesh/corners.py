"""Macro-elements around corners, junctions and the ends of interfaces."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry import Interface
from dolfinx_unfitted.mesh.boxes import LEAST_DELTA, Boxes, clashes, intervals
from dolfinx_unfitted.mesh.fans import Triangles, curved_shape, inradius
from dolfinx_unfitted.mesh.grid import MAX_LEVEL
from dolfinx_unfitted.mesh.rules import Rules
from dolfinx_unfitted.mesh.tables import as_keys
from dolfinx_unfitted.mesh.trace import Crossings, Trace

__all__ = ["MOST_CORNER_CELLS", "Arm", "Corner"]

MOST_CORNER_CELLS = 6
"""Cells a side around a corner. With 3, an X through a grid vertex would fit on no level."""

_FIRST_CELLS, _LENGTHS = intervals(MOST_CORNER_CELLS)
# A square cell limits the time step about as much as a triangle of this inradius, in cells.
_SQUARE_INRADIUS = 0.4
# Room, in cells, that two arms need between them for the macro-elements that follow. Where they
# have less, the rectangle counts as merged from finer cells, by up to so many levels.
_LEAST_OPENING, _MOST_EXTRA_LEVELS = 0.7, 5


@dataclass(frozen=True, eq=False)
class Arm:
    """An interface that starts at a corner (``outgoing``) or ends there."""

    interface: Interface
    outgoing: bool


@dataclass(frozen=True, eq=False)
class _Hubs(Boxes):
    """Rectangles around one corner, with the crossing of each arm, indexed [hub, arm].

    ``posts`` holds the vertex that parts an arm from the next on the same side, or else the
    rectangle's first corner: no triangle may have two arcs.
    """

    t: np.ndarray
    points: np.ndarray
    sides: np.ndarray
    posts: np.ndarray
    merit: np.ndarray


class Corner:
    """Offers rectangles around a point, best first, with triangles that fan out from the point.

    Args:
        point: The point, in grid units.
        arms: The interfaces that meet there.
        room: Distance to the nearest other corner, in the maximum norm.
        rules: The options.
    """

    def __init__(self, point: np.ndarray, arms: list[Arm], room: float, rules: Rules) -> None:
        self.point, self.arms, self._room, self._rules = point, arms, room, rules
        self._coarsest = max(rules.level_beside(arm.interface) for arm in arms)
        if (rules.graded_points == point).all(axis=1).any():
            self._coarsest = max(self._coarsest, rules.corner_level)
        self._level = self._coarsest + 1
        self._pool = self._list(self._level)
        self._obstacles: list[Boxes] = []

    def choose(self) -> bool:
        """Take the best rectangle not yet tried. False if there is none."""
        while self._level < MAX_LEVEL and not np.any(
            self._pool.merit >= _SQUARE_INRADIUS * 2.0 ** -(self._level + 1)
        ):
            self._level += 1
            self._pool = _Hubs.join([self._pool, self._clear(self._list(self._level))])
        if not len(self._pool):
            return False
        best = np.arange(len(self._pool)) == self._pool.merit.argmax()
        self.hub, self._pool = self._pool[best], self._pool[~best]
        return True

    def avoid(self, obstacles: Boxes) -> None:
        """From now on offer only rectangles that fit beside some others, or are smaller."""
        self._obstacles.append(obstacles)
        self._pool = self._clear(self._pool)

    @property
    def boxes(self) -> Boxes:
        """The chosen rectangle, followed by its posts."""
        posts = self.hub.posts[0][(self.hub.posts[0] != self.hub.low).any(axis=1)]
        return Boxes.join([self.hub, Boxes.posts_at(posts)])

    def crossing(self, arm: int) -> Crossings:
        """Where an arm crosses the chosen rectangle."""
        return Crossings(self.hub.t[:, arm], self.hub.points[:, arm], self.hub.sides[:, arm])

    def triangles(self, macro_element: int, first_arc: int) -> Triangles:
        """The fan of the chosen rectangle. Arm k becomes arc ``first_arc + k``."""
        hub, centre = self.hub, as_keys(self.point)
        ring = np.unique(as_keys(np.concatenate([hub.corners[0], hub.points[0], hub.posts[0]])))
        ring = ring[ring != centre]
        # Angles start outside the rectangle if the point is on its boundary.
        inward = as_keys(hub.low[0] + hub.high[0]) / 2 - centre
        ring = ring[np.argsort(np.angle((ring - centre) / (inward or 1)))]
        arm_at = {z: k for k, z in enumerate(as_keys(hub.points[0]))}
        flanks = [
            (a.interface.right, a.interface.left)[:: 1 if a.outgoing else -1] for a in self.arms
        ]
        region = next(flanks[arm_at[z]][0] for z in ring if z in arm_at)
        inside = np.all((hub.low < self.point) & (self.point < hub.high))

        rows = []
        for a, b in zip(ring, np.roll(ring, -1) if inside else ring[1:], strict=False):
            if a in arm_at:
                arm = arm_at[a]
                region = flanks[arm][1]
                rows.append(((b, centre, a), region, first_arc + arm, self.arms[arm].outgoing))
            elif b in arm_at:
                arm = arm_at[b]
                rows.append(((a, b, centre), region, first_arc + arm, not self.arms[arm].outgoing))
            else:
                rows.append(((centre, a, b), region, -1, False))
        z, regions, arcs, on_left = map(np.array, zip(*rows, strict=True))
        points = np.stack([z.real, z.imag], axis=-1)
        return Triangles(points, regions, np.full(len(z), macro_element), arcs, on_left)

    def _clear(self, hubs: _Hubs) -> _Hubs:
        if not self._obstacles or not len(hubs):
            return hubs
        obstacles = Boxes.join(self._obstacles)
        i, j = clashes(hubs, obstacles)
        yields = (hubs.size[i] >= obstacles.size[j]) | (hubs.level[i] < obstacles.level[j])
        return hubs[~np.isin(np.arange(len(hubs)), i[yields])]

    def _list(self, level: int) -> _Hubs:
        """All rectangles of one level that would do."""
        low, high = self._rectangles(level)
        shape = (len(low), len(self.arms))
        t, points, sides = np.zeros(shape), np.zeros((*shape, 2)), np.zeros(shape, dtype=int)
        traces = [self._trace(arm, level) for arm in self.arms] if len(low) else []
        keep = np.ones(len(low), dtype=bool)
        for k, trace in enumerate(traces):
            crossings = trace.crossings()[:: 1 if self.arms[k].outgoing else -1]
            crossings = crossings[abs(crossings.point - self.point).max(axis=1) > 2.0**-level / 16]
            if not len(crossings):
                keep[:] = False
                break
            fraction = (crossings.point - low[:, None]) / (high - low)[:, None]
            first = (abs(fraction - 0.5) >= 0.5).any(axis=2).argmax(axis=1)
            along, across = np.sort(abs(fraction[np.arange(len(low)), first] - 0.5)).T
            found = crossings[first]
            keep &= (across == 0.5) & (along <= 0.5 - LEAST_DELTA)
            keep &= np.where(found.side[:, None] % 2 == (1, 0), found.point == low, False).any(
                axis=1
            ) | np.where(found.side[:, None] % 2 == (1, 0), found.point == high, False).any(axis=1)
            t[:, k], points[:, k], sides[:, k] = found.t, found.point, found.side
        ends, levels = np.full((len(low), 2, 2), np.nan), np.full(len(low), level)
        hubs = _Hubs(low, high, levels, ends, t, points, sides, points.copy(), np.zeros(len(low)))
        hubs = hubs[keep]
        if len(hubs):
            self._rate(hubs, traces)
        return hubs[hubs.merit > 0]

    def _rectangles(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Rectangles that hold the point well inside, or on a side if it is on the boundary."""
        rules, cell = self._rules, 2.0**-level
        on_boundary = rules.grid.cells_around(self.point[None])[0] < 4
        spans = []
        for x in self.point:
            low = (
                np.append(np.floor(x / cell) + _FIRST_CELLS, x / cell - np.unique(_LENGTHS)) * cell
            )
            high = low + np.append(_LENGTHS, np.unique(_LENGTHS)) * cell
            fits = abs((x - low) / (high - low) - 0.5) <= 0.5 - LEAST_DELTA
            fits |= on_boundary & ((x == low) | (x == high))
            fits &= (low % cell == 0) & (high - low <= 2.0**-self._coarsest)
            fits &= np.maximum(x - low, high - x) <= 0.42 * self._room
            spans.append(np.column_stack([low, high])[fits])
        i, j = np.indices([len(s) for s in spans]).reshape(2, -1)
        low, high = np.stack([spans[0][i].T, spans[1][j].T], axis=-1)
        keep = rules.grid.holds(low, high) & rules.is_graded(low, high)
        if rules.grid.cells_around(self.point[None])[0] != 3:
            keep &= ~rules.covers_reentrant_corner(low, high)
        return low[keep], high[keep]

    def _trace(self, arm: Arm, level: int) -> Trace:
        """The arm as far as any rectangle of a level reaches, but not beyond its middle."""
        grid, steps = self._rules.grid, 0.499 * 0.7 ** np.arange(100)
        points = grid.to_grid(arm.interface.point(steps if arm.outgoing else 1 - steps))
        outside = abs(points - self.point).max(axis=1) > MOST_CORNER_CELLS * 2.0**-level
        step = steps[outside].min(initial=steps[0])
        return Trace(arm.interface, grid, level, (0, step) if arm.outgoing else (1 - step, 1))

    def _rate(self, hubs: _Hubs, traces: list[Trace]) -> None:
        """Fill in the posts, and the merit: the least inradius, or zero if the fan is unfit."""
        grid, rows, cell = self._rules.grid, np.arange(len(hubs)), 2.0 ** -hubs.level[0]
        middle = as_keys(hubs.low + hubs.high)[:, None] / 2
        order = np.argsort(np.angle(as_keys(hubs.points) - middle), axis=1)
        outer = (hubs.sides + [0 if arm.outgoing else 2 for arm in self.arms]) % 4
        opening = np.full(len(hubs), cell)
        for k, (a, b) in enumerate(zip(order.T, np.roll(order.T, -1, axis=0), strict=True)):
            p, q = hubs.points[rows, a], hubs.points[rows, b]
            ahead = ((as_keys(p) - middle[:, 0]).conj() * (as_keys(q) - middle[:, 0])).imag >= 0
            parted = (outer[rows, a] == outer[rows, b]) & ahead & (a != b)
            hubs.posts[:, k] = np.where(parted[:, None], _simplest_between(p, q, cell), hubs.low)
            opening = np.where(a != b, np.minimum(opening, abs(p - q).max(axis=1)), opening)
        finer = cell * 0.5 ** np.arange(_MOST_EXTRA_LEVELS + 1)
        extra = (opening[:, None] < _LEAST_OPENING * finer).sum(axis=1)
        hubs.level[:] += extra
        feasible = (extra <= _MOST_EXTRA_LEVELS) & (hubs.level <= MAX_LEVEL)
        merit = feasible * _SQUARE_INRADIUS * 0.5**hubs.level

        ring = np.concatenate([hubs.points, hubs.corners, hubs.posts], axis=1)
        order = np.argsort(np.angle(as_keys(ring) - middle), axis=1)
        z, centre = grid.to_plane(ring[rows[:, None], order]), grid.to_plane(self.point)
        merit = np.minimum(merit, inradius(centre, z, np.roll(z, -1, axis=1)).min(axis=1))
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
                merit = np.minimum(merit, radius * (deviation <= self._rules.max_deviation))
        # Among equals, the larger rectangle leaves less to be covered by others.
        hubs.merit[:] = merit * (1 + 1e-3 * (hubs.high - hubs.low).sum(axis=1) / cell)


def _simplest_between(p: np.ndarray, q: np.ndarray, cell: float) -> np.ndarray:
    """The vertex of the coarsest grid in the middle half between points (n, 2) on a grid line."""
    middle, slack = (p + q) / 2, abs(p - q) / 4
    best = middle
    for step in cell * 2.0 ** np.arange(-2 - _MOST_EXTRA_LEVELS, 2):
        rounded = np.round(middle / step) * step
        best = np.where(abs(rounded - middle) <= slack, rounded, best)
    return best
