"""The spaces and forms of a problem, and the matrices that one rank's cells give."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.boundary import BoundarySpec, Walls, conditions
from dolfinx_unfitted.acoustics.equations import Forms
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.fem.assembly import local_matrix, local_upper, local_vector
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.fem.elements import QUADRILATERAL
from dolfinx_unfitted.fem.forms.coefficients import as_coefficient
from dolfinx_unfitted.fem.forms.form import Form, chunks
from dolfinx_unfitted.fem.space import FunctionSpace, checked_degree
from dolfinx_unfitted.linalg.rows import Symmetric
from dolfinx_unfitted.mesh import Costs, InducedMesh, UnfittedMesh, share_out
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.pml import PML

__all__ = ["Discretisation", "FluxBlocks"]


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


class Discretisation:
    """Everything about a problem that does not depend on time. Collective.

    Matrices and load vectors here are what this rank's cells contribute at its local unknowns.

    Attributes:
        pressure: The space X_p.
        flux: The space W_p.
        fixed: The local pressure unknowns on soft walls, which stay zero.
    """

    def __init__(
        self,
        mesh: UnfittedMesh,
        materials: Mapping[str, Material | Obstacle],
        degree: int,
        boundary: BoundarySpec,
        lumped: bool,
    ) -> None:
        self.mesh, self.comm, self.lumped = mesh, mesh.comm, lumped
        with collective(self.comm):
            self.degree = checked_degree(degree)
            self.medium = Medium(mesh, materials, self.degree)
            entries = conditions(boundary)
            pmls = {str(side): pml for side, pml in entries.items() if isinstance(pml, PML)}
            layer = Layer(mesh.induced, self.medium, pmls)
            warn(self.comm, _empty_region(mesh.induced))
            warn(self.comm, layer.mismatch())
        fluid_cells = self.medium.fluid[mesh.induced.regions]
        share_out(mesh, Costs().of_cells(mesh.induced, layer.cells) * fluid_cells)
        self.walls = Walls(mesh, entries, layer)
        fluids = [
            n for n, fluid in zip(mesh.induced.names, self.medium.fluid, strict=True) if fluid
        ]
        self.pressure = FunctionSpace(mesh, self.degree, regions=fluids)
        self.flux = FunctionSpace(mesh, self.degree, "flux", regions=fluids)
        self.forms = Forms(self.pressure, self.flux, self.medium, self.walls, lumped)
        self.fixed = self.pressure.edge_dofs(self.walls.soft)
        self._gradient = _prepare(self.forms.gradient())
        self._flux_mass = _prepare(self.forms.flux_product(self.forms.q))

    @cached_property
    def has_layer(self) -> bool:
        """Whether there is a PML."""
        return bool(self.walls.layer.thickness.any())

    def in_layer(self, groups: Sequence[Cells]) -> list[Cells]:
        """Those of some cells that a PML damps."""
        return [cells[self.walls.layer.cells[cells.indices]] for cells in groups]

    @cached_property
    def mass(self) -> Symmetric:
        """The pressure mass. Collective when first used."""
        forms, dofmap = self.forms, self.pressure.dofmap
        quadrilaterals, triangles = self.pressure.cells
        # Lumped cells with no hanging node add to the diagonal alone, which is then the row sum.
        plain = self.lumped & (dofmap.cell_nodes[0].max(axis=1) < dofmap.num_local)
        with collective(self.comm):
            diagonal = local_vector(_prepare(forms.pressure_product(1)), [quadrilaterals[plain]])
            form = _prepare(forms.pressure_product(forms.u))
            upper = local_upper(form, [quadrilaterals[~plain], triangles], diagonal)
        return Symmetric(diagonal, upper)

    @cached_property
    def damping(self) -> tuple[sparse.coo_array, sparse.coo_array]:
        """C and E in M u' + C u + E w = ..., with w' = u. Collective when first used."""
        size = self.pressure.dofmap.num_local
        first = second = sparse.coo_array((size, size))
        with collective(self.comm):
            if self.has_layer:
                cells = self.in_layer(self.pressure.cells)
                first, second = (
                    local_matrix(_prepare(f), cells) for f in self.forms.layer_damping()
                )
                mass = _prepare(self.forms.pressure_product(self.forms.u))
                first = first + self.walls.layer.dissipation(mass, cells[1])
            if self.walls.absorbs:
                cells = [
                    Cells(c.mesh, c.shape, np.unique(c.indices)) for c, _ in self.walls.absorbing
                ]
                first = first + local_matrix(_prepare(self.forms.wall_damping()), cells)
        return first.tocoo(), second.tocoo()

    @cached_property
    def layer_mass(self) -> sparse.coo_array:
        """What the cells in the PMLs add to the pressure mass."""
        in_layer = self.walls.layer.outside()
        cells = [group[in_layer[group.indices]] for group in self.pressure.cells]
        return local_matrix(_prepare(self.forms.pressure_product(self.forms.u)), cells).tocoo()

    @cached_property
    def mass_diagonal(self) -> np.ndarray:
        """The diagonal of the pressure mass of all ranks together. Collective when first used."""
        return self.pressure.combine(self.mass.diagonal, np.add)

    @cached_property
    def all_flux_blocks(self) -> list[FluxBlocks]:
        """The flux equation of all of this rank's cells, kept once the whole flux is wanted."""
        return list(self.flux_blocks(self.flux.cells))

    def coefficient(self, data: Any, name: str, shape: tuple[int, ...] = ()) -> ufl.core.expr.Expr:
        """A field that the user gave, for a form. Collective."""
        return as_coefficient(self.mesh, data, degree=self.degree + 2, shape=shape, name=name)

    def load(self, form: ufl.Form) -> np.ndarray:
        """A linear form's vector. Collective."""
        with collective(self.comm):
            return local_vector(_prepare(form))

    def flux_blocks(self, groups: Sequence[Cells]) -> Iterator[FluxBlocks]:
        """The flux equation of some of this rank's cells, a bounded number at a time."""
        for group in groups:
            if group.shape == QUADRILATERAL:
                varies = self.medium.varies[group.regions]
                yield from (self._blocks(c, repeat=True) for c in chunks(group[~varies]))
                yield from (self._blocks(c) for c in chunks(group[varies], dense=True))
                continue
            coupled = self.gives_flux(group)
            yield from (self._blocks(c, coupled=True) for c in chunks(group[coupled]))
            yield from (self._blocks(c) for c in chunks(group[~coupled]))

    def gives_flux(self, cells: Cells) -> np.ndarray:
        """Whether each cell lies on the denser side of an interface between two fluids."""
        own, across = cells.regions, cells.across().regions
        return (cells.arcs >= 0) & self.medium.flux_sides[own, across] & self.medium.fluid[across]

    def layer_rates(self, blocks: FluxBlocks) -> list[np.ndarray]:
        """For each cell of some blocks, Mq^-1 times each of `Forms.layer_rates`."""
        mass = blocks.mass[blocks.index]
        return [np.linalg.solve(mass, form.tensors(blocks.cells)) for form in self._layer_rates]

    @cached_property
    def _layer_rates(self) -> list[Form]:
        return [_prepare(form) for form in self.forms.layer_rates()]

    def _blocks(self, cells: Cells, repeat: bool = False, coupled: bool = False) -> FluxBlocks:
        distinct, index = cells.distinct() if repeat else (cells, np.arange(len(cells)))
        sides = (cells, cells.across()) if coupled else (cells,)
        nodes = np.hstack([self.pressure.nodes(side) for side in sides])
        gradient = self._gradient.tensors(distinct, across=coupled)
        return FluxBlocks(cells, nodes, self._flux_mass.tensors(distinct), gradient, index)


def _prepare(form: ufl.Form) -> Form:
    """Few cells need integrating here, so run-time quadrature is done before a compiler starts."""
    return Form(form, compiled=False)


def _empty_region(mesh: InducedMesh) -> str | None:
    """Says which shapes have no part in the mesh, if any."""
    cells = np.bincount(mesh.regions, minlength=len(mesh.names))
    names = ", ".join(repr(mesh.names[k]) for k in 1 + np.flatnonzero(cells[1:] == 0))
    if not names:
        return None
    return f"{names} lies outside the domain or is painted over: check its units and its order."
