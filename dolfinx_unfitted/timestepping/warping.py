"""The exact relation between leapfrog's iterates and the solution of z'' = -L z + b.

At the frequency theta per step dt, central differences are exactly the differential equation at

    omega = (2 / dt) sin(theta / 2).

So if the load's spectrum is moved from omega to theta, and that of the iterates back, nothing is
left of the time error. With no load the iterates are Chebyshev polynomials of L, and their weights
Bessel functions. Those weights spread over the whole run. Leaving out the frequencies that the
grid does not resolve anyway confines them to the last steps before each time.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, special

__all__ = ["Warp"]

# Above this fraction of the highest frequency there is no room left for the filter's slope.
_WIDEST_PASSBAND = 0.55


class Warp:
    """The transforms for one run.

    Args:
        step: dt.
        t_end: The last time wanted.
        passband: Angular frequencies up to this are kept to 1e-8.

    Attributes:
        margin: The solution at a time depends on the iterates up to this many steps later.
        last: The last iterate that is needed.
    """

    def __init__(self, step: float, t_end: float, passband: float) -> None:
        self.step, count = step, t_end / step
        # Bessel functions fade over 6 n^(1/3) orders, and the filter's response over 5.3 / slope.
        self.margin = math.ceil(max(110, 0.02 * count + 6 * count ** (1 / 3)))
        self.last = math.ceil(count) + self.margin + 1
        self._slope = 5.3 / self.margin
        self._edge = min(passband * step / 2, _WIDEST_PASSBAND) + 4 * self._slope
        self._slowest = math.sqrt(1 - (self._edge + 5 * self._slope) ** 2)

    def num_steps(self, loaded: bool) -> int:
        """The length of the run. A filtered load sets in before t = 0."""
        return self.last + loaded * self.margin

    def first(self, t: float) -> int:
        """The first iterate on which the solution at a time depends."""
        return math.floor(self._slowest * t / self.step) - self.margin

    def span(self, t: float) -> int:
        """A bound on the number of iterates on which the solution at a time depends."""
        return math.ceil(t / self.step) + self.margin + 2 - self.first(t)

    def weights(self, times: np.ndarray, period: int) -> np.ndarray:
        """Weights of the iterates in z and z', indexed [derivative, time, step modulo `period`]."""
        omega, gain = self._band(period)
        spectrum = (
            gain * np.sqrt(1 - (omega * self.step / 2) ** 2) * np.exp(-1j * np.outer(times, omega))
        )
        return fft.irfft(np.stack([spectrum, -1j * omega * spectrum]), period)

    def load(self, amplitudes: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What leapfrog must be given for a load that is switched on at t = 0.

        Returns:
            The amplitudes from step -margin to the last, shape (steps, k).
        """
        import finufft

        nodes, weights = np.polynomial.legendre.leggauss(4)
        count = self.num_steps(loaded=True)
        times = self.step * (np.arange(count)[:, None] + (nodes + 1) / 2).ravel()
        period = fft.next_fast_len(count + 2 * self.margin, real=True)
        omega, gain = self._band(period)
        samples = amplitudes(times).T * np.tile(weights / 2, count)
        accuracy = max(1e-13, 2e-15 * count)  # the phases carry this much round-off
        result = np.zeros((count + 1, len(samples)))
        for start in range(0, len(samples), 64):
            part = samples[start : start + 64].astype(complex, order="C")
            spectrum = finufft.nufft1d3(times, part, omega, isign=-1, eps=accuracy, nthreads=1)
            series = np.roll(fft.irfft(gain * spectrum, period), self.margin, axis=1)
            result[:, start : start + 64] = series[:, : count + 1].T
        return result

    def impulse(self) -> np.ndarray:
        """A filtered delta at t = 0, times the step, around each step n from -margin to margin.

        Returns:
            Its values at n - 1/2, n and n + 1/2, shape (steps, 3).
        """
        period = 4 * self.margin
        _, gain = self._band(period)
        turns = np.outer([-0.5, 0, 0.5], np.arange(len(gain)) / period)
        series = fft.irfft(gain * np.exp(2j * np.pi * turns), period)
        return series[:, np.arange(-self.margin, self.margin + 1)].T

    def _band(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The true frequencies of the first discrete ones of a period, and the filter there."""
        fractions = np.sin(np.pi * np.arange(period // 2) / period)
        fractions = fractions[fractions < self._edge + 5 * self._slope]
        return 2 * fractions / self.step, special.erfc((fractions - self._edge) / self._slope) / 2
