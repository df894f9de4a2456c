# # Your own form: an elliptic interface problem
#
# The unfitted spaces take any UFL form. This one is for steady conduction through an inclusion,
#
# $$
# -\nabla \cdot (\kappa \nabla u) = f, \qquad [u] = 0 \text{ and } [\kappa \, \partial_n u] = 0
# \text{ on } \Gamma, \qquad u = g \text{ on } \partial\Omega,
# $$
#
# where $\Gamma$ is an ellipse, with $\kappa = 1$ inside and $\kappa = 100$ outside. Functions of
# the space are continuous within each region, and Nitsche's method joins the two:
#
# $$
# a(u, v) = \int_\Omega \kappa \nabla u \cdot \nabla v
# - \int_\Gamma \big(\{\kappa \, \partial_n u\} [v] + \{\kappa \, \partial_n v\} [u]\big)
# + \int_\Gamma \frac{\sigma}{h} [u] [v].
# $$
#
# The flux $\{\cdot\}$ is taken from the poorer conductor, so that $\sigma$ need not grow with the
# contrast. Cut cells are merged, so there are no slivers and no ghost penalty.

# +
from mpi4py import MPI

import numpy as np
import ufl

import dolfinx_unfitted as du
from dolfinx_unfitted import fem
from support import Report, draw_convergence, draw_field, pixel_centres

report = Report("degree", "cells", "unknowns", "error", "order")
box, centre, axes = [(-1, -1), (1, 1)], (0.05, -0.02), (0.65, 0.45)
conductivity = {"inclusion": 1.0, "background": 100.0}
# -

# Measures take the names of regions. In `dS("inclusion")` the inclusion is the `"+"` side.
#
# If $\phi$ vanishes on $\Gamma$, then $u = w / \kappa$ meets both interface conditions for
# $w = e^{x + y/2} \sin \frac{3\phi}{3 + \phi}$, and UFL derives $f = -\Delta w$.


def solve(cells, degree):
    regions = {"inclusion": du.Ellipse(centre, axes)}
    mesh = du.create_mesh(MPI.COMM_WORLD, box, (cells, cells), regions)
    dx, dS = fem.Measure("dx", mesh), fem.Measure("dS", mesh)("inclusion")
    x, n, h = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.CellDiameter(mesh)
    kappa = fem.coefficient(mesh, conductivity)

    phi = ((x[0] - centre[0]) / axes[0]) ** 2 + ((x[1] - centre[1]) / axes[1]) ** 2 - 1
    w = ufl.sin(3 * phi / (3 + phi)) * ufl.exp(x[0] + x[1] / 2)
    exact, f = w / kappa, -ufl.div(ufl.grad(w))

    V = fem.functionspace(mesh, ("Lagrange", degree))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    penalty = 20 * degree**2 * kappa("+") / h("+")

    def flux(u):
        return ufl.dot(kappa * ufl.grad(u), n)("+")

    def energy(u, v):
        inside = kappa * ufl.inner(ufl.grad(u), ufl.grad(v)) * dx
        return inside + penalty * ufl.jump(u) * ufl.jump(v) * dS

    a = energy(u, v) - (flux(u) * ufl.jump(v) + flux(v) * ufl.jump(u)) * dS
    L = f * v * dx(degree=2 * degree + 2)
    uh = fem.LinearProblem(a, L, bcs=[fem.dirichletbc(exact, V)]).solve()

    squares = [fem.assemble_scalar(energy(e, e)) for e in (uh - exact, exact)]
    return uh, np.sqrt(squares[0] / squares[1])


# The relative error in the energy norm falls at order $p$.

# +
grids, errors = (16, 32) if report.quick else (16, 32, 64), {}
for degree in (3,) if report.quick else (1, 2, 3, 4):
    found = errors[degree] = []
    for cells in grids:
        uh, error = solve(cells, degree)
        order = f"{np.log2(found[-1] / error):.2f}" if found else ""
        report.row(degree, cells, uh.x.petsc_vec.size, f"{error:.2e}", order)
        found.append(error)
    assert np.log2(found[-2] / error) > degree - 0.25 and error < 0.5 * 0.1**degree

left, right = report.figure.subplots(1, 2)
draw_field(left, uh.eval(pixel_centres(box, 200)), box, [], "Solution")
draw_convergence(right, grids, errors)
report.save()
