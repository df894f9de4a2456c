"""The memory of attenuation, in the operator's vectors.

Each relaxation has a slot for each slot of its region, which holds chi_l, with chi_l' = xi_l. With
the damping taken a time `lag` later, and a the acceleration of w,

    chi_l'' = rho_l + f_l a,     rho_l = (u - xi_l) / (tau_l + lag),     f_l = lag / (tau_l + lag).

The band's force loses (M + lag C + lag^2 E) sum b rho + C sum b xi + E sum b chi before its mass
solve, and its mass has the factor 1 + sum b f. In the tiles all of these matrices are diagonal, so
a pass after their kernels corrects what those have done.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.attenuation import LossyRegion
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.product import Product
from dolfinx_unfitted.linalg.rows import Rows, add_product
from dolfinx_unfitted.linalg.simd import AHEAD, LANES, load, load_line, prefetch, spread, store
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.layout import Layout
from dolfinx_unfitted.matrixfree.quadrilaterals import Update
from dolfinx_unfitted.matrixfree.tiles.storage import LANE_WEIGHTS, Tiles

__all__ = ["Relaxations"]


class _Stretch(NamedTuple):
    """A region's slots in the band and its tiles, with the first slots of their memory."""

    region: LossyRegion
    in_band: np.ndarray
    band: np.ndarray
    first_of_band: int
    tiles: np.ndarray
    first_of_tiles: int


class Relaxations:
    """Those of all lossy regions on this rank. Call `place` once the layout is finished.

    Args:
        discretisation: The problem.
        tiles: The tiles.
        layout: Where the band's unknowns are.
        first: The first slot for the memory.

    Attributes:
        size: The number of those slots.
        slots: For each region, those of its unknowns' memory, shape (l, unknowns).
    """

    def __init__(
        self, discretisation: Discretisation, tiles: Tiles, layout: Layout, first: int
    ) -> None:
        assert discretisation.attenuation
        self._d, self._tiles, self._layout, self._lag = discretisation, tiles, layout, -1.0
        self._per_tile = discretisation.equations.degree**2 * LANES
        slots = layout.band_slots()
        end = first
        self._stretches = []
        for region in discretisation.attenuation.regions:
            count = len(region.relaxation.times)
            own = np.flatnonzero(tiles.regions == region.number)
            in_band = slots[region.unknowns] >= 0
            band = slots[region.unknowns[in_band]].astype(np.uint32)
            middle = end + count * len(band) + -(count * len(band)) % LANES
            self._stretches.append(_Stretch(region, in_band, band, end, own, middle))
            end = middle + count * len(own) * self._per_tile
        self.size = end - first
        self._sums = aligned_zeros(3, layout.num_nodes + -layout.num_nodes % LANES)

    def place(self) -> None:
        """Find the slots in the tiles, and the damping of the PML there."""
        d, layout, size = self._d, self._layout, self._per_tile
        self.slots, self._places, self._damping = [], [], []
        diagonals = [matrix.diagonal() / d.mass_diagonal for matrix in d.damping(d.volume_terms)]
        for region, in_band, band, first_of_band, tiles, first_of_tiles in self._stretches:
            count, inside = len(region.relaxation.times), region.unknowns[~in_band]
            tile, at = np.divmod(layout.find(inside) - layout.first_tile, size)
            row, numbers = np.asarray(np.searchsorted(tiles, tile)), np.arange(count)[:, None]
            slots = np.empty((count, len(in_band)), dtype=np.int32)
            slots[:, in_band] = first_of_band + count * np.arange(len(band)) + numbers
            slots[:, ~in_band] = (
                first_of_tiles
                + (row * size + at - at % LANES) * count
                + at % LANES
                + LANES * numbers
            )
            # Damped tiles come last. Each has sx + sy and sx sy at its nodes.
            plain = len(np.setdiff1d(tiles, self._tiles.damped))
            damping, damped = aligned_zeros(len(tiles) - plain, 2, size), row >= plain
            for k, diagonal in enumerate(diagonals):
                damping[row[damped] - plain, k, at[damped]] = diagonal[inside[damped]]
            regular = np.zeros(len(tiles) * size, dtype=bool)
            regular[row * size + at] = True
            masks = np.packbits(regular.reshape(-1, LANES), axis=1, bitorder="little").ravel()
            self.slots.append(slots)
            self._places.append(row * size + at if region.loss.ndim else None)
            self._damping.append((masks, damping))
        self._saved = aligned_zeros(sum(len(s.tiles) for s in self._stretches), size)
        self._all_tiles = np.concatenate([s.tiles for s in self._stretches])
        first, second = (layout.restrict(-matrix) for matrix in d.damping(d.volume_terms))
        self._on_rate, self._on_z = Rows.of(first), Rows.of(second)

    def save(self, out: np.ndarray, update: Update) -> None:
        """Keep what the tiles' kernels are about to overwrite, if it will be needed."""
        if update.of_out:
            tiles = out[self._layout.first_tile :].reshape(-1, self._per_tile)
            tiles.take(self._all_tiles, axis=0, out=self._saved, mode="clip")

    def load_band(
        self, z: np.ndarray, other: np.ndarray, out: np.ndarray, force: np.ndarray, update: Update
    ) -> None:
        """Add to the band's force, and update its memory as if it had no acceleration."""
        self._set_lag(update.lag)
        for stretch, (strengths, _) in zip(self._stretches, self._strengths, strict=True):
            times = stretch.region.relaxation.times
            _load_band(
                stretch.band,
                stretch.first_of_band,
                times,
                strengths,
                self._sums,
                z,
                other,
                out,
                *update,
            )
        if self._mass:
            self._mass.add(self._sums[0], force)
        add_product(*self._on_rate, self._sums[1], force, 1.0)
        add_product(*self._on_z, self._sums[2], force, 1.0)

    def finish(
        self,
        z: np.ndarray,
        other: np.ndarray,
        out: np.ndarray,
        force: np.ndarray,
        scale: np.ndarray,
        update: Update,
    ) -> None:
        """Given the band's acceleration, which is scale times force, complete the update."""
        first, start = self._layout.first_tile, 0
        for stretch, (_, strengths), tables in zip(
            self._stretches, self._strengths, self._damping, strict=True
        ):
            times, tiles = stretch.region.relaxation.times, stretch.tiles
            if update.lag:
                shares = update.of_acceleration * update.lag / (times + update.lag)
                _accelerate_band(stretch.band, stretch.first_of_band, shares, force, scale, out)
            if len(tiles):
                saved, start = self._saved[start : start + len(tiles)], start + len(tiles)
                where = tiles, first, stretch.first_of_tiles, *tables, LANE_WEIGHTS
                _tile_kernel(len(times))(*where, times, strengths, saved, z, other, out, *update)

    def _set_lag(self, lag: float) -> None:
        if lag == self._lag:
            return
        self._lag, self._strengths, d, layout = lag, [], self._d, self._layout
        for (region, in_band, _, _, tiles, _), places in zip(
            self._stretches, self._places, strict=True
        ):
            b = region.strengths(lag)
            vectors = aligned_zeros(
                1 if places is None else len(tiles) * self._per_tile // LANES, len(b), LANES
            )
            if places is None:
                vectors[:] = b
            else:
                vectors[places // LANES, :, places % LANES] = b.T[~in_band]
            self._strengths.append(
                (np.ascontiguousarray((b if places is None else b[:, in_band]).T), vectors)
            )
        slots = np.sort(np.concatenate([s.band[s.band < layout.num_free] for s in self._stretches]))
        unknowns = layout.band[slots]
        mass = d.mass.among(unknowns).plus(d.lagged(d.volume_terms, lag)[unknowns][:, unknowns])
        # A rank may share an unknown that none of its cells has any mass at.
        tiny = sparse.eye_array(len(slots)) * np.finfo(float).tiny
        self._mass = Product(sparse.csr_array(-mass.tocsr() - tiny), slots) if len(slots) else None


@kernel
def _load_band(  # type: ignore[no-untyped-def]
    slots, first, times, strengths, sums, z, other, out, a, b, c, rate_z, rate_other, lag
):
    rates, at = 1 / (times + lag), np.uint64(first)
    for i in range(len(slots)):
        slot, row = slots[i], np.uint64(min(i, len(strengths) - 1))
        u = rate_z * z[slot] + rate_other * other[slot]
        of_rho = of_xi = of_chi = 0.0
        for k in range(len(times)):
            chi, strength = z[at], strengths[row, k]
            xi = rate_z * chi + rate_other * other[at]
            rho = (u - xi) * rates[k]
            of_rho = of_rho + strength * rho
            of_xi = of_xi + strength * xi
            of_chi = of_chi + strength * chi
            out[at] = a * rho + b * chi + c * out[at]
            at += np.uint64(1)
        sums[0, slot], sums[1, slot], sums[2, slot] = of_rho, of_xi, of_chi


@kernel
def _accelerate_band(
    slots: np.ndarray,
    first: int,
    shares: np.ndarray,
    force: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(slots)):
        if slots[i] < len(scale):
            for k in range(len(shares)):
                out[np.uint64(first + i * len(shares) + k)] += (
                    shares[k] * scale[slots[i]] * force[slots[i]]
                )


@cache
def _tile_kernel(count: int) -> Callable[..., None]:
    """The pass over the tiles, for a number of relaxations. A node's memory is side by side."""

    @kernel
    def apply(  # type: ignore[no-untyped-def]
        tiles,
        first,
        memory,
        masks,
        damping,
        lane_weights,
        times,
        strengths,
        saved,
        z,
        other,
        out,
        a,
        b,
        c,
        rate_z,
        rate_other,
        lag,
    ):
        size, plain, rates = saved.shape[1], len(tiles) - len(damping), 1 / (times + lag)
        stride, undo = count * LANES * (len(strengths) > 1), 1 / a
        for row in range(len(tiles)):
            for at in range(0, size, LANES):
                slot, vector = first + tiles[row] * size + at, (row * size + at) // LANES
                w, regular = load(z, slot), load(lane_weights, LANES * masks[np.uint64(vector)])
                before = load(saved, row * size + at) if c else load(other, slot)
                u, result = regular * (rate_z * w + rate_other * before), load(out, slot)
                start = memory + vector * count * LANES
                chis = load_line(z, start, LANES, count)
                others = load_line(other, start, LANES, count)
                weights = load_line(strengths, vector * stride, LANES, count)
                loss = of_xi = of_chi = implicit = spread(0.0)
                for k in range(count):
                    prefetch(z, start + k * LANES + AHEAD)
                    prefetch(out, start + k * LANES + AHEAD)
                    xi, weight = rate_z * chis[k] + rate_other * others[k], weights[k] * rates[k]
                    loss, implicit = loss + weight * (u - xi), implicit + weight
                if row >= plain:
                    for k in range(count):
                        of_xi += weights[k] * (rate_z * chis[k] + rate_other * others[k])
                        of_chi += weights[k] * chis[k]
                    first_order, second = load_line(damping, 2 * (row - plain) * size + at, size, 2)
                    loss += (first_order * of_xi + second * of_chi) / (
                        1.0 + lag * (first_order + lag * second)
                    )
                lossless = regular * undo * (result - b * w - c * before)
                acceleration = (lossless - loss) / (1.0 + lag * implicit)
                store(out, slot, result + a * (acceleration - lossless))
                later = u + lag * acceleration
                for k in range(count):
                    change = (later - rate_z * chis[k] - rate_other * others[k]) * rates[k]
                    store(out, start + k * LANES, a * change + b * chis[k] + c * others[k])

    return apply
