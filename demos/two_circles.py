# # Two close circles
#
# This is Example 3 of Chen, Liu and Xiang. Two disks of radius $r_0 = 0.51$ and density $0.5$ are
# centred at $(\pm 0.52, 0)$, so the gap between them is 0.02. Around them, in the box $(-2, 2)^2$,
# the density is 1. With $c = 1$ and $u = 0$ on the sides,
#
# $$
# \frac{1}{\rho} u_t + \nabla \cdot \boldsymbol v = f, \qquad \rho \boldsymbol v_t + \nabla u = 0.
# $$
#
# With $r_1$ and $r_2$ the distances from the centres, the source $f$ is that of the solution
#
# $$
# u = 2 \rho \cos(3 t) \sin(r_1^2 - r_0^2) \sin(r_2^2 - r_0^2) \sin^3(3 \pi x) \sin^3(3 \pi y).
# $$

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from exact import EXAMPLES
from support import Report, draw_convergence, draw_field, l2_error, pixel_centres

report = Report("degree", "cells", "steps", "error", "order", size=(13, 4))
exact, box = EXAMPLES[3], [(-2, -2), (2, 2)]
grids, degrees = ((32,), (3,)) if report.quick else ((16, 32, 64), (3, 4, 5))
# -

# A cell may hold only one of the two circles, so the mesh refines itself in the gap. The small
# cells there limit the time step, whatever the grid, unless the solver finds it cheaper to give
# them steps of their own.

regions = {"left": du.Circle((-0.52, 0), 0.51), "right": du.Circle((0.52, 0), 0.51)}
meshes = [du.create_mesh(MPI.COMM_WORLD, box, (n, n), regions, max_deviation=0.05) for n in grids]

# The source is a shape in space times $\sin 3t$, and the fluid starts from rest.

light = du.Material(rho=0.5, c=1.0)
materials = {"background": du.Material(rho=1.0, c=1.0), "left": light, "right": light}
sources = [du.Source(shape, wavelet) for shape, wavelet in exact.sources]

# `scheme="taylor"` is the paper's explicit scheme. Its order in time is set to the degree. The
# error is the relative $L^2$ error of pressure and velocity together.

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
title = f"The gap, from {grids[0]} x {grids[0]} cells"
meshes[0].plot(left).set(title=title, xlim=(-0.5, 0.5), ylim=(-0.5, 0.5))
pressure = solution.pressure(pixel_centres(box, 200))
draw_field(middle, pressure, box, exact.circles.values(), "Pressure at t = 1")
draw_convergence(right, grids, errors)
report.save()
