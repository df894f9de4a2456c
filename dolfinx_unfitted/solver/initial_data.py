"""Initial data on the grid. If they hold more than it does, they are filtered or warned of.

Both apply a function of the frequency to each mode of the problem itself, as a Chebyshev series in
M^-1 K. So interfaces, walls and an axis need no care, and a filtered run has the traces of the
exact one, filtered in time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.matrixfree.state import EliminatedFlux
from dolfinx_unfitted.model.design import Design
from dolfinx_unfitted.solver.planning.planner import Planner
from dolfinx_unfitted.timestepping.system import Force

__all__ = ["InitialValues", "initial_values"]

_MOST_TERMS = 2**15
# Data to be filtered are integrated at so many points for each node along a cell. A rule with one
# point less interlaces with that, so a jump always tells the two apart.
_POINTS = 4

type Gain = Callable[[np.ndarray], np.ndarray]


class InitialValues(NamedTuple):
    """At the local unknowns: the load M u of a pressure, or else u itself; and a flux q."""

    load: np.ndarray | None
    pressure: np.ndarray | None
    flux: np.ndarray | None


def initial_values(
    planner: Planner, pressure: Any, velocity: Any, design: Design | None, smooth: bool
) -> InitialValues:
    """The projections of some coefficients in the product of the mass. Collective.

    A lumped rule only samples them. To be filtered they are integrated finely, or a jump between
    two nodes would spoil the low frequencies too.
    """
    d = planner.operator.discretisation

    def projected(points: int | None) -> tuple[Any, Any, float]:
        """The load (a u, v), the flux q, and (b q, q)."""
        e = d.equations.with_fine_rules(points) if points else d.equations
        load = None if pressure is None else e.load(e.pressure_product(pressure))
        if velocity is None:
            return load, None, 0.0
        products = e.load(e.flux_product(-velocity))
        flux = d.flux.project(products.copy())
        return load, flux, e.comm.allreduce(float(flux @ products))

    fine = _POINTS * d.equations.degree
    load, flux, flux_energy = projected(fine if smooth else None)
    values = InitialValues(load, None, flux)
    if not (design and design.frequency and design.accuracy) or (load is None and flux is None):
        return values
    modes = _Modes(planner, load, flux, 2 * np.pi * design.frequency, design.accuracy)
    if smooth:
        pairs = zip((load, flux), projected(fine - 1), strict=False)
        doubt = modes.like(*(None if a is None else a - b for a, b in pairs))
        error = np.sqrt(doubt.kept() / (modes.kept() or 1))
        advice = (
            f"The initial data jump within cells, which leaves an error of about {error:.1g} even "
            "after smoothing. Make the outline of the jump a region, and give the data by region."
        )
        values = InitialValues(None, modes.smoothed_pressure(), modes.smoothed_flux())
    else:
        error = np.sqrt(modes.unresolved() / (modes.pressure_energy() + flux_energy or 1))
        advice = (
            f"The initial data are too rough for frequency={design.frequency:.3g}: about "
            f"{100 * error:.2g}% of them lies beyond what the grid resolves, and will ring. Pass "
            "smooth=True to create_problem, or raise the frequency."
        )
    with collective(d.equations.comm):
        warn(d.equations.comm, advice if error > 2 * design.accuracy else None)
    return values


class _Modes:
    """A pressure u and a flux q, as sums of the operator's modes. Collective, as are its methods.

    The filter is g = 2^-(w / omega)^4 at each angular frequency w. The flux shows in the rate of
    the pressure, -M^-1 B^T q, whose modes are w times its own.
    """

    def __init__(
        self,
        planner: Planner,
        load: np.ndarray | None,
        flux: np.ndarray | None,
        omega: float,
        accuracy: float,
    ) -> None:
        self._planner, self._flux, self._omega, self._accuracy = planner, flux, omega, accuracy
        self._operator, self._top = planner.operator, 1.01 * planner.frequency
        self._slots = self._operator.layout.pressure_slots
        force = None if flux is None else self._operator.discretisation.flux.force(flux)
        self._pressure, self._rate = aligned_zeros(2, self._operator.size)
        for given, out in (load, self._pressure), (force, self._rate):
            if given is not None:
                self._operator.solve_mass(Force(self._slots.view(np.uint32), given.copy()), out)

    def like(self, load: np.ndarray | None, flux: np.ndarray | None) -> "_Modes":
        return _Modes(self._planner, load, flux, self._omega, self._accuracy)

    def smoothed_pressure(self) -> np.ndarray:
        """The local unknowns of g u."""
        return self._pressure[self._slots] - self._apply(self._removed, self._pressure, 1e-12)

    def smoothed_flux(self) -> np.ndarray | None:
        """Those of g q = q + Mq^-1 B z, where z is (1 - g) / w^2 times the rate."""
        if self._flux is None:
            return None
        state = np.zeros((2, self._operator.size))
        state[0, self._slots] = self._apply(lambda w: self._removed(w) / w**2, self._rate, 1e-12)
        return self._flux + EliminatedFlux(self._operator, None).flux(state)

    def pressure_energy(self) -> float:
        """(a u, u)."""
        return self._square(self._pressure[self._slots])

    def kept(self) -> float:
        """About the energy that the filter leaves."""
        return self._energy(lambda w: 1 - self._removed(w))

    def unresolved(self) -> float:
        """About the energy of the error, if that of a wave grows as w^(2 p + 2)."""
        power = 2 * self._operator.discretisation.equations.degree + 2
        return self._energy(lambda w: 1 / (1 + (self._omega / w) ** power / self._accuracy))

    def _removed(self, w: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.log(2) * (w / self._omega) ** 4)

    def _energy(self, gain: Gain) -> float:
        """The energy after a gain. The slowest modes of the flux count for too little."""
        parts = [(gain, self._pressure)]
        if self._flux is not None:
            parts.append((lambda w: gain(w) / np.hypot(w, self._omega / 10), self._rate))
        return sum(self._square(self._apply(*part, self._accuracy / 10)) for part in parts)

    def _square(self, u: np.ndarray) -> float:
        d = self._operator.discretisation
        return d.equations.comm.allreduce(float(u @ (d.mass @ u)))

    def _apply(self, f: Gain, x: np.ndarray, tolerance: float) -> np.ndarray:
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
