"""What the tiles need around an axis.

M^-1 K is still the sum of two one-dimensional operators, and the one along the axis is unchanged.
The radial one depends on how many cells lie between a cell and the axis. So the tiles at one
distance form a *ring*, and share its matrices.
"""

import numpy as np

from dolfinx_unfitted.fem.elements import gauss, lagrange_basis, lobatto, node_weights
from dolfinx_unfitted.linalg.simd import LANES
from dolfinx_unfitted.linalg.storage import aligned_zeros

__all__ = ["Radii"]


class Radii:
    """The tables of some tiles. Tiles that need none share the first ring.

    Args:
        p: The degree.
        radial: Whether the radius runs along the lanes (0) or across them (1).
        distances: For each tile, the cells between the axis and its first; -1 if it needs no table.

    Attributes:
        rings: Each tile's place in the tables.
        operators: Each cell's share of -M^-1 K on a radial line of unit cells, as
            [ring, row, column, lane].
        radii: The radius of each slot in cells, as [ring, row, column, lane]; 1 in the first ring.
    """

    def __init__(self, p: int, radial: int | None, distances: np.ndarray) -> None:
        distinct, rings = np.unique(np.append(distances, -1), return_inverse=True)
        self.rings, inner = rings[:-1], distinct[1:, None, None] + np.arange(LANES) * (radial == 0)
        (points, weights), nodes = gauss(p), inner + lobatto(p + 1)[0][:, None]
        slopes = lagrange_basis(p, points, 1)
        stiffness = np.einsum(
            "gi,gk,rgl->rikl", slopes * weights[:, None], slopes, inner + points[:, None]
        )
        # The cells on the axis are in no tile, so their lanes need only stay finite.
        mass = node_weights(p)[:, None] * np.where(nodes, nodes, 1)
        self.operators = aligned_zeros(len(distinct), p + 1, p + 1, LANES)
        self.operators[1:] = -stiffness / mass[:, :, None]
        self.radii = np.ones((len(distinct), p, p, LANES))
        self.radii[1:] = nodes[:, :p, None] if radial else nodes[:, None, :p]
