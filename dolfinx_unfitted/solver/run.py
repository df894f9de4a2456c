"""The inside of a run: its stepper and its observers. `Simulation` is the face that users see."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real

from mpi4py import MPI

import numpy as np

from dolfinx_unfitted._arguments import as_floats
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.solver.observers import Callback, Labelled, Observer, observer_for
from dolfinx_unfitted.solver.options import Options
from dolfinx_unfitted.solver.planner import Planner
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.system import SAME_TIME, Load, Span, is_due
from dolfinx_unfitted.timestepping.taylor import TaylorStepper

__all__ = ["Run", "check_outputs"]

# Steps between checks that the field is finite, which need all ranks.
_CHECK_EVERY = 64


class Run:
    """A run at t = 0. Collective, as are its methods.

    Args:
        planner: Plans the steps.
        representation: What is stepped.
        state: Its state at t = 0.
        loads: Those of the sources, at the local pressure unknowns.
        t_end: When to stop.
        options: What the user asked for.
        callbacks: Callbacks that `check_outputs` has passed.
        wavelets: Those of the sources.

    Attributes:
        options: Those that start the same run again, with the scheme and the step that it chose.
        loads: Those of the present sources, at the slots.
        extremes: How far this rank's initial state reaches above and below zero.
        output_times: The times of the snapshots before the end, then those of each recording.
        pending: The times of the snapshots to come, the next one last. The end is among them.
        previous: When the last step began.
        final: The solution at the end, once that is reached.
    """

    def __init__(
        self,
        planner: Planner,
        representation: Representation,
        state: np.ndarray,
        loads: Sequence[Load],
        t_end: float,
        options: Options,
        callbacks: Sequence[Callback],
        wavelets: Sequence[Wavelet | None],
    ) -> None:
        self.representation, self.t_end, self._wavelets = representation, t_end, wavelets
        self.comm = representation.discretisation.equations.comm
        self._observers = [observer_for(callback, representation) for callback in callbacks]
        self._followers = [observer for observer in self._observers if observer.follows]
        self._calls: dict[float, list[Observer]] = {t_end: []}
        for observer in self._observers:
            for t in observer.times.tolist():
                self._calls.setdefault(min(t, t_end), []).append(observer)
        snapshots = np.array(sorted(self._calls))
        recordings = [observer.recording for observer in self._observers if observer.recording]
        self.pending: list[float] = snapshots[::-1].tolist()
        self.output_times = [snapshots[:-1], *(recording.times for recording in recordings)]
        self.extremes, self.loads = (
            (state.max(initial=0), -state.min(initial=0)),
            representation.place(loads),
        )

        samples = np.concatenate([[], *self.output_times[1:]])
        self.plan = plan = planner.plan(
            options, representation, state, self.loads, snapshots, samples, self._followers
        )
        self.options = replace(
            options,
            scheme=plan.scheme,
            time_step=plan.stepper.time_step,
            mass_scaling=options.cutoff is not None,
        )
        self.stepper, self.previous = plan.stepper, 0.0
        self.final: Solution | None = None
        for recording in recordings:
            self.stepper.watch(recording)

    def step(self) -> None:
        """Take one step, and show the observers the solutions that it passes."""
        stepper, self.previous = self.stepper, self.stepper.reach
        stepper.step()
        if self._followers and (last := stepper.last_step()):
            if isinstance(last, Span):
                last = last._replace(length=min(last.length, self.t_end - last.start))
            for observer in self._followers:
                observer.follow(last)
        if stepper.num_steps % _CHECK_EVERY == 0:
            self._check(stepper.is_finite(), min(stepper.reach, self.t_end))
        while self.pending and is_due(self.pending[-1], stepper.reach):
            solution = self.solution(self.pending.pop())
            if not self.pending:
                self.final = solution
                self.deliver()
                for observer in self._observers:
                    observer.finish(solution, self._wavelets)
            for observer in self._calls[solution.t]:
                observer.see(solution)

    def solution(self, t: float) -> Solution:
        """The solution at a time that the last step reached."""
        stepper, state = self.stepper, self.stepper.state_at(t)
        self._check(bool(np.isfinite(state.sum())), t)
        return Solution(
            self.representation,
            state,
            t,
            stepper.time_step,
            stepper.num_steps,
            self.plan.scheme,
            self.options.cutoff is not None,
        )

    def set_loads(self, loads: Sequence[Load]) -> None:
        """Replace the sources' loads from the next step on."""
        if not isinstance(self.stepper, TaylorStepper):
            raise ValueError("The Chebyshev scheme fixes its sources at the start: use 'taylor'.")
        self.stepper.loads = self.loads = self.representation.place(loads)
        self._wavelets = [None]

    def deliver(self) -> None:
        """Have the observers hand over what they have gathered so far."""
        self.stepper.flush()
        for observer in self._observers:
            observer.deliver(self.stepper.reach)

    def arrays(self) -> Iterator[tuple[str, Labelled]]:
        """Everything that the rest of the run depends on, besides its number of steps."""
        memory, (slots, labels) = self.stepper.memory(), self.representation.labels()
        for name, array in memory.fields.items():
            yield name, Labelled(array, slots, labels)
        recorders = [observer for observer in self._observers if observer.recording]
        for k, (history, recorder) in enumerate(zip(memory.histories, recorders, strict=False)):
            yield (
                f"history {k}",
                Labelled(history, np.arange(len(recorder.labels)), recorder.labels),
            )
        counts: Counter[str] = Counter()
        for name, entry in (item for o in self._observers for item in o.state().items()):
            yield f"{name} {counts[name]}", entry
            counts[name] += 1

    def skip_to(self, num_steps: int) -> None:
        """Make a new run go on from a later step. The caller then fills in its `arrays`."""
        self.stepper.skip_to(num_steps)
        self.previous = reach = self.stepper.reach
        self.pending = [t for t in self.pending if t == self.t_end or not is_due(t, reach)]

    def _check(self, finite: bool, t: float) -> None:
        if not self.comm.allreduce(finite, MPI.LAND):
            raise FloatingPointError(
                f"The field is no longer finite at t = {t:g} s, step {self.stepper.num_steps}: "
                "check the size of the sources, or use a smaller time_step."
            )


def check_outputs(comm: MPI.Comm, t_end: float, callbacks: Sequence[Callback]) -> None:
    """Refuse an end or callbacks that no run can serve. Collective."""
    with collective(comm):
        if isinstance(t_end, bool) or not (isinstance(t_end, Real) and float(t_end) >= 0):
            raise ValueError(f"t_end is {t_end!r}: give a time that is not negative.")
        if not isinstance(callbacks, Sequence):
            raise ValueError(f"callbacks is {callbacks!r:.80}: write callbacks=[...], with a list.")
        times = [_times(callback, t_end) for callback in callbacks]
    for others in comm.allgather(times):
        if len(others) != len(times) or not all(map(np.array_equal, times, others)):
            raise ValueError("The ranks differ in their callbacks' times: pass the same on each.")


def _times(callback: Callback, t_end: float) -> np.ndarray:
    if not (callable(callback) and hasattr(callback, "times")):
        raise ValueError(f"The callback {callback!r} must be callable and have a list of `times`.")
    times = np.ravel(as_floats(callback.times, "A callback's times"))
    if (bad := ~((times >= 0) & (times <= t_end * SAME_TIME) & (times < math.inf))).any():
        t = times[bad.argmax()]
        raise ValueError(f"A callback wants t = {t:.15g}: keep its times within [0, {t_end:.15g}].")
    return times
