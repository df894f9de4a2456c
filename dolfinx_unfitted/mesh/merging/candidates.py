"""All the rectangles that could be macro-elements along a smooth stretch of interface."""

from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.geometry.numerics import ranges
from dolfinx_unfitted.mesh.merging.boxes import LEAST_DELTA, Boxes, intervals
from dolfinx_unfitted.mesh.merging.fans import curved_shape, fan, inradius
from dolfinx_unfitted.mesh.merging.rules import Rules
from dolfinx_unfitted.mesh.merging.trace import Crossings, Trace
from dolfinx_unfitted.mesh.tables import as_keys

__all__ = ["MOST_CELLS", "Itinerary", "Links", "list_candidates"]

MOST_CELLS = 3
"""A macro-element on a smooth curve has at most this many cells a side."""

# A triangle on the interface has an edge that no neighbour weighs down. It limits the time step
# as much as a straight one that is thinner by this factor.
_STRAIGHT_BONUS = 1.35
# A corner that the curve cuts off is stiffer still if it is slim: by this power of the sine of
# twice its least angle. Both numbers are fitted to norm(D) on circles.
_SLIM_POWER = 0.3
_FIRST_CELLS, _LENGTHS = intervals(MOST_CELLS)


@dataclass(frozen=True, eq=False)
class Links(Boxes):
    """Rectangles that one curve passes through once.

    Attributes:
        crossings: Index of the crossings by which it enters and leaves, shape (n, 2).
        sides: The sides that those lie on, shape (n, 2).
        t: Their parameters, shape (n, 2).
        inradius: Least inradius of the sub-triangles, in the units of `Grid.to_plane`, weighted
            by how each limits the time step.
    """

    crossings: np.ndarray
    sides: np.ndarray
    t: np.ndarray
    inradius: np.ndarray


class Itinerary:
    """The crossings of a trace with the lines of each level, level after level.

    Args:
        trace: The curve.
        crossings: Its crossings.
        coarsest: The first level.

    Attributes:
        stops: Index of each stop among the crossings.
        levels: Level of each stop.
        cells: Centres of the cells passed through, as keys. A centre tells the level too.
    """

    def __init__(self, trace: Trace, crossings: Crossings, coarsest: int) -> None:
        self.trace, self.crossings, self.coarsest = trace, crossings, coarsest
        self.depths = trace.depth_at(crossings.t)
        levels = np.arange(coarsest, trace.depths.max() + 1)[:, None]
        row, self.stops = np.nonzero(
            (crossings.line * 2.0**levels % 1 == 0) & (self.depths >= levels)
        )
        self.levels = row + coarsest
        counts = np.bincount(row)
        self._count, self._first = counts[row], (np.cumsum(counts) - counts)[row]
        self.scales = 2.0 ** self.levels[:, None]
        self.points = crossings.point[self.stops] * self.scales

        here, following = self.legs(1)
        steps = self.points[following] - self.points[here]
        length = abs(steps).max(axis=1)
        # A leg through a vertex is in no cell, and a long one skips a stretch of less depth.
        inside = (length > 1e-3) & (length < 1.001)
        here = here[inside]
        centres = np.floor(self.points[here] + steps[inside] / 2) + 0.5
        self.cells = as_keys(centres / self.scales[here])
        self._visits = np.cumsum(np.bincount(here + 1, minlength=len(row) + 1))

    def legs(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of stops on one level with the second at most so many stops later."""
        place = np.arange(len(self.stops)) - self._first
        ahead = self._count - 1 - (0 if self.trace.closed else place)
        start, end = ranges(place + 1, np.minimum(ahead, most))
        return start, self._first[start] + end % self._count[start]

    def visits(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """How many of `cells` lie on the way from one stop to another."""
        first = self._first[start]
        lap = self._visits[first + self._count[start]] - self._visits[first]
        return self._visits[end] - self._visits[start] + lap * (end < start)


def list_candidates(itinerary: Itinerary, visited: np.ndarray, rules: Rules) -> Links:
    """The rectangles that meet H1 and H4 and have star-shaped sub-triangles.

    Args:
        itinerary: The curve's way through the grid.
        visited: The `Itinerary.cells` of all curves, sorted.
        rules: The options.
    """
    start, end, low, high = _large_rectangles(itinerary)
    scale = itinerary.scales[start]
    keep = rules.admits(low / scale, high / scale)
    keep &= _count_visits(low, high, scale, visited) <= itinerary.visits(start, end)
    start, end, low, high, scale = (x[keep] for x in (start, end, low, high, scale))

    crossings, grid = itinerary.crossings, rules.grid
    pairs = itinerary.stops[np.column_stack([start, end])]
    sides, t = (crossings.side[pairs] + (2, 0)) % 4, crossings.t[pairs]
    boxes = Boxes(low / scale, high / scale, itinerary.levels[start], crossings.point[pairs])
    radius = np.full(len(boxes), np.inf)
    if len(boxes):
        _, sample, piece = np.unique(pairs @ (len(crossings), 1), True, True)
        bends = itinerary.trace.bends(*t[sample].T)[piece]
        corners, rows = grid.to_plane(boxes.corners), np.arange(len(boxes))
        for way, shape in ((1, bends), (-1, bends.reversed())):
            a, b = grid.to_plane(boxes.ends).T[::way]
            apex, after, before = corners[rows, fan(corners, a, b, *sides.T[::way])]
            curved, deviation = curved_shape(apex, a, b, shape)
            curved[deviation > rules.max_deviation] = 0
            straight = np.minimum(inradius(apex, b, after), inradius(apex, before, a))
            slimness = 2 * abs((a - apex) * (b - apex) / (a - b) ** 2)
            curved *= np.where(np.isinf(straight), slimness**_SLIM_POWER, 1)
            radius = np.minimum(radius, np.minimum(curved, _STRAIGHT_BONUS * straight))
    links = Links(boxes.low, boxes.high, boxes.level, boxes.ends, pairs, sides, t, radius)
    return links[radius > 0]


def _large_rectangles(itinerary: Itinerary) -> tuple[np.ndarray, ...]:
    """Rectangles with two stops on different sides, clear of the corners (H1).

    Returns:
        The two stops, and the lower and upper corner in cells of their level.
    """
    points, side = itinerary.points, itinerary.crossings.side[itinerary.stops]
    start, end = itinerary.legs(2 * MOST_CELLS)
    keep = (side[start] + 2) % 4 != side[end]
    start, end = start[keep], end[keep]
    outward = np.array([(0, -1), (1, 0), (0, 1), (-1, 0)])[side]
    entered = np.floor(points + outward / 2)
    # The first level has cells of half the largest size.
    longest = np.where(itinerary.levels == itinerary.coarsest, 2, MOST_CELLS)[:, None, None]

    # The two axes are independent: arrays are indexed [stop or pair, axis, interval].
    def fits(offset: np.ndarray, normal: np.ndarray) -> np.ndarray:
        fraction = (offset[..., None] - _FIRST_CELLS) / _LENGTHS
        clear = abs(fraction - 0.5) <= 0.5 - LEAST_DELTA
        return np.where(normal[..., None] == 0, clear, fraction == (normal[..., None] > 0))

    possible = (fits(points - entered, -outward) & (longest >= _LENGTHS))[start]
    possible &= fits(points[end] - entered[start], outward[end])
    pair, x = np.nonzero(possible[:, 0])
    row, y = np.nonzero(possible[pair, 1])
    start, end, runs = start[pair[row]], end[pair[row]], np.column_stack([x[row], y])
    low = entered[start] + _FIRST_CELLS[runs]
    high = low + _LENGTHS[runs]
    # A rectangle with even corners is listed on the level above.
    new = (np.hstack([low, high]) % 2).any(axis=1) | (itinerary.levels[start] == itinerary.coarsest)
    return start[new], end[new], low[new], high[new]


def _count_visits(
    low: np.ndarray, high: np.ndarray, scale: np.ndarray, visited: np.ndarray
) -> np.ndarray:
    """How often curves pass through the cells of each rectangle.

    This only spares the search hopeless candidates. A curve that it overlooks has macro-elements
    of its own, and so shows up as a clash.
    """
    box, column = ranges(np.zeros(len(low), dtype=int), (high - low)[:, 0].astype(int))
    x, scale = low[box, 0] + column + 0.5, scale[box, 0]
    below, above = (np.searchsorted(visited, (x + 1j * y[box, 1]) / scale) for y in (low, high))
    return np.bincount(box, above - below, minlength=len(low))
