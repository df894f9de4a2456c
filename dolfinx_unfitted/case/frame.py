"""The user's box, and the PMLs around it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_unfitted.geometry import Polygon
from dolfinx_unfitted.geometry.shapes import continuation

__all__ = ["Frame"]


@dataclass(frozen=True)
class Frame:
    """Two boxes, each as its lower left and upper right corner in m.

    Attributes:
        box: The user's.
        padded: That of the mesh, with the PMLs.
        edition: The version of `run.json` whose defaults hold. A stored run keeps its own.
        overhang: As in the design.
    """

    box: np.ndarray
    padded: np.ndarray
    edition: int = 3
    overhang: bool = False

    @property
    def tolerance(self) -> float:
        """What comes this close to a side ends on it."""
        return continuation.side_tolerance(self.box)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Whether each of some points (n, 2) lies in the user's box."""
        low, high = self.box
        return ((points >= low - self.tolerance) & (points <= high + self.tolerance)).all(axis=1)

    def continued(self, shape: Any) -> Any:
        """A shape that goes straight on through the PMLs where it ends on the box."""
        return continuation.continued(shape, self.box, self.padded, self.overhang)

    def polygon(self, geometry: Any, corner_degrees: float | None) -> Polygon:
        """A Shapely polygon, continued. In edition 1 its splines may bend on into a PML."""
        if self.edition == 1:
            wider = continuation.drawn_out(geometry, self.box, self.padded)
            return Polygon(wider, corner_degrees=corner_degrees)
        return self.continued(Polygon(geometry, corner_degrees=corner_degrees))

    def padded_image(self, pixels: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, ...]:
        """As edition 1 continues an image: its edges repeated before smoothing; and its corners."""
        size = np.ptp(corners, axis=0) / pixels.shape[::-1]
        counts = np.ceil(abs(self.padded - corners) / size) + 1
        extra = np.where(continuation.open_sides(corners, self.box, self.padded), counts, 0)
        (left, bottom), (right, top) = extra.astype(int)
        wider = np.pad(pixels, [(top, bottom), (left, right)], mode="edge")
        return wider, corners + [[-1], [1]] * extra * size

    def require_span(self, points: np.ndarray) -> None:
        """Check that points (n, 2) reach from the left of the box to its right."""
        x, (left, right) = points[:, 0], self.box[:, 0]
        if x.min() > left + self.tolerance or x.max() < right - self.tolerance:
            raise ValueError(
                f"the points span x = {x.min():g} to {x.max():g}, but must reach from {left:g} to "
                f"{right:g}: add points, or narrow the domain"
            )
