"""Waves and resonances in awkward geometry, measured against exact ones."""

from mpi4py import MPI

import numpy as np
import shapely
import shapely.affinity
from scipy import sparse, special
from scipy.sparse import linalg

import dolfinx_unfitted as du
from dolfinx_unfitted.io.readers.specfem import interface_height
from exact import CoatedCylinder, Cylinder, tilted_layer

UNIT = du.Material(rho=1.0, c=1.0)
ROOM = {"background": du.Obstacle("soft"), "room": UNIT}
L_SHAPE_EIGENVALUE = 9.6397238440


def lattice(corners=((0, 0), (1, 1))):
    """A Fibonacci lattice of 4181 points: evenly spread, and aligned with no grid."""
    fractions = (np.outer(np.arange(4181), [1, 2584]) + 0.5) / 4181 % 1
    return corners[0] + fractions * np.subtract(corners[1], corners[0])


def relative_error(computed, exact):
    return np.linalg.norm(computed - exact) / np.linalg.norm(exact)


def state_error(solution, points, pressure, velocity):
    """The relative error of pressure and velocity together."""
    computed = np.column_stack([solution.pressure(points), solution.velocity(points)])
    return relative_error(computed, np.column_stack([pressure, velocity.T]))


def pulse(x, t):
    """Pressure and velocity of a Gaussian released in the soft unit square, by its sine series."""
    k = np.pi * np.arange(1, 25)
    weights = np.outer(
        *(np.sin(k * centre) * np.exp(-((0.15 * k / 2) ** 2)) for centre in (0.3, 0.4))
    )
    omega = np.hypot(k[:, None], k)
    sx, sy = np.sin(x[0][:, None] * k), np.sin(x[1][:, None] * k)
    cx, cy = k * np.cos(x[0][:, None] * k), k * np.cos(x[1][:, None] * k)
    u, w = weights * np.cos(omega * t), -weights * np.sin(omega * t) / omega
    return (sx @ u * sy).sum(axis=1), np.array([cx @ w * sy, sx @ w * cy]).sum(axis=2)


def pulse_error(case, degree, **options):
    """The error once the pulse has crossed a hard case, with the same fluid in every region."""
    mesh = case.mesh(**options)
    origin, side = np.array(case.corners[0]), case.corners[1][0] - case.corners[0][0]
    problem = du.AcousticProblem(
        mesh,
        dict.fromkeys(mesh.induced.names, UNIT),
        degree=degree,
        initial_pressure=lambda x: pulse((x[:2] - origin[:, None]) / side, 0.0)[0],
    )
    return state_error(problem.solve(0.6 * side), lattice(case.corners), *pulse(lattice().T, 0.6))


def to_scipy(matrix):
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)


def eigenvalues(mesh, materials, degree, count):
    """The lowest squared angular frequencies. For one rank."""
    matrices = du.AcousticProblem(mesh, materials, degree=degree).matrices
    stiffness, mass = to_scipy(matrices.stiffness), to_scipy(matrices.mass)
    factors = factorise(stiffness + mass)
    inverse = linalg.LinearOperator(mass.shape, factors.solve, dtype=float)
    start = np.random.default_rng(0).random(mass.shape[0])
    return np.sort(linalg.eigsh(stiffness, count, mass, sigma=-1.0, v0=start, OPinv=inverse)[0])


def factorise(matrix):
    """The sparse factors of a positive definite matrix."""
    return linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


def box_eigenvalue_error(case, degree, **options):
    """The largest relative error in the six lowest eigenvalues of the soft unit square."""
    mesh = case.mesh(**options)
    found = eigenvalues(mesh, dict.fromkeys(mesh.induced.names, UNIT), degree, 6)
    return abs(found / (np.pi**2 * np.array([2, 5, 5, 8, 10, 10])) - 1).max()


def round_room_error(cells, degree, wall="soft"):
    """The largest relative error in the ten lowest eigenvalues of the unit disk."""
    regions = {"room": du.Circle((0.03, -0.02), 1.0)}
    mesh = du.create_mesh(MPI.COMM_SELF, [(-1.25, -1.25), (1.25, 1.25)], (cells, cells), regions)
    zeros = special.jn_zeros if wall == "soft" else special.jnp_zeros
    exact = np.sort(np.concatenate([zeros(abs(m), 3) for m in range(-6, 7)]))[:10] ** 2
    # A hard room also holds a constant pressure.
    found = eigenvalues(
        mesh, ROOM | {"background": du.Obstacle(wall)}, degree, 10 + (wall == "hard")
    )
    return abs(found[-10:] / exact - 1).max()


def l_room_error(levels, degree):
    """The error in the first eigenvalue of three unit squares, turned by 25 degrees."""
    room = shapely.box(-1, -1, 1, 1) - shapely.box(0, 0, 1, 1)
    regions = {"room": shapely.affinity.rotate(room, 25, origin=(0.02, 0.05))}
    box = [(-1.5, -1.5), (1.5, 1.5)]
    mesh = du.create_mesh(MPI.COMM_SELF, box, (6, 6), regions, refine_corners=levels)
    return abs(eigenvalues(mesh, ROOM, degree, 1)[0] - L_SHAPE_EIGENVALUE)


def fluids(exact):
    return {name: du.Material(rho=rho, c=c) for name, (rho, c) in exact.materials.items()}


def disks(exact):
    return {name: du.Circle(*circle) for name, circle in exact.circles.items()}


def coated_cylinder_error(cells, degree):
    """The relative error of the pressure in and around a coated rod that a pulse has entered."""
    exact = CoatedCylinder()
    mesh = du.create_mesh(MPI.COMM_SELF, [(-1.6, -1.6), (1.6, 1.6)], (cells, cells), disks(exact))
    problem = du.AcousticProblem(mesh, fluids(exact), degree=degree, initial_pressure=exact.initial)
    points = lattice([(-0.3, -0.6), (1.1, 0.8)])[::4]
    return relative_error(problem.solve(1.1).pressure(points), exact.pressure(points.T, 1.1))


def tilted_plane_error(cells, degree):
    """The error of a driven standing wave across a tilted interface between unequal fluids."""
    exact = tilted_layer()
    regions = {name: du.Below(height) for name, height in exact.below.items()}
    problem = du.AcousticProblem(
        du.create_mesh(MPI.COMM_SELF, exact.corners, (cells, cells), regions),
        fluids(exact),
        degree=degree,
        initial_pressure=exact.pressure,
        sources=[du.Source(*source) for source in exact.sources],
    )
    x = lattice(exact.corners).T
    return state_error(problem.solve(0.8), x.T, exact.pressure(x, 0.8), exact.velocity(x, 0.8))


def obstacle_error(wall, cells, degree):
    """The relative error of twelve traces around a soft or a hard cylinder."""
    exact = Cylinder(
        rho={"soft": 1e-12, "hard": 1e12}[wall], c=1.0, source=(-0.7, -0.05), width=0.1
    )
    mesh = du.create_mesh(MPI.COMM_SELF, [(-2, -2), (2, 2)], (cells, cells), disks(exact))
    materials = {"background": UNIT, "rod": du.Obstacle(wall)}
    problem = du.AcousticProblem(mesh, materials, degree=degree, initial_pressure=exact.initial)
    angles = 2 * np.pi * np.arange(12) / 12
    x = np.c_[list(exact.centre)] + np.tile([0.56, 0.75], 6) * [np.cos(angles), np.sin(angles)]
    receivers = du.Receivers(x.T, times := np.linspace(0, 1.6, 81))
    problem.solve(times[-1], callbacks=[receivers])
    return relative_error(receivers.pressure, exact.pressure(x, times))


def survey(curves, cell_size, degree):
    """Traces of a 2 Hz shot under a free surface, shape (9, times).

    Args:
        curves: Points on the bottom of a model, on each interface and on its top, in m.
        cell_size: In m.
        degree: Of the polynomials.
    """
    heights = [interface_height(points) for points in curves]
    (left, bottom), (right, _) = curves[0][0], curves[0][-1]
    x = np.linspace(left, right, 11)[1:-1]
    cells = np.ceil(np.array([right - left, curves[-1][:, 1].max() - bottom + 100]) / cell_size)
    box = [(left, bottom), (right, bottom + cells[1] * cell_size)]
    regions = {f"layer{k}": du.Below(h) for k, h in enumerate(heights[:0:-1])}
    rocks = {n: du.Material(rho=2000 + 300 * k, c=2000 + 500 * k) for k, n in enumerate(regions)}
    problem = du.AcousticProblem(
        du.create_mesh(MPI.COMM_SELF, box, cells.astype(int), regions),
        rocks | {"background": du.Obstacle("soft")},
        degree=degree,
        sources=[du.PointSource((x[4], heights[-1](x[4]) - 900), du.Ricker(2.0, 0.8))],
        boundary="hard",
    )
    receivers = du.Receivers(np.column_stack([x, heights[-1](x) - 50]), np.linspace(0, 2.5, 126))
    problem.solve(2.5, callbacks=[receivers])
    return receivers.pressure
