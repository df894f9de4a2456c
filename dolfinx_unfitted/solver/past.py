"""What a solution remembers of its run, so that another run can go on from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.solver.options import Options
from dolfinx_unfitted.timestepping.system import NO_FORCE, Force, Load, stack_forces
from dolfinx_unfitted.timestepping.taylor import switched_off

if TYPE_CHECKING:
    from dolfinx_unfitted.solver.observers import Observer
    from dolfinx_unfitted.solver.planning.planner import Planner

__all__ = ["Past", "extremes"]


@dataclass(frozen=True)
class Past:
    """A run up to some time.

    Attributes:
        planner: That of its operator, which a later run must keep.
        representation: What it stepped.
        options: Those that it ran with.
        extremes: How far this rank's state at t = 0 reached above and below zero.
        t: The time.
        state: The state then.
        wavelets: Those that its sources had throughout, as `Run` keeps them.
        loads: Those of its sources then, at the local pressure unknowns.
        observers: Its observers, if it ended there.
    """

    planner: "Planner"
    representation: Representation
    options: Options
    extremes: tuple[float, float]
    t: float
    state: np.ndarray
    wavelets: Sequence[Wavelet | None]
    loads: Sequence[Load] = ()
    observers: Sequence["Observer"] = ()

    def admit(self, discretisation: Discretisation, t_end: float, options: Options) -> Options:
        """The options of a run that goes on from here, or an error if it cannot."""
        scaled = self.options.cutoff is not None
        if discretisation is not self.representation.discretisation:
            raise ValueError("after is a solution of another problem: give one of this problem.")
        if t_end < self.t:
            raise ValueError(f"t_end is {t_end:g}, before after.t = {self.t:g}: give a later time.")
        if options.mass_scaling not in (None, scaled):
            raise ValueError(f"A run that goes on keeps mass_scaling={scaled}: leave it out.")
        return replace(options, mass_scaling=scaled, cutoff=self.options.cutoff)

    def origins(self) -> tuple[np.ndarray, np.ndarray]:
        """The states from which the Taylor and the Chebyshev scheme go on. Collective.

        Both switch on their own loads then. The two differ only where there is damping, which
        leapfrog sees as C (z' + dt^2 z''' / 8). So that sum is the true flux in a PML, which
        the Taylor scheme must be given. And for leapfrog, the cut in time leaves of that term the
        impulses C (z'' delta + z' delta') dt^2 / 8.
        """
        system, loads = self.representation.system, self.representation.place(self.loads)
        step = self.options.time_step or self.t
        state = switched_off(system, self.state, loads, self.t, step)
        if self.options.scheme != "chebyshev" or not self.representation.discretisation.terms:
            return state, state

        def derive(z: np.ndarray, rate: np.ndarray, force: Force = NO_FORCE) -> np.ndarray:
            system.derive(np.stack([z, rate]), out := aligned_zeros(system.size), force)
            return out

        now, zero, rate = np.array([self.t]), np.zeros(system.size), self.state[1]
        forces = [f.force(f.amplitudes(now)) for f in loads if f.differentiated is None]
        second = derive(self.state[0], rate, stack_forces(forces, 1).derivative(0))
        damped = -derive(zero, rate)
        origin = state + step**2 / 8 * np.stack([damped, -derive(zero, second - damped)])
        flux = self.planner.operator.layout.flux_slots
        state[1, flux] += step**2 / 8 * derive(rate, second)[flux]
        return state, origin


def extremes(state: np.ndarray) -> tuple[float, float]:
    """How far a state reaches above and below zero, which tells initial data apart."""
    return state.max(initial=0), -state.min(initial=0)
