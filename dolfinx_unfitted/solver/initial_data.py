"""Initial data that hold more than the grid does: filters them, or warns.

Both apply a function of the frequency to each mode of the problem itself, as a Chebyshev series in
M^-1 K. So interfaces, walls and an axis need no care, and a filtered run has the traces of the
exact one, filtered in time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.solver.planning.planner import Planner
from dolfinx_unfitted.timestepping.system import Force

__all__ = ["InitialData", "projected"]

_MOST_TERMS = 2**15


def projected(
    d: Discretisation, pressure: Any, velocity: Any, finely: bool
) -> tuple[np.ndarray | None, np.ndarray | None, float]:
    """The load (a u, v) of an initial pressure, the flux q of a velocity, and (b q, q). Collective.

    A lumped rule only samples the data. If they are to be filtered, they are integrated `finely`,
    or a jump between two nodes would spoil the low frequencies too.
    """
    e = d.equations.with_fine_rules() if finely else d.equations
    load = None if pressure is None else e.load(e.pressure_product(pressure))
    if velocity is None:
        return load, None, 0.0
    products = e.load(e.flux_product(-velocity))
    flux = d.flux.project(products.copy())
    return load, flux, e.comm.allreduce(float(flux @ products))


class InitialData:
    """The state of a planner's operator at t = 0. Collective, as are its methods.

    Args:
        planner: The planner.
        state: The state, whose pressure is u.
        force: The force -B^T q of the initial flux at the local unknowns, if there is one.
        design: What the grid was chosen for.
    """

    def __init__(
        self, planner: Planner, state: np.ndarray, force: np.ndarray | None, design: Design
    ) -> None:
        assert design.frequency
        assert design.accuracy
        self._omega, self._accuracy = 2 * np.pi * design.frequency, design.accuracy
        self._operator, self._top, self._state = planner.operator, 1.01 * planner.frequency, state
        self._slots, self._rate = self._operator.layout.pressure_slots, None
        if force is not None:
            self._rate = aligned_zeros(self._operator.size)
            self._operator.solve_mass(Force(self._slots.view(np.uint32), force), self._rate)

    def smooth(self) -> None:
        """Filter the state in its place by g = 2^-(w / omega)^4, at each angular frequency w.

        The flux q + Mq^-1 B z is filtered by starting from z = (1 - g) / w^2 times u'.
        """

        def removed(w: np.ndarray) -> np.ndarray:
            return -np.expm1(-np.log(2) * (w / self._omega) ** 4)

        state, slots = self._state, self._slots
        state[1, slots] -= self._apply(removed, state[1], 1e-12)
        if self._rate is not None:
            state[0, slots] = self._apply(lambda w: removed(w) / w**2, self._rate, 1e-12)

    def check(self, flux_energy: float) -> None:
        """Warn if the data are too rough, given the flux's (b q, q)."""
        comm, error = self._operator.discretisation.equations.comm, self._unresolved(flux_energy)
        advice = (
            f"The initial data are too rough for frequency={self._omega / (2 * np.pi):.3g}: about "
            f"{100 * error:.2g}% of them lies beyond what the grid resolves, and will ring. Pass "
            "smooth=True to create_problem, or raise the frequency."
        )
        with collective(comm):
            warn(comm, advice if error > 2 * self._accuracy else None)

    def _unresolved(self, flux_energy: float) -> float:
        """About the relative error of the data, if that of a wave grows as w^(2 p + 2)."""
        omega, accuracy = self._omega, self._accuracy
        power = 2 * self._operator.discretisation.equations.degree + 2

        def error(w: np.ndarray) -> np.ndarray:
            return 1 / (1 + (omega / w) ** power / accuracy)

        wrong = self._square(self._apply(error, self._state[1], accuracy / 10))
        if self._rate is not None:
            wrong += self._square(self._apply(lambda w: error(w) / w, self._rate, accuracy / 10))
        whole = self._square(self._state[1, self._slots]) + flux_energy
        return float(np.sqrt(wrong / whole)) if whole else 0.0

    def _square(self, u: np.ndarray) -> float:
        d = self._operator.discretisation
        return d.equations.comm.allreduce(float(u @ (d.mass @ u)))

    def _apply(
        self, f: Callable[[np.ndarray], np.ndarray], x: np.ndarray, tolerance: float
    ) -> np.ndarray:
        """A function of the frequency times a vector, at the local pressure unknowns."""
        angles = np.pi * (np.arange(_MOST_TERMS) + 0.5) / _MOST_TERMS
        values = f(self._top * np.cos(angles / 2))
        series = fft.dct(values) / _MOST_TERMS
        count = np.flatnonzero(abs(series) > tolerance * values.max() / 4).max(initial=0) + 1
        # T_n of 2 M^-1 K / top^2 - 1, by its recurrence.
        now, before = aligned_zeros(2, len(x))
        now[:], total = x, series[0] / 2 * x[self._slots]
        for n in range(1, count):
            scale = 1 if n == 1 else 2
            self._operator.multiply(now, before, 2 * scale / self._top**2, -1.0)
            before -= scale * now
            now, before = before, now
            total += series[n] * now[self._slots]
        return total
