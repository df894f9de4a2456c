# # A pulse on a cylinder
#
# The pressure $u$ and the particle velocity $\boldsymbol v$ of a fluid obey
#
# $$
# \frac{1}{\rho c^2} u_t + \nabla \cdot \boldsymbol v = 0, \qquad
# \rho \boldsymbol v_t + \nabla u = 0.
# $$
#
# A rod with $\rho = 2.5$ and $c = 0.7$ stands in a fluid with $\rho = c = 1$. On its surface $u$
# and $\boldsymbol v \cdot \boldsymbol n$ are continuous, so the gradient of $u$ jumps. At $t = 0$
# the fluid is at rest, with the pressure
#
# $$
# u = \exp(-|\boldsymbol x - \boldsymbol x_0|^2 / 0.06^2), \qquad \boldsymbol x_0 = (-0.45, -0.05).
# $$
#
# Part of this pulse is reflected. The rest enters the slow rod, which focuses it like a lens.

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from exact import Cylinder
from support import Report, draw_field, pixel_centres

report = Report("degree", "unknowns", "steps", "error", size=(13, 4))
# -

# The mesh is a Cartesian grid and a dictionary of shapes. The grid need not fit them: cut cells
# are merged with their neighbours, and integrals follow the true circle.

box, centre, radius = [(-2, -2), (2, 2)], (0.45, 0.10), 0.55
mesh = du.create_mesh(MPI.COMM_WORLD, box, (64, 64), {"rod": du.Circle(centre, radius)})

# Each region has a material. Initial data are functions of `x[0]` and `x[1]`, as in DOLFINx.

# +
materials = {"background": du.Material(rho=1.0, c=1.0), "rod": du.Material(rho=2.5, c=0.7)}


def pulse(x):
    return np.exp(-((x[0] + 0.45) ** 2 + (x[1] + 0.05) ** 2) / 0.06**2)


# -

# Until the pulse reaches the sides of the box, the exact solution is a Bessel series. The error is
# the relative $\ell^2$ error of the pressure at 200 x 200 points. On one grid, it falls
# exponentially with the degree. The first run on a machine also compiles the kernels.

points = pixel_centres(box, 200)
exact = Cylinder().pressure(points.T, 1.2)
for degree in (4,) if report.quick else (3, 4, 5, 6):
    problem = du.AcousticProblem(mesh, materials, degree=degree, initial_pressure=pulse)
    solution = problem.solve(1.2)
    pressure = solution.pressure(points)
    error = np.linalg.norm(pressure - exact) / np.linalg.norm(exact)
    report.row(degree, problem.num_unknowns, solution.num_steps, f"{error:.2e}")

# The error is largest in the rod, where the waves are shortest, and not at its surface.

left, middle, right = report.figure.subplots(1, 3)
mesh.plot(left).set(title="Mesh around the rod", xlim=(-0.25, 1.15), ylim=(-0.6, 0.8))
draw_field(middle, pressure, box, [(centre, radius)], "Pressure at t = 1.2")
draw_field(right, pressure - exact, box, [], "Its error")
report.save()
