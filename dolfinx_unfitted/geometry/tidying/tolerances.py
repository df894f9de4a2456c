"""How far the outline between each two regions may move."""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np

from dolfinx_unfitted.geometry.loops import SNAP
from dolfinx_unfitted.geometry.shapes.smooth import Setting

__all__ = ["Tolerance", "Tolerances"]

type Tolerance = float | Callable[[str, str], float]
"""In m. A function gives the thickest layer of its first region that its second may replace.

For one region twice, it gives how far any outline of it may move. That can be much more: a crack of
air in water is a wall however thin, but the sea's surface may be as far off as any other wall. If
it has an attribute ``relative``, no part changes its width by a larger share than that.
"""

# A function bounds what a wave can feel. Ripples far shorter than a cell, whose sides cancel, it
# feels so much less that they may be this many times higher.
_RIPPLE = 8
# In cells, the most that a function may allow. It allows any amount between like materials.
_MOST = 0.05


class Tolerances:
    """A tolerance, for all pairs of some regions.

    Attributes:
        names: The regions.
        outside: The number after theirs, which stands for what is outside the domain.
        floor: Anything thinner is lost in round-off, whatever it is made of.
        cell_size: The shorter side of a base cell.
    """

    def __init__(self, tolerance: Tolerance, names: Sequence[str], setting: Setting) -> None:
        if not callable(tolerance) and not (
            isinstance(tolerance, Real) and 0 <= tolerance <= setting.cell_size
        ):
            raise ValueError(
                f"tolerance must be a length in m from 0 to that of a cell, {setting.cell_size:g}, "
                f"not {tolerance!r}."
            )
        self.names, self.outside, self.cell_size = tuple(names), len(names), setting.cell_size
        self.floor, self._tolerance = SNAP * setting.tolerance, tolerance
        self._relative = getattr(tolerance, "relative", 1.0)
        # In a box far smaller than the wavelength, it is the box that details are measured by.
        self._most = min(_MOST * self.cell_size, self._relative * abs(setting.high - setting.low))
        self._known: dict[int, float] = {}

    def layer(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        """The thickest layer of some regions that others may replace; the floor for the outside."""
        if not callable(self._tolerance):
            values = np.where(np.maximum(inner, outer) < self.outside, self._tolerance, 0)
            return np.maximum(values, self.floor)
        pairs, inverse = np.unique(inner * (self.outside + 1) + outer, return_inverse=True)
        for pair in set(pairs.tolist()) - self._known.keys():
            a, b = divmod(pair, self.outside + 1)
            inside = max(a, b) < self.outside
            self._known[pair] = self._tolerance(self.names[a], self.names[b]) if inside else 0.0
        values = np.array([self._known[pair] for pair in pairs.tolist()])[inverse]
        return np.maximum(np.minimum(values, self._most), self.floor)

    def shift(self, left: np.ndarray, right: np.ndarray, width: np.ndarray | float) -> np.ndarray:
        """How far outlines may move, given the width of the thinner part beside each."""
        as_layer = np.minimum(self.layer(left, right), self.layer(right, left))
        as_wall = np.minimum(self.layer(left, left), self.layer(right, right))
        return np.maximum(as_layer, np.minimum(as_wall, self._relative * width))

    def ripple(self, shift: np.ndarray) -> np.ndarray:
        """How far outlines may move if on average they stay where they are."""
        if not callable(self._tolerance):
            return shift
        return np.minimum(_RIPPLE * shift, _MOST * self.cell_size)

    def own(self, region: int) -> float:
        """What holds for a region before its neighbours are known: that against the background."""
        return float(self.shift(np.array([region]), np.array([0]), np.inf)[0])
