"""Polygons whose corners are known, and need not be guessed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from dolfinx_unfitted.geometry.shapes.polygons import Polygon

__all__ = ["Drawing"]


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
        self._rule = corners

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """What ``shapely.geometry.shape`` takes."""
        return self._geometry.__geo_interface__

    def _find_corners(self, z: np.ndarray) -> np.ndarray:
        return self._rule(z)
