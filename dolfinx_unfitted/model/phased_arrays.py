"""The few wavelets of a phased array that bound the spectra of all the others.

A spectrum takes tens of milliseconds, and neither a delay nor an amplitude changes its shape.
"""

import hashlib
from collections.abc import Hashable, Iterable

import numpy as np

from dolfinx_unfitted.model.wavelets import (
    GaussianWavelet,
    Ricker,
    SampledWavelet,
    ToneBurst,
    Wavelet,
)

__all__ = ["representatives"]

_PULSES = Ricker, GaussianWavelet, ToneBurst


def representatives(wavelets: Iterable[Wavelet], t_end: float) -> list[Wavelet]:
    """Of each family of like wavelets, the earliest and the latest at its highest frequency.

    Those two are the most affected by the start and by the end of a run that lasts until `t_end`.
    A function of the user's is a family of its own.
    """
    families: dict[Hashable, list[tuple[float, float, Wavelet]]] = {}
    for wavelet in wavelets:
        family, frequency, delay = _describe(wavelet, t_end)
        families.setdefault(family, []).append((frequency, delay, wavelet))
    chosen = []
    for members in families.values():
        earliest = max(members, key=lambda member: (member[0], -member[1]))
        latest = max(members, key=lambda member: member[:2])
        chosen += [earliest[2]] if earliest is latest else [earliest[2], latest[2]]
    return chosen


def _describe(wavelet: Wavelet, t_end: float) -> tuple[Hashable, float, float]:
    """A wavelet's family, and its frequency and delay within that.

    A wavelet that is under way at t = 0 starts with a jump, whose size is part of its shape.
    """
    kind = type(wavelet)  # a subclass may have any shape
    if isinstance(wavelet, _PULSES) and kind in _PULSES:
        frequency, delay, cycles = wavelet.frequency, wavelet.delay, getattr(wavelet, "cycles", 0)
        family: tuple = kind, cycles, wavelet.amplitude == 0, delay > t_end
        periods = frequency * delay * (1 + 1e-9)
        if periods < (cycles / 2 or 1):
            family += frequency, delay
        elif periods < 1.5 and not cycles:  # on the tail, the earliest has the largest jump
            family += (frequency,)
        return family, frequency, delay
    if isinstance(wavelet, SampledWavelet) and kind is SampledWavelet and wavelet.values.any():
        t, v = wavelet.times, wavelet.values
        shape = np.array([(t - t[0]) / (t[-1] - t[0]), v / v[abs(v).argmax()]], np.float32) + 0
        digest = hashlib.sha256(shape.tobytes()).digest()
        return (digest, f"{t[-1] - t[0]:.6e}", min(t[0], 0)), 0, t[0]
    return id(wavelet), 0, 0
