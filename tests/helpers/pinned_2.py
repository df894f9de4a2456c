"""Runs that release 0.2.0 stored, and the grids that it chose.

Run with that release (commit 5802137) to write data/release_2. Never write it with a later one.
"""

import json
import signal
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import shapely

import dolfinx_unfitted as du
from dolfinx_unfitted import cli

FOLDER = Path(__file__).parents[1] / "data" / "release_2"
POINTS = [(0.2, 0.8), (1.05, 0.45), (1.4, 0.9)]
BOX, END, UNIT = [(0, 0), (1.5, 1)], 6.0, du.Material(rho=1, c=1)
_COMMON = """\
[time]
end = 6
[mesh]
accuracy = 0.05
[[receivers]]
points = [[0.2, 0.8], [1.05, 0.45], [1.4, 0.9]]
[output]
snapshots = 2
pictures = false
fields = false
spectrum = [0.4]
"""
CASES = {
    "plane": _COMMON
    + """\
[domain]
corners = [[0, 0], [1.5, 1]]
boundary = {left = "hard", top = "soft", bottom = "hard"}
[background]
rho = 1
c = {file = "speed.npy", axes = ["down", "right"], unit = "m/s", corners = [[0, 0], [1.5, 1]]}
attenuation = {q = 15, frequency = 0.4}
[[regions]]
name = "wire"
shape = "circle"
centre = [0.7, 0.5]
radius = 0.08
obstacle = "hard"
[[sources]]
position = [0.55, 0.45]
wavelet = "ricker"
frequency = 0.4
""",
    "axis": _COMMON
    + """\
[domain]
corners = [[0, 0], [1.5, 1]]
axis = "bottom"
boundary = {left = "hard"}
[background]
rho = 1
c = 1
[[regions]]
name = "ball"
shape = "circle"
centre = [0.8, 0]
radius = 0.2
rho = 4
c = 1.3
attenuation = {db_per_wavelength = 2, frequency = 0.4}
[[sources]]
position = [0.3, 0]
wavelet = "tone_burst"
frequency = 0.5
cycles = 2
""",
}


def _speeds():
    y, x = np.mgrid[1:0:8j, 0:1.5:12j]
    return 1 + 0.1 * x + 0.05 * y**2


def lossy(comm):
    """A raster of speed, one of loss, a wire, and an image that a side cuts through."""
    row, column = np.mgrid[:12, :18]
    bar = du.LabelImage(abs(row + 0.5 * column - 14) < 2, [(0, 0), (1.8, 1.2)], smoothing=1.5)
    law = du.PowerLaw(du.Raster(0.01 * _speeds(), BOX), 0.4, 1.2)
    return du.create_problem(
        comm,
        [(0, 0), (1.43, 1)],
        {"bar": bar, "wire": du.Circle((0.35, 0.6), 0.04)},
        {
            "background": du.Material(rho=1, c=du.Raster(_speeds(), BOX), attenuation=law),
            "bar": du.Material(rho=1.8, c=1.4),
            "wire": du.Obstacle("soft"),
        },
        sources=[du.PointSource((0.3, 0.5), du.Ricker(0.4))],
        accuracy=0.05,
        boundary={"right": du.PML(), "top": "hard"},
    )


def axis(comm):
    """A bubble, and a recording whose end is cut."""
    times = np.linspace(0, 6.3, 60)
    wavelet = du.SampledWavelet(times, du.Ricker(0.4)(times))
    return du.create_problem(
        comm,
        BOX,
        {"bubble": du.Circle((0.8, 0), 0.06)},
        {
            "background": UNIT,
            "bubble": du.Material(rho=0.05, c=0.7, attenuation=du.ConstantQ(12, 0.4)),
        },
        sources=[du.PlaneWave((1, 0), wavelet)],
        accuracy=0.1,
        duration=END,
        axis="bottom",
    )


def room(comm):
    """A patch on a wall, a neck, initial data, and a burst whose middle comes after the end."""
    wall = shapely.box(0.7, -1, 0.8, 2) - shapely.box(0, 0.45, 2, 0.55)
    walls = dict.fromkeys(["left", "right", "bottom", "top"], "hard")
    walls[lambda x: (x[1] > 0.999) & (x[0] < 0.6)] = du.Impedance(2.0)
    return du.create_problem(
        comm,
        BOX,
        {"wall": wall},
        {"background": UNIT, "wall": du.Obstacle("hard")},
        sources=[du.PointSource((0.3, 0.3), du.ToneBurst(0.5, cycles=8))],
        initial_pressure=lambda x: np.exp(-6 * ((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2)),
        frequency=0.8,
        accuracy=0.05,
        boundary=walls,
    )


def by_hand(comm):
    """A grid of the user's, on which only the fit of the losses is chosen."""
    mesh = du.create_mesh(comm, BOX, (5, 4), {"rod": du.Circle((0.7, 0.5), 0.25)}, min_delta=0.01)
    materials = {
        "background": du.Material(rho=1, c=1, attenuation=du.ConstantQ(8, 0.4)),
        "rod": du.Material(rho=2, c=1.2, attenuation=du.PowerLaw(lambda x: 0.01 * x[0], 0.4, 1.5)),
    }
    sources = [du.PointSource((0.2, 0.3), du.Ricker(0.4))]
    return du.AcousticProblem(mesh, materials, degree=2, sources=sources, boundary="hard")


SCRIPTS = {"lossy": lossy, "axis": axis, "room": room, "by_hand": by_hand}


def callbacks():
    return [du.Receivers(POINTS, np.linspace(0.1, 1, 10) * END), du.Spectrum([0.3, 0.5])]


def finish(simulation, traces, spectrum):
    while not simulation.finished:
        simulation.step()
    return {
        "traces": traces.pressure,
        "velocity": simulation.solution().velocity(POINTS),
        "spectrum": spectrum.pressure(POINTS).view(float),
    }


def drawn(seed):
    """The arguments of `design_for` for a seeded scene, which is never meshed."""
    rng, f = np.random.default_rng(seed), 10.0 ** np.random.default_rng(seed).uniform(-1, 5)
    size = 10 ** rng.uniform(-1.5, 1.3, 2).clip(-1, 1) * 1500 / f
    times = np.linspace(0, 4 / f, 80)
    wavelets = [
        du.Ricker(f),
        du.Ricker(f, delay=0.8 / f),
        du.GaussianWavelet(f),
        du.ToneBurst(f, cycles=4),
        du.SampledWavelet(times, du.Ricker(f)(times) + 1e-4 * rng.normal(size=80)),
        lambda t: np.sin(2 * np.pi * f * t) * np.tanh(f * t) ** 4,
    ]
    ripple = du.Raster(1500 + 30 * rng.normal(size=(20, 20)), [(0, 0), size])
    fillings = [du.Obstacle("hard"), du.Material(rho=1.2, c=343), du.Material(rho=1900, c=ripple)]
    materials = {"background": du.Material(rho=1000, c=1500), "body": fillings[seed // 6 % 3]}
    sides = [side for side in ("left", "right", "top") if rng.random() < 0.8]
    options = {
        "accuracy": 10 ** rng.uniform(-4, -1),
        "duration": 30 / f if seed % 5 == 0 else None,
        "frequency": 3 * f if seed % 7 == 0 else None,
        "axis": "bottom" if seed % 4 == 0 else None,
    }
    sources = [du.PointSource(size * rng.random(2), wavelets[seed % 6])]
    return ([(0, 0), size], materials, sources, dict.fromkeys(sides, du.PML())), options


def summary(design_for, seed):
    """What some rules choose for a seeded scene."""
    given, options = drawn(seed)
    try:
        design = design_for(*given, **options)
    except ValueError:
        return "refused"
    tolerance = design.options["tolerance"]
    return {
        "grid": [design.resolution.degree, *design.resolution.cells, design.resolution.refine],
        "layers": {side: [pml.cells, pml.reflection] for side, pml in design.layers.items()},
        "corners": design.options["refine_corners"],
        "tolerance": f"{tolerance('body', 'background'):.6e}",
    }


def _store_script(name):
    observers = callbacks()
    simulation = SCRIPTS[name](MPI.COMM_SELF).start(END, scheme="auto", callbacks=observers)
    while simulation.t < 0.7 * END:
        simulation.step()
    du.io.save_checkpoint(simulation, FOLDER / f"{name}.h5")
    np.savez(FOLDER / f"{name}.npz", **finish(simulation, *observers))
    print(name, simulation, "with a scaled mass" * simulation.mass_scaling)


def _store_case(name):
    case, step = FOLDER / f"{name}.toml", du.Simulation.step
    case.write_text(CASES[name])

    def step_and_signal(simulation):
        step(simulation)
        if simulation.t > 0.7 * END:
            signal.raise_signal(signal.SIGTERM)

    for ending in ("unbroken", "stopped"):
        try:
            cli.main(["run", str(case), "-o", str(FOLDER / f"{name}_{ending}")])
        except SystemExit:
            sys.modules[cli.Run.__module__]._POLL_SECONDS, du.Simulation.step = 0, step_and_signal
    du.Simulation.step = step


if __name__ == "__main__":
    from dolfinx_unfitted.model.design import design_for

    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    np.save(FOLDER / "speed.npy", _speeds())
    for name in SCRIPTS:
        _store_script(name)
    for name in CASES:
        _store_case(name)
    designs = [summary(design_for, seed) for seed in range(36)]
    (FOLDER / "designs.json").write_text("[\n" + ",\n".join(map(json.dumps, designs)) + "\n]\n")
