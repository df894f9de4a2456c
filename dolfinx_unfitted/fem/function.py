"""Functions of the unfitted spaces."""

from functools import cached_property
from typing import Any, NoReturn

from petsc4py import PETSc

import basix
import dolfinx
import numpy as np
import numpy.typing as npt
import ufl

from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted._garbage import collect_garbage
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.cells import Cells, cell_rule
from dolfinx_unfitted.fem.elements import SHAPES, Element
from dolfinx_unfitted.fem.export import as_dolfinx
from dolfinx_unfitted.fem.forms.coefficients import as_coefficient, update
from dolfinx_unfitted.fem.forms.evaluator import evaluate
from dolfinx_unfitted.fem.forms.form import chunks, lower
from dolfinx_unfitted.fem.forms.projection import Piecewise
from dolfinx_unfitted.fem.probe import Probe
from dolfinx_unfitted.fem.space import FunctionSpace
from dolfinx_unfitted.fem.transfer import interpolate_into

__all__ = ["Function", "Vector"]


class Vector(Strict):
    """The unknowns of a function, like a `dolfinx.la.Vector`.

    Attributes:
        array: The values of this rank's owned unknowns, then of its ghosts; one-dimensional.
    """

    def __init__(self, space: FunctionSpace, array: np.ndarray) -> None:
        self._space, self.array = space, array

    @cached_property
    def petsc_vec(self) -> PETSc.Vec:
        """A ghosted PETSc vector that shares the memory of `array`. Collective when first used."""
        dofmap, comm = self._space.dofmap, self._space.mesh.comm
        collect_garbage(comm)
        ghosts = dofmap.global_indices()[dofmap.num_owned :].astype(PETSc.IntType)
        sizes = dofmap.num_owned, dofmap.num_global
        return PETSc.Vec().createGhostWithArray(ghosts, self.array, sizes, comm=comm)

    def scatter_forward(self) -> None:
        """Update the ghosts from their owners, as is due after a solve. Collective."""
        self.petsc_vec.ghostUpdate()


class Function(Strict, Piecewise):
    """A function of an unfitted space, zero at first. It can stand in a form. Not collective.

    Args:
        space: The space.
        array: Values for `x.array`, whose memory it shares if they are contiguous doubles.
        name: What files and pictures call it.

    Attributes:
        function_space: The space.
        x: The unknowns, as in DOLFINx.
        name: As given. It may be assigned.
    """

    def __init__(
        self, space: FunctionSpace, *, array: np.ndarray | None = None, name: str = "f"
    ) -> None:
        if not isinstance(space, FunctionSpace):
            raise ValueError(f"The space is {space!r:.80}: make one with fem.functionspace.")
        if array is not None and np.iscomplexobj(array):
            raise ValueError("The array is complex: use a real Function for each part.")
        size = space.dofmap.num_local
        array = np.zeros(size) if array is None else np.ascontiguousarray(array, dtype=float)
        if array.shape != (size,):
            raise ValueError(f"The array has shape {array.shape}, but the space needs ({size},).")
        super().__init__(space)
        self.function_space, self.mesh, self.x = space, space.mesh, Vector(space, array)
        self.name = name

    def copy(self) -> "Function":
        """A function of the same space and name, with values of its own. Not collective."""
        return Function(self.function_space, array=self.x.array.copy(), name=self.name)

    def to_dolfinx(self) -> dolfinx.fem.Function:
        """A copy for DOLFINx's writers and `dolfinx.plot`, with the curves and jumps. Collective.

        It is a Lagrange function of the same degree, at least 2, on curved quadrilaterals that
        share no nodes: three for each triangle. Its mesh has `cell_tags`, and is the same for all
        functions of that degree on the same regions. To couple to a model, use `interpolate_into`.
        """
        return as_dolfinx(self)

    @property
    def _cpp_object(self) -> NoReturn:
        """What DOLFINx asks for when it is handed this function."""
        raise ValueError(f"DOLFINx cannot take an unfitted function: pass {self}.to_dolfinx().")

    def __str__(self) -> str:
        return str(self.name)

    def eval(self, points: npt.ArrayLike, *, region: str | None = None) -> np.ndarray:
        """Values, shape (n,) or (n, 2), at the points that this rank passes. Collective.

        Args:
            points: Shape (n, 2) or (n, 3). A rank may pass none.
            region: The side to take on an interface. All points must then lie in this region.
        """
        probe = Probe(self.function_space, points, region)
        values = probe.matrix(self.function_space) @ self.x.array
        return probe.route.reply(values.reshape(-1, *self.ufl_shape))

    def interpolate(self, data: Any) -> None:
        """Take the values of anything that `coefficient` accepts at the nodes. Collective.

        Some nodes of a curved cell lie just beyond its interface. Give data that jump there as a
        dict by region, so that each side is continued smoothly.
        """
        space, name = self.function_space, "The field to interpolate"
        field = as_coefficient(
            self.mesh, data, degree=space.degree, shape=self.ufl_shape, name=name
        )
        update(field)
        self.x.array[:] = _nodal_values(space, field)

    def interpolate_into(
        self, function: dolfinx.fem.Function, *, outside: float | None = None
    ) -> None:
        """Fill a DOLFINx function of the same shape, on any mesh and partition. Collective.

        The first call for a DOLFINx space locates its nodes. Later ones reuse that.

        Args:
            function: The function to fill. It gets zero in regions that this space leaves out.
            outside: The value beyond the domain. Without it, a node there is an error.
        """
        interpolate_into(self, function, outside)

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
        known = self.x.array[np.where(hangs, 0, nodes)]
        known[hangs] = dofmap.constraints[nodes[hangs] - dofmap.num_local] @ self.x.array
        values[rows >= 0] = known
        return values


def _nodal_values(space: FunctionSpace, field: ufl.core.expr.Expr) -> np.ndarray:
    """A field at the local unknowns: the mean over the cells that have each. Collective."""
    dofmap = space.dofmap
    totals, counts = np.zeros((2, dofmap.num_nodes))
    with collective(space.mesh.comm):
        field = lower(field)
        for cells in (chunk for group in space.cells for chunk in chunks(group)):
            element, nodes = space.element(cells.shape), space.nodes(cells).ravel()
            points = element.basix_element.points
            values = evaluate(field, cell_rule(cells, points, np.ones(len(points))))
            if element.block_size < space.value_size:  # a staggered node has one component
                values = (
                    values.reshape(len(cells), -1) @ element.basix_element.interpolation_matrix.T
                )
            else:
                values = values.mT
            np.add.at(totals, nodes, values.ravel())
            np.add.at(counts, nodes, 1.0)
    totals, counts = (space.combine(a[: dofmap.num_local], np.add) for a in (totals, counts))
    return totals / counts
