"""A 20 mm steel square, turned by 20 degrees, in a 50 mm tank of water with hard walls.

There is no exact solution. The reference is stock DOLFINx on a mesh that fits the square, and
shares no code with the package.
"""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import shapely
import ufl
from scipy import linalg

import dolfinx_unfitted as du
from geometry_waves import factorise

FLUIDS = {"background": (1000.0, 1500.0), "steel": (7870.0, 5900.0)}
TANK = 0.025 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
SQUARE = 0.4 * TANK * np.exp(1j * np.radians(20))
# Eight around the square and two in it.
RECEIVERS = np.append(
    0.018 * np.exp(1j * (0.4 + np.pi / 4 * np.arange(8))), [0.001j, 0.005 - 0.004j]
)
TIMES = np.linspace(0, 30e-6, 151)


def pulse(x):
    return np.exp(-((x[0] + 0.018) ** 2 + (x[1] - 0.003) ** 2) / 0.002**2)


def unfitted_traces(cells, degree, levels, comm=MPI.COMM_SELF):
    """The pressure at the receivers, shape (10, times)."""
    regions = {"steel": shapely.Polygon(np.column_stack([SQUARE.real, SQUARE.imag]))}
    box = [(-0.025, -0.025), (0.025, 0.025)]
    mesh = du.create_mesh(comm, box, (cells, cells), regions, refine_corners=levels)
    materials = {name: du.Material(rho=rho, c=c) for name, (rho, c) in FLUIDS.items()}
    problem = du.AcousticProblem(
        mesh, materials, degree=degree, initial_pressure=pulse, boundary="hard"
    )
    receivers = du.Receivers(np.column_stack([RECEIVERS.real, RECEIVERS.imag]), TIMES)
    problem.solve(TIMES[-1], callbacks=[receivers])
    return receivers.pressure


def fitted_mesh(cells, layers):
    """The square and four blocks around it, in cells that shrink toward the square's corners."""
    graded = 0.25 ** np.arange(1, layers + 1) / cells
    along = np.unique([*np.linspace(0, 1, cells + 1), *graded, *(1 - graded)])
    outward = np.unique([*np.linspace(0, 1, cells // 2 + 1), *graded])

    def block(a, b, c, d, t):
        return np.outer(a + (b - a) * along, 1 - t) + np.outer(d + (c - d) * along, t)

    blocks = [block(*SQUARE, along)]
    blocks += [block(SQUARE[k], SQUARE[k - 1], TANK[k - 1], TANK[k], outward) for k in range(4)]
    corners = np.concatenate(
        [
            np.stack([z[:-1, :-1], z[1:, :-1], z[:-1, 1:], z[1:, 1:]], -1).reshape(-1, 4)
            for z in blocks
        ]
    )
    z, vertices = np.unique(corners.round(12), return_inverse=True)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)))
    points = np.column_stack([z.real, z.imag])
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, vertices.reshape(-1, 4), element, points)
    return mesh, mesh.topology.original_cell_index < (len(along) - 1) ** 2


def fitted_traces(cells, degree, layers, steps):
    """The same from M u'' + K u = 0, solved exactly in time in a rational Krylov space."""
    mesh, in_steel = fitted_mesh(cells, layers)
    space, constants = (dolfinx.fem.functionspace(mesh, e) for e in (("Q", degree), ("DG", 0)))
    rho, c = dolfinx.fem.Function(constants), dolfinx.fem.Function(constants)
    rho.x.array[:], c.x.array[:] = np.array(list(FLUIDS.values()))[in_steel.astype(int)].T
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.dx(degree=2 * degree + 1)
    mass, stiffness = (
        dolfinx.fem.assemble_matrix(dolfinx.fem.form(form * dx)).to_scipy()
        for form in (u * v / (rho * c**2), ufl.inner(ufl.grad(u), ufl.grad(v)) / rho)
    )
    field = dolfinx.fem.Function(space)
    field.interpolate(pulse)
    points = np.column_stack([RECEIVERS.real, RECEIVERS.imag, np.zeros(len(RECEIVERS))])
    near = dolfinx.geometry.compute_collisions_points(dolfinx.geometry.bb_tree(mesh, 2), points)
    hosts = dolfinx.geometry.compute_colliding_cells(mesh, near, points)

    # Lanczos's method for (K + shift M)^-1 M, which the smallest cells do not slow down.
    shift = 4e6**2
    solver = factorise(stiffness + shift * mass)
    q, previous, alphas, betas, seen = field.x.array.copy(), 0, [], [], []
    for _ in range(steps):
        weighted = mass @ q
        betas.append(np.sqrt(q @ weighted))
        field.x.array[:] = q = q / betas[-1]
        seen.append(field.eval(points, hosts.array[hosts.offsets[:-1]]))
        following = solver.solve(weighted / betas[-1]) - betas[-1] * previous
        alphas.append(following @ weighted / betas[-1])
        q, previous = following - alphas[-1] * q, q
    ritz, modes = linalg.eigh_tridiagonal(alphas, betas[1:])
    omega = np.sqrt(abs(1 / ritz - shift))
    return np.hstack(seen) @ (betas[0] * modes[0] * modes) @ np.cos(np.outer(omega, TIMES))


def worst_error(traces, reference):
    """The largest relative error of any one receiver's trace."""
    return (np.linalg.norm(traces - reference, axis=1) / np.linalg.norm(reference, axis=1)).max()
