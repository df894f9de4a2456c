"""The eigenvalues of one local time step, on meshes small enough to find them all."""

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from dolfinx_unfitted.linalg.storage import aligned_zeros
from dolfinx_unfitted.solver.simulation import run_of
from dolfinx_unfitted.timestepping.local import expansion_with
from dolfinx_unfitted.timestepping.scheme import TaylorScheme
from dolfinx_unfitted.timestepping.system import NO_FORCE, stack_forces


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


SHAPES = {
    "rod": {"rod": du.Circle((0.13, 0.08), 0.45)},
    "gap": {"rod": du.Circle((-0.3, 0.03), 0.3), "other": du.Circle((0.3 + 0.004, 0.03), 0.3)},
    "wedge": {"rod": du.Polygon([(-0.5, -0.3), (0.55, -0.25), (-0.1, 0.42)])},
    "bed": {"rod": du.Below(-0.13)},
    "thin bed": {"rod": du.Below(0.012), "other": du.Below(-0.03)},
}
CONTRASTS = {
    "mild": du.Material(rho=2.5, c=0.7),
    "steel": du.Material(rho=7.8, c=4),
    "air": du.Material(rho=0.0012, c=0.23),
    "hard": du.Obstacle("hard"),
    "soft": du.Obstacle("soft"),
}
WALLS = {
    "closed": {"left": "hard", "top": "hard"},
    "pml": {"left": du.PML(), "right": "hard"},
    "pml corner": {"left": du.PML(), "bottom": du.PML(), "right": "hard"},
    "absorbing": "absorbing",
    "impedance": {"left": du.Impedance(0.2), "right": du.Impedance(5)},
}


def scaled_problem(shape, contrast, walls, degree, min_delta=0.01):
    """A problem that is small enough for all eigenvalues of its step."""
    box, cells = [(-1, -1), (1, 1)], (4, 4) if "bed" in shape else (5, 5)
    if "pml" in walls:
        box, cells = du.PML().pad(box, (2, 3), sides=["left", "bottom"][: 1 + ("corner" in walls)])
    mesh = du.create_mesh(MPI.COMM_SELF, box, cells, SHAPES[shape], min_delta=min_delta)
    air = du.Material(rho=1, c=1)
    materials = dict.fromkeys(mesh.induced.names, air) | {"rod": CONTRASTS[contrast]}
    return du.AcousticProblem(mesh, materials, degree=degree, boundary=WALLS[walls])


def scaled_stepping(problem, scheme, mass_scaling=True):
    """The scaled run's step as a function of its state, and a mask of the state's true unknowns."""
    run = run_of(problem.start(1.0, scheme=scheme, mass_scaling=mass_scaling, local_steps=False))
    operator, tau = run.representation.system, run.stepper.time_step
    used = np.zeros((2, operator.size), dtype=bool)
    used[:, free_slots(operator)] = used[1, operator.layout.flux_slots] = True
    flux = operator.layout.flux_slots

    def step(state):
        """The state is (z / tau, z'). Of the PML's memory, z itself is only a running sum."""
        z, rate = aligned_zeros(2, operator.size)
        z[:], rate[:] = tau * state[0], state[1]
        if scheme == "chebyshev":
            following = z - tau * rate
            operator.leap(z, following, tau, NO_FORCE)
            result = np.array([following / tau, (following - z) / tau])
        else:
            expansion = run.stepper.expansion
            expansion.state[:] = z, rate
            expansion.expand(stack_forces([], expansion.scheme.degree))
            result = expansion.evaluate(tau) / [[tau], [1]]
        result[0, flux] = 0
        return result * used

    return step, used


def scaled_growth(problem, scheme, mass_scaling=True):
    """The spectral radius of a scaled step less one, but for states at rest."""
    step, used = scaled_stepping(problem, scheme, mass_scaling)
    state, columns = np.zeros(used.shape), []
    for start in np.eye(used.sum()):
        state[used] = start
        columns.append(step(state)[used])
    values = np.linalg.eigvals(columns)
    # A constant pressure makes 1 a defective eigenvalue, which round-off splits by its square root.
    return abs(values[abs(values - 1) > 1e-5]).max() - 1
