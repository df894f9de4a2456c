"""What the plane of the mesh stands for: a slice of a prism, or a meridian of a body of rotation.

The two differ in one number, the length that a point of the plane sweeps in space. It weights
every integral: 1 m along a prism, and 2 pi r around an axis. In a widened PML the cells stand for
larger ones, which is a weight too.
"""

from typing import Any

import basix.ufl
import numpy as np
import ufl

from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.forms.coefficients import Formula
from dolfinx_unfitted.fem.measures import SIDES
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["Axis", "Symmetry", "Widened"]

# The radius, in base cells, that the flux along the axis has on the axis itself. Its mass and its
# gradient both vanish with the radius, and their ratio is wanted.
_LEAST_RADIUS = 1e-9


class Symmetry:
    """That of a prism: nothing changes across the plane.

    Attributes:
        side: The side of the box that is an axis, if any.
        radial: The coordinate that is the radius, if any.
        origin: That coordinate of the axis, in m.
        weighs_layers: Whether the weight varies in the PMLs.
    """

    side: str | None = None
    radial: int | None = None
    origin = 0.0
    weighs_layers = False

    def weight(self, component: int | None = None) -> Any:
        """The swept length in UFL, for the pressure or for one component of the flux."""
        return 1

    def weight_at(self, points: np.ndarray, component: Any = None) -> np.ndarray:
        """The same at points of shape (..., 2)."""
        return np.ones(points.shape[:-1])

    def on_axis(self, cells: Cells) -> np.ndarray:
        """Whether each of some quadrilaterals has an edge on the axis."""
        return np.zeros(len(cells), dtype=bool)

    def places(self, cells: Cells) -> list[np.ndarray]:
        """The coordinates of some quadrilaterals that their weights depend on."""
        return []


class Axis(Symmetry):
    """That of a body of rotation about the "left" or the "bottom" side of a mesh."""

    radial: int
    weighs_layers = True

    def __init__(self, mesh: UnfittedMesh, side: str) -> None:
        self.side, self.radial, grid = side, SIDES.index(side) // 2, mesh.induced.grid
        self._x, self.origin = ufl.SpatialCoordinate(mesh), float(grid.origin[self.radial])
        self._least = _LEAST_RADIUS * float(grid.spacing[self.radial])

    def weight(self, component: int | None = None) -> Any:
        """The circumference in UFL, for the pressure or for one component of the flux."""
        r = self._x[self.radial] - self.origin
        return 2 * np.pi * (ufl.max_value(r, self._least) if component == 1 - self.radial else r)

    def weight_at(self, points: np.ndarray, component: Any = None) -> np.ndarray:
        """The same at points of shape (..., 2)."""
        least = np.where(component == 1 - self.radial, self._least, 0)
        return 2 * np.pi * np.maximum(points[..., self.radial] - self.origin, least)

    def on_axis(self, cells: Cells) -> np.ndarray:
        """Whether each of some quadrilaterals has an edge on the axis."""
        return cells.mesh.vertices[cells.vertices[:, 0], self.radial] == 0

    def places(self, cells: Cells) -> list[np.ndarray]:
        """The radius of each of some quadrilaterals."""
        return [cells.origins[:, 0, self.radial]]


class _OnQuadrilaterals(Formula):
    """Weights that are 1 on all triangles, and so ask for no more points of quadrature there."""

    def element(self, shape: basix.CellType) -> Any:
        return basix.ufl.element("DG", shape, 0, shape=self._shape)


class Widened(Symmetry):
    """A prism or a body of rotation, with the real stretch of its PMLs."""

    weighs_layers = True

    def __init__(self, mesh: UnfittedMesh, plain: Symmetry, layer: Layer) -> None:
        self.side, self.radial, self.origin = plain.side, plain.radial, plain.origin
        self._plain, self._layer = plain, layer
        kind = Formula if layer.cells[len(mesh.induced.levels) :].any() else _OnQuadrilaterals
        self._weights = kind(mesh, layer.weights, degree=2, shape=(3,))

    def weight(self, component: int | None = None) -> Any:
        """The weight in UFL, for the pressure or for one component of the flux."""
        return self._plain.weight(component) * self._weights[2 if component is None else component]

    def weight_at(self, points: np.ndarray, component: Any = None) -> np.ndarray:
        """The same at points of shape (..., 2)."""
        weights = self._layer.weights(np.moveaxis(points, -1, 0))
        own = weights[2] if component is None else np.where(component, weights[1], weights[0])
        return self._plain.weight_at(points, component) * own

    def on_axis(self, cells: Cells) -> np.ndarray:
        """Whether each of some quadrilaterals has an edge on the axis."""
        return self._plain.on_axis(cells)

    def places(self, cells: Cells) -> list[np.ndarray]:
        """Those of the plain symmetry, and the depths of some quadrilaterals in the layers."""
        x = (cells.origins[:, 0] + cells.offsets[:, 3] / 2).T
        return self._plain.places(cells) + [
            self._layer.depth_at(k, x) for k in self._layer.widenings
        ]
