"""One run, a step at a time."""

from collections.abc import Callable, Sequence

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import Sealed
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.model.sources import AnySource
from dolfinx_unfitted.solver.advice import Overtime
from dolfinx_unfitted.solver.run import Run
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.system import SAME_TIME, Load

__all__ = ["Simulation", "run_of"]


class Simulation(Sealed):
    """A run in progress, made by `AcousticProblem.start`.

    Attributes:
        t_end: When it ends, in s.
        scheme: "taylor" or "chebyshev".
        mass_scaling: Whether the mass is scaled.
        time_step: The step of the coarsest cells, in s.
        expected_steps: About how many steps it takes in all, as a float; infinite without an end.
        substeps: A tuple: for each level of local steps, its steps in one of the level before.
    """

    def __init__(
        self,
        run: Run,
        loads_of: Callable[[Sequence[AnySource]], list[Load]],
        overtime: Overtime,
    ) -> None:
        self._run, self._loads_of, self._overtime, plan = run, loads_of, overtime, run.plan
        self.t_end, self.scheme, self.time_step = run.t_end, plan.scheme, plan.stepper.time_step
        self.expected_steps, self.substeps = plan.num_steps, plan.substeps
        self.mass_scaling = run.options.cutoff is not None

    @property
    def t(self) -> float:
        """The time in s up to which the solution is known."""
        return self.t_end if self.finished else min(self._run.reach, self.t_end)

    @property
    def num_steps(self) -> int:
        """The steps taken."""
        return self._run.stepper.num_steps

    @property
    def finished(self) -> bool:
        """Whether the run has reached its end."""
        return not self._run.pending

    def step(self) -> None:
        """Take one step, and call the callbacks whose times it passes. Collective.

        Raises:
            FloatingPointError: If the field is found not to be finite, or to grow by itself.
        """
        if self.finished:
            raise ValueError(
                f"The run ended at t = {self.t_end:g}: go on with "
                "problem.start(later_end, after=simulation.solution())."
            )
        self._run.step()
        if warning := self._overtime.warning(self.t):
            self._overtime = Overtime()
            with collective(self._run.comm):
                warn(self._run.comm, warning)

    def solution(self, t: float | None = None) -> Solution:
        """The solution at `self.t`, or at any time within the last step. Collective."""
        t = self.t if t is None else float(t)
        if self._run.final is not None and t == self.t_end:
            return self._run.final
        if not self._run.previous / SAME_TIME <= t <= self.t * SAME_TIME:
            raise ValueError(
                f"t = {t:g} is not in the last step, from {self._run.previous:g} to {self.t:g}: "
                "step on until it is, or ask for it by a callback."
            )
        return self._run.solution(t)

    def set_sources(self, sources: Sequence[AnySource]) -> None:
        """Replace the sources from the next step on. Collective."""
        self._run.set_loads(self._loads_of(sources))

    def update_receivers(self) -> None:
        """Give the `Receivers` their traces so far, as the end of the run does. Collective."""
        self._run.deliver()

    def __repr__(self) -> str:
        return (
            f"<Simulation at t = {self.t:g} of {self.t_end:g}, after {self.num_steps} "
            f"{self.scheme} steps of {self.time_step:g}>"
        )


def run_of(simulation: Simulation) -> Run:
    """The inside of a user's simulation, to store and restore. Not public."""
    if not isinstance(simulation, Simulation):
        raise ValueError(f"simulation is {simulation!r:.80}: give what problem.start() returned.")
    return simulation._run
