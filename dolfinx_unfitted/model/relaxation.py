"""A law of attenuation as a few relaxations, which are passive, causal and local in time.

    kappa(omega) = kappa_inf (1 + sum over l of b_l / (1 + i omega tau_l)),        b_l >= 0

An error d kappa changes a wave by |d kappa / kappa| omega t / 2, where t is how long it travels,
or how long it lives if that is shorter. The fit is that of least squares in this measure. For a
pulse that is heard after it has lost much, the change counts beside what is left of the pulse.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dolfinx_unfitted.model.attenuation import Attenuation

__all__ = ["Fit", "Relaxation", "Sound", "cheapest_fit"]

_MOST = 10
# A law with an exponent near 2 is a relaxation far above the band, which leaves little compliance
# at infinite frequency. That shortens the step, so these bounds on it are tried in turn.
_LEAST_COMPLIANCES = 0.8, 0.5, 0.15, 0.02
_FASTEST = 300.0
# A loss that varies is fitted at this many values, and interpolated.
_LOSSES = 33
# Between the nodes, such a loss may be higher than at them.
_HEADROOM = 0.2


@dataclass(frozen=True, eq=False)
class Sound:
    """What a fit is to serve.

    Attributes:
        omega: Ascending angular frequencies.
        weights: How much an error counts at each, at most 1.
        duration: How long the waves travel, in s.
        accuracy: The relative error that they may have.
        faintest: Down to what share of a pulse that error is relative to what is left of it. With
            None it is relative to what was sent.
    """

    omega: np.ndarray
    weights: np.ndarray
    duration: float
    accuracy: float
    faintest: float | None = None


@dataclass(frozen=True)
class Fit:
    """What is chosen for the relaxations of one material.

    Attributes:
        largest: Its largest loss.
        times: The tau_l, in s.
        least: A bound on kappa_inf.
    """

    largest: float
    times: list[float]
    least: float


def cheapest_fit(law: Attenuation, largest: float, varies: bool, sound: Sound) -> Fit:
    """The fewest relaxations that follow a law, for one loss or for all from zero up to it."""
    if not largest:
        return Fit(0.0, [], 1.0)
    # Materials that differ only a little in their loss share the search for the times.
    alike, top = type(law)(1.0, *list(vars(law).values())[1:]), largest * (1 + _HEADROOM * varies)
    times, least = _search(alike, 2 ** (math.ceil(4 * math.log2(top)) / 4), sound)
    return Fit(float(largest), times.tolist(), least)


class Relaxation:
    """The relaxations of a fit, with the strengths that follow a law best.

    Attributes:
        times: The tau_l, in s.
        error: What they change a wave by at the most.
    """

    def __init__(self, law: Attenuation, fit: Fit, varies: bool, sound: Sound) -> None:
        self._law, self._sound, self.times = law, sound, np.array(fit.times)
        top = fit.largest * (1 + _HEADROOM * varies)
        self._losses = np.linspace(0, top, _LOSSES) if varies else np.array([top])
        fits = [_fit(law, loss, sound, self.times, fit.least) for loss in self._losses]
        self._fits, self.error = np.array([x for x, _ in fits]), max(error for _, error in fits)

    def unrelaxed(self, loss: Any) -> Any:
        """The compliance at infinite frequency, kappa_inf, over 1 / (rho c^2)."""
        return np.interp(loss, self._losses, self._fits[:, 0])

    def accurate_step(self, step: float) -> float:
        """A step of central differences, shortened until the `strengths` for it fit well enough."""
        fit = partial(_fit, self._law, self._losses[-1], self._sound, self.times, self._fits[-1, 0])
        while self._sound.faintest and fit(step / 2)[1] > max(
            self._sound.accuracy, 1.5 * self.error
        ):
            step /= 2**0.25
        return step

    def strengths(self, loss: Any, lag: float) -> np.ndarray:
        """The b_l, shape (l, *loss.shape), for central differences with a step of twice the lag."""
        fits = self._fits
        if lag:
            pairs = zip(self._losses, fits[:, 0], strict=True)
            fits = np.array(
                [_fit(self._law, x, self._sound, self.times, k, lag)[0] for x, k in pairs]
            )
        return np.array([np.interp(loss, self._losses, b) for b in fits.T[1:] / fits[:, 0]])


@lru_cache(256)
def _search(law: Attenuation, loss: float, sound: Sound) -> tuple[np.ndarray, float]:
    """Times in a geometric series, and a bound on kappa_inf: the cheapest accurate ones."""
    low, high = np.log(sound.omega[sound.weights > 0.1][[0, -1]])
    bounds, tried = 2 * [(low - 4, high + math.log(_FASTEST))], []

    from scipy import optimize

    def times(ends: np.ndarray, count: int) -> np.ndarray:
        return np.exp(-np.linspace(ends[0], ends[1], count))

    def error(ends: np.ndarray, count: int, least: float) -> float:
        return math.log(_fit(law, loss, sound, times(ends, count), least)[1] + 1e-16)

    # The work of a step is about 2 + count, and the steps go as 1 / sqrt(kappa_inf).
    choices = itertools.product(range(1, _MOST + 1), _LEAST_COMPLIANCES)
    for count, least in sorted(choices, key=lambda c: (2 + c[0]) / math.sqrt(c[1])):
        start = np.clip([low, high - 0.5] + (count - 2) * np.array([-0.3, 0.4]), *bounds[0])
        options = {"initial_simplex": start - np.eye(3, 2), "xatol": 0.05, "fatol": 0.03}
        best = optimize.minimize(
            error, start, (count, least), "Nelder-Mead", bounds=bounds, options=options
        )
        tried.append((math.exp(best.fun), times(best.x, count), least))
        if tried[-1][0] <= sound.accuracy:
            break
    enough = max(sound.accuracy, 1.5 * min(found[0] for found in tried))
    return next(found[1:] for found in tried if found[0] <= enough)


def _fit(
    law: Attenuation, loss: float, sound: Sound, times: np.ndarray, least: float, lag: float = 0.0
) -> tuple[np.ndarray, float]:
    """The best kappa_inf of at least some size, then each kappa_inf b_l; and their error.

    Where leapfrog stands for a frequency omega, its central first differences stand for
    omega / sqrt(1 - (omega lag)^2). A fit at that frequency leaves no error in time. It must keep
    the kappa_inf that the mass was made with, so given a lag that is the least.
    """
    from scipy import optimize

    omega, target = sound.omega, law.compliance(loss, sound.omega)
    scale = _exposure(sound, omega * abs(np.angle(target)) / 2) * omega / (2 * abs(target))
    seen = omega / np.sqrt(np.maximum(1 - (omega * lag) ** 2, 0.25))
    columns = np.column_stack([np.full(len(omega), not lag), 1 / (1 + 1j * np.outer(seen, times))])
    a, b = scale[:, None] * columns, scale * (target - least)
    x = optimize.nnls(np.vstack([a.real, a.imag]), np.append(b.real, b.imag), maxiter=1000)[0]
    error = float(abs(a @ x - b).max())
    x[0] += least
    return x, error


def _exposure(sound: Sound, decay: np.ndarray) -> np.ndarray:
    """For each frequency, which dies away at some rate, the most that its weight times t gets."""
    if not sound.faintest:
        return sound.weights / (1 / sound.duration + np.e * decay)
    t = sound.duration * np.geomspace(1e-3, 1, 19)[:, None]
    left = sound.weights * np.exp(-decay * t)
    return np.max(t * left / np.maximum(left.max(axis=1, keepdims=True), sound.faintest), axis=0)
