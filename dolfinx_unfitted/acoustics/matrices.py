"""The discrete operators as PETSc objects, for SLEPc, KSP and TS."""

from collections.abc import Callable
from functools import cached_property

from petsc4py import PETSc

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted import fem
from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.acoustics.discretisation import Discretisation
from dolfinx_unfitted.fem.assembly import distribute
from dolfinx_unfitted.model.walls import KINDS

__all__ = ["Matrices"]


class Matrices(Strict):
    """The matrices of a problem's equations for the pressure p and the velocity v. All collective.

        mass p' + damping p + divergence v = F,        velocity_mass v' + gradient p = 0

    Without v, mass p'' + damping p' + stiffness p = F'. A PML is in none of them: its cells count
    as plain fluid. Pressure vectors leave out the unknowns on soft walls, so that those add no
    eigenvalues. `restrict` and `function` lead from and to the whole space.

    Attributes:
        pressure_space: The space of p.
        velocity_space: The space of v.
    """

    def __init__(self, discretisation: Discretisation, shell: Callable[..., object]) -> None:
        self._d, self._equations = discretisation, discretisation.equations
        d, fixed = self._equations, discretisation.boundary.fixed
        self._context, self._comm = shell, d.comm
        self.pressure_space, self.velocity_space = d.pressure, d.flux
        owned = d.pressure.dofmap.num_owned
        self._free = np.delete(np.arange(owned), fixed[fixed < owned])

    @cached_property
    def mass(self) -> PETSc.Mat:
        """(p / (rho c^2), w), with the problem's lumping."""
        return self._symmetric(self._d.mass.tocsr())

    @cached_property
    def stiffness(self) -> PETSc.Mat:
        """gradient^T velocity_mass^-1 gradient. With `mass`, its eigenvalues are omega^2."""
        with collective(self._comm):
            local = self._d.flux.stiffness(self.velocity_space.cells)
        return self._symmetric((local + local.T) / 2)

    @cached_property
    def damping(self) -> PETSc.Mat:
        """<p / z, w> on walls of impedance z, which is rho c on the absorbing ones."""
        # The unknowns on soft walls are left out, so their form is one that is never empty.
        nothing = self._equations.wall_product(
            lambda z: 1 / z, self._d.boundary.edges[KINDS["soft"]()]
        )
        form = sum((term.form for term in self._d.boundary.terms), nothing)
        return self._assemble(form, self._free_set, self._free_set)

    @cached_property
    def velocity_mass(self) -> PETSc.Mat:
        """(rho v, psi), which is block diagonal."""
        forms = self._equations
        return fem.assemble_matrix(forms.flux_product(forms.q))

    @cached_property
    def gradient(self) -> PETSc.Mat:
        """The paper's H+, from pressures to velocities."""
        return self._assemble(self._equations.gradient(), self._velocity_set, self._free_set)

    @cached_property
    def divergence(self) -> PETSc.Mat:
        """The paper's H-, which is minus the transpose of `gradient`."""
        return self._assemble(self._equations.divergence(), self._free_set, self._velocity_set)

    @cached_property
    def shell(self) -> PETSc.Mat:
        """mass^-1 stiffness, applied by the solver's matrix-free kernels."""
        return self._shell()

    @cached_property
    def stiffness_shell(self) -> PETSc.Mat:
        """`stiffness` without its entries: `mass` times `shell`."""
        matrix = self._shell()
        matrix.compose("mass", self.mass)
        matrix.compose("work", self.mass.createVecRight())
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def restrict(self, vector: PETSc.Vec | fem.Function) -> PETSc.Vec:
        """A pressure vector from a function or an assembled vector of `pressure_space`."""
        vector = vector.x.petsc_vec if isinstance(vector, fem.Function) else vector
        _check_size(vector, self.pressure_space.dofmap.num_global, "a vector of pressure_space")
        return PETSc.Vec().createWithArray(vector.array_r[self._free], comm=self._comm)

    def function(self, vector: PETSc.Vec) -> fem.Function:
        """The function of `pressure_space` that a pressure vector stands for."""
        _check_size(vector, self._free_set.getSize(), "a vector that `mass` can multiply")
        function = fem.Function(self.pressure_space)
        function.x.array[self._free] = vector.array_r
        function.x.scatter_forward()
        return function

    @cached_property
    def _free_set(self) -> PETSc.IS:
        return self._index_set(self.pressure_space.dofmap.global_indices()[self._free])

    @cached_property
    def _velocity_set(self) -> PETSc.IS:
        return self._index_set(self.velocity_space.dofmap.global_indices())

    def _index_set(self, indices: np.ndarray) -> PETSc.IS:
        return PETSc.IS().createGeneral(indices.astype(PETSc.IntType), comm=self._comm)

    def _assemble(self, form: ufl.Form, rows: PETSc.IS, columns: PETSc.IS) -> PETSc.Mat:
        return fem.assemble_matrix(form).createSubMatrix(rows, columns)

    def _symmetric(self, local: sparse.sparray) -> PETSc.Mat:
        dofmap = self.pressure_space.dofmap
        where, owned = dofmap.global_indices(), dofmap.num_owned
        whole = distribute(self._comm, local, (where, where), (owned, owned))
        matrix = whole.createSubMatrix(self._free_set, self._free_set)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def _shell(self) -> PETSc.Mat:
        sizes, local = self._free_set.getSizes(), fem.Function(self.pressure_space).x
        context = self._context(self._free, local.array)
        matrix = PETSc.Mat().createPython((sizes, sizes), context, comm=self._comm)
        matrix.compose("ghosted", local.petsc_vec)
        return matrix.setUp()


def _check_size(vector: PETSc.Vec, size: int, wanted: str) -> None:
    if not (isinstance(vector, PETSc.Vec) and vector.getSize() == size):
        found = f"has {vector.getSize()} entries" if isinstance(vector, PETSc.Vec) else "is no Vec"
        raise ValueError(f"The vector {found}: give {wanted}, with {size}.")
