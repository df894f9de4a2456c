"""The inverse of the mass on the band. The tiles have theirs built in."""

from collections.abc import Sequence
from typing import Protocol

from mpi4py import MPI

import numpy as np
from scipy import sparse

from dolfinx_unfitted._garbage import return_memory
from dolfinx_unfitted.linalg.rows import Symmetric
from dolfinx_unfitted.matrixfree.layout import Layout

__all__ = ["BandMass", "MassInverse"]


class MassInverse(Protocol):
    """Turns the force on the band into an acceleration. All methods are collective.

    Attributes:
        scale: After `end`, the acceleration of each free slot is this times its force.
        slots_of_rate: Where it reads the rate z', if it has a damping of its own and is given one.
    """

    scale: np.ndarray
    slots_of_rate: np.ndarray

    def set_lag(self, lag: float) -> None:
        """From now on invert M + lag C + lag^2 E, as damping that is implicit needs."""

    def begin(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Start a solve in place, and do what needs no other rank."""

    def end(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Finish it."""


class BandMass:
    """The paper's mass, lumped or consistent, as a `MassInverse`. Collective.

    Args:
        comm: The communicator.
        mass: This rank's share of M, at its local unknowns.
        damping: That of C and E, at the slots.
        layout: Where each unknown is.
    """

    scale: np.ndarray

    def __init__(
        self, comm: MPI.Comm, mass: Symmetric, damping: Sequence[sparse.csr_array], layout: Layout
    ) -> None:
        self._mass, self._damping, self._free = mass, damping, layout.band[: layout.num_free]
        self._solver, self._lag = (
            layout.solver(comm, np.arange(layout.num_free, dtype=np.int32)),
            -1.0,
        )
        self.slots_of_rate = np.zeros(0, dtype=int)

    def set_lag(self, lag: float) -> None:
        """From now on invert M + lag C + lag^2 E."""
        if lag != self._lag:
            (first, second), n = self._damping, len(self._free)
            mass = self._mass.among(self._free).plus((lag * first + lag**2 * second)[:n, :n])
            self._solver.factor(mass, changed=np.flatnonzero(np.diff(first.indptr)))
            self.scale, self._lag = self._solver.scale, lag
            return_memory()

    def begin(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Start a solve in place, and do what needs no other rank."""
        self._solver.begin(force)

    def end(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Finish it."""
        self._solver.end(force)
