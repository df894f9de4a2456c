"""Measure shapes, and waves among them, on one core. The exit status is 1 if a bar is missed.

speed       Time to turn shapes into interfaces.
random      Compare seeded random arrangements with Shapely's overlay.
hard        The error in each hard case, over that of the empty box.
exact       Convergence to exact solutions: interfaces, obstacles and rooms.
steel       A steel square in water, against stock DOLFINx on a fitted mesh.
topography  Convergence of a survey on the layers of a SPECFEM2D interface file.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import shapely

sys.path += [
    str(Path(__file__).resolve().parents[1] / folder)
    for folder in ("tests/helpers", "tests/geometry", "demos")
]
import dolfinx_unfitted as du
import geometry_waves as waves
import steel_square
from dolfinx_unfitted.geometry import arrange
from dolfinx_unfitted.io.readers.specfem import read_interfaces
from hard_cases import CASES
from test_geometry_random import check_random_arrangement


def row(*cells):
    print("|", " | ".join(f"{c:.2g}" if isinstance(c, float) else str(c) for c in cells), "|")


def header(*names):
    row(*names)
    row(*["---"] * len(names))


def speed(_):
    def grid_of_circles(n, radius):
        centres = (np.indices((n, n)).reshape(2, -1).T + 0.5) / n
        return {f"disk{k}": du.Circle(centre, radius / n) for k, centre in enumerate(centres)}

    scenes = {
        "1 circle": grid_of_circles(1, 0.3),
        "225 circles": grid_of_circles(15, 0.3),
        "900 circles": grid_of_circles(30, 0.3),
        "225 circles that overlap": grid_of_circles(15, 0.6),
        "a polygon of 100,000 vertices": {"a": shapely.Point(0.5, 0.5).buffer(0.3, 25_000)},
        "a level set of 196 parts": {
            "a": du.LevelSet(lambda x: np.cos(28 * np.pi * x[:2]).sum(axis=0) + 0.7)
        },
    }
    header("shapes", "interfaces", "seconds")
    best = dict.fromkeys(scenes, np.inf)
    for name, regions in scenes.items():
        for _ in range(3):
            start = time.process_time()
            arrangement = arrange(regions, shapely.box(0, 0, 1, 1), 1e-3)
            best[name] = min(best[name], time.process_time() - start)
        row(name, len(arrangement.interfaces), best[name])
    return best["900 circles"] < 2 * 4 * best["225 circles"]


def random(arguments):
    header("shapes", "agree", "refused for an angle under 2 degrees")
    for name, curved in (("polygons", False), ("curves and polygons", True)):
        agreed = sum(check_random_arrangement(seed, curved) for seed in range(arguments.count))
        row(name, agreed, arguments.count - agreed)
    return True  # A disagreement raises.


def hard(_):
    header("case", "measure", "error", "over the empty box's")
    ratios = []
    for name, case in CASES.items():
        measure = waves.box_eigenvalue_error if case.tiny_step else waves.pulse_error
        error = measure(case, 4)
        ratios.append(error / measure(case, 4, empty=True))
        row(name, "eigenvalues" if case.tiny_step else "pulse", error, ratios[-1])
    return max(ratios) <= 2


def exact(_):
    hard_room = partial(waves.round_room_error, wall="hard")
    studies = [
        ("tilted plane", waves.tilted_plane_error, (16, 32, 64), 1),
        ("coated cylinder", waves.coated_cylinder_error, (32, 64, 128), 1),
        ("round soft room", waves.round_room_error, (12, 16, 24, 32, 48, 64), 2),
        ("round hard room", hard_room, (12, 16, 24, 32, 48, 64), 2),
    ]
    header("case", "degree", "cells a side", "first error", "last error", "fitted order")
    met = True
    for name, measure, cells, multiple in studies:
        for degree in (2, 3):
            errors = [measure(n, degree) for n in cells]
            order = -np.polyfit(np.log(cells), np.log(errors), 1)[0]
            row(name, degree, f"{cells[0]} to {cells[-1]}", errors[0], errors[-1], f"{order:.1f}")
            met &= order > multiple * (degree - 0.25)
    print()
    header("case", "degree", "mesh", "error")
    for wall in ("soft", "hard"):
        error = waves.obstacle_error(wall, 40, 7)
        row(f"{wall} cylinder", 7, "40 cells a side", error)
        met &= error < 1e-6
    for levels in (0, 4, 8, 12):
        error = waves.l_room_error(levels, 5)
        row("L-shaped room", 5, f"`refine_corners={levels}`", error)
    return met and error < 1e-6


def steel(_):
    reference = steel_square.fitted_traces(cells=32, degree=6, layers=5, steps=400)
    runs = [
        ("fitted", steel_square.fitted_traces, {"cells": 20, "layers": 2, "steps": 200}),
        ("fitted", steel_square.fitted_traces, {"cells": 26, "layers": 4, "steps": 300}),
        ("unfitted", steel_square.unfitted_traces, {"cells": 24, "levels": 0}),
        ("unfitted", steel_square.unfitted_traces, {"cells": 24, "levels": 3}),
    ]
    header("mesh", "cells a side", "levels at corners", "error of the worst trace")
    errors = []
    for name, run, options in runs:
        errors.append(steel_square.worst_error(run(degree=6, **options), reference))
        row(name, *list(options.values())[:2], errors[-1])
    return max(errors) < 1e-3


def topography(arguments):
    curves = read_interfaces(arguments.file)
    reference = waves.survey(curves, 125.0, 7)
    header("degree", "difference from degree 7 on half the cell size")
    for degree in (3, 4, 5, 6):
        error = waves.relative_error(waves.survey(curves, 250.0, degree), reference)
        row(degree, error)
    return error < 1e-3


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (speed, random, hard, exact, steel, topography)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("file", nargs="?", help="of interfaces, for the topography")
    parser.add_argument("--count", type=int, default=1000, help="of random arrangements")
    options = parser.parse_args()
    if options.task == "topography" and options.file is None:
        parser.error("topography needs a SPECFEM2D interface file")
    sys.exit(0 if tasks[options.task](options) else 1)
