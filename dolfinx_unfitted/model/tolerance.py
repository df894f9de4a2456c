"""How small a detail of an outline must be for a wave not to notice it.

A layer of thickness d changes a wave of wavenumber k by about k d r. The contrast r is the largest
relative change that it makes to the compliance, the density or the density's inverse. So a crack of
air in bone matters when a far thicker film of water in fat does not.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
import numpy.typing as npt

from dolfinx_unfitted.model.materials import Material, Obstacle, Property

__all__ = ["detail_tolerance"]

# The share of the error that one detail may take: see `benchmarks/drawings.py accuracy`.
_SHARE = 0.5
# Fluids of like density and speed may yet differ in their loss.
_LEAST_CONTRAST = 0.1
# A wall that moves by d lengthens the way of its echo by 2 d, and no contrast does more.
_WALL_CONTRAST = 2.0
_SAMPLES = 65


def detail_tolerance(
    materials: Mapping[str, Material | Obstacle],
    frequency: float,
    accuracy: float,
    corners: npt.ArrayLike | None = None,
) -> Callable[[str, str], float]:
    """A ``tolerance`` for `create_mesh` that depends on what lies on each side of an outline.

    Args:
        materials: As for `AcousticProblem`.
        frequency: That which carries the wave's energy, in Hz.
        accuracy: The relative error of the pressure to aim for.
        corners: The box in which to sample properties that vary. Without it, the outlines of such
            materials stay as they are.

    Returns:
        A function of two names: the thickest layer of the first region, in m, that the second may
        replace. For one name twice, it is how far any outline of that region may move.
    """
    ranges = {
        name: (_extremes(material.rho, corners), _extremes(material.c, corners))
        for name, material in materials.items()
        if isinstance(material, Material)
    }

    def tolerance(inner: str, outer: str) -> float:
        if inner not in ranges or outer not in ranges:
            # However thin, a plate is a wall, and a slit in a wall lets sound through.
            alike = inner in materials and materials[inner] == materials.get(outer)
            return math.inf if alike else 0.0
        (rho, c), (rho_outer, c_outer) = ranges[inner], ranges[outer]
        density = np.divide.outer(rho, rho_outer)
        compliance = np.divide.outer(rho_outer * c_outer**2, rho * c**2)
        contrast = np.max(
            abs(np.array([density, 1 / density, compliance]) - 1), initial=_LEAST_CONTRAST
        )
        wavenumber = 2 * np.pi * frequency / c_outer[0]
        length = _SHARE * accuracy / (wavenumber * (_WALL_CONTRAST if inner == outer else contrast))
        return float(length) if np.isfinite(contrast) else 0.0

    return tolerance


def _extremes(value: Property, corners: npt.ArrayLike | None) -> np.ndarray:
    """The least and the greatest of a property, or NaN if they cannot be told."""
    if not callable(value):
        return np.array([value, value], dtype=float)
    if corners is None:
        return np.full(2, np.nan)
    x = np.zeros((3, _SAMPLES**2))
    low, high = np.asarray(corners, dtype=float)
    x[:2] = np.reshape(np.meshgrid(*np.linspace(low, high, _SAMPLES).T), (2, -1))
    with np.errstate(all="ignore"):
        samples = np.array(value(x), dtype=float, ndmin=1)
    samples = samples[np.isfinite(samples) & (samples > 0)]
    return np.array([samples.min(), samples.max()]) if len(samples) else np.full(2, np.nan)
