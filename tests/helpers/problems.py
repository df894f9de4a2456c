"""Small problems that between them use every part of the operator."""

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du

BOX = [(-1, -1), (1, 1)]
AIR, ROD = du.Material(rho=1.0, c=1.0), du.Material(rho=2.5, c=0.7)
POINTS = np.random.default_rng(1).uniform(-1, 1, (60, 2))


def pulse(x):
    return np.exp(-((x[0] + 0.3) ** 2 + (x[1] - 0.1) ** 2) / 0.3**2)


def swirl(x):
    return pulse(x) * x[1], 0.2 + np.sin(x[0])


def rod(comm, cells=(17, 11), **options):
    return du.create_mesh(comm, BOX, cells, {"rod": du.Circle((0.23, 0.11), 0.41)}, **options)


def ball(comm, centre, **options):
    return du.create_mesh(comm, BOX, (18, 13), {"rod": du.Circle(centre, 0.41)}, **options)


def tilted(comm):
    return du.create_mesh(comm, BOX, (13, 12), {"rod": du.Below(lambda x: 0.07 + 0.1 * x)})


def in_a_corner(comm):
    return du.create_mesh(comm, BOX, (56, 50), {"rod": du.Circle((-0.93, -0.92), 0.04)})


GRADED = du.Material(rho=lambda x: 2 + np.sin(x[0]), c=lambda x: 0.8 + 0.2 * x[1])
LOSSY = du.Material(rho=2.5, c=0.7, attenuation=du.ConstantQ(8, 1.0))
MUD = du.Material(
    rho=2, c=0.8, attenuation=du.PowerLaw(lambda x: 0.03 + 0.02 * np.sin(x[1]), 1, 1.3)
)
MIXED = {"left": "absorbing", "top": "hard", "right": du.PML(2), "bottom": du.PML(3)}

# The mesh, what the rod is made of, and the problem's options.
CASES = {
    "empty": (lambda comm: du.create_mesh(comm, BOX, (21, 5)), None, {}),
    "one cell": (lambda comm: du.create_mesh(comm, BOX, (1, 1)), None, {"boundary": "hard"}),
    "rod": (rod, ROD, {}),
    "light rod": (rod, du.Material(rho=0.01, c=0.5), {"boundary": "hard"}),
    "refined": (lambda comm: rod(comm, refine={"rod": 2}), ROD, {}),
    "in a corner": (in_a_corner, ROD, {}),
    "consistent": (rod, ROD, {"mass": "consistent"}),
    "soft": (rod, du.Obstacle("soft"), {}),
    "hard": (rod, du.Obstacle("hard"), {"boundary": "absorbing"}),
    "graded": (lambda comm: rod(comm, refine={"rod": 1}), GRADED, {}),
    "lossy": (rod, LOSSY, {"boundary": "absorbing"}),
    "lossy layers": (tilted, MUD, {"boundary": MIXED}),
    "layers": (rod, ROD, {"boundary": du.PML(2)}),
    "into layers": (tilted, ROD, {"boundary": MIXED}),
    "axis": (lambda comm: ball(comm, (-1, 0.11)), ROD, {"axis": "left", "boundary": du.PML(3)}),
    "graded axis": (
        lambda comm: ball(comm, (0.23, -1), refine={"rod": 1}),
        GRADED,
        {"axis": "bottom", "boundary": {"left": "absorbing", "top": du.PML(2)}},
    ),
    "lossy axis": (tilted, MUD, {"axis": "left", "boundary": MIXED | {"left": "hard"}}),
}


def problem(name, comm=MPI.COMM_SELF, degree=3, **options):
    """A case with a pulse, a flow and two sources."""
    mesh, material, own = CASES[name]
    materials = {"background": AIR} | ({"rod": material} if material else {})
    sources = [du.PointSource((-0.4, 0.5), du.Ricker(2.0, 0.3)), du.Source(pulse, np.cos)]
    data = {"initial_pressure": pulse, "initial_velocity": swirl, "sources": sources}
    return du.AcousticProblem(mesh(comm), materials, degree=degree, **(data | own | options))


def observe(case, t_end=0.3, **options):
    """Fields, traces and the energy of a run, as one vector."""
    points = POINTS[np.hypot(*(POINTS - (0.23, 0.11)).T) > 0.41]
    receivers = du.Receivers(points[:9], np.linspace(0, t_end, 14))
    solution = case.solve(t_end, callbacks=[receivers], **options)
    fields = solution.pressure(points), solution.velocity(points), solution.energy()
    return np.concatenate([np.ravel(a) for a in (*fields, receivers.pressure, receivers.velocity)])
