"""How the pressure and the flux of a run sit in the state of the matrix-free operator."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.equations import field_labels
from dolfinx_unfitted.acoustics.flux import FluxBlocks, FluxEquation
from dolfinx_unfitted.acoustics.representation import flux_labels, select_columns
from dolfinx_unfitted.fem.assembly import block_matrix
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.matrixfree.operator import Operator
from dolfinx_unfitted.matrixfree.scaled_mass import ScaledMass
from dolfinx_unfitted.timestepping.system import Force, Functional, Load

__all__ = ["EliminatedFlux"]


class EliminatedFlux:
    """The state (z, z') of `Operator`, in which q = q0 + Mq^-1 B w + phi.

    In a PML the initial flux is the start of phi, since it decays. Elsewhere it stays as q0.
    """

    def __init__(self, operator: Operator, flux: np.ndarray | None) -> None:
        self.system, self._layout = operator, operator.layout
        self.discretisation = d = operator.discretisation
        self._equation, self.pressure_slots = d.flux, operator.layout.pressure_slots
        self._loads: list[Load] = []
        self._flux, self._phi = flux, np.zeros(len(self._layout.flux_slots))
        self._whole_flux: list[Load] = []
        if flux is not None:
            if operator.scaling:  # to the added mass, all of it is a force that is switched on
                self._whole_flux.append(Load.constant(d.flux.force(flux)))
            self._phi = flux[self._layout.flux_unknowns] / self._layout.flux_scale
            flux[self._layout.flux_unknowns] = 0
            force = d.flux.force(flux)
            self._loads.append(Load.constant(force))

    def initial_state(self, load: np.ndarray | None) -> np.ndarray:
        """The state with the run's initial flux, and the pressure whose M u is a load."""
        state = np.zeros((2, self.system.size))
        if load is not None:
            self.system.solve_mass(
                Force(self._layout.pressure_slots.view(np.uint32), load), state[1]
            )
        state[1, self._layout.flux_slots] = self._phi
        return state

    def relaxations(self, state: np.ndarray) -> list[np.ndarray]:
        """The xi of each lossy region, shape (l, its unknowns)."""
        return (
            [state[1, slots] for slots in self.system.relaxations.slots]
            if self.system.relaxations
            else []
        )

    def added_energy(self, state: np.ndarray) -> float:
        """This rank's share of u^T (M~ - M) u, for a scaled mass. Collective."""
        mass = self.system.mass
        return mass.added_product(state[1], state[1]) if isinstance(mass, ScaledMass) else 0.0

    def place(self, loads: Sequence[Load]) -> list[Load]:
        """All that the system is driven by, given the sources' loads at the pressure unknowns."""
        mass, scaling = self.system.mass, self.system.scaling
        placed = [
            replace(f, slots=self._layout.find(f.slots).astype(np.uint32))
            for f in (*loads, *self._loads)
        ]
        if scaling and isinstance(mass, ScaledMass):
            corrections = scaling.corrections(
                self.discretisation.equations.comm, [*loads, *self._whole_flux]
            )
            placed += [replace(f, slots=mass.slots(f.slots)) for f in corrections]
        return placed

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The slots that hold unknowns, and a name for each that is the same in any partition."""
        layout, equation, mass = self._layout, self._equation, self.system.mass
        slots = [layout.pressure_slots, layout.flux_slots]
        labels = [
            equation.pressure.dofmap.labels(),
            flux_labels(equation.space, layout.flux_unknowns),
        ]
        if isinstance(mass, ScaledMass):
            slots.append(mass.auxiliary.view(np.int32))
            labels.append(field_labels(equation.pressure, mass.unknowns, 0))
        if corners := self.system.corners:
            slots.append(corners.slots)
            labels.append(flux_labels(equation.space, corners.unknowns, 1))
        if self.system.relaxations and (term := self.discretisation.attenuation):
            slots += self.system.relaxations.slots
            labels += map(term.labels, term.regions)
        return np.concatenate(slots, axis=None), np.concatenate(labels, axis=None)

    def pressure(self, state: np.ndarray) -> np.ndarray:
        """The pressure unknowns."""
        return state[1, self._layout.pressure_slots]

    def flux(self, state: np.ndarray) -> np.ndarray:
        """The flux unknowns."""
        layout, equation = self._layout, self._equation
        flux = (
            np.zeros(equation.space.dofmap.num_local) if self._flux is None else self._flux.copy()
        )
        w = equation.pressure.dofmap.at_nodes(state[0, layout.pressure_slots])
        for blocks in equation.all_blocks:
            flux[equation.space.nodes(blocks.cells)] += blocks.multiply(
                blocks.rate, w[blocks.nodes]
            )
        flux[layout.flux_unknowns] += layout.flux_scale * state[1, layout.flux_slots]
        return flux

    def pressure_at(self, probe: Probe) -> Functional:
        """The pressure at the points that this rank serves."""
        matrix = self._on_slots(probe.matrix(self._equation.pressure))
        return Functional([sparse.csr_array(matrix.shape), matrix], np.zeros(matrix.shape[0]))

    def flux_at(self, probe: Probe) -> Functional:
        """The flux at the points that this rank serves: x and y of each in turn."""
        layout, equation = self._layout, self._equation
        values = probe.matrix(equation.space)
        on_w = _through(values, probe, equation.blocks(probe.groups()), equation)
        on_phi = values[:, layout.flux_unknowns] * layout.flux_scale
        matrices = self._on_slots(on_w), select_columns(on_phi, layout.flux_slots, layout.size)
        offset = np.zeros(values.shape[0]) if self._flux is None else values @ self._flux
        return Functional(matrices, offset)

    def _on_slots(self, matrix: sparse.sparray) -> sparse.csr_array:
        return select_columns(matrix, self._layout.pressure_slots, self._layout.size)


def _through(
    values: sparse.csr_array, probe: Probe, all_blocks: Iterable[FluxBlocks], equation: FluxEquation
) -> sparse.csr_array:
    """The flux at a probe's points, as a matrix of the flux unknowns, times Mq^-1 B."""
    shape = values.shape[0], equation.pressure.dofmap.num_nodes
    parts = [sparse.coo_array(shape)]
    for blocks in all_blocks:
        held = np.flatnonzero(np.isin(probe.cells, blocks.cells.indices))
        # Each point takes a copy of its cell's matrix, so only some go at once.
        for points in np.array_split(held, 1 + len(held) // 2048):
            cells = np.searchsorted(blocks.cells.indices, probe.cells[points])
            rows, nodes = 2 * points[:, None] + (0, 1), equation.space.nodes(blocks.cells)[cells]
            where = np.broadcast_arrays(rows[..., None], nodes[:, None])
            basis = values[where[0].ravel(), where[1].ravel()].reshape(where[0].shape)
            tensors = basis @ blocks.rate[blocks.index[cells]]
            tensors[abs(tensors) < 1e-15 * abs(tensors).max(axis=2, keepdims=True)] = 0
            parts.append(block_matrix(tensors, rows, blocks.nodes[cells], shape).tocoo())
    data, *at = map(np.concatenate, zip(*((p.data, *p.coords) for p in parts), strict=True))
    return equation.pressure.dofmap.constrain(sparse.coo_array((data, at), shape))
