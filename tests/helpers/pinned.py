"""Runs that the first release stored, and that every later one must resume.

Run with that release (commit 2d909e3) to write data/release_1. Never write it with a later one.
"""

import signal
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from PIL import Image

import dolfinx_unfitted as du
from dolfinx_unfitted import cli

FOLDER = Path(__file__).parents[1] / "data" / "release_1"
POINTS = [(-0.5, 0.4), (0.3, 0.1), (0.6, 0.6), (-0.3, -0.45)]
RUNS = {"taylor": 0.8, "chebyshev": 2.5}
CASE = """\
[domain]
corners = [[0, 0], [2, 1]]
boundary = {top = "soft", bottom = "hard"}
pml_cells = 2
[time]
end = 4
[mesh]
accuracy = 0.05
degree = 2
frequency = 0.6
[background]
rho = 1
c = 1
[[regions]]
name = "blob"
shape = "image"
file = "blob.png"
rho = 2
c = 1.2
[[sources]]
position = [0.3, 0.4]
wavelet = "ricker"
frequency = 0.4
delay = 2.5
[[receivers]]
line = [[0.2, 0.8], [1.9, 0.3]]
count = 3
[output]
snapshots = [2, 4]
pictures = false
fields = false
"""


def problem(comm=MPI.COMM_SELF):
    """A curve, corners and a PML that an interface enters."""
    regions = {
        "bed": du.Below(-0.7),
        "rod": du.LevelSet(lambda x: np.hypot(x[0] - 0.35, x[1] - 0.2) - 0.3),
        "wedge": du.Polygon([(-0.55, -0.3), (-0.1, -0.25), (-0.4, 0.1)]),
    }
    mesh = du.create_mesh(comm, [(-1.2, -1), (1.2, 1)], (9, 7), regions)
    materials = {
        "background": du.Material(rho=1, c=1),
        "bed": du.Material(rho=1.5, c=1.1),
        "rod": du.Material(rho=2.5, c=0.7),
        "wedge": du.Obstacle("hard"),
    }
    return du.AcousticProblem(
        mesh,
        materials,
        degree=2,
        sources=[du.PointSource((-0.3, 0.5), du.Ricker(0.6, 1.0))],
        initial_pressure=lambda x: np.exp(-8 * (x[0] ** 2 + (x[1] - 0.4) ** 2)),
        boundary={"left": du.PML(2), "right": du.PML(2), "top": "hard"},
    )


def receivers(scheme):
    return du.Receivers(POINTS, np.linspace(0.2, 1, 9) * RUNS[scheme])


def finish(simulation, traces):
    while not simulation.finished:
        simulation.step()
    last = simulation.solution()
    return {
        "traces": traces.pressure,
        "pressure": last.pressure(POINTS),
        "velocity": last.velocity(POINTS),
    }


def _store_run(scheme):
    traces = receivers(scheme)
    simulation = problem().start(RUNS[scheme], scheme=scheme, callbacks=[traces])
    while simulation.t < RUNS[scheme] / 2:
        simulation.step()
    du.io.save_checkpoint(simulation, FOLDER / f"{scheme}.h5")
    np.savez(FOLDER / f"{scheme}.npz", **finish(simulation, traces))


def _store_case():
    y, x = np.mgrid[1:0:30j, 0:2:60j]
    blob = np.hypot((x - 1.2) / 1.3, y - 0.5) < 0.28 + 0.03 * np.sin(5 * x)
    Image.fromarray(blob.astype(np.uint8)).save(FOLDER / "blob.png")
    (FOLDER / "case.toml").write_text(CASE)
    step = du.Simulation.step

    def step_and_signal(simulation):
        step(simulation)
        if simulation.t > 2.5:
            signal.raise_signal(signal.SIGTERM)

    for name in ("unbroken", "stopped"):
        try:
            cli.main(["run", str(FOLDER / "case.toml"), "-o", str(FOLDER / name)])
        except SystemExit:
            sys.modules[cli.Run.__module__]._POLL_SECONDS, du.Simulation.step = 0, step_and_signal


if __name__ == "__main__":
    for scheme in RUNS:
        _store_run(scheme)
    _store_case()
