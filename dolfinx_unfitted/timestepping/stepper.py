"""The explicit scheme for a user's own mass and skew matrices."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.timestepping.petsc import MatrixSystem, checked_matrices
from dolfinx_unfitted.timestepping.scheme import TaylorScheme, checked_step
from dolfinx_unfitted.timestepping.system import SAME_TIME, Load
from dolfinx_unfitted.timestepping.taylor import Expansion, TaylorStepper

__all__ = ["Stepper"]

VectorSource = Callable[[float], PETSc.Vec] | tuple[PETSc.Vec, Callable[[float], float]]


class Stepper(Strict):
    """Integrates M y' = A y + F(t) from t = 0, for any skew A. All of it is collective.

    Without sources the energy y^T M y / 2 never exceeds its initial value, even within a step.

    Args:
        mass: M, symmetric and positive definite. It is factored once, unless it is diagonal.
        skew: A. It may be a nest or a shell.
        initial: y at t = 0, which is copied; zero by default.
        order: The order in time, from 1 to 16. Orders 4 and 8 go furthest for their cost.
        gamma: The stabilisation of the orders 1, 2, 5, 6 and so on, in (0, 1).
        time_step: By default the largest stable one.
        sources: The terms of F. Each is a function of t that returns a Vec, or a pair of a Vec and
            a scalar function of t. Their time derivatives are found by interpolation.
        solver: A KSP that solves with M, instead of the factorisation.

    Attributes:
        spectral_radius: The largest angular frequency of the system.
        time_step: The size of the steps.

    Raises:
        ValueError: If A is not skew, M is not symmetric and positive, or the step is not stable.
    """

    def __init__(
        self,
        mass: PETSc.Mat,
        skew: PETSc.Mat,
        initial: PETSc.Vec | None = None,
        *,
        order: int = 4,
        gamma: float = 0.1,
        time_step: float | None = None,
        sources: Sequence[VectorSource] = (),
        solver: PETSc.KSP | None = None,
    ) -> None:
        scheme = TaylorScheme(order, gamma)
        self._system = system = MatrixSystem(*checked_matrices(mass, skew), solver)
        self._comm = system.comm
        system.check_definite()
        self.spectral_radius = system.spectral_radius()
        if time_step is None and not self.spectral_radius:
            raise ValueError("The skew matrix is zero, so it sets no step: give a time_step.")
        limit = scheme.limit / self.spectral_radius if self.spectral_radius else math.inf
        self.time_step = checked_step(time_step, limit, f"order {order}")
        self._expansion = Expansion(system, scheme, self.time_step)
        self._loads: list[Load] = []
        self.restart(initial)
        self.set_sources(sources)

    @property
    def t(self) -> float:
        """The time up to which the solution is known."""
        return self._stepper.reach

    @property
    def num_steps(self) -> int:
        """The steps taken."""
        return self._stepper.num_steps

    def restart(self, initial: PETSc.Vec | None = None) -> None:
        """Go back to t = 0 with other initial values, keeping the set-up and the sources."""
        state = np.zeros(self._system.size) if initial is None else self._values(initial, "initial")
        self._stepper = TaylorStepper(self._expansion, state[None], self._loads)

    def set_sources(self, sources: Sequence[VectorSource]) -> None:
        """Replace the sources from the next step on."""
        slots, loads = np.arange(self._system.size), []
        for source in sources if isinstance(sources, Sequence) else [None]:
            match source:
                case (PETSc.Vec() as vector, amplitude) if callable(amplitude):
                    shape = self._values(vector, "A source")[:, None]
                    loads.append(Load(slots, partial(self._amplitudes, amplitude), shape))
                case function if callable(function):
                    loads.append(Load(slots, partial(self._samples, function), None))
                case _:
                    raise ValueError(
                        f"sources is {sources!r:.80}: give a list of functions of t that return a "
                        "Vec, or of pairs (Vec, function of t)."
                    )
        self._stepper.loads = self._loads = loads

    def step(self) -> None:
        """Take one step."""
        self._stepper.step()

    def advance(self, t: float, out: PETSc.Vec | None = None) -> PETSc.Vec:
        """Step until the time t is reached, and return the `solution` there."""
        if not (isinstance(t, Real) and math.isfinite(t)):
            raise ValueError(f"t is {t!r}: give a finite time.")
        while self.t * SAME_TIME < t:
            self.step()
        return self.solution(t, out)

    def solution(self, t: float | None = None, out: PETSc.Vec | None = None) -> PETSc.Vec:
        """The solution at `self.t`, or at any time within the last step.

        Args:
            t: The time.
            out: A vector to write to, such as a function's `x.petsc_vec`; by default a new one.
                Its ghosts are left to update.
        """
        t, start = self.t if t is None else t, max(self.num_steps - 1, 0) * self.time_step
        if not start / SAME_TIME <= t <= self.t * SAME_TIME:
            raise ValueError(
                f"t = {t:g} is not in the last step, from {start:g} to {self.t:g}: advance to "
                "the times in ascending order."
            )
        if out is None:
            PETSc.garbage_cleanup(self._system.mass.comm)
            out = self._system.mass.createVecRight()
        else:
            self._check(out, "out")
        with out as array:
            array[:] = self._stepper.state_at(t)[0]
        return out

    def energy(self, t: float | None = None) -> float:
        """y^T M y / 2, at a time as for `solution`."""
        y = self.solution(t).array_r.copy()
        return self._system.inner(y, y) / 2

    def _check(self, vector: Any, name: str) -> None:
        fits = isinstance(vector, PETSc.Vec) and vector.getLocalSize() == self._system.size
        if not self._comm.allreduce(fits, MPI.LAND):
            raise ValueError(
                f"{name} must be a PETSc Vec with the layout of mass.createVecRight(), which has "
                f"{self._system.mass.getSize()[0]} entries."
            )

    def _values(self, vector: PETSc.Vec, name: str) -> np.ndarray:
        self._check(vector, name)
        with vector.getBuffer(readonly=True) as array:
            values = np.array(array)
        if not self._comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            raise ValueError(f"{name} holds NaN or infinity: make it finite.")
        return values

    def _samples(self, source: Callable[[float], PETSc.Vec], times: np.ndarray) -> np.ndarray:
        samples = []
        for t in times.tolist():
            with collective(self._comm):
                vector = source(t)
            samples.append(self._values(vector, f"The source at t = {t:g}"))
        return np.array(samples)

    def _amplitudes(self, amplitude: Callable[[float], float], times: np.ndarray) -> np.ndarray:
        with collective(self._comm):
            values = np.array([amplitude(t) for t in times.tolist()], dtype=float)
            if values.size != len(times) or not np.isfinite(values).all():
                raise ValueError(f"Near t = {times[0]:g} a source's amplitude is no finite number.")
        return values.reshape(-1, 1)
