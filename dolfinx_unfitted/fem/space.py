"""The unfitted finite element spaces."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl

from dolfinx_unfitted._arguments import Strict, is_integer
from dolfinx_unfitted.fem import elements
from dolfinx_unfitted.fem.cells import Cells, by_shape
from dolfinx_unfitted.fem.dofmap import DofMap, conforming_dofmap, discontinuous_dofmap
from dolfinx_unfitted.fem.elements import MAX_DEGREE, SHAPES, TRIANGLE, Element, Family
from dolfinx_unfitted.fem.measures import Edges, checked_mesh, region_mask
from dolfinx_unfitted.fem.topology import Topology
from dolfinx_unfitted.mesh import UnfittedMesh

__all__ = ["FunctionSpace", "checked_degree", "functionspace"]

_FAMILIES: dict[str, Family] = {"Lagrange": "pressure", "P": "pressure", "Flux": "flux"}


def checked_degree(degree: int) -> int:
    """A degree that the spaces offer, or an error."""
    if not is_integer(degree, 1, MAX_DEGREE):
        raise ValueError(f"degree is {degree!r}: choose an integer from 1 to {MAX_DEGREE}.")
    return int(degree)


class FunctionSpace(Strict, ufl.FunctionSpace):
    """The pressure space X_p or the flux space W_p.

    Functions of X_p are continuous within each region, hanging nodes included, and may jump
    between regions. Functions of W_p are vectors with no continuity at all. To UFL the space
    looks like one on triangles; a form is moved to each shape of cell when it is compiled.

    Args:
        mesh: The mesh.
        degree: The degree p.
        family: "pressure" or "flux".
        regions: Names of the regions that the space covers; all by default. It is zero elsewhere.
        level_along: A coordinate along which pressures have no slope where the mesh begins.

    Attributes:
        cells: This rank's quadrilaterals and triangles.
        exports: The transfers to the DOLFINx spaces that have been filled from this one.
    """

    def __init__(
        self,
        mesh: UnfittedMesh,
        degree: int,
        family: Family = "pressure",
        *,
        regions: Iterable[str] | None = None,
        level_along: int | None = None,
    ) -> None:
        self.mesh, self.degree, self.family = mesh, checked_degree(degree), family
        super().__init__(mesh.ufl_domain(), self.element(TRIANGLE))
        self.covers, self._level_along = region_mask(mesh, regions), level_along
        self.exports: list[Any] = []

        induced = mesh.induced
        covered = self.covers[induced.regions]
        mine = np.flatnonzero(covered & (mesh.owner == mesh.comm.rank))
        self.cells = by_shape(induced, mine)
        self._rows = np.full(len(covered), -1, dtype=np.int32)
        for cells in self.cells:
            self._rows[cells.indices] = np.arange(len(cells))

    @cached_property
    def dofmap(self) -> DofMap:
        """The numbering of this rank's unknowns."""
        induced = self.mesh.induced
        groups = by_shape(induced, np.flatnonzero(self.covers[induced.regions]))
        if self.family == "pressure":
            topology = Topology(induced, groups)
            return conforming_dofmap(self.mesh, groups, topology, self.degree, self._level_along)
        return discontinuous_dofmap(self.mesh, groups, [self.element(s).dim for s in SHAPES])

    def element(self, shape: basix.CellType) -> Element:
        """The Basix element on one shape of cell."""
        return elements.element(self.family, shape, self.degree)

    def rows(self, cells: Cells) -> np.ndarray:
        """Position of some cells among this rank's cells of their shape; -1 if not among them."""
        return self._rows[cells.indices]

    def nodes(self, cells: Cells) -> np.ndarray:
        """Nodes of some of this rank's cells, shape (cells, basis functions)."""
        return self.dofmap.cell_nodes[SHAPES.index(cells.shape)][self.rows(cells)]

    def edge_dofs(self, edges: Iterable[Edges]) -> np.ndarray:
        """The local unknowns on edges of the outer boundary that any rank has. Collective."""
        marked = np.zeros(self.dofmap.num_nodes, dtype=bool)
        for cells, numbers in edges:
            covered = self.rows(cells) >= 0
            on_edge = np.array(self.element(cells.shape).entity_closure_dofs[1])[numbers[covered]]
            marked[np.take_along_axis(self.nodes(cells[covered]), on_edge, axis=1)] = True
        return np.flatnonzero(self.combine(marked[: self.dofmap.num_local], np.logical_or))

    def cell_maxima(self, values: np.ndarray) -> np.ndarray:
        """For each cell of the mesh, the largest of some values of the unknowns that it depends on.

        The values are not negative. Cells that this rank does not have get zero.
        """
        dofmap = self.dofmap
        nodes, masters = dofmap.constraints.tocoo().coords
        padded = np.pad(values, (0, dofmap.num_nodes - len(values)))
        np.maximum.at(padded, nodes + len(values), values[masters])
        result = np.zeros(len(self._rows), dtype=values.dtype)
        for cells, table in zip(self.cells, dofmap.cell_nodes, strict=True):
            result[cells.indices] = padded[table].max(axis=1)
        return result

    def node_maxima(self, values: np.ndarray) -> np.ndarray:
        """The reverse: for each local unknown, the largest value of any cell on it. Collective."""
        dofmap = self.dofmap
        result = np.zeros(dofmap.num_nodes, dtype=values.dtype)
        for cells, table in zip(self.cells, dofmap.cell_nodes, strict=True):
            np.maximum.at(result, table.ravel(), values[cells.indices].repeat(table.shape[1]))
        nodes, masters = dofmap.constraints.tocoo().coords
        np.maximum.at(result, masters, result[nodes + dofmap.num_local])
        return self.combine(result[: dofmap.num_local], np.maximum)

    def positions(self, groups: Iterable[Cells]) -> np.ndarray:
        """Where each local unknown of some cells is, shape (n, 2); NaN for others. Collective."""
        x = np.full((self.dofmap.num_nodes, 2), np.nan)
        for cells in groups:
            x[self.nodes(cells)] = cells.push_forward(
                self.element(cells.shape).basix_element.points
            )
        return np.transpose([self.combine(v, np.fmax) for v in x[: self.dofmap.num_local].T])

    def combine(self, values: np.ndarray, operation: np.ufunc) -> np.ndarray:
        """Merge the values that the ranks have for their local unknowns. Collective.

        All ranks hear of all shared unknowns, which suits the set-up but not a time step.
        """
        if self.mesh.comm.size == 1:
            return values
        shared, result = self.dofmap.shared, values.copy()
        mine = self.dofmap.labels(shared)
        parts = self.mesh.comm.allgather((mine, values[shared]))
        labels, copies = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        order = np.argsort(labels, kind="stable")
        distinct, starts = np.unique(labels[order], return_index=True)
        result[shared] = operation.reduceat(copies[order], starts)[np.searchsorted(distinct, mine)]
        return result


def functionspace(
    mesh: UnfittedMesh, element: tuple[str, int], *, regions: Iterable[str] | str | None = None
) -> FunctionSpace:
    """An unfitted finite element space. Not collective.

    Args:
        mesh: The mesh.
        element: ("Lagrange", p) for scalars that are continuous within each region and may jump
            between regions, or ("Flux", p) for the discontinuous vectors that hold their gradients.
        regions: The regions that it covers; all by default. Its functions are zero elsewhere.

    Returns:
        A `ufl.FunctionSpace`, with the attribute `mesh`.
    """
    match element:
        case (str(family), degree) if family in _FAMILIES:
            return FunctionSpace(checked_mesh(mesh), degree, _FAMILIES[family], regions=regions)
    raise ValueError(
        f"The element {element!r:.80} is not supported: give ('Lagrange', p) or ('Flux', p)."
    )
