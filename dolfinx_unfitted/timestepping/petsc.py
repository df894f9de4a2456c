"""A first-order system given by PETSc matrices."""

from petsc4py import PETSc

import numpy as np

from dolfinx_unfitted.timestepping.lanczos import largest_eigenvalue, noise
from dolfinx_unfitted.timestepping.system import NO_FORCE, Force

__all__ = ["MatrixSystem"]


class MatrixSystem:
    """M y' = A y + F, with M symmetric and positive definite. Collective.

    The slots of a rank are the entries of a PETSc vector that it owns.
    """

    order = 1

    def __init__(self, mass: PETSc.Mat, operator: PETSc.Mat) -> None:
        self.mass, self.operator = mass, operator
        self._x, self._y = mass.createVecs()
        self._force = self._y.duplicate()
        self.size = self._x.getLocalSize()
        self._solver = PETSc.KSP().create(mass.comm)
        self._solver.setOperators(mass)
        self._solver.setType("preonly")
        self._solver.setErrorIfNotConverged(True)
        self._solver.pc.setType("cholesky")
        if mass.comm.size > 1:
            self._solver.pc.setFactorSolverType("mumps")
        else:
            self._solver.pc.setFactorOrdering("nd")
            self._solver.pc.setFactorShift("none", 0.0)
            self._solver.pc.setFactorPivot(zeropivot=0.0)  # entries are small in SI units

    def derive(self, state: np.ndarray, out: np.ndarray, force: Force = NO_FORCE) -> None:
        """Write y' to `out`. Collective."""
        self._x.array_w[:] = state[0]
        self.operator.mult(self._x, self._force)
        np.add.at(self._force.array_w, *force)
        self._solver.solve(self._force, self._y)
        out[:] = self._y.array_r

    def spectral_radius(self) -> float:
        """norm(D) for D = M^-1 A and a skew A, by Lanczos's method on -D^2. Collective."""
        work = np.zeros((2, self.size))

        def apply(x: np.ndarray, y: np.ndarray, a: float, c: float) -> None:
            self.derive(x[None], work[0])
            self.derive(work[:1], work[1])
            y[:] = c * y - a * work[1]

        def inner(x: np.ndarray, y: np.ndarray) -> float:
            self._x.array_w[:], self._y.array_w[:] = x, y
            self.mass.mult(self._x, self._force)
            return self._force.dot(self._y)

        self.mass.getDiagonal(self._y)
        start = noise(np.arange(*self._x.getOwnershipRange())) / np.sqrt(self._y.array_r)
        return float(np.sqrt(largest_eigenvalue(apply, inner, start, np.zeros(self.size))))
