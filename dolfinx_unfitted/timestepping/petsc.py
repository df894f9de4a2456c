"""A first-order system given by PETSc matrices."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np

from dolfinx_unfitted._communicators import duplicate
from dolfinx_unfitted.timestepping.lanczos import largest_eigenvalue, noise
from dolfinx_unfitted.timestepping.system import NO_FORCE, Force

__all__ = ["MatrixSystem", "checked_matrices"]

# How far from symmetric or skew round-off can leave a matrix, in the measure of `_asymmetry`.
_ROUND_OFF = 1e-10


class MatrixSystem:
    """M y' = A y + F, with M symmetric and positive definite. Collective.

    The slots of a rank are the entries of a PETSc vector that it owns.
    """

    order = 1

    def __init__(
        self, mass: PETSc.Mat, operator: PETSc.Mat, solver: PETSc.KSP | None = None
    ) -> None:
        self.mass, self.operator, self.comm = mass, operator, _comm(mass)
        self._x, self._y = mass.createVecs()
        self._force = self._y.duplicate()
        self.size = self._x.getLocalSize()
        self._is_ours = solver is None
        self._solver = _direct_solver(mass) if solver is None else solver

    def derive(self, state: np.ndarray, out: np.ndarray, force: Force = NO_FORCE) -> None:
        """Write y' to `out`. Collective."""
        self._x.array_w[:] = state[0]
        self.operator.mult(self._x, self._force)
        np.add.at(self._force.array_w, *force)
        self._solver.solve(self._force, self._y)
        if (reason := self._solver.getConvergedReason()) < 0:
            raise RuntimeError(f"The solver for the mass matrix failed, with reason {reason}.")
        out[:] = self._y.array_r

    def inner(self, x: np.ndarray, y: np.ndarray) -> float:
        """x^T M y. Collective."""
        self._x.array_w[:], self._y.array_w[:] = x, y
        self.mass.mult(self._x, self._force)
        return self._force.dot(self._y)

    def check_definite(self) -> None:
        """Refuse a mass whose factors, if it has any, show it is not positive. Collective."""
        pc = self._solver.pc
        if self._is_ours and pc.getType() == "cholesky":
            if pc.getFactorSolverType() == "mumps":
                pc.setFactorSetUpSolverType()
                for control in (13, 24):  # have it count the negative pivots, and the zero ones
                    pc.getFactorMatrix().setMumpsIcntl(control, 1)
            self._solver.setUp()
            total = self.comm.allreduce
            if total(abs(pc.getFailedReason())) or total(
                sum(pc.getFactorMatrix().getInertia()[:2])
            ):
                raise ValueError("The mass matrix is not positive definite: check its form.")

    def spectral_radius(self) -> float:
        """norm(D) for D = M^-1 A and a skew A, by Lanczos's method on -D^2. Collective."""
        work = np.zeros((2, self.size))

        def apply(x: np.ndarray, y: np.ndarray, a: float, c: float) -> None:
            self.derive(x[None], work[0])
            self.derive(work[:1], work[1])
            y[:] = c * y - a * work[1]

        start = _random(self.mass, 0).array_r.copy()
        return float(np.sqrt(largest_eigenvalue(apply, self.inner, start, np.zeros(self.size))))


def checked_matrices(mass: PETSc.Mat, skew: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
    """A user's matrices, ready for `MatrixSystem`, or an error. Collective."""
    for name, matrix in (("mass", mass), ("skew", skew)):
        if not isinstance(matrix, PETSc.Mat):
            raise ValueError(f"{name} is {matrix!r:.80}: give a PETSc Mat.")
        if not matrix.assembled or matrix.getType() == "nest":
            matrix.assemble()
    PETSc.garbage_cleanup(mass.comm)
    sizes = {*mass.getLocalSize(), *skew.getLocalSize()}
    if _comm(mass).allreduce(len(sizes) > 1):
        raise ValueError(
            f"mass has shape {mass.getSize()} and skew {skew.getSize()}: give square matrices "
            "with the same rows on each rank."
        )
    if mass.getType() == "nest":
        mass = mass.convert("aij", PETSc.Mat())
    row, smallest = mass.getDiagonal().min()
    if not smallest > 0:
        raise ValueError(
            f"The mass matrix has {smallest:g} on its diagonal in row {row}: it must be positive "
            "definite, so give Dirichlet rows a positive diagonal."
        )
    if not (defect := _asymmetry(mass, mass, 1.0)) <= _ROUND_OFF:
        raise ValueError(f"The mass matrix is not symmetric: M - M^T is about {defect:.1g} of M.")
    if not (defect := _asymmetry(skew, mass, -1.0)) <= _ROUND_OFF:
        raise ValueError(
            f"The matrix is not skew: A + A^T is about {defect:.1g} of A. Check the signs of its "
            "blocks, and assemble it with diag=0 if there are Dirichlet conditions."
        )
    return mass, skew


def _comm(matrix: PETSc.Mat) -> MPI.Comm:
    return duplicate(matrix.comm.tompi4py())


def _random(mass: PETSc.Mat, seed: int) -> PETSc.Vec:
    """A vector with about the same energy in each entry, whatever its unit."""
    vector = mass.getDiagonal()
    vector.array[:] = noise(np.arange(*vector.getOwnershipRange()), seed) / np.sqrt(vector.array_r)
    return vector


def _asymmetry(matrix: PETSc.Mat, mass: PETSc.Mat, sign: float) -> float:
    """About norm(A - sign A^T) / norm(A), from products alone, so that a shell will do."""
    vectors = [_random(mass, seed) for seed in range(1, 5)]
    products, image = [], mass.createVecLeft()
    for vector in vectors:
        matrix.mult(vector, image)
        products.append([image.dot(other) for other in vectors])
    small = np.array(products)
    return float(np.linalg.norm(small - sign * small.T) / (np.linalg.norm(small) or 1))


def _direct_solver(mass: PETSc.Mat) -> PETSc.KSP:
    solver = PETSc.KSP().create(mass.comm)
    solver.setOperators(mass)
    solver.setType("preonly")
    x, product = _random(mass, 0), mass.createVecLeft()
    mass.mult(x, product)
    product.pointwiseDivide(product, mass.getDiagonal())
    if _comm(mass).allreduce(not np.allclose(product.array_r, x.array_r, 1e-11, 0)) == 0:
        solver.pc.setType("jacobi")
        return solver
    solver.pc.setType("cholesky")
    if mass.comm.size > 1:
        solver.pc.setFactorSolverType("mumps")
    else:
        solver.pc.setFactorOrdering("nd")
        solver.pc.setFactorShift("none", 0.0)
        solver.pc.setFactorPivot(zeropivot=0.0)  # entries are small in SI units
    return solver
