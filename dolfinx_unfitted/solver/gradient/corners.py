"""The derivative in the position of a corner, from a contour around it.

The flux is infinite at a corner, and the integral along the outline converges there only as about
the cube root of the cell size. But the tensor

    T = L I - rho (q q+^T + q+ q^T),        L = kappa w a'' + rho q . q+,

has no divergence in a uniform fluid. So moving all that lies within a contour changes A by minus
the integral of T n around it, where the fields are smooth. This is Rice's J-integral. If the
coefficients vary, as an axis makes them, the integral of their gradient in L is added.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from dolfinx_unfitted.fem.elements import gauss
from dolfinx_unfitted.geometry.numerics import as_complex, as_real
from dolfinx_unfitted.solver.gradient.fluids import Fluids
from dolfinx_unfitted.solver.gradient.gauges import Products, Sites

__all__ = ["Contour", "contours"]

# Below this turn in radians, times the contrast in density, a corner's fields are smooth enough.
_LEAST_STRENGTH = 0.05
# Gauss points around each side of a corner, and along the radius.
_AROUND, _OUTWARD = 16, 2
# A contour's radius over the distance to anything else, and at the most in base cells.
_SHARE, _WIDEST = 0.5, 1.0


@dataclass(frozen=True)
class Contour:
    """A loop around one corner.

    Attributes:
        corner: As x + iy.
        region: The one whose outline has it.
        arcs: Those within the loop.
        sites: Points on the loop, and within it. Their normals are along x.
        factors: Shape (4, sites): what multiplies the mass product and the flux products xx, yy
            and xy + yx.
    """

    corner: complex
    region: int
    arcs: np.ndarray
    sites: Sites
    factors: np.ndarray

    def force(self, products: Products) -> complex:
        """The derivative in a displacement of the outline within the loop as a whole."""
        (xx, xy), (yx, yy) = products.flux
        return (self.factors * [products.mass + products.excess[0], xx, yy, xy + yx]).sum()


def contours(fluids: Fluids, busy: np.ndarray) -> list[Contour]:
    """One for each corner that needs it and has the room, keeping off some points x + iy."""
    mesh, medium = fluids.equations.mesh.induced, fluids.equations.medium
    arcs, table = mesh.band.arcs, mesh.band.arcs.interfaces
    nodes = table.nodes.ravel()
    ends = np.flatnonzero((nodes >= 0) & (np.bincount(nodes + 1)[nodes + 1] == 2))
    if not len(ends):
        return []
    samples = arcs.points(np.arange(len(arcs.curves)), np.linspace(0, 1, 5))
    others = KDTree(np.vstack([samples.reshape(-1, 2), as_real(busy)]))
    owners = np.append(arcs.curves.repeat(5), np.full(len(busy), -1))
    order = np.lexsort([arcs.spans[:, 0], arcs.curves])
    by_curve = np.split(order, np.cumsum(np.bincount(arcs.curves))[:-1])
    widest, found = _WIDEST * mesh.grid.spacing.min(), []
    low, high = mesh.grid.to_physical(np.array([(0, 0), mesh.grid.shape]))

    # Of each corner, the curve that leaves it and then the one that arrives.
    for leaving, arriving in ends[np.lexsort([ends % 2, nodes[ends]])].reshape(-1, 2) // 2:
        keys = np.array([leaving, arriving + 1j])
        corner, (out, back) = as_complex(table.point(keys))[0], as_complex(table.tangent(keys))
        densities = medium.density[table.sides[leaving]]
        contrast = np.nan_to_num(np.ptp(densities) / densities.sum(), nan=1)
        if contrast * abs(np.angle(out / back)) < _LEAST_STRENGTH:
            continue
        x = as_real(corner)
        near = np.array(others.query_ball_point(x, widest / _SHARE), dtype=int)
        near = others.data[near[~np.isin(owners[near], (leaving, arriving))]]
        room = min(np.hypot(*(near - x).T).min(initial=np.inf), *(x - low), *(high - x))
        arms = [
            (by_curve[leaving], as_complex(samples[by_curve[leaving], -1]) - corner),
            (by_curve[arriving][::-1], as_complex(samples[by_curve[arriving][::-1], 0]) - corner),
        ]
        radius = min(_SHARE * room * (1 + 1e-9), widest)
        if contour := _contour(fluids, corner, table.sides[leaving], arms, radius):
            found.append(contour)
    return found


def _contour(
    fluids: Fluids,
    corner: complex,
    sides: np.ndarray,
    arms: list[tuple[np.ndarray, np.ndarray]],
    radius: float,
) -> Contour | None:
    """Two spirals between the ends of arcs, given each arm's arcs and their far ends."""
    mesh, medium = fluids.equations.mesh.induced, fluids.equations.medium
    counts = [np.append(abs(tips) > radius, True).argmax() for _, tips in arms]
    if not all(counts):
        return None
    tips = np.array([tips[count - 1] for (_, tips), count in zip(arms, counts, strict=True)])
    # The outline has its own region on the left, so that is anticlockwise from the leaving arm.
    wet, (s, w), (r, dr) = medium.fluid[sides], gauss(_AROUND), gauss(_OUTWARD)
    ratios = tips[::-1] / tips
    rates = (np.log(abs(ratios)) + 1j * (np.angle(ratios) % (2 * np.pi)))[wet, None]
    rim = tips[wet, None] * np.exp(rates * s)
    normals, regions = -1j * rates * rim * w, sides[wet]

    def coefficients(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted kappa and 1 / rho, and rho^2."""
        rho, kappa = fluids.at(as_real(z), regions)
        return np.array([kappa, 1 / rho]) * fluids.swept(as_real(z)), rho**2

    (kappa, volume), square = coefficients(corner + rim)
    rho, mirrored = volume * square, normals.conj()
    points, flux = corner + rim, rho * mirrored
    factors = np.array([kappa * normals, -flux, flux, -1j * flux])

    within = corner + (rim[:, None] * r[:, None]).reshape(len(rim), -1)
    areas = ((rates.imag * abs(rim) ** 2 * w)[:, None] * (r * dr)[:, None]).reshape(within.shape)
    (middle, square), h = coefficients(within), 1e-6 * radius
    slopes = sum(d * (coefficients(within + d * h)[0] - middle) / h for d in (1, 1j))
    if np.any(slopes):
        kappa, volume = -areas * slopes
        points = np.hstack([points, within])
        factors = np.dstack([factors, [kappa, volume * square, volume * square, 0 * kappa]])

    cells = mesh.locate(as_real(points.ravel()))
    if (cells < 0).any() or (mesh.regions[cells] != regions.repeat(points.shape[1])).any():
        return _contour(fluids, corner, sides, arms, abs(tips).max() / 2)
    sites = Sites(points.ravel(), np.ones(points.size, dtype=complex), np.array([cells, cells]))
    arcs = np.concatenate([arcs[:count] for (arcs, _), count in zip(arms, counts, strict=True)])
    return Contour(corner, int(sides[0]), arcs, sites, np.reshape(factors, (4, -1)))
