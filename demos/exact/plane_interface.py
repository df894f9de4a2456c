"""A tilted plane interface between unequal materials: the region "lower" lies below it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .jet import sin
from .manufactured import Manufactured
from .medium import Medium

__all__ = ["PlaneInterface", "tilted_layer"]


def tilted_layer(tilt=0.3, intercept=0.07, lower=(2.5, 0.7), omega=3.0):
    """A standing wave in the soft box (-1, 1)^2, cut by ``y = intercept + x tan(tilt)``.

    Above, rho = c = 1 and the amplitude is ``V = sin(pi x)^2 sin(pi (y + 1) / 2)^2``. Below, with
    `lower` as (rho, c), it is ``V + (rho - 1) n dV/dn``, where n is the distance from the line.
    Neither the pressure nor the flux vanishes on the interface.
    """
    lower, nx, ny = Medium(*lower), -np.sin(tilt), np.cos(tilt)

    def above(x, y):
        return (sin(np.pi * x) * sin(np.pi / 2 * (y + 1))) ** 2

    def beneath(x, y):
        a, b = np.pi * x, np.pi / 2 * (y + 1)
        slope = np.pi * (nx * sin(2 * a) * sin(b) ** 2 + ny / 2 * sin(a) ** 2 * sin(2 * b))
        return above(x, y) + (lower.rho - 1) * (nx * x + ny * (y - intercept)) * slope

    return Manufactured(
        omega,
        amplitudes={"background": above, "lower": beneath},
        materials={"background": Medium(), "lower": lower},
        below={"lower": lambda x: intercept + x * np.tan(tilt)},
        corners=((-1.0, -1.0), (1.0, 1.0)),
    )


@dataclass(frozen=True)
class PlaneInterface:
    """A plane wave from above, reflected and refracted at ``y = intercept + x tan(tilt)``.

    There is no source. The incident pressure at (0, intercept) is `wavelet`. The wave fills the
    plane, so in a box it holds only where nothing from the sides has arrived yet.
    """

    wavelet: Callable
    direction: tuple[float, float] = (0.0, -1.0)
    tilt: float = 0.3
    intercept: float = 0.07
    lower: tuple[float, float] = (2.5, 0.7)  # rho and c
    background: tuple[float, float] = (1.0, 1.0)

    @property
    def materials(self):
        return {"background": Medium(*self.background), "lower": Medium(*self.lower)}

    def height(self, x):
        """The ordinate of the interface."""
        return self.intercept + x * np.tan(self.tilt)

    def pressure(self, x, t=0.0):
        """The pressure, of shape (n,)."""
        return sum(u for u, _ in self._waves(x, t))

    def velocity(self, x, t=0.0):
        """The particle velocity, of shape (2, n)."""
        return sum(np.outer(admittance, u) for u, admittance in self._waves(x, t))

    def _waves(self, x, t):
        """The pressure of each of the three waves, and its velocity for a unit pressure."""
        upper, lower = self.materials.values()
        tangent = np.array([np.cos(self.tilt), np.sin(self.tilt)])
        down = np.array([tangent[1], -tangent[0]])
        incident = np.array(self.direction) / np.hypot(*self.direction) / upper.c
        along, across = incident @ tangent, incident @ down
        if across <= 0 or abs(along) * lower.c >= 1:
            raise ValueError("the wave must come from above, short of the critical angle")
        refracted = np.sqrt(lower.c**-2 - along**2)  # Snell's law
        passed = 2 / (1 + refracted * upper.rho / (across * lower.rho))
        above, offset = x[1] >= self.height(x[0]), np.array([x[0], x[1] - self.intercept])
        for amplitude, normal_slowness, rho in (
            (above, across, upper.rho),
            (above * (passed - 1), -across, upper.rho),
            (~above * passed, refracted, lower.rho),
        ):
            slowness = along * tangent + normal_slowness * down
            yield amplitude * self.wavelet(t - slowness @ offset), slowness / rho
