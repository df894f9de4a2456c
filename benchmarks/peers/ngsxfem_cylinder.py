"""The cylinder in ngsxfem: isoparametric Nitsche CutFEM with a ghost-penalised mass."""

from collections.abc import Callable
from typing import NamedTuple

import ngsolve as ng
import numpy as np
import xfem
from ngsolve.meshes import MakeStructured2DMesh
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import splu
from xfem.lsetcurv import LevelSetMeshAdaptation

from harness import CYLINDER, Run, main
from ngsolve_dg import Operator, chebyshev

CASE, T = CYLINDER.exact, CYLINDER.t_end


class Tuning(NamedTuple):
    """What is chosen for each target."""

    order: int
    cells: int
    ghost_mass: float
    ghost_stiffness: float
    nitsche: float
    omega: float  # just above the largest discrete frequency


TUNED = {
    "1e-2": Tuning(4, 70, 1e-2, 1e-1, 2, 750),
    "1e-4": Tuning(5, 104, 1e-3, 1e-2, 2, 1781),
}


def discretise(p: Tuning) -> tuple[ng.BaseVector, Operator, Callable[[np.ndarray], np.ndarray]]:
    """The initial pressure, A in u_tt = -A u, and a function that samples the pressure."""
    h = 4 / p.cells
    mesh = MakeStructured2DMesh(
        False, p.cells, p.cells, mapping=lambda s, t: (4 * s - 2, 4 * t - 2)
    )
    mapping = LevelSetMeshAdaptation(mesh, order=p.order, threshold=0.5, discontinuous_qn=True)
    shift = mapping.CalcDeformation(ng.Norm(ng.CF((ng.x, ng.y)) - ng.CF(CASE.centre)) - CASE.radius)
    level = mapping.lset_p1
    info = xfem.CutInfo(mesh, level)
    cut, active = (
        info.GetElementsOfType(xfem.IF),
        [info.GetElementsOfType(k) for k in (xfem.HASNEG, xfem.HASPOS)],
    )
    base = ng.H1(mesh, order=p.order, dirichlet=".*")
    space = ng.FESpace(
        [ng.Compress(base, xfem.GetDofsOfElements(base, a)) for a in active], dgjumps=True
    )
    u, v = space.TnT()
    rho, bulk = (CASE.rho, 1.0), (CASE.rho * CASE.c**2, 1.0)
    facets = [xfem.GetFacetsWithNeighborTypes(mesh, a=a, b=cut) for a in active]
    m, k = (
        xfem.RestrictedBilinearForm(
            space, facet_restriction=facets[0] | facets[1], check_unused=False
        )
        for _ in "mk"
    )
    for i, side in enumerate((xfem.NEG, xfem.POS)):
        volume = xfem.dCut(
            level, side, definedonelements=active[i], deformation=shift, order=2 * p.order
        )
        ghost = (u[i] - u[i].Other()) * (v[i] - v[i].Other())
        patch = xfem.dFacetPatch(definedonelements=facets[i], deformation=shift)
        m += u[i] * v[i] / bulk[i] * volume + p.ghost_mass / bulk[i] * ghost * patch
        k += (
            ng.grad(u[i]) * ng.grad(v[i]) / rho[i] * volume
            + p.ghost_stiffness / (rho[i] * h**2) * ghost * patch
        )
    n, share = ng.Normalize(ng.grad(level)), xfem.CutRatioGF(info)
    flux_u, flux_v = (
        (share * ng.grad(w[0]) / rho[0] + (1 - share) * ng.grad(w[1])) * n for w in (u, v)
    )
    jump_u, jump_v = u[0] - u[1], v[0] - v[1]
    interface = xfem.dCut(
        level, xfem.IF, definedonelements=cut, deformation=shift, order=2 * p.order
    )
    k += (
        p.nitsche * p.order**2 / h * jump_u * jump_v - flux_u * jump_v - flux_v * jump_u
    ) * interface
    mass, stiffness = (form.Assemble().mat.DeleteZeroElements(1e-18) for form in (m, k))
    free = np.flatnonzero(np.array(space.FreeDofs()))
    matrix = csr_matrix(tuple(np.array(a) for a in mass.CSR()), shape=mass.shape)[free][
        :, free
    ].tocsc()
    # SuperLU's triangular solves measured 1.9 times as fast as those of NGSolve's sparsecholesky.
    solve = splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve
    field, force = ng.GridFunction(space), mass.CreateColVector()
    pulse = ng.exp(-((ng.x - CASE.source[0]) ** 2 + (ng.y - CASE.source[1]) ** 2) / CASE.width**2)
    load = ng.LinearForm(pulse * v[1] * ng.dx(bonus_intorder=4)).Assemble()
    field.vec.FV().NumPy()[free] = solve(load.vec.FV().NumPy()[free])

    def apply(x: ng.BaseVector, s: float, y: ng.BaseVector) -> None:
        stiffness.Mult(x, force)
        y.FV().NumPy()[free] += s * solve(force.FV().NumPy()[free])

    def sample(x: np.ndarray) -> np.ndarray:
        undeformed = x
        for _ in range(12):
            undeformed = x - shift(mesh(*undeformed)).T
        return ng.IfPos(level, field.components[1], field.components[0])(mesh(*undeformed)).ravel()

    return field.vec, apply, sample


def set_up(p: Tuning) -> Run:
    u, a, sample = discretise(p)
    return Run(u.size, lambda: chebyshev(u, a, p.omega, T), sample)


if __name__ == "__main__":
    main(CYLINDER, set_up, TUNED)
