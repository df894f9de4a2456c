"""The inside of a run, for storing it and taking it up again. None of this is public."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_unfitted.solver.simulation import Simulation

__all__ = ["Labelled", "RunState"]


class Labelled(NamedTuple):
    """Some columns of an array that a run depends on, each with a name that no partition changes.

    Ranks that share an unknown have the same label, and the same values.
    """

    array: np.ndarray
    columns: np.ndarray
    labels: np.ndarray


class RunState:
    """A view of a simulation between two steps. No other module knows its private members.

    Attributes:
        comm: The communicator.
        options: Those that start the same run again, with the scheme and the step that it chose.
        representation: What is stepped.
        loads: Those of the present sources.
        extremes: How far this rank's initial state reaches above and below zero.
        output_times: The times of the snapshots before the end, then those of each `Receivers`.
    """

    def __init__(self, simulation: Simulation) -> None:
        self.simulation = run = simulation
        self.comm, self.representation = run._comm, run._representation
        self.options = replace(run._options, scheme=run.scheme, time_step=run.time_step)
        self.loads, self.extremes = run._loads_in_use, run._extremes
        self.output_times = [np.array(sorted(run._calls))[:-1]]
        self.output_times += [traces.recording.times for traces in run._traces]

    def arrays(self) -> Iterator[tuple[str, Labelled]]:
        """Everything that the rest of the run depends on, besides its `num_steps`. Collective."""
        run = self.simulation
        memory, run._previous = run._stepper.memory(), run._stepper.reach
        slots, labels = self.representation.labels()
        for name, array in memory.fields.items():
            yield name, Labelled(array, slots, labels)
        for k, traces in enumerate(run._traces):
            columns = np.arange(len(traces.labels))
            yield f"traces {k}", Labelled(traces.recording.values.T, columns, traces.labels)
            if memory.histories:
                yield f"history {k}", Labelled(memory.histories[k], columns, traces.labels)

    def skip_to(self, num_steps: int) -> None:
        """Make a new run go on from a later step. The caller then fills in its `arrays`."""
        run = self.simulation
        run._stepper.skip_to(num_steps)
        run._pending = [t for t in run._pending if t == run.t_end or not run._is_due(t)]
