"""The derivative in the position of each point of the interfaces.

Moving an interface by V_n out of the region i and into the region o changes A by the integral of

    V_n ( [kappa] w a'' + [1 / rho] w_t a_t - [rho] q_n q+_n ),        [f] = f_i - f_o,

where t is along it, and q and q+ are the fluxes grad w / rho and grad a / rho. All three products
are continuous. They are taken from the sides that the method itself takes them from, so their error
is in proportion to the contrast. A hard obstacle has no q_n, and a soft one no w.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from dolfinx_unfitted.fem.elements import gauss
from dolfinx_unfitted.geometry import Shape
from dolfinx_unfitted.geometry.numerics import as_complex, as_real
from dolfinx_unfitted.geometry.shapes.continuation import side_tolerance
from dolfinx_unfitted.geometry.shapes.derivatives import OutlineLoad
from dolfinx_unfitted.mesh.band import ArcTable
from dolfinx_unfitted.solver.gradient.corners import Contour, contours
from dolfinx_unfitted.solver.gradient.fluids import Fluids
from dolfinx_unfitted.solver.gradient.gauges import Products, Sites

__all__ = ["OutlineLoads", "Outlines"]

# Gauss points on an arc beyond the degree.
_EXTRA_POINTS = 3
# A displacement is integrated over at least this many parts of each arc, with so many points each.
_LEAST_PARTS, _POINTS = 4, 4


class Outlines:
    """Where the fields are wanted for the derivatives in shapes, and what follows from them.

    Args:
        fluids: The materials.
        busy: Points x + iy of sources, receivers and PMLs, which a corner's contour must keep off.

    Attributes:
        sites: The Gauss points of each arc in turn, and then those of the contours.
    """

    def __init__(self, fluids: Fluids, busy: np.ndarray) -> None:
        self._fluids, e = fluids, fluids.equations
        mesh, medium, self._rule = e.mesh.induced, e.medium, gauss(e.degree + _EXTRA_POINTS)
        sides, self._arcs = mesh.arcs.T + len(mesh.levels), mesh.band.arcs
        self._wet = np.flatnonzero(medium.fluid[mesh.regions[sides]].any(axis=0))
        sides = sides[:, self._wet]
        self._regions = inner, outer = mesh.regions[sides]
        # The lighter side first. Beside an obstacle, both are the fluid.
        self._inner_is_dense = np.where(medium.fluid[outer], medium.flux_sides[inner, outer], True)
        cells = np.where(self._inner_is_dense, sides[::-1], sides)
        self._cells = cells = np.where(medium.fluid[mesh.regions[cells]], cells, cells[::-1])
        self._points, normals = _curve(self._arcs, self._wet, self._rule[0])
        self._contours = contours(fluids, busy)

        normals = normals / abs(normals)
        on_arcs = Sites(self._points.ravel(), normals.ravel(), cells.repeat(normals.shape[1], 1))
        parts = [on_arcs, *(contour.sites for contour in self._contours)]
        self._ends = np.cumsum([len(part.points) for part in parts])
        self.sites = Sites(*(np.hstack(values) for values in zip(*parts, strict=True)))

    def loads(self, products: Products) -> "OutlineLoads":
        """The derivatives, given the sums at the sites."""
        pressures = np.zeros((len(self._arcs.curves), len(self._rule[0])))
        pressures[self._wet] = self._pressures(products.at(slice(self._ends[0])))
        corners = [
            (contour, contour.force(products.at(slice(a, b))))
            for contour, a, b in zip(self._contours, self._ends, self._ends[1:], strict=False)
        ]
        return OutlineLoads(self._arcs, pressures, corners)

    def _pressures(self, products: Products) -> np.ndarray:
        """The derivative in V_n for each unit of length, at the Gauss points."""
        medium, mesh = self._fluids.equations.medium, self._fluids.equations.mesh.induced
        points, regions = as_real(self._points), self._regions
        mass, excess, flux = (x.reshape(*x.shape[:-1], *self._points.shape) for x in products)
        rho, kappa = np.stack([self._fluids.at(points, side) for side in regions], axis=1)
        volume = np.divide(1, rho, out=np.zeros_like(rho), where=rho > 0)
        light = self._fluids.at(points, mesh.regions[self._cells[0]])[0]
        masses = kappa * (mass + np.where(self._inner_is_dense[:, None], excess[::-1], excess))
        of_pressure = masses + volume * light**2 * flux[1, 1]

        is_soft = np.isin(mesh.names, medium.soft)
        soft, hard = (
            kind[regions].any(axis=0)[:, None] for kind in (is_soft, ~is_soft & ~medium.fluid)
        )
        inner, outer = ~soft * of_pressure - ~hard * rho * flux[0, 0]
        return (outer - inner) * self._fluids.swept(points)


@dataclass(frozen=True)
class OutlineLoads:
    """The derivatives in all outlines of a mesh, the same on every rank.

    Attributes:
        arcs: Their pieces.
        pressures: At the Gauss points of each, the derivative in V_n for each unit of length.
        corners: Some corners' contours, each with the derivative in moving all that is within it.
    """

    arcs: ArcTable
    pressures: np.ndarray
    corners: list[tuple[Contour, complex]]

    def on(self, region: int) -> tuple[Shape, OutlineLoad, np.ndarray]:
        """A region's shape as its user gave it, the load on it, and the arc of each point of that.

        The points at corners have the arc -1.
        """
        shape, box = self.arcs.interfaces.shapes[region], None
        if shape._continues:
            shape, box = shape._continues
        arcs = np.flatnonzero(self.arcs.interfaces.sides[self.arcs.curves, 0] == region)
        parts = max(_LEAST_PARTS, math.ceil(_num_points(shape) / len(arcs)))
        owners, s, w = _composite_rule(self.arcs, arcs, parts)
        legendre, nodes = np.polynomial.legendre, gauss(self.pressures.shape[1])[0]
        series = legendre.legfit(2 * nodes - 1, self.pressures[arcs].T, len(nodes) - 1)
        points, normals = _curve(self.arcs, arcs[owners], s)
        vectors = legendre.legval(2 * s - 1, series[:, owners, None], tensor=False) * normals * w

        # What the arcs within a contour miss of its force acts at the corner.
        corners = [
            (contour.corner, force - vectors[np.isin(arcs[owners], contour.arcs)].sum())
            for contour, force in self.corners
            if contour.region == region
        ]
        at, forces = np.reshape(corners, (-1, 2)).T
        load = OutlineLoad(np.append(points, at), np.append(vectors, forces))
        if box is not None:
            load = _folded(load, points.ravel(), normals.ravel(), box)
        return shape, load, np.append(arcs[owners].repeat(_POINTS), np.full(len(at), -1))


def _curve(table: ArcTable, arcs: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points at fractions of some arcs, and the outward normals times d(length) / ds there."""
    start, end = table.spans[arcs].T[..., None]
    keys = table.curves[arcs, None] + 1j * (start + (end - start) * s)
    tangents = as_complex(table.interfaces.tangent(keys))
    return as_complex(table.interfaces.point(keys)), -1j * (end - start) * tangents


def _composite_rule(
    table: ArcTable, arcs: np.ndarray, parts: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss rules on equal parts of some arcs, which are split again where the curvature jumps.

    Returns:
        For each of m parts, its place among the arcs; and fractions of that arc and their weights,
        shape (m, k).
    """
    start, end = table.spans[arcs].T[..., None]
    equal = np.tile(np.linspace(0, 1, parts + 1), (len(arcs), 1))
    fractions = np.hstack([(table.cuts(arcs) - start) / (end - start), equal])
    stops = np.unique(np.arange(len(arcs))[:, None] + 1j * fractions)
    (s, w), kept = gauss(_POINTS), np.diff(stops.real) == 0
    lows, widths = stops[:-1][kept], np.diff(stops.imag)[kept, None]
    return lows.real.astype(int), lows.imag[:, None] + widths * s, widths * w


def _num_points(shape: Shape) -> int:
    """How many points a shape goes through, each of which moves only a short stretch of it."""
    values: list[Any] = [vars(shape).get(name) for name in ("points", "height", "geometry")]
    return sum(
        len(value) if isinstance(value, np.ndarray) else shapely.get_num_coordinates(value)
        for value in values
        if isinstance(value, np.ndarray | shapely.Geometry)
    )


def _folded(
    load: OutlineLoad, points: np.ndarray, normals: np.ndarray, box: np.ndarray
) -> OutlineLoad:
    """The load of an outline that goes straight on beyond a box, moved to where it leaves that.

    The straight part moves along the side by V_n / n_s, for the outline's last normal n and the
    component s along that side. The points and normals are samples of the whole outline.
    """
    margin = side_tolerance(np.nan_to_num(box, posinf=0, neginf=0))

    def beyond(z: np.ndarray) -> np.ndarray:
        return (as_real(z) <= box[0] + margin) | (as_real(z) >= box[1] - margin)

    inside, sides = ~beyond(points).any(axis=1), beyond(load.points)
    outside = sides.any(axis=1)
    if not (inside.any() and outside.any()):
        return load
    feet = np.clip(as_real(load.points[outside]), *box)
    last = KDTree(as_real(points[inside])).query(feet)[1]
    along, normal = np.where(sides[outside, 0], 1j, 1), normals[inside][last]
    moved, vectors = load.points.copy(), load.vectors.copy()
    # Just inside, so that it is on the right edge where a polygon has a vertex on the side.
    moved[outside] = as_complex(feet) * (1 - 1e-6) + 1e-6 * points[inside][last]
    vectors[outside] = normal * (vectors[outside] / along).real / (normal / along).real
    return OutlineLoad(moved, vectors)
