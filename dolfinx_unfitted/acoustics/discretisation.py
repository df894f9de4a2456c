"""A problem's equations, boundary and terms, and the sums of them that an operator is made from."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._advice import warn
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.attenuation import AttenuationTerm, losses_of
from dolfinx_unfitted.acoustics.boundary import Boundary
from dolfinx_unfitted.acoustics.corners import CornerMemory
from dolfinx_unfitted.acoustics.decisions import Decisions
from dolfinx_unfitted.acoustics.equations import Equations, prepared
from dolfinx_unfitted.acoustics.flux import FluxEquation
from dolfinx_unfitted.acoustics.layer import Layer
from dolfinx_unfitted.acoustics.medium import Medium
from dolfinx_unfitted.acoustics.pml import LayerTerm
from dolfinx_unfitted.acoustics.symmetry import Axis, Symmetry, Widened
from dolfinx_unfitted.acoustics.terms import Term
from dolfinx_unfitted.fem.assembly import local_matrix, local_upper, local_vector
from dolfinx_unfitted.fem.cells import Cells
from dolfinx_unfitted.linalg.rows import Symmetric
from dolfinx_unfitted.mesh import Costs, InducedMesh, UnfittedMesh, share_out
from dolfinx_unfitted.mesh.partition import SCALED_COSTS
from dolfinx_unfitted.model.materials import Material, Obstacle
from dolfinx_unfitted.model.pml import PML
from dolfinx_unfitted.model.walls import BoundarySpec, conditions

__all__ = ["Discretisation"]


class Discretisation:
    """The parts of a problem that do not depend on time. Collective.

    Matrices here are what this rank's cells contribute at its local unknowns.
    """

    def __init__(
        self,
        mesh: UnfittedMesh,
        materials: Mapping[str, Material | Obstacle],
        degree: int,
        boundary: BoundarySpec,
        lumped: bool,
        axis: str | None,
        decisions: Decisions,
    ) -> None:
        self.decisions = decisions
        with collective(mesh.comm):
            entries = conditions(boundary, axis)
            losses = losses_of(mesh, materials, decisions.fits)
            unrelaxed = {name: loss.unrelaxed for name, loss in losses.items()}
            medium = Medium(mesh, materials, degree, unrelaxed)
            pmls = {str(side): pml for side, pml in entries.items() if isinstance(pml, PML)}
            symmetry = Axis(mesh, axis) if axis else Symmetry()
            self.layer = layer = Layer(mesh.induced, medium, pmls, symmetry.radial)
            symmetry = Widened(mesh, symmetry, layer) if layer.widenings else symmetry
            warn(mesh.comm, _empty_region(mesh.induced))
            warn(mesh.comm, layer.mismatch())
        costs = SCALED_COSTS if mesh.lean else Costs()
        share_out(
            mesh, costs.of_cells(mesh.induced, layer.cells) * medium.fluid[mesh.induced.regions]
        )
        self.equations = equations = Equations(mesh, medium, lumped, symmetry)
        self.flux, self.boundary = FluxEquation(equations), Boundary(equations, entries, layer)
        self.terms: list[Term] = [LayerTerm(equations, layer)] if pmls else []
        self.corners = None
        if symmetry.radial is not None and layer.corners.any():
            with collective(mesh.comm):
                self.corners = CornerMemory(self.flux, layer, symmetry.radial)
        self.attenuation = AttenuationTerm(equations, losses) if losses else None
        self.terms += [self.attenuation] if self.attenuation else []
        self.volume_terms, self.terms = self.terms, [*self.terms, *self.boundary.terms]

    @cached_property
    def mass(self) -> Symmetric:
        """M. Collective when first used."""
        e, dofmap = self.equations, self.equations.pressure.dofmap
        quadrilaterals, triangles = e.pressure.cells
        # Lumped cells with no hanging node add to the diagonal alone, which is then the row sum.
        plain = e.lumped & (dofmap.cell_nodes[0].max(axis=1) < dofmap.num_local)
        with collective(e.comm):
            diagonal = local_vector(prepared(e.pressure_product(1)), [quadrilaterals[plain]])
            form = prepared(e.pressure_product(e.u))
            upper = local_upper(form, [quadrilaterals[~plain], triangles], diagonal)
        return Symmetric(diagonal, upper)

    @cached_property
    def mass_diagonal(self) -> np.ndarray:
        """The diagonal of M on all ranks together. Collective when first used."""
        return self.equations.pressure.combine(self.mass.diagonal, np.add)

    @cached_property
    def layer_mass(self) -> sparse.coo_array:
        """What the cells in the PMLs add to M."""
        e, in_layer = self.equations, self.layer.outside()
        cells = [group[in_layer[group.indices]] for group in e.pressure.cells]
        return local_matrix(prepared(e.pressure_product(e.u)), cells).tocoo()

    @cached_property
    def term_damping(self) -> dict[Term, tuple[sparse.sparray, sparse.sparray]]:
        """C and E of each term. Collective when first used."""
        with collective(self.equations.comm):
            return {term: term.damping() for term in self.terms}

    def damping(self, terms: Sequence[Term] | None = None) -> list[sparse.coo_array]:
        """The sums of C and E over some terms, or all. Collective."""
        zero = sparse.coo_array(2 * (self.equations.pressure.dofmap.num_local,))
        parts = [m for term, m in self.term_damping.items() if terms is None or term in terms]
        return [sum((part[k] for part in parts), zero).tocoo() for k in (0, 1)]

    def lagged(self, terms: Sequence[Term], lag: float) -> sparse.csr_array:
        """What the damping of some terms adds to the mass if it is implicit: lag C + lag^2 E."""
        first, second = self.damping(terms)
        return sparse.csr_array(lag * first + lag**2 * second)

    def lagged_mass(self, lag: float, unknowns: np.ndarray) -> tuple[Symmetric, np.ndarray]:
        """The mass among some unknowns with all implicit terms but the walls. Collective.

        Returns:
            That, and the rows in which it depends on the lag.
        """
        first = self.damping(self.volume_terms)[0].tocsr()[unknowns]
        mass, changed = self.mass.among(unknowns), np.diff(first.indptr) > 0
        if lag:
            mass = mass.plus(self.lagged(self.volume_terms, lag)[unknowns][:, unknowns])
        if self.attenuation:
            changed[:] = True
            mass = mass.scaled(np.sqrt(1 + self.attenuation.implicit(lag)[unknowns]))
        return mass, np.flatnonzero(changed)

    @cached_property
    def flux_rates(self) -> list[ufl.Form]:
        """The forms of S and S~ of all terms, or none."""
        rates = filter(None, (term.flux_rates() for term in self.terms))
        return [sum(forms) for forms in zip(*rates, strict=True)]

    def with_memory(self, groups: Sequence[Cells]) -> list[Cells]:
        """Those of some cells to whose flux a term gives a memory."""
        memory = sum((term.memory for term in self.terms), np.zeros_like(self.layer.cells))
        return [cells[memory[cells.indices]] for cells in groups]


def _empty_region(mesh: InducedMesh) -> str | None:
    """Says which shapes have no part in the mesh, or all of it, if any."""
    cells = np.bincount(mesh.regions, minlength=len(mesh.names))
    if cells[0] == 0 and np.count_nonzero(cells) == 1:
        whole = mesh.names[cells.argmax()]
        return f"{whole!r} covers the whole box, and leaves no background: check its units."
    names = [repr(mesh.names[k]) for k in 1 + np.flatnonzero(cells[1:] == 0)]
    if not names:
        return None
    listed = ", ".join(names[:5]) + f" and each of {len(names) - 5} more" * (len(names) > 5)
    return (
        f"{listed} lies outside the domain, is painted over, or is thinner than the tolerance: "
        "check its units and its order."
    )
