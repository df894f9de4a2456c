"""Measure lean meshes of drawings, on one core. The exit status is 1 if a figure misses its bar.

random    Mesh seeded random drawings with tangencies, slivers, shared edges and noise.
speed     Mesh the real shapes in a folder, as `create_problem` does for an accuracy of 1e-3.
accuracy  Compare traces with those of a run whose tolerance is a thousand times smaller.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import shapely

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "helpers"))
import dolfinx_unfitted as du
from dolfinx_unfitted.model.rules import design_for
from meshing import print_spread
from random_drawings import random_drawing
from real_shapes import HARD, SCENES, WATER, Scene

DEGREE = 5


def print_row(*entries):
    print("|", *(f"{entry} |" for entry in entries), flush=True)


def print_header(*names):
    print_row(*names)
    print_row(*len(names) * ["---"])


def shot(scene):
    return [du.PointSource(scene.source, du.Ricker(scene.frequency))]


def design(scene, accuracy, degree=None):
    options = {"accuracy": accuracy, "duration": scene.end, "degree": degree}
    return design_for(scene.box, scene.materials, shot(scene), {}, **options)


def random(arguments):
    rows, failures = [], 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        if seed % 500 == 0:
            print(f"at seed {seed}", file=sys.stderr)
        drawing, start = random_drawing(seed), time.process_time()
        try:
            mesh = drawing.mesh()
            seconds = time.process_time() - start
            rows.append((drawing.verify(mesh), len(mesh.induced.triangles), seconds))
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(f"{len(rows)} passed, {failures} failed")
    names = ("error in area over its bound", "triangles", "seconds")
    print_spread(dict(zip(names, np.transpose(rows), strict=True)))
    return failures == 0


def speed(arguments):
    print_header("shape", "regions", "cells", "levels at corners", "triangles", "seconds")
    for name, make in SCENES.items():
        chosen = design(scene := make(arguments.folder), 1e-3)
        start = time.process_time()
        mesh = chosen.mesh(MPI.COMM_SELF, scene.regions)
        seconds, (nx, ny) = time.process_time() - start, chosen.resolution.cells
        levels, triangles = chosen.options["refine_corners"], mesh.cell_counts["triangles"]
        print_row(name, len(scene.regions), f"{nx} x {ny}", levels, triangles, f"{seconds:.2g}")
    return True


def made_up_scenes(accuracy):
    """Details about as large as the tolerance lets pass, in a box of four wavelengths."""
    heard, angles = [(3.5, 1.5), (3.2, 2.6), (0.6, 2.4)], np.linspace(0, 2 * np.pi, 400, False)
    fat, bone = du.Material(rho=920, c=1430), du.Material(rho=1850, c=2800)
    for name, material in {"fat": fat, "bone": bone, "rigid": HARD}.items():
        materials = {"background": WATER, "part": material}
        scene = Scene([(0, 0), (4, 3)], {}, materials, (0.5, 1), 1500, heard, 4e-3)
        tolerance = design(scene, accuracy).options["tolerance"]
        shift = max(tolerance("part", "background"), tolerance("background", "background"))
        step = min(0.75 * shift * tolerance.ripple("part", "background"), 0.01)
        z = 2 + 1.4j + (0.7 + 0.1 * np.cos(3 * angles)) * np.exp(1j * angles)
        z = step * np.round(z / step)
        rod = du.Polygon(np.column_stack([z.real, z.imag]), corner_degrees=0)
        yield f"rounded rod, {name}", scene._replace(regions={"part": rod})
        if width := 0.95 * tolerance("part", "background"):
            films = [shapely.box(x, 0.2, x + width, 2.8) for x in (1.1, 1.55, 2.3)]
            regions = {"part": shapely.MultiPolygon(films)}
            yield f"three films, {name}", scene._replace(regions=regions)


def traces(scene, mesh):
    """At a higher degree than the mesh was made for, so that only the outlines differ."""
    problem = du.AcousticProblem(
        mesh, scene.materials, degree=DEGREE + 2, sources=shot(scene), boundary="absorbing"
    )
    receivers = du.Receivers(scene.receivers, np.linspace(0, scene.end, 400))
    problem.solve(scene.end, callbacks=[receivers], scheme="chebyshev", mass_scaling=True)
    return receivers.pressure


def accuracy(arguments):
    print_header("scene", "accuracy", "triangles", "untidied", "difference over accuracy")
    passed, real = True, [(name, SCENES[name](arguments.folder)) for name in arguments.shapes]
    for wanted in (1e-2, 1e-3):
        for name, scene in real or made_up_scenes(wanted):
            chosen = design(scene, wanted, DEGREE)
            tolerance = chosen.options["tolerance"]
            tolerance = replace(tolerance, accuracy=tolerance.accuracy / 1000)
            fine = replace(chosen, options={**chosen.options, "tolerance": tolerance})
            meshes, ratio = [d.mesh(MPI.COMM_SELF, scene.regions) for d in (chosen, fine)], 0.0
            if meshes[0].tidied:
                tidied, drawn = (traces(scene, mesh) for mesh in meshes)
                ratio = np.linalg.norm(tidied - drawn) / np.linalg.norm(drawn) / wanted
            counts = (mesh.cell_counts["triangles"] for mesh in meshes)
            print_row(name, wanted, *counts, f"{ratio:.2g}")
            passed &= ratio <= 1
    return passed


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (random, speed, accuracy)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("folder", nargs="?", type=Path, help="of real shapes")
    parser.add_argument("--shapes", nargs="+", choices=SCENES, default=[], help="else made-up ones")
    parser.add_argument("--count", type=int, default=10_000, help="of random drawings")
    parser.add_argument("--first", type=int, default=0, help="seed")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*lies outside the domain")  # the films that are dropped
    sys.exit(0 if tasks[options.task](options) else 1)
