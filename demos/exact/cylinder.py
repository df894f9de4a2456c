"""Pulses scattered by a penetrable cylinder in an unbounded medium."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import j0

from .green import point_source_pressure
from .laplace import bromwich_rule, wavelet_rule
from .medium import Medium
from .series import Series

__all__ = ["CoatedCylinder", "Cylinder", "PlaneWaveOnCylinder", "point_source_on_cylinder"]


@dataclass(frozen=True)
class Cylinder:
    """A Gaussian ``exp(-|x - source|^2 / width^2)`` released from rest beside a rod.

    Outside, rho = c = 1. The pulse must start at least 5.5 widths from the rod. A density of 1e-12
    or 1e12 makes the rod a soft or a hard obstacle. The defaults are the benchmark's.
    """

    centre: tuple[float, float] = (0.45, 0.10)
    radius: float = 0.55
    rho: float = 2.5
    c: float = 0.7
    source: tuple[float, float] = (-0.45, -0.05)
    width: float = 0.06

    @property
    def circles(self):
        return {"rod": (self.centre, self.radius)}

    @property
    def materials(self):
        return {"background": Medium(), "rod": Medium(self.rho, self.c)}

    def initial(self, x):
        """The pressure at t = 0."""
        squared = (x[0] - self.source[0]) ** 2 + (x[1] - self.source[1]) ** 2
        return np.exp(-squared / self.width**2)

    def pressure(self, x, t):
        """The pressure at times t, of shape (n, *t.shape)."""
        z, times = x[0] - self.centre[0] + 1j * (x[1] - self.centre[1]), np.ravel(t)
        z_source = complex(*self.source) - complex(*self.centre)
        distance, width = abs(z_source), self.width
        if distance - self.radius < 5.5 * width:
            raise ValueError("the pulse overlaps the cylinder at t = 0: move it, or narrow it")
        s, weights = bromwich_rule(times, 4 * times.max() + 17 * width, 10.5 / width)
        radii = [radius for _, radius in self.circles.values()]
        series = Series(radii[::-1], list(self.materials.values())[::-1], s)
        # Away from the pulse its field is a multiple of K_0, which Graf's theorem expands.
        incident = series.i(-1, self.radius) * series.k(-1, distance)
        incident *= (s * width**2 / 2 * np.exp((s * width) ** 2 / 4))[:, None]
        incident[:, 1:] *= 2
        reach = self.radius + max(times.max() - (distance - self.radius), 0.0) + 6 * width
        u = series.field(z, z_source, incident, weights, reach)
        if (outside := np.abs(z) >= self.radius).any():
            u[outside] += self._free_field(np.abs(z - z_source)[outside], times)
        return u.reshape(z.size, *np.shape(t))

    def _free_field(self, distance, times):
        """The pulse with no rod, as a Hankel transform."""
        k_max, reach = 12 / self.width, distance.max() + self.width
        k, w = np.polynomial.legendre.leggauss(int(0.6 * k_max * (reach + times.max())) + 50)
        k, w = (k + 1) * k_max / 2, w * k_max / 2
        spectrum = w * k * self.width**2 / 2 * np.exp(-((k * self.width) ** 2) / 4)
        grid = np.linspace(0, reach, int(2 * k_max * reach) + 20)
        profiles = (j0(np.outer(grid, k)) * spectrum) @ np.cos(np.outer(k, times))
        return make_interp_spline(grid, profiles, k=9)(distance)


@dataclass(frozen=True)
class CoatedCylinder(Cylinder):
    """The same with a concentric core: `radius`, `rho` and `c` are those of the coat.

    With the defaults, the pulse crosses the core and stays clear of the sides of (-2.5, 2.5)^2
    until t = 1.2.
    """

    source: tuple[float, float] = (-0.65, -0.05)
    width: float = 0.1
    c: float = 0.8
    core_radius: float = 0.35
    core_rho: float = 0.6
    core_c: float = 1.2

    @property
    def circles(self):
        return {"coat": (self.centre, self.radius), "core": (self.centre, self.core_radius)}

    @property
    def materials(self):
        coat, core = Medium(self.rho, self.c), Medium(self.core_rho, self.core_c)
        return {"background": Medium(), "coat": coat, "core": core}


@dataclass(frozen=True)
class PlaneWaveOnCylinder:
    """The wave ``wavelet(t - direction . (x - origin) / c)`` meeting a rod.

    The wavelet must be smooth and negligible before t = 0; for a rough one, raise `tolerance`.
    """

    wavelet: Callable
    direction: tuple[float, float] = (1.0, 0.0)
    origin: tuple[float, float] = (-1.0, 0.0)
    centre: tuple[float, float] = (0.0, 0.0)
    radius: float = 0.5
    rod: tuple[float, float] = (2.5, 0.7)  # rho and c
    background: tuple[float, float] = (1.0, 1.0)
    tolerance: float = 1e-11

    @property
    def circles(self):
        return {"rod": (self.centre, self.radius)}

    @property
    def materials(self):
        return {"background": Medium(*self.background), "rod": Medium(*self.rod)}

    def pressure(self, x, t):
        """The total pressure at times t, of shape (n, *t.shape)."""
        background, rod = self.materials.values()
        turn = np.exp(-1j * np.angle(complex(*self.direction)))
        z = (x[0] - self.centre[0] + 1j * (x[1] - self.centre[1])) * turn
        start = ((complex(*self.origin) - complex(*self.centre)) * turn).real
        since_contact = np.ravel(t) + (start + self.radius) / background.c
        s, weights = wavelet_rule(self.wavelet, since_contact, self.tolerance)
        series = Series([self.radius], [rod, background], s)
        # exp(-a cos(angle)) = I_0(a) + 2 sum (-1)^m I_m(a) cos(m angle)
        i = series.i(-1, self.radius)
        incident = np.exp(-1j * s.imag * self.radius / background.c)[:, None]
        incident = incident * np.cumprod(i.factors, axis=-1)
        incident[:, 1:] *= 2
        u = series.field(z, -1.0, incident, weights * (since_contact > 0)[:, None])
        outside = np.abs(z) >= self.radius
        u[outside] += self.wavelet(np.ravel(t) - (z.real[outside, None] - start) / background.c)
        return u.reshape(z.size, *np.shape(t))


def point_source_on_cylinder(x, times, position, wavelet, centre, radius, rod, tolerance=1e-9):
    """The pressure, shape (n, times), of a point source beside a rod of some (rho, c).

    Outside, rho = c = 1. The source and the positions are outside.
    """
    z, z_source = x[0] + 1j * x[1] - complex(*centre), complex(*position) - complex(*centre)
    s, weights = wavelet_rule(wavelet, times, tolerance)
    series = Series([radius], [Medium(*rod), Medium()], s)
    incident = series.i(-1, radius) * series.k(-1, abs(z_source)) * s[:, None] / (2 * np.pi)
    incident[:, 1:] *= 2
    direct = point_source_pressure(x, times, position, wavelet, tolerance=tolerance)
    return direct + series.field(z, z_source, incident, weights)
