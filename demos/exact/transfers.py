"""Transfer functions from a source's wavelet to the pressure, in the plane and around an axis.

Points are complex, x + i y. Around an axis x is the radius, and a source lies on the axis. A fluid
is a density and a function gamma(s), as in `lossy`. In its place, "hard" or "soft" is an obstacle.
Each function takes Laplace variables s of shape (k,), and returns that shape.
"""

import numpy as np
from scipy import special

from .bessel import bessel_i, bessel_k

__all__ = ["ball", "free", "pipe", "strata"]

# Sums and integrals go on until their terms have fallen by e to this power.
_DECAY = 20


def free(s, point, source, fluid, axis):
    """A point source in an unbounded fluid."""
    (rho, gamma), r = fluid, abs(point - source)
    spread = np.exp(-gamma(s) * r) / (2 * r) if axis else special.kv(0, gamma(s) * r)
    return rho * s / (2 * np.pi) * spread


def ball(s, point, source, fluid, axis, *, radius, filling, plane_wave=False):
    """A rod, or a sphere around an axis, about the origin. The source is outside.

    A plane wave passes the source's point at t = 0, heading for the origin.
    """
    (rho, gamma), r, far, shift = fluid, abs(point), abs(source), axis / 2
    g, angle = gamma(s), np.angle(point / source)
    rate = 1 if plane_wave else np.log(far / radius) + abs(np.log(r / radius))
    count = int(1.2 * abs(g).max() * radius + 1.5 * _DECAY / rate) + 10
    m = np.arange(count)

    def i(z):
        return bessel_i(z, count, shift)

    def k(z):
        return bessel_k(z, count, shift)

    rim, outgoing = i(g * radius), k(g * radius)
    if plane_wave:
        direct = np.exp(-g * (far - r * np.cos(angle)))
        incident = np.exp(rim.exponent - far * g[:, None]) * np.cumprod(rim.factors, axis=1)
        incident *= np.sqrt(np.pi / 2) if axis else 1
    else:
        direct = free(s, point, source, fluid, axis)
        incident = (rho * s * (g / 2 if axis else 1) / (2 * np.pi))[:, None] * (rim * k(g * far))
    if axis:
        incident = incident * (2 * m + 1) * special.eval_legendre(m, np.cos(angle))
    else:
        incident = incident * np.where(m, 2, 1) * np.cos(m * angle)

    if isinstance(filling, str):
        echo = -1 if filling == "soft" else -rim.slope / outgoing.slope
    else:
        inner = filling[1](s)
        within = i(inner * radius)
        admittance = (rho * inner / (filling[0] * g))[:, None] * within.slope
        echo = (rim.slope - admittance) / (admittance - outgoing.slope)
        if r < radius:
            return np.sum(incident * (1 + echo) * (i(inner * r) / within), axis=1)
    return direct + np.sum(incident * echo * (k(g * r) / outgoing), axis=1)


def strata(s, point, source, fluid, axis, *, below, above=None, height=np.inf):
    """A fluid from y = 0 up to a height, which holds both points: an integral over wavenumbers.

    `below` and `above` list what follows on each side: (filling, thickness), the last without end.
    """
    (rho, gamma), x, y, y0 = fluid, abs((point - source).real), point.imag, source.imag
    g = gamma(s)[:, None]
    fluids = [f for f, _ in [*below, *(above or ())] if not isinstance(f, str)]
    gammas = np.array([f[1](s) for f in [fluid, *fluids]])
    top = abs(g).max() + _DECAY / min(y + y0, 2 * height - y - y0)
    # The poles and branch points lie this far from the path, and none lies beyond the last gamma.
    near, last = min(gammas.real.min(), 3 / (x + 1e-9)), 1.5 * abs(gammas).max()
    ends = np.arange(0, min(top, last) + near, near)
    step = min(3 / (x + 1e-9), last / 4)
    ends = np.append(ends, np.arange(ends[-1], top + step, step)[1:])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(ends)[:, None] / 2
    k, weights = (ends[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
    weights = weights * (k * special.j0(k * x) / 2 if axis else np.cos(k * x))

    def echoes(s, g):
        q = np.sqrt(g**2 + k**2)
        low = _reflection(s, k, q / rho, below)
        total = low * np.exp(-q * (y + y0))
        if above:
            high = _reflection(s, k, q / rho, above)
            total += high * np.exp(-q * (2 * height - y - y0))
            total += low * high * sum(np.exp(-q * (2 * height + d)) for d in (y - y0, y0 - y))
            total /= 1 - low * high * np.exp(-2 * q * height)
        return total / q @ weights

    integral = np.array([echoes(*pair) for pair in zip(s, g, strict=True)])
    return free(s, point, source, fluid, axis) + rho * s / (2 * np.pi) * integral


def _reflection(s, k, admittance, layers):
    """The reflection of each wavenumber by some layers, from a fluid of a given admittance."""
    (filling, thickness), *rest = layers
    if isinstance(filling, str):
        return {"hard": 1, "soft": -1}[filling]
    q = np.sqrt(filling[1](s) ** 2 + k**2)
    step = (admittance - q / filling[0]) / (admittance + q / filling[0])
    deeper = _reflection(s, k, q / filling[0], rest) * np.exp(-2 * q * thickness) if rest else 0
    return (step + deeper) / (1 + step * deeper)


def pipe(s, point, source, fluid, axis=True, *, radius, wall):
    """A pipe along the axis with a "hard" or "soft" wall, as the sum of its modes."""
    (rho, gamma), z = fluid, abs((point - source).imag)
    count = int((abs(gamma(s)).max() + _DECAY / z) * radius / np.pi) + 5
    roots = special.jn_zeros(int(wall == "hard"), count)
    roots = np.append(0, roots) if wall == "hard" else roots
    norms = np.pi * radius**2 * (special.j0(roots) ** 2 + special.j1(roots) ** 2)
    q = np.sqrt(gamma(s)[:, None] ** 2 + (roots / radius) ** 2)
    return rho * s * (np.exp(-q * z) / (2 * q) @ (special.j0(roots * point.real / radius) / norms))
