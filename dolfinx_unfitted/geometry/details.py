"""The places on the outlines where the field may vary faster than a wave does.

Points are complex, x + iy, in m.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from dolfinx_unfitted.geometry.arrangement import Arrangement
from dolfinx_unfitted.geometry.interface import InterfaceTable
from dolfinx_unfitted.geometry.numerics import as_complex, as_real, components, lines_between
from dolfinx_unfitted.geometry.tables import Table

__all__ = ["Corners", "Details", "Spots"]

# A bend is a piece of a curve that turns by about this many radians.
_TURN = 0.45
# The rays that look for a gap, in degrees from the way that a corner points.
_RAYS = np.radians([-88, -44, 0, 44, 88])


@dataclass(frozen=True, eq=False)
class Spots(Table):
    """Some points, each with a length and an interface.

    Attributes:
        points: The points.
        lengths: The lengths.
        sides: The regions to the left and to the right of that interface, shape (n, 2).
    """

    points: np.ndarray
    lengths: np.ndarray
    sides: np.ndarray


@dataclass(frozen=True, eq=False)
class Corners(Spots):
    """Corners with two arms. The length of each is the size of the outline that it is part of.

    Attributes:
        outward: The bisector of the wider angle, as a unit vector.
        turns: By how much that angle exceeds pi.
        wide: The region in it.
    """

    outward: np.ndarray
    turns: np.ndarray
    wide: np.ndarray


class Details:
    """The bends, corners and gaps of some regions in a domain. Each is found when first used.

    Attributes:
        names: Those of the regions.
        region_at: Gives the region of points (n, 2).
        diameter: That of the domain.
    """

    def __init__(self, arrangement: Arrangement, domain: shapely.Geometry) -> None:
        self.names, self._domain = arrangement.names, domain
        self.region_at = arrangement.region_at
        self.diameter = math.dist(domain.bounds[:2], domain.bounds[2:])
        self._table = table = InterfaceTable(arrangement.interfaces)
        self._nodes = as_complex(np.reshape(arrangement.nodes, (-1, 2)))
        first = np.flatnonzero(np.diff(table.samples.real) == 0)
        self._pieces = table.samples[[first, first + 1]]
        self._curves = self._pieces[0].real.astype(int)

    @cached_property
    def bends(self) -> Spots:
        """The middle of each, and its radius of curvature."""
        (a, b), tangents = self._ends, as_complex(self._table.tangent(self._pieces))
        turns, lengths = abs(np.angle(tangents[1] * tangents[0].conj())), abs(b - a)
        begins = np.diff(np.cumsum(turns) // _TURN, prepend=-1) > 0
        first = np.flatnonzero(begins | (np.diff(self._curves, prepend=-1) > 0))
        # Each piece counts by its turn, so that a straight run beside a bend does not hide it.
        total, length, middle = (
            np.add.reduceat(x, first) if len(first) else x
            for x in (turns, turns**2 / np.maximum(lengths, 1e-300), turns * (a + b) / 2)
        )
        bent = total > _TURN / 2
        sides = self._table.sides[self._curves[first[bent]]]
        return Spots(middle[bent] / total[bent], total[bent] / length[bent], sides)

    @cached_property
    def corners(self) -> Corners:
        """Those that turn by more than a bend does."""
        table, count = self._table, len(self._nodes)
        curve, end = np.nonzero(table.nodes >= 0)
        node, tangents = table.nodes[curve, end], as_complex(table.tangent(curve + 1j * end))
        tangents /= abs(tangents)
        pull = np.zeros(count, dtype=complex)
        np.add.at(pull, node, tangents * (1 - 2 * end))
        turns = 2 * np.arcsin(np.minimum(abs(pull) / 2, 1))
        kept, arm = np.unique(node, return_index=True)
        arm = arm[(np.bincount(node)[kept] == 2) & (turns[kept] > _TURN)]
        kept, sides = node[arm], table.sides[curve[arm]]
        outward = -pull[kept] / abs(pull[kept])
        wide = np.where((outward / tangents[arm]).imag > 0, *sides.T)
        return Corners(self._nodes[kept], self._spans()[kept], sides, outward, turns[kept], wide)

    def gaps(self, corners: Corners, reach: float) -> np.ndarray:
        """How far it is from some corners to an outline or a side ahead, if within a reach."""
        ways = (corners.outward[:, None] * np.exp(1j * _RAYS)).ravel()
        starts = corners.points.repeat(len(_RAYS)) + 1e-7 * reach * ways
        rays = lines_between(starts, starts + reach * ways)
        lines = np.append(self._tree.geometries, self._domain.boundary)
        ray, line = shapely.STRtree(lines).query(rays, "intersects")
        hits = shapely.intersection(rays[ray], lines[line])
        distances = shapely.distance(shapely.points(as_real(starts[ray])), hits)
        found = np.full(len(corners), np.inf)
        np.fmin.at(found, ray // len(_RAYS), distances)
        return found

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, Spots]:
        """Where lines cross interfaces: the number of each line, its start, and the distance."""
        lines = lines_between(starts, ends)
        k, piece = self._tree.query(lines, "intersects")
        hits = shapely.intersection(lines[k], self._tree.geometries[piece])
        distances = shapely.distance(shapely.points(as_real(starts[k])), hits)
        return k, Spots(starts[k], distances, self._table.sides[self._curves[piece]])

    def near(self, points: np.ndarray, reach: float) -> tuple[np.ndarray, Spots]:
        """Each pair of a point and an interface within a reach of it.

        Returns:
            The number of the point; and the point with its distance, and its own region first.
        """
        k, piece = self._tree.query(shapely.points(as_real(points)), "dwithin", reach)
        rough = shapely.distance(shapely.points(as_real(points[k])), self._tree.geometries[piece])
        order = np.argsort(rough, kind="stable")
        first = np.unique((k + 1j * self._curves[piece])[order], return_index=True)[1]
        k, piece, fractions = k[order[first]], piece[order[first]], np.linspace(0, 1, 65)
        keys = self._pieces[0, piece, None] + np.diff(self._pieces[:, piece].T) * fractions
        z = as_complex(self._table.point(keys))
        steps = np.diff(z)
        offsets = (points[k, None] - z[:, :-1]) / steps
        distances = abs((offsets - np.clip(offsets.real, 0, 1)) * steps)
        on_left = offsets[np.arange(len(k)), distances.argmin(axis=1)].imag > 0
        sides = self._table.sides[self._curves[piece]]
        sides = np.where(on_left[:, None], sides, sides[:, ::-1])
        return k, Spots(points[k], distances.min(axis=1), sides)

    @cached_property
    def _ends(self) -> np.ndarray:
        return as_complex(self._table.point(self._pieces))

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(lines_between(*self._ends))

    def _spans(self) -> np.ndarray:
        """For each node, the diagonal of the box around all interfaces that are joined to it."""
        a, b = self._table.nodes[self._table.nodes[:, 0] >= 0].T
        labels = components(count := len(self._nodes), a, b)
        starts = self._table.nodes[self._curves, 0]
        owners = np.tile(labels[starts[starts >= 0]], 2)
        xy = as_real(self._ends[:, starts >= 0].ravel())
        low, high = np.full((count, 2), np.inf), np.full((count, 2), -np.inf)
        np.minimum.at(low, owners, xy)
        np.maximum.at(high, owners, xy)
        return np.hypot(*(high - low).T)[labels]
