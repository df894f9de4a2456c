"""The fields at one time."""

import dolfinx
import numpy as np
import numpy.typing as npt

from dolfinx_unfitted._arguments import Sealed
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.acoustics.representation import energy
from dolfinx_unfitted.fem import Function
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.solver.past import Past

__all__ = ["Solution", "discretisation_of", "past_of"]


class Solution(Sealed):
    """The pressure and the particle velocity at one time. Later steps do not change it.

    It is made by `AcousticProblem.solve` and `Simulation.solution`, and passed to callbacks.

    Attributes:
        t: The time in s.
        time_step: The step of the coarsest cells, in s.
        num_steps: The steps that its run had taken.
        scheme: "taylor" or "chebyshev".
        mass_scaling: Whether the mass is scaled.
        mesh: The mesh.
    """

    def __init__(self, past: Past, num_steps: int) -> None:
        self._past, self._representation, self._state = past, past.representation, past.state
        self._equations = past.representation.discretisation.equations
        self.mesh, self.t, self.num_steps = self._equations.mesh, past.t, num_steps
        self.time_step, self.scheme = past.options.time_step or 0.0, past.options.scheme
        self.mass_scaling = past.options.cutoff is not None

    def pressure(self, points: npt.ArrayLike, *, region: str | None = None) -> np.ndarray:
        """The pressure in Pa, shape (n,), at the points that this rank passes. Collective.

        Args:
            points: Shape (n, 2) or (n, 3), in m. A rank may pass none.
            region: The side to take on an interface. All points must then lie in this region.
        """
        probe = Probe(self._equations.pressure, points, region)
        return probe.route.reply(self._representation.pressure_at(probe)(self._state))

    def velocity(self, points: npt.ArrayLike, *, region: str | None = None) -> np.ndarray:
        """The particle velocity in m/s, shape (n, 2), at points as for `pressure`. Collective."""
        probe = Probe(self._equations.pressure, points, region)
        return probe.route.reply(-self._representation.flux_at(probe)(self._state).reshape(-1, 2))

    def pressure_function(self) -> Function:
        """The pressure in Pa, to use in forms. Not collective."""
        values = self._representation.pressure(self._state)
        return Function(self._equations.pressure, array=values, name="pressure")

    def velocity_function(self) -> Function:
        """The particle velocity in m/s, to use in forms. Not collective."""
        values = -self._representation.flux(self._state)
        return Function(self._equations.flux, array=values, name="velocity")

    def interpolate_into(
        self, function: dolfinx.fem.Function, *, outside: float | None = None
    ) -> None:
        """Fill a scalar DOLFINx function with the pressure, a vector one with the velocity.

        Collective. The first call for a space locates its nodes. Later calls reuse that, for any
        solution of the same problem.

        Args:
            function: On any mesh of the plane, in any partition. It gets zero inside obstacles.
            outside: The value beyond the domain. Without it, a node there is an error.
        """
        is_vector = bool(getattr(function, "ufl_shape", ()))
        field = self.velocity_function() if is_vector else self.pressure_function()
        field.interpolate_into(function, outside=outside)

    def energy(self) -> float:
        """The integral of (p^2 / (rho c^2) + rho v.v) / 2, in J/m, outside the PMLs. Collective.

        It uses the rule of the mass, in which the method conserves it. It includes what the
        relaxations of attenuation store, and the little that a scaled mass adds.
        """
        return energy(self._representation, self._state)

    def __repr__(self) -> str:
        return (
            f"<Solution at t = {self.t:g}, after {self.num_steps} {self.scheme} steps of "
            f"{self.time_step:g}>"
        )


def past_of(solution: Solution, name: str = "solution") -> Past:
    """What is behind a user's solution, to go on from it. Not public."""
    if not isinstance(solution, Solution):
        raise ValueError(
            f"{name} is {solution!r:.80}: give what problem.solve(t_end) or "
            "simulation.solution() returned."
        )
    return solution._past


def discretisation_of(solution: Solution) -> Discretisation:
    """The spaces and the walls behind a user's solution, for output. Not public."""
    return past_of(solution).representation.discretisation
