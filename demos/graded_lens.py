# # A graded lens
#
# A property of a material may be a function of position. In Luneburg's lens, of radius $a$, the
# refractive index falls from $\sqrt 2$ at the centre to 1 at the rim,
#
# $$
# c = \big(2 - r^2 / a^2\big)^{-1/2},
# $$
#
# which brings a plane wave to a focus on the far side of the rim. This one is also denser than the
# fluid around it, where $\rho = c = 1$, so its rim is a true interface.

# +
from mpi4py import MPI

import numpy as np
from scipy import optimize, special

import dolfinx_unfitted as du
from dolfinx_unfitted import fem
from support import Report, draw_convergence, draw_field, pixel_centres

report = Report("degree", "cells", "unknowns", "error", "order")
box, a, rho = [(-1, -1), (1, 1)], 0.5, 1.5
fluid = du.Material(rho=1.0, c=1.0)
lens = du.Material(rho=rho, c=lambda x: (2 - (x[0] ** 2 + x[1] ** 2) / a**2) ** -0.5)
# -

# First a check. In a round room of radius $R$ with a soft wall, the lens has the modes
# $u = f(r) \cos m\theta \cos \omega t$. Outside it $f$ is a combination of Bessel functions, and
# inside it
#
# $$
# f = r^m e^{-z/2} \, {}_1F_1\Big(\frac{m + 1 - \omega a}{2};\, m + 1;\, z\Big),
# \qquad z = \omega r^2 / a.
# $$
#
# Each function below returns $f$ and $f' / \rho$, which must match on the rim.

# +
R, m = 0.9, 2


def inside(r, omega):
    z, b = omega * r**2 / a, (m + 1 - omega * a) / 2
    value, slope = special.hyp1f1(b, m + 1, z), special.hyp1f1(b + 1, m + 2, z) * b / (m + 1)
    return (
        r ** (m - 1)
        * np.exp(-z / 2)
        * np.array([r * value, ((m - z) * value + 2 * z * slope) / rho])
    )


def outside(r, omega):
    J, Y = special.jv(m, omega * R), special.yv(m, omega * R)
    value = special.jv(m, omega * r) * Y - special.yv(m, omega * r) * J
    return np.array(
        [value, omega * (special.jvp(m, omega * r) * Y - special.yvp(m, omega * r) * J)]
    )


omega = optimize.brentq(lambda w: np.linalg.det([inside(a, w), outside(a, w)]), 6.5, 9, xtol=1e-14)


def mode(radial, density, t):
    """The pressure and the velocity in one region."""

    def fields(x):
        r, theta = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])
        f, slope = radial(r, omega) / radial(a, omega)[0]
        gradient = slope * np.cos(m * theta) - 1j * m * f * np.sin(m * theta) / (r * density)
        velocity = -gradient * np.exp(1j * theta) * np.sin(omega * t) / omega
        return f * np.cos(m * theta) * np.cos(omega * t), (velocity.real, velocity.imag)

    return lambda x: fields(x)[0], lambda x: fields(x)[1]


def exact(t):
    """The pressure by region, and the velocity by region."""
    pairs = zip(mode(inside, rho, t), mode(outside, 1.0, t), strict=True)
    return [{"lens": first, "room": second} for first, second in pairs]


# -

# The relative $L^2$ error of the pressure and the velocity together falls at order $p$.

regions = {"room": du.Circle((0, 0), R), "lens": du.Circle((0, 0), a)}
materials = {"background": du.Obstacle("soft"), "room": fluid, "lens": lens}
grids, errors = (12, 24) if report.quick else (12, 24, 48), {}
for degree in (3,) if report.quick else (2, 3, 4, 5):
    found = errors[degree] = []
    for cells in grids:
        mesh = du.create_mesh(MPI.COMM_WORLD, box, (cells, cells), regions)
        problem = du.AcousticProblem(mesh, materials, degree=degree, initial_pressure=exact(0)[0])
        solution, dx = problem.solve(0.5), fem.Measure("dx", mesh)(degree=2 * degree + 2)
        pressure, velocity = exact(solution.t)
        p, v = fem.coefficient(mesh, pressure), fem.coefficient(mesh, velocity, shape=(2,))
        square = (solution.pressure_function() - p) ** 2 + (solution.velocity_function() - v) ** 2
        error = np.sqrt(fem.assemble_scalar(square * dx) / fem.assemble_scalar((p**2 + v**2) * dx))
        order = f"{np.log2(found[-1] / error):.2f}" if found else ""
        report.row(degree, cells, problem.num_unknowns, f"{error:.2e}", order)
        found.append(error)
    assert np.log2(found[-2] / error) > degree - 0.25 and error < 2 * 0.1**degree

# Then the lens at work: a plane pulse comes from the left, along a duct with hard walls.


# +
def pulse(x):
    return np.exp(-(((x[0] + 0.75) / 0.06) ** 2))


mesh = du.create_mesh(MPI.COMM_WORLD, box, 2 * grids[-1:], {"lens": regions["lens"]})
problem = du.AcousticProblem(
    mesh,
    {"background": fluid, "lens": lens},
    degree=degree,
    initial_pressure=pulse,
    initial_velocity=lambda x: (pulse(x), 0),
    boundary="hard",
)
pressure = problem.solve(1.5).pressure(pixel_centres(box, 300))

left, right = report.figure.subplots(1, 2)
draw_field(left, pressure, box, [((0, 0), a)], "Pressure at the focus, t = 1.5")
draw_convergence(right, grids, errors)
report.save()
