"""Real shapes beside an empty box, on one core. Each is a scene of a few lines, with no option of
the mesh set. The folder holds the files that the manual's page on performance credits.

cost    Steps and times, beside the same grid with no shapes, and beside an earlier checkout.
error   The traces against those of a run for an accuracy thirty times higher.
"""  # noqa: D205

import argparse
import os
import pickle
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import shapely
from PIL import Image
from pyproj import Transformer

import dolfinx_unfitted as du

WATER, AIR = du.Material(rho=1000, c=1500), du.Material(rho=1.2, c=343)
HARD = du.Obstacle("hard")
SIDES = ("left", "right", "bottom", "top")
PATIENCE = 60  # seconds that an earlier checkout has to set a run up


class Scene(NamedTuple):
    """A Ricker pulse among some shapes."""

    box: Any
    regions: dict
    materials: dict
    source: tuple
    frequency: float
    receivers: Any
    end: float
    sides: tuple = SIDES  # those with a PML; the others are soft


def skull(folder):
    box = [(0, 0), (0.2004, 0.1626)]
    regions = {"skull": du.LabelImage(np.asarray(Image.open(folder / "skull.png")) > 0, box)}
    materials = {"background": WATER, "skull": du.Material(rho=1850, c=2800)}
    heard = np.linspace((0.05, 0.08), (0.15, 0.08), 5)
    return Scene(box, regions, materials, (0.006, 0.012), 1e5, heard, 1.6e-4)


def buildings(folder):
    """The file is in Web Mercator without saying so, which stretches Prague 1.56 times."""
    to_utm = Transformer.from_crs(3857, 32633, always_xy=True).transform
    regions = {
        name: shapely.transform(shape, to_utm, interleaved=False)
        for name, shape in du.io.read_shapes(folder / "buildings.geojson").items()
    }
    low, high = shapely.total_bounds(list(regions.values())).reshape(2, 2) + np.c_[[-20, 20]]
    materials = {"background": AIR} | dict.fromkeys(regions, HARD)
    heard = np.linspace((low[0] + 10, high[1] - 10), high - 10, 5)
    return Scene([low, high], regions, materials, low + 10, 5, heard, 3.2)


def lake(folder):
    """Long waves on water 150 m deep obey the same equation."""
    regions = du.io.read_shapes(folder / "lake_superior.geojson")
    materials = {"background": HARD} | dict.fromkeys(regions, du.Material(rho=1000, c=38))
    box, heard = [(-3.4e5, -1.4e5), (2.8e5, 1.8e5)], [(-1e5, 0), (1e5, 0), (0, 8e4)]
    return Scene(box, regions, materials, (3e4, 2e4), 5e-4, heard, 1.2e4, ())


def wing(folder, name):
    regions = du.io.read_shapes(folder / f"{name}.dat")
    heard = np.linspace((-0.3, -0.4), (1.3, -0.4), 5)
    materials = {"background": AIR, name: HARD}
    return Scene([(-0.5, -0.6), (1.5, 0.6)], regions, materials, (0.6, 0.45), 1000, heard, 8e-3)


def gulf(folder):
    regions = du.io.read_shapes(folder / "gulf.bty")
    materials = {"background": WATER, "gulf": du.Material(rho=1800, c=1800)}
    box, heard = [(0, -6000), (125e3, 0)], np.linspace((1e4, -1000), (5e4, -1000), 5)
    return Scene(
        box, regions, materials, (2000, -1000), 0.5, heard, 45, ("left", "right", "bottom")
    )


def marmousi(folder, box=((0, 0), (17000, 3500)), end=3.0):
    """The speeds are made up: they rise with depth, and differ from stratum to stratum."""
    regions = du.io.read_shapes(folder / "marmousi2.geojson")
    depths = np.array([3500 - shape.centroid.y for shape in regions.values()])
    speeds = 1500 + 0.7 * depths + np.random.default_rng(0).uniform(0, 400, len(regions))
    rocks = (du.Material(rho=310 * c**0.25, c=c) for c in speeds)
    materials = {"background": WATER} | dict(zip(regions, rocks, strict=True))
    heard = np.linspace((8000, 3400), (10000, 3400), 5)
    return Scene(box, regions, materials, (8700, 3200), 5, heard, end, ("left", "right", "bottom"))


SCENES = {
    "skull": skull,
    "buildings": buildings,
    "lake": lake,
    "naca0012": lambda folder: wing(folder, "naca0012"),
    "s1223": lambda folder: wing(folder, "s1223"),
    "gulf": gulf,
    "marmousi": marmousi,
    "window": lambda folder: marmousi(folder, ((7800, 2300), (10200, 3500)), 1.3),
}


def create(scene, accuracy):
    return du.create_problem(
        MPI.COMM_SELF,
        scene.box,
        scene.regions,
        scene.materials,
        sources=[du.PointSource(scene.source, du.Ricker(scene.frequency))],
        accuracy=accuracy,
        duration=scene.end,
        boundary=dict.fromkeys(SIDES, "soft") | dict.fromkeys(scene.sides, "pml"),
    )


def start(problem, scene):
    traces = du.Receivers(scene.receivers, np.linspace(0, scene.end, 400))
    return problem.start(scene.end, scheme="auto", callbacks=[traces]), traces


def timed(make, scene):
    """The problem, its run, and the seconds for the mesh, the rest of the set-up, and the steps."""
    times = [time.process_time()]
    problem = make()
    times.append(time.process_time())
    run, _ = start(problem, scene)
    run.step()
    times.append(time.process_time())
    while not run.finished:
        run.step()
    return problem, run, np.diff([*times, time.process_time()])


def on_grid(grid, scene, regions, materials):
    box, cells, degree, layers = grid
    mesh = du.create_mesh(MPI.COMM_SELF, box, cells, regions)
    sources = [du.PointSource(scene.source, du.Ricker(scene.frequency))]
    boundary = {side: du.PML(int(n)) for side, n in zip(SIDES, layers, strict=True) if n}
    return du.AcousticProblem(mesh, materials, degree=degree, sources=sources, boundary=boundary)


def earlier(checkout, grid, scene):
    """Its steps, and its whole time as a stretch of them foretells it; or why there are none."""
    plain = {}
    for name, shape in scene.regions.items():
        if isinstance(shape, du.LabelImage):
            plain[name] = np.asarray(Image.open(ARGUMENTS.folder / "skull.png")) > 0
        elif isinstance(shape, du.Below):
            plain[name] = np.loadtxt(ARGUMENTS.folder / "gulf.bty", skiprows=2) * (1e3, -1)
        else:
            plain[name] = shapely.geometry.shape(shape)
    materials = {n: (m.rho, m.c) if m != HARD else None for n, m in scene.materials.items()}
    job = pickle.dumps((grid, tuple(scene._replace(regions=plain, materials=materials))))
    command, env = [sys.executable, __file__, "one"], os.environ | {"PYTHONPATH": str(checkout)}
    try:
        done = subprocess.run(command, input=job, capture_output=True, env=env, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        return f"not set up in {PATIENCE} s"
    return "refused" if done.returncode else pickle.loads(done.stdout)


def one():
    """What `earlier` has another checkout run."""
    grid, fields = pickle.load(sys.stdin.buffer)
    scene, began = Scene(*fields), time.process_time()

    def shape(data):
        if not isinstance(data, np.ndarray):
            return data
        if data.dtype == bool:
            return du.LabelImage(data, scene.box)
        return du.Below([(grid[0][0][0], data[0, 1]), *data, (grid[0][1][0], data[-1, 1])])

    materials = {
        n: du.Material(rho=m[0], c=m[1]) if m else HARD for n, m in scene.materials.items()
    }
    regions = {name: shape(data) for name, data in scene.regions.items()}
    run, _ = start(on_grid(grid, scene, regions, materials), scene)
    run.step()
    ready = time.process_time()
    while time.process_time() < ready + 2 and not run.finished:
        run.step()
    pace = (time.process_time() - ready) / (run.num_steps - 1)
    pickle.dump((run.expected_steps, ready - began + pace * run.expected_steps), sys.stdout.buffer)


def cost(name, scene):
    problem, run, times = timed(lambda: create(scene, ARGUMENTS.accuracy), scene)
    base = problem.mesh.induced.grid
    grid = (
        base.to_physical(np.array([(0, 0), base.shape])),
        base.shape,
        problem.degree,
        problem._discretisation.layer.thickness,
    )
    fluids = [m for m in scene.materials.values() if m != HARD]
    _, _, empty = timed(lambda: on_grid(grid, scene, {}, {"background": fluids[0]}), scene)
    fastest = on_grid(grid, scene, {}, {"background": max(fluids, key=lambda m: m.c)})
    limit = fastest.start(scene.end, scheme="chebyshev").expected_steps
    before = earlier(ARGUMENTS.earlier, grid, scene) if ARGUMENTS.earlier else ""
    if not isinstance(before, str):
        before = f"{before[0]:,.0f} steps, {before[1] / times.sum():,.0f} times ours"
    return (
        f"{name} | {base.shape[0]} x {base.shape[1]}, p = {problem.degree} "
        f"| {problem.mesh.cell_counts['triangles']:,} | {run.num_steps:,} "
        f"| {run.num_steps / limit:.2f} "
        f"| {' | '.join(f'{t:.1f}' for t in times)} | {times.sum() / empty.sum():.1f} | {before}"
    )


def error(name, scene):
    results = []
    for accuracy in (1e-2, 1e-3, 1e-3 / 30):
        run, traces = start(create(scene, accuracy), scene)
        while not run.finished:
            run.step()
        results.append(traces.pressure)
    errors = [np.linalg.norm(r - results[-1]) / np.linalg.norm(results[-1]) for r in results[:2]]
    return f"{name} | {errors[0]:.1e} | {errors[1]:.1e}"


HEADERS = {
    cost: "Shape | Grid | Triangles | Steps | Over those of the fastest material | Mesh, s "
    "| Set-up, s | Steps, s | Time over the empty box | The earlier checkout",
    error: "Shape | Error at 1e-2 | Error at 1e-3",
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] == ["one"]:
        sys.exit(one())
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=["cost", "error"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--shapes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--accuracy", type=float, default=1e-3)
    parser.add_argument("--earlier", type=Path, help="a checkout to compare the cost with")
    ARGUMENTS = parser.parse_args()
    task = globals()[ARGUMENTS.task]
    print(f"| {HEADERS[task]} |\n| --- |" + HEADERS[task].count("|") * " --: |")
    for name in ARGUMENTS.shapes:
        print(f"| {task(name, SCENES[name](ARGUMENTS.folder))} |", flush=True)
