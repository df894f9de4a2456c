"""The coefficients of A at any points."""

from collections.abc import Mapping

import numpy as np

from dolfinx_unfitted.acoustics.equations import Equations
from dolfinx_unfitted.acoustics.medium import in_order
from dolfinx_unfitted.fem.forms.coefficients import Formula
from dolfinx_unfitted.model.materials import Material, Obstacle

__all__ = ["Fluids"]


class Fluids:
    """The materials of a problem as its user gave them, whose c is the phase speed.

    Attributes:
        materials: That of each region.
    """

    def __init__(self, equations: Equations, materials: Mapping[str, Material | Obstacle]) -> None:
        self.equations, self.materials = equations, in_order(equations.mesh, materials)
        fluids = {name: m for name, m in materials.items() if isinstance(m, Material)}
        self._fields = [
            Formula(equations.mesh, {n: getattr(m, key) for n, m in fluids.items()}, degree=0)
            for key in ("rho", "c")
        ]

    def at(self, points: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The density and the compliance at points (m, k, 2) of m regions; zero in an obstacle."""
        rho, c = (field.at(points, regions) for field in self._fields)
        return rho, np.divide(1, rho * c**2, out=np.zeros_like(rho), where=rho > 0)

    def swept(self, points: np.ndarray) -> np.ndarray:
        """What weights the integrals at points (..., 2): 1, or the circumference about an axis."""
        return self.equations.symmetry.weight_at(points)
