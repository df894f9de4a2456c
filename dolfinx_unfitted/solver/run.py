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
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.solver.growth import GrowthGuard
from dolfinx_unfitted.solver.observers import Callback, Labelled, Observer, observer_for
from dolfinx_unfitted.solver.options import Options
from dolfinx_unfitted.solver.past import Past, extremes
from dolfinx_unfitted.solver.planning.planner import Planner
from dolfinx_unfitted.solver.solution import Solution, past_of
from dolfinx_unfitted.timestepping.system import SAME_TIME, Load, Memory, Span, is_due
from dolfinx_unfitted.timestepping.taylor import TaylorStepper

__all__ = ["Run", "check_outputs"]

# Steps between checks that the field is finite and does not grow, which need all ranks.
_CHECK_EVERY = 64


class Run:
    """A run at its beginning. Collective, as are its methods.

    Args:
        planner: Plans the steps.
        representation: What is stepped.
        state: Its state at t = 0, unless it has a past.
        loads: Those of the sources, at the local pressure unknowns.
        t_end: When to stop.
        options: What the user asked for.
        callbacks: Callbacks that `check_outputs` has passed.
        wavelets: Those of the sources.
        past: The run that it goes on from, if any. Call `take_over` next.

    Attributes:
        begin: When it begins. The stepper's clock starts there.
        options: Those that start the same run again, with the scheme and the step that it chose.
        loads: Those of the present sources, at the slots.
        wavelets: Those of the sources, or only None once these have changed.
        extremes: How far this rank's state at t = 0 reaches above and below zero.
        output_times: The times of the snapshots before the end, then those of each recording.
        identities: What the observers gather, for a checkpoint.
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
        past: Past | None = None,
    ) -> None:
        self.representation, self.t_end, self._planner = representation, t_end, planner
        self.wavelets = wavelets if not past or past.wavelets == wavelets else [None]
        self.comm = representation.discretisation.equations.comm
        self.begin = self.previous = begin = past.t if past else 0.0
        self._origin: np.ndarray | None = None
        if past:
            state, self._origin = past.origins()
        self.extremes = past.extremes if past else extremes(state)
        self._sources = self._driving = loads
        self.loads = representation.place(loads)

        self._observers = [observer_for(callback, representation) for callback in callbacks]
        by_kind = sorted(self._observers, key=lambda observer: type(observer).__name__)
        self.identities = list(filter(None, (observer.identity() for observer in by_kind)))
        self._followers = [observer for observer in self._observers if observer.follows]
        self._calls: dict[float, list[Observer]] = {t_end: []}
        for observer in self._observers:
            for t in observer.times[observer.times >= begin / SAME_TIME].tolist():
                self._calls.setdefault(min(max(t, begin), t_end), []).append(observer)
        snapshots = np.array(sorted(self._calls))
        recordings = [observer.recording for observer in self._observers if observer.recording]
        self.pending: list[float] = snapshots[::-1].tolist()
        self.output_times = [snapshots[:-1], *(recording.times for recording in recordings)]

        recordings = [recording.since(begin) for recording in recordings]
        for recording in recordings:  # or round-off could leave a sample beyond the last step
            np.minimum(recording.times, t_end - begin, out=recording.times)
        samples = np.concatenate([[], *(recording.times for recording in recordings)])
        loads = [load.since(begin) for load in self.loads]
        self.plan = plan = planner.plan(
            options,
            representation,
            state,
            loads,
            snapshots - begin,
            samples,
            self._followers,
            self._origin,
        )
        self.options = replace(
            options,
            scheme=plan.scheme,
            time_step=plan.stepper.time_step,
            mass_scaling=options.cutoff is not None,
        )
        self.stepper = plan.stepper
        self.final: Solution | None = None
        self._guard = GrowthGuard(representation)
        for recording in recordings:
            self.stepper.watch(recording)

    @classmethod
    def ended_in(cls, solution: Solution) -> "Run":
        """A run of no length that has reached a solution."""
        p = past_of(solution)
        stepped = p.planner, p.representation, p.state
        run = cls(*stepped, p.loads, p.t, p.options, [], p.wavelets, p if p.t else None)
        run.final, run.pending = solution, []
        return run

    @property
    def reach(self) -> float:
        """The solution is known up to this time."""
        return self.t_end if self.final else self.begin + self.stepper.reach

    def take_over(self, past: Past) -> None:
        """Give the observers what those of the run before have gathered."""
        for observer in self._observers:
            observer.take_over(past)

    def step(self) -> None:
        """Take one step, and show the observers the solutions that it passes."""
        stepper, self.previous, self._driving = self.stepper, self.reach, self._sources
        stepper.step()
        if self._followers and (last := stepper.last_step()):
            if isinstance(last, Span):
                start = self.begin + last.start
                last = last._replace(start=start, length=min(last.length, self.t_end - start))
            for observer in self._followers:
                observer.follow(last)
        if stepper.num_steps % _CHECK_EVERY == 0:
            self._check(stepper.is_finite(), min(self.reach, self.t_end))
            self._guard.look(stepper, self._sources, self.begin, self.t_end)
        while self.pending and is_due(self.pending[-1] - self.begin, stepper.reach):
            solution = self.solution(self.pending.pop())
            if not self.pending:
                self.final = solution
                self.deliver()
                self.finish()
            for observer in self._calls[solution.t]:
                observer.see(solution)

    def solution(self, t: float) -> Solution:
        """The solution at a time that the last step reached."""
        state = self.stepper.state_at(t - self.begin)
        self._check(bool(np.isfinite(state.sum())), t)
        return self._solution(t, state)

    def set_loads(self, loads: Sequence[Load]) -> None:
        """Replace the sources' loads from the next step on."""
        if not isinstance(self.stepper, TaylorStepper):
            raise ValueError("The Chebyshev scheme fixes its sources at the start: use 'taylor'.")
        self._sources, self.loads, self.wavelets = loads, self.representation.place(loads), [None]
        self.stepper.loads = [load.since(self.begin) for load in self.loads]

    def deliver(self) -> None:
        """Have the observers hand over what they have gathered so far."""
        self.stepper.flush()
        # Even the time of the beginning is served only by the first step.
        reach = self.reach if self.stepper.reach or self.final else self.begin / SAME_TIME**3
        for observer in self._observers:
            observer.deliver(reach)

    def finish(self) -> None:
        """Show the observers the end of the run, if it has been reached."""
        if self.final:
            for observer in self._observers:
                observer.finish(self.final, self.wavelets)

    def arrays(self) -> Iterator[tuple[str, Labelled]]:
        """Everything that the rest of the run depends on, besides its number of steps."""
        slots, labels = self.representation.labels()
        if self.final:
            memory = Memory({"state": past_of(self.final).state}, [])
        else:
            memory = self.stepper.memory()
            if self._origin is not None and self.plan.scheme == "chebyshev":
                memory.fields["origin"] = self._origin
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

    def skip_to(self, num_steps: int, finished: bool = False) -> None:
        """Make a new run go on from a later step. The caller then fills in its `arrays`."""
        self.stepper.skip_to(num_steps)
        self.previous, reach = self.reach, self.stepper.reach
        self.pending = [
            t for t in self.pending if t == self.t_end or not is_due(t - self.begin, reach)
        ]
        if finished:
            system, self.pending = self.representation.system, []
            self.final = self._solution(self.t_end, aligned_zeros(system.order, system.size))

    def _solution(self, t: float, state: np.ndarray) -> Solution:
        run = self._planner, self.representation, self.options, self.extremes
        # Before the first step no load has been switched on.
        loads = self._driving if self.stepper.num_steps or not self.pending else ()
        observers = () if self.pending else self._observers
        return Solution(
            Past(*run, t, state, self.wavelets, loads, observers), self.stepper.num_steps
        )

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
