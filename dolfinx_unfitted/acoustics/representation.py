"""How the pressure and the flux of one run sit in the state that is stepped."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.timestepping.system import Functional, Load, System

__all__ = ["Representation", "energy", "flux_labels", "select_columns"]


class Representation(Protocol):
    """A system, and the translation between its slots and this rank's unknowns."""

    discretisation: Discretisation
    pressure_slots: np.ndarray
    """Where each local pressure unknown is in the last row of the state."""

    @property
    def system(self) -> System:
        """What is stepped."""

    def initial_state(self, load: np.ndarray | None) -> np.ndarray:
        """The state with the run's initial flux, and the pressure whose M u is a load."""

    def relaxations(self, state: np.ndarray) -> list[np.ndarray]:
        """The xi of each lossy region, shape (l, its unknowns)."""

    def added_energy(self, state: np.ndarray) -> float:
        """This rank's share of u^T (M~ - M) u, for a scaled mass. Collective."""

    def place(self, loads: Sequence[Load]) -> list[Load]:
        """All that the system is driven by, given the sources' loads at the pressure unknowns."""

    def labels(self) -> tuple[np.ndarray, np.ndarray]:
        """The slots that hold unknowns, and a name for each that is the same in any partition."""

    def pressure(self, state: np.ndarray) -> np.ndarray:
        """The pressure unknowns."""

    def flux(self, state: np.ndarray) -> np.ndarray:
        """The flux unknowns."""

    def pressure_at(self, probe: Probe) -> Functional:
        """The pressure at the points that this rank serves."""

    def flux_at(self, probe: Probe) -> Functional:
        """The flux at the points that this rank serves: x and y of each in turn."""


def energy(representation: Representation, state: np.ndarray, in_layers: bool = False) -> float:
    """The energy of a state, with or without that in the PMLs. Collective."""
    d = representation.discretisation
    u, q = representation.pressure(state), representation.flux(state)
    memory = representation.relaxations(state)
    fields = [u, *(d.attenuation.fields(memory) if d.attenuation else ())]
    total = sum(x @ (d.mass @ x - (0 if in_layers else d.layer_mass @ x)) for x in fields)
    total += representation.added_energy(state)
    left_out = d.layer.outside() & (not in_layers)
    for blocks in d.flux.all_blocks:
        values = q[d.flux.space.nodes(blocks.cells)]
        values[left_out[blocks.cells.indices]] = 0
        total += np.vdot(values, blocks.multiply(blocks.mass, values))
    return d.equations.comm.allreduce(float(total)) / 2


def select_columns(matrix: sparse.sparray, places: np.ndarray, size: int) -> sparse.csr_array:
    """Move each column of a matrix to its place among `size`."""
    entries = sparse.coo_array(matrix)
    where = entries.row, places[entries.col]
    return sparse.csr_array((entries.data, where), (entries.shape[0], size))


def flux_labels(space: FunctionSpace, unknowns: np.ndarray, field: int = 0) -> np.ndarray:
    """Names for some unknowns of the flux or of a further field like it, unlike the pressure's."""
    return -1 - (field << 48) - space.dofmap.labels(unknowns) if len(unknowns) else unknowns
