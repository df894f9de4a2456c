"""Time signatures of sources, and the band of frequencies that one occupies.

A wavelet is any callable that maps an array of times in s to an array of values of the same
shape. Those given by a formula all take ``(frequency, delay, amplitude)``, where the delay is the
time of the middle of the pulse. Nothing here is collective.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
from scipy import special

from dolfinx_unfitted._arguments import Sealed, Strict, checked_number

__all__ = [
    "GaussianWavelet",
    "Ricker",
    "SampledWavelet",
    "ToneBurst",
    "Wavelet",
    "blemish",
    "evaluate_wavelet",
    "highest_frequency",
    "last_sound",
    "share_by",
    "support",
]

type Wavelet = Callable[[np.ndarray], npt.ArrayLike]

# No two share a factor, so a tone that one of them aliases looks different to the next.
_SAMPLE_COUNTS = (2**13, 3**9, 5**7, 2**19, 3**13)
# A sample below this share of the peak is silent, as a Ricker wavelet is where it starts.
_SILENT = 1e-8


@dataclass(init=False)
class _Pulse(Strict):
    """A fixed shape, stretched to a frequency, delayed and scaled."""

    frequency: float
    delay: float
    amplitude: float

    def __init__(
        self, frequency: float, delay: float | None = None, amplitude: float = 1.0
    ) -> None:
        kind = type(self).__name__
        self.frequency = checked_number(f"the frequency of {kind}", frequency, positive=True)
        self.amplitude = checked_number(f"the amplitude of {kind}", amplitude)
        if delay is None:
            delay = self._half_length() / self.frequency
        self.delay = checked_number(f"the delay of {kind}", delay)

    def __call__(self, t: npt.ArrayLike) -> np.ndarray:
        """The values at times `t` in s, of any shape."""
        periods = self.frequency * (np.asarray(t, dtype=float) - self.delay)
        return self.amplitude * self._shape(periods)

    def _half_length(self) -> float:
        """The periods from the onset to the middle."""
        return 1.5

    def _shape(self, periods: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class Ricker(_Pulse):
    """The wavelet ``amplitude (1 - 2 a**2) exp(-a**2)``, with ``a = pi frequency (t - delay)``.

    Args:
        frequency: Where the spectrum peaks, in Hz. It falls to 1e-4 of that at 3.6 times this.
        delay: Time of the peak, in s. The default, ``1.5 / frequency``, starts at 1e-8 of the peak.
        amplitude: Value at the peak.
    """

    def _shape(self, periods: np.ndarray) -> np.ndarray:
        square = (np.pi * periods) ** 2
        return (1 - 2 * square) * np.exp(-square)


class GaussianWavelet(_Pulse):
    """The wavelet ``amplitude exp(-a**2)``, with ``a = pi frequency (t - delay)``.

    Its second derivative is a multiple of the `Ricker` wavelet of the same frequency. For a
    standard deviation ``sigma`` in s, take ``frequency = 1 / (sqrt(2) pi sigma)``.

    Args:
        frequency: Where the spectrum has fallen to 1/e of its value at zero, in Hz.
        delay: Time of the peak, in s. The default is ``1.5 / frequency``.
        amplitude: Value at the peak.
    """

    def _shape(self, periods: np.ndarray) -> np.ndarray:
        return np.exp(-((np.pi * periods) ** 2))


@dataclass(init=False)
class ToneBurst(_Pulse):
    """A few cycles of a sine under a Hann window.

    With ``n = frequency (t - delay) + cycles / 2`` the number of cycles since the onset, it is
    ``amplitude sin(pi n / cycles)**2 sin(2 pi n)`` for ``0 < n < cycles``, and else zero.

    Args:
        frequency: Of the sine, in Hz.
        delay: Time of the middle of the burst, in s. By default the burst starts at t = 0.
        amplitude: Peak of the window.
        cycles: Length of the window, in periods.
    """

    cycles: float

    def __init__(
        self,
        frequency: float,
        delay: float | None = None,
        amplitude: float = 1.0,
        *,
        cycles: float = 5,
    ) -> None:
        self.cycles = checked_number("the number of cycles of ToneBurst", cycles, positive=True)
        super().__init__(frequency, delay, amplitude)

    def _half_length(self) -> float:
        return self.cycles / 2

    def _shape(self, periods: np.ndarray) -> np.ndarray:
        n = periods + self.cycles / 2
        burst = np.sin(np.pi * n / self.cycles) ** 2 * np.sin(2 * np.pi * n)
        return burst * ((n > 0) & (n < self.cycles))


class SampledWavelet(Sealed):
    """A smooth wavelet through samples, and zero before the first and after the last.

    It is the spline of degree 5, so ten samples a period give four to five digits. Where gaps are
    so uneven that this would swing far beyond the samples, it is the monotone cubic instead.

    Args:
        times: Increasing times in s, at any spacing, of shape (n,) with n at least 2.
        values: The wavelet at these times, of shape (n,).

    Attributes:
        times: As given, in an array.
        values: Likewise.
    """

    def __init__(self, times: npt.ArrayLike, values: npt.ArrayLike) -> None:
        from scipy.interpolate import PchipInterpolator, make_interp_spline

        self.times, self.values = t, v = _reals("times", times), _reals("values", values)
        if t.ndim != 1 or t.shape != v.shape or t.size < 2:
            raise ValueError(
                f"a wavelet's times have shape {t.shape} and its values {v.shape}: "
                "give one value for each of at least two times"
            )
        if not (finite := np.isfinite(t) & np.isfinite(v)).all():
            i = finite.argmin()
            raise ValueError(f"sample {i} of the wavelet is ({t[i]}, {v[i]}), but must be finite")
        if not (rising := t[1:] > t[:-1]).all():
            i = rising.argmin()
            raise ValueError(f"the wavelet's time {t[i + 1]} follows {t[i]}: times must increase")
        self._curve = make_interp_spline(t, v, k=min(5, t.size - 1))
        t.flags.writeable = v.flags.writeable = False
        if np.abs(self._curve((t[1:] + t[:-1]) / 2)).max() > 1.5 * float(np.abs(v).max()):
            self._curve = PchipInterpolator(t, v)

    def __call__(self, t: npt.ArrayLike) -> np.ndarray:
        """The values at times `t` in s, of any shape."""
        t = np.asarray(t, dtype=float)
        nearest = np.clip(t, self.times[0], self.times[-1])
        return self._curve(nearest) * (nearest == t)

    def __repr__(self) -> str:
        first, last = self.times[[0, -1]]
        return f"SampledWavelet({self.times.size} samples from {first:g} to {last:g} s)"


def _reals(name: str, values: npt.ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"a wavelet's {name} must be real numbers, not of type {array.dtype}")
    return array.astype(float)


def support(wavelet: Wavelet) -> tuple[float, float]:
    """The first and the last time at which a wavelet sounds; infinite for a user's function."""
    if type(wavelet) in (Ricker, GaussianWavelet, ToneBurst) and isinstance(wavelet, _Pulse):
        half = wavelet._half_length() / wavelet.frequency
        return wavelet.delay - half, wavelet.delay + half
    if type(wavelet) is SampledWavelet:
        (loud,) = np.nonzero(abs(wavelet.values) >= _SILENT * abs(wavelet.values).max())
        first, last = wavelet.times.take([loud[0] - 1, loud[-1] + 1], mode="clip").tolist()
        return first, last
    return -math.inf, math.inf


def share_by(wavelet: Wavelet, t: float) -> float:
    """The share of its peak that a wavelet has reached by a time; 1 for a user's function."""
    first, last = support(wavelet)
    if not t < last < math.inf:
        return 1.0
    times = np.union1d(np.linspace(first, last, 4001), [t])
    values = abs(evaluate_wavelet(wavelet, times))
    return float(values[times <= t].max() / (values.max() or 1))


def blemish(wavelet: Wavelet, t_end: float) -> str | None:
    """What would give a wavelet high frequencies in a run. None for a whole pulse of ours."""
    first, last = support(wavelet)
    if isinstance(wavelet, _Pulse) and first >= -1e-9 * wavelet.delay:
        return None
    times = np.linspace(0, min(max(last, 0), t_end), 2**13)
    if is_sampled := isinstance(wavelet, SampledWavelet):
        times = np.unique(np.maximum(wavelet.times, 0))
    values = evaluate_wavelet(wavelet, times)
    values = values / (abs(values).max() or 1)
    noise = np.median(abs(np.diff(values, 4))) if len(values) > 4 else 0
    start, end = abs(values[0]), abs(values[-1]) * is_sampled
    if max(start, end) > max(noise, 1e-6):
        share, where = float(f"{100 * max(start, end):.2g}"), "start" if start >= end else "end"
        return f"{'a cut end, ' * is_sampled}a jump of {share:g}% of its peak at its {where}"
    return "noise, or a jump or a kink within it"


def last_sound(wavelets: Iterable[Wavelet]) -> float:
    """The time by which some wavelets have ended. A user's function may tell of its `delay`."""
    ends = ((support(wavelet)[1], 2 * getattr(wavelet, "delay", 0)) for wavelet in wavelets)
    return max([0, *(known if known < math.inf else guess for known, guess in ends)])


def evaluate_wavelet(wavelet: Wavelet, times: np.ndarray) -> np.ndarray:
    """Call a user's wavelet on times of shape (n,), and check that it gives n finite values."""
    try:
        result = wavelet(times)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"the wavelet {wavelet!r} fails on an array of times ({error}): "
            "write it with NumPy functions, or wrap it in numpy.vectorize"
        ) from error
    values = _reals("values", result)
    if values.shape not in ((), times.shape):
        raise ValueError(
            f"the wavelet {wavelet!r} gives shape {values.shape} for times of shape "
            f"{times.shape}: return one value for each time"
        )
    values = np.broadcast_to(values, times.shape)
    if not (finite := np.isfinite(values)).all():
        i = finite.argmin()
        raise ValueError(f"the wavelet is {values[i]} at t = {times[i]:g}, but must be finite")
    return values


def highest_frequency(wavelet: Wavelet, t_end: float, tolerance: float = 1e-4) -> float:
    """The frequency in Hz above which the amplitude spectrum is below `tolerance` times its peak.

    A run starts from rest, so an abrupt onset at t = 0 counts. Stopping the run does not: a
    wavelet still active at `t_end` is faded out by ``3 t_end``, which adds up to ``5 / t_end``.

    Returns:
        Zero for a wavelet that is silent throughout, and infinity for one that a million samples
        do not resolve, such as noise.
    """
    t_end = checked_number("t_end", t_end, positive=True)
    if checked_number("the tolerance", tolerance, positive=True) >= 1:
        raise ValueError(f"the tolerance is {tolerance}, but must be below 1")
    previous = math.inf
    for count in _SAMPLE_COUNTS:
        step = t_end / count
        values = evaluate_wavelet(wavelet, step * (np.arange(count) + 0.5))
        if np.abs(values[-count // 100 :]).max() > 1e-3 * tolerance * np.abs(values).max():
            later = step * (np.arange(count, 3 * count) + 0.5)
            fade = special.erfc(4 * (later / t_end - 2)) / 2
            values = np.concatenate([values, fade * evaluate_wavelet(wavelet, later)])
        if not values.any():
            previous = 0.0
            continue
        size = 2 ** max(18, (values.size - 1).bit_length())
        spectrum = np.abs(np.fft.rfft(values / np.abs(values).max(), size))
        cycles_per_step = (np.flatnonzero(spectrum >= tolerance * spectrum.max())[-1] + 1) / size
        frequency = float(cycles_per_step / step) if cycles_per_step < 0.3 else math.inf
        if math.isfinite(frequency) and math.isclose(frequency, previous, rel_tol=0.05):
            return frequency
        previous = frequency
    return previous
