"""Inversion of Laplace transforms on a line Re s > 0, which stays clear of every resonance."""

import numpy as np
from scipy.special import erf

__all__ = ["bromwich_rule", "wavelet_rule"]


def bromwich_rule(times, period, omega_max, tolerance=2e-12):
    """Nodes s (k,) and weights (times, k) such that ``f(times) = Re(weights @ F(s))``.

    This is the midpoint rule up to Im s = `omega_max`. It adds to f(t) its value one `period`
    later, damped by `tolerance`.
    """
    step = 2 * np.pi / period
    s = -np.log(tolerance) / period + 1j * step * (np.arange(int(omega_max / step) + 1) + 0.5)
    return s, step / np.pi * np.exp(np.outer(times, s))


def wavelet_rule(wavelet, times, tolerance):
    """Nodes and weights such that ``Re(weights @ H(s))`` is the response of H to a wavelet.

    H must be causal, and the wavelet smooth and negligible before t = 0. Frequencies at which it
    is below `tolerance` are dropped.
    """
    last, count = np.max(times), 2**17
    if last <= 0:
        return np.ones(1, complex), np.zeros((np.size(times), 1))
    period = 4 * last
    t = np.linspace(-last, 3 * last, count, endpoint=False)
    # The window is 1 on [0, last], and nothing later can matter.
    window = (erf(10 * t / last + 5) - erf(5 * t / last - 10)) / 2
    first = bromwich_rule(0.0, period, 0.0, tolerance)[0]
    spectrum = np.fft.fft(wavelet(t) * window * np.exp(-first * t))[: count // 2] * period / count
    highest = np.flatnonzero(np.abs(spectrum) >= tolerance * np.abs(spectrum).max())[-1]
    if highest > count // 8:
        raise ValueError(f"the wavelet is too rough for the tolerance {tolerance:g}: raise that")
    s, weights = bromwich_rule(times, period, 2 * np.pi * (highest + 0.5) / period, tolerance)
    return s, weights * spectrum[: s.size] * np.exp((s - first) * last)
