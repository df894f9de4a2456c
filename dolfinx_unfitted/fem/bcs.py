"""Dirichlet conditions on the outer boundary."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.cells import edge_rule
from dolfinx_unfitted.fem.elements import lobatto
from dolfinx_unfitted.fem.forms.coefficients import as_coefficient, update
from dolfinx_unfitted.fem.forms.evaluator import evaluate
from dolfinx_unfitted.fem.forms.form import lower
from dolfinx_unfitted.fem.forms.named_measures import Measure
from dolfinx_unfitted.fem.measures import Boundary
from dolfinx_unfitted.fem.space import FunctionSpace

__all__ = ["DirichletBC", "dirichletbc", "prescribed"]


class DirichletBC(Strict):
    """Values on a part of the outer boundary. Make one with `dirichletbc`.

    Attributes:
        function_space: The space.
        dofs: The local unknowns that it sets, ghosts included.
    """

    def __init__(self, value: Any, space: FunctionSpace, boundary: Boundary) -> None:
        self.function_space, self.dofs = space, space.edge_dofs(boundary.edges)
        self._edges = [edges.select(space.rows(edges.cells) >= 0) for edges in boundary.edges]
        name = "The Dirichlet value"
        self._value = lower(as_coefficient(space.mesh, value, degree=space.degree + 2, name=name))

    def values(self) -> np.ndarray:
        """The present values at `dofs`. Collective."""
        space = self.function_space
        update(self._value)
        totals, counts = np.zeros((2, space.dofmap.num_local))
        with collective(space.mesh.comm):
            for cells, numbers in (edges for edges in self._edges if len(edges.cells)):
                # Basix lists the two ends of an edge first, then its inner nodes in order.
                along = np.array(space.element(cells.shape).entity_closure_dofs[1])
                along = along[:, [0, *range(2, space.degree + 1), 1]]
                nodes = np.take_along_axis(space.nodes(cells), along[numbers], axis=1)
                rule = edge_rule(cells, numbers, *lobatto(space.degree + 1))
                np.add.at(totals, nodes, evaluate(self._value, rule)[:, 0])
                np.add.at(counts, nodes, 1.0)
        totals, counts = (space.combine(a, np.add)[self.dofs] for a in (totals, counts))
        return totals / counts


def dirichletbc(value: Any, space: FunctionSpace, where: Any = None) -> DirichletBC:
    """Prescribe a scalar function on the outer boundary. Collective.

    Args:
        value: Anything that `coefficient` accepts. It is evaluated anew at each use.
        space: A "Lagrange" space.
        where: A measure such as ``ds("left")``, or what `ds` takes. By default all the boundary.
    """
    if not (isinstance(space, FunctionSpace) and space.family == "pressure"):
        raise ValueError("Call dirichletbc(value, V, where) with an unfitted 'Lagrange' space V.")
    if not isinstance(where, Measure):
        where = Measure("ds", space.mesh)(where)
    boundary = where.subdomain_data()
    if not (isinstance(boundary, Boundary) and boundary.mesh is space.mesh):
        raise ValueError(
            "Dirichlet values need the outer boundary of the space's mesh. An interface has no "
            "nodes of its own: add Nitsche's terms there."
        )
    return DirichletBC(value, space, boundary)


def prescribed(bcs: Iterable[DirichletBC], space: FunctionSpace) -> np.ndarray:
    """Whether any of the conditions on a space sets each of its local unknowns."""
    mask = np.zeros(space.dofmap.num_local, dtype=bool)
    for bc in bcs:
        if bc.function_space is space:
            mask[bc.dofs] = True
    return mask
