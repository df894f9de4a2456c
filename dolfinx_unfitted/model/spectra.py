"""The spectra that a grid is chosen for."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from dolfinx_unfitted._arguments import is_positive
from dolfinx_unfitted.model.phased_arrays import representatives
from dolfinx_unfitted.model.wavelets import (
    SampledWavelet,
    Wavelet,
    evaluate_wavelet,
    highest_frequency,
    share_by,
    support,
)

__all__ = [
    "PowerSpectrum",
    "nyquist",
    "sounding",
    "spectra_of",
    "wavelet_spectrum",
    "whole_spectrum",
]

_MOST_SAMPLES = 2**17
# A pulse that stays below this share of its peak has not begun.
_UNHEARD = 1e-6


class PowerSpectrum(NamedTuple):
    """Angular frequencies, and the share of a wave's energy at each."""

    omega: np.ndarray
    shares: np.ndarray

    def below(self, omega: float) -> "PowerSpectrum":
        """The spectrum without what lies above an angular frequency."""
        kept = self.omega <= omega
        if kept.all():
            return self
        if not self.shares[kept].any():
            return PowerSpectrum(np.array([omega]), np.ones(1))
        return PowerSpectrum(self.omega[kept], self.shares[kept] / self.shares[kept].sum())

    def typical(self) -> float:
        """The root mean square of the angular frequency."""
        return math.sqrt(self.shares @ self.omega**2)

    def highest(self, share: float) -> float:
        """The angular frequency above which there is at most a share of the energy."""
        return float(self.omega[np.cumsum(self.shares[::-1])[::-1] > share][-1])

    def in_space(self) -> "PowerSpectrum":
        """A point in space radiates the derivative of its wavelet, and a line only half of one."""
        return PowerSpectrum(self.omega, self.omega * self.shares / (self.omega @ self.shares))


def whole_spectrum(wavelet: Wavelet, duration: float, accuracy: float) -> PowerSpectrum | None:
    """The spectrum of the pressure far from a line source; None if it is silent for a duration."""
    highest = highest_frequency(wavelet, duration, accuracy / 10)
    if highest == math.inf and nyquist(wavelet) < math.inf:
        highest = 2 * nyquist(wavelet)
    if highest == math.inf:
        raise ValueError(
            f"The wavelet {wavelet!r} is too rough, or too brief for {duration:g} s: check the "
            "duration, let it start and end smoothly, or give the highest frequency as a number."
        )
    # The end of the run does not cut the wavelet off, so it is faded out later.
    times, step = np.linspace(0, 3 * duration, int(12 * highest * duration) + 256, retstep=True)
    values = evaluate_wavelet(wavelet, times)
    if abs(values[times <= duration]).max() <= accuracy * abs(values).max():
        return None
    values = values * (special.erfc(4 * (times / duration - 2)) / 2)
    omega = 2 * np.pi * np.fft.rfftfreq(len(times), step)
    energy = omega * abs(np.fft.rfft(values / abs(values).max())) ** 2
    return PowerSpectrum(omega, energy / energy.sum())


def wavelet_spectrum(wavelet: Wavelet, duration: float, highest: float) -> PowerSpectrum | None:
    """The same more roughly, but for any wavelet, up to an angular frequency."""
    step = np.pi / highest
    times = step * np.arange(np.clip(duration / step, 16, _MOST_SAMPLES))
    values = evaluate_wavelet(wavelet, np.minimum(times, duration))
    if not values.any():
        return None
    values = values / abs(values).max() * special.erfc(10 * (times / times[-1] - 0.7))
    omega = 2 * np.pi * np.fft.rfftfreq(len(times), step)
    energy = omega * abs(np.fft.rfft(values)) ** 2
    return PowerSpectrum(omega, energy / energy.sum())


def nyquist(wavelet: Wavelet) -> float:
    """The highest frequency in Hz that a wavelet's samples can hold; infinite without samples."""
    if isinstance(wavelet, SampledWavelet):
        return 0.5 / float(np.diff(wavelet.times).min())
    return math.inf


def sounding(wavelets: Iterable[Wavelet], duration: float, accuracy: float) -> list[PowerSpectrum]:
    """The few spectra that bound those of some wavelets, up to any Nyquist frequency."""
    some = representatives((w for w in wavelets if support(w)[0] <= duration), duration)
    some = [wavelet for wavelet in some if share_by(wavelet, duration) > _UNHEARD]
    pairs = ((whole_spectrum(wavelet, duration, accuracy), nyquist(wavelet)) for wavelet in some)
    return [spectrum.below(2 * np.pi * highest) for spectrum, highest in pairs if spectrum]


def spectra_of(
    frequency: Any,
    duration: float,
    accuracy: float,
    of_wavelets: Callable[[Iterable[Wavelet], float, float], list[PowerSpectrum]] = sounding,
) -> list[PowerSpectrum]:
    """The few spectra that bound those of a frequency, a wavelet, or a list of these."""
    if not is_positive(duration):
        raise ValueError(f"duration is {duration!r}: give a positive finite time in s.")
    listed: Any = (
        list(frequency) if isinstance(frequency, list | tuple | np.ndarray) else [frequency]
    )
    tones = [_checked_tone(item) for item in listed if not callable(item)]
    spectra = [PowerSpectrum(np.array([2 * np.pi * max(tones)]), np.ones(1))] if tones else []
    spectra += of_wavelets(filter(callable, listed), duration, accuracy)
    if not spectra:
        raise ValueError(
            f"frequency is {frequency!r:.200}, which makes no sound within {duration:g} s: give "
            "the highest frequency in Hz, or a duration that includes the pulse."
        )
    return spectra


def _checked_tone(frequency: Any) -> float:
    if not is_positive(frequency):
        raise ValueError(f"frequency is {frequency!r}: give a positive number, or a wavelet.")
    return float(frequency)
