"""What a time stepper needs to know of a system, its loads and its observers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

__all__ = [
    "NO_FORCE",
    "SAME_TIME",
    "Force",
    "Functional",
    "Leap",
    "Load",
    "Memory",
    "Propagator",
    "Recording",
    "Span",
    "System",
    "is_due",
    "stack_forces",
]

SAME_TIME = 1 + 1e-13
"""Times within this factor of each other differ only by round-off."""


def is_due(t: float, reach: float) -> bool:
    """Whether a run that has stepped to `reach` serves a time. The first step serves t = 0."""
    return 0 < reach * SAME_TIME >= t


class Force(NamedTuple):
    """Values, shape ([derivatives,] n), to add to the right-hand side at n slots.

    A slot may occur twice. What several ranks add to copies of one unknown is summed.
    """

    slots: np.ndarray
    values: np.ndarray

    def derivative(self, j: int) -> "Force":
        """One row of the values."""
        return Force(self.slots, self.values[j])


NO_FORCE = Force(np.zeros(0, dtype=np.uint32), np.zeros(0))


def stack_forces(forces: Sequence[Force], derivatives: int) -> Force:
    """The sum of some forces that each have that many derivatives."""
    if len(forces) == 1:
        return forces[0]
    slots = np.concatenate([NO_FORCE.slots, *(force.slots for force in forces)])
    return Force(slots, np.hstack([np.zeros((derivatives, 0)), *(f.values for f in forces)]))


class System(Protocol):
    """A linear system M z^(m) = A_0 z + ... + A_(m-1) z^(m-1) + F(t).

    Its state is z with its derivatives below the order m: an array of shape (m, size) on each
    rank. The system alone knows what each of the `size` slots holds.
    """

    order: int
    size: int

    def derive(self, state: np.ndarray, out: np.ndarray, force: Force = NO_FORCE) -> None:
        """Write z^(m) to `out`. Collective."""


@dataclass(frozen=True)
class Load:
    """A right-hand side F(t) = shapes @ amplitudes(t) at n slots.

    Attributes:
        slots: Shape (n,).
        amplitudes: Maps times, shape (T,), to an array of shape (T, k).
        shapes: Shape (n, k). None if the load does not separate, and the amplitudes are F itself.
        differentiated: If this is a rate r, the right-hand side is F'' + r F' in place of F.
    """

    slots: np.ndarray
    amplitudes: Callable[[np.ndarray], np.ndarray]
    shapes: sparse.sparray | np.ndarray | None
    differentiated: float | None = None

    @classmethod
    def constant(cls, force: np.ndarray) -> "Load":
        """One value for each slot, from t = 0 on."""
        return cls(np.arange(len(force)), lambda t: np.ones((len(t), 1)), force[:, None])

    def part(self, mask: np.ndarray, factor: float) -> "Load":
        """A multiple of it at some of its slots."""
        if self.shapes is None:
            return Load(self.slots[mask], lambda t: factor * self.amplitudes(t)[:, mask], None)
        return Load(self.slots[mask], self.amplitudes, factor * self.shapes[mask])

    def since(self, t: float) -> "Load":
        """The same on a clock that starts at a later time."""
        return replace(self, amplitudes=lambda times: self.amplitudes(t + times)) if t else self

    def force(self, amplitudes: np.ndarray) -> Force:
        """The force for given amplitudes, shape ([derivatives,] k)."""
        values = amplitudes if self.shapes is None else amplitudes @ self.shapes.T
        return Force(self.slots, np.ascontiguousarray(values))


@dataclass(frozen=True)
class Functional:
    """Values that depend linearly on a state: offset + the sum over i of matrices[i] @ state[i]."""

    matrices: Sequence[sparse.csr_array]
    offset: np.ndarray

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The values for a state."""
        return sum((m @ row for m, row in zip(self.matrices, state, strict=True)), self.offset)


@dataclass(frozen=True)
class Recording:
    """A functional to evaluate at ascending times, and its values, shape (values, times)."""

    functional: Functional
    times: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, functional: Functional, times: np.ndarray) -> "Recording":
        """A recording that holds just the functional's offset so far."""
        return cls(functional, times, np.tile(functional.offset, (len(times), 1)).T)

    def __getitem__(self, times: slice) -> "Recording":
        return Recording(self.functional, self.times[times], self.values[:, times])

    def since(self, t: float) -> "Recording":
        """The part from a time on, on a clock that starts then. It shares the values."""
        part = self[int(self.times.searchsorted(t / SAME_TIME)) :]
        return replace(part, times=np.maximum(part.times - t, 0))

    def due(self, reach: float) -> int:
        """For how many of the times `is_due` holds."""
        return int(self.times.searchsorted(reach * SAME_TIME, "right")) if reach > 0 else 0


class Memory(NamedTuple):
    """The arrays that a stepper carries from step to step. Those of a new one are to be written to.

    Attributes:
        fields: By name, arrays of shape (k, slots).
        histories: For each recording, if any are kept, an array of shape (k, its values).
    """

    fields: dict[str, np.ndarray]
    histories: list[np.ndarray]


class Span(NamedTuple):
    """A step of the Taylor scheme, in which u(start + s) = sum of coefficients[j] rows[j] s^j.

    Here u is the last derivative in the state.
    """

    start: float
    length: float
    coefficients: np.ndarray
    rows: np.ndarray


class Leap(NamedTuple):
    """A step of leapfrog, from iterate n to the next. Those are not the solution at any time.

    Attributes:
        iterates: The even one, then the odd one.
        is_sudden: Whether the run began with an impulse.
    """

    n: int
    length: float
    iterates: np.ndarray
    is_sudden: bool


class Propagator(Protocol):
    """Advances a system from t = 0. Its methods that communicate are collective."""

    time_step: float
    num_steps: int

    @property
    def reach(self) -> float:
        """The solution is known up to this time."""

    def watch(self, recording: Recording) -> None:
        """Fill a recording while stepping."""

    def step(self) -> None:
        """Take one step."""

    def last_step(self) -> Span | Leap | None:
        """The step just taken, if it counts for the whole run. Local steps are not in it."""

    def flush(self) -> None:
        """Bring the recordings up to `reach`."""

    def state_at(self, t: float) -> np.ndarray:
        """The state, shape (order, size), at a time that the last step reached."""

    def is_finite(self) -> bool:
        """Whether this rank's part of the solution is."""

    def latest(self, slots: np.ndarray | slice) -> np.ndarray:
        """Roughly the state that has been reached, at some slots. It takes no work but a copy."""

    def memory(self) -> Memory:
        """What the coming steps depend on."""

    def skip_to(self, num_steps: int) -> None:
        """Go on from a later step, whose `memory` the caller then fills."""
