"""Forms as PETSc vectors and matrices, called as in `dolfinx.fem.petsc`. All is collective.

A vector or a matrix has one entry for each unknown: hanging nodes are eliminated. Each comes fully
assembled, so the calls that DOLFINx needs afterwards are harmless but not needed.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

import numpy as np
import ufl
from scipy import sparse

from dolfinx_unfitted._arguments import Strict
from dolfinx_unfitted._garbage import collect_garbage
from dolfinx_unfitted._parallel import collective
from dolfinx_unfitted.fem.assembly import distribute, local_matrix, local_vector
from dolfinx_unfitted.fem.bcs import DirichletBC, prescribed
from dolfinx_unfitted.fem.cells import by_shape
from dolfinx_unfitted.fem.forms.admission import ready
from dolfinx_unfitted.fem.forms.form import Form
from dolfinx_unfitted.fem.function import Function
from dolfinx_unfitted.fem.space import FunctionSpace

__all__ = ["LinearProblem", "apply_lifting", "assemble_matrix", "assemble_vector", "set_bc"]


def assemble_vector(form: Form | ufl.Form) -> PETSc.Vec:
    """The vector of a linear form. Collective."""
    form = ready(form, 1)
    with collective(form.mesh.comm):
        local = local_vector(form)
    return _summed(form.spaces[0], local)


def assemble_matrix(
    form: Form | ufl.Form, bcs: Sequence[DirichletBC] = (), *, diag: float = 1.0
) -> PETSc.Mat:
    """The matrix of a bilinear form. Collective.

    Args:
        form: The form. Rows belong to its test function.
        bcs: The rows and columns of the unknowns that these set are zero.
        diag: What those rows get on the diagonal, if the two spaces are one.
    """
    form = ready(form, 2)
    (test, trial), comm = form.spaces, form.mesh.comm
    _check(bcs, form.spaces)
    with collective(comm):
        matrix = local_matrix(form)
    if bcs:
        rows, columns = prescribed(bcs, test), prescribed(bcs, trial)
        matrix = sparse.diags_array(1.0 - rows) @ matrix @ sparse.diags_array(1.0 - columns)
        if test is trial:  # zeros too, since factorisations need the whole diagonal
            owned = np.flatnonzero(rows[: test.dofmap.num_owned])
            entries = sparse.coo_array(matrix)
            where = tuple(np.concatenate([index, owned]) for index in entries.coords)
            values = np.concatenate([entries.data, np.full(len(owned), float(diag))])
            matrix = sparse.coo_array((values, where), matrix.shape)
    rows, columns = test.dofmap.global_indices(), trial.dofmap.global_indices()
    return distribute(
        comm, matrix, (rows, columns), (test.dofmap.num_owned, trial.dofmap.num_owned)
    )


def apply_lifting(
    b: PETSc.Vec,
    a: Sequence[Form | ufl.Form],
    bcs: Sequence[Sequence[DirichletBC]],
    x0: Sequence[PETSc.Vec] | None = None,
    alpha: float = 1.0,
) -> None:
    """Move Dirichlet values g into b: b -= alpha sum_j A_j (g_j - x0_j). Collective.

    Args:
        b: The vector to change.
        a: The bilinear form of each A_j.
        bcs: For each form, the conditions on its trial space.
        x0: For each form, a vector of its trial space; zero by default.
        alpha: The factor.
    """
    if not (isinstance(a, Sequence) and all(isinstance(some, Sequence) for some in bcs)):
        raise ValueError("apply_lifting takes lists, as in DOLFINx: apply_lifting(b, [a], [bcs]).")
    for form, conditions, start in zip(a, bcs, x0 or len(a) * [None], strict=True):
        form = ready(form, 2)
        test, trial = form.spaces
        _check(conditions, [trial])
        known = Function(trial)
        set_bc(known.x.petsc_vec, conditions, start)
        known.x.scatter_forward()
        near = [cells[known.cell_values(cells).any(axis=1)] for cells in trial.cells]
        indices = np.unique(np.concatenate([c.indices for c in (*near, near[1].across())]))
        with collective(form.mesh.comm):
            local = local_matrix(form, by_shape(form.mesh.induced, indices)) @ known.x.array
        b.axpy(-alpha, _summed(test, local))


def set_bc(
    b: PETSc.Vec, bcs: Sequence[DirichletBC], x0: PETSc.Vec | None = None, alpha: float = 1.0
) -> None:
    """Set the entries that have Dirichlet values g to alpha (g - x0). Collective.

    Later conditions win.
    """
    _check(bcs, None)
    for bc in bcs:
        dofmap = bc.function_space.dofmap
        if b.getSize() != dofmap.num_global:
            raise ValueError(
                f"The vector has {b.getSize()} entries, but the condition's space has "
                f"{dofmap.num_global}: pass only the conditions of the vector's space."
            )
        owned = bc.dofs < dofmap.num_owned
        dofs, values = bc.dofs[owned], bc.values()[owned]
        b.array[dofs] = alpha * (values - (0 if x0 is None else x0.array_r[dofs]))


class LinearProblem(Strict):
    """Find u with a(u, v) = L(v) for all v. Collective.

    Args:
        a: The bilinear form.
        L: The linear form.
        bcs: Dirichlet conditions.
        u: The function to hold the solution; by default a new one.
        petsc_options: Options of the Krylov solver, such as {"ksp_type": "cg"}. Without any, the
            solver is direct.
        petsc_options_prefix: The prefix of the solver in PETSc's options database.

    Attributes:
        solver: The `PETSc.KSP`. What is set on it holds over the options, as does a matrix
            that it is given for its preconditioner.
        A: The matrix of the last solve; there is none before the first.
        b: Its right-hand side.
        u: The solution.
    """

    def __init__(
        self,
        a: Form | ufl.Form,
        L: Form | ufl.Form,
        *,
        bcs: Sequence[DirichletBC] = (),
        u: Function | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "unfitted_",
    ) -> None:
        self.a, self.L, self.bcs = ready(a, 2), ready(L, 1), bcs
        test, trial = self.a.spaces
        self.u = Function(trial) if u is None else u
        if self.L.spaces[0] is not test or self.u.function_space is not trial:
            raise ValueError("L must have the test space of a, and u its trial space.")
        collect_garbage(self.a.mesh.comm)
        self.solver = PETSc.KSP().create(self.a.mesh.comm)
        self.solver.setOptionsPrefix(petsc_options_prefix)
        self._options = dict(petsc_options or {})
        if not self._options:
            self.solver.setType("preonly")
            self.solver.pc.setType("lu")
            self.solver.pc.setFactorSolverType("mumps")
        with self._options_in_database():
            self.solver.setFromOptions()

    def solve(self) -> Function:
        """Assemble, with the present coefficients, and solve. Collective.

        Raises:
            RuntimeError: If the solver fails.
        """
        previous = getattr(self, "A", None)
        self.A, self.b = assemble_matrix(self.a, self.bcs), assemble_vector(self.L)
        if self.bcs:
            apply_lifting(self.b, [self.a], [self.bcs])
            set_bc(self.b, self.bcs)
        _, preconditioner = self.solver.getOperators()
        is_users = preconditioner.getType() and preconditioner != previous
        self.solver.setOperators(self.A, preconditioner if is_users else None)
        # The solver keeps its vectors, so it gets none that ranks may drop at different times.
        x = self.u.x.petsc_vec.copy()
        # Preconditioners read some of their options only when they are set up.
        with self._options_in_database():
            self.solver.solve(self.b, x)
        if (reason := self.solver.getConvergedReason()) < 0:
            name = next(k for k, v in vars(PETSc.KSP.ConvergedReason).items() if v == reason)
            raise RuntimeError(
                f"The linear solver failed with {name}: check that the problem has one solution "
                "in every region, or change petsc_options."
            )
        x.copy(self.u.x.petsc_vec)
        self.u.x.scatter_forward()
        return self.u

    @contextmanager
    def _options_in_database(self) -> Iterator[None]:
        database = PETSc.Options(self.solver.getOptionsPrefix())
        earlier = {key: database[key] for key in self._options if key in database}
        try:
            for key, value in self._options.items():
                database[key] = value
            yield
        finally:
            for key in self._options:
                del database[key]
            for key, value in earlier.items():
                database[key] = value


def _summed(space: FunctionSpace, local: np.ndarray) -> PETSc.Vec:
    """The sum of what all ranks have at their local unknowns."""
    vector = Function(space, array=local).x.petsc_vec
    vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    local[space.dofmap.num_owned :] = 0
    return vector


def _check(bcs: Sequence[DirichletBC], spaces: Sequence[FunctionSpace] | None) -> None:
    if not (isinstance(bcs, Sequence) and all(isinstance(bc, DirichletBC) for bc in bcs)):
        raise ValueError(f"bcs is {bcs!r:.80}: give a list of conditions from fem.dirichletbc.")
    if spaces and not all(any(bc.function_space is s for s in spaces) for bc in bcs):
        raise ValueError("A condition is on another space than the form's: make both from one V.")
