"""The flux equation, cell by cell: its mass is block diagonal, so the flux can be eliminated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dolfinx_unfitted.acoustics.equations import Equations, prepared
from dolfinx_unfitted.fem.assembly import entries, sum_entries
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import QUADRILATERAL
from dolfinx_unfitted.fem.forms.form import chunks

__all__ = ["FluxBlocks", "FluxEquation"]


@dataclass(frozen=True)
class FluxBlocks:
    """The flux equation Mq q' = B u of m cells, each of which stands alone.

    Attributes:
        cells: The cells.
        nodes: The pressure nodes that drive each, shape (m, n). Where a cell gives its flux to an
            interface, those across it follow its own.
        mass: The distinct Mq, shape (distinct, k, k).
        gradient: The distinct B, shape (distinct, k, n).
        index: Which of them each cell has.
    """

    cells: Cells
    nodes: np.ndarray
    mass: np.ndarray
    gradient: np.ndarray
    index: np.ndarray

    @cached_property
    def rate(self) -> np.ndarray:
        """The distinct Mq^-1 B."""
        return np.linalg.solve(self.mass, self.gradient)

    def stiffness(self) -> np.ndarray:
        """The distinct B^T Mq^-1 B."""
        return self.gradient.mT @ self.rate

    def multiply(self, matrices: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Each cell's matrix, out of distinct ones, times its row of x."""
        if len(matrices) == len(x):
            return (matrices[self.index] @ x[..., None])[..., 0]
        result = np.empty((len(x), matrices.shape[1]))
        for k, matrix in enumerate(matrices):
            result[self.index == k] = x[self.index == k] @ matrix.T
        return result


class FluxEquation:
    """Makes the `FluxBlocks` of this rank's cells."""

    def __init__(self, equations: Equations) -> None:
        self.pressure = equations.pressure
        self.space = equations.flux
        self._medium = equations.medium
        self._places = equations.symmetry.places
        self._gradient = prepared(equations.gradient())
        self._mass = prepared(equations.flux_product(equations.q))

    @cached_property
    def all_blocks(self) -> list[FluxBlocks]:
        """Those of all cells, kept once the whole flux is wanted."""
        return list(self.blocks(self.space.cells))

    def blocks(self, groups: Sequence[Cells]) -> Iterator[FluxBlocks]:
        """The flux equation of some of this rank's cells, a bounded number at a time."""
        for group in groups:
            if group.shape == QUADRILATERAL:
                varies = self._medium.varies[group.regions]
                yield from (self._blocks(c, repeat=True) for c in chunks(group[~varies]))
                yield from (self._blocks(c) for c in chunks(group[varies], dense=True))
                continue
            coupled = self.gives_flux(group)
            yield from (self._blocks(c, coupled=True) for c in chunks(group[coupled]))
            yield from (self._blocks(c) for c in chunks(group[~coupled]))

    def gives_flux(self, cells: Cells) -> np.ndarray:
        """Whether each cell lies on the denser side of an interface between two fluids."""
        own, across = cells.regions, cells.across().regions
        return (cells.arcs >= 0) & self._medium.flux_sides[own, across] & self._medium.fluid[across]

    def _blocks(self, cells: Cells, repeat: bool = False, coupled: bool = False) -> FluxBlocks:
        distinct, index = cells, np.arange(len(cells))
        if repeat:
            distinct, index = cells.distinct(self._places(cells))
        sides = (cells, cells.across()) if coupled else (cells,)
        nodes = np.hstack([self.pressure.nodes(side) for side in sides])
        gradient = self._gradient.tensors(distinct, across=coupled)
        return FluxBlocks(cells, nodes, self._mass.tensors(distinct), gradient, index)

    def project(self, load: np.ndarray) -> np.ndarray:
        """Mq^-1 times a vector, in its place."""
        for blocks in self.all_blocks:
            nodes = self.space.nodes(blocks.cells)
            load[nodes] = blocks.multiply(np.linalg.inv(blocks.mass), load[nodes])
        return load

    def force(self, flux: np.ndarray) -> np.ndarray:
        """-B^T q: what this rank's flux adds to the pressure equation."""
        force = np.zeros(self.pressure.dofmap.num_nodes)
        for blocks in self.all_blocks:
            values = blocks.multiply(blocks.gradient.mT, flux[self.space.nodes(blocks.cells)])
            np.subtract.at(force, blocks.nodes.ravel(), values.ravel())
        return self.pressure.dofmap.onto_unknowns(force)

    def stiffness(
        self, groups: Sequence[Cells], rows: np.ndarray | None = None
    ) -> sparse.csr_array:
        """What some cells add to K = B^T Mq^-1 B at the local unknowns, or in some of its rows."""
        parts = [entries(b.stiffness(), b.index, b.nodes, b.nodes) for b in self.blocks(groups)]
        if rows is None:
            return sum_entries(parts, self.pressure, self.pressure)
        dofmap = self.pressure.dofmap
        wanted = np.arange(dofmap.num_nodes) >= dofmap.num_local
        wanted[rows] = True
        parts = [tuple(array[wanted[part[1]]] for array in part) for part in parts]
        return sum_entries(parts, self.pressure, self.pressure)[rows]
