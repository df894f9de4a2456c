"""What watches a run. A new kind is a subclass of `Observer`, registered with `observer_for`."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any, NamedTuple, Protocol

import numpy as np

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.representation import Representation
from dolfinx_unfitted.model.wavelets import Wavelet
from dolfinx_unfitted.solver.past import Past
from dolfinx_unfitted.solver.solution import Solution
from dolfinx_unfitted.timestepping.system import Leap, Recording, Span

__all__ = ["Callback", "Labelled", "Observer", "observer_for"]


class Callback(Protocol):
    """Something to call with the solution at each of its times, which all ranks agree on."""

    times: Any

    def __call__(self, solution: Solution) -> object:
        """Look at the solution. All ranks are called together."""


class Labelled(NamedTuple):
    """Some columns of an array that a run depends on, each with a name that no partition changes.

    Ranks that share an unknown have the same label, and the same values.
    """

    array: np.ndarray
    columns: np.ndarray
    labels: np.ndarray


class Observer:
    """One callback in one run. This plain one calls it with the solution at each of its times.

    Attributes:
        times: When it needs the whole solution.
        recording: Values that are linear in the state, for the stepper to fill in, if any. They
            cost far less than the whole solution.
        labels: A name for each of those values that is the same in any partition.
        follows: The schemes whose every step it can `follow`, if it needs to. The run then takes
            no local steps.
    """

    follows: tuple[str, ...] = ()
    recording: Recording | None = None
    labels: np.ndarray

    def __init__(self, callback: Callback, representation: Representation) -> None:
        self.callback, self.times = callback, np.ravel(np.array(callback.times, dtype=float))

    def see(self, solution: Solution) -> None:
        """Look at the solution at one of the `times`. Collective."""
        with collective(solution.mesh.comm):
            self.callback(solution)

    def follow(self, step: Span | Leap) -> None:
        """Take in one step."""

    def finish(self, solution: Solution, wavelets: Sequence[Wavelet | None]) -> None:
        """Look at the end of a run, whose sources had some wavelets. Collective."""

    def deliver(self, reach: float) -> None:
        """Hand the callback what has been gathered up to a time. Collective."""

    def identity(self) -> str | None:
        """What it gathers, in words, where the labels of its `state` do not tell."""
        return None

    def state(self) -> dict[str, Labelled]:
        """What it has gathered, for a checkpoint. To restore it, the arrays are written to."""
        return {}

    def take_over(self, past: Past) -> None:
        """Begin at a later time, with what the observers of the run so far gathered. Collective."""
        if self.state():
            raise ValueError(f"{self.callback!r:.80} needs a run from t = 0: leave out `after`.")


@singledispatch
def observer_for(callback: Callback, representation: Representation) -> Observer:
    """The observer that serves a callback in one run. Collective."""
    return Observer(callback, representation)
