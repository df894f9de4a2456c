"""How small the triangles must be at features that are smaller than a cell.

A function that is singular at a distance r from an edge of length h has Legendre coefficients there
that fall by a factor x for each degree, where h / r = 4 x / (x - 1)^2. So edges must shrink in
proportion to their distance from a feature, down to the feature's own size.

Far from the feature the error is that of the energy, x^(-2 p), and in a resonance it grows with
each period. At a source or a receiver close by it is that of the field itself, x^(-p - 1).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.geometry.details import Corners, Details, Spots
from dolfinx_unfitted.geometry.numerics import as_complex, as_real
from dolfinx_unfitted.mesh.lean.sizing import NO_SIZING, Sizing

__all__ = ["Features", "Points"]

# The factors here are measured: see benchmarks/honesty.py. These are the errors at a point over
# x^(-p - 1): near a source, near a bend or a corner, and what an axis multiplies both by.
_NEAR_SOURCE, _NEAR_SHAPE, _IN_SPACE = 6.0, 10.0, 25.0
# Triangles are less accurate at a point than on average. So these are the edges at a point, in
# cells: within a cell of an outline, and near a soft one, before its gain is allowed for.
_NEAR_OUTLINE, _NEAR_SOFT = 0.7, 0.6
# The bounds on h / r. Without a rule it is about the last.
_LEAST_SLOPE, _MOST_SLOPE, _PLAIN_SLOPE = 1.0, 3.0, 4.0
# Around a corner that faces a gap, edges of up to this share of the gap are short enough.
_CORE = 0.15
# No edge is asked to be shorter, in cells.
_SHORTEST = 1e-5
# A point is judged by so many bends and corners, the nearest.
_NEAREST = 8
# A region yields like a bubble if it is so many times more compliant than the one beside it.
_YIELDING = 20
# Its near field holds all the energy of its resonance, and counts so many times more.
_BUBBLE = 40
# At an accuracy of 1e-3, bends and gaps are followed if they lie in at most so many cells. A gap
# costs some hundred triangles. Those that are left out are warned of below this share of a cell.
_BUDGETS, _SMALL = {"tight bends": 320, "narrow gaps": 32}, 0.25

type Points = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Features:
    """What the triangles of a mesh allow for. JSON can hold all of it.

    Attributes:
        degree: That of the elements.
        accuracy: The relative error of the pressure to aim for.
        periods: The length of the run, in typical periods.
        omega: The typical angular frequency.
        cell: The longer side of a base cell, in m.
        refine: The levels of refinement, by region.
        fluids: The typical density and the least speed of each fluid.
        soft: The soft obstacles. Any other region is a hard one.
        sources: The positions of the point sources.
        receivers: Those of the receivers.
        wall_ends: Where patches of the outer boundary end.
        soft_walls: Whether any part of that boundary may be soft.
        in_space: Whether there is an axis.
    """

    degree: int
    accuracy: float
    periods: float
    omega: float
    cell: float
    refine: Mapping[str, int]
    fluids: Mapping[str, Sequence[float]]
    soft: Sequence[str]
    sources: Points
    receivers: Points
    wall_ends: Points
    soft_walls: bool
    in_space: bool

    def sizing(self, details: Details) -> tuple[Sizing, list[str]]:
        """The sizes in m, and a warning for each kind of feature that is over its budget."""
        sources, receivers, ends = (
            as_complex(np.reshape(xy, (-1, 2)))
            for xy in (self.sources, self.receivers, self.wall_ends)
        )
        parts = [self._at(details, sources, receivers), self._at(details, receivers, sources)]
        warnings, scale = [], max(1e-3 / self.accuracy, 1) ** 0.5
        kinds = self._at_bends(details), self._at_gaps(details)
        for (kind, budget), (spots, sizing) in zip(_BUDGETS.items(), kinds, strict=True):
            cells = len(np.unique(as_real(spots.points) // self.cell, axis=0))
            if cells <= scale * budget:
                parts.append(sizing)
            elif spots.lengths.min() < _SMALL * self.cell:
                warnings.append(_over_budget(kind, cells, spots))
        sizing = Sizing.join(parts)
        tips = np.full(len(ends), self._tips(self.cell, 0.5 if self.soft_walls else 1.0))
        sizing = Sizing.join([sizing[sizing.sizes < self.cell], _foci(ends, tips)])
        np.maximum(sizing.sizes, _SHORTEST * self.cell, out=sizing.sizes)
        return sizing, warnings

    def sizes_at(self, details: Details, points: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The longest edges that receivers at some points may have, by cause.

        Returns:
            Shape (2, n): for the nearest point source, and for the outlines. A point source needs
            the same, with the receivers in the place of the sources.
        """
        sizes = np.full((2, len(points)), np.inf)
        if not len(points):
            return sizes
        (k, near), (density, speed) = details.near(points, self.cell), self.media(details)
        own, other = density[near.sides.T]
        soft = (other < own / 2) & (own < np.inf)
        k, near, floors = k[soft], near[soft], other[soft] / own[soft]

        def gains(lengths: np.ndarray) -> np.ndarray:
            """How much quieter a soft outline makes a field that varies over some lengths."""
            lengths = np.minimum(lengths[k], speed[near.sides[:, 0]] / self.omega)
            shares = np.hypot(near.lengths / lengths, floors).clip(self.accuracy)
            np.maximum.at(result := np.ones(len(points)), k, 1 / shares)
            return result

        def allowed(distances: np.ndarray, strengths: np.ndarray | float) -> np.ndarray:
            errors = strengths * gains(distances.clip(_SHORTEST * self.cell)) / self.accuracy
            return _slope((errors * _IN_SPACE**self.in_space) ** (1 / (self.degree + 1)))

        flat = gains(sizes[1])
        sizes[1, flat > 2] = _NEAR_SOFT * self.cell * flat[flat > 2] ** (-1 / self.degree)
        for distances, _ in _nearest(sources, points, 1):
            sizes[0] = np.minimum(allowed(distances, _NEAR_SOURCE), 1) * distances
        # A bend mirrors the sources at about its centre, and a corner is singular itself.
        bends, corners = details.bends, self._singular(details)
        spots = Spots.join([bends, Spots(corners.points, 0 * corners.lengths, corners.sides)])
        strengths = _NEAR_SHAPE * self._strengths(details, spots.sides)
        strengths[len(bends) :] *= corners.turns / np.pi
        for distances, j in _nearest(spots.points, points, _NEAREST):
            distances = (distances + spots.lengths[j]).clip(_SHORTEST * self.cell)
            sizes[1] = np.minimum(sizes[1], allowed(distances, strengths[j]) * distances)
        return sizes

    def _at(self, details: Details, points: np.ndarray, others: np.ndarray) -> Sizing:
        """The sizes at the sources, given the receivers; or the other way round."""
        if not len(points):
            return NO_SIZING
        sizes = self.sizes_at(details, points, others)
        # A receiver on a source hears an infinite pressure, which no cells can help.
        sizes[0, sizes[0] < _SHORTEST * self.cell] = np.inf
        k, near = details.near(points, self.cell)
        levels = np.array([self.refine.get(name, 0) for name in details.names])
        cells = self.cell * 0.5 ** levels[near.sides].max(axis=1)
        np.minimum.at(sizes[1], k, np.where(near.lengths < cells, _NEAR_OUTLINE * cells, np.inf))
        return Sizing(points, sizes.min(axis=0), self._far_slope(np.ones(len(points))))

    def _at_bends(self, details: Details) -> tuple[Spots, Sizing]:
        """The bends that need smaller triangles than the mesher gives them, and those sizes."""
        bends = details.bends
        gains = np.where(self._yields(details, bends.sides), _BUBBLE, 1)
        slopes = self._far_slope(gains * self._strengths(details, bends.sides), most=np.inf)
        needy = (slopes < _PLAIN_SLOPE) & (
            np.minimum(slopes, _MOST_SLOPE) * bends.lengths < self.cell
        )
        bends, slopes = bends[needy], np.minimum(slopes[needy], _MOST_SLOPE)
        return bends, Sizing(bends.points, slopes * bends.lengths, slopes)

    def _at_gaps(self, details: Details) -> tuple[Spots, Sizing]:
        """The same for corners that face a gap, or belong to a small body that yields."""
        corners = self._singular(details)
        corners = corners[self._strengths(details, corners.sides) > 0.5]
        bodies = np.where(self._yields(details, corners.sides), corners.lengths, np.inf)
        gaps = np.minimum(details.gaps(corners, self.cell), bodies)
        narrow = gaps < self.cell
        corners, gaps = corners[narrow], gaps[narrow]
        tips = self._tips(gaps, np.pi / (np.pi + corners.turns))
        slopes = self._far_slope(np.where(bodies[narrow] < self.cell, _BUBBLE, 1.0))
        cores = Sizing(corners.points, np.maximum(_CORE * gaps, tips), slopes)
        sizing = Sizing.join([cores, _foci(corners.points, tips)])
        return Spots(corners.points, gaps, corners.sides), sizing

    def _singular(self, details: Details) -> Corners:
        """The corners that have a fluid in their wider angle."""
        densities = self.media(details)[0][details.corners.wide]
        return details.corners[(densities > 0) & (densities < np.inf)]

    def _tips(self, gaps: np.ndarray | float, powers: np.ndarray | float) -> np.ndarray:
        """The edges h at corners where the field goes as r^power.

        Each period adds an error of (h / (gap p^2))^(2 power).
        """
        return np.asarray(gaps * self.degree**2 * (self.accuracy / self.periods) ** (0.5 / powers))

    def _far_slope(self, strengths: np.ndarray, most: float = _MOST_SLOPE) -> np.ndarray:
        rates = (strengths**2 * self.periods / self.accuracy) ** (0.5 / self.degree)
        return np.clip(_slope(rates), _LEAST_SLOPE, most)

    def media(self, details: Details) -> np.ndarray:
        """The density and the speed of each region. An obstacle is weightless or immovable."""
        obstacles = {name: (0 if name in self.soft else math.inf, 1) for name in details.names}
        return np.transpose([self.fluids.get(name, obstacles[name]) for name in details.names])

    def _yields(self, details: Details, sides: np.ndarray) -> np.ndarray:
        density, speed = self.media(details)
        low, high = np.sort((density * speed**2)[sides], axis=1).T
        return (_YIELDING * low < high) & (high < np.inf)

    def _strengths(self, details: Details, sides: np.ndarray) -> np.ndarray:
        """The contrast of interfaces, |rho_1 - rho_2| / (rho_1 + rho_2); 1 if a side yields."""
        low, high = np.sort(self.media(details)[0][sides], axis=1).T
        is_wet = ((low > 0) | (high < np.inf)) & (low < high)
        ratios = np.divide(low, high, out=np.ones(len(low)), where=is_wet)
        return np.where(self._yields(details, sides), 1, (1 - ratios) / (1 + ratios))


def _slope(rates: np.ndarray) -> np.ndarray:
    """The h / r of some rates x. It is infinite if there is nothing to follow."""
    return np.divide(4 * rates, (rates - 1) ** 2, out=np.full(len(rates), np.inf), where=rates > 1)


def _nearest(targets: np.ndarray, points: np.ndarray, count: int) -> list[tuple[np.ndarray, ...]]:
    """For the nearest target of each point, and then the next: its distance and its number."""
    if not (ranks := [*range(1, min(count, len(targets)) + 1)]):
        return []
    distances, numbers = KDTree(as_real(targets)).query(as_real(points), ranks)
    return list(zip(distances.T, numbers.T, strict=True))


def _foci(points: np.ndarray, sizes: np.ndarray) -> Sizing:
    return Sizing(points, sizes, np.full(len(points), np.inf))


def _over_budget(kind: str, cells: int, spots: Spots) -> str:
    z, length = spots.points[spots.lengths.argmin()], spots.lengths.min()
    return (
        f"There are {kind} in {cells:,} cells, too many to refine: the smallest, of "
        f"{length:.2g} m, is near ({z.real:.6g}, {z.imag:.6g}). Where sound resonates in them, the "
        "accuracy may be missed. Estimate the error to see; a smaller accuracy refines more."
    )
