"""Lossy fluids: the lossless solutions in the Laplace domain, with a wavenumber that is complex.

A fluid is a density and a function gamma(s), with which a plane wave is exp(s t - gamma x).
"""

import numpy as np
from scipy.special import iv, ivp, kv, kvp

from .laplace import wavelet_rule

__all__ = ["constant_q", "plane_pulse", "point_source_beside_rod", "power_law"]


def power_law(c, db_per_cm, frequency, exponent):
    """The gamma(s) = s / c_inf + alpha_0 s^y / cos(pi y / 2), with a phase speed c there."""
    omega, alpha = 2 * np.pi * frequency, 100 * db_per_cm * np.log(10) / 20
    if exponent == 1:
        return lambda s: s / c - 2 * alpha / (np.pi * omega) * s * np.log(s / omega)
    slowness = 1 / c - alpha / omega * np.tan(np.pi * exponent / 2)
    return lambda s: s * slowness + alpha * (s / omega) ** exponent / np.cos(np.pi * exponent / 2)


def constant_q(c, q, frequency):
    """Kjartansson's gamma(s) = s^(1 - g) times a constant, for a phase speed c at a frequency."""
    omega, g = 2 * np.pi * frequency, np.arctan(1 / q) / np.pi
    return lambda s: s * (s / omega) ** -g / (c * np.cos(np.pi * g / 2))


def plane_pulse(distances, times, wavelet, layers):
    """The pressure in a row of layers, from a plane in the first that injects wavelet(t) m/s.

    Args:
        distances: From that plane, shape (n,). They are all in the last layer.
        times: Shape (m,).
        wavelet: A smooth function of time.
        layers: (rho, gamma, thickness) for each. The first and the last go on for ever, and the
            thickness of the first counts from the plane.
    """
    s, weights = wavelet_rule(wavelet, times, 1e-9)
    impedances = [rho * s / gamma(s) for rho, gamma, _ in layers]
    p, v = np.ones_like(s), 1 / impedances[-1]
    for (_, gamma, thickness), z in zip(layers[-2::-1], impedances[-2::-1], strict=True):
        cosh, sinh = np.cosh(gamma(s) * thickness), np.sinh(gamma(s) * thickness)
        p, v = cosh * p + z * sinh * v, sinh / z * p + cosh * v
    beyond = np.asarray(distances) - sum(layer[2] for layer in layers[:-1])
    transfer = np.exp(-np.outer(beyond, layers[-1][1](s))) / (v + p / impedances[0])
    return (transfer @ weights.T).real


def point_source_beside_rod(x, times, position, wavelet, radius, rod, fluid):
    """The pressure at points x of shape (2, n), about a rod at the origin; each is (rho, gamma)."""
    s, weights = wavelet_rule(wavelet, times, 1e-9)
    (rho_in, inner), (rho, outer) = ((r, gamma(s)[:, None]) for r, gamma in (rod, fluid))
    m, source = np.arange(45), complex(*position)
    a, b = inner * radius, outer * radius
    admittance = rho * inner * ivp(m, a) / (rho_in * outer * iv(m, a))
    echo = (admittance * iv(m, b) - ivp(m, b)) / (kvp(m, b) - admittance * kv(m, b))
    incident, transfers = np.where(m, 2, 1) * kv(m, outer * abs(source)), []
    for z in x[0] + 1j * x[1]:
        modes = incident * np.cos(m * np.angle(z / source))
        if abs(z) < radius:
            field = (modes * (iv(m, b) + echo * kv(m, b)) * iv(m, inner * abs(z)) / iv(m, a)).sum(
                axis=1
            )
        else:
            field = (modes * echo * kv(m, outer * abs(z))).sum(axis=1) + kv(
                0, outer[:, 0] * abs(z - source)
            )
        transfers.append(rho * s / (2 * np.pi) * field)
    return (np.array(transfers) @ weights.T).real
