"""Gridded models: the cost of a step, the accuracy reached, and the time beside Devito's.

The folder holds marmousi.npy (201 x 801 speeds, 15 m apart) and seg_salt.npy (150 x 645, 24.384 m
apart), with the top row first. Times are those of the processor, on one core.
"""

import argparse
import itertools
import subprocess
import tempfile
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np

import dolfinx_unfitted as du
from dolfinx_unfitted.model.resolution import typical_waves
from dolfinx_unfitted.model.roughness import roughness_error
from dolfinx_unfitted.model.rules import design_for
from dolfinx_unfitted.model.spectra import spectra_of
from dolfinx_unfitted.solver.planning.eigenvalues import random_field
from dolfinx_unfitted.timestepping.system import NO_FORCE

# The spacing of the samples, the frequency, and the spacing of the nodes in the reference.
MODELS = {"seg_salt": (24.384, 4.0, 6.5), "marmousi": (15.0, 5.0, 5.0)}
TIMES, DENSITY = np.linspace(0, 3, 376), 1000.0
OPEN = dict.fromkeys(["left", "right", "bottom"], du.PML()) | {"top": "soft"}


class Shot:
    """A Ricker pulse over the middle of a model, heard from 600 m to 3 km away on each side."""

    def __init__(self, folder, name):
        speeds, (spacing, frequency, _) = np.load(folder / f"{name}.npy"), MODELS[name]
        width, depth = spacing * (np.array(speeds.shape[::-1]) - 1)
        self.box = np.array([(0, -depth), (width, 0)])
        self.speed = du.Raster(speeds, self.box + np.array([[-spacing], [spacing]]) / 2)
        self.materials = {"background": du.Material(rho=DENSITY, c=self.speed)}
        self.source = du.PointSource((width / 2, -60), du.Ricker(frequency))
        offsets = np.outer([-1, 1], np.arange(600, 3001, 120)).ravel()
        self.points = self.source.position + np.outer(offsets, [1, 0])

    def chosen(self, accuracy, boundary):
        options = {"sources": [self.source], "duration": TIMES[-1], "boundary": boundary}
        return du.create_problem(
            MPI.COMM_SELF, self.box, {}, self.materials, accuracy=accuracy, **options
        )

    def cells(self, spacing, degree):
        return np.ceil(np.ptp(self.box, axis=0) / (degree * spacing)).astype(int)

    def on_nodes(self, spacing, boundary, degree=4):
        corners, cells = self.box, self.cells(spacing, degree)
        if boundary == OPEN:
            layer, sides = du.PML(16, reflection=1e-16), ["left", "right", "bottom"]
            corners, cells = layer.pad(corners, cells, sides=sides)
            boundary = OPEN | dict.fromkeys(sides, layer)
        mesh = du.create_mesh(MPI.COMM_SELF, corners, cells)
        return du.AcousticProblem(
            mesh, self.materials, degree=degree, sources=[self.source], boundary=boundary
        )

    def run(self, make, *arguments):
        """The traces; the unknowns and the steps; and the seconds to set up and to step."""
        begun, receivers = time.process_time(), du.Receivers(self.points, TIMES)
        problem = make(*arguments)
        simulation = problem.start(TIMES[-1], scheme="auto", callbacks=[receivers])
        ready = time.process_time()
        while not simulation.finished:
            simulation.step()
        seconds = f"{ready - begun:.2f} | {time.process_time() - ready:.2f}"
        return receivers.pressure, f"{problem.num_unknowns:,} | {simulation.num_steps} | {seconds}"


def error(found, reference):
    return np.linalg.norm(found - reference) / np.linalg.norm(reference)


def step(_):
    print("| Degree | Unknowns | Sides | Uniform, ns | Speed | Speed and density |")
    raster = du.Raster(np.random.default_rng(0).uniform(1, 2, (50, 50)), [(0, 0), (1, 1)])
    materials = [du.Material(rho=rho, c=c) for rho, c in ((1, 1), (1, raster), (raster, raster))]
    for degree, nodes, boundary in ((4, 400, "soft"), (4, 400, du.PML()), (4, 2000, du.PML())):
        mesh = du.create_mesh(MPI.COMM_SELF, [(0, 0), (1, 1)], 2 * [nodes // degree])
        runs, best = [], np.full(3, np.inf)
        for material in materials:
            problem = du.AcousticProblem(
                mesh, {"background": material}, degree=degree, boundary=boundary
            )
            operator = problem._planner.operator
            runs.append((operator, random_field(operator), random_field(operator, 1)))
        for _, k in itertools.product(range(5), range(3)):
            operator, x, y = runs[k]
            for _ in range(6):
                begun = time.process_time()
                operator.leap(x, y, 1e-6, NO_FORCE)
                best[k] = min(best[k], time.process_time() - begun)
        sides, each = "soft" if boundary == "soft" else "PML", 1e9 * best[0] / nodes**2
        ratios = " | ".join(f"{ratio:.2f}" for ratio in best[1:] / best[0])
        print(f"| {degree} | {nodes**2:,} | {sides} | {each:.2f} | {ratios} |", flush=True)


def accuracy(arguments):
    print("| Model | Cells | Unknowns | Steps | Set-up, s | Steps, s | Error | Estimate |")
    for name in MODELS:
        shot = Shot(arguments.folder, name)
        wanted = {"accuracy": 1e-2, "duration": TIMES[-1]}
        chosen = design_for(shot.box, shot.materials, [shot.source], {}, **wanted).resolution
        spacing = shot.box[1, 0] / chosen.cells[0] / chosen.degree
        reference, cost = shot.run(shot.on_nodes, MODELS[name][2], OPEN)
        print(f"| {name} | reference | {cost} | | |", flush=True)
        waves = typical_waves(spectra_of(shot.source.wavelet, TIMES[-1], 1e-2), TIMES[-1])
        runs = {"chosen": (shot.chosen, 1e-2, np.array(chosen.cells), chosen.degree)}
        runs["half as fine"] = shot.on_nodes, 2 * spacing, shot.cells(2 * spacing, 4), 4
        for label, (make, value, *grid) in runs.items():
            traces, cost = shot.run(make, value, OPEN)
            estimate = roughness_error(shot.materials["background"], shot.box, *grid, waves)
            errors = f"{error(traces, reference):.1e} | {estimate:.1e}"
            print(f"| {name} | {label} | {cost} | {errors} |", flush=True)


def devito(arguments):
    """All sides are soft, so that both solve one problem, and no absorbing layer needs tuning."""
    print("| Solver | Spacing, m | Unknowns | Steps | Set-up, s | Steps, s | Error |")
    shot = Shot(arguments.folder, "marmousi")
    reference, _ = shot.run(shot.on_nodes, 6.5, "soft")
    for degree, spacing in ((3, 15), (3, 12), (4, 12), (3, 10)):
        traces, cost = shot.run(shot.on_nodes, spacing, "soft", degree)
        print(
            f"| degree {degree} | {spacing} | {cost} | {error(traces, reference):.1e} |", flush=True
        )

    script, times = Path(__file__).parent / "peers/devito_shot.py", np.linspace(0, 1.5, 3000)
    for order, spacing in ((8, 15), (8, 20), (8, 12), (4, 12)):
        x, y = (np.arange(low, high + 1, spacing) for low, high in shot.box.T)
        with tempfile.TemporaryDirectory() as folder:
            np.savez(
                path := Path(folder, "shot.npz"),
                speed=shot.speed(np.meshgrid(x, y, indexing="ij")),
                spacing=spacing,
                order=order,
                source=shot.source.position - shot.box[0],
                receivers=shot.points - shot.box[0],
                wavelet=[times, DENSITY * shot.source.wavelet(times)],
                times=TIMES,
            )
            subprocess.run([arguments.python, script, path], check=True, timeout=600)
            with np.load(path) as result:
                seconds = " | ".join(f"{t:.2f}" for t in result["seconds"])
                cost = f"{x.size * y.size:,} | {result['steps']} | {seconds}"
                found = error(result["traces"], reference)
        print(f"| Devito, order {order} | {spacing} | {cost} | {found:.1e} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["step", "accuracy", "devito"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--python", default=".peers/devito/bin/python", help="one that has Devito")
    parsed = parser.parse_args()
    globals()[parsed.table](parsed)
