"""How small a detail of an outline must be for a wave not to notice it.

A layer of thickness d changes a wave of wavenumber k by about k d r. The contrast r is the largest
relative change that it makes to the compliance, the density or the density's inverse. So a crack of
air in bone matters when a far thicker film of water in fat does not.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.model.materials import Material, Obstacle, Property, sampled

__all__ = ["detail_tolerance"]

# The share of the error that one detail may take: see `benchmarks/drawings.py accuracy`.
_SHARE = 0.5
# Fluids of like density and speed may yet differ in their loss.
_LEAST_CONTRAST = 0.1
# A wall that moves by d lengthens the way of its echo by 2 d, and no contrast does more.
_WALL_CONTRAST = 2.0
# Ripples far shorter than a wave have no effect of first order. That of second order goes with the
# contrast in density, (a - b) / (a + b). They may be so many times higher at a wall, and at most.
_RIPPLE, _MOST_RIPPLE = 6.0, 100.0


@dataclass(frozen=True, eq=False)
class _DetailTolerance:
    """A function of two names: the thickest layer of the first, in m, that the second may replace.

    For one name twice, it gives how far any outline of that region may move.
    """

    materials: Mapping[str, Material | Obstacle]
    ranges: Mapping[str, tuple[np.ndarray, np.ndarray]]
    frequency: float
    accuracy: float

    @property
    def error(self) -> float:
        """What one detail may change a wave by."""
        return _SHARE * self.accuracy

    def record(self) -> dict[str, float]:
        """The numbers that `detail_tolerance` made it from."""
        return {"frequency": self.frequency, "accuracy": self.accuracy}

    @property
    def relative(self) -> float:
        """The share by which a part far thinner than the wavelength may change its width."""
        return self.error / _WALL_CONTRAST

    def ripple(self, first: str, second: str) -> float:
        """How many times farther their outline may move if on average it stays where it is."""
        if first not in self.ranges or second not in self.ranges:
            return _RIPPLE
        ratios = np.divide.outer(self.ranges[first][0], self.ranges[second][0])
        contrast = np.max(abs(ratios - 1) / (ratios + 1))
        return float(_RIPPLE / np.nan_to_num(contrast, nan=1.0).clip(_RIPPLE / _MOST_RIPPLE))

    def __call__(self, inner: str, outer: str) -> float:
        if inner not in self.ranges or outer not in self.ranges:
            # However thin, a plate is a wall, and a slit in a wall lets sound through.
            alike = inner in self.materials and self.materials[inner] == self.materials.get(outer)
            return math.inf if alike else 0.0
        (rho, c), (rho_outer, c_outer) = self.ranges[inner], self.ranges[outer]
        density = np.divide.outer(rho, rho_outer)
        compliance = np.divide.outer(rho_outer * c_outer**2, rho * c**2)
        changes = abs(np.array([density, 1 / density, compliance]) - 1)
        if np.isnan(changes).any():
            return 0.0
        contrast = _WALL_CONTRAST if inner == outer else changes.max(initial=_LEAST_CONTRAST)
        return float(self.error * c_outer[0] / (2 * np.pi * self.frequency * contrast))


def detail_tolerance(
    materials: Mapping[str, Material | Obstacle],
    frequency: float,
    accuracy: float,
    corners: npt.ArrayLike | None = None,
) -> _DetailTolerance:
    """A ``tolerance`` for `create_mesh` that depends on what lies on each side of an outline.

    Args:
        materials: As for `AcousticProblem`.
        frequency: That which carries the wave's energy, in Hz.
        accuracy: The relative error of the pressure to aim for.
        corners: The box in which to sample properties that vary. Without it, the outlines of such
            materials stay as they are.
    """
    ranges = {
        name: (_extremes(material.rho, corners), _extremes(material.c, corners))
        for name, material in materials.items()
        if isinstance(material, Material)
    }
    return _DetailTolerance(materials, ranges, frequency, accuracy)


def _extremes(value: Property, corners: npt.ArrayLike | None) -> np.ndarray:
    """The least and the greatest of a property, or NaN if they cannot be told."""
    if not callable(value):
        return np.array([value, value], dtype=float)
    if corners is None:
        return np.full(2, np.nan)
    low, high = np.asarray(corners, dtype=float)
    samples = sampled(value, low, high - low)
    return np.array([samples.min(), samples.max()]) if len(samples) else np.full(2, np.nan)
