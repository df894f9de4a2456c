# # A travelling wave
#
# This is Example 1 of Chen, Liu and Xiang. It has no interface, so it tests the spaces and the
# time scheme alone. In the box $(-2, 2)^2$, with $\rho = c = 1$ and $u = 0$ on the sides,
#
# $$
# u_t + \nabla \cdot \boldsymbol v = f, \qquad \boldsymbol v_t + \nabla u = 0.
# $$
#
# The source $f$ and the initial data are those of the solution
#
# $$
# u = \sin(\sqrt 2 \pi t + 2 \pi x) \sin(4 \pi x) \sin(4 \pi y).
# $$
#
# The pressure lies in $Q_p$ and the velocity in $Q_{p-1,p} \times Q_{p,p-1}$, so the $L^2$ error
# of the two together falls as $h^p$.

# +
from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from exact import EXAMPLES
from support import Report, draw_convergence, draw_field, l2_error, pixel_centres

report = Report("degree", "cells", "steps", "error", "order")
exact, box = EXAMPLES[1], [(-2, -2), (2, 2)]
grids, degrees = ((20, 40), (3,)) if report.quick else ((10, 20, 40, 80), (1, 2, 3, 4, 5))
# -

# The source is a sum of two terms, each a shape in space times a wavelet in time. Given that way,
# each shape is integrated only once.

materials = {"background": du.Material(rho=1.0, c=1.0)}
sources = [du.Source(shape, wavelet) for shape, wavelet in exact.sources]

# `scheme="taylor"` is the paper's explicit scheme. Its order in time is set to the degree.

errors = {degree: [] for degree in degrees}
for degree, found in errors.items():
    for cells in grids:
        mesh = du.create_mesh(MPI.COMM_WORLD, box, (cells, cells))
        problem = du.AcousticProblem(
            mesh,
            materials,
            degree=degree,
            initial_pressure=exact.pressure,
            initial_velocity=exact.velocity,
            sources=sources,
        )
        solution = problem.solve(1.0, scheme="taylor", order=degree)
        found.append(l2_error(solution, exact, degree)[1])
        order = f"{np.log2(found[-2] / found[-1]):.2f}" if found[1:] else ""
        report.row(degree, cells, solution.num_steps, f"{found[-1]:.2e}", order)

left, right = report.figure.subplots(1, 2)
draw_field(left, solution.pressure(pixel_centres(box, 200)), box, [], "Pressure at t = 1")
draw_convergence(right, grids, errors)
report.save()
