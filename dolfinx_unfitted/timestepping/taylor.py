"""Steps of the Taylor scheme, with the solution at any time within them."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import sparse, special

from dolfinx_unfitted.linalg.jit import kernel
from dolfinx_unfitted.linalg.rows import put, take
from dolfinx_unfitted.linalg.simd import LANES, load, spread, store
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.timestepping.scheme import TaylorScheme
from dolfinx_unfitted.timestepping.system import (
    Force,
    Load,
    Memory,
    Recording,
    Span,
    System,
    stack_forces,
)

__all__ = ["Expansion", "TaylorStepper", "cardinal_polynomials", "switched_off"]


class Expansion:
    """The time derivatives of a system's solution at the start of a step.

    Attributes:
        rows: The derivatives, shape (order + degree, size). The first are the state.
    """

    def __init__(self, system: System, scheme: TaylorScheme, step: float) -> None:
        self.system, self.scheme, self.step = system, scheme, step
        self.rows = aligned_zeros(system.order + scheme.degree, system.size)
        self.state = self.rows[: system.order]
        self.whole_step = scheme.weights(step, system.order)
        self._watched: list[tuple[Recording, np.ndarray, sparse.csr_array]] = []

    def watch(self, recording: Recording, matrices: Sequence[sparse.csr_array]) -> None:
        """Have `complete` add matrices @ state to a recording."""
        columns = np.unique(np.concatenate([matrix.indices for matrix in matrices]))
        if len(columns):
            compact = sparse.hstack([matrix[:, columns] for matrix in matrices], format="csr")
            self._watched.append((recording, columns, compact))

    def hold(self, slots: np.ndarray) -> None:
        """Have `expand` prescribe some slots, and keep the system's `force` on them."""
        self._held, self.reactions = slots, np.zeros((self.scheme.degree, len(slots)))

    def expand(self, force: Force, held: np.ndarray | None = None) -> None:
        """Differentiate the state. Collective.

        Args:
            force: The derivatives of the force.
            held: Those of the slots that are held, shape (order + degree, slots).
        """
        system, rows = self.system, self.rows
        for j in range(self.scheme.degree):
            state, out = rows[j : j + system.order], rows[j + system.order]
            if held is not None and j == 0:
                state[:, self._held] = held[: system.order]
            system.derive(state, out, force.derivative(j))
            if held is not None:
                put(out, self._held, held[j + system.order])
                take(system.force, self._held, self.reactions[j])  # type: ignore[attr-defined]

    def complete(self, span: tuple[float, float] | None) -> None:
        """Finish the step that was expanded, and serve the recordings within a span. Collective."""
        for recording, columns, matrix in self._watched if span else ():
            assert span
            start, first, last = span[0], *map(recording.due, span)
            if last > first:
                weights = self.scheme.weights(recording.times[first:last] - start, len(self.state))
                states = weights.reshape(-1, len(self.rows)) @ self.rows.take(columns, axis=1)
                recording.values[:, first:last] += matrix @ states.reshape(last - first, -1).T

    def evaluate(self, s: float) -> np.ndarray:
        """The state a time s into the step."""
        state = aligned_zeros(*self.state.shape)
        _combine(self.scheme.weights(s, len(state)), self.rows, state)
        return state

    def advance(self) -> None:
        """Move the state to the end of the step."""
        _combine(self.whole_step, self.rows, self.state)


class TaylorStepper:
    """Steps of one size from t = 0.

    After `step`, the solution is known throughout the step. The state moves to its end only when
    the next begins.

    Attributes:
        loads: May be changed between steps.
        num_steps: The steps taken.
    """

    def __init__(self, expansion: Expansion, state: np.ndarray, loads: Sequence[Load]) -> None:
        self.expansion, self.loads = expansion, loads
        self.time_step, self.num_steps = expansion.step, 0
        expansion.state[:] = state
        self._ends: list[Force] = []
        self._expanded = False

    @property
    def reach(self) -> float:
        """The solution is known up to this time."""
        return self.num_steps * self.time_step

    def watch(self, recording: Recording) -> None:
        """Fill a recording while stepping."""
        self.expansion.watch(recording, recording.functional.matrices)

    def step(self) -> None:
        """Take one step. Collective."""
        if self._expanded:
            self.expansion.advance()
        start = self.reach
        self.expansion.expand(self._force())
        self.num_steps += 1
        self._expanded = True
        self.expansion.complete((start, self.reach))

    def last_step(self) -> Span:
        """The step just taken, without any local steps."""
        rows, step = self.expansion.rows[len(self.expansion.state) - 1 :], self.time_step
        return Span(self.reach - step, step, self.expansion.scheme.coefficients, rows)

    def flush(self) -> None:
        """Recordings are always up to date."""

    def is_finite(self) -> bool:
        """Whether this rank's part of the solution is."""
        return bool(np.isfinite(self.expansion.state.sum()))

    def latest(self, slots: np.ndarray | slice) -> np.ndarray:
        """The state at the start of the last step, at some slots."""
        return self.expansion.state[:, slots].copy()

    def state_at(self, t: float) -> np.ndarray:
        """The state at a time within the last step, shape (order, size). Collective."""
        if not self._expanded:
            return self.expansion.state.copy()
        return self.expansion.evaluate(t - (self.num_steps - 1) * self.time_step)

    def memory(self) -> Memory:
        """What the coming steps depend on. Collective."""
        state = self.expansion.evaluate(self.time_step) if self._expanded else self.expansion.state
        if self._ends:
            state = state + _response(self.expansion.system, self._ends)
        return Memory({"state": state}, [])

    def skip_to(self, num_steps: int) -> None:
        """Go on from a later step, whose `memory` the caller then fills."""
        self.num_steps = num_steps

    def _force(self) -> Force:
        """The derivatives of the force in the coming step.

        A load is a polynomial P that is switched on for one step. If it is differentiated, that
        gives P delta' + (P' + r P) delta at the start, and the opposite at the end. Those of
        successive steps cancel, except where the load is rough. They are added to the state.
        """
        step, degree = self.time_step, self.expansion.scheme.degree
        forces, jumps, self._ends = [], self._ends, []
        for source in self.loads:
            if (rate := source.differentiated) is None:
                forces.append(source.force(_differentiate(source, self.reach, step, degree)))
                continue
            p, j = _differentiate(source, self.reach, step, degree + 2), np.arange(degree + 2)
            forces.append(source.force(p[2:] + rate * p[1:-1]))
            terms, impulses = step**j / special.factorial(j), np.array([[1, 0], [rate, 1]])
            jumps.append(source.force(impulses @ p[:2]))
            self._ends.append(source.force(-impulses @ [terms @ p, terms[:-1] @ p[1:]]))
        if jumps:
            self.expansion.state += _response(self.expansion.system, jumps)
        return stack_forces(forces, degree)


def switched_off(
    system: System, state: np.ndarray, loads: Sequence[Load], t: float, step: float
) -> np.ndarray:
    """A new state, just after some loads have stopped at a time. Collective.

    Only a load F that is differentiated makes it jump, by -F delta' - (F' + r F) delta.
    """
    impulses = []
    for source in loads:
        if (rate := source.differentiated) is not None:
            last = _differentiate(source, t, -min(step, t), 10)[:2]
            impulses.append(source.force(-np.array([[1, 0], [rate, 1]]) @ last))
    return state + _response(system, impulses) if impulses else state.copy()


def _response(system: System, impulses: Sequence[Force]) -> np.ndarray:
    """The jump of the state under forces whose rows multiply delta' and delta. Collective."""
    force, rows = stack_forces(impulses, 2), aligned_zeros(system.order + 2, system.size)
    for j in range(2):
        system.derive(rows[j : j + system.order], rows[j + system.order], force.derivative(j))
    return rows[2:]


def _differentiate(load: Load, start: float, step: float, count: int) -> np.ndarray:
    """Derivatives at the start of a step of the polynomial that interpolates a load within it."""
    points, matrix = _interpolation(count)
    derivatives = matrix @ load.amplitudes(start + step * points)
    return derivatives / step ** np.arange(count)[:, None]


@cache
def _interpolation(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points in (0, 1), and the map from values there to derivatives at zero."""
    j = np.arange(count)
    points = np.sin(np.pi * (2 * j + 1) / (4 * count)) ** 2
    return points, special.factorial(j)[:, None] * cardinal_polynomials(points)


def cardinal_polynomials(nodes: np.ndarray) -> np.ndarray:
    """Coefficients of the Lagrange basis of some nodes, indexed [power, node].

    Expanding the products keeps the digits that inverting a Vandermonde matrix would lose.
    """
    others = [np.delete(nodes, k) for k in range(len(nodes))]
    scales = np.prod(nodes[:, None] - others, axis=1)
    return np.transpose([np.polynomial.polynomial.polyfromroots(x) for x in others]) / scales


@kernel
def _combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Set out = weights @ rows for weights with nothing below the diagonal.

    It makes one pass, and `out` may be the first rows themselves.
    """
    count, size = rows.shape
    whole = size - size % LANES
    for k in range(0, whole, LANES):
        for i in range(len(out)):
            lanes = spread(0.0)
            for j in range(i, count):
                lanes += weights[i, j] * load(rows, j * size + k)
            store(out, i * size + k, lanes)
    for k in range(whole, size):
        for i in range(len(out)):
            value = 0.0
            for j in range(i, count):
                value += weights[i, j] * rows[j, k]
            out[i, k] = value
