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
Materials that vary add the tables of `graded_tiles`.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import line_stiffness, lobatto, tensor_order
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import (
    LANES,
    dot,
    entrywise,
    fold,
    folded_product,
    from_next,
    from_previous,
    load,
    load_line,
    prefetch,
    store,
)
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.graded_tiles import Grading, Varying, stiffness_factors
from dolfinx_unfitted.mesh.grid import MAX_LEVEL

__all__ = ["LANE_WEIGHTS", "Tiles", "node_weights"]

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
        space: The pressure space.
        cells: The quadrilaterals.
        medium: What fills them.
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

    def __init__(
        self, space: FunctionSpace, cells: Cells, medium: Medium, style: np.ndarray
    ) -> None:
        p, mesh = space.degree, cells.mesh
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
        of_cells[turned], self.places = (
            of_cells[turned][:, exchange],
            (homes[0, 0].astype(np.int32), lanes.astype(np.int8)),
        )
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
        tile, b, a, _ = np.unravel_index(self.halo, nodes.shape)
        cell_mass, weights = sides.prod(axis=1) / (medium.density[region] * c**2), node_weights(p)
        self.halo_mass = cell_mass[tile - 1] * weights[b] * weights[a]
        self._cell_mass = np.pad(cell_mass, 1)
        self._node_mass = np.outer(weights[:p], weights[:p]).ravel()
        plain = 1 + np.flatnonzero(style == 0)
        self.outer, self.inner = np.intersect1d(plain, tile), np.setdiff1d(plain, tile)
        self._degree, self._scratch = p, aligned_zeros(p * (p + 1) * LANES)
        self.grading = Grading(medium, cells, turned, homes, lanes, self.regions, regular)

    def release(self) -> None:
        """Drop the arrays that only the set-up needs."""
        del self.nodes, self.regular, self.places

    def sweeps(self, tiles: np.ndarray) -> list[Sweep]:
        """Some ascending tiles, grouped by the kernel that they need."""
        varying = self.grading.varying[tiles]
        kinds = np.unique(varying).tolist()
        return [(_tile_kernel(self._degree, kind), tiles[varying == kind]) for kind in kinds]

    def apply(
        self, sweeps: Sequence[Sweep], x: np.ndarray, out: np.ndarray, a: float, b: float, c: float
    ) -> None:
        """In some tiles, set out = -a M^-1 K x + b x + c out; on the halo, just the first term."""
        layout = self.south, self.north, self.masks, LANE_WEIGHTS, self.rates
        tables = self.grading.rows, self.grading.factors, self.grading.weights
        for sweep, tiles in sweeps:
            sweep(tiles, *layout, *tables, self._scratch, x, out, a, b, c)

    def add_force(
        self, slots: np.ndarray, values: np.ndarray, first: int, a: float, out: np.ndarray
    ) -> None:
        """Add a M^-1 F at those of some slots that are in the tiles, which begin at `first`."""
        if len(slots):
            masses = self._cell_mass, self._node_mass, self.grading.rows, self.grading.factors
            _add_force(slots, values, first, *masses, a, out)


@kernel
def _add_force(
    slots: np.ndarray,
    values: np.ndarray,
    first: int,
    cell_mass: np.ndarray,
    node_mass: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    a: float,
    out: np.ndarray,
) -> None:
    per_tile = np.uint32(len(node_mass))
    by_node = factors.reshape((len(factors), len(node_mass), LANES))
    for i in range(len(slots)):
        if slots[i] >= first:
            place = np.uint32((slots[i] - first) // LANES)
            tile, node = place // per_tile, place % per_tile
            factor = by_node[rows[tile], node, (slots[i] - first) % LANES]
            out[slots[i]] += a * values[i] * factor / (cell_mass[tile] * node_mass[node])


def _squeezed(values: np.ndarray) -> np.ndarray:
    """Small integers that are adjacent just where the values are."""
    distinct, index = np.unique(values, return_inverse=True)
    return np.cumsum(np.minimum(np.diff(distinct, prepend=distinct[:1]), 2))[index]


def node_weights(p: int) -> np.ndarray:
    """The Lobatto weights on a uniform line of cells, where two cells share each end."""
    weights = lobatto(p + 1)[1].copy()
    weights[[0, p]] *= 2
    return weights


@cache
def _tile_kernel(p: int, varying: int) -> Callable[..., None]:
    """The kernel with its degree and its matrix compiled in, so that its loops unroll."""
    # One cell's share of -M^-1 K on a uniform line of unit cells.
    line_operator = np.ascontiguousarray(-line_stiffness(p) / node_weights(p)[:, None])
    folded, line, size = fold(line_operator), p * LANES, p * p * LANES
    forward, backward = stiffness_factors(p, node_weights(p))
    graded, weighted = varying >= Varying.SPEED, varying == Varying.DENSITY
    half, rest = (p + 1) // 2, p // 2 + 1

    @kernel
    def apply(  # type: ignore[no-untyped-def]
        tiles,
        south,
        north,
        masks,
        lane_weights,
        rates,
        rows,
        factors,
        weights,
        scratch,
        x,
        out,
        a,
        b,
        c,
    ):
        def product(nodes, start, stride):  # type: ignore[no-untyped-def]
            if not weighted:
                return folded_product(folded, nodes)
            early = load_line(weights, start, stride, half)
            late = load_line(weights, start + (half - 1) * stride, stride, rest)
            slopes = folded_product(forward, nodes)
            return folded_product(backward, entrywise(slopes, (*early, *late)))

        def at_end(nodes, start, stride):  # type: ignore[no-untyped-def]
            return product(nodes, start, stride)[p] if weighted else dot(line_operator, p, nodes)

        previous = -1
        for tile in tiles:
            here, above, below = tile * size, north[tile] * size, south[tile] * size
            own = load(lane_weights, LANES * masks[tile, 0])
            own_w = load(lane_weights, LANES * masks[tile, 1])
            own_s = load(lane_weights, LANES * masks[tile, 2])
            own_sw = load(lane_weights, LANES * masks[tile, 3])
            rate_x, rate_y = a * rates[tile, 0], a * rates[tile, 1]
            table, table_s = rows[tile] * size, rows[south[tile]] * size

            # Along y. The first column is shared with the cells to the west.
            for i in range(p):
                at = i * LANES
                share = rate_y * (own if i else 0.5 * (own + own_w))
                share_s = rate_y * (own_s if i else 0.5 * (own_s + own_sw))
                column = (*load_line(x, here + at, line, p), load(x, above + at))
                column_s = (*load_line(x, below + at, line, p), column[0])
                result = product(column, 2 * table + size + at, line)
                last = at_end(column_s, 2 * table_s + size + at, line)
                store(scratch, at, share * result[0] + share_s * last)
                for j in range(1, p):
                    store(scratch, at + j * line, share * result[j])

            # Along x, and the update. The first row is shared with the cells to the south. What
            # the tile to the west adds is left over from it, if it came just before.
            for j in range(p):
                at, carried = here + j * line, size + j * LANES
                share = rate_x * (own if j else 0.5 * (own + own_s))
                share_w = rate_x * (own_w if j else 0.5 * (own_w + own_sw))
                regular = own if j else own * own_s
                regular_w = regular * (own_w if j else own_w * own_sw)
                row, start = load_line(x, at, LANES, p), 2 * table + j * line
                if tile != previous + 1:
                    row_w = load_line(x, at - size, LANES, p)
                    last = at_end((*row_w, from_next(row_w[0], row[0])), start - 2 * size, LANES)
                    store(scratch, carried, last)
                result = product((*row, from_next(row[0], load(x, at + size))), start, LANES)
                last = share_w * from_previous(load(scratch, carried), result[p])
                store(scratch, carried, result[p])
                for i in range(p):
                    slot = at + i * LANES
                    # The processor does not foresee reading by columns, so fetch two tiles ahead.
                    prefetch(x, slot - here + above + 2 * size)
                    prefetch(out, slot + 2 * size)
                    value = load(scratch, slot - here) + share * result[i]
                    value, keep = (value, regular) if i else (value + last, regular_w)
                    if graded:
                        prefetch(factors, table + slot - here + 2 * size)
                        value *= load(factors, table + slot - here)
                    if weighted:
                        prefetch(weights, 2 * table + slot - here + 4 * size)
                        prefetch(weights, 2 * table + slot - here + 5 * size)
                    store(out, slot, value + keep * b * row[i] + keep * c * load(out, slot))
            previous = tile

    return apply
