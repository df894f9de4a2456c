"""What may stand as a coefficient in a form on an unfitted mesh."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from dolfinx_unfitted._arguments import is_integer
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import MAX_DEGREE, TRIANGLE, Element, element
from dolfinx_unfitted.fem.forms.projection import Piecewise, Projection
from dolfinx_unfitted.fem.measures import checked_mesh, region_index, region_mask
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["Data", "Formula", "RegionConstant", "adopt", "as_coefficient", "coefficient", "update"]

Data = Callable[[np.ndarray], Any] | float | Sequence[float]

# The least degree of the polynomials that stand for a function of another mesh, which may be finer.
_PROJECTION_DEGREE = 4


class RegionConstant(Piecewise):
    """A scalar with one value in each region, in the order of the mesh's region names."""

    def __init__(self, mesh: UnfittedMesh, values: np.ndarray) -> None:
        super().__init__(ufl.FunctionSpace(mesh.ufl_domain(), self.element(TRIANGLE)))
        self.mesh, self.values = mesh, np.asarray(values, dtype=float)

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
        self.mesh, self._degree, self._shape, self.name = mesh, degree, shape, name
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


def coefficient(
    mesh: UnfittedMesh, data: Any, *, shape: tuple[int, ...] | None = None, degree: int = MAX_DEGREE
) -> Expr:
    """A field for a form. Collective.

    Args:
        mesh: The mesh.
        data: A number, a Python function of x (shape (3, n)), a UFL expression, a function on any
            DOLFINx or unfitted mesh, or a dict of these by region. Regions left out get zero.
        shape: (2,) for a Python function that gives vectors.
        degree: The polynomial degree that quadrature allows for, and that a function of another
            mesh is projected onto in each cell.
    """
    if not is_integer(degree, 0, 20):
        raise ValueError(f"degree is {degree!r}: choose an integer from 0 to 20.")
    if shape is None:
        values = data.values() if isinstance(data, Mapping) else [data]
        shapes = (v.ufl_shape if isinstance(v, Expr) else np.shape(v) for v in values)
        shape = max(shapes, key=len, default=())
    if shape not in ((), (2,)):
        raise ValueError(f"The coefficient has shape {shape}: give a scalar, or shape (2,).")
    return as_coefficient(
        checked_mesh(mesh), data, degree=degree, shape=shape, name="A coefficient"
    )


def as_coefficient(
    mesh: UnfittedMesh, data: Any, *, degree: int, shape: tuple[int, ...] = (), name: str
) -> Expr:
    """`coefficient` for a field of a known shape, which error messages call `name`. Collective."""
    if isinstance(data, Expr):
        if data.ufl_shape != shape or data.ufl_free_indices:
            raise ValueError(f"{name} has shape {data.ufl_shape}: give one of shape {shape}.")
        if extract_type(data, ufl.classes.Argument):
            raise ValueError(f"{name} holds a test or trial function: use a Function instead.")
        if not isinstance(data, ufl.classes.Zero):  # UFL would drop the whole integral
            return adopt(mesh, data, degree, name)
        data = np.zeros(shape)
    if isinstance(data, Mapping) and any(isinstance(value, Expr) for value in data.values()):
        total = ufl.zero(*shape)
        for region, value in data.items():
            inside = ufl.gt(RegionConstant(mesh, region_mask(mesh, region)), 0.5)
            value = value if isinstance(value, Expr) else {region: value}
            field = as_coefficient(mesh, value, degree=degree, shape=shape, name=name)
            total = ufl.conditional(inside, field, total)
        return total
    by_region = data if isinstance(data, Mapping) else dict.fromkeys(mesh.induced.names, data)
    if not shape and all(isinstance(v, Real) and np.isfinite(float(v)) for v in by_region.values()):
        values = np.zeros(len(mesh.induced.names))
        values[[region_index(mesh, region) for region in by_region]] = list(by_region.values())
        return RegionConstant(mesh, values)
    return Formula(mesh, data, degree=degree, shape=shape, name=name)


def adopt(mesh: UnfittedMesh, expression: Any, degree: int | None, name: str) -> Any:
    """An expression or a form, with what lives on other meshes moved to this one. Collective."""
    moved: dict[Expr, Expr] = {}
    for old in extract_coefficients(expression):
        is_dolfinx = isinstance(old, dolfinx.fem.Function)
        if is_dolfinx or getattr(old, "mesh", mesh) is not mesh:
            if not hasattr(old, "x"):
                raise ValueError(f"{name} was made for another mesh: make it anew for this one.")
            own = max(old.ufl_element().embedded_superdegree, _PROJECTION_DEGREE)
            moved[old] = Projection(mesh, old, own if degree is None else degree, name)
    for old in extract_type(expression, ufl.classes.GeometricQuantity):
        is_position = isinstance(old, ufl.SpatialCoordinate) and old.ufl_shape == (2,)
        if not (is_position or ufl.domain.extract_unique_domain(old) == mesh.ufl_domain()):
            raise ValueError(f"The {type(old).__name__} is of another mesh: make it from this one.")
    return ufl.replace(expression, moved) if moved else expression


def update(expression: Expr | ufl.Form) -> None:
    """Take up the present values of the functions that came from other meshes. Collective."""
    for field in extract_coefficients(expression):
        if isinstance(field, Projection):
            field.update()
