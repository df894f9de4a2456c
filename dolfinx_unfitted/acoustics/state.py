"""How the pressure and the flux of a run sit in the state of the assembled operator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.assembled import AssembledSystem
from dolfinx_unfitted.acoustics.equations import field_labels
from dolfinx_unfitted.acoustics.representation import flux_labels, select_columns
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.timestepping.system import Force, Functional, Load

__all__ = ["PressureAndFlux"]


class PressureAndFlux:
    """The state of an `AssembledSystem`."""

    def __init__(self, system: AssembledSystem, flux: np.ndarray | None) -> None:
        self.system, self.discretisation, self._flux = system, system.discretisation, flux
        self._equations = system.discretisation.equations
        self._u, self._q = slice(*system.starts[:2]), slice(*system.starts[1:3])
        self.pressure_slots = np.arange(system.starts[1])

    def initial_state(self, load: np.ndarray | None) -> np.ndarray:
        """The state with the run's initial flux, and the pressure whose M u is a load."""
        state = np.zeros((1, self.system.size))
        if load is not None:
            self.system.derive(state.copy(), state[0], Force(np.arange(len(load)), load))
        state[0, self._q] = 0 if self._flux is None else self._flux
        return state

    def relaxations(self, state: np.ndarray) -> list[np.ndarray]:
        """The xi of each lossy region, shape (l, its unknowns)."""
        term = self.discretisation.attenuation
        starts = self.system.starts[self.system.first_relaxation :]
        return [
            state[0, starts[: len(r.relaxation.times), None] + r.unknowns]
            for r in (term.regions if term else ())
        ]

    def added_energy(self, state: np.ndarray) -> float:
        """This rank's share of u^T (M~ - M) u, for a scaled mass."""
        y = state[0, self.system.starts[-2] :]
        return y @ (self.system.weight @ y) if self.system.scaling else 0.0

    def place(self, loads: Sequence[Load]) -> list[Load]:
        """All that the system is driven by, given the sources' loads at the pressure unknowns."""
        placed, system = list(loads), self.system
        if system.scaling:
            # To the added mass, an initial flux is a force that is switched on.
            flux = self.discretisation.flux
            initial = [] if self._flux is None else [Load.constant(flux.force(self._flux))]
            corrections = system.scaling.corrections(self._equations.comm, [*loads, *initial])
            placed += [replace(f, slots=f.slots + system.starts[-2]) for f in corrections]
        return [replace(load, slots=load.slots.astype(np.uint32)) for load in placed]

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The slots that hold unknowns, and a name for each that is the same in any partition."""
        e = self._equations
        pressure = 2 * e.pressure.dofmap.labels()
        flux, *psi = (flux_labels(e.flux, np.arange(e.flux.dofmap.num_local), k) for k in range(3))
        labels = [pressure, flux, pressure + 1, *psi]
        labels, unknowns = labels[: self.system.first_relaxation], np.arange(len(pressure))
        labels += [
            field_labels(e.pressure, unknowns, k)
            for k in range(len(self.system.starts) - 1 - len(labels))
        ]
        return np.arange(self.system.size), np.concatenate(labels)

    def pressure(self, state: np.ndarray) -> np.ndarray:
        """The pressure unknowns."""
        return state[0, self._u].copy()

    def flux(self, state: np.ndarray) -> np.ndarray:
        """The flux unknowns."""
        return state[0, self._q].copy()

    def pressure_at(self, probe: Probe) -> Functional:
        """The pressure at the points that this rank serves."""
        return self._functional(probe.matrix(self._equations.pressure), self._u)

    def flux_at(self, probe: Probe) -> Functional:
        """The flux at the points that this rank serves: x and y of each in turn."""
        return self._functional(probe.matrix(self._equations.flux), self._q)

    def _functional(self, matrix: sparse.csr_array, field: slice) -> Functional:
        moved = select_columns(matrix, np.arange(field.start, field.stop), self.system.size)
        return Functional([moved], np.zeros(matrix.shape[0]))
