"""The PML that `create_problem` chooses, whose cells stand for ever wider ones.

At the depth d, from 0 behind its first cell to 1, it stretches its normal by

    S = K^(d^2) (1 + sigma d / s),        s = i omega.

The imaginary part alone would only turn the phase of an evanescent wave, and the echo of that can
feed a trapped mode. The real factor lets such a wave die away, and gives one that grazes the layer
a long way to be absorbed in.
"""

import math
from dataclasses import dataclass

import numpy as np

from dolfinx_unfitted.model.pml import PML

__all__ = ["WidenedPML", "widened_pml"]

_MOST_CELLS = 40
# The echo is so many times below the accuracy, since it may be heard in a shadow.
_MARGIN = 30
# In a guide the damping is less the more periods a run has, from the first to the second number.
_PERIODS = 13, 40
# Around an axis the decay is slower, and the echo is focused.
_RING = 1.3
_WIDENINGS = 2 ** np.arange(1, 20, 0.25)
_DEPTHS = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, kw_only=True)
class WidenedPML(PML):
    """A PML with a real stretch.

    Attributes:
        widening: K, by which its last cell is wider than it looks.
        damping: sigma, in 1/s.
    """

    widening: float
    damping: float


def widened_pml(
    cell: float,
    degree: int,
    accuracy: float,
    *,
    omegas: tuple[float, float],
    speed: float,
    duration: float,
    guide: float | None,
    radius: float | None,
) -> WidenedPML:
    """The thinnest layer whose echo is within an accuracy, at any angle that a run has time for.

    A wave that goes to the complex depth D = integral of S, and comes back a distance L farther
    along the layer, is left with exp(-Re(s sqrt(L^2 + 4 D^2)) / c). K makes that small. The cells
    then follow the stretch, which takes log K times the nodes that a wavelength does.

    Args:
        cell: The side of a cell across the layer, in m.
        degree: That of the elements.
        accuracy: The relative error of the pressure to aim for.
        omegas: The least and the greatest of the sources' typical angular frequencies.
        speed: The highest speed of sound.
        duration: That of the run.
        guide: The width of the waveguide that the layer may close, or None in open water.
        radius: Where the layer begins, if it lies around an axis.
    """
    along, omega = speed * duration, math.sqrt(omegas[0] * omegas[1])
    sigma, thickness = 2.25 * omega, 0.9 * (omegas[1] / omega) ** 0.5 * (_RING if radius else 1)
    if guide:
        # An evanescent tail oscillates as sigma / omega, which the cells must follow for as long
        # as it rings. A trapped mode may be slower than the pulse.
        weaker = np.clip(omega * duration / (2 * np.pi), *_PERIODS) / _PERIODS[0]
        lowest = speed * max(math.pi / guide, 60 / along)
        slower = math.sqrt(max(omega / (2.75 * lowest), 1))
        sigma, thickness = float(sigma / (weaker * slower)), thickness * weaker**0.25 * slower
    for cells in range(PML.cells, _MOST_CELLS + 1):
        widths = _WIDENINGS[:, None] ** _DEPTHS**2 * (cells - 1) * cell / len(_DEPTHS)
        depths = _complex_depths(widths, cell, sigma / (1j * omega), radius)
        decays = omega / speed * abs(np.sqrt(along**2 + 4 * depths**2).imag)
        widening = _WIDENINGS[np.append(decays[:-1] >= math.log(_MARGIN / accuracy), True).argmax()]
        if cells - 1 >= thickness * math.log(widening) * accuracy ** (-0.52 / degree):
            break
    return WidenedPML(cells, widening=float(widening), damping=sigma)


def _complex_depths(
    widths: np.ndarray, first: float, ratio: complex, radius: float | None
) -> np.ndarray:
    """D for each row of real widths, at a sigma / s. Around an axis it is r^2 that is stretched."""
    stretch = 1 + ratio * _DEPTHS
    if radius is None:
        return first + widths @ stretch
    radii = radius + first + np.cumsum(widths, axis=1) - widths / 2
    return np.sqrt((radius + first) ** 2 + 2 * radii * widths @ stretch) - radius
