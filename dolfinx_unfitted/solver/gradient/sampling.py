"""The two runs in leapfrog's own time, and the steps at which they are compared.

The traces are linear in the iterates, so the adjoint's load is the transpose of that map, and the
sum over the steps has no error in time. It may also skip steps: a product of two signals is summed
exactly by samples that are twice as frequent as what both hold.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, special

from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.wavelets import Wavelet, evaluate_wavelet
from dolfinx_unfitted.timestepping.warping import Warp

__all__ = ["AdjointWarp", "ForwardWarp"]

type Amplitudes = Callable[[np.ndarray], np.ndarray]

# The width of the adjoint's filter times the margin, within which its response fades to 5e-6.
_WIDTH = 7.0
_MOST_STRIDE = 64
# A wavelet's main band ends at this many times its typical frequency.
_BAND = 2.0


class ForwardWarp(Warp):
    """That of a run which is taken more than once.

    Args:
        step: dt.
        t_end: The last time wanted.
        passband: Angular frequencies up to this are kept.
        wavelets: Those of the sources.
        tolerance: The share of their sound that skipping steps may lose.

    Attributes:
        stride: The steps from one sample to the next.
        samples: For each sample, the steps that the run has taken by then.
    """

    def __init__(
        self,
        step: float,
        t_end: float,
        passband: float,
        wavelets: Sequence[Wavelet],
        tolerance: float,
    ) -> None:
        super().__init__(step, t_end, passband)
        self._series: dict[int, np.ndarray] = {}
        strides = (self._stride(w, tolerance) for w in representatives(wavelets, t_end))
        self.stride = min(strides)
        # Only a sudden start spreads to the steps before t = 0.
        first = self.margin if self.stride > 2 else 1
        self.samples = range(first, self.num_steps(loaded=True), self.stride)

    def load(self, amplitudes: Amplitudes) -> np.ndarray:
        """What leapfrog must be given for a load, which is worked out only once."""
        if id(amplitudes) not in self._series:
            self._series[id(amplitudes)] = super().load(amplitudes)
        return self._series[id(amplitudes)]

    def passed(self, omega: np.ndarray, stride: int) -> np.ndarray:
        """The gain of the adjoint's filter, which is a half at the samples' Nyquist frequency."""
        theta = 2 * np.arcsin(omega * self.step / 2)
        return special.erfc((theta - np.pi / stride) * self.margin / _WIDTH) / 2

    def _stride(self, wavelet: Wavelet, tolerance: float) -> int:
        """The longest that spoils no more than a share of a wavelet's slope.

        What the filter takes at a frequency, it lets through at that frequency's alias. There a
        rough misfit is as strong as anywhere, and the adjoint's inertia grows with the frequency.
        That counts against the main band, which is far stronger than any tail.
        """
        n = np.arange(self.last + self.margin)
        fade = special.erfc(8 * (n - self.last) / self.margin)
        values = fade * evaluate_wavelet(wavelet, self.step * n)
        count = fft.next_fast_len(2 * len(n), real=True)
        omega, gain = self._band(count)
        spectrum = abs(fft.rfft(values, count))
        slope = (
            gain * omega * np.interp(omega, 2 * np.pi * fft.rfftfreq(count, self.step), spectrum)
        )
        if not (size := np.linalg.norm(slope)):
            return _MOST_STRIDE
        typical = np.linalg.norm(omega * slope) / size
        for stride in range(2, _MOST_STRIDE + 1):
            growth = np.maximum((2 * np.pi / (stride * self.step) - omega) / typical, 1) ** 2
            growth[omega > _BAND * typical] = 1
            if np.linalg.norm(growth * slope * (1 - self.passed(omega, stride))) > tolerance * size:
                return stride - 1
        return _MOST_STRIDE


class AdjointWarp(Warp):
    """That of the run backwards, whose step k meets the other's step `num_steps` - k.

    Args:
        forward: That of the other run.
        times: Those of the traces, shape (m,).
        slopes: The misfit's derivative in each of their samples, shape (n, m).
    """

    def __init__(self, forward: ForwardWarp, times: np.ndarray, slopes: np.ndarray) -> None:
        import finufft

        vars(self).update(vars(forward))
        count = self.num_steps(loaded=True)
        period = fft.next_fast_len(count + 2 * self.margin, real=True)
        omega, gain = self._band(period)
        gain = -1j * omega * gain * np.sqrt(1 - (omega * self.step / 2) ** 2)
        if forward.stride > 1:
            gain *= forward.passed(omega, forward.stride)
        self._backwards = np.zeros((count + 1, len(slopes)))
        for start in range(0, len(slopes), 64):
            part = slopes[start : start + 64].astype(complex, order="C")
            spectrum = finufft.nufft1d3(times, part, omega, isign=-1, eps=1e-10, nthreads=1)
            series = fft.irfft(gain * spectrum, period)
            self._backwards[:, start : start + 64] = series[:, self.last - np.arange(count + 1)].T

    def load(self, amplitudes: Amplitudes) -> np.ndarray:
        """The transpose of `weights` times the slopes, from the last step to the first."""
        return self._backwards
