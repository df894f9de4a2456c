# # Modes of a round room, with SLEPc
#
# A round room of radius $R = 0.9$ has a soft wall, and is filled with a fluid with $\rho = c = 1$.
# A rod of radius $a = 0.4$, with $\rho = 2.5$ and $c = 0.7$, stands at its centre. A mode with the
# angular frequency $\omega$ solves
#
# $$
# -\nabla \cdot \Big(\frac{1}{\rho} \nabla u\Big) = \frac{\omega^2}{\rho c^2} u,
# \qquad u = 0 \text{ at } r = R.
# $$
#
# Neither circle is meshed: the room is cut out of an obstacle that fills the grid.

# +
from mpi4py import MPI

import numpy as np
from scipy import optimize, special
from slepc4py import SLEPc

import dolfinx_unfitted as du
from support import Report, draw_field, pixel_centres

report = Report("degree", "cells", "unknowns", "error", "order", size=(13, 4))
box, R, a, rho, c, count = [(-1, -1), (1, 1)], 0.9, 0.4, 2.5, 0.7, 50
centre = (0.03, 0.02)
regions = {"room": du.Circle(centre, R), "rod": du.Circle(centre, a)}
materials = {
    "background": du.Obstacle("soft"),
    "room": du.Material(rho=1.0, c=1.0),
    "rod": du.Material(rho=rho, c=c),
}
# -

# The exact modes are $J_m(\omega r / c) \cos m\theta$ in the rod, and outside it the combination of
# $J_m(\omega r)$ and $Y_m(\omega r)$ that vanishes on the wall. At the right frequencies $u$ and
# $u_r / \rho$ match at $r = a$. For $m > 0$ there is a second mode, with $\sin m\theta$.


# +
def mismatch(omega, m):
    J, Y, k = special.jv(m, omega * R), special.yv(m, omega * R), omega / c
    value = special.jv(m, omega * a) * Y - special.yv(m, omega * a) * J
    slope = omega * (special.jvp(m, omega * a) * Y - special.yvp(m, omega * a) * J)
    return slope * special.jv(m, k * a) - value * k * special.jvp(m, k * a) / rho


exact, scan = [], np.linspace(1, 18, 400)
for m in range(16):
    for k in np.flatnonzero(np.diff(np.sign(mismatch(scan, m)))):
        exact += (2 if m else 1) * [optimize.brentq(mismatch, *scan[k : k + 2], (m,), 1e-14)]
exact = np.sort(exact)[:count]
# -

# `problem.matrices` holds the stiffness and the mass as PETSc matrices. They leave out hanging
# nodes and soft walls, so every eigenvalue belongs to a mode.


def lowest_modes(matrices):
    solver = SLEPc.EPS().create(MPI.COMM_WORLD)
    solver.setOperators(matrices.stiffness, matrices.mass)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(count)
    solver.setTarget(0.0)
    solver.setTolerances(1e-12)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    solver.getST().getKSP().pc.setType("cholesky")
    solver.getST().getKSP().pc.setFactorSolverType("mumps")
    solver.solve()
    return solver, np.sqrt([solver.getEigenvalue(k).real for k in range(count)])


# The error is the largest relative one among the lowest 50 frequencies, taken in order, so a single
# spurious or missing mode would spoil it. It falls at order $2p$.

left, middle, right = report.figure.subplots(1, 3)
for degree in (2,) if report.quick else (2, 3, 4):
    errors = []
    for cells in (16, 32) if report.quick else (16, 32, 64):
        mesh = du.create_mesh(MPI.COMM_WORLD, box, (cells, cells), regions)
        problem = du.AcousticProblem(mesh, materials, degree=degree)
        solver, frequencies = lowest_modes(problem.matrices)
        errors.append(np.max(abs(frequencies / exact - 1)))
        order = f"{np.log2(errors[-2] / errors[-1]):.2f}" if len(errors) > 1 else ""
        report.row(degree, cells, problem.num_unknowns, f"{errors[-1]:.2e}", order)
    assert np.log2(errors[0] / errors[1]) > 2 * degree - 0.5 and errors[-1] < 1e-3
    right.semilogy(range(1, count + 1), abs(frequencies / exact - 1), ".", label=f"p = {degree}")
right.set(title=f"Error with {cells} cells a side", xlabel="mode", ylabel="relative error")
right.legend()

# An eigenvector becomes a function, which can be evaluated anywhere in the room.

pixels = pixel_centres(box, 200)
inside = np.hypot(*(pixels - centre).T) < R
vector, values = problem.matrices.mass.createVecRight(), np.zeros(len(pixels))
for ax, k in ((left, 12), (middle, count - 1)):
    solver.getEigenvector(k, vector)
    values[inside] = problem.matrices.function(vector).eval(pixels[inside])
    title = f"Mode {k + 1}, at {frequencies[k]:.4f} rad/s"
    draw_field(ax, values, box, [(centre, R), (centre, a)], title)
report.save()
