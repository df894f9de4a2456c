"""The eigenvalues of one local time step, on meshes small enough to find them all."""

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.timestepping.local import expansion_with
from dolfinx_unfitted.timestepping.scheme import TaylorScheme
from dolfinx_unfitted.timestepping.system import stack_forces


def strip(degree, material, refine=0):
    """A duct one cell wide and long enough to leave coarse cells, with a slanted plug."""
    cells, plug = 9 + 24 // degree, {"plug": du.Below(lambda x: 1.37 + 0.2 * x)}
    box = [(0, 0), (1, cells)]
    mesh = du.create_mesh(MPI.COMM_SELF, box, (1, cells), plug, refine={"plug": refine})
    materials = {"background": du.Material(rho=1, c=1), "plug": material}
    boundary = {"left": "hard", "right": "hard"}
    return du.AcousticProblem(mesh, materials, degree=degree, boundary=boundary)


def free_slots(operator):
    layout, slots = operator.layout, operator.layout.pressure_slots
    return slots[(slots < layout.num_free) | (slots >= layout.num_unknowns)]


def local_expansion(problem, order, fraction=1.0, shrink=1):
    """The levels for a fraction of the largest step, stepped `shrink` times finer."""
    scheme, operator = TaylorScheme(order), problem._planner.operator
    hierarchy = problem._planner._hierarchy(scheme)
    levels = hierarchy.levels(fraction * hierarchy.largest_step)
    parts = hierarchy.parts(levels)
    assert parts and len(parts[0].border.part), "there are no levels, or no coarse cells"
    return expansion_with(operator, parts, scheme, levels.step / shrink)


def eigenmode(problem, number):
    """An eigenvector of M^-1 K, and its angular frequency."""
    operator = problem._planner.operator
    slots, (x, y) = free_slots(operator), aligned_zeros(2, operator.size)
    columns = []
    for slot in slots:
        x[:] = np.arange(len(x)) == slot
        operator.multiply(x, y)
        columns.append(y[slots])
    values, vectors = np.linalg.eig(np.transpose(columns))
    k = np.argsort(values.real)[number]
    x[:], x[slots] = 0, vectors[:, k].real
    return x, np.sqrt(values[k].real)


def largest_growth(expansion):
    """The spectral radius of a step, less one."""
    slots, columns = free_slots(expansion.system), []
    scale, no_force = np.array([[expansion.step], [1]]), stack_forces([], expansion.scheme.degree)
    for start in np.eye(2 * len(slots)):
        expansion.state[:, slots] = scale * start.reshape(2, -1)
        expansion.expand(no_force)
        expansion.complete(None)
        expansion.advance()
        columns.append((expansion.state[:, slots] / scale).ravel())
    return abs(np.linalg.eigvals(columns)).max() - 1
