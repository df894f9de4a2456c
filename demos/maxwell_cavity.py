# # The stepper alone: Maxwell's equations in a cavity
#
# `Stepper` integrates any system $M y' = A y + F$ with a skew $A$. Here stock DOLFINx assembles
# one, on an ordinary mesh of triangles. In a square cavity with conducting walls,
#
# $$
# \boldsymbol E_t = \operatorname{curl} H, \qquad H_t = -\operatorname{curl} \boldsymbol E, \qquad
# \boldsymbol n \times \boldsymbol E = 0 \text{ on } \partial\Omega.
# $$
#
# With Nédélec elements for $\boldsymbol E$ and discontinuous ones for $H$, the weak form is
#
# $$
# (\boldsymbol E_t, \boldsymbol F) + (H_t, G)
# = (H, \operatorname{curl} \boldsymbol F) - (\operatorname{curl} \boldsymbol E, G).
# $$

# +
from mpi4py import MPI

import basix.ufl
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, mesh

import dolfinx_unfitted as du
from support import Report

report = Report("r", "steps", "error", "time error", "order", "energy gain")

domain = mesh.create_unit_square(MPI.COMM_WORLD, 6, 6)
parts = [basix.ufl.element("N1curl", "triangle", 3), basix.ufl.element("DG", "triangle", 2)]
V = fem.functionspace(domain, basix.ufl.mixed_element(parts))
(E, H), (F, G) = ufl.TrialFunctions(V), ufl.TestFunctions(V)
domain.topology.create_connectivity(1, 2)
walls = fem.locate_dofs_topological(V.sub(0), 1, mesh.exterior_facet_indices(domain.topology))
bcs = [fem.dirichletbc(fem.Function(V), walls)]
# -

# On the walls the mass keeps its unit diagonal, but the skew matrix must get none.

M = dolfinx.fem.petsc.assemble_matrix(fem.form((ufl.dot(E, F) + H * G) * ufl.dx), bcs)
A = dolfinx.fem.petsc.assemble_matrix(
    fem.form((H * ufl.curl(F) - ufl.curl(E) * G) * ufl.dx), bcs, diag=0
)

# The exact solution is the mode $H = \cos \pi x \cos \pi y \cos \omega t$, with
# $\omega = \sqrt 2 \pi$.

# +
omega, t_end = np.sqrt(2) * np.pi, 0.1 if report.quick else 0.5


def mode(t):
    def electric(x):
        (sx, sy), (cx, cy) = np.sin(np.pi * x[:2]), np.cos(np.pi * x[:2])
        return np.array([-cx * sy, sx * cy]) * np.sin(omega * t) / np.sqrt(2)

    y = fem.Function(V)
    y.sub(0).interpolate(electric)
    y.sub(1).interpolate(lambda x: np.cos(np.pi * x[:2]).prod(axis=0) * np.cos(omega * t))
    return y


def distance(y, z):
    return np.sqrt((y - z).dot(M @ (y - z)) / z.dot(M @ z))


start, exact = mode(0.0), mode(t_end)
# -

# The stepper finds the largest stable step by itself. The table takes a quarter and an eighth of
# it. The error is relative to the exact mode, and soon is that of the mesh. The time error is
# relative to a run of order 12 on the same mesh, and falls at order $r$. The last column is the
# largest relative change of the energy in one step, which is never a gain beyond round-off.

# +
left, right = report.figure.subplots(1, 2)
y0 = start.x.petsc_vec
reference = du.Stepper(M, A, y0, order=12, time_step=5e-3).advance(t_end)
for r in (4,) if report.quick else (1, 2, 3, 4, 5, 6):
    largest, steps, errors = du.Stepper(M, A, order=r).time_step, [], []
    for fraction in (4, 8):
        stepper = du.Stepper(M, A, y0, order=r, time_step=largest / fraction)
        energies = [stepper.energy()]
        while stepper.t < t_end:
            stepper.step()
            energies.append(stepper.energy())
        y = stepper.solution(t_end)
        steps.append(stepper.num_steps)
        errors.append(distance(y, reference))
        order = f"{np.log2(errors[0] / errors[1]):.2f}" if len(errors) > 1 else ""
        gain = np.diff(energies).max() / energies[0]
        numbers = f"{distance(y, exact.x.petsc_vec):.2e}", f"{errors[-1]:.2e}"
        report.row(r, steps[-1], *numbers, order, f"{gain:.1e}")
        assert gain < 1e-14
    assert np.log2(errors[0] / errors[1]) > r - 0.1 and distance(y, exact.x.petsc_vec) < 6e-3
    left.loglog(steps, errors, "o-", label=f"r = {r}")
    times = stepper.time_step * np.arange(1, len(energies))
    right.semilogy(times, 1 - np.array(energies[1:]) / energies[0])
left.set(title="Time error", xlabel="steps", ylabel="relative error")
left.legend()
right.set(title="Energy lost", xlabel="t", ylabel="fraction")
report.save()
