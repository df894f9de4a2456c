"""The tiles of a PML: the equations of `quadrilaterals`, with no indirection.

The damping along the lanes and that across them are a short table each. Tiles are taken in order,
and each hands what its cells add to their northern and eastern nodes on to the tile that has those.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.acoustics.symmetry import Symmetry
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import gauss, lagrange_basis, lobatto, node_weights
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.simd import (
    AHEAD,
    LANES,
    dot,
    from_next,
    from_previous,
    load,
    load_line,
    prefetch,
    spread,
    store,
)
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.quadrilaterals import Update
from dolfinx_unfitted.matrixfree.tiles.graded import Varying, flux_weights
from dolfinx_unfitted.matrixfree.tiles.storage import LANE_WEIGHTS, Tiles
from dolfinx_unfitted.timestepping.system import Force

__all__ = ["LayerTiles", "tile_styles"]


def tile_styles(layer: Layer, cells: Cells) -> np.ndarray:
    """The style of some quadrilaterals, as `Tiles` takes it. The corners are not turned."""
    along_x = (
        (layer.damped_by(2) | layer.damped_by(3))[cells.indices] if layer.peaks[2:].any() else False
    )
    return layer.cells[cells.indices] * np.where(along_x, 1, 2)


class LayerTiles:
    """The damped ones among some tiles.

    Args:
        equations: The equations.
        layer: The PMLs.
        tiles: The tiles.
        cells: All cells that they have taken.
        first: The first of the slots for phi.

    Attributes:
        cells: The damped cells.
        size: The number of slots for phi.
    """

    def __init__(
        self, equations: Equations, layer: Layer, tiles: Tiles, cells: Cells, first: int
    ) -> None:
        p, styles = equations.degree, tile_styles(layer, cells)
        self.cells, turned = cells[styles > 0], styles[styles > 0] == 2
        tile, lane = (part[styles > 0] for part in tiles.places)
        filled, row = np.unique(tile, return_inverse=True)
        self._tiles, self._first, count = tiles, first, 2 * p * (p + 1)
        self.size = len(filled) * count * LANES

        # For each tile and axis, the damping at the p + 1 nodes, then at the p Gauss points, and
        # then the hoop there less that damping.
        along = np.append(lobatto(p + 1)[0], gauss(p)[0])
        x = self.cells.push_forward(np.column_stack([along, along])).T
        sigma = layer.damping(x).T
        sigma = np.hstack([sigma, (layer.hoop(x).T - sigma)[:, p + 1 :]])
        self._sigma = aligned_zeros(len(filled) + 1, 2, 3 * p + 1, LANES)
        self._sigma[row, :, :, lane] = np.where(turned[:, None, None], sigma[..., ::-1], sigma).mT
        self._rows = np.full(len(tiles.rates), len(filled))
        self._rows[filled] = np.arange(len(filled))

        # phi is stored as [axis, line, point], and the flux as x [line, point], y [point, line].
        stored = np.arange(count).reshape(2, p + 1, p)
        orders = np.array([np.append(a, b.T) for a, b in (stored, stored[::-1])])
        self._slots = first + (row[:, None] * count + orders[1 * turned]) * LANES + lane[:, None]
        sides, density = self.cells.offsets[:, 3], equations.medium.density[self.cells.regions]
        self.flux_scale = np.repeat(1 / (density[:, None] * sides), count // 2, axis=1)
        varying = int(tiles.grading.varying[tiles.damped].max())
        self._weights = aligned_zeros(self.size if varying == Varying.DENSITY else 0)
        if varying == Varying.DENSITY:

            def weigh(symmetry: Symmetry) -> None:
                x, y = (
                    flux_weights(equations.medium, symmetry, self.cells, turned, k) for k in (0, 1)
                )
                weights = np.stack([x, y.mT], axis=1).reshape(-1, count)
                self._weights.reshape(-1, count, LANES)[row, :, lane] = weights

            weigh(Symmetry())
            self.flux_scale *= self._weights[self._slots - first]
            weigh(equations.symmetry)
        self._kernel, self._degree = _layer_kernel(p, varying), p
        self._scratch = aligned_zeros(4, (2 * (p + 1) ** 2) * LANES)
        self._handed = aligned_zeros(len(tiles.damped) + 1, p * LANES)

    def flux_slots(self) -> np.ndarray:
        """The slots of phi, shape (cells, flux nodes). Times `flux_scale` they add to the flux."""
        return self._slots

    def apply(
        self,
        first: int,
        z: np.ndarray,
        other: np.ndarray,
        out: np.ndarray,
        update: Update,
        damps: bool,
    ) -> None:
        """Update the tiles, which begin at `first`. The halo gets only -M^-1 (K w + B^T phi)."""
        tiles = self._tiles
        layout = tiles.damped, tiles.south, tiles.north, tiles.masks, LANE_WEIGHTS, tiles.rates
        tables = (
            self._rows,
            self._sigma,
            tiles.grading.rows,
            tiles.grading.factors,
            self._weights,
            self._handed,
            self._scratch,
            self._first,
            first,
        )
        self._kernel(*layout, *tables, z, other, out, *update, float(damps))

    def implicit(self, first: int, force: Force, lag: float) -> Force:
        """A force for `Tiles.add_force`, less what the damping takes of it within a lag."""
        p = self._degree
        if not (
            lag and force.slots.max(initial=0) >= first + self._tiles.damped[0] * p * p * LANES
        ):
            return force
        (inside,) = np.nonzero(force.slots >= first)
        tile, j, i, lane = np.unravel_index(
            force.slots[inside] - first, (len(self._rows), p, p, LANES)
        )
        x, y = (self._sigma[self._rows[tile], axis, k, lane] for axis, k in enumerate((i, j)))
        values = force.values.copy()
        values[inside] /= (1 + lag * x) * (1 + lag * y)
        return Force(force.slots, values)


@cache
def _layer_kernel(p: int, varying: int) -> Callable[..., None]:
    points, weights = gauss(p)
    slopes = np.ascontiguousarray(lagrange_basis(p, points, 1))
    divergence = np.ascontiguousarray(-slopes.T * weights / node_weights(p)[:, None])
    n, line, size, table = p + 1, (p + 1) * LANES, p * p * LANES, (3 * p + 1) * LANES
    graded, weighted = varying >= Varying.SPEED, varying == Varying.DENSITY

    @kernel
    def apply(  # type: ignore[no-untyped-def]
        tiles,
        south,
        north,
        masks,
        lane_weights,
        rates,
        rows,
        sigma,
        graded_rows,
        factors,
        lightness,
        handed,
        scratch,
        first_phi,
        first,
        z,
        other,
        out,
        a,
        b,
        c,
        rate_z,
        rate_other,
        lag,
        damps,
    ):
        values, sums, keeps, spare = scratch[0], scratch[1], scratch[2], scratch[3]
        for j in range(n):
            store(spare, (p + j) * LANES, spread(0.0))
        for tile in tiles:
            here, above = first + tile * size, first + north[tile] * size
            own, tables = load(lane_weights, LANES * masks[tile, 0]), rows[tile] * 2 * table
            for k in range(0, (2 * p + 1) * LANES, LANES):
                for at in (k, table + k):
                    store(keeps, at, 1.0 / (1.0 + lag * load(sigma, tables + at)))
            for j in range(n):
                at = here + j * p * LANES if j < p else above
                for i in range(p):
                    store(values, j * line + i * LANES, load(z, at + i * LANES))
                    store(sums, j * line + i * LANES, spread(0.0))
                store(values, j * line + p * LANES, from_next(load(z, at), load(z, at + size)))
                store(sums, j * line + p * LANES, spread(0.0))

            slot = first_phi + rows[tile] * 2 * p * line
            for axis in range(2 if masks[tile, 0] else 0):
                along, apart = (line, LANES) if axis else (LANES, line)
                for k in range(n):
                    nodes = load_line(values, k * apart, along, n)
                    across = load(sigma, tables + (1 - axis) * table + k * LANES)
                    for g in range(p):
                        prefetch(z, slot + AHEAD // 2)
                        prefetch(out, slot + AHEAD // 2)
                        at, gradient = axis * table + line + g * LANES, own * dot(slopes, g, nodes)
                        damping, memory = load(sigma, tables + at), load(z, slot)
                        phi = rate_z * memory + rate_other * load(other, slot)
                        drive = across + load(sigma, tables + at + p * LANES)
                        change = (drive * gradient - damping * phi) * load(keeps, at)
                        store(out, slot, a * change + b * memory + c * load(out, slot))
                        gradient = gradient + phi + lag * change
                        if weighted:
                            prefetch(lightness, slot - first_phi + AHEAD // 2)
                            gradient *= load(lightness, slot - first_phi)
                        store(spare, g * LANES, gradient)
                        slot += LANES
                    flux = load_line(spare, 0, LANES, p)
                    share = a * rates[tile, axis] * (1.0 if 0 < k < p else 0.5)
                    for i in range(n):
                        at = k * apart + i * along
                        store(sums, at, load(sums, at) + share * dot(divergence, i, flux))

            for j in range(n):
                east, at = load(sums, j * line + p * LANES), (p + j) * LANES
                store(sums, j * line, load(sums, j * line) + from_previous(load(spare, at), east))
                store(spare, at, east)
            mine = (tile - tiles[0] + 1) * p * LANES
            below = max(south[tile] - tiles[0] + 1, 0) * p * LANES
            for i in range(0, p * LANES, LANES):
                store(sums, i, load(sums, i) + load(handed, below + i))
                store(handed, mine + i, load(sums, p * line + i))

            own_w = load(lane_weights, LANES * masks[tile, 1])
            own_s = load(lane_weights, LANES * masks[tile, 2])
            own_sw = load(lane_weights, LANES * masks[tile, 3])
            for j in range(p):
                regular = own if j else own * own_s
                regular_w = regular * (own_w if j else own_w * own_sw)
                sy, keep_y = load(sigma, tables + table + j * LANES), load(keeps, table + j * LANES)
                for i in range(p):
                    slot, sx = here + (j * p + i) * LANES, load(sigma, tables + i * LANES)
                    prefetch(z, slot - here + above + 2 * size)
                    prefetch(out, slot + 2 * size)
                    force, w = load(sums, j * line + i * LANES), load(z, slot)
                    if graded:
                        force *= load(factors, graded_rows[tile] * size + slot - here)
                    rate = rate_z * w + rate_other * load(other, slot)
                    whole = force - (a * damps) * ((sx + sy) * rate + sx * sy * w)
                    whole = whole * keep_y * load(keeps, i * LANES) + b * w + c * load(out, slot)
                    keep = regular if i else regular_w
                    store(out, slot, keep * whole + (1.0 - keep) * force)

    return apply
