"""The bulk: lumped cells, a vector at a time and with no indirection.

There M^-1 K is the sum of two one-dimensional operators. A *tile* is a row of `LANES` cells of one
size and region, one to a lane. It stores the p x p nodes that each cell does not share with its
neighbours to the north and east, as [row, column, lane]. Lanes without a cell are *holes*; tiles
of holes complete the storage along the northern and eastern edges.

A node whose cells are all in tiles is *regular*: it lives here alone, and the kernel finishes it.
The others form the *halo*. They live in the band, the kernel reads a copy of them, and it returns
only its cells' share of their force.

The cells of a PML have tiles and a kernel of their own. Those of the left and right layers are
stored *turned*, with x and y exchanged, so that the lanes run along the layer and are well filled.
Materials that vary add the tables of `graded`, and an axis those of `radial`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import node_weights, tensor_order
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import (
    LANES,
)
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.tiles.graded import (
    Grading,
    Varying,
    what_varies,
)
from dolfinx_unfitted.matrixfree.tiles.kernel import tile_kernel
from dolfinx_unfitted.matrixfree.tiles.radial import Radii
from dolfinx_unfitted.mesh.grid import MAX_LEVEL

__all__ = ["LANE_WEIGHTS", "Tiles"]

# A tile with fewer cells than this would cost more than gathering them one by one.
_FEWEST_CELLS = LANES // 2

Sweep = tuple[Callable[..., None], np.ndarray]
"""A kernel, and the tiles to give it."""

_LEVELS = MAX_LEVEL + 1
_BITS = (np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1).astype(bool)
LANE_WEIGHTS = aligned_zeros(*_BITS.shape)
"""For each mask of the lanes, a vector of its bits."""
LANE_WEIGHTS[:] = _BITS


class Tiles:
    """Tiles for as many of some quadrilaterals as fill them well.

    Args:
        equations: The equations.
        cells: The quadrilaterals, none of them on an axis.
        style: For each, 0 outside the PMLs, 1 inside, and 2 inside and turned.

    Attributes:
        taken: Whether each of the cells is in a tile.
        size: Number of slots. The first and the last tile are empty, as neighbours for the others.
        nodes: The node of the space in each slot, or -1.
        regular: Whether each slot is regular.
        halo: The slots on the halo.
        halo_mass: What turns the kernel's result there into a force.
        outer: The tiles that hold the halo.
        inner: The others.
        damped: The tiles of the PMLs, which are the last ones, and neither outer nor inner.
        places: The tile and the lane of each cell that is taken.
        south: The tile below each, or the first.
        north: The tile above.
        masks: The lanes of each tile that have a cell, one to the west, the south, the south-west.
        regions: That of each tile; -1 for the first and the last.
        rates: (c / h)^2 along the lanes and across them, for each tile.
        grading: The corrections where the material varies.
    """

    def __init__(self, equations: Equations, cells: Cells, style: np.ndarray) -> None:
        p, mesh, space, medium = equations.degree, cells.mesh, equations.pressure, equations.medium
        levels = mesh.levels[cells.indices].astype(np.int64)
        i, j = (mesh.vertices[cells.vertices[:, 0]].T * 2.0**levels).astype(np.int64)
        i, j = np.where(style == 2, (j, i), (i, j))
        # Number places so that neighbours differ by 1 along x, and by `width` along y. Squeezing
        # out the unused rows and columns keeps the numbers small at any level.
        kinds, kind = np.unique(
            (style * _LEVELS + levels) * len(mesh.names) + cells.regions, return_inverse=True
        )
        column, row = _squeezed(i // LANES), _squeezed(j)
        width, height = column.max(initial=0) + 2, row.max(initial=0) + 2
        places, lanes = (kind * height + row) * width + column, i % LANES
        _, tile, counts = np.unique(places, return_inverse=True, return_counts=True)
        self.taken = counts[tile] >= _FEWEST_CELLS
        places, lanes, cells = places[self.taken], lanes[self.taken], cells[self.taken]

        east = places + (lanes == LANES - 1)
        ends = np.array([-2 * width, len(kinds) * height * width + width])
        keys = np.unique(np.concatenate([ends, places, east, places + width, east + width]))
        homes = np.searchsorted(keys, [[places, east], [places + width, east + width]])

        def neighbour(offset: int) -> np.ndarray:
            found = np.searchsorted(keys[:-1], keys + offset)
            return np.where(keys[found] == keys + offset, found, 0)

        south, self.north = neighbour(-width), neighbour(width)
        own = np.bincount(homes[0, 0], 1 << lanes, len(keys)).astype(np.uint8)
        west = (own << 1 | np.roll(own, 1) >> (LANES - 1)) & (2**LANES - 1)
        self.south, self.masks = south, np.column_stack([own, west, own[south], west[south]])

        nodes = np.full((len(keys), p, p, LANES), -1, dtype=np.int32)
        of_cells, order, beside = space.nodes(cells), tensor_order(p), (lanes + 1) % LANES
        turned, exchange = style[self.taken] == 2, np.empty(order.size, dtype=int)
        exchange[order] = order.T
        of_cells[turned] = of_cells[turned][:, exchange]
        self.places = (homes[0, 0].astype(np.int32), lanes.astype(np.int8))
        nodes[homes[0, 0], :, :, lanes] = of_cells[:, order[:p, :p]]
        nodes[homes[0, 1], :, 0, beside] = of_cells[:, order[:p, p]]
        nodes[homes[1, 0], 0, :, lanes] = of_cells[:, order[p, :p]]
        nodes[homes[1, 1], 0, 0, beside] = of_cells[:, order[p, p]]
        regular = np.repeat(_BITS[own], p * p, axis=0).reshape(nodes.shape)
        regular[:, :, 0] &= _BITS[west][:, None]
        regular[:, 0] &= _BITS[own[south]][:, None]
        regular[:, 0, 0] &= _BITS[west[south]]
        self.nodes, self.regular, self.size = nodes.ravel(), regular.ravel(), nodes.size
        self.halo = np.flatnonzero((self.nodes >= 0) & ~self.regular)

        level, region = np.divmod(kinds[keys[1:-1] // (height * width)], len(mesh.names))
        self.regions = np.pad(region, 1, constant_values=-1)
        style, level = np.divmod(level[:, None], _LEVELS)
        sides = np.where(style == 2, mesh.grid.spacing[::-1], mesh.grid.spacing) * 0.5**level
        c, self.damped = medium.speed[region], 1 + np.flatnonzero(style)
        self.rates = np.pad((c[:, None] / sides) ** 2, [(1, 1), (0, 0)])
        varying = np.pad(what_varies(equations, region, style[:, 0] > 0), 1)
        self.grading = Grading(equations, cells, turned, homes, lanes, varying, regular)

        cell_mass = sides.prod(axis=1) / (medium.density[region] * c**2)
        distances, self._radial = np.full(len(keys), -1), equations.symmetry.radial
        if self._radial is not None:
            i, j = i[self.taken], j[self.taken]
            distances[homes] = np.array([[j], [j + 1]] if self._radial else [i, i + 1])
            distances -= 0 if self._radial else distances % LANES
            distances[(varying == Varying.DENSITY) | (self.regions < 0)] = -1
            cell_mass *= np.where(distances[1:-1] < 0, 1, 2 * np.pi * sides[:, self._radial])
        self._radii, self._cell_mass = Radii(p, self._radial, distances), np.pad(cell_mass, 1)
        (tile, b, a, lane), weights = np.unravel_index(self.halo, nodes.shape), node_weights(p)
        self.halo_mass = self._cell_mass[tile] * weights[b] * weights[a]
        self.halo_mass *= self._radii.radii[self._radii.rings[tile], b, a, lane]
        self._node_mass = np.outer(weights[:p], weights[:p]).ravel()
        plain = 1 + np.flatnonzero(style == 0)
        self.outer, self.inner = np.intersect1d(plain, tile), np.setdiff1d(plain, tile)
        self._degree, self._scratch = p, aligned_zeros(p * (p + 1) * LANES)

    def release(self) -> None:
        """Drop the arrays that only the set-up needs."""
        del self.nodes, self.regular, self.places

    def sweeps(self, tiles: np.ndarray) -> list[Sweep]:
        """Some ascending tiles, grouped by the kernel that they need."""
        varying = self.grading.varying[tiles]
        return [
            (
                tile_kernel(self._degree, kind, None if kind == Varying.DENSITY else self._radial),
                tiles[varying == kind],
            )
            for kind in np.unique(varying).tolist()
        ]

    def apply(
        self, sweeps: Sequence[Sweep], x: np.ndarray, out: np.ndarray, a: float, b: float, c: float
    ) -> None:
        """In some tiles, set out = -a M^-1 K x + b x + c out; on the halo, just the first term."""
        layout = self.south, self.north, self.masks, LANE_WEIGHTS, self.rates
        tables = self.grading.rows, self.grading.factors, self.grading.weights
        radial = self._radii.rings, self._radii.operators
        for sweep, tiles in sweeps:
            sweep(tiles, *layout, *tables, *radial, self._scratch, x, out, a, b, c)

    def add_force(
        self, slots: np.ndarray, values: np.ndarray, first: int, a: float, out: np.ndarray
    ) -> None:
        """Add a M^-1 F at those of some slots that are in the tiles, which begin at `first`."""
        if len(slots):
            masses = self._cell_mass, self._node_mass, self.grading.rows, self.grading.factors
            _add_force(slots, values, first, *masses, self._radii.rings, self._radii.radii, a, out)


@kernel
def _add_force(
    slots: np.ndarray,
    values: np.ndarray,
    first: int,
    cell_mass: np.ndarray,
    node_mass: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    rings: np.ndarray,
    radii: np.ndarray,
    a: float,
    out: np.ndarray,
) -> None:
    per_tile = np.uint32(len(node_mass))
    by_node = factors.reshape((len(factors), len(node_mass), LANES))
    radius = radii.reshape((len(radii), len(node_mass), LANES))
    for i in range(len(slots)):
        if slots[i] >= first:
            place = np.uint32((slots[i] - first) // LANES)
            tile, node = place // per_tile, place % per_tile
            lane = (slots[i] - first) % LANES
            factor = by_node[rows[tile], node, lane] / radius[rings[tile], node, lane]
            out[slots[i]] += a * values[i] * factor / (cell_mass[tile] * node_mass[node])


def _squeezed(values: np.ndarray) -> np.ndarray:
    """Small integers that are adjacent just where the values are."""
    distinct, index = np.unique(values, return_inverse=True)
    return np.cumsum(np.minimum(np.diff(distinct, prepend=distinct[:1]), 2))[index]
