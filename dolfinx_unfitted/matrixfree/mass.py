"""The inverse of the mass on the band. The tiles have theirs built in."""

from typing import Protocol

import numpy as np

from dolfinx_unfitted._garbage import return_memory
from dolfinx_unfitted.acoustics.discretisation import Discretisation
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
        discretisation: The problem.
        layout: Where each unknown is.
    """

    scale: np.ndarray

    def __init__(self, discretisation: Discretisation, layout: Layout) -> None:
        self._d, self._free, self._lag = discretisation, layout.band[: layout.num_free], -1.0
        self._solver = layout.solver(
            discretisation.equations.comm, np.arange(layout.num_free, dtype=np.int32)
        )
        self.slots_of_rate = np.zeros(0, dtype=int)

    def set_lag(self, lag: float) -> None:
        """From now on invert M + lag C + lag^2 E."""
        if lag != self._lag:
            d, free = self._d, self._free
            mass, changed = d.lagged_mass(lag, free)
            on_walls = d.damping(d.boundary.terms)[0].tocsr()[free][:, free].nonzero()[0]
            mass = mass.plus(d.lagged(d.boundary.terms, lag)[free][:, free])
            self._solver.factor(mass, np.append(changed, on_walls))
            self.scale, self._lag = self._solver.scale, lag
            return_memory()

    def begin(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Start a solve in place, and do what needs no other rank."""
        self._solver.begin(force)

    def end(self, force: np.ndarray, rate: np.ndarray | None) -> None:
        """Finish it."""
        self._solver.end(force)
