"""What the tiles need in a region whose material varies.

The kernels work with the region's typical density rho_0 and speed c_0, and correct for the true
ones. A varying speed changes only the diagonal mass, so each node's acceleration takes a *factor*
rho c^2 / (rho_0 c_0^2). A varying density also gives each point of the flux a *weight* rho_0 / rho.
Tiles that have weights take those of the `Symmetry` into both tables.
"""

from enum import IntEnum

import numpy as np

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.acoustics.symmetry import Symmetry
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import gauss, lagrange_basis, lobatto
from dolfinx_unfitted.linalg.simd import LANES, fold
from dolfinx_unfitted.linalg.storage import aligned_zeros

__all__ = ["Grading", "Varying", "flux_weights", "stiffness_factors", "what_varies"]

_CELLS_AT_ONCE = 4096


class Varying(IntEnum):
    """What varies in a region. Each has a kernel, which also serves those before it."""

    NOTHING = 0
    SPEED = 1
    DENSITY = 2


def what_varies(equations: Equations, regions: np.ndarray, damped: np.ndarray) -> np.ndarray:
    """What varies in some regions. A PML's kernel knows the symmetry only through the weights."""
    medium = equations.medium
    own = (medium.varies * (1 + medium.density_varies))[regions]
    return np.where(damped & equations.symmetry.weighs_layers, Varying.DENSITY, own)


class Grading:
    """The factors and the weights of some tiles, laid out like their slots.

    Where cells share a point, it has their mean.

    Args:
        equations: The equations.
        cells: The cells in the tiles.
        turned: Whether each has x and y exchanged.
        homes: The tiles of their nodes: shape (own or northern, own or eastern, cells).
        lanes: The lane of each.
        varying: What varies in each tile.
        regular: Whether each slot is regular. The others have a factor of 1.

    Attributes:
        varying: As given.
        rows: Its place in the tables. Tiles of constant material share the first.
        factors: Shape (rows, p, p, LANES).
        weights: Shape (rows, axis, p, p, LANES), with Gauss points along that axis.
    """

    def __init__(
        self,
        equations: Equations,
        cells: Cells,
        turned: np.ndarray,
        homes: np.ndarray,
        lanes: np.ndarray,
        varying: np.ndarray,
        regular: np.ndarray,
    ) -> None:
        p, self.varying = equations.degree, varying
        self.rows = np.cumsum(self.varying > 0) * (self.varying > 0)
        count, any_density = int(self.rows.max()) + 1, Varying.DENSITY in self.varying
        self.factors = aligned_zeros(count, p, p, LANES)
        self.weights = aligned_zeros(count * any_density, 2, p, p, LANES)
        sharing = np.zeros((1 + 2 * any_density, *self.factors.shape), dtype=np.int8)

        def add(table: np.ndarray, k: int, some: np.ndarray, values: np.ndarray) -> None:
            for north, east in np.ndindex(values.shape[1] - p + 1, values.shape[2] - p + 1):
                part = values[:, north * p : (north + 1) * p, east * p : (east + 1) * p]
                rows, lane = self.rows[homes[north, east, some]], (lanes[some] + east) % LANES
                where = rows, slice(part.shape[1]), slice(part.shape[2]), lane
                table[where] += part
                sharing[k][where] += 1

        for kind, symmetry in {
            Varying.SPEED: Symmetry(),
            Varying.DENSITY: equations.symmetry,
        }.items():
            indices = np.flatnonzero(varying[homes[0, 0]] == kind)
            for start in range(0, len(indices), _CELLS_AT_ONCE):
                some = indices[start : start + _CELLS_AT_ONCE]
                add(
                    self.factors,
                    0,
                    some,
                    _masses(equations.medium, symmetry, cells[some], turned[some]),
                )
                for axis in range(2 if kind == Varying.DENSITY else 0):
                    weights = flux_weights(
                        equations.medium, symmetry, cells[some], turned[some], axis
                    )
                    add(self.weights[:, axis], 1 + axis, some, weights)

        finished = np.insert(regular[self.varying > 0], 0, False, axis=0)
        np.divide(sharing[0], self.factors, out=self.factors, where=finished)
        self.factors[~finished] = 1
        for axis, shared in enumerate(sharing[1:]):
            self.weights[:, axis] /= np.maximum(shared, 1)


def flux_weights(
    medium: Medium, symmetry: Symmetry, cells: Cells, turned: np.ndarray, axis: int
) -> np.ndarray:
    """rho_0 / rho at the flux along the lanes (0) or across them (1), as [cell, row, column]."""
    rules = gauss(medium.degree)[0], lobatto(medium.degree + 1)[0]
    points = _points(cells, turned, rules[axis], rules[1 - axis])
    density = medium.density_field.at(points.reshape(len(cells), -1, 2), cells.regions)
    relative = (medium.density[cells.regions, None] / density).reshape(points.shape[:3])
    return relative * symmetry.weight_at(points, (turned ^ bool(axis))[:, None, None])


def _masses(medium: Medium, symmetry: Symmetry, cells: Cells, turned: np.ndarray) -> np.ndarray:
    """rho_0 c_0^2 / (rho c^2) at the nodes, as [cell, row, column]."""
    nodes, regions = lobatto(medium.degree + 1)[0], cells.regions
    points = _points(cells, turned, nodes, nodes)
    fields = medium.density_field, medium.speed_field
    rho, c = (field.at(points.reshape(len(cells), -1, 2), regions) for field in fields)
    typical = (medium.density * medium.speed**2)[regions, None]
    return (typical / (rho * c**2)).reshape(points.shape[:3]) * symmetry.weight_at(points)


def _points(cells: Cells, turned: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
    """A lattice in each cell, as [cell, row, column, coordinate]."""
    reference = np.stack(np.meshgrid(along, across), axis=2).reshape(-1, 2)
    points = cells.push_forward(reference)
    if turned.any():
        points[turned] = cells[turned].push_forward(reference[:, ::-1])
    return points.reshape(len(cells), len(across), len(along), 2)


def stiffness_factors(p: int, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Folded square matrices G and H, such that on a line of nodes -M^-1 K = H diag(weights) G.

    G takes the slopes at the p Gauss points. To make it square and unchanged by a half turn, as
    `folded_product` needs, its later rows are negated, and point (p - 1) // 2 has a second row.
    """
    points, weights = gauss(p)
    half, slopes = (p + 1) // 2, lagrange_basis(p, points, 1)
    forward = np.vstack([slopes[:half], -slopes[half - 1 :]])
    weights = np.insert(weights, half, 0)
    if p % 2:
        weights[half - 1 : half + 1] = weights[half - 1] / 2
    else:
        forward[half] = 0
    return fold(forward), fold(-forward.T * weights / masses[:, None])
