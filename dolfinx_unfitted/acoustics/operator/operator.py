"""The acoustic equations with the flux eliminated.

The flux mass is block diagonal, so with w' = u the flux is q = q0 + Mq^-1 B w + phi, where phi is
what a PML adds. What is left is

    M w'' = -K w - C w' - E w - B^T phi - B^T q0 + F,        K = B^T Mq^-1 B,

with the damping C and E of absorbing walls and layers. Taking phi as the derivative of a further
unknown makes this one system of second order in z = (w, that unknown).

The slots of a vector are, in order: the free unknowns of the band (all that are not regular in a
tile), its fixed ones, its hanging nodes, phi, and the tiles. Hanging nodes and the tiles' rims are
scratch space: every application overwrites them, in its input too.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted._simd import LANES, Rows, add_product, aligned_zeros, kernel
from dolfinx_unfitted.acoustics.discretisation import Discretisation, Symmetric
from dolfinx_unfitted.acoustics.operator.blocks import DenseBlocks, Stiffness, stiffness_blocks
from dolfinx_unfitted.acoustics.operator.layer import DenseLayer
from dolfinx_unfitted.acoustics.operator.layout import Layout
from dolfinx_unfitted.acoustics.operator.mass import MassSolver
from dolfinx_unfitted.acoustics.operator.quadrilaterals import Quadrilaterals
from dolfinx_unfitted.acoustics.operator.tiles import Tiles
from dolfinx_unfitted.timestepping.system import NO_FORCE, Force

__all__ = ["Operator"]


class _Part(Protocol):
    def apply(self, z: np.ndarray, rate: np.ndarray, force: np.ndarray, lag: float) -> None: ...


class Operator:
    """The system on all cells, or on some. Collective.

    Args:
        discretisation: The problem.
        cells: A mask over the cells of the mesh; all by default.
        held: Local unknowns to fix besides those on soft walls. They get no acceleration.
        stiffness: The dense matrices of at least these cells, if they are at hand.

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
    ) -> None:
        self.discretisation = d = discretisation
        space, in_layer = d.pressure, d.walls.layer.cells
        self.cells = cells = np.ones(len(in_layer), dtype=bool) if cells is None else cells
        quadrilaterals, triangles = (group[cells[group.indices]] for group in space.cells)
        lumped = quadrilaterals if d.lumped else quadrilaterals[:0]
        dense = [triangles] if d.lumped else [quadrilaterals, triangles]
        damped = in_layer[lumped.indices]
        tiled = ~damped & ~d.medium.varies[lumped.regions]
        self.tiles = tiles = Tiles(space, lumped[tiled], d.medium)
        tiled[tiled] = tiles.taken

        with collective(d.comm):
            if stiffness is None:
                stiffness = stiffness_blocks(d.flux_blocks(dense))
            self.stiffness = [s.select(cells) for s in stiffness if cells[s.cells].any()]
            fixed = d.fixed if held is None else np.union1d(d.fixed, held)
            # A rank takes part in solving for all that it shares, even if its cells add nothing.
            shared = np.setdiff1d(space.dofmap.shared, () if held is None else held)
            gathered = [space.nodes(lumped[~tiled]), *(s.nodes for s in self.stiffness), shared]
            self.layout = layout = Layout(space.dofmap, tiles, gathered, fixed)
            slots, end = layout.band_slots(), layout.num_nodes + -layout.num_nodes % LANES

            self._parts: list[_Part] = [DenseBlocks(s, slots) for s in self.stiffness]
            if len(loose := lumped[~tiled & ~damped]):
                self._parts.append(Quadrilaterals(d, loose, slots))
            layers: list[Quadrilaterals | DenseLayer] = []
            if damped.any():
                layers.append(Quadrilaterals(d, lumped[damped], slots, end))
            for blocks in d.flux_blocks(d.in_layer(dense)):
                layers.append(DenseLayer(d, blocks, slots, end + sum(k.size for k in layers)))
            self._parts += layers
        end += sum(layer.size for layer in layers)
        layout.finish(
            end + -end % LANES,
            [(d.flux.nodes(k.cells), k.flux_slots(), k.flux_scale) for k in layers],
        )
        self.size, self._band = layout.size, layout.first_tile

        self.damping = [layout.restrict(matrix) for matrix in d.damping]
        self._on_rate, self._on_z = (Rows.of(-matrix) for matrix in self.damping)
        self._is_damped = bool(layers or self.damping[0].nnz)
        self.force, self._rate = aligned_zeros(2, self._band)
        self._solvers: dict[float, tuple[MassSolver, np.ndarray]] = {}
        self._solver(0.0)

    def derive(self, state: np.ndarray, out: np.ndarray, force: Force = NO_FORCE) -> None:
        """Write z'' to `out`. Collective."""
        self._apply(state[0], state[1], out, (1.0, 0.0, 0.0), force, 0.0)

    def leap(self, z: np.ndarray, previous: np.ndarray, step: float, force: Force) -> None:
        """Overwrite the previous z with the next, by central differences. Collective.

        The damping is centred too, and so implicit. That only changes the mass, and leaves the
        stable step as it is without damping.
        """
        if self._is_damped:
            np.subtract(z[: self._band], previous[: self._band], out=self._rate)
            self._rate *= 1 / step
        damped = self.discretisation.has_layer or self.discretisation.walls.absorbs
        self._apply(z, self._rate, previous, (step**2, 2.0, -1.0), force, damped * step / 2)

    def multiply(self, x: np.ndarray, out: np.ndarray, a: float = 1.0, c: float = 0.0) -> None:
        """Set out = a M^-1 K x + c out. The slots of phi are set to zero. Collective."""
        self._rate[:] = 0
        self._apply(x, self._rate, out, (-a, 0.0, c), NO_FORCE, 0.0, stiffness_only=True)
        out[self.layout.num_nodes : self._band] = 0

    def solve_mass(self, force: Force, out: np.ndarray) -> None:
        """Add M^-1 F to `out`. Collective."""
        (solver, scale), first = self._solver(0.0), self._band
        self.force[:] = 0
        _add_to_band(*force, self.force)
        solver.begin(self.force)
        solver.end(self.force)
        _update(self.force, scale, out, out, 1.0, 0.0, 1.0)
        _add_to_tiles(*force, first, scale, 1.0, out)

    def _apply(
        self,
        z: np.ndarray,
        rate: np.ndarray,
        out: np.ndarray,
        weights: tuple[float, float, float],
        load: Force,
        lag: float,
        stiffness_only: bool = False,
    ) -> None:
        """Set out = a z'' + b z + c out for weights (a, b, c)."""
        layout, tiles, force, first = self.layout, self.tiles, self.force, self._band
        solver, scale = self._solver(lag)
        z_tiles, out_tiles = z[first:], out[first:]
        add_product(*layout.hanging, z, z, 0.0)
        _copy(z, layout.rim_sources, z_tiles, layout.rim)

        # The band waits only for the tiles on its rim. The others overlap with the messages.
        tiles.apply(layout.early_tiles, z_tiles, out_tiles, *weights)
        _collect(out_tiles, layout.rim, tiles.rim_mass, weights[0], force, layout.rim_sources)
        for part in self._parts:
            part.apply(z, rate, force, lag)
        if self._is_damped and not stiffness_only:
            add_product(*self._on_rate, rate, force)
            add_product(*self._on_z, z, force)
        add_product(*layout.masters, force, force)
        _add_to_band(*load, force)

        solver.begin(force)
        tiles.apply(layout.late_tiles, z_tiles, out_tiles, *weights)
        _add_to_tiles(*load, first, scale, weights[0], out)
        solver.end(force)
        _update(force, scale, z, out, *weights)

    def _solver(self, lag: float) -> tuple[MassSolver, np.ndarray]:
        """The solver for M + lag C + lag^2 E, and the scale of the force in every slot."""
        if lag not in self._solvers:
            d, layout, n = self.discretisation, self.layout, self.layout.num_free
            self._solvers.clear()
            mass = d.mass.among(layout.band[:n])
            if lag:
                extra = (lag * self.damping[0] + lag**2 * self.damping[1])[:n, :n]
                upper = mass.upper + sparse.triu(extra, 1, format="csr")
                mass = Symmetric(mass.diagonal + extra.diagonal(), upper)
            solver = MassSolver(d.comm, mass, *layout.shared())
            scale = np.zeros(self.size)
            scale[layout.pressure_slots] = 1 / d.mass_diagonal[layout.unknowns]
            scale[:n], scale[n : self._band], scale[layout.flux_slots] = solver.scale, 0, 1
            self._solvers[lag] = solver, scale
        return self._solvers[lag]


@kernel
def _copy(source: np.ndarray, at: np.ndarray, target: np.ndarray, to: np.ndarray) -> None:
    for i in range(len(at)):
        target[to[i]] = source[at[i]]


@kernel
def _collect(
    result: np.ndarray,
    rim: np.ndarray,
    mass: np.ndarray,
    a: float,
    force: np.ndarray,
    to: np.ndarray,
) -> None:
    """Start the band's force from the tiles' share of it."""
    force[:] = 0
    undo = 1 / a
    for i in range(len(rim)):
        force[to[i]] += undo * mass[i] * result[rim[i]]


@kernel
def _add_to_band(slots: np.ndarray, values: np.ndarray, force: np.ndarray) -> None:
    for i in range(len(slots)):
        if slots[i] < len(force):
            force[slots[i]] += values[i]


@kernel
def _add_to_tiles(
    slots: np.ndarray, values: np.ndarray, first: int, scale: np.ndarray, a: float, out: np.ndarray
) -> None:
    for i in range(len(slots)):
        if slots[i] >= first:
            out[slots[i]] += a * scale[slots[i]] * values[i]


@kernel
def _update(
    force: np.ndarray,
    scale: np.ndarray,
    z: np.ndarray,
    out: np.ndarray,
    a: float,
    b: float,
    c: float,
) -> None:
    for i in range(len(force)):
        out[i] = a * scale[i] * force[i] + b * z[i] + c * out[i]
