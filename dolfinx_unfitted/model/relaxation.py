"""A law of attenuation as a few relaxations, which are passive, causal and local in time.

    kappa(omega) = kappa_inf (1 + sum over l of b_l / (1 + i omega tau_l)),        b_l >= 0

An error d kappa changes a wave by |d kappa / kappa| omega t / 2, where t is how long it travels,
or how long it lives if that is shorter. The fit is that of least squares in this measure.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from dolfinx_unfitted.model.attenuation import Attenuation

__all__ = ["Relaxation", "Sound"]

_MOST = 8
# A law near the exponent 2 is a relaxation far above the band. These keep it from costing steps.
_FASTEST, _LEAST_COMPLIANCE = 30.0, 0.25
# A loss that varies is fitted at this many values, and interpolated.
_LOSSES = 33


class Sound(NamedTuple):
    """What a fit is to serve.

    Attributes:
        omega: Ascending angular frequencies.
        weights: How much an error counts at each, at most 1.
        duration: How long the waves travel, in s.
        accuracy: The relative error that they may have.
    """

    omega: np.ndarray
    weights: np.ndarray
    duration: float
    accuracy: float


class Relaxation:
    """The fewest relaxations that follow a law, for losses from zero to a largest one.

    Attributes:
        times: The tau_l, in s.
        error: What they change a wave by at the most.
    """

    def __init__(self, law: Attenuation, largest: float, varies: bool, sound: Sound) -> None:
        self._law, self._sound = law, sound
        low, high = np.log(sound.omega[sound.weights > 0.1][[0, -1]])
        bounds = 2 * [(low - 4, high + math.log(_FASTEST))]

        def times(ends: np.ndarray) -> np.ndarray:
            return np.exp(-np.linspace(ends[0], ends[1], count))

        def error(ends: np.ndarray) -> float:
            return self._fit(largest, times(ends))[1]

        for count in range(1, _MOST + 1):
            margin = (high - low) * (count - 3) / (2 * count + 4)
            start = np.clip([low - margin, high + margin], *bounds[0])
            options = {
                "initial_simplex": start - np.eye(3, 2),
                "xatol": 0.05,
                "fatol": sound.accuracy / 20,
            }
            best = optimize.minimize(
                error, start, method="Nelder-Mead", bounds=bounds, options=options
            )
            self.times, self.error = times(best.x), best.fun
            if self.error <= sound.accuracy:
                break
        self._losses = np.linspace(0, largest, _LOSSES) if varies else np.array([largest])
        self._fits = np.array([self._fit(loss, self.times)[0] for loss in self._losses])

    def unrelaxed(self, loss: Any) -> Any:
        """The compliance at infinite frequency, kappa_inf, over 1 / (rho c^2)."""
        return np.interp(loss, self._losses, self._fits[:, 0])

    def strengths(self, loss: Any, lag: float) -> np.ndarray:
        """The b_l, shape (l, *loss.shape), for central differences with a step of twice the lag."""
        fits = self._fits
        if lag:
            pairs = zip(self._losses, fits[:, 0], strict=True)
            fits = np.array([self._fit(x, self.times, lag, unrelaxed)[0] for x, unrelaxed in pairs])
        return np.array([np.interp(loss, self._losses, b) for b in fits.T[1:] / fits[:, 0]])

    def _fit(
        self, loss: float, times: np.ndarray, lag: float = 0.0, unrelaxed: float | None = None
    ) -> tuple[np.ndarray, float]:
        """The best kappa_inf, unless it is given, and kappa_inf b_l; and their error.

        Where leapfrog stands for a frequency omega, its central first differences stand for
        omega / sqrt(1 - (omega lag)^2). A fit at that frequency leaves no error in time.
        """
        omega, weights, duration, _ = self._sound
        target = self._law.compliance(loss, omega)
        life = 1 / (1 / duration + np.e * omega * abs(np.angle(target)) / 2)
        scale = weights * omega * life / (2 * abs(target))
        seen = omega / np.sqrt(np.maximum(1 - (omega * lag) ** 2, 0.25))
        columns = np.column_stack(
            [np.full(len(omega), not unrelaxed), 1 / (1 + 1j * np.outer(seen, times))]
        )
        least = unrelaxed or _LEAST_COMPLIANCE
        a, b = scale[:, None] * columns, scale * (target - least)
        x = optimize.nnls(np.vstack([a.real, a.imag]), np.append(b.real, b.imag), maxiter=1000)[0]
        error = float(abs(a @ x - b).max())
        x[0] += least
        return x, error
