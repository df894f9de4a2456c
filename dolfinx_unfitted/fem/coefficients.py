"""What may stand as a coefficient in a form on an unfitted mesh."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl

from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import SHAPES, TRIANGLE, Element, element
from dolfinx_unfitted.fem.measures import region_index
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["Data", "Formula", "Function", "RegionConstant", "as_coefficient"]

Data = Callable[[np.ndarray], Any] | float | Sequence[float]


class Function(ufl.Coefficient):
    """A function of an unfitted space.

    Attributes:
        array: The values of this rank's owned and ghost unknowns.
    """

    def __init__(self, space: FunctionSpace, array: np.ndarray | None = None) -> None:
        super().__init__(space)
        self.function_space = space
        self.array = np.zeros(space.dofmap.num_local) if array is None else array

    def element(self, shape: basix.CellType) -> Element:
        """The Basix element on one shape of cell."""
        return self.function_space.element(shape)

    def cell_values(self, cells: Cells) -> np.ndarray:
        """Coefficients of the basis of some of this rank's cells; zero outside the space."""
        space, dofmap = self.function_space, self.function_space.dofmap
        values = np.zeros((len(cells), self.element(cells.shape).dim))
        rows = space.rows(cells)
        nodes = dofmap.cell_nodes[SHAPES.index(cells.shape)][rows[rows >= 0]]
        hangs = nodes >= dofmap.num_local
        known = self.array[np.where(hangs, 0, nodes)]
        known[hangs] = dofmap.constraints[nodes[hangs] - dofmap.num_local] @ self.array
        values[rows >= 0] = known
        return values


class RegionConstant(ufl.Coefficient):
    """A scalar with one value in each region, in the order of the mesh's region names."""

    def __init__(self, mesh: UnfittedMesh, values: np.ndarray) -> None:
        super().__init__(ufl.FunctionSpace(mesh.ufl_domain(), self.element(TRIANGLE)))
        self.values = np.asarray(values, dtype=float)

    def element(self, shape: basix.CellType) -> Element:
        """The Basix element on one shape of cell."""
        return element("constant", shape, 0)

    def cell_values(self, cells: Cells) -> np.ndarray:
        """The value in each cell, shape (cells, 1)."""
        return self.values[cells.regions, None]


class Formula(ufl.Coefficient):
    """A Python function of position, evaluated at the quadrature points themselves.

    Args:
        mesh: The mesh.
        data: A function of x (shape (3, n), as in DOLFINx) or a constant, or a mapping from
            region names to these. Regions that the mapping leaves out get zero.
        degree: The polynomial degree that quadrature should allow for.
        shape: () for a scalar, (2,) for a vector.
        name: What error messages call it.
    """

    def __init__(
        self,
        mesh: UnfittedMesh,
        data: Data | Mapping[str, Data],
        *,
        degree: int,
        shape: tuple[int, ...] = (),
        name: str = "a coefficient",
    ) -> None:
        self._degree, self._shape, self.name = degree, shape, name
        super().__init__(ufl.FunctionSpace(mesh.ufl_domain(), self.element(TRIANGLE)))
        self.data = (
            {region_index(mesh, region): value for region, value in data.items()}
            if isinstance(data, Mapping)
            else data
        )

    def element(self, shape: basix.CellType) -> Element:
        """A stand-in from which UFL takes the shape and the degree."""
        return basix.ufl.element("DG", shape, max(self._degree, 1), shape=self._shape or None)

    def at(self, points: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """Values, shape (*shape, m, k), at points (m, k, 2) in cells of the given regions."""
        if not isinstance(self.data, dict):
            return self._call(self.data, points)
        values = np.zeros((*self._shape, *points.shape[:2]))
        for region in self.data.keys() & set(np.unique(regions).tolist()):
            inside = regions == region
            values[..., inside, :] = self._call(self.data[region], points[inside])
        return values

    def _call(self, data: Data, points: np.ndarray) -> np.ndarray:
        x = np.zeros((3, points.size // 2))
        x[:2] = points.reshape(-1, 2).T
        result: Any = data(x) if callable(data) else data
        expected = (*self._shape, x.shape[1])
        try:
            components = [np.asarray(c) for c in (result if self._shape else [result])]
            if any(c.dtype.kind not in "biuf" for c in components):
                raise TypeError
            values = np.array([np.broadcast_to(c, x.shape[1:]) for c in components], dtype=float)
            values = values.reshape(expected)
        except (TypeError, ValueError):
            raise ValueError(
                f"{self.name} must give real numbers of shape {expected} for x of shape "
                f"{x.shape}, but gave {result!r:.80}."
            ) from None
        bad = np.argwhere(~np.isfinite(values))
        if len(bad):
            where = ", ".join(f"{c:.6g}" for c in x[:2, bad[0, -1]])
            raise ValueError(
                f"{self.name} is {values[tuple(bad[0])]} at ({where}): make it finite everywhere."
            )
        return values.reshape(*self._shape, *points.shape[:2])


def as_coefficient(
    mesh: UnfittedMesh, data: Any, *, degree: int, shape: tuple[int, ...] = (), name: str
) -> ufl.core.expr.Expr:
    """What a user passes for a field, as a part of a form. The arguments are `Formula`'s."""
    return Formula(mesh, data, degree=degree, shape=shape, name=name)
