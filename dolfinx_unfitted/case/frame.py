"""Carrying shapes from the user's box on through the PMLs around it.

A PML is matched only where the medium does not change along its normal. So what ends on a side of
the box goes straight on from there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from dolfinx_unfitted.geometry import Below

__all__ = ["Frame"]


@dataclass(frozen=True)
class Frame:
    """Two boxes, each as its lower left and upper right corner in m.

    Attributes:
        box: The user's.
        padded: That of the mesh, with the PMLs.
        edition: The version of `run.json` whose defaults hold. A stored run keeps its own.
    """

    box: np.ndarray
    padded: np.ndarray
    edition: int = 2

    @property
    def tolerance(self) -> float:
        """What comes this close to a side ends on it."""
        return 1e-9 * np.ptp(self.box, axis=0).min() + 8 * np.spacing(abs(self.box).max())

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each of some points (n, 2) lies in the user's box."""
        low, high = self.box
        return ((points >= low - self.tolerance) & (points <= high + self.tolerance)).all(axis=1)

    def below_level(self, height: float) -> Below:
        """Everything under a level."""
        (_, bottom), (_, top) = self.box
        beyond = np.ptp(self.padded[:, 1])
        if height >= top - self.tolerance:
            return Below(top + beyond)
        return Below(height if height > bottom + self.tolerance else bottom - beyond)

    def below_points(self, points: np.ndarray, spline: Callable[[np.ndarray], Callable]) -> Below:
        """Everything under the curve that `spline` lays through points (n, 2) with rising x."""
        (x, y), (left, right) = points.T, self.box[:, 0]
        if x[0] > left + self.tolerance or x[-1] < right - self.tolerance:
            raise ValueError(
                f"the points span x = {x[0]:g} to {x[-1]:g}, but must reach from {left:g} to "
                f"{right:g}: add points, or narrow the domain"
            )
        if not np.ptp(y):
            return self.below_level(y[0])
        height = spline(points)
        return Below(lambda x: height(np.clip(x, left, right)))

    def extend_polygon(self, polygon: shapely.Geometry) -> shapely.Geometry:
        """A polygon with its edges on the sides of the box drawn out."""
        if not polygon.is_valid:
            return polygon
        for corner, axis in self._ends(np.reshape(polygon.bounds, (2, 2))):
            strips = []
            for ring in shapely.get_rings(shapely.get_parts(polygon)):
                z = shapely.get_coordinates(ring)
                on_side = abs(z[:, axis] - self.box[corner, axis]) <= self.tolerance
                for k in np.flatnonzero(on_side[:-1] & on_side[1:]):
                    far = z[[k + 1, k]]
                    far[:, axis] = self.padded[corner, axis]
                    strips.append(shapely.Polygon([*z[k : k + 2], *far]))
            polygon = shapely.union_all([polygon, *filter(shapely.is_valid, strips)])
        return polygon

    def extend_image(self, pixels: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, ...]:
        """An image, with its first row at the top, whose edges are repeated; and its corners."""
        size, extra = np.ptp(corners, axis=0) / pixels.shape[::-1], np.zeros((2, 2), dtype=int)
        for corner, axis in self._ends(corners):
            gap = abs(self.padded[corner, axis] - corners[corner, axis])
            extra[corner, axis] = np.ceil(gap / size[axis]) + 1
        (left, bottom), (right, top) = extra
        wider = np.pad(pixels, [(top, bottom), (left, right)], mode="edge")
        return wider, corners + [[-1], [1]] * extra * size

    def _ends(self, bounds: np.ndarray) -> np.ndarray:
        """The sides, as (corner, axis), on which some bounds end and a PML begins."""
        return np.argwhere((abs(bounds - self.box) <= self.tolerance) & (self.padded != self.box))
