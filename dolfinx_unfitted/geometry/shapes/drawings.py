"""Polygons whose corners are known, and need not be guessed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from dolfinx_unfitted.geometry.numerics import as_complex
from dolfinx_unfitted.geometry.shapes.polygons import Polygon, turns

__all__ = ["Drawing", "sampled_drawing"]

# Two curves may cross at a sample of each. Along one, the turn is far less than this.
_CROSSING = np.radians(12)


class Drawing(Polygon):
    """A polygon with a rule for its corners. Its other vertices are samples of smooth curves.

    Args:
        geometry: A Shapely polygon or multipolygon, in m.
        corners: Gives the mask of the corners among the vertices x + iy of a ring.
    """

    def __init__(
        self, geometry: shapely.Geometry, corners: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        super().__init__(geometry)
        self._rule, self._guesses_corners = corners, False

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """What ``shapely.geometry.shape`` takes."""
        return self._geometry.__geo_interface__

    def _find_corners(self, z: np.ndarray) -> np.ndarray:
        return self._rule(z)


def sampled_drawing(geometry: shapely.Geometry, samples: np.ndarray) -> Drawing:
    """A polygon whose vertices are corners, but for some points x + iy within its curves."""
    points = as_complex(shapely.get_coordinates(geometry))
    own = np.unique(np.append(points[np.isin(points, samples)], np.inf))
    return Drawing(geometry, lambda z: (own[np.searchsorted(own, z)] != z) | (turns(z) > _CROSSING))
