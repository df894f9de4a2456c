"""The acoustic equations with the flux eliminated.

The flux mass is block diagonal, so with w' = u the flux is q = q0 + Mq^-1 B w + phi, where phi is
what a PML adds. What is left is

    M w'' = -K w - C w' - E w - B^T phi - B^T q0 + F,        K = B^T Mq^-1 B,

with the damping C and E of absorbing walls and layers. Taking phi as the derivative of a further
unknown makes this one system of second order in z = (w, that unknown).

The slots of a vector are, in order: the free unknowns of the band (all that are not regular in a
tile), its fixed ones, its hanging nodes, the auxiliary unknown of a scaled mass, phi, the memory
of the corners and of attenuation, and the tiles. Hanging nodes and the tiles' halos are scratch
space: every application overwrites them, in its input too.
"""

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.equations import prepared
from dolfinx_unfitted.acoustics.scaling import Scaling
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.rows import INDICES_AHEAD, Rows, add_product, transfer
from dolfinx_unfitted.linalg.simd import LANES, prefetch
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.blocks import DenseBlocks, Stiffness, stiffness_blocks
from dolfinx_unfitted.matrixfree.corners import Corners
from dolfinx_unfitted.matrixfree.gathered import GatheredCells
from dolfinx_unfitted.matrixfree.layer import DenseLayer
from dolfinx_unfitted.matrixfree.layout import Layout
from dolfinx_unfitted.matrixfree.mass import BandMass, MassInverse
from dolfinx_unfitted.matrixfree.quadrilaterals import Quadrilaterals, Update
from dolfinx_unfitted.matrixfree.relaxation import Relaxations
from dolfinx_unfitted.matrixfree.scaled_mass import ScaledMass
from dolfinx_unfitted.matrixfree.tiles.layer import LayerTiles, tile_styles
from dolfinx_unfitted.matrixfree.tiles.storage import Tiles
from dolfinx_unfitted.timestepping.system import NO_FORCE, Force

__all__ = ["Operator"]


class Operator:
    """The system on all cells, or on some. Collective.

    Args:
        discretisation: The problem.
        cells: A mask over the cells of the mesh; all by default.
        held: A mask of the local unknowns that get no acceleration, besides those on soft walls.
        stiffness: The dense matrices of at least these cells, if they are at hand.
        scaling: The mass to add, if any.

    Attributes:
        layout: Where each unknown is.
        force: After an application, the force on each fixed slot.
    """

    order = 2

    def __init__(
        self,
        discretisation: Discretisation,
        cells: np.ndarray | None = None,
        held: np.ndarray | None = None,
        stiffness: list[Stiffness] | None = None,
        scaling: Scaling | None = None,
    ) -> None:
        self.discretisation = d = discretisation
        e, self.scaling = d.equations, scaling
        space, in_layer = e.pressure, d.layer.cells
        cells = np.ones(len(in_layer), dtype=bool) if cells is None else cells
        quadrilaterals, triangles = (group[cells[group.indices]] for group in space.cells)
        lumped = quadrilaterals if e.lumped else quadrilaterals[:0]
        dense = [triangles] if e.lumped else [quadrilaterals, triangles]
        damped = in_layer[lumped.indices]
        tiled = ~(e.symmetry.on_axis(lumped) | d.layer.corners[lumped.indices])
        if scaling:
            tiled &= ~scaling.cells[lumped.indices]

        with collective(e.comm):
            styles = tile_styles(d.layer, lumped[tiled])
            self.tiles = tiles = Tiles(e, lumped[tiled], styles)
            tiled[tiled] = tiles.taken
            if stiffness is None:
                stiffness = stiffness_blocks(d.flux, dense)
            self.stiffness = [s.select(cells) for s in stiffness if cells[s.cells].any()]
            fixed = np.zeros(space.dofmap.num_local, dtype=bool) if held is None else held.copy()
            # A rank takes part in solving for all that it shares, even if its cells add nothing.
            shared = space.dofmap.shared[~fixed[space.dofmap.shared]]
            fixed[d.boundary.fixed] = True
            gathered = [space.nodes(lumped[~tiled]), *(s.nodes for s in self.stiffness), shared]
            self.layout = layout = Layout(space.dofmap, tiles, gathered, np.flatnonzero(fixed))
            self._place_cells(
                cells,
                lumped[tiled],
                lumped[~tiled & ~damped],
                lumped[~tiled & damped],
                d.with_memory(dense),
            )

        if self.relaxations:
            self.relaxations.place()
        damping = [layout.restrict(matrix) for matrix in d.damping()]
        self._on_rate, self._on_z = map(Rows.of, (-matrix for matrix in damping))
        self.mass: MassInverse = (
            ScaledMass(d, scaling, self.stiffness, layout, layout.num_nodes)
            if scaling
            else BandMass(d, layout)
        )
        damped_slots = [
            self._on_rate.rows,
            self.mass.slots_of_rate,
            *(part.flux_slots().ravel() for part in self._layers),
            *([self.corners.slots] if self.corners else []),
        ]
        self._damped = np.unique(np.concatenate(damped_slots)).astype(np.uint32)
        self.force, self._rate = aligned_zeros(2, self._band)

    def derive(self, state: np.ndarray, out: np.ndarray, force: Force = NO_FORCE) -> None:
        """Write z'' to `out`. Collective."""
        self._apply(state[0], state[1], state[1], out, Update(1.0, rate_other=1.0), force)

    def leap(self, z: np.ndarray, previous: np.ndarray, step: float, force: Force) -> None:
        """Overwrite the previous z with the next, by central differences. Collective.

        The damping is centred too, and so implicit. That only changes the mass, and leaves the
        stable step as it is without damping.
        """
        if len(self._damped):
            _difference(z, previous, 1 / step, self._damped, self._rate)
        lag = step / 2 if self.discretisation.terms else 0.0
        update = Update(step**2, 2.0, -1.0, 1 / step, -1 / step, lag)
        self._apply(z, self._rate, previous, previous, update, force)

    def multiply(self, x: np.ndarray, out: np.ndarray, a: float = 1.0, c: float = 0.0) -> None:
        """Set out = a M^-1 K x + c out. The slots of phi are set to zero. Collective."""
        self._apply(x, None, x, out, Update(-float(a), of_out=float(c)), NO_FORCE)
        out[self._first_memory : self.layout.first_tile] = 0

    def solve_mass(self, force: Force, out: np.ndarray) -> None:
        """Add M^-1 F to `out`. Collective."""
        self.mass.set_lag(0.0)
        self.force[:] = 0
        _add_to_band(*force, self.force)
        self.mass.begin(self.force, None)
        self.mass.end(self.force, None)
        self._finish(out, out, 1.0, 0.0, 1.0)
        self.tiles.add_force(*force, self.layout.first_tile, 1.0, out)

    def _apply(
        self,
        z: np.ndarray,
        rate: np.ndarray | None,
        other: np.ndarray,
        out: np.ndarray,
        update: Update,
        load: Force,
    ) -> None:
        """Carry out an update, given its z' in the band. Without that there is no damping."""
        layout, tiles, force, first = self.layout, self.tiles, self.force, self.layout.first_tile
        self.mass.set_lag(update.lag)
        if relaxations := None if rate is None else self.relaxations:
            relaxations.save(out, update)
        z_tiles, out_tiles, weights = z[first:], out[first:], update[:3]
        layout.hanging.pull(z)

        # The band waits only for the tiles on its halo. The others overlap with the messages.
        transfer(z, layout.halo_sources, z_tiles, layout.halo)
        if self._layer_tiles:
            self._layer_tiles.apply(first, z, other, out, update, damps=rate is not None)
            load = self._layer_tiles.implicit(first, load, update.lag)
        if len(layout.early_tiles):
            tiles.apply(layout.early_tiles, z_tiles, out_tiles, *weights)
        _collect(
            out_tiles,
            layout.halo,
            tiles.halo_mass,
            update.of_acceleration,
            force,
            layout.halo_sources,
        )
        for blocks in self._blocks:
            blocks.apply(z, force)
        for quadrilaterals in self._quadrilaterals:
            quadrilaterals.apply(z, other, out, force, update)
        if len(self._damped) and rate is not None:
            for layer in self._layers:
                layer.apply(z, rate, force, update.lag)
            if self.corners:
                self.corners.apply(z, rate, force, update.lag)
            add_product(*self._on_rate, rate, force, 1.0)
            add_product(*self._on_z, z, force, 1.0)
        if relaxations:
            relaxations.load_band(z, other, out, force, update)
        layout.hanging.push(force)
        if len(load.slots):
            _add_to_band(*load, force)

        self.mass.begin(force, rate)
        if len(layout.late_tiles):
            tiles.apply(layout.late_tiles, z_tiles, out_tiles, *weights)
        tiles.add_force(*load, first, update.of_acceleration, out)
        self.mass.end(force, rate)
        if relaxations:
            relaxations.finish(z, other, out, force, self.mass.scale, update)
        self._finish(z, out, *weights)

    def _finish(self, z: np.ndarray, out: np.ndarray, a: float, b: float, c: float) -> None:
        """Set out = a z'' + b z + c out in the band."""
        _update(self.force, self.mass.scale, self.layout.num_nodes, z, out, a, b, c)

    def _place_cells(
        self,
        cells: np.ndarray,
        tiled: Cells,
        plain: Cells,
        damped: Cells,
        dense_damped: list[Cells],
    ) -> None:
        """Set up the cells outside the tiles, and give those in a PML their slots for phi."""
        d, e, layout = self.discretisation, self.discretisation.equations, self.layout
        slots, end = layout.band_slots(), layout.num_nodes
        self._first_memory = end = end + (int(self.scaling.stiff.sum()) if self.scaling else 0)
        self._blocks: list[DenseBlocks | GatheredCells] = [
            DenseBlocks(s, slots) for s in self.stiffness
        ]
        varies = e.medium.varies[plain.regions] | bool(e.symmetry.side)
        if not varies.all():
            self._blocks.append(GatheredCells(e, plain[~varies], slots))
        self._layers: list[DenseLayer] = []
        rates = list(map(prepared, d.flux_rates)) if any(map(len, dense_damped)) else []
        for blocks in d.flux.blocks(dense_damped):
            self._layers.append(DenseLayer(rates, blocks, slots, end))
            end += self._layers[-1].size
        self.corners = Corners(d.corners, cells, slots, end) if d.corners else None
        end += len(self.corners.slots) if self.corners else 0
        self._band = end = end + -end % LANES
        in_layer = [Quadrilaterals(e, d.layer, damped, slots, end)] if len(damped) else []
        graded = [Quadrilaterals(e, d.layer, plain[varies], slots)] if varies.any() else []
        self._quadrilaterals = in_layer + graded
        end += sum(part.size for part in in_layer)
        parts: list[DenseLayer | Quadrilaterals | LayerTiles] = [*self._layers, *in_layer]
        self._layer_tiles = None
        if len(self.tiles.damped):
            self._layer_tiles = LayerTiles(e, d.layer, self.tiles, tiled, end)
            parts.append(self._layer_tiles)
            end += self._layer_tiles.size
        fluxes = [(e.flux.nodes(part.cells), part.flux_slots(), part.flux_scale) for part in parts]
        self.relaxations = Relaxations(d, self.tiles, layout, end) if d.attenuation else None
        layout.finish(end + (self.relaxations.size if self.relaxations else 0), fluxes)
        self.size = layout.size


@kernel
def _difference(
    z: np.ndarray, previous: np.ndarray, scale: float, slots: np.ndarray, out: np.ndarray
) -> None:
    for i in slots:
        out[i] = scale * (z[i] - previous[i])


@kernel
def _collect(
    result: np.ndarray,
    halo: np.ndarray,
    mass: np.ndarray,
    a: float,
    force: np.ndarray,
    to: np.ndarray,
) -> None:
    """Start the band's force from the tiles' share of it."""
    force[:] = 0
    undo = 1 / a
    for i in range(len(halo)):
        coming = min(i + INDICES_AHEAD, len(halo) - 1)
        prefetch(result, halo[coming])
        prefetch(force, to[coming])
        force[to[i]] += undo * mass[i] * result[halo[i]]


@kernel
def _add_to_band(slots: np.ndarray, values: np.ndarray, force: np.ndarray) -> None:
    for i in range(len(slots)):
        if slots[i] < len(force):
            force[slots[i]] += values[i]


@kernel
def _update(
    force: np.ndarray,
    scale: np.ndarray,
    first_memory: int,
    z: np.ndarray,
    out: np.ndarray,
    a: float,
    b: float,
    c: float,
) -> None:
    for i in range(len(scale)):
        out[i] = a * scale[i] * force[i] + b * z[i] + c * out[i]
    for i in range(len(scale), len(force)):
        out[i] = (a * force[i] if i >= first_memory else 0.0) + b * z[i] + c * out[i]
