"""One run, a step at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._arguments import as_floats
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.model.sources import AnySource, checked_sources
from dolfinx_unfitted.solver.advice import under_resolution
from dolfinx_unfitted.solver.planner import Options, Planner
from dolfinx_unfitted.solver.receivers import Callback, Receivers, Traces
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.sources import load_of
from dolfinx_unfitted.timestepping.system import SAME_TIME, Load, is_due
from dolfinx_unfitted.timestepping.taylor import TaylorStepper

__all__ = ["Simulation"]

# Steps between checks that the field is finite, which need all ranks.
_CHECK_EVERY = 64


class Simulation:
    """A run in progress, made by `AcousticProblem.start`.

    Attributes:
        t_end: When it ends, in s.
        scheme: "taylor" or "chebyshev".
        time_step: The step of the coarsest cells, in s.
        expected_steps: About how many steps it takes in all, as a float; infinite without an end.
        substeps: A tuple: for each level of local steps, its steps in one of the level before.
    """

    def __init__(
        self,
        planner: Planner,
        representation: Representation,
        pressure: np.ndarray | None,
        sources: Sequence[AnySource],
        t_end: float,
        options: Options,
        callbacks: Sequence[Callback],
    ) -> None:
        self._representation, self._comm = representation, representation.discretisation.comm
        with collective(self._comm):
            self.t_end = _end(t_end)
            times = [_times(callback, self.t_end) for callback in callbacks]
        if not all(_same(times, others) for others in self._comm.allgather(times)):
            raise ValueError("The ranks differ in their callbacks' times: pass the same on each.")

        self._traces = [Traces(c, representation) for c in callbacks if type(c) is Receivers]
        self._calls: dict[float, list[Callback]] = {self.t_end: []}
        for callback, its_times in zip(callbacks, times, strict=True):
            for t in its_times if type(callback) is not Receivers else ():
                self._calls.setdefault(min(float(t), self.t_end), []).append(callback)
        self._pending = sorted(self._calls, reverse=True)

        state, loads = representation.initial_state(pressure), self._loads(sources)
        d, wavelets = representation.discretisation, [s.wavelet for s in sources if s.wavelet]
        with collective(self._comm):
            advice = under_resolution(d.mesh.induced, d.medium, d.degree, wavelets, self.t_end)
            warn(self._comm, advice)
        # For `RunState`: how to start this run again, and to tell it from another.
        self._options, self._extremes = options, (state.max(initial=0), -state.min(initial=0))
        self._loads_in_use = loads
        samples = np.concatenate([[], *(traces.recording.times for traces in self._traces)])
        snapshots = np.array(self._pending[::-1])
        plan = planner.plan(options, representation, state, loads, snapshots, samples)
        self._stepper, self.scheme, self.expected_steps = plan.stepper, plan.scheme, plan.num_steps
        self.time_step, self._previous = plan.stepper.time_step, 0.0
        self.substeps = plan.substeps
        self._final: Solution | None = None
        for traces in self._traces:
            self._stepper.watch(traces.recording)

    @property
    def t(self) -> float:
        """The time in s up to which the solution is known."""
        return self.t_end if self.finished else min(self._stepper.reach, self.t_end)

    @property
    def num_steps(self) -> int:
        """The steps taken."""
        return self._stepper.num_steps

    @property
    def finished(self) -> bool:
        """Whether the run has reached its end."""
        return not self._pending

    def step(self) -> None:
        """Take one step, and call the callbacks whose times it passes. Collective.

        Raises:
            FloatingPointError: If the field is found not to be finite.
        """
        if self.finished:
            raise ValueError(f"The run ended at t = {self.t_end:g}: start one with a later t_end.")
        self._previous = self._stepper.reach
        self._stepper.step()
        if self.num_steps % _CHECK_EVERY == 0:
            self._check(self._stepper.is_finite(), self.t)
        while self._pending and self._is_due(self._pending[-1]):
            solution = self._solution(self._pending.pop())
            if self.finished:
                self._final = solution
                self.update_receivers()
            for callback in self._calls[solution.t]:
                callback(solution)

    def solution(self, t: float | None = None) -> Solution:
        """The solution at `self.t`, or at any time within the last step. Collective."""
        t = self.t if t is None else float(t)
        if self._final is not None and t == self.t_end:
            return self._final
        if not self._previous / SAME_TIME <= t <= self.t * SAME_TIME:
            raise ValueError(
                f"t = {t:g} is not in the last step, from {self._previous:g} to {self.t:g}: "
                "step on until it is, or ask for it by a callback."
            )
        return self._solution(t)

    def set_sources(self, sources: Sequence[AnySource]) -> None:
        """Replace the sources from the next step on. Collective."""
        if not isinstance(self._stepper, TaylorStepper):
            raise ValueError("The Chebyshev scheme fixes its sources at the start: use 'taylor'.")
        self._stepper.loads = self._loads_in_use = self._loads(sources)

    def update_receivers(self) -> None:
        """Give the `Receivers` their traces so far, as the end of the run does. Collective."""
        self._stepper.flush()
        for traces in self._traces:
            traces.deliver(self._stepper.reach)

    def __repr__(self) -> str:
        return (
            f"<Simulation at t = {self.t:g} of {self.t_end:g}, after {self.num_steps} "
            f"{self.scheme} steps of {self.time_step:g}>"
        )

    def _is_due(self, t: float) -> bool:
        return is_due(t, self._stepper.reach)

    def _loads(self, sources: Sequence[AnySource]) -> list[Load]:
        representation = self._representation
        loads = (
            load_of(source, representation.discretisation) for source in checked_sources(sources)
        )
        placed = [replace(load, slots=representation.slots(load.slots)) for load in loads]
        return placed + representation.loads

    def _solution(self, t: float) -> Solution:
        state = self._stepper.state_at(t)
        self._check(bool(np.isfinite(state.sum())), t)
        about = {"time_step": self.time_step, "num_steps": self.num_steps, "scheme": self.scheme}
        return Solution(self._representation, state, t=t, **about)  # type: ignore[arg-type]

    def _check(self, finite: bool, t: float) -> None:
        if not self._comm.allreduce(finite, MPI.LAND):
            raise FloatingPointError(
                f"The field is no longer finite at t = {t:g} s, step {self.num_steps}: check the "
                "size of the sources, or use a smaller time_step."
            )


def _end(t_end: object) -> float:
    if isinstance(t_end, bool) or not (isinstance(t_end, Real) and float(t_end) >= 0):
        raise ValueError(f"t_end is {t_end!r}: give a time that is not negative.")
    return float(t_end)


def _times(callback: Callback, t_end: float) -> np.ndarray:
    if not (callable(callback) and hasattr(callback, "times")):
        raise ValueError(f"The callback {callback!r} must be callable and have a list of `times`.")
    times = np.ravel(as_floats(callback.times, "A callback's times"))
    for t in times[~((times >= 0) & (times <= t_end * SAME_TIME) & (times < math.inf))][:1]:
        raise ValueError(f"A callback wants t = {t:.15g}: keep its times within [0, {t_end:.15g}].")
    return times


def _same(a: list[np.ndarray], b: list[np.ndarray]) -> bool:
    return len(a) == len(b) and all(map(np.array_equal, a, b))
