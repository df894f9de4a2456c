"""Leapfrog at its stability limit, with its time error removed by `warping`."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import fft, sparse

from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.rows import Rows, add_product
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.timestepping.system import (
    NO_FORCE,
    Force,
    Leap,
    Load,
    Memory,
    Recording,
    is_due,
    stack_forces,
)
from dolfinx_unfitted.timestepping.taylor import TaylorStepper
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["ChebyshevStepper", "WithTaylorStart"]

# Recordings are worked out for this many steps at once.
_BATCH = 128


class Leaping(Protocol):
    """A system of second order that can take a central difference step."""

    size: int

    def leap(self, z: np.ndarray, previous: np.ndarray, step: float, force: Force) -> None:
        """Overwrite the previous z with the next. Collective."""


class ChebyshevStepper:
    """A run whose outputs are all known beforehand.

    Args:
        system: The system.
        warp: The step and the length of the run.
        rate: z' at t = 0, if any, of a run from z = 0.
        loads: Loads that separate. All ranks have equally many.
        times: The ascending times at which `state_at` will be called.
        origin: Instead of a rate, the whole state at t = 0, in which another run has ended.
    """

    def __init__(
        self,
        system: Leaping,
        warp: Warp,
        rate: np.ndarray | None,
        loads: Sequence[Load],
        times: np.ndarray,
        origin: np.ndarray | None = None,
    ) -> None:
        self._system, self._warp, self._rate, self._times = system, warp, rate, times
        self._origin, self._impulse = origin, warp.impulse()
        self.time_step, self.num_steps, self._is_sudden = warp.step, 0, rate is not None
        self._loads = [(load, _series(load, warp)) for load in loads]
        self._start = warp.last - warp.num_steps(bool(loads) or origin is not None)
        self._iterates = aligned_zeros(2, system.size)
        self._period = fft.next_fast_len(warp.span(warp.last * warp.step) + _BATCH, real=True)
        self._firsts = np.array([warp.first(t) for t in times])
        self._sums: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._begun = 0
        self._watched: list[tuple[Recording, Rows, np.ndarray]] = []
        self._flushed = 0.0

    @property
    def reach(self) -> float:
        """The solution is known up to this time."""
        return max(self._n - self._n % 2 - self._warp.margin, 0) * self.time_step

    @property
    def iterates(self) -> tuple[np.ndarray, np.ndarray]:
        """The latest iterate and the one before it. The next step overwrites the second."""
        return self._iterates[self._n % 2], self._iterates[1 - self._n % 2]

    @property
    def _n(self) -> int:
        return self._start + self.num_steps

    def watch(self, recording: Recording) -> None:
        """Fill a recording while stepping."""
        matrix = sparse.vstack(recording.functional.matrices, format="csr")
        self._watched.append(
            (recording, Rows.of(matrix), np.zeros((self._period, matrix.shape[0])))
        )

    def step(self) -> None:
        """Take one step. Collective."""
        self._update_sums()
        n, step = self._n, self.time_step
        z, other = self._iterates[n % 2], self._iterates[1 - n % 2]
        forces = [load.force(series[self.num_steps, None]) for load, series in self._loads]
        force = stack_forces(forces, 1).derivative(0) if forces else NO_FORCE
        # The initial rate is an impulse. Given half before the step, it is damped as it should be.
        if n == 0 and self._rate is not None:
            other -= step / 2 * self._rate
        # An origin sets in as gradually as the loads, whose filtered jumps at t = 0 it must cancel.
        if (origin := self._origin if n <= self._warp.margin else None) is not None:
            before, now, after = self._impulse[self.num_steps]
            other += (before, -step / 2 * now) @ origin
        self._system.leap(z, other, step, force)
        if origin is not None:
            other += (after, step / 2 * now) @ origin
        if n == 0 and self._rate is not None:
            other += step / 2 * self._rate
            self._rate = None
        self.num_steps += 1

        for _, matrix, history in self._watched:
            add_product(*matrix, other, history[(n + 1) % self._period], 0.0)
        if n % 2:
            for weights, total in self._sums.values():
                _accumulate(weights, (n + 1) % self._period, self._iterates, total)
        if self.num_steps % _BATCH == 0:
            self.flush()

    def last_step(self) -> Leap:
        """The step just taken."""
        return Leap(self._n - 1, self.time_step, self._iterates, self._is_sudden)

    def flush(self) -> None:
        """Bring the recordings up to `reach`."""
        for recording, _, history in self._watched:
            for first in range(
                recording.due(self._flushed), last := recording.due(self.reach), _BATCH
            ):
                part = recording[first : min(first + _BATCH, last)]
                weights = self._warp.weights(part.times, self._period)
                for w, rows in zip(weights, np.hsplit(history, 2), strict=True):
                    part.values[:] += (w @ rows).T
        self._flushed = self.reach

    def state_at(self, t: float) -> np.ndarray:
        """The state at one of the announced times, which the last step reached."""
        for k, (_, total) in self._sums.items():
            if self._times[k] == t and is_due(t, self.reach):
                return total
        raise ValueError(
            f"The Chebyshev scheme has no solution at t = {t:g}: it serves only the times of the "
            "callbacks and the end. Use scheme='taylor' to look at any time."
        )

    def is_finite(self) -> bool:
        """Whether this rank's part of the solution is."""
        return bool(np.isfinite(self._iterates[0].sum()))

    def latest(self, slots: np.ndarray | slice) -> np.ndarray:
        """The mean and the rate of the last two iterates, at some slots."""
        now, before = (z[slots] for z in self.iterates)
        return np.stack([(now + before) / 2, (now - before) / self.time_step])

    def memory(self) -> Memory:
        """What the coming steps depend on."""
        self.flush()
        sums = {f"sum {k}": total for k, (_, total) in self._sums.items()}
        histories = [h.reshape(2 * len(h), h.shape[1] // 2) for _, _, h in self._watched]
        return Memory({"iterates": self._iterates} | sums, histories)

    def skip_to(self, num_steps: int) -> None:
        """Go on from a later step, whose `memory` the caller then fills."""
        if num_steps:
            self.num_steps = num_steps - 1
            self._update_sums()
            self.num_steps = num_steps
            self._flushed = self.reach

    def _update_sums(self) -> None:
        """Let go of the states that were served, and begin those that the next iterates enter."""
        while self._sums and is_due(self._times[oldest := min(self._sums)], self.reach):
            del self._sums[oldest]
        while (k := self._begun) < len(self._times) and self._firsts[k] <= self._n + 2:
            if not is_due(self._times[k], self.reach):
                weights = self._warp.weights(self._times[k : k + 1], self._period)[:, 0]
                self._sums[k] = weights, aligned_zeros(2, self._system.size)
            self._begun += 1


class WithTaylorStart:
    """Taylor steps for the outputs up to some time, and then Chebyshev's run from t = 0.

    Filtering would smear a sudden start over the first `Warp.margin` steps.
    """

    def __init__(self, opening: TaylorStepper, until: float, main: ChebyshevStepper) -> None:
        self._opening: TaylorStepper | None = opening
        self._until, self._main = until, main
        self._length = max(1, int(np.ceil(until / opening.time_step)))
        self.time_step, self.num_steps = main.time_step, 0

    @property
    def reach(self) -> float:
        """The solution is known up to this time."""
        if self._opening:
            return min(self._opening.reach, self._until)
        return max(self._main.reach, self._until)

    def watch(self, recording: Recording) -> None:
        """Fill a recording while stepping."""
        assert self._opening
        early = recording.due(self._until)
        self._opening.watch(recording[:early])
        self._main.watch(recording[early:])

    def step(self) -> None:
        """Take one step. Collective."""
        if self.num_steps == self._length:
            self._opening = None
        (self._opening or self._main).step()
        self.num_steps += 1

    def last_step(self) -> Leap | None:
        """The step just taken, unless it is of the opening, which the run takes again."""
        return None if self._opening else self._main.last_step()

    def flush(self) -> None:
        """Bring the recordings up to `reach`."""
        self._main.flush()

    def state_at(self, t: float) -> np.ndarray:
        """The state at one of the announced times, which the last step reached."""
        return (self._opening or self._main).state_at(t)

    def is_finite(self) -> bool:
        """Whether this rank's part of the solution is."""
        return (self._opening or self._main).is_finite()

    def latest(self, slots: np.ndarray | slice) -> np.ndarray:
        """Roughly the state that has been reached, at some slots."""
        return (self._opening or self._main).latest(slots)

    def memory(self) -> Memory:
        """What the coming steps depend on. Collective."""
        return (self._opening or self._main).memory()

    def skip_to(self, num_steps: int) -> None:
        """Go on from a later step, whose `memory` the caller then fills."""
        self.num_steps = num_steps
        if num_steps > self._length:
            self._opening = None
            num_steps -= self._length
        (self._opening or self._main).skip_to(num_steps)


def _series(load: Load, warp: Warp) -> np.ndarray:
    """The amplitudes for each step. Derivatives are the central differences that the step takes."""
    series = warp.load(load.amplitudes)
    if load.differentiated is None:
        return series
    slopes = np.diff(series, axis=0, prepend=0) / warp.step
    return (
        np.diff(slopes, axis=0) / warp.step + load.differentiated * (slopes[1:] + slopes[:-1]) / 2
    )


@kernel
def _accumulate(weights: np.ndarray, n: int, iterates: np.ndarray, state: np.ndarray) -> None:
    """Add an even iterate, whose weights are in column n, and the odd one before it."""
    even, odd, z, rate = iterates[0], iterates[1], state[0], state[1]
    a, b, c, d = weights[0, n], weights[0, n - 1], weights[1, n], weights[1, n - 1]
    for i in range(len(z)):
        z[i] += a * even[i] + b * odd[i]
        rate[i] += c * even[i] + d * odd[i]
