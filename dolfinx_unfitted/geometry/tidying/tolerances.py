"""How far the outline between each two regions may move."""

from collections.abc import Callable, Sequence
from functools import cache
from numbers import Real

import numpy as np

from dolfinx_unfitted.geometry.loops import SNAP
from dolfinx_unfitted.geometry.shapes.smooth import Setting

__all__ = ["Tolerance", "Tolerances"]

type Tolerance = float | Callable[[str, str], float]
"""In m. A function gives the thickest layer of its first region that its second may replace.

For one region twice, it gives how far any outline of it may move. That can be much more: a crack of
air in water is a wall however thin, but the sea's surface may be as far off as any other wall.

The function may have two attributes. ``relative`` is the share by which a part may change its
width. ``ripple(a, b)`` is how many times farther an outline may move if on average it stays put.
"""

# In cells, the most that a function may allow. It allows any amount between like materials.
_MOST = 0.05


class Tolerances:
    """A tolerance, for all pairs of some regions.

    Attributes:
        names: The regions.
        outside: The number after theirs, which stands for what is outside the domain.
        weld: A vertex that is closer to a line than this is on it.
        floor: Anything thinner counts as round-off, whatever it is made of.
        cell_size: The shorter side of a base cell.
    """

    def __init__(self, tolerance: Tolerance, names: Sequence[str], setting: Setting) -> None:
        self.names, self.outside, self.cell_size = tuple(names), len(names), setting.cell_size
        self.weld = SNAP * setting.tolerance
        self.floor = max(setting.smallest_feature, 8 * self.weld)
        self._relative = getattr(tolerance, "relative", np.inf)
        self._ripple = cache(getattr(tolerance, "ripple", lambda *_: 1.0))
        if callable(tolerance):
            # In a box far smaller than the wavelength, it is the box that details are measured by.
            diagonal = abs(setting.high - setting.low)
            self._layer = cache(tolerance)
            self._most = min(_MOST * self.cell_size, self._relative * diagonal)
        elif isinstance(tolerance, Real) and 0 <= tolerance <= self.cell_size:
            self._layer, self._most = cache(lambda *_: float(tolerance)), float(tolerance)
        else:
            raise ValueError(
                f"tolerance must be a length in m from 0 to that of a cell, {self.cell_size:g}, "
                f"not {tolerance!r}."
            )

    def layer(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """The thickest layer of some regions that others may replace; the floor for the outside."""
        thickness = self._of_pairs(self._layer, inner, outer)
        return np.maximum(np.minimum(thickness, self._most), self.floor)

    def shift(self, left: np.ndarray, right: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        """How far outlines may move, given the width of the thinner part beside each."""
        as_layer = np.minimum(self.layer(left, right), self.layer(right, left))
        as_wall = np.minimum(self.layer(left, left), self.layer(right, right))
        return np.maximum(
            as_layer, np.minimum(as_wall, self._relative * np.maximum(width, self.floor))
        )

    def ripple(self, left: np.ndarray, right: np.ndarray, width: np.ndarray) -> np.ndarray:
        """The same for moves to and fro within a fraction of a cell, which cancel."""
        shift, most = self.shift(left, right, width), max(self._most, _MOST * self.cell_size)
        return np.clip(shift * self._of_pairs(self._ripple, left, right), shift, most)

    def own(self, region: int) -> float:
        """What holds for a region before its neighbours are known: that against the background."""
        return float(self.shift(np.array([region]), np.array([0]), np.inf)[0])

    def _of_pairs(self, f: Callable[[str, str], float], a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A function of the names of regions, which is zero if either is the outside."""
        pairs, inverse = np.unique(a * (self.outside + 1) + b, return_inverse=True)
        values = [
            f(self.names[i], self.names[j]) if max(i, j) < self.outside else 0.0
            for i, j in (divmod(pair, self.outside + 1) for pair in pairs.tolist())
        ]
        return np.array(values)[inverse]
