"""Bodies in ducts, which trap modes whose tails reach the PMLs. Nothing in them can add energy.

The sound has rho = c = 1, and the pulse a frequency of 1.
"""

from mpi4py import MPI

import numpy as np
import shapely

import dolfinx_unfitted as du

HARD = du.Obstacle("hard")


def _duct(length, height, body, material=HARD, walls=("hard", "hard"), **options):
    sides = {"left": du.PML(), "right": du.PML(), "bottom": walls[0], "top": walls[1]}
    boundary = {side: condition for side, condition in sides.items() if condition}
    return [(0, 0), (length, height)], {"body": body}, material, {"boundary": boundary} | options


_WALLS = shapely.box(0, 0, 1.5, 1.4) - shapely.box(0, 0.2, 1.5, 1.2)
DUCTS = {
    "square, hard rod": _duct(1, 1, du.Circle((0.5, 0.5), 0.25)),
    "long, hard rod": _duct(2, 1, du.Circle((1, 0.5), 0.25)),
    "short and wide, hard rod": _duct(0.8, 2, du.Circle((0.4, 1), 0.3)),
    "rod off the middle": _duct(1, 1, du.Circle((0.6, 0.47), 0.25)),
    "hard plate": _duct(1.5, 1, shapely.box(0.45, 0.48, 1.05, 0.52)),
    "slow rod": _duct(1, 1, du.Circle((0.5, 0.5), 0.25), du.Material(rho=2, c=0.6)),
    "soft walls, hard rod": _duct(1, 1, du.Circle((0.5, 0.5), 0.25), walls=("soft", "soft")),
    "walls that are obstacles": _duct(
        1.5, 1.4, _WALLS | shapely.Point(0.75, 0.7).buffer(0.25), boundary=du.PML()
    ),
    "pipe, hard ball": _duct(1, 1, du.Circle((0.5, 0), 0.4), walls=(None, "hard"), axis="bottom"),
    "pipe, slow ball": _duct(
        1, 1, du.Circle((0.5, 0), 0.4), du.Material(rho=2, c=0.6), (None, "hard"), axis="bottom"
    ),
}


def duct(name, periods, accuracy, comm=MPI.COMM_SELF, **changes):
    """Its problem, with a source and a receiver that lie off every symmetry."""
    box, regions, material, options = DUCTS[name]
    receivers = du.Receivers([np.multiply(box[1], (0.8, 0.83))], np.arange(0, periods, 0.09))
    problem = du.create_problem(
        comm,
        box,
        regions,
        {"background": du.Material(rho=1, c=1), "body": material},
        sources=[du.PointSource(np.multiply(box[1], (0.15, 0.8)), du.Ricker(1))],
        accuracy=accuracy,
        **{"duration": periods} | options | changes,
    )
    return problem, receivers


def peaks(name, periods, accuracy, **changes):
    """The peak pressure in each tenth of a run, over that in the first."""
    problem, receivers = duct(name, periods, accuracy, **changes)
    problem.solve(periods, callbacks=[receivers], progress=False)
    found = np.array([part.max() for part in np.array_split(abs(receivers.pressure[0]), 10)])
    return found / found[0]
