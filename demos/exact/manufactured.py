"""Time-harmonic solutions, each with the source that sustains it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .jet import coordinates
from .medium import Medium

__all__ = ["Manufactured"]


@dataclass(frozen=True)
class Manufactured:
    """The pressure ``Re(U(x) exp(-i omega t))`` in a box with soft sides.

    Then q has the amplitude ``i grad U / (omega rho)``, and f has the amplitude
    ``-i (omega U / c^2 + laplacian U / omega) / rho``.

    Attributes:
        omega: The angular frequency.
        amplitudes: U by region, as a function of the jets of the two coordinates.
        materials: By region.
        circles: Centre and radius of each round region.
        below: The height, as a function of the abscissa, of each region that is a layer.
        corners: Of the box.
        standing: Whether U is real.
    """

    omega: float
    amplitudes: dict[str, Callable]
    materials: dict[str, Medium]
    circles: dict[str, tuple] = field(default_factory=dict)
    below: dict[str, Callable] = field(default_factory=dict)
    corners: tuple = ((-2.0, -2.0), (2.0, 2.0))
    standing: bool = True

    def pressure(self, x, t=0.0):
        """The pressure, of shape (n,)."""
        return self._evaluate(lambda u, rho, c: u.value, x, t)

    def velocity(self, x, t=0.0):
        """The particle velocity, of shape (2, n)."""
        return self._evaluate(lambda u, rho, c: -1j * u.gradient / (self.omega * rho), x, t)

    def source(self, x, t):
        """The source f, of shape (n,)."""

        def amplitude(u, rho, c):
            return -1j * (self.omega * u.value / c**2 + u.laplacian / self.omega) / rho

        return self._evaluate(amplitude, x, t)

    @property
    def sources(self):
        """The source as pairs (shape, wavelet), to be multiplied and summed."""
        quarter = np.pi / (2 * self.omega)
        sine = (lambda x: self.source(x, quarter), lambda t: np.sin(self.omega * t))
        cosine = (lambda x: self.source(x, 0.0), lambda t: np.cos(self.omega * t))
        return [sine] if self.standing else [sine, cosine]

    def regions_at(self, x):
        """The index in `materials` of the region of each point."""
        names, index = list(self.materials), np.zeros(x[0].shape, int)
        for name, height in self.below.items():
            index[x[1] < height(x[0])] = names.index(name)
        for name, (centre, radius) in self.circles.items():
            index[np.hypot(x[0] - centre[0], x[1] - centre[1]) < radius] = names.index(name)
        return index

    def _evaluate(self, amplitude, x, t):
        x = np.asarray(x, dtype=float)
        index, parts = self.regions_at(x), []
        for i, (name, medium) in enumerate(self.materials.items()):
            u = self.amplitudes[name](*coordinates(x[:, index == i]))
            parts.append((amplitude(u, *medium) * np.exp(-1j * self.omega * t)).real)
        result = np.empty(parts[0].shape[:-1] + index.shape)
        for i, part in enumerate(parts):
            result[..., index == i] = part
        return result
