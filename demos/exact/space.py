"""Fields in space that are the same all round an axis. Positions are (r, z), of shape (2, n)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .laplace import wavelet_rule
from .medium import Medium

__all__ = ["Sphere", "rings_pressure"]

_ORDERS = np.arange(60)[:, None]


def rings_pressure(x, t, wavelet, rings, strengths, delays=0.0, medium=Medium()):  # noqa: B008
    """The pressure on the axis, at heights x and times t, of shape (n, m), in free space.

    Each of some rings (r, z) injects volume at the rate ``strength * wavelet(t - delay)``. With
    twice the areas of a baffled piston for strengths, this is Rayleigh's integral.
    """
    distances = np.hypot(rings[0], np.subtract.outer(x, rings[1]))
    s, weights = wavelet_rule(wavelet, t, 1e-10)
    phases = np.exp(-np.multiply.outer(s, distances / medium.c + delays))
    return (weights @ (medium.rho * s[:, None] * (phases / distances @ strengths))).real.T / (
        4 * np.pi
    )


@dataclass(frozen=True)
class Sphere:
    """A fluid sphere about the origin. Outside, rho = c = 1."""

    radius: float = 0.4
    rho: float = 2.5
    c: float = 0.7

    def point_source(self, x, t, wavelet, height):
        """The pressure, shape (n, m), when a point outside injects volume at the wavelet's rate."""
        s, weights = wavelet_rule(wavelet, t, 1e-10)
        distances = np.hypot(x[0], x[1] - height)[:, None]
        direct = s * np.exp(-s * distances) / (4 * np.pi * distances)
        # exp(-s R) / R = (2 s / pi) sum of (2 n + 1) i_n(s r) k_n(s d) P_n(cos(angle)), for r < d
        incident = s**2 / (2 * np.pi**2) * (2 * _ORDERS + 1) * _k(s * abs(height))
        return (self._total(x, s, incident * np.sign(height) ** _ORDERS, direct) @ weights.T).real

    def plane_wave(self, x, t, wavelet, height):
        """The same for the wave ``wavelet(t - (z - height))``."""
        s, weights = wavelet_rule(wavelet, t, 1e-10)
        incident = np.exp(s * height) * (2 * _ORDERS + 1) * (-1) ** _ORDERS
        direct = np.exp(-s * (x[1, :, None] - height))
        return (self._total(x, s, incident, direct) @ weights.T).real

    def _total(self, x, s, incident, direct):
        """The field (n, s), given the coefficients of i_n P_n in the direct one."""
        outer, inner = s * self.radius, s * self.radius / self.c
        admittance = _slope(_i, inner) / (self.rho * self.c)
        on_sphere = incident * _i(outer)
        scattered = on_sphere * (_slope(_i, outer) - admittance) / (admittance - _slope(_k, outer))
        field = direct.copy()
        for row, r, z in zip(field, np.hypot(*x), x[1], strict=True):
            legendre = special.eval_legendre(_ORDERS, z / r)
            if r < self.radius:
                row[:] = (legendre * (on_sphere + scattered) * _i(s * r / self.c) / _i(inner)).sum(
                    0
                )
            else:
                row += (legendre * scattered * _k(s * r) / _k(outer)).sum(0)
        return field


def _i(z, shift=0):
    return np.sqrt(np.pi / (2 * z)) * special.iv(_ORDERS + shift + 0.5, z)


def _k(z, shift=0):
    return np.sqrt(np.pi / (2 * z)) * special.kv(_ORDERS + shift + 0.5, z)


def _slope(f, z):
    """F' / f."""
    return _ORDERS / z + (1 if f is _i else -1) * f(z, 1) / f(z)
