# # One circle
#
# This is Example 2 of Chen, Liu and Xiang. A disk of radius $r_0 = 1.1$ and density $0.1$ lies in
# the box $(-2, 2)^2$, where the density is 1. With $c = 1$ and $u = 0$ on the sides,
#
# $$
# \frac{1}{\rho} u_t + \nabla \cdot \boldsymbol v = f, \qquad \rho \boldsymbol v_t + \nabla u = 0,
# $$
#
# and $u$ and $\boldsymbol v \cdot \boldsymbol n$ are continuous on the circle. With $r$ the
# distance from the origin, the source $f$ is that of the solution
#
# $$
# u = \cos t \, \sin^2(\pi x) \sin^2(\pi y)
# \begin{cases} e^{r - r_0} - 1 & r < r_0, \\ 10 (r - r_0) & r > r_0. \end{cases}
# $$
#
# Its slope jumps tenfold on the circle. The $L^2$ error of pressure and velocity still falls as
# $h^p$, although the grid ignores the circle.

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from exact import EXAMPLES
from support import Report, draw_convergence, draw_field, l2_error, pixel_centres

report = Report("degree", "cells", "steps", "error", "order", size=(13, 4))
exact, box = EXAMPLES[2], [(-2, -2), (2, 2)]
grids, degrees = ((8, 16), (4,)) if report.quick else ((8, 16, 32, 64), (3, 4, 5))
# -

# `max_deviation` bounds how far an arc may bulge from its chord, relative to the size of its
# triangles. Cells are refined until it holds. The paper takes 0.05, which is stricter than the
# default.

regions = {"disk": du.Circle((0, 0), 1.1)}
meshes = [du.create_mesh(MPI.COMM_WORLD, box, (n, n), regions, max_deviation=0.05) for n in grids]

# The source is a shape in space times $\sin t$, and the fluid starts from rest.

materials = {"background": du.Material(rho=1.0, c=1.0), "disk": du.Material(rho=0.1, c=1.0)}
sources = [du.Source(shape, wavelet) for shape, wavelet in exact.sources]

# `scheme="taylor"` is the paper's explicit scheme. Its order in time is set to the degree.

errors = {degree: [] for degree in degrees}
for degree, found in errors.items():
    for cells, mesh in zip(grids, meshes, strict=True):
        problem = du.AcousticProblem(
            mesh, materials, degree=degree, initial_pressure=exact.pressure, sources=sources
        )
        solution = problem.solve(1.0, scheme="taylor", order=degree)
        found.append(l2_error(solution, exact, degree)[1])
        order = f"{np.log2(found[-2] / found[-1]):.2f}" if found[1:] else ""
        report.row(degree, cells, solution.num_steps, f"{found[-1]:.2e}", order)

left, middle, right = report.figure.subplots(1, 3)
meshes[0].plot(left).set_title(f"Mesh from {grids[0]} x {grids[0]} cells")
pressure = solution.pressure(pixel_centres(box, 200))
draw_field(middle, pressure, box, exact.circles.values(), "Pressure at t = 1")
draw_convergence(right, grids, errors)
report.save()
