"""Matrix-free central-flux DG on curved, body-fitted triangles, in NGSolve."""

from collections.abc import Callable
from typing import NamedTuple

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry
from netgen.meshing import MeshingParameters
from scipy.special import jv

ng.SetNumThreads(1)

Operator = Callable[[ng.BaseVector, float, ng.BaseVector], None]  # (x, s, y): y += s A x


class Tuning(NamedTuple):
    """What is chosen for each target."""

    order: int  # of u
    flux_order: int  # of q
    h: float
    inner: float  # mesh size in the disks, over h
    omega: float  # just above the largest discrete frequency
    gap: float | None = None  # mesh size at the origin, where two disks nearly touch


def inverse_mass(space: ng.FESpace, weight: ng.CF, curved: list[ng.ElementId]) -> Operator:
    """Diagonals on straight elements and dense inverses on curved ones: beats Mass().Inverse()."""
    u, v = space.TnT()
    form = ng.SymbolicBFI(weight * u * v, bonus_intorder=2)
    dofs = [list(space.GetDofNrs(e)) for e in curved]
    local = [form.CalcElementMatrix(space.GetFE(e), space.mesh.GetTrafo(e)) for e in curved]
    blocks = [ng.Matrix(b) for b in np.linalg.inv([m.NumPy() for m in local])]
    dense = ng.la.SparseMatrixd.CreateFromElmat(dofs, dofs, blocks, space.ndof, space.ndof)
    size, builtin, diagonals = space.ndof // u.dim, space.Mass(weight).Inverse(), []
    parts = [slice(i * size, (i + 1) * size) for i in range(u.dim)]
    for column in parts:
        probe = builtin.CreateRowVector()
        probe[:], probe[column] = 0.0, 1.0
        image = (builtin * probe).Evaluate()
        image.FV().NumPy()[np.ravel(dofs)] = 0.0
        for row in parts:
            entries = ng.la.CreateVVector(size)
            entries.data = image[row]
            diagonals.append((row, column, ng.la.DiagonalMatrix(entries)))

    def apply(x: ng.BaseVector, s: float, y: ng.BaseVector) -> None:
        dense.MultAdd(s, x, y)
        for row, column, diagonal in diagonals:
            diagonal.MultAdd(s, x[column], y[row])

    return apply


def discretise(case, p: Tuning) -> tuple[Callable[[ng.CF], ng.GridFunction], Operator]:
    """The L2 projection, and A in u_tt = -A u. The case's disks are all of one material."""
    geo = SplineGeometry()
    geo.AddRectangle((-2, -2), (2, 2), leftdomain=1, rightdomain=0, bc="wall")
    for centre, radius in case.circles.values():
        geo.AddCircle(centre, radius, leftdomain=2, rightdomain=1, maxh=p.inner * p.h)
    geo.SetMaterial(2, "disk")
    geo.SetDomainMaxH(2, p.inner * p.h)
    ((rho, c),) = {case.materials[name] for name in case.circles}
    sizes = MeshingParameters(maxh=p.h)
    if p.gap:
        sizes.RestrictH(0, 0, 0, p.gap)
    mesh = ng.Mesh(geo.GenerateMesh(sizes))
    mesh.Curve(p.order)
    curved = [ng.ElementId(i) for i in range(mesh.ne) if mesh.GetTrafo(ng.ElementId(i)).curved]
    cells, facets = (
        ng.L2(mesh, order=p.order),
        ng.FacetFESpace(mesh, order=p.order, dirichlet="wall"),
    )
    fluxes = ng.VectorL2(mesh, order=p.flux_order, piola=True)
    (u, mean), v, n = (
        (cells * facets).TrialFunction(),
        fluxes.TestFunction(),
        ng.specialcf.normal(2),
    )
    form = ng.grad(u) * v * ng.dx + (0.5 * mean - u) * (v * n) * ng.dx(element_boundary=True)
    gradient = ng.BilinearForm(form, geom_free=True).Assemble().mat
    trace = cells.TraceOperator(facets, False)
    wall = np.flatnonzero(~np.array(facets.FreeDofs())) + cells.ndof
    compliance = mesh.MaterialCF({"disk": 1 / (rho * c**2)}, default=1)
    solve_u = inverse_mass(cells, compliance, curved)
    solve_q = inverse_mass(fluxes, mesh.MaterialCF({"disk": rho}, default=1), curved)
    both, force, q = (
        gradient.CreateRowVector(),
        gradient.CreateColVector(),
        gradient.CreateColVector(),
    )
    on_cells, on_facets, array = both[: cells.ndof], both[cells.ndof :], both.FV().NumPy()

    def apply(x: ng.BaseVector, s: float, y: ng.BaseVector) -> None:
        on_cells.data = x
        trace.Mult(x, on_facets)
        array[wall] = 0.0
        gradient.Mult(both, force)
        q[:] = 0.0
        solve_q(force, 1.0, q)
        both.data = gradient.T * q
        array[wall] = 0.0
        trace.MultTransAdd(1.0, on_facets, on_cells)
        solve_u(on_cells, s, y)

    def project(f: ng.CF) -> ng.GridFunction:
        field = ng.GridFunction(cells)
        load = ng.LinearForm(compliance * f * cells.TestFunction() * ng.dx(bonus_intorder=4))
        solve_u(load.Assemble().vec, 1.0, field.vec)
        return field

    return project, apply


def chebyshev(u: ng.BaseVector, a: Operator, omega: float, t: float) -> int:
    """U <- cos(t sqrt(A)) u: a Bessel-weighted sum of leapfrog steps at the stability limit."""
    weights = 2 * jv(2 * np.arange(int(omega * t)), omega * t)
    weights = weights[: np.flatnonzero(abs(weights) > 1e-9)[-1] + 1]
    w, v = u.CreateVector(), u.CreateVector()
    w.data, v[:] = u, 0.0
    u *= weights[0] / 2
    for k, weight in enumerate(weights[1:]):
        a(w, (-4 if k else -2) / omega**2, v)
        w.data += v
        u.data += float(weight) * w
    return weights.size - 1
