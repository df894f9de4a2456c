"""Coefficients that are a polynomial in each cell, and functions of other meshes made so."""

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl

from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.cells import Cells, by_shape, cell_rule, curved_rule
from dolfinx_unfitted.fem.elements import SHAPES, TRIANGLE, Element, tabulate
from dolfinx_unfitted.fem.transfer import DolfinxSampler, UnfittedSampler, check_dolfinx
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["Piecewise", "Projection"]


class Piecewise(ufl.Coefficient):
    """A coefficient with a polynomial in each cell, which can therefore be differentiated."""

    mesh: UnfittedMesh

    def element(self, shape: basix.CellType) -> Element:
        """The Basix element on one shape of cell."""
        raise NotImplementedError

    def cell_values(self, cells: Cells) -> np.ndarray:
        """Coefficients of the basis of some of this rank's cells, shape (cells, functions)."""
        raise NotImplementedError


class Projection(Piecewise):
    """A function of another mesh, projected in L2 onto the polynomials of each cell. Collective.

    Only values inside the true, curved cell are used, so a jump at an interface stays sharp. Beyond
    its own mesh the function counts as zero.

    Args:
        mesh: The mesh to project onto.
        source: A DOLFINx function, or one of another unfitted mesh.
        degree: The degree of the polynomials.
        name: What error messages call it.
    """

    def __init__(self, mesh: UnfittedMesh, source: ufl.Coefficient, degree: int, name: str) -> None:
        self.mesh, self.name, self._source, self._degree = mesh, name, source, degree
        if is_dolfinx := isinstance(source, dolfinx.fem.Function):
            check_dolfinx(source, name)
            if source.ufl_element().is_quadrature:
                raise ValueError(f"{name} has values at quadrature points only: use a DG space.")
        if source.ufl_shape not in ((), (2,)):
            raise ValueError(f"{name} has shape {source.ufl_shape}: give a scalar or a 2-vector.")
        super().__init__(ufl.FunctionSpace(mesh.ufl_domain(), self.element(TRIANGLE)))

        mine = by_shape(mesh.induced, np.flatnonzero(mesh.owner == mesh.comm.rank))
        groups = [c[kind] for c in mine for kind in (c.arcs < 0, c.arcs >= 0) if kind.any()]
        fits = [self._fit(cells) for cells in groups]
        self._fits = [(cells, matrix) for cells, (_, matrix) in zip(groups, fits, strict=True)]
        self._points = np.concatenate([np.zeros((0, 2)), *(x.reshape(-1, 2) for x, _ in fits)])
        self._indices = [cells.indices for cells in mine]
        self._values = [np.zeros((len(cells), self.element(cells.shape).dim)) for cells in mine]

        space = source.function_space
        self._sampler = (
            DolfinxSampler(space.mesh, self._points)
            if is_dolfinx
            else UnfittedSampler(space, self._points)
        )
        if not mesh.comm.allreduce(bool(self._sampler.found.any()), MPI.LOR):
            raise ValueError(
                f"{name} lives on a mesh that misses the domain, or is far smaller than a cell: "
                "check its position and its units."
            )
        self.update()

    def element(self, shape: basix.CellType) -> Element:
        """Polynomials that are orthonormal on the reference cell."""
        return basix.ufl.element(
            "DG",
            shape,
            self._degree,
            lagrange_variant=basix.LagrangeVariant.legendre,
            shape=self._source.ufl_shape or None,
        )

    def cell_values(self, cells: Cells) -> np.ndarray:
        """Coefficients of the basis of some of this rank's cells, as of the last `update`."""
        k = SHAPES.index(cells.shape)
        return self._values[k][np.searchsorted(self._indices[k], cells.indices)]

    def update(self) -> None:
        """Take up the present values of the source. Collective."""
        samples = self._sampler(self._source)
        with collective(self.mesh.comm):
            if (bad := ~np.isfinite(samples).all(axis=1)).any():
                x, y = self._points[bad.argmax()]
                raise ValueError(
                    f"{self.name} is not finite at ({x:.6g}, {y:.6g}): make it finite everywhere."
                )
        for cells, matrix in self._fits:
            own, samples = np.split(samples, [len(cells) * matrix.shape[2]])
            k = SHAPES.index(cells.shape)
            values = matrix @ own.reshape(len(cells), -1, own.shape[1])
            rows = np.searchsorted(self._indices[k], cells.indices)
            self._values[k][rows] = values.reshape(len(cells), -1)

    def _fit(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """Points (m, k, 2), and the map (m or 1, functions, k) from values there to the basis."""
        if cells.arcs[0] >= 0:
            rule = curved_rule(cells, 2 * self._degree)
        else:
            rule = cell_rule(cells, *basix.make_quadrature(cells.shape, 2 * self._degree))
        table = tabulate(self.element(cells.shape), 0, rule.sides[None][1])[0, ..., 0]
        roots = np.sqrt(rule.weights[: len(table), :, None])
        q, r = np.linalg.qr(roots * table)
        return rule.points, np.linalg.solve(r, (roots * q).mT)
