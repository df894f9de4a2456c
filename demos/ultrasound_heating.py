# # A coupled workflow: ultrasound heats a tissue
#
# Sound of 1 MHz stands in a round vessel of water, with a cylinder of tissue at its centre. The
# tissue absorbs a little of it, too little to change the wave, and so is heated at the rate
#
# $$
# Q = \frac{2 \alpha}{\rho c} \langle p^2 \rangle,
# $$
#
# where $\alpha$ is the attenuation and $\langle p^2 \rangle$ the mean over a period. A stock
# DOLFINx model of a square block of the tissue, on a mesh of triangles of its own, then solves
#
# $$
# \rho C \, T_t = k \Delta T + Q, \qquad \partial_n T = 0.
# $$

# +
from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from scipy import optimize, special

import dolfinx_unfitted as du
from support import Report, draw_field, pixel_centres

report = Report("quantity", "computed", "exact", "error")
comm = MPI.COMM_WORLD
water, tissue = du.Material(rho=998.0, c=1482.0), du.Material(rho=1060.0, c=1570.0)
alpha, capacity, conductivity = 6.0, 1060.0 * 3600.0, 0.52  # 1/m, J/(m^3 K), W/(m K)
R, a, side, peak = 4.5e-3, 3e-3, 4e-3, 1e6  # the vessel, the tissue and the block in m; Pa
# -

# The wave is the vessel's axisymmetric mode next to 1 MHz, so that everything can be checked. It is
# $J_0$ in the tissue, and in the water a combination of $J_0$ and $Y_0$ that vanishes on the wall.


# +
def in_water(omega, r, m=0):
    k = omega / water.c
    return special.jv(m, k * r) * special.y0(k * R) - special.yv(m, k * r) * special.j0(k * R)


def mismatch(omega):
    k, impedances = omega / tissue.c, tissue.rho * tissue.c / (water.rho * water.c)
    inside = special.j1(k * a) * in_water(omega, a)
    return inside - impedances * special.j0(k * a) * in_water(omega, a, 1)


omega = optimize.brentq(mismatch, 2 * np.pi * 0.9e6, 2 * np.pi * 1.05e6)
k, period = omega / tissue.c, 2 * np.pi / omega
outer = peak * special.j0(k * a) / in_water(omega, a)
mode = {
    "tissue": lambda x: peak * special.j0(k * np.hypot(x[0], x[1])),
    "water": lambda x: outer * in_water(omega, np.hypot(x[0], x[1])),
}

box, regions = [(-5e-3, -5e-3), (5e-3, 5e-3)], {"water": du.Circle((0, 0), R)}
regions["tissue"] = du.Circle((0, 0), a)
mesh = du.create_mesh(comm, box, (20, 20) if report.quick else (32, 32), regions)
materials = {"background": du.Obstacle("soft"), "water": water, "tissue": tissue}
problem = du.AcousticProblem(
    mesh, materials, degree=4 if report.quick else 6, initial_pressure=mode
)
# -

# The heat model is plain DOLFINx. Its mesh is partitioned in its own way.

block = np.array([(-side, -side), (side, side)]) / 2
domain = dolfinx.mesh.create_rectangle(comm, block, (24, 24))
V = dolfinx.fem.functionspace(domain, ("Lagrange", 3))
p, Q, T = (dolfinx.fem.Function(V) for _ in range(3))

# The loop steps by hand, and reads the pressure at eight times of the third period, wherever they
# fall within a step. The first `interpolate_into` locates the nodes, and the others reuse that.

simulation, times = problem.start(), period * (2 + np.arange(8) / 8)
for t in times:
    while simulation.t < t:
        simulation.step()
    simulation.solution(t).interpolate_into(p)
    Q.x.array[:] += 2 * alpha / (tissue.rho * tissue.c) * p.x.array**2 / len(times)

# Ten implicit steps heat the block for half a second.

u, v, step, duration = ufl.TrialFunction(V), ufl.TestFunction(V), 0.05, 0.5
heat = dolfinx.fem.petsc.LinearProblem(
    (capacity / step * u * v + conductivity * ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx,
    (capacity / step * T + Q) * v * ufl.dx,
    petsc_options_prefix="heat_",
    petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-10},
)
for _ in range(round(duration / step)):
    T.x.array[:] = heat.solve().x.array

# The transferred power, per metre of the cylinder, is checked against the integral of the exact
# $Q$. The temperature is checked against the same steps taken with a cosine series. To read it at
# any points, on any number of ranks, it is interpolated back into an unfitted function.

# +
s, w = np.polynomial.legendre.leggauss(100)
s, w, n = side / 2 * s, side / 2 * w, np.arange(16)
exact_Q = alpha / (tissue.rho * tissue.c) * mode["tissue"](np.meshgrid(s, s)) ** 2
cosines = np.cos(2 * np.pi * n[:, None] * s / side) * w * np.where(n, 2, 1)[:, None] / side
decay = conductivity * (2 * np.pi / side) ** 2 * (n[:, None] ** 2 + n**2)
series = 0
for _ in range(round(duration / step)):
    series = (capacity / step * series + cosines @ exact_Q @ cosines.T) / (capacity / step + decay)

power = comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(Q * ufl.dx)))
rise = du.fem.Function(du.fem.functionspace(du.create_mesh(comm, block, (24, 24)), ("Lagrange", 6)))
rise.interpolate(T)
for name, found, exact, tolerance in (
    ("peak, K", rise.eval([(0, 0)])[0], series.sum(), 1e-3),
    ("W/m", power, w @ exact_Q @ w, 2e-5),
):
    report.row(name, f"{found:.6f}", f"{exact:.6f}", f"{abs(found / exact - 1):.1e}")
    assert abs(found / exact - 1) < tolerance

left, right = report.figure.subplots(1, 2)
pixels, pressure = pixel_centres(box, 200), np.zeros(200**2)
wet = np.hypot(*pixels.T) < R
pressure[wet] = simulation.solution().pressure(pixels[wet])
circles, heated = [((0, 0), 1e3 * R), ((0, 0), 1e3 * a)], rise.eval(pixel_centres(block, 200))
draw_field(left, 1e-6 * pressure, 1e3 * np.array(box), circles, "Pressure in MPa")
draw_field(right, heated, 1e3 * block, [], "Rise of temperature in K")
for ax in (left, right):
    ax.set(xlabel="x in mm", ylabel="y in mm")
report.save()
